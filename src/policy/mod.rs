//! The decision: from demand and a forecast to a count, and from a count to a choice of nodes. No I/O and no clock.

mod behavior;
mod decision;
mod event;
mod guards;
mod hpa;
mod lead;
pub mod nodes;
pub mod outlook;
mod owners_pace;
mod planner;
mod pod_usage;
mod promise;
mod reading;
mod retired;
mod room;
mod savings;
mod schedule;
mod settings;
pub mod sizes;
mod snapshot;
mod startup;
mod state;
mod supply;
pub mod thresholds;
mod track;

pub use behavior::{Behavior, Direction, HPA_TOLERANCE, Pacer, Rate, RateKind, Select};
pub use decision::{Cause, Decision, Limit};
pub use event::Event;
pub use guards::SeenCapacity;
#[cfg(test)]
pub use hpa::HPA_SYNC;
pub use hpa::{HpaController, HpaMetric, HpaRule};
pub use lead::ScaleUpLimits;
pub use owners_pace::OwnersPace;
pub use planner::{CLOCK_JUMP, Planner, ReplicaStatus};
pub use pod_usage::{PodUsage, PodUse, RawSamples};
pub use promise::keeps;
pub use reading::{Certainty, HoldReason, Reading};
pub use retired::RetiredHistories;
pub use room::{Occupancy, Room};
pub use savings::{ComparedHpa, Hours, Moment, Savings};
pub use schedule::Schedule;
pub use settings::{Metric, Settings};
pub use sizes::{
    Autoscaling, BEYOND_A_KILL, CPU_KEY, MEMORY_KEY, MEMORY_MARGIN, Setbacks, Shortage, ShortageKind, Size, SizeBounds,
    SizeContext, SizeRule, SizedUsage,
};
pub use snapshot::{SavedHistory, Snapshot, Totals};
pub use state::PlannerState;
pub use supply::Supply;
pub use track::{PodReport, PodSize};
