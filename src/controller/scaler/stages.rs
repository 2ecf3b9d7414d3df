//! What the stages of a pass share, and the value that each hands on.

use super::actions::OutputMode;
use crate::{
    actuation::{Suspension, Target},
    api::{PoolStatus, RequestStatus, SavingsStatus, Sets, TargetRef, Trouble, ValidatedSpec},
    controller::{Context, Listed},
    fault::{Class, Fault},
    policy::{Decision, Reading, Settings},
    source::measure::Measurement,
};

/// The reason and the message of an Event.
pub type Notice = (&'static str, String);

/// A scaler and its target, once both have been read.
#[derive(Clone, Copy)]
pub struct Pass<'a> {
    pub context: &'a Context,
    pub listed: &'a Listed,
    pub spec: &'a ValidatedSpec,
    pub target: &'a Target,
    pub output: OutputMode,
    pub now: i64,
    /// The stored status says that a count of zero is Foresail's doing.
    pub recorded_zero: bool,
    /// The count is 0 by Foresail's doing.
    pub own_zero: bool,
    /// What keeps the count of the target, while this scaler sizes its pods.
    pub counted_by: Option<&'a TargetRef>,
}

#[derive(Default)]
pub struct Observed {
    pub is_active: bool,
    /// What makes the spec invalid.
    pub flaw: Option<Fault>,
    /// Why some kind of object is not known as it is now.
    pub watch_fault: Option<Fault>,
    pub ignored_event: Option<String>,
}

#[derive(Default)]
pub struct Measured {
    /// One for each metric.
    pub metrics: Vec<Measurement>,
    pub covariate_fault: Option<Fault>,
    pub size_fault: Option<Fault>,
    /// Set if a query was written for more series than its namespace may read.
    pub narrowing: Option<Fault>,
}

#[derive(Default)]
pub struct Sizing {
    pub requests: Vec<RequestStatus>,
    pub changes: Vec<Resize>,
    pub warnings: Vec<Notice>,
    /// What else has a claim on the requests, and any other reason why they are not sized.
    pub conflict: Option<Fault>,
    pub fault: Option<Fault>,
    pub exemption: Option<Fault>,
    /// How many pods have not been given the size that they should have, and why.
    pub ungranted: Option<(u32, Fault)>,
    pub footprint: PodRequests,
}

/// What the comparison with an HPA needs, since that HPA would have pods of the template's size.
#[derive(Default)]
pub struct PodRequests {
    /// The CPU and memory that one pod requests, or in Observe mode would.
    pub own: [f64; 2],
    pub template: [f64; 2],
    /// The template's capacity, for each metric that goes by requests.
    pub capacities: Vec<Option<f64>>,
}

#[derive(Default)]
pub struct Decided {
    pub sets: Option<Sets>,
    pub ready: Option<u32>,
    /// Why the owner has stopped the workload. While this lasts there is no decision.
    pub suspension: Option<Suspension>,
    pub decision: Option<Decision>,
    /// How many nodes were asked for and have not come, and why.
    pub missing_nodes: Option<(u32, Fault)>,
}

#[derive(Default)]
pub struct Acted {
    /// Why the target was not, or could not be, resized.
    pub obstacle: Option<Fault>,
    /// The count that the target asks for after this pass.
    pub current: Option<u32>,
    /// The count that is published, in Publish mode.
    pub published: Option<u32>,
    pub change: Option<Resize>,
    /// The target is at zero by Foresail's doing, or is about to be.
    pub scaled_to_zero: bool,
    pub size_fault: Option<Fault>,
    pub placeholders: Option<u32>,
    /// Why spare room is not held as it should be.
    pub room_fault: Option<Fault>,
    pub pool: Option<PoolStatus>,
    pub notices: Vec<Notice>,
    pub warnings: Vec<Notice>,
}

/// What is wrong with a workload although it can still be scaled.
#[derive(Default)]
pub struct Diagnosis {
    /// How many pods were asked for and have not come, and why.
    pub missing_pods: Option<(u32, Fault)>,
    pub unsound_signal: Option<Fault>,
    pub interference: Option<Fault>,
    pub no_eviction: Option<Fault>,
    /// Why the count cannot be compared with that of the HPA beside it.
    pub other_bounds: Option<Fault>,
    /// The troubles that the target's pods show now.
    pub troubles: Vec<Trouble>,
    pub has_autoscaler: bool,
}

/// How the work beside the passes stands.
#[derive(Default)]
pub struct Upkeep {
    /// What the scaler has long waited for, because others have their turn.
    pub held_back: Option<Fault>,
    /// How loading the history went. `None` when there is no Prometheus to load from, or no answer yet.
    pub history: Option<Result<(), Fault>>,
    /// The size of the saved state. `None` before the first save.
    pub saved: Option<Result<usize, Fault>>,
    pub savings: Option<SavingsStatus>,
    pub warnings: Vec<Notice>,
}

pub struct Resize {
    pub reason: &'static str,
    pub message: String,
}

impl Resize {
    /// The change as the log of decisions has it.
    pub fn entry(&self) -> String {
        format!("{}{}", self.message, if self.reason.starts_with("Would") { " (not done)" } else { "" })
    }
}

impl Measured {
    pub fn is_near_ceiling(&self) -> bool {
        self.metrics.iter().filter_map(|measurement| measurement.reading.as_ref()).any(Reading::is_near_ceiling)
    }

    pub fn faults(&self) -> impl Iterator<Item = &Fault> {
        self.metrics.iter().filter_map(|measurement| measurement.fault.as_ref())
    }
}

impl Decided {
    pub fn describe(&self, decision: &Decision, settings: &Settings) -> String {
        let noun = if self.sets == Some(Sets::Minimum) { "minimum " } else { "" };
        format!("{noun}{}", decision.describe(settings))
    }
}

impl Acted {
    /// A write that fails once does not count: it is no reason to give nodes back.
    pub fn is_held_off(&self) -> bool {
        self.obstacle.as_ref().is_some_and(|fault| fault.class != Class::Transient)
    }
}
