//! The PredictiveScaler resource. Doc comments here are the field descriptions that `kubectl explain` shows.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    AdapterMetric, Baseline, ExternalMetric, ObjectMetric, PredictiveScalerStatus, Requests, behavior::Behavior,
    quantity::Quantity,
};

/// Short times use units that CEL can compare.
pub(super) const SHORT_TIME: &str = "^([0-9]{1,6}[smh]){1,3}$";
pub(super) const LONG_TIME: &str = "^([0-9]{1,7}[smhdw]){1,4}$";
pub const MAX_METRICS: usize = 4;
pub const LONGEST_QUERY: usize = 8_192;

/// Keeps a workload or a node pool under a utilisation threshold by resizing it before the load arrives.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(group = "foresail.dev", version = "v1alpha1", kind = "PredictiveScaler", shortname = "pscaler", namespaced)]
#[kube(status = "PredictiveScalerStatus", doc = "Resizes a workload or a node pool ahead of its load.")]
#[serde(rename_all = "camelCase")]
pub struct PredictiveScalerSpec {
    /// Anything in this namespace with a /scale subresource, or a HorizontalPodAutoscaler or KEDA ScaledObject,
    /// whose minimum is then raised. Left out for the Standby and Headroom strategies.
    pub scale_target_ref: Option<TargetRef>,
    /// The fewest replicas or nodes. 0 needs metrics that exist without pods, or the Headroom strategy.
    #[serde(default = "one")]
    #[schemars(range(min = 0))]
    pub min_replicas: i32,
    /// The most replicas or nodes.
    #[schemars(range(min = 1))]
    pub max_replicas: i32,
    /// Observe forecasts and reports, and writes nothing to the target. Publish also serves the count, for a KEDA
    /// trigger or an HPA's metric to read.
    #[serde(default)]
    pub mode: Mode,
    /// The percentage of ready capacity that demand should stay under.
    #[serde(default = "default_threshold")]
    #[schemars(range(min = 1, max = 1000))]
    pub threshold: i32,
    /// The percentage of the time that demand should stay under the threshold. 50 follows the point forecast.
    #[serde(default = "default_confidence")]
    #[schemars(range(min = 50, max = 99.99))]
    pub confidence: f64,
    /// How long a new pod or node takes to become ready, at most 120 steps. Learned when left out.
    #[schemars(regex(pattern = SHORT_TIME), length(max = 21))]
    pub startup_time: Option<String>,
    /// For this long after it first turns Ready, a pod's CPU counts for no more than that of the settled pods.
    #[schemars(regex(pattern = SHORT_TIME), length(max = 21))]
    pub warmup_time: Option<String>,
    /// How long scale-in is held after a start or a metrics outage. By default five steps, and at most 5m.
    #[schemars(regex(pattern = SHORT_TIME), length(max = 21))]
    pub recovery_time: Option<String>,
    /// The metrics to scale on; the one that needs the most replicas decides. By default CPU, and for a node pool CPU
    /// and memory. The Headroom strategy measures pods' requests in place of usage, and by default also covers every
    /// other resource that limits the pool.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_METRICS))]
    pub metrics: Vec<Metric>,
    /// How demand is forecast.
    #[serde(default)]
    pub forecast: Forecast,
    /// The cost given to one scaling action, as a duration of running all replicas. A higher value scales less often
    /// and costs more; 0s is cheapest. By default 50s, or five sixths of forecast.step if that is under 1m.
    #[schemars(regex(pattern = SHORT_TIME), length(max = 21))]
    pub change_cost: Option<String>,
    /// The scaleUp and scaleDown block of a HorizontalPodAutoscaler.
    pub behavior: Option<Behavior>,
    /// Higher minimums for recurring times. For a single date, use a LoadEvent.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 64))]
    pub schedules: Vec<Schedule>,
    /// For a workload: also size its containers' requests, in place. Only the Active mode changes them.
    pub requests: Option<Requests>,
    /// For a workload: never write its count, which stays its owner's or its autoscaler's. Only requests are then sized.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub leave_replicas: bool,
    /// When present, the units are nodes and the load is their utilisation.
    pub node_pool: Option<NodePool>,
    /// For a workload: also forecast one node start-up ahead, and hold room for the extra replicas with placeholder
    /// pods, so that Karpenter or Cluster Autoscaler has their nodes ready.
    pub node_room: Option<NodeRoom>,
    /// For a workload: the HPA that status.savings compares with. By default the one that was seen on the workload,
    /// or else the fixed count that it had.
    pub baseline: Option<Baseline>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct NodeRoom {
    /// How long a new node takes to become ready, at most 120 steps.
    #[serde(default = "default_node_startup")]
    #[schemars(regex(pattern = SHORT_TIME), length(max = 21))]
    pub node_startup_time: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct TargetRef {
    /// Such as apps/v1.
    #[schemars(regex(pattern = "^([a-z0-9][a-z0-9.-]*/)?v[a-z0-9]+$"), length(max = 317))]
    pub api_version: String,
    /// Such as Deployment.
    #[schemars(length(min = 1, max = 63))]
    pub kind: String,
    /// The object's name.
    #[schemars(regex(pattern = "^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$"), length(max = 253))]
    pub name: String,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Mode {
    #[default]
    Active,
    Observe,
    Publish,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Metric {
    /// The CPU or memory that the target's pods or nodes use.
    pub resource: Option<ResourceMetric>,
    /// Any total that Prometheus can compute.
    pub prometheus: Option<PrometheusMetric>,
    /// The sum over the target's pods of a metric in custom.metrics.k8s.io.
    pub pods: Option<AdapterMetric>,
    /// One object's metric in custom.metrics.k8s.io.
    pub object: Option<ObjectMetric>,
    /// The sum of a metric's series in external.metrics.k8s.io.
    pub external: Option<ExternalMetric>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ResourceMetric {
    /// The resource to measure.
    pub name: Resource,
    /// Measure this container alone, so that an idle sidecar cannot hide a busy application.
    #[schemars(length(min = 1, max = 63))]
    pub container: Option<String>,
    /// One unit's capacity, in place of the pods' requests or the nodes' allocatable.
    pub unit_capacity: Option<Quantity>,
    /// Where the present usage is read. History is always back-filled from Prometheus.
    #[serde(default)]
    pub source: Source,
    /// One of the operator's Prometheus servers. By default the one named default, if there is one.
    #[schemars(length(min = 1, max = 63))]
    pub server: Option<String>,
    /// PromQL for the total usage in cores or bytes, in place of the query that Foresail writes.
    #[schemars(length(min = 1, max = LONGEST_QUERY))]
    pub query: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Resource {
    #[default]
    Cpu,
    Memory,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Source {
    #[default]
    #[serde(rename = "MetricsAPI")]
    MetricsApi,
    Prometheus,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct PrometheusMetric {
    /// One of the operator's Prometheus servers.
    #[serde(default = "default_server")]
    #[schemars(length(min = 1, max = 63))]
    pub server: String,
    /// PromQL that gives one series: a total, which does not change when the target is resized.
    #[schemars(length(min = 1, max = LONGEST_QUERY))]
    pub query: String,
    /// How much of that total one pod or node serves at 100%. Not needed in forecast.covariates.
    pub unit_capacity: Option<Quantity>,
    /// Read an empty result as no load. Otherwise it is a gap, and holds scale-in.
    #[serde(default)]
    pub empty_means_zero: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct Forecast {
    /// auto keeps comparing the models and uses the best, and none scales on the present load alone. Or name a model.
    #[schemars(length(max = 100))]
    pub model: String,
    /// Further models for auto to compare.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 8), inner(length(max = 100)))]
    pub candidates: Vec<String>,
    /// The interval between the samples in the history, from 1s to 1h.
    #[schemars(regex(pattern = SHORT_TIME), length(max = 21))]
    pub step: String,
    /// How much history is kept, at most 90d.
    #[schemars(regex(pattern = LONG_TIME), length(max = 32))]
    pub history: String,
    /// Periods at which the load is known to repeat. One more is looked for in the data.
    #[schemars(length(max = 4), inner(regex(pattern = LONG_TIME), length(max = 32)))]
    pub seasons: Vec<String>,
    /// The IANA time zone whose clock daily and weekly seasons follow.
    #[schemars(length(max = 64))]
    pub time_zone: String,
    /// How often models are retrained. They are retrained sooner if their error grows.
    #[schemars(regex(pattern = LONG_TIME), length(max = 32))]
    pub retrain_interval: String,
    /// Further inputs for the neural models.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 8))]
    pub covariates: Vec<Metric>,
}

impl Default for Forecast {
    fn default() -> Self {
        Self {
            model: "auto".into(),
            candidates: Vec::new(),
            step: "1m".into(),
            history: "14d".into(),
            seasons: vec!["1d".into(), "7d".into()],
            time_zone: "UTC".into(),
            retrain_interval: "1d".into(),
            covariates: Vec::new(),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Schedule {
    /// When the event starts, in five cron fields. The minimum is raised early enough for the pods or nodes to be ready.
    #[schemars(length(min = 1, max = 200))]
    pub cron: String,
    /// How long the event lasts.
    #[schemars(regex(pattern = LONG_TIME), length(max = 32))]
    pub duration: String,
    /// An IANA time zone. By default that of the forecast.
    #[schemars(length(max = 64))]
    pub time_zone: Option<String>,
    /// The minimum replicas or nodes during the event.
    #[schemars(range(min = 0))]
    pub min_replicas: i32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct NodePool {
    /// The pool's nodes.
    #[schemars(with = "super::schemas::LabelSelector")]
    pub selector: LabelSelector,
    /// Scale resizes a /scale object, Standby parks the surplus hosts of a fixed fleet, and Headroom makes another
    /// autoscaler add nodes early.
    #[serde(default)]
    pub strategy: Strategy,
    /// Scale: also shrink a target that chooses for itself which node goes. Foresail then drains nothing.
    #[serde(default)]
    pub allow_undrained_scale_in: bool,
    /// How many nodes may drain at once.
    #[serde(default = "one")]
    #[schemars(range(min = 1, max = 100))]
    pub max_parallel_drains: i32,
    /// A drain whose stage lasts longer than this is undone.
    #[serde(default = "default_drain_timeout")]
    #[schemars(regex(pattern = SHORT_TIME), length(max = 21))]
    pub drain_timeout: String,
    /// Headroom: what holds the spare room.
    #[serde(default)]
    pub placeholder: Placeholder,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Strategy {
    #[default]
    Scale,
    Standby,
    Headroom,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Placeholder {
    #[default]
    Pods,
    CapacityBuffer,
}

impl TargetRef {
    pub fn group(&self) -> &str {
        self.api_version.split_once('/').map_or("", |(group, _)| group)
    }

    /// Whether it can go into the path or the selector of a request. No schema checks the reference in a ScaledObject.
    pub fn is_well_formed(&self) -> bool {
        let is_name = |text: &str| {
            text.starts_with(|c: char| c.is_ascii_alphanumeric())
                && text.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '-' | '.'))
        };
        self.api_version.splitn(2, '/').all(is_name) && is_name(&self.kind) && is_name(&self.name)
    }

    /// Whether both name the same object, in whichever version.
    pub fn same(&self, other: &Self) -> bool {
        (self.present_group(), &self.kind, &self.name) == (other.present_group(), &other.kind, &other.name)
    }

    /// Nothing checks the apiVersion in an HPA's reference, so groups that these kinds have long left live on there.
    fn present_group(&self) -> &str {
        match (self.group(), self.kind.as_str()) {
            ("extensions" | "", "Deployment" | "ReplicaSet" | "StatefulSet") => "apps",
            (group, _) => group,
        }
    }
}

impl std::fmt::Display for TargetRef {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{} {}", self.kind, self.name)
    }
}

impl PrometheusMetric {
    pub fn of(query: &str) -> Self {
        Self { server: default_server(), query: query.trim().to_owned(), unit_capacity: None, empty_means_zero: false }
    }
}

impl Resource {
    pub fn name(self) -> &'static str {
        if self == Self::Cpu { "cpu" } else { "memory" }
    }
}

fn one() -> i32 {
    1
}

fn default_threshold() -> i32 {
    80
}

fn default_confidence() -> f64 {
    99.0
}

pub(super) fn default_server() -> String {
    "default".into()
}

fn default_drain_timeout() -> String {
    "10m".into()
}

fn default_node_startup() -> String {
    "5m".into()
}
