//! One workload, as the API server has it.

use std::sync::Arc;

use serde_json::Value;

use super::{Judgement, policies::Applying, today::Today};
use crate::{
    api::TargetRef,
    policy::{Autoscaling, nodes::Labels},
    source::cluster::PodFacts,
};

/// What a Deployment may take away during a rollout, unless it says otherwise.
const MAX_UNAVAILABLE_PERCENT: u64 = 25;

/// By these a tool knows the objects that it has applied, and it would delete a scaler that it took for one.
const TRACKING_LABELS: [&str; 8] = [
    "app.kubernetes.io/instance",
    "app.kubernetes.io/managed-by",
    "applyset.kubernetes.io/",
    "addonmanager.kubernetes.io/",
    "argoproj.io/",
    "fluxcd.io/",
    "helm.sh/",
    "kapp.k14s.io/",
];

#[derive(Clone)]
pub struct SurveyedWorkload {
    pub namespace: String,
    pub target: TargetRef,
    pub labels: Labels,
    /// Its pods, with those that are ending or that a node has evicted.
    pub pods: Vec<Arc<PodFacts>>,
    /// What was found to study, or why there is nothing.
    pub found: Result<Arc<Found>, Judgement>,
}

#[derive(Clone)]
pub struct Found {
    pub shape: Shape,
    pub today: Today,
    pub replicas: u32,
    pub spec: Value,
    /// What made it or its autoscaler, and would undo a change.
    pub owner: Option<String>,
    /// The name of the PredictiveScaler that is in charge of it, and what that aims at.
    pub scaler: Option<(String, Autoscaling)>,
    pub helm_release: Option<String>,
    pub policies: Applying,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    /// Its replicas share a load.
    Replicas,
    Daemon,
    CronJob,
    Job,
    /// Pods that some other controller makes, from no template that is known.
    Owned,
}

impl Shape {
    pub fn of(target: &TargetRef) -> Self {
        match (target.group(), target.kind.as_str()) {
            ("apps", "DaemonSet") => Self::Daemon,
            ("batch", "CronJob") => Self::CronJob,
            ("batch", "Job") => Self::Job,
            _ => Self::Replicas,
        }
    }

    /// Whether its pods end by themselves, so that times without any are no gaps.
    pub fn is_batch(self) -> bool {
        matches!(self, Self::CronJob | Self::Job)
    }

    /// The JSON pointer from an object's spec to its pod template.
    pub fn template_path(self) -> &'static str {
        if self == Self::CronJob { "/jobTemplate/spec/template" } else { "/template" }
    }
}

impl SurveyedWorkload {
    pub fn id(&self) -> String {
        format!("{}/{}", self.namespace, self.target.name)
    }

    pub fn labels_for_scaler(&self) -> Labels {
        let mut labels = self.labels.clone();
        labels.retain(|label, _| !TRACKING_LABELS.iter().any(|tracking| label.contains(tracking)));
        labels
    }

    /// The pods that have a node, and are not ending.
    pub fn placed(&self) -> impl Iterator<Item = &Arc<PodFacts>> {
        self.pods.iter().filter(|pod| is_placed(pod))
    }
}

pub fn is_placed(pod: &PodFacts) -> bool {
    pod.node.is_some() && !pod.terminating
}

impl Found {
    /// Null without a template.
    pub fn pod_spec(&self) -> &Value {
        &self.spec.pointer(self.shape.template_path()).unwrap_or(&Value::Null)["spec"]
    }

    pub fn has_claim_templates(&self) -> bool {
        self.spec["volumeClaimTemplates"].get(0).is_some()
    }

    /// Whether it stops all its pods before it starts those of a new version.
    pub fn recreates(&self) -> bool {
        self.spec["strategy"]["type"] == "Recreate"
    }

    /// Whether a rollout needs room for a new pod before it lets an old one go.
    pub fn surges(&self) -> bool {
        let pods = |amount: &Value| {
            let percent = amount.as_str().and_then(|text| text.strip_suffix('%')?.parse::<u64>().ok());
            amount.as_u64().unwrap_or(percent.unwrap_or(MAX_UNAVAILABLE_PERCENT) * u64::from(self.replicas) / 100)
        };
        match (&self.spec["strategy"], self.shape) {
            (_, Shape::Daemon) => self.spec["updateStrategy"]["rollingUpdate"]["maxUnavailable"] == 0,
            (Value::Null, _) => false,
            (strategy, _) if strategy["type"] == "RollingUpdate" => {
                let update = &strategy["rollingUpdate"];
                pods(&update["maxUnavailable"]) == 0 && update["maxSurge"] != 0 && update["maxSurge"] != "0%"
            }
            _ => !self.recreates(),
        }
    }
}
