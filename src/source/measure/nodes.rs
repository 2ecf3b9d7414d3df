//! The demand on a pool's nodes.

use super::{
    Measurement, Samples,
    sample::{median, silence},
};
use crate::{
    api::Resource,
    policy::{HoldReason, Reading, Supply, nodes::NodeFacts, thresholds::FRESH},
};

/// `hosts` are those that are ready. A silent one adds nothing: a guess would make each new node look like more load.
pub fn measure_nodes(
    hosts: &[&NodeFacts],
    samples: &Samples,
    resource: Resource,
    supply: Supply,
    now: i64,
) -> Measurement {
    let (mut total, mut ages, mut silent) = (0.0, Vec::new(), 0);
    for host in hosts {
        let size = Some(host.allocatable.get(resource.name())).filter(|size| *size > 0.0);
        let sample = samples.get(&host.name);
        match sample.and_then(|sample| sample.amount("", resource, size, now)).zip(sample) {
            Some((amount, sample)) => {
                total += amount;
                ages.push(sample.age(now));
            }
            None if sample.is_none() && now - host.created <= FRESH.secs() => {}
            None => silent += 1,
        }
    }
    let Some(age) = median(ages.iter().copied()) else {
        return Measurement { reading: None, fault: silence(0, 0, "nodes"), patience: Default::default() };
    };
    let fault = silence(silent, hosts.len(), "nodes");
    let mut reading = Reading::exact(total, supply);
    reading.age = age;
    reading.raise_upper_bound(total * hosts.len() as f64 / ages.len() as f64, HoldReason::Unsettled);
    if fault.is_some() {
        reading.mark_unbounded(HoldReason::Partial);
    }
    Measurement { fault, ..reading.into() }
}
