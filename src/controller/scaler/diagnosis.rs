//! What is wrong with a workload although it can still be scaled.

use crate::{
    actuation::Cluster,
    api::{Gauge, Signal, Valid},
    fault::Fault,
    policy::{Metric, Reading},
    series::Unit,
    source::meter::Workload,
};

/// Something else changes what the scaler measures.
pub fn interference(cluster: &Cluster, namespace: &str, spec: &Valid, workload: &Workload) -> Option<Fault> {
    let resized = |gauge: &Gauge| {
        let Gauge { signal: Signal::Usage { resource, container, .. }, capacity: None } = gauge else { return None };
        let verticals = cluster.autoscalers.resizing(namespace, &workload.reference);
        let containers = || workload.pods.own.iter().flat_map(|pod| pod.containers(container.as_deref()));
        let vertical =
            verticals.iter().find(|vertical| containers().any(|one| vertical.changes(*resource, &one.name)))?;
        let (name, resource) = (&vertical.name, resource.name());
        let message = format!(
            "VerticalPodAutoscaler {name} changes the {resource} requests that the count is sized by, so each will answer the other; take {resource} out of its controlledResources, or scale on another metric"
        );
        Some(Fault::waiting("VerticalAutoscaler", message))
    };
    spec.gauges.iter().find_map(resized).or_else(|| workload.pods.overlap(&workload.reference))
}

/// A metric whose total follows the number of pods.
pub fn unsound_signal(metric: &Metric, reading: &Reading) -> Option<Fault> {
    let idle = reading.overhead.idle?;
    let (reason, advice) = match metric.unit {
        Unit::Bytes => ("MemoryFollowsPods", "scale on CPU or requests instead"),
        _ => ("CPUFollowsPods", "raise the pods' request or the threshold"),
    };
    let message = format!(
        "{} stays at {} a pod however many there are, so more pods do not help and none are added for it; {advice}",
        metric.name,
        metric.unit.show(idle.each)
    );
    Some(Fault::waiting(reason, message))
}
