//! Fixed requests, and the autoscaler's target that goes with them, as patches for kubectl or Kustomize.

use serde_json::{Value, json};

use super::{
    Row,
    fixed::{FixedRequest, FixedRequests},
    today::CurrentAutoscaler,
};
use crate::{
    actuation::requests::quantity,
    api::{
        Resource, TargetRef,
        yaml::{self, Comment},
    },
    text::FileName,
};

const STRATEGIC: &str = "kubectl patch -f FILE --type strategic --patch-file FILE";
const MERGE: &str = "kubectl patch -f FILE --type merge --patch-file FILE";

/// A file's name and text for each object to change.
pub fn all(rows: &[Row]) -> anyhow::Result<Vec<(FileName, String)>> {
    let mut files = Vec::new();
    for row in rows {
        // A merge patch for a custom kind would replace its whole list of containers.
        let is_built_in = row.workload.target.group() == "apps";
        let Some((fixed, found)) = row.fixed_requests.as_ref().zip(row.found()).filter(|_| is_built_in) else {
            continue;
        };
        if !fixed.containers.is_empty() {
            let spec = json!({"template": {"spec": pod_spec(fixed, &found.pod_spec)}});
            files.push(file(row, &row.workload.target, spec, STRATEGIC)?);
        }
        if let Some((scaling, percent)) = found.today.scaling().zip(fixed.hpa_target_percent) {
            files.push(file(row, &scaling.reference, retargeted(scaling, percent), MERGE)?);
        }
    }
    Ok(files)
}

fn file(row: &Row, object: &TargetRef, spec: Value, command: &'static str) -> anyhow::Result<(FileName, String)> {
    let (TargetRef { api_version, kind, name }, namespace) = (object, &row.namespace);
    let file = row.file_name(&format!("{name}.{}", kind.to_lowercase()));
    let patch = json!({"apiVersion": api_version, "kind": kind, "metadata": {"name": name, "namespace": namespace}, "spec": spec});
    let advice = Comment::new("List this under patches in a kustomization, or run:");
    let text = yaml::write_below(&[advice, Comment::new(command).with_file(&file)], &patch)?;
    Ok((file, text))
}

fn pod_spec(fixed: &FixedRequests, template: &Value) -> Value {
    let patched = |FixedRequest { name, cpu, memory }: &FixedRequest| {
        let sizes = [(Resource::Cpu, cpu), (Resource::Memory, memory)].into_iter();
        let requests: Value = sizes.filter_map(|(it, size)| Some((it.name(), quantity(it, (*size)?)))).collect();
        json!({"name": name, "resources": {"requests": requests}})
    };
    let list = |list: &'static str| {
        let is_listed =
            |one: &&FixedRequest| template[list].as_array().into_iter().flatten().any(|it| it["name"] == one.name);
        let containers: Vec<Value> = fixed.containers.iter().filter(is_listed).map(patched).collect();
        (!containers.is_empty()).then_some((list, containers))
    };
    ["containers", "initContainers"].into_iter().filter_map(list).collect()
}

/// A patch replaces the whole list of metrics or triggers, so it repeats the others.
fn retargeted(scaling: &CurrentAutoscaler, percent: u32) -> Value {
    let list = if scaling.is_keda() { "triggers" } else { "metrics" };
    let mut entries = scaling.spec[list].clone();
    for entry in entries.as_array_mut().into_iter().flatten() {
        if entry["type"] == "cpu"
            && entry["metricType"] != "AverageValue"
            && entry["metadata"]["type"] != "AverageValue"
        {
            entry["metadata"]["value"] = percent.to_string().into();
        }
        for source in ["resource", "containerResource"] {
            if entry[source]["name"] == "cpu" && entry[source]["target"]["type"] == "Utilization" {
                entry[source]["target"]["averageUtilization"] = percent.into();
            }
        }
    }
    json!({list: entries})
}
