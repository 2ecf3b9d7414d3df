//! The autoscalers that are compared. Each has a Deployment and a Service of its own.

use serde_json::{Value, json};

use crate::{scenario::Scenario, support::objects};

/// Twice what any of them needs.
const MAX_REPLICAS: u32 = 40;

#[derive(Clone, Copy, PartialEq)]
pub enum Contender {
    Foresail,
    Hpa { percent: u32, min: u32 },
}

/// Foresail comes first. The HPAs are given by their targets and minimums.
pub fn contenders(hpas: &[(u32, u32)]) -> Vec<Contender> {
    let hpas = hpas.iter().map(|&(percent, min)| Contender::Hpa { percent, min });
    std::iter::once(Contender::Foresail).chain(hpas).collect()
}

impl Contender {
    pub fn title(self) -> String {
        match self {
            Self::Foresail => "Foresail".to_owned(),
            Self::Hpa { percent, min } => format!("HPA {percent}%, min {min}"),
        }
    }

    /// The name of its objects.
    pub fn name(self) -> String {
        match self {
            Self::Foresail => "foresail".to_owned(),
            Self::Hpa { percent, min } => format!("hpa-{percent}-{min}"),
        }
    }

    /// The count at which it rests under a load of this many pods' requests.
    pub fn replicas_for(self, pods: f64) -> u32 {
        let (percent, min) = if let Self::Hpa { percent, min } = self { (percent, min) } else { (80, 1) };
        ((100.0 * pods / f64::from(percent)).ceil() as u32).max(min)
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
            Self::Hpa { percent, min } => objects::hpa(&name, percent, min, MAX_REPLICAS),
        };
        object["spec"]["behavior"] = scenario.behavior.clone();
        object["spec"].as_object_mut().unwrap().retain(|_, field| !field.is_null());
        object
    }
}
