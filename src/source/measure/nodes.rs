//! The demand on a pool's nodes.

use super::{
    Measurement, Samples,
    sample::{median, silence},
};
use crate::{
    api::Resource,
    policy::{HoldReason, Reading, Supply, nodes::NodeFacts, thresholds::FRESH},
};

/// `nodes` are those that are ready. A silent one adds nothing: a guess would make each new node look like more load.
pub fn measure_nodes(
    nodes: &[&NodeFacts],
    samples: &Samples,
    resource: Resource,
    supply: Supply,
    now: i64,
) -> Measurement {
    let mut total = 0.0;
    let mut ages = Vec::new();
    let mut silent = 0;
    for node in nodes {
        let size = Some(node.allocatable.get(resource.name())).filter(|size| *size > 0.0);
        let sample = samples.get(&node.name);
        match sample.and_then(|sample| sample.amount("", resource, size, now)).zip(sample) {
            Some((amount, sample)) => {
                total += amount;
                ages.push(sample.age(now));
            }
            None if sample.is_none() && now - node.created <= FRESH.secs() => {}
            None => silent += 1,
        }
    }
    let Some(age) = median(ages.iter().copied()) else {
        return Measurement { reading: None, fault: silence(0, 0, "nodes"), patience: Default::default() };
    };
    let fault = silence(silent, nodes.len(), "nodes");
    let mut reading = Reading::exact(total, supply);
    reading.age = age;
    reading.raise_upper_bound(total * nodes.len() as f64 / ages.len() as f64, HoldReason::Unsettled);
    if fault.is_some() {
        reading.mark_unbounded(HoldReason::Partial);
    }
    Measurement { fault, ..reading.into() }
}
