//! The parameter of the chart's admission policy that sizes new pods. Doc comments here are field descriptions.

use std::collections::BTreeMap;

use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Resource;

/// A namespace has one, since the API server evaluates a policy once for each of its parameters.
#[derive(CustomResource, Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(group = "foresail.dev", version = "v1alpha1", kind = "InitialSizeTable", namespaced)]
#[kube(doc = "The requests that a namespace's new pods are created with. The operator writes it.")]
pub struct InitialSizeTableSpec {
    /// By the kind and name of the pods' controller, without a ReplicaSet's hash.
    #[serde(default)]
    pub workloads: BTreeMap<String, WorkloadSizes>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct WorkloadSizes {
    /// The name of the PredictiveScaler that sizes it.
    pub scaler: String,
    /// The label selector of its pods.
    pub selector: String,
    /// One entry for each request that differs from the template's, in a new pod or in a running one.
    pub requests: Vec<InitialRequest>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct InitialRequest {
    /// The container's name.
    pub container: String,
    /// The resource.
    pub resource: Resource,
    /// What the template asks for. A pod that asks for anything else is left as it is.
    pub template: String,
    /// What it gets instead.
    pub request: String,
    /// Whether the pod is Guaranteed, so that its limit moves with the request.
    pub move_limit: bool,
}

impl InitialSizeTable {
    pub const NAME: &str = "foresail";
}
