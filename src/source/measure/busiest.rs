//! The use of one container in its busiest pod, which is what a size follows.

use super::{Measurement, PodGauge, PodMetric, PodSet, Samples};
use crate::{
    fault::Fault,
    policy::{HoldReason, Reading},
};

/// With `least_sharers`, it is multiplied by the pods that serve, or by that many if they are fewer.
pub fn busiest_cpu(
    gauge: &mut PodGauge,
    metric: &PodMetric<'_>,
    census: &PodSet,
    samples: &Samples,
    least_sharers: Option<u32>,
) -> Measurement {
    let (mut measurement, serving) = (gauge.measure(metric, census, samples), census.serving().max(1));
    let pods = least_sharers.map_or(1, |least| least.max(serving));
    if let Some(reading) = &mut measurement.reading {
        reading.scale(gauge.unevenness() * f64::from(pods) / f64::from(serving));
    }
    measurement
}

/// Pods that are starting count too, since their peak is often the highest.
pub fn busiest_memory(metric: &PodMetric<'_>, census: &PodSet, samples: &Samples) -> Result<Measurement, Fault> {
    let seen =
        |member: &super::Member| metric.observe(&member.pod, samples).filter(|it| it.sample.is_fresh(census.now));
    let peak = metric.members(census).filter_map(seen).map(|seen| seen.amount).reduce(f64::max);
    let peak = peak.ok_or_else(|| Fault::waiting("NoSamples", "no pod has a fresh sample of its memory"))?;
    let mut reading = Reading::exact(peak, metric.supply(census)?);
    if metric.members(census).any(|member| member.pod.ready && seen(member).is_none()) {
        reading.mark_unbounded(HoldReason::Partial);
    }
    Ok(reading.into())
}
