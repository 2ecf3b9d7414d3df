//! The ScalingPolicy resource. Doc comments here are the field descriptions that `kubectl explain` shows.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, LabelSelector, Time};
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Forecast, LONGEST_QUERY,
    spec::{LONG_TIME, SHORT_TIME, default_server},
};

/// Gives each workload that it selects a PredictiveScaler.
#[derive(CustomResource, Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[kube(group = "foresail.dev", version = "v1alpha1", kind = "ScalingPolicy", plural = "scalingpolicies")]
#[kube(
    status = "ScalingPolicyStatus",
    doc = "Enrols workloads, and lets their scalers act once that is shown to be safe."
)]
#[serde(rename_all = "camelCase")]
pub struct ScalingPolicySpec {
    /// Chooses namespaces by their labels. By default all.
    #[schemars(with = "Option<super::schemas::LabelSelector>")]
    pub namespace_selector: Option<LabelSelector>,
    /// Chooses Deployments, StatefulSets and Rollouts by their labels. By default all.
    #[schemars(with = "Option<super::schemas::LabelSelector>")]
    pub selector: Option<LabelSelector>,
    /// Observe only reports. Automatic makes a workload Active on evidence, and takes that back on harm. Active asks for no evidence.
    #[serde(default)]
    pub mode: PolicyMode,
    /// Settings for its scalers.
    #[serde(default)]
    pub defaults: ScalerDefaults,
    /// The most that a request may shrink, in percent of its template's.
    #[schemars(range(min = 0, max = 100))]
    pub max_shrink_percent: Option<i32>,
    /// How Automatic makes workloads Active.
    #[serde(default)]
    pub promotion: Promotion,
    /// Your own test for harm, such as on latency or errors.
    pub check: Option<HarmCheck>,
}

/// From the most careful.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
pub enum PolicyMode {
    #[default]
    Observe,
    Automatic,
    Active,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ScalerDefaults {
    /// As in a PredictiveScaler.
    #[schemars(range(min = 1, max = 1000))]
    pub threshold: Option<i32>,
    /// As in a PredictiveScaler.
    #[schemars(range(min = 50, max = 99.99))]
    pub confidence: Option<f64>,
    /// As in a PredictiveScaler.
    #[schemars(regex(pattern = SHORT_TIME), length(max = 21))]
    pub warmup_time: Option<String>,
    /// As in a PredictiveScaler.
    #[schemars(regex(pattern = SHORT_TIME), length(max = 21))]
    pub change_cost: Option<String>,
    /// As in a PredictiveScaler.
    pub forecast: Option<Forecast>,
    /// As in a PredictiveScaler's requests.
    #[serde(default)]
    pub allow_eviction: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct Promotion {
    /// How long a workload is observed first. It is also the wait after harm, which doubles each time up to 16 times that.
    #[schemars(regex(pattern = LONG_TIME), length(max = 32))]
    pub observe_for: String,
    /// The most workloads that are made Active at once.
    #[schemars(range(min = 1))]
    pub wave_size: i32,
    /// The least time between two waves.
    #[schemars(regex(pattern = LONG_TIME), length(max = 32))]
    pub wave_interval: String,
}

impl Default for Promotion {
    fn default() -> Self {
        Self { observe_for: "1d".into(), wave_size: 10, wave_interval: "1h".into() }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct HarmCheck {
    /// PromQL that gives a series for each workload that is unwell, with the labels namespace and workload.
    #[schemars(length(min = 1, max = LONGEST_QUERY))]
    pub query: String,
    /// One of the operator's Prometheus servers.
    #[serde(default = "default_server")]
    #[schemars(length(min = 1, max = 63))]
    pub server: String,
}

/// Where its workloads stand.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct ScalingPolicyStatus {
    /// The generation of the spec that this status describes.
    pub observed_generation: i64,
    /// Its workloads by stage.
    pub stages: Stages,
    /// When it last promoted workloads.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<super::schemas::Time>")]
    pub last_wave: Option<Time>,
    /// What those that are not Active wait for.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub waiting: Vec<Waiting>,
    /// Up to 500 workloads that get no scaler from it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub left_alone: Vec<LeftAlone>,
    /// Ready, and WavesStopped while harm holds promotions back.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    #[schemars(with = "Vec<super::schemas::Condition>")]
    pub conditions: Vec<Condition>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct Stages {
    /// Their scalers act.
    pub active: i64,
    /// Their scalers only report.
    pub observing: i64,
    /// They observe again, and wait, since harm followed their promotion.
    pub backed_off: i64,
    /// An annotation has them observe.
    pub paused: i64,
    /// They get no scaler from it.
    pub left_alone: i64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Waiting {
    /// One word for the cause.
    pub reason: String,
    /// How many wait for it.
    pub workloads: i64,
    /// One of them, with the details.
    pub example: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct LeftAlone {
    /// Its namespace.
    pub namespace: String,
    /// Its kind.
    pub kind: String,
    /// Its name.
    pub name: String,
    /// Why.
    pub reason: String,
}
