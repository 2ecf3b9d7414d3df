//! VerticalPodAutoscalers, which change the very requests that a scaler sizes by.

use kube::{ResourceExt, api::DynamicObject};
use serde::Deserialize;
use serde_json::Value;

use crate::api::{Resource, TargetRef};

pub struct Vertical {
    pub name: String,
    pub workload: TargetRef,
    policies: Vec<ContainerPolicy>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ContainerPolicy {
    container_name: String,
    mode: Option<String>,
    controlled_resources: Option<Vec<String>>,
}

impl Vertical {
    /// `None` for one that only recommends.
    pub fn of(object: &DynamicObject) -> Option<Self> {
        let spec = &object.data["spec"];
        let policies: &Value = &spec["resourcePolicy"]["containerPolicies"];
        (spec["updatePolicy"]["updateMode"] != "Off").then_some(Self {
            name: object.name_any(),
            workload: super::autoscalers::workload_of(&spec["targetRef"])?,
            policies: Vec::deserialize(policies).unwrap_or_default(),
        })
    }

    pub fn changes(&self, resource: Resource, container: &str) -> bool {
        let named = |name: &str| self.policies.iter().find(|policy| policy.container_name == name);
        named(container).or_else(|| named("*")).is_none_or(|policy| {
            let controlled = policy.controlled_resources.as_ref();
            policy.mode.as_deref() != Some("Off")
                && controlled.is_none_or(|names| names.iter().any(|name| name == resource.name()))
        })
    }
}
