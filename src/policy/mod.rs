//! The decision: from demand and a forecast to a count, and from a count to a choice of nodes. No I/O and no clock.

mod behavior;
mod decision;
mod doubt;
mod hpa;
pub mod nodes;
mod owners_pace;
mod planner;
mod promise;
mod reading;
mod room;
mod savings;
mod schedule;
mod settings;
mod snapshot;
mod startup;
mod supply;
mod surge;
mod track;

pub use behavior::{Behavior, Direction, Pacer, Rate, RateKind, Select};
pub use decision::{Cause, Decision, Doubt, Limit};
pub use hpa::{HpaController, HpaMetric, HpaRule};
pub use owners_pace::OwnersPace;
pub use planner::{CLOCK_JUMP, Fleet, Memory, Planner};
pub use reading::{Certainty, Idle, Overhead, Reading};
pub use room::{Occupancy, Room};
pub use savings::{ComparedHpa, Hours, Moment, Savings};
pub use schedule::Schedule;
pub use settings::{Metric, Settings};
pub use snapshot::{Series, Snapshot, Totals};
pub use supply::Supply;
#[cfg(test)]
pub use {behavior::HPA_TOLERANCE, hpa::HPA_SYNC};
