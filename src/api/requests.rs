//! The `requests` block, and the record of what was changed. Doc comments here are field descriptions.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{MicroTime, Time};
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{MetricSpec, Resource, Signal, Source, TargetRef, quantity::Quantity};
use crate::{
    policy::{CPU_KEY, MEMORY_KEY, Metric, SizeRule, SizedUsage},
    series::Unit,
};

pub(super) const CPU_OR_MEMORY: &str = "set cpu, memory or both; cpu: {} takes the default bounds";
pub(super) const DOWNTIME_NEEDS_EVICTION: &str = "requests.allowDowntime needs allowEviction; set both or neither";
pub const MAX_CONTAINERS: usize = 4;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Requests {
    /// The containers to size, the application first. Others keep their template's size.
    #[schemars(length(min = 1, max = MAX_CONTAINERS))]
    pub containers: Vec<ContainerRequests>,
    /// Evict a pod that cannot grow on a busy node. CPU requests then follow the forecast at a fixed count too.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub allow_eviction: bool,
    /// With `allowEviction`, evict a workload's only pod too. It serves nothing until its replacement is ready.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub allow_downtime: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ContainerRequests {
    /// The name of a container or a sidecar.
    #[schemars(length(min = 1, max = 63))]
    pub name: String,
    /// Size its CPU request, under the scaler's promise.
    pub cpu: Option<CpuBounds>,
    /// Size its memory request by the peaks of the last two weeks.
    pub memory: Option<MemoryBounds>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct CpuBounds {
    /// The smallest request. By default 25m, or the template's if that is less.
    pub min: Option<Quantity>,
    /// The largest request. By default, a request grows past the template's only where no more replicas are allowed.
    pub max: Option<Quantity>,
    /// In a Guaranteed pod, move the limit with the request. Without this, such a pod's CPU is left alone.
    #[serde(default)]
    pub move_limit: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct MemoryBounds {
    /// The smallest request. By default 32Mi, or the template's if that is less.
    pub min: Option<Quantity>,
    /// The largest request. By default the container's limit. If it is above that limit, the limit may rise too.
    pub max: Option<Quantity>,
    /// Size it in a pod with persistent volumes too. The memory of such a pod is often page cache, whose use says little of the need.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub with_volumes: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct RequestStatus {
    /// The workload's name.
    pub workload: String,
    /// The container's name.
    pub container: String,
    /// The resource. Amounts are in cores or bytes.
    pub resource: Resource,
    /// What the pod template asks for.
    pub template: f64,
    /// The request that Foresail wants, or would want if it could resize.
    pub desired: f64,
    /// The request that a new pod is created with: the steady size, or more for its start.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub initial: Option<f64>,
    /// The most CPU that a pod has used to start.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub startup: Option<f64>,
    /// The revision of the newest pod.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub revision: String,
    /// When that took the place of another.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<super::schemas::Time>")]
    pub release_time: Option<Time>,
    /// Whether the pods are asked for it. Otherwise it is advice.
    pub applied: bool,
    /// The mean of what the pods have been granted.
    pub granted: f64,
    /// When the desired request last changed.
    #[schemars(with = "super::schemas::Time")]
    pub since: Time,
    /// How often it had changed in the hours before that. The more often, the larger the next change must be.
    #[serde(default)]
    pub recent_resizes: f64,
    /// The reason for it.
    pub reason: String,
    /// The last OOM kill, eviction, restart or throttling that it allows for.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<super::schemas::Time>")]
    pub last_kill_time: Option<Time>,
    /// How often harm has lately followed a shrink.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub setbacks: Option<i64>,
    /// After such harm, the request is not under the template's before this time.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<super::schemas::Time>")]
    pub retry_time: Option<Time>,
}

/// It has its scaler's name and no owner, since it is needed after the scaler is deleted.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(group = "foresail.dev", version = "v1alpha1", kind = "ResizeRecord", namespaced)]
#[kube(doc = "What pods requested before a PredictiveScaler resized them. The operator deletes it once that is back.")]
pub struct ResizeRecordSpec {
    /// The scaler's target at the time.
    pub target: TargetRef,
    /// When pods were last about to be resized.
    #[schemars(with = "super::schemas::Time")]
    pub updated: MicroTime,
    /// One entry for each request that was changed.
    pub originals: Vec<Original>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Original {
    /// The pod's name.
    pub pod: String,
    /// Its UID.
    pub uid: String,
    /// The container's name.
    pub container: String,
    /// The resource.
    pub resource: Resource,
    /// Its request, in cores or bytes.
    pub request: f64,
    /// Whether its limit was the same.
    pub equal: bool,
}

/// One resource of one container, and where its use is read.
#[derive(Clone, Debug, PartialEq)]
pub struct SizedRequest {
    pub container: String,
    pub resource: Resource,
    pub usage: SizedUsage,
    pub bounds: (Option<f64>, Option<f64>),
    /// Whether its limit may change.
    pub moves_limit: bool,
    /// Whether it is sized in a pod with persistent volumes.
    pub with_volumes: bool,
    /// The fewest pods of which one may be evicted, if any may.
    pub evictable_from: Option<u32>,
    pub source: Source,
    pub server: Option<String>,
}

impl Requests {
    /// `metric_specs` are the scaler's metrics.
    pub(super) fn validate(&self, metric_specs: &[MetricSpec]) -> Result<Vec<SizedRequest>, String> {
        if !(1..=MAX_CONTAINERS).contains(&self.containers.len()) {
            return Err(format!("requests.containers must list from 1 to {MAX_CONTAINERS} containers"));
        }
        let first = self.containers.iter().find(|container| container.cpu.is_some()).map(|container| &container.name);
        let count_metric = |name: &String| {
            metric_specs.iter().position(|metric_spec| {
                metric_spec.by_requests(Resource::Cpu).is_some_and(|only| only.or(first) == Some(name))
            })
        };
        if self.allow_downtime && !self.allow_eviction {
            return Err(DOWNTIME_NEEDS_EVICTION.to_owned());
        }
        let read_like = metric_specs.iter().find_map(|metric_spec| match &metric_spec.signal {
            Signal::Usage { source, server, .. } => Some((*source, server.clone())),
            _ => None,
        });
        let (source, server) = read_like.unwrap_or_default();
        let mut all = Vec::new();
        for (index, ContainerRequests { name, cpu, memory }) in self.containers.iter().enumerate() {
            let field = format!("requests.containers[{index}]");
            if self.containers[..index].iter().any(|earlier| earlier.name == *name) {
                return Err(format!("{field}: {name} is listed twice"));
            }
            let sized = |resource, usage, bounds, moves_limit| SizedRequest {
                container: name.clone(),
                resource,
                usage,
                bounds,
                moves_limit,
                with_volumes: resource == Resource::Cpu || memory.as_ref().is_some_and(|memory| memory.with_volumes),
                evictable_from: self.allow_eviction.then_some(if self.allow_downtime { 1 } else { 2 }),
                source,
                server: server.clone(),
            };
            if let Some(CpuBounds { min, max, move_limit }) = cpu {
                let usage = count_metric(name).map_or(SizedUsage::OwnCpu, |metric| SizedUsage::SharedCpu { metric });
                let bounds = bounds(&format!("{field}.cpu"), min, max, 1e-3)?;
                all.push(sized(Resource::Cpu, usage, bounds, *move_limit));
            }
            if let Some(MemoryBounds { min, max, .. }) = memory {
                if metric_specs.iter().any(|metric_spec| metric_spec.by_requests(Resource::Memory).is_some()) {
                    return Err(format!(
                        "{field}.memory: the count goes by this request; give the memory metric a unitCapacity, or remove one of the two"
                    ));
                }
                let bounds = bounds(&format!("{field}.memory"), min, max, f64::from(1 << 20))?;
                all.push(sized(Resource::Memory, SizedUsage::Memory, bounds, max.is_some()));
            }
            if cpu.is_none() && memory.is_none() {
                return Err(format!("{field}: {CPU_OR_MEMORY}"));
            }
        }
        Ok(all)
    }
}

/// A bound under `smallest` is a slip of the unit, such as 512m for 512Mi.
fn bounds(
    field: &str,
    min: &Option<Quantity>,
    max: &Option<Quantity>,
    smallest: f64,
) -> Result<(Option<f64>, Option<f64>), String> {
    let read = |bound: &Quantity| {
        let amount = bound.amount().filter(|amount| (smallest..1e15).contains(amount));
        amount.ok_or_else(|| {
            format!("{field}: {} is not a size; write one such as 500m of CPU or 512Mi of memory", bound.0)
        })
    };
    let min = min.as_ref().map(read).transpose()?;
    let max = max.as_ref().map(read).transpose()?;
    if min.zip(max).is_some_and(|(min, max)| min > max) {
        return Err(format!("{field}: min must not exceed max"));
    }
    Ok((min, max))
}

impl MetricSpec {
    /// For a metric whose capacity is what pods request of this resource: the container that it is limited to, if any.
    pub fn by_requests(&self, wanted: Resource) -> Option<Option<&String>> {
        let Self { signal: Signal::Usage { resource, container, .. }, capacity: None } = self else { return None };
        (*resource == wanted).then_some(container.as_ref())
    }
}

impl SizedRequest {
    pub fn metric_spec(&self) -> MetricSpec {
        MetricSpec { signal: Signal::Busiest(self.clone()), capacity: None }
    }

    pub(super) fn metric(&self, subject: &str) -> Metric {
        let (start, name, unit, kind) = match self.usage {
            SizedUsage::SharedCpu { .. } => (CPU_KEY, "CPU", Unit::Cores, "shared"),
            SizedUsage::OwnCpu => (CPU_KEY, "CPU", Unit::Cores, "own"),
            SizedUsage::Memory => (MEMORY_KEY, "memory", Unit::Bytes, "own"),
        };
        let key = format!("{start}{subject} {} {kind}", self.container);
        Metric { name: format!("{} {name}", self.container), unit, key, covariates: Vec::new() }
    }

    pub(super) fn rule(&self, subject: &str) -> SizeRule {
        let (min, max) = self.bounds;
        SizeRule {
            metric: self.metric(subject),
            usage: self.usage,
            min,
            max,
            allows_eviction: self.evictable_from.is_some(),
        }
    }
}
