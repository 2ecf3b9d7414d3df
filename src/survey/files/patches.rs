//! The advised requests and autoscalers' targets, as patches for kubectl or Kustomize.
//!
//! An earlier patch whose values the cluster now has was merged. To drop them would take the workload back to its old size.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::{Folder, Plan, component::Component, file_name};
use crate::{
    api::{
        TargetRef,
        yaml::{self, Comment},
    },
    survey::{
        Findings, Row, Terms,
        advice::{Change, figures},
        template::{self, amount},
        today::CurrentAutoscaler,
        workload::Found,
    },
    text::FileName,
};

const STRATEGIC: &str = "kubectl patch -f FILE --type strategic --patch-file FILE";
const MERGE: &str = "kubectl patch -f FILE --type merge --patch-file FILE";

struct Patch {
    command: Comment,
    remarks: Vec<String>,
    body: Value,
}

/// A new patch, if there is one, and whether the cluster has the earlier one.
type Drafted = (Option<Patch>, bool);

/// A file for each object to change, and the Kustomize component that lists them.
pub fn patches(findings: &Findings, terms: &Terms, earlier: &Folder) -> anyhow::Result<Plan> {
    let mut plan = Plan::default();
    let mut known = BTreeSet::new();
    let mut component = Component::read(earlier);
    for row in &findings.rows {
        known.insert(file_of(row, &row.workload.target).as_str().to_owned());
        let Some(found) = row.found() else { continue };
        let mut add = |object: &TargetRef, draft: &dyn Fn(&Value, &FileName) -> Drafted| {
            let file = file_of(row, object);
            let old = earlier.get(file.as_str()).and_then(|text| yaml::read(text).ok()).unwrap_or_default();
            match draft(&old, &file) {
                (Some(patch), _) => {
                    plan.files.insert(file.as_str().to_owned(), patch.text()?);
                    component.add(&file, row, object, &findings.rows);
                }
                (None, is_in_force) => plan.stale.extend((!is_in_force).then(|| file.as_str().to_owned())),
            }
            anyhow::Ok(())
        };
        add(&row.workload.target, &|old, file| of_template(row, found, old, file))?;
        if let Some(scaling) = found.today.scaling() {
            add(&scaling.reference, &|old, file| of_target(row, scaling, old, file))?;
        }
    }
    for (kind, all) in &findings.autoscalers {
        let file =
            |(namespace, name): &(String, String)| file_name(namespace, &format!("{name}.{}", kind.to_lowercase()));
        known.extend(all.iter().map(|it| file(it).as_str().to_owned()));
    }
    plan.retire_others(earlier, &known, findings, terms);
    component.write(&mut plan, earlier, &findings.rows)?;
    Ok(plan)
}

fn file_of(row: &Row, TargetRef { kind, name, .. }: &TargetRef) -> FileName {
    file_name(&row.namespace, &format!("{name}.{}", kind.to_lowercase()))
}

impl Row {
    /// The names of its files under `--patches`.
    pub fn patch_files(&self) -> Vec<String> {
        let own = self.advice.patched().next().map(|_| &self.workload.target);
        let scaling = self.advice.target.and(self.found()).and_then(|found| found.today.scaling());
        own.into_iter().chain(scaling.map(|it| &it.reference)).map(|it| file_of(self, it).as_str().to_owned()).collect()
    }
}

impl Patch {
    fn text(self) -> anyhow::Result<String> {
        let first = [Comment::new("Add this folder to the components of a kustomization, or run:"), self.command];
        let comments: Vec<_> = first.into_iter().chain(self.remarks.iter().map(|it| Comment::about(it))).collect();
        Ok(yaml::write_below(&comments, &self.body)?)
    }
}

