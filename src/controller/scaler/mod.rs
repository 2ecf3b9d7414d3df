//! One scaler's task: its passes, the slow work beside them, and what it reports.

mod actions;
mod actor;
mod background;
mod comparison;
mod conditions;
mod conflicts;
mod diagnosis;
mod events;
pub mod findings;
mod pass;
mod reporter;
mod sizing;
mod status;
pub mod worker;
