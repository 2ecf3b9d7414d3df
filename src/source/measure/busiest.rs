//! The use of one container in its busiest pod, which is what a size follows.

use super::{Measurement, Member, PodEstimator, PodMetric, PodSet, Samples};
use crate::{
    fault::Fault,
    policy::{HoldReason, Reading},
};

/// The busiest pod's CPU. With `least_sharers`, it is multiplied by the pods that serve, or by that many if they are
/// fewer. What is `starting` is that of one pod.
pub fn busiest_cpu(
    estimator: &mut PodEstimator,
    metric: &PodMetric<'_>,
    pod_set: &PodSet,
    samples: &Samples,
    least_sharers: Option<u32>,
) -> Measurement {
    let mut measurement = estimator.measure(metric, pod_set, samples);
    let serving = pod_set.serving().max(1);
    let pods = least_sharers.map_or(1, |least| least.max(serving));
    estimator.startup = estimator.startup.max(startup_use(metric, pod_set, samples));
    if let Some(reading) = &mut measurement.reading {
        reading.scale(estimator.unevenness() * f64::from(pods) / f64::from(serving));
        reading.starting = std::mem::take(&mut estimator.startup);
    }
    measurement
}

/// The most that a pod used in a sample which began before it had started and warmed up.
fn startup_use(metric: &PodMetric<'_>, pod_set: &PodSet, samples: &Samples) -> f64 {
    let of_start = |member: &Member| {
        let seen = metric.observe(&member.pod, samples).filter(|seen| seen.sample.is_fresh(pod_set.now))?;
        let is_starting = member.serving_since.is_none_or(|since| seen.sample.began < since + metric.warmup.secs());
        is_starting.then_some(seen.amount)
    };
    metric.members(pod_set).filter_map(of_start).fold(0.0, f64::max)
}

/// Pods that are starting count too, since their peak is often the highest.
pub fn busiest_memory(metric: &PodMetric<'_>, pod_set: &PodSet, samples: &Samples) -> Result<Measurement, Fault> {
    let seen = |member: &Member| metric.observe(&member.pod, samples).filter(|it| it.sample.is_fresh(pod_set.now));
    let peak = metric.members(pod_set).filter_map(seen).map(|seen| seen.amount).reduce(f64::max);
    let peak = peak.ok_or_else(|| Fault::waiting("NoSamples", "no pod has a fresh sample of its memory"))?;
    let mut reading = Reading::exact(peak, metric.supply(pod_set)?);
    if metric.members(pod_set).any(|member| member.pod.ready && seen(member).is_none()) {
        reading.mark_unbounded(HoldReason::Partial);
    }
    Ok(reading.into())
}