/// The patch of the pod template, and whether any of the `old` patch is in force.
fn of_template(row: &Row, found: &Found, old: &Value, file: &FileName) -> (Option<Patch>, bool) {
    // A merge patch for a custom kind would replace its whole list of containers.
    let is_custom = !matches!(row.workload.target.group(), "apps" | "batch");
    let pod_spec = format!("/spec{}/spec", found.shape.template_path());
    let mut lists = json!({});
    let mut operations = Vec::new();
    let mut is_in_force = false;
    for (list, index, live) in template::containers(found.pod_spec()) {
        let path = format!("{pod_spec}/{list}/{index}");
        let mut resources =
            in_force(stated(old, &format!("{pod_spec}/{list}"), &path, &live["name"]), &live["resources"]);
        let changes: Vec<Change<'_>> = row.advice.patched().filter(|it| live["name"] == it.container).collect();
        is_in_force |= !resources.is_null();
        if resources.is_null() && changes.is_empty() {
            continue;
        }
        if is_custom {
            resources = live["resources"].clone();
        }
        changes.iter().for_each(|it| template::set(&mut resources, it.resource, it.to, it.request.moves_limit));
        operations.push(json!({"op": "test", "path": format!("{path}/name"), "value": live["name"]}));
        operations.push(json!({"op": "add", "path": format!("{path}/resources"), "value": resources}));
        let mut containers = lists[list].as_array().cloned().unwrap_or_default();
        containers.push(json!({"name": live["name"], "resources": resources}));
        lists[list] = containers.into();
    }
    let remark = |it: Change<'_>| {
        let figures = figures(it.resource, it.request).replace('→', "->");
        format!("{} {} {figures}, since {}.", it.container, it.resource.name(), it.request.reason)
    };
    let mut remarks: Vec<String> = row.advice.patched().map(remark).collect();
    if remarks.is_empty() {
        return (None, is_in_force);
    }
    remarks.extend(of_helm(row));
    let (TargetRef { kind, name, .. }, namespace) = (&row.workload.target, &row.namespace);
    let patch = if is_custom {
        let command = format!("kubectl patch {kind} {name} -n {namespace} --type json --patch-file {}", file.as_str());
        Patch { command: Comment::about(&command), remarks, body: operations.into() }
    } else {
        let spec = pod_spec
            .rsplit('/')
            .take_while(|field| !field.is_empty())
            .fold(lists, |inner, field| json!({field: inner}));
        Patch {
            command: Comment::new(STRATEGIC).with_file(file),
            remarks,
            body: identified(row, &row.workload.target, spec),
        }
    };
    (Some(patch), is_in_force)
}

/// The resources that an earlier patch gives the container with this `name`, which is at `path` in the `list`.
fn stated<'a>(old: &'a Value, list: &str, path: &str, name: &Value) -> &'a Value {
    let of_merge =
        old.pointer(list).and_then(Value::as_array).and_then(|all| all.iter().find(|it| it["name"] == *name));
    let operation = old.as_array().and_then(|all| all.iter().find(|it| it["path"] == format!("{path}/resources")));
    of_merge.map(|it| &it["resources"]).or(operation.map(|it| &it["value"])).unwrap_or(&Value::Null)
}

/// The part of these resources that the container has. Null if there is none.
fn in_force(stated: &Value, live: &Value) -> Value {
    let mut kept = Value::Null;
    for side in ["requests", "limits"] {
        for (name, quantity) in stated[side].as_object().into_iter().flatten() {
            if amount(quantity).is_some_and(|stated| Some(stated) == amount(&live[side][name])) {
                kept[side][name] = quantity.clone();
            }
        }
    }
    kept
}

fn of_target(row: &Row, scaling: &CurrentAutoscaler, old: &Value, file: &FileName) -> (Option<Patch>, bool) {
    let is_in_force = ["metrics", "triggers"]
        .iter()
        .any(|list| old["spec"][list].is_array() && old["spec"][list] == scaling.spec[list]);
    let patch = row.advice.target.map(|target| {
        let why = "the highest that would have kept the promise, and no more than its pods have been seen to serve";
        let remark = format!("The CPU target {}% -> {}%, which is {why}.", target.from, target.to);
        let body = identified(row, &scaling.reference, json!({"spec": retargeted(scaling, target.to)}));
        Patch {
            command: Comment::new(MERGE).with_file(file),
            remarks: [remark].into_iter().chain(of_helm(row)).collect(),
            body,
        }
    });
    (patch, is_in_force)
}

fn of_helm(row: &Row) -> Option<String> {
    let release = row.helm_release.as_ref()?;
    Some(format!(
        "The next upgrade of Helm release {release} would undo that. Set it in the release's values, or use helm/post-render.sh."
    ))
}

fn identified(row: &Row, TargetRef { api_version, kind, name }: &TargetRef, mut patch: Value) -> Value {
    (patch["apiVersion"], patch["kind"]) = (json!(api_version), json!(kind));
    patch["metadata"] = json!({"name": name, "namespace": row.namespace});
    patch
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
