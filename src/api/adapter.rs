//! Metrics that an adapter serves, as for an HPA. Doc comments on the resource's fields are shown by `kubectl explain`.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{LONGEST_QUERY, TargetRef, quantity::Quantity, selector::sound_selector};
use crate::policy::nodes::Selector;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct AdapterMetric {
    /// The metric's name at the adapter.
    #[schemars(length(min = 1, max = 253))]
    pub name: String,
    /// Narrows it by its labels.
    #[schemars(with = "Option<super::schemas::LabelSelector>")]
    pub selector: Option<LabelSelector>,
    /// How much of it one pod or node serves at 100%. Not needed in forecast.covariates.
    pub unit_capacity: Option<Quantity>,
    /// The Prometheus server for the query. By default the one named default.
    #[schemars(length(min = 1, max = 63))]
    pub server: Option<String>,
    /// PromQL for the same total, from which the history is loaded. An adapter has none.
    #[schemars(length(min = 1, max = LONGEST_QUERY))]
    pub query: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ExternalMetric {
    #[serde(flatten)]
    pub metric: AdapterMetric,
    /// The value is each pod's share and not the total, as with an HPA's target of type Value.
    #[serde(default)]
    pub per_pod: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ObjectMetric {
    /// The object in this namespace that the metric describes.
    pub described_object: TargetRef,
    #[serde(flatten)]
    pub value: ExternalMetric,
}

/// What an adapter is asked.
#[derive(Clone, Debug, PartialEq)]
pub struct AdapterQuery {
    pub about: About,
    pub name: String,
    pub selector: Selector,
    pub per_pod: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum About {
    Pods,
    Object(TargetRef),
    External,
}

impl AdapterMetric {
    pub(super) fn validate(&self, about: About, per_pod: bool) -> Result<AdapterQuery, String> {
        let object = if let About::Object(object) = &about { Some(&object.name) } else { None };
        if let Some(name) = object.into_iter().chain([&self.name]).find(|name| !is_one_path_segment(name)) {
            return Err(format!("metrics: {name:?} is not a name; use letters, digits and any of - _ . : | @"));
        }
        let selector = self.selector.as_ref().map_or(Some(Selector::default()), sound_selector);
        let selector =
            selector.ok_or("metrics: a selector must name valid labels, with In, NotIn, Exists or DoesNotExist")?;
        Ok(AdapterQuery { about, name: self.name.clone(), selector, per_pod })
    }
}

/// A name goes into a path that the operator requests with its own rights.
fn is_one_path_segment(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_alphanumeric() || c == '_' || c == ':')
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.:|@".contains(c))
}

impl AdapterQuery {
    pub fn needs_pods(&self) -> bool {
        self.per_pod || self.about == About::Pods
    }

    /// Part of the stored format.
    pub(super) fn key(&self, workload: &str) -> String {
        let about = match &self.about {
            About::Pods => "pods".to_owned(),
            About::Object(object) => format!("object {}/{}/{}", object.group(), object.kind, object.name),
            About::External => "external".to_owned(),
        };
        let workload = if self.needs_pods() { workload } else { "" };
        format!("{about} {} {{{}}} {workload}", self.name, self.selector)
    }
}
