//! The PredictiveScalers that a survey recommends.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::{Folder, Plan, file_name};
use crate::{
    api::{
        PredictiveScalerSpec,
        yaml::{self, Comment},
    },
    survey::{Findings, Row, Terms, today::ListedAutoscaler},
};

const GUESSED: &str = "Each unitCapacity puts the present target at the threshold. Raise it to what one pod can serve.";
const SIZED: &str = "To resize pods, it needs Kubernetes 1.36 and the chart's requests.enabled.";
/// On the scalers that are to ignore what the survey did.
const SURVEYED: &str = "foresail.dev/surveyed";

/// One for each workload to adopt, and for each whose autoscaler was converted. That of a scaler which exists stays,
/// since taking it out of Git would delete the scaler.
pub fn manifests(findings: &Findings, terms: &Terms, earlier: &Folder) -> anyhow::Result<Plan> {
    let scalers = findings.autoscalers.get(ListedAutoscaler::FORESAIL).into_iter().flatten();
    let in_force: BTreeSet<String> =
        scalers.map(|(namespace, name)| file_name(namespace, name).as_str().into()).collect();
    let mut plan = Plan::default();
    let mut known = in_force.clone();
    for row in &findings.rows {
        let is_namesake = |other: &Row| (&other.namespace, &other.name) == (&row.namespace, &row.name);
        let name = match findings.rows.iter().any(|it| is_namesake(it) && it.kind != row.kind && spec_of(it).is_some())
        {
            true => format!("{}-{}", row.name, row.kind.to_lowercase()),
            false => row.name.clone(),
        };
        let file = file_name(&row.namespace, &name).as_str().to_owned();
        known.insert(file.clone());
        let Some((spec, owner)) = spec_of(row) else {
            plan.stale.extend((!in_force.contains(&file)).then_some(file));
            continue;
        };
        plan.files.insert(file, manifest(row, &name, spec, owner, terms)?);
        for period in &terms.ignored {
            let [start, end] =
                [period.start, period.end].map(|it| jiff::Timestamp::from_second(it).unwrap_or_default());
            let name = format!("ignored-{}", period.start.unsigned_abs());
            let spec = json!({"start": start.to_string(), "end": end.to_string(), "selector": {"matchLabels": {SURVEYED: "true"}}});
            let event = object("LoadEvent", json!({"name": name, "namespace": row.namespace}), spec);
            plan.files.insert(
                file_name(&row.namespace, &format!("{name}.loadevent")).as_str().to_owned(),
                yaml::write(&event)?,
            );
        }
    }
    known.extend(earlier.keys().filter(|name| name.ends_with(".loadevent.yaml")).cloned());
    plan.retire_others(earlier, &known, findings, terms);
    plan.stale.retain(|name| !plan.files.contains_key(name));
    Ok(plan)
}

/// The scaler's spec, with the autoscaler that the workload has.
fn spec_of(row: &Row) -> Option<(&PredictiveScalerSpec, Option<&String>)> {
    let adopted = row.adopted().map(|figures| (&figures.spec, figures.scaled_by.as_ref()));
    adopted.or(row.conversion.as_ref().map(|conversion| (&conversion.spec, Some(&conversion.owner))))
}

fn manifest(
    row: &Row,
    name: &str,
    spec: &PredictiveScalerSpec,
    owner: Option<&String>,
    terms: &Terms,
) -> anyhow::Result<String> {
    let feeds = spec.scale_target_ref.as_ref().is_some_and(|target| target.kind != row.kind);
    let patch = row.advice.target.map(|it| format!(", with its CPU target at {}%", it.to)).unwrap_or_default();
    let next = match owner {
        Some(owner) if feeds || spec.leave_replicas => format!("set the mode to Active, and keep {owner}{patch}"),
        Some(owner) => format!("set the mode to Active and delete {owner}"),
        None => "set the mode to Active".to_owned(),
    };
    let mut defaults = json!(serde_json::from_value::<PredictiveScalerSpec>(json!({"maxReplicas": 0}))?);
    defaults["requests"] = json!({"containers": [{"cpu": {"moveLimit": false}}]});
    defaults["metrics"] =
        json!([{"resource": {"source": "MetricsAPI"}, "prometheus": {"server": "default", "emptyMeansZero": false}}]);
    let mut spec = json!(spec);
    drop_defaults(&mut spec, &defaults);
    if spec["metrics"] == json!([{"resource": {"name": "cpu"}}]) {
        spec.as_object_mut().map(|fields| fields.remove("metrics"));
    }

    let mut labels = row.workload.labels_for_scaler();
    labels.extend((!terms.ignored.is_empty()).then(|| (SURVEYED.to_owned(), "true".to_owned())));
    let annotations = json!({"foresail.dev/survey": row.judgement.reason, "foresail.dev/to-let-it-scale": next});
    let mut metadata = json!({"name": name, "namespace": row.namespace, "labels": labels, "annotations": annotations});
    drop_defaults(&mut metadata, &json!({"labels": {}}));
    let mut comments = Vec::new();
    comments.extend(spec["metrics"].to_string().contains("unitCapacity").then(|| Comment::new(GUESSED)));
    comments.extend(spec["requests"].is_object().then(|| Comment::new(SIZED)));
    Ok(yaml::write_below(&comments, &object("PredictiveScaler", metadata, spec))?)
}

fn object(kind: &str, metadata: Value, spec: Value) -> Value {
    json!({"apiVersion": "foresail.dev/v1alpha1", "kind": kind, "metadata": metadata, "spec": spec})
}

/// Drops the fields that have their default, or are null.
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
