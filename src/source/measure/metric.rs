//! What a resource metric means for one pod: its capacity, its usage, and whether it can take more.

use super::{
    Sample, Samples,
    pod_set::{Member, PodSet, PodState},
};
use crate::{
    api::{MetricSpec, Resource, Signal, ValidatedSpec},
    fault::Fault,
    policy::{
        HoldReason, Reading, Supply,
        thresholds::{DECISIVE_SHARE, HIDDEN_LOAD, SATURATED, UNTHROTTLED},
    },
    series::Span,
    source::cluster::PodFacts,
};

/// What is measured, and against what.
#[derive(Clone, Copy)]
pub struct PodMetric<'a> {
    pub resource: Resource,
    pub container: Option<&'a str>,
    /// What one pod serves. `None` takes it from the pods' requests.
    pub capacity: Option<f64>,
    pub threshold: f64,
    pub warmup: Span,
    pub tick: Span,
}

/// One pod's sample, which may be stale.
pub struct Observed<'a> {
    pub sample: &'a Sample,
    pub amount: f64,
    pub saturated: bool,
}

impl<'a> PodMetric<'a> {
    /// `None` for a metric that is not the usage of a resource.
    pub fn of(metric_spec: &'a MetricSpec, spec: &ValidatedSpec) -> Option<Self> {
        let Signal::Usage { resource, container, .. } = &metric_spec.signal else { return None };
        Some(Self { capacity: metric_spec.capacity, ..Self::new(*resource, container.as_deref(), spec) })
    }

    pub fn new(resource: Resource, container: Option<&'a str>, spec: &ValidatedSpec) -> Self {
        let threshold = spec.settings.threshold;
        let tick = spec.settings.tick();
        Self { resource, container, capacity: None, threshold, warmup: spec.warmup, tick }
    }

    /// The mean of what serving pods have been granted. Others stand in only while none serves.
    pub fn supply(&self, pod_set: &PodSet) -> Result<Supply, Fault> {
        if let Some(each) = self.capacity {
            return Ok(Supply::equal(each));
        }
        let serving: Vec<&Member> = self.members(pod_set).filter(|member| member.serving_since.is_some()).collect();
        let pods = if serving.is_empty() { self.members(pod_set).collect() } else { serving };
        if pods.is_empty() {
            return Err(match self.container {
                Some(name) if !pod_set.members.is_empty() => {
                    Fault::waiting("MissingContainer", format!("no pod of the target has a container named {name}"))
                }
                _ => no_ready_pods(),
            });
        }
        let total = pods.iter().map(|member| self.request(&member.pod)).sum::<Result<f64, Fault>>()?;
        Ok(Supply::equal(total / pods.len() as f64))
    }

    fn request(&self, pod: &PodFacts) -> Result<f64, Fault> {
        let lacking = match pod.request(self.resource, self.container) {
            Ok(request) if request > 0.0 => return Ok(request),
            Ok(_) => format!("pod {} requests no {}", pod.name, self.resource.name()),
            Err(container) => {
                format!("container {container} of pod {} has no {} request", pod.name, self.resource.name())
            }
        };
        Err(Fault::waiting(
            "MissingRequest",
            format!("{lacking}; add one, or set container or unitCapacity in the metric"),
        ))
    }

    /// The total that the serving pods' CPU limits allow.
    pub fn ceiling(&self, pod_set: &PodSet) -> Option<f64> {
        let limits = pod_set.with(PodState::Serving).map(|member| member.pod.limit(self.resource, self.container));
        limits.sum::<Option<f64>>().filter(|limit| *limit > 0.0 && self.resource == Resource::Cpu)
    }

    /// A user's own query gives only a total, which can be held against the limits as a whole.
    pub fn judge_total(&self, reading: &mut Reading, pod_set: &PodSet) {
        reading.ceiling = self.ceiling(pod_set);
        if reading.ceiling.is_some_and(|ceiling| is_throttled(reading.demand, ceiling)) {
            reading.raise_estimate(HIDDEN_LOAD * reading.demand, HoldReason::Saturated);
            reading.mark_unbounded(HoldReason::Saturated);
        }
    }

    pub fn members<'c>(&self, pod_set: &'c PodSet) -> impl Iterator<Item = &'c Member> {
        pod_set.members.iter().filter(|member| member.pod.containers(self.container).next().is_some())
    }

    pub fn observe<'s>(&self, pod: &PodFacts, samples: &'s Samples) -> Option<Observed<'s>> {
        let sample = samples.get(&pod.name)?;
        let mut amount = 0.0;
        let mut requested = 0.0;
        let mut throttled = 0.0;
        for container in pod.containers(self.container) {
            let limit = container.allocation.limit(self.resource);
            let used = sample.possible_amount(&container.name, self.resource, None)?;
            let request = container.allocation.request(self.resource).unwrap_or(0.0);
            amount += used;
            requested += request;
            if limit.is_some_and(|limit| is_throttled(used, limit)) {
                throttled += request;
            }
        }
        // A small sidecar at its limit does not hold the application back.
        let held_back = throttled > 0.0 && throttled >= DECISIVE_SHARE * requested;
        let at_limit = pod.limit(self.resource, self.container).is_some_and(|limit| is_throttled(amount, limit));
        // Memory at its limit is usual for caches and collected heaps, and hides no load.
        Some(Observed { sample, amount, saturated: self.resource == Resource::Cpu && (held_back || at_limit) })
    }
}

/// A kubelet may be set not to enforce CPU limits.
fn is_throttled(used: f64, limit: f64) -> bool {
    (SATURATED * limit..UNTHROTTLED * limit).contains(&used)
}

pub fn no_ready_pods() -> Fault {
    Fault::waiting("NoReadyPods", "the target has no ready pod to measure")
}
