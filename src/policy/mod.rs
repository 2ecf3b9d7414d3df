//! The decision: from demand and a forecast to a count, and from a count to a choice of nodes. No I/O and no clock.

mod behavior;
mod decision;
mod event;
mod guards;
mod hpa;
mod lead;
mod memory;
pub mod nodes;
pub mod outlook;
mod owners_pace;
mod planner;
mod promise;
mod reading;
mod room;
mod savings;
mod schedule;
mod settings;
mod shelf;
mod sizes;
mod snapshot;
mod startup;
mod supply;
pub mod thresholds;
mod track;

pub use behavior::{Behavior, Direction, HPA_TOLERANCE, Pacer, Rate, RateKind, Select};
pub use decision::{Cause, Decision, Limit};
pub use event::Event;
#[cfg(test)]
pub use hpa::HPA_SYNC;
pub use hpa::{HpaController, HpaMetric, HpaRule};
pub use lead::Brakes;
pub use memory::Memory;
pub use owners_pace::OwnersPace;
pub use planner::{CLOCK_JUMP, Fleet, Planner};
pub use promise::keeps;
pub use reading::{Certainty, Doubt, Reading, Relief};
pub use room::{Occupancy, Room};
pub use savings::{ComparedHpa, Hours, Moment, Savings};
pub use schedule::Schedule;
pub use settings::{Metric, Settings};
pub use shelf::Shelf;
pub use sizes::{CPU_KEY, Leeway, MEMORY_KEY, MEMORY_MARGIN, Size, SizeRule, SizedUsage};
pub use snapshot::{SavedHistory, Snapshot, Totals};
pub use supply::Supply;
