//! The PredictiveScalers that a survey recommends.

use serde_json::{Value, json};

use super::Row;
use crate::{
    api::{
        Forecast,
        yaml::{self, Comment},
    },
    text::FileName,
};

const GUESSED: &str = "Each unitCapacity puts the present target at the threshold. Raise it to what one pod can serve.";
const SIZED: &str = "To resize pods, it needs Kubernetes 1.33 and the chart's requests.enabled.";

/// A file's name and text for each workload to adopt, and for each whose autoscaler was converted.
pub fn all(rows: &[Row]) -> anyhow::Result<Vec<(FileName, String)>> {
    let mut files = Vec::new();
    for row in rows {
        let (spec, owner) = match (row.adopted(), &row.conversion) {
            (Some(figures), _) => (&figures.spec, figures.scaled_by.as_ref()),
            (_, Some(conversion)) => (&conversion.spec, Some(&conversion.owner)),
            _ => continue,
        };
        let feeds = spec.scale_target_ref.as_ref().is_some_and(|target| target.kind != row.kind);
        let is_namesake = |other: &Row| (&other.namespace, &other.name) == (&row.namespace, &row.name);
        let name = match rows.iter().any(|other| is_namesake(other) && other.kind != row.kind) {
            true => format!("{}-{}", row.name, row.kind.to_lowercase()),
            false => row.name.clone(),
        };
        let mut spec = json!(spec);
        drop_defaults(
            &mut spec,
            &json!({"forecast": Forecast::default(), "requests": {"containers": [{"cpu": {"moveLimit": false}}]}}),
        );
        let next = match owner {
            Some(owner) if feeds => {
                format!("set the mode to Publish or Active, and keep {owner}, which serves its metrics")
            }
            Some(owner) => format!("set the mode to Active and delete {owner}"),
            None => "set the mode to Active".to_owned(),
        };
        let mut comments = Vec::new();
        comments.extend(spec["metrics"].to_string().contains("unitCapacity").then(|| Comment::new(GUESSED)));
        comments.extend(spec["requests"].is_object().then(|| Comment::new(SIZED)));
        let annotations = json!({"foresail.dev/survey": row.judgement.reason, "foresail.dev/to-let-it-scale": next});
        let scaler = json!({
            "apiVersion": "foresail.dev/v1alpha1",
            "kind": "PredictiveScaler",
            "metadata": {"name": name, "namespace": row.namespace, "annotations": annotations},
            "spec": spec,
        });
        files.push((row.file_name(&name), yaml::write_below(&comments, &scaler)?));
    }
    Ok(files)
}

/// Also drops what is null.
fn drop_defaults(value: &mut Value, default: &Value) {
    match value {
        Value::Object(fields) => fields.retain(|name, field| {
            let is_default = field.is_null() || *field == default[name];
            drop_defaults(field, &default[name]);
            !is_default
        }),
        Value::Array(items) => items.iter_mut().for_each(|item| drop_defaults(item, &default[0])),
        _ => {}
    }
}
