//! What a PredictiveScaler reports. Empty lists are left out.

use std::collections::BTreeMap;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Baseline, Mode, RequestStatus};
use crate::series::Span;

/// What happened and why. Counts and conditions are written when they change, and the rest at least every 5 minutes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct PredictiveScalerStatus {
    /// The generation of the spec that this status describes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed_generation: Option<i64>,
    /// The mode in force, which is Observe while an admin's switch is on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mode: Option<Mode>,
    /// What currentReplicas and desiredReplicas are: a Count, or the Minimum of the autoscaler that is the target.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sets: Option<Sets>,
    /// The count that the target asks for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub current_replicas: Option<i64>,
    /// The pods or nodes that serve.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ready_replicas: Option<i64>,
    /// The count that Foresail wants, or in Observe mode would want.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub desired_replicas: Option<i64>,
    /// In Publish mode: the count that other autoscalers are told.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub published_replicas: Option<i64>,
    /// The count that the present load alone needs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reactive_replicas: Option<i64>,
    /// The reason for the desired count.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// The start-up time in use, given or learned.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub startup_time: Option<String>,
    /// The percentage of about the last week in which demand was under the threshold, or in Observe mode would have been.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub promise_kept: Option<f64>,
    /// For a workload: what it has used, beside a model of an HPA on the same load.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub savings: Option<SavingsStatus>,
    /// One entry for each metric.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub metrics: Vec<MetricStatus>,
    /// One entry for each request that is sized.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub requests: Vec<RequestStatus>,
    /// The last ten changes of count or size, oldest first. `foresail explain --at` has those of the last week.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub decisions: Vec<Change>,
    /// When the workload's pods last had each kind of trouble, whatever its cause.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub troubles: Vec<Trouble>,
    /// The placeholders that hold spare room.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub placeholders: Option<i64>,
    /// The state of a node pool.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node_pool: Option<PoolStatus>,
    /// Ready, and the conditions that explain it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    #[schemars(with = "Vec<super::schemas::Condition>")]
    pub conditions: Vec<Condition>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Sets {
    Count,
    Minimum,
    Requests,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Trouble {
    /// What happened.
    pub kind: TroubleKind,
    /// When it last began.
    #[schemars(with = "super::schemas::Time")]
    pub time: Time,
    /// To which pod.
    pub pod: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
pub enum TroubleKind {
    #[serde(rename = "OOMKilled")]
    OomKilled,
    Evicted,
    Restarted,
    NotReady,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct SavingsStatus {
    /// When counting began. All but the totals begins again with another mode or baseline.
    #[schemars(with = "super::schemas::Time")]
    pub since: Time,
    /// The mode that is counted.
    pub mode: Mode,
    /// The hours that were counted. Those in which the scaler did not run, or was held off, are not.
    pub hours: f64,
    /// What the workload has used, or in Observe mode would have.
    pub replica_hours: f64,
    /// What the HPA would have used.
    pub hpa_replica_hours: f64,
    /// The cores that its pods have requested, times the hours.
    #[serde(default)]
    pub core_hours: f64,
    /// The same for the HPA, whose pods would have the template's size.
    #[serde(default)]
    pub hpa_core_hours: f64,
    /// The GiB of memory that its pods have requested, times the hours.
    #[serde(default)]
    pub gibibyte_hours: f64,
    /// The same for the HPA.
    #[serde(default)]
    pub hpa_gibibyte_hours: f64,
    /// The GPUs that one pod requests. Such a pod is priced by them alone.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gpus_per_pod: Option<f64>,
    /// The count that the HPA would have now.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hpa_replicas: Option<i64>,
    /// The percentage of the time that demand would have been under the threshold with the HPA.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hpa_promise_kept: Option<f64>,
    /// Where the HPA's settings come from.
    pub compared_with: String,
    /// The settings of the HPA, as in spec.baseline.
    pub baseline: Baseline,
    /// The savings over the scaler's whole life.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub totals: Option<SavingsTotals>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct SavingsTotals {
    /// In the Active and Publish modes.
    pub saved: Saved,
    /// In Observe mode.
    pub could_have_saved: Saved,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Saved {
    /// The hours that were counted.
    pub hours: f64,
    /// The baseline's replica-hours less the scaler's. Negative if the scaler took more.
    pub replica_hours: f64,
    /// The same in requested cores.
    pub core_hours: f64,
    /// The same in requested GiB of memory.
    pub gibibyte_hours: f64,
}

impl Saved {
    /// The mean of some of its hours. `None` before it has a `day` of them, since minutes say nothing of a month.
    pub fn rate(self, of_hours: f64, day: Span) -> Option<f64> {
        (3_600.0 * self.hours >= day.secs() as f64).then(|| of_hours / self.hours)
    }
}

impl SavingsStatus {
    /// A status from a release that kept no totals has only its present period.
    pub fn totals(&self) -> SavingsTotals {
        self.totals.unwrap_or_else(|| self.added_to(SavingsTotals::default(), 1.0))
    }

    /// The totals of the periods before this one.
    pub fn earlier(&self) -> SavingsTotals {
        self.added_to(self.totals(), -1.0)
    }

    pub fn after(self, earlier: SavingsTotals) -> Self {
        Self { totals: Some(self.added_to(earlier, 1.0)), ..self }
    }

    fn added_to(&self, mut totals: SavingsTotals, sign: f64) -> SavingsTotals {
        let sum = if self.mode == Mode::Observe { &mut totals.could_have_saved } else { &mut totals.saved };
        let add = |total: &mut f64, amount: f64| *total = ((*total + sign * amount) * 1e4).round() / 1e4 + 0.0;
        add(&mut sum.hours, self.hours);
        add(&mut sum.replica_hours, self.hpa_replica_hours - self.replica_hours);
        add(&mut sum.core_hours, self.hpa_core_hours - self.core_hours);
        add(&mut sum.gibibyte_hours, self.hpa_gibibyte_hours - self.gibibyte_hours);
        totals
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct MetricStatus {
    /// CPU, memory, an adapter's name for it, or query and its position.
    pub name: String,
    /// The present total. Absent when it could not be read.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub demand: Option<f64>,
    /// How much of it one unit can serve.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unit_capacity: Option<f64>,
    /// What the demand is worth: Exact, LowerBound while pods are saturated, or Unknown while part is not reported.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub certainty: Option<String>,
    /// The most CPU that the pods have been seen to use, each. No plan counts on much more.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub served_per_pod: Option<f64>,
    /// The CPU that each pod has used however many there were, by idling or at a ceiling. It counts as a pod's capacity.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub idle_per_pod: Option<f64>,
    /// When it was last read.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<super::schemas::Time>")]
    pub last_sample_time: Option<Time>,
    /// Why it could not be read.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// How much measured history there is.
    pub history: String,
    /// The seasons in use.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub seasons: Vec<String>,
    /// Absent while there is too little history.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub forecast: Option<ForecastStatus>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ForecastStatus {
    /// The model in use.
    pub model: String,
    /// Why it was chosen.
    pub reason: String,
    /// Its mean absolute error out of sample, in percent of the mean load. Absent until it has a record.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error_percent: Option<f64>,
    /// The end of the forecast.
    #[schemars(with = "super::schemas::Time")]
    pub until: Time,
    /// The point forecast, in at most twelve even parts.
    pub values: Vec<f64>,
    /// What demand should stay under until then, at the confidence asked for.
    pub upper_bound: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Change {
    /// When it was made.
    #[schemars(with = "super::schemas::Time")]
    pub time: Time,
    /// The counts and the reason.
    pub message: String,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct PoolStatus {
    /// Nodes that are Ready and take pods.
    pub ready_nodes: i64,
    /// Nodes that are parked.
    pub standby_nodes: i64,
    /// Nodes that have come, and may still take a while to serve.
    #[serde(default)]
    pub joining_nodes: i64,
    /// Since when the count has asked for a node that has not come.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<super::schemas::Time>")]
    pub awaited_since: Option<Time>,
    /// Up to ten nodes that take no pods, each with the cause.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub sick: Vec<String>,
    /// The tries to add nodes that have failed in a row. Each makes the next wait longer.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub failed_scale_outs: Option<Failures>,
    /// The drains in a row that ran out of time or left a pod Pending. Each makes the next wait longer.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub failed_drains: Option<Failures>,
    /// The nodes that are being removed, or wait for their turn.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub draining: Vec<String>,
    /// Why the pool cannot be brought to the desired size.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub blocker: Option<String>,
    /// Why no node is removed until the spec changes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scale_in_stopped: Option<String>,
    /// The pending pods that ask for this pool, and that no new node would help.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ignored_pods: Option<String>,
    /// Headroom: a typical node, by which the pool is still known when it has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node: Option<NodeShape>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Failures {
    /// How many there have been.
    pub count: i64,
    /// When the first of them began.
    #[schemars(with = "super::schemas::Time")]
    pub since: Time,
    /// When the last ended.
    #[schemars(with = "super::schemas::Time")]
    pub last: Time,
    /// The cause of the last.
    pub cause: String,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct NodeShape {
    /// What it has left after its DaemonSets, of each resource that limits the pool, in cores, bytes or pieces.
    pub capacity: BTreeMap<String, f64>,
    /// Its labels.
    pub labels: BTreeMap<String, String>,
    /// The taints that reserve the pool.
    pub taints: Vec<NodeTaint>,
    /// What the pool's largest kind of pod requests. No placeholder is smaller.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub pod: BTreeMap<String, f64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct NodeTaint {
    /// The taint's key.
    pub key: String,
    /// Its value.
    pub value: String,
    /// Its effect.
    pub effect: String,
}

impl NodeShape {
    /// The resources that are taken to limit every pool.
    pub const ALWAYS: [&str; 2] = ["cpu", "memory"];
}
