//! The schemas of the few Kubernetes types in Foresail's resources.
//!
//! k8s-openapi offers them only together with those of its 700 other types, which doubles its time to compile.
#![expect(dead_code, reason = "only the types' schemas are used")]

use std::collections::BTreeMap;

use schemars::JsonSchema;

#[derive(JsonSchema)]
#[schemars(extend("format" = "date-time"))]
pub struct Time(String);

#[derive(JsonSchema)]
#[schemars(rename_all = "camelCase")]
pub struct LabelSelector {
    /// Labels that must all be present, with these values.
    #[schemars(default, skip_serializing_if = "BTreeMap::is_empty")]
    match_labels: BTreeMap<String, String>,
    /// Further requirements, which must all hold.
    #[schemars(default, skip_serializing_if = "Vec::is_empty")]
    match_expressions: Vec<Requirement>,
}

#[derive(JsonSchema, serde::Serialize)]
struct Requirement {
    /// The label's name.
    key: String,
    /// In, NotIn, Exists or DoesNotExist.
    operator: String,
    /// At least one for In and NotIn, and none for the others.
    #[schemars(default, skip_serializing_if = "Vec::is_empty")]
    values: Vec<String>,
}

#[derive(JsonSchema)]
#[schemars(rename_all = "camelCase")]
pub struct Condition {
    /// What the condition is about.
    r#type: String,
    /// True, False or Unknown.
    status: String,
    /// Why, in one word for programs.
    reason: String,
    /// Why, for people.
    message: String,
    /// When the status last changed.
    last_transition_time: Time,
    /// The generation of the spec that was judged.
    observed_generation: Option<i64>,
}
