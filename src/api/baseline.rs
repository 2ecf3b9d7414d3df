//! The HPA that a scaler's bill is compared with.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Behavior;
use crate::policy::{self, ComparedHpa, HpaRule};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Baseline {
    /// Its target utilisation in percent, by the names in status.metrics, such as {CPU: 50}.
    #[schemars(extend("minProperties" = 1, "maxProperties" = 4))]
    pub targets: BTreeMap<String, f64>,
    /// By default the scaler's.
    #[schemars(range(min = 0))]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub min_replicas: Option<i32>,
    /// By default the scaler's.
    #[schemars(range(min = 1))]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_replicas: Option<i32>,
    /// Its behavior block, with the HPA's defaults.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub behavior: Option<Behavior>,
}

impl Baseline {
    pub fn validate(&self, settings: &policy::Settings) -> Result<ComparedHpa, String> {
        let names: Vec<&str> = settings.metrics.iter().map(|metric| metric.name.as_str()).collect();
        if let Some(unknown) = self.targets.keys().find(|name| !names.contains(&name.as_str())) {
            return Err(format!("baseline.targets: no metric is named {unknown:?}; choose from {}", names.join(", ")));
        }
        if self.targets.is_empty() || self.targets.values().any(|percent| *percent <= 0.0) {
            return Err("baseline.targets needs a percentage above 0, such as {CPU: 50}".to_owned());
        }
        let min = self.min_replicas.map_or(settings.min, i32::unsigned_abs);
        let max = self.max_replicas.map_or(settings.max, i32::unsigned_abs).max(min);
        Ok(ComparedHpa {
            targets: names.iter().map(|name| self.targets.get(*name).map(|percent| percent / 100.0)).collect(),
            rule: HpaRule { min, max, behavior: self.behavior.clone().unwrap_or_default().of_hpa()? },
        })
    }
}
