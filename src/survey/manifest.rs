//! The PredictiveScalers that a survey recommends.

use serde_json::{Value, json};

use super::Row;
use crate::api::{Forecast, yaml};

/// A file's name and text for each workload to adopt.
pub fn all(rows: &[Row]) -> anyhow::Result<Vec<(String, String)>> {
    let mut files = Vec::new();
    for row in rows.iter().filter(|row| row.is_adopted()) {
        let Some(figures) = &row.figures else { continue };
        let is_namesake = |other: &Row| (&other.namespace, &other.name) == (&row.namespace, &row.name);
        let name = match rows.iter().any(|other| is_namesake(other) && other.kind != row.kind) {
            true => format!("{}-{}", row.name, row.kind.to_lowercase()),
            false => row.name.clone(),
        };
        let mut spec = json!(figures.spec);
        drop_defaults(&mut spec, &json!({"forecast": Forecast::default()}));
        let scaler = json!({
            "apiVersion": "foresail.dev/v1alpha1",
            "kind": "PredictiveScaler",
            "metadata": {"name": name, "namespace": row.namespace},
            "spec": spec,
        });
        let next = match &figures.scaled_by {
            Some(owner) => format!("set the mode to Active and delete {owner}"),
            None => "set the mode to Active".to_owned(),
        };
        let text =
            format!("# Survey: {}.\n# To let it scale, {next}.\n{}", row.judgement.reason, yaml::write(&scaler)?);
        // The names come from the cluster, and must not lead out of the folder.
        files.push((format!("{}.{name}.yaml", row.namespace).replace(['/', '\\'], "_"), text));
    }
    Ok(files)
}

/// Also drops what is null.
fn drop_defaults(value: &mut Value, default: &Value) {
    match value {
        Value::Object(fields) => fields.retain(|name, field| {
            let is_default = *field == default[name];
            drop_defaults(field, &default[name]);
            !is_default
        }),
        Value::Array(items) => items.iter_mut().for_each(|item| drop_defaults(item, &Value::Null)),
        _ => {}
    }
}
