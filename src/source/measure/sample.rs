//! The usage of one pod or node, in the same form from either source.

use std::collections::BTreeMap;

use crate::{
    api::Resource,
    fault::Fault,
    policy::thresholds::{FRESH, TOLERATED_SILENCE},
    series::Span,
};

/// By the name of the pod or node.
pub type Samples = BTreeMap<String, Sample>;

#[derive(Clone, Debug)]
pub struct Sample {
    /// The Unix seconds over which CPU was averaged.
    pub began: i64,
    pub ended: i64,
    /// The use of each container, by its name. A node has one amount, with an empty name.
    pub amounts: BTreeMap<String, f64>,
}

impl Sample {
    /// `None` if it is missing or stale, or more than could have been delivered by a node of this `size`, or by any machine.
    pub fn amount(&self, name: &str, resource: Resource, size: Option<f64>, now: i64) -> Option<f64> {
        if self.is_fresh(now) { self.possible_amount(name, resource, size) } else { None }
    }

    pub fn is_fresh(&self, now: i64) -> bool {
        now.saturating_sub(self.ended) <= FRESH.secs()
    }

    /// However old it is.
    pub fn possible_amount(&self, name: &str, resource: Resource, size: Option<f64>) -> Option<f64> {
        let largest_machine = match resource {
            Resource::Cpu => 2_048.0,
            Resource::Memory => 64e12,
        };
        // Timestamps jitter, so a true sample can be somewhat above a node's size.
        let possible = 0.0..=size.map_or(largest_machine, |size| 3.0 * size);
        self.amounts.get(name).copied().filter(|amount| possible.contains(amount))
    }

    /// How long ago the middle of its window was.
    pub fn age(&self, now: i64) -> Span {
        Span::seconds(now.saturating_sub(self.began.midpoint(self.ended)).clamp(0, FRESH.secs()))
    }
}

pub fn median<T: Ord + Copy>(values: impl Iterator<Item = T>) -> Option<T> {
    let mut values: Vec<T> = values.collect();
    values.sort_unstable();
    values.get(values.len().checked_sub(1)? / 2).copied()
}

/// The fault of `silent` out of `all` pods or nodes, if they are too many.
pub fn silence(silent: usize, all: usize, units: &str) -> Option<Fault> {
    let advice = "check metrics-server or Prometheus' scrapes, and the clocks";
    if silent == all {
        let message = format!("there is no valid sample from the last {FRESH} for any of the {units}; {advice}");
        return Some(Fault::waiting("NoSamples", message));
    }
    let message = || format!("{silent} of {all} {units} have no valid sample from the last {FRESH}; {advice}");
    (silent as f64 > TOLERATED_SILENCE * all as f64).then(|| Fault::waiting("PartialSamples", message()))
}
