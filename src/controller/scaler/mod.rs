//! One scaler's task: its passes, the slow work beside them, and what it reports.

mod actions;
mod actor;
mod background;
mod comparison;
pub mod conditions;
mod conflicts;
mod diagnosis;
pub mod events;
mod pass;
pub mod report;
mod reporter;
mod sizing;
mod stages;
pub mod status;
pub mod worker;
