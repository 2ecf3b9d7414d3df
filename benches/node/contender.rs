//! The autoscalers that are compared. Each has a Deployment and a Service of its own.

use serde_json::{Value, json};

use crate::{scenario::Scenario, support::objects};

/// Twice what any of them needs.
const MAX_REPLICAS: u32 = 40;

#[derive(Clone, Copy, PartialEq)]
pub enum Contender {
    Foresail,
    Hpa { percent: u32 },
}

pub const CONTENDERS: [Contender; 6] = [
    Contender::Foresail,
    Contender::Hpa { percent: 40 },
    Contender::Hpa { percent: 50 },
    Contender::Hpa { percent: 60 },
    Contender::Hpa { percent: 70 },
    Contender::Hpa { percent: 80 },
];

impl Contender {
    pub fn title(self) -> String {
        match self {
            Self::Foresail => "Foresail".to_owned(),
            Self::Hpa { percent } => format!("HPA {percent}%"),
        }
    }

    /// The name of its objects.
    pub fn name(self) -> String {
        match self {
            Self::Foresail => "foresail".to_owned(),
            Self::Hpa { percent } => format!("hpa-{percent}"),
        }
    }

    /// The count at which it rests under a load of this many pods' worth.
    pub fn replicas_for(self, pods: f64) -> u32 {
        let percent = if let Self::Hpa { percent } = self { percent } else { 80 };
        (100.0 * pods / f64::from(percent)).ceil() as u32
    }

    pub fn autoscaler(self, scenario: &Scenario) -> Value {
        let name = self.name();
        let mut object = match self {
            Self::Foresail => {
                let target = json!({"apiVersion": "apps/v1", "kind": "Deployment", "name": name});
                let spec =
                    json!({"scaleTargetRef": target, "maxReplicas": MAX_REPLICAS, "forecast": scenario.forecast});
                json!({"apiVersion": "foresail.dev/v1alpha1", "kind": "PredictiveScaler", "metadata": {"name": name}, "spec": spec})
            }
            Self::Hpa { percent } => objects::hpa(&name, percent, 1, MAX_REPLICAS),
        };
        object["spec"]["behavior"] = scenario.behavior.clone();
        object["spec"].as_object_mut().unwrap().retain(|_, field| !field.is_null());
        object
    }
}
