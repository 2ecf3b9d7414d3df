//! VerticalPodAutoscalers, which change the very requests that a scaler sizes by.

use kube::{ResourceExt, api::DynamicObject};
use serde::Deserialize;
use serde_json::Value;

use crate::api::{Resource, TargetRef};

pub struct Vertical {
    pub name: String,
    pub workload: TargetRef,
    is_off: bool,
    boosts_all: bool,
    policies: Vec<ContainerPolicy>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ContainerPolicy {
    container_name: String,
    mode: Option<String>,
    controlled_resources: Option<Vec<String>>,
    startup_boost: Option<Value>,
}

impl Vertical {
    /// `None` for one that only recommends.
    pub fn of(object: &DynamicObject) -> Option<Self> {
        let spec = &object.data["spec"];
        let policies: Vec<ContainerPolicy> =
            Vec::deserialize(&spec["resourcePolicy"]["containerPolicies"]).unwrap_or_default();
        let is_off = spec["updatePolicy"]["updateMode"] == "Off";
        let boosts_all = !spec["startupBoost"].is_null();
        let boosts = boosts_all || policies.iter().any(|policy| policy.startup_boost.is_some());
        let workload = super::autoscalers::workload_of(&spec["targetRef"])?;
        (!is_off || boosts).then(|| Self { name: object.name_any(), workload, is_off, boosts_all, policies })
    }

    /// A start-up boost raises the CPU of a new pod in any mode.
    pub fn changes(&self, resource: Resource, container: &str) -> bool {
        let named = |name: &str| self.policies.iter().find(|policy| policy.container_name == name);
        let policy = named(container).or_else(|| named("*"));
        let boosts = self.boosts_all || policy.is_some_and(|policy| policy.startup_boost.is_some());
        let controls = policy.is_none_or(|policy| {
            let controlled = policy.controlled_resources.as_ref();
            policy.mode.as_deref() != Some("Off")
                && controlled.is_none_or(|names| names.iter().any(|name| name == resource.name()))
        });
        (controls && !self.is_off) || (boosts && resource == Resource::Cpu)
    }
}
