//! From pods, nodes and their samples to a reading, whichever source the samples came from. No I/O and no clock.

mod adapter;
mod busiest;
mod lateness;
mod metric;
mod nodes;
mod ownership;
mod pod_set;
mod pods;
mod requests;
mod sample;
mod shortfall;
mod summary;
#[cfg(test)]
mod tests;

pub use adapter::{AdapterValue, measure_pods, measure_total};
pub use busiest::{busiest_cpu, busiest_memory};
pub use lateness::Lateness;
pub use metric::PodMetric;
pub use nodes::measure_nodes;
pub use ownership::{Selected, sort_out};
pub use pod_set::{Member, PodSet, PodState, PodTracker};
pub use pods::PodEstimator;
pub use requests::{PoolRequests, can_be_held};
pub use sample::{Sample, Samples};
pub use shortfall::NOT_CREATED;

use crate::{fault::Fault, policy::Reading, series::Span};

/// A reading that is not whole comes with the fault that says why.
#[derive(Clone, Debug)]
pub struct Measurement {
    pub reading: Option<Reading>,
    pub fault: Option<Fault>,
    /// For how long this fault is part of a healthy workload's life, and so no cause for alarm.
    pub patience: Span,
}

impl From<Reading> for Measurement {
    fn from(reading: Reading) -> Self {
        Self { reading: Some(reading), fault: None, patience: Span::default() }
    }
}

impl From<Fault> for Measurement {
    fn from(fault: Fault) -> Self {
        Self { reading: None, fault: Some(fault), patience: Span::default() }
    }
}

/// Keeps a fault quiet until it has lasted.
#[derive(Default)]
pub struct Debounce(Option<i64>);

impl Debounce {
    pub fn lasting(&mut self, fault: Option<Fault>, patience: Span, now: i64) -> Option<Fault> {
        self.0 = fault.as_ref().map(|_| self.0.unwrap_or(now));
        if self.0.is_some_and(|since| now - since >= patience.secs()) { fault } else { None }
    }
}
