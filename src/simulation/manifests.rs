//! Between the objects in the API server and the simulated pods and loads.

use serde_json::{Value, json};

use super::{
    api::is_guaranteed,
    app::{Lie, Load},
    timestamp,
    workload::{Fate, Pod, Template},
};
use crate::{api::quantity, series::Span};

/// Annotations under `test.foresail.dev/` give what a manifest cannot say, by the names of `Template`'s fields.
pub fn template(manifest: &Value, revision: u32) -> Template {
    let annotation = |name: &str| manifest["metadata"]["annotations"][format!("test.foresail.dev/{name}")].as_str();
    let number = |name: &str, usual: f64| annotation(name).map_or(usual, |text| text.parse().unwrap());
    let cpu = |kind: &str| cpu(&manifest["spec"]["containers"][0]["resources"], kind);
    let usual = Template::default();
    Template {
        revision,
        request: cpu("requests").unwrap_or(usual.request),
        limit: cpu("limits"),
        ceiling: number("ceiling", usual.ceiling),
        idle: number("idle", usual.idle),
        startup: annotation("startup").map_or(usual.startup, |text| text.parse::<Span>().unwrap().secs()),
        burn: number("burn", usual.burn),
        memory: number("memory", usual.memory),
        unevenness: number("unevenness", usual.unevenness),
        noise: number("noise", usual.noise),
        sidecar: number("sidecar", usual.sidecar),
        fate: if annotation("unready").is_some() { Fate::Unready } else { usual.fate },
    }
}

/// `kind` is `requests` or `limits`.
pub fn cpu(resources: &Value, kind: &str) -> Option<f64> {
    resources[kind]["cpu"].as_f64().or_else(|| quantity::parse(resources[kind]["cpu"].as_str()?))
}

/// The ConfigMap with which the tests play a load on a real cluster.
pub fn load(data: &Value) -> (Load, Lie) {
    let text = |key: &str| data[key].as_str().unwrap_or_default();
    let values = serde_json::from_str::<Vec<f64>>(text("cpu")).unwrap().into();
    let lie = match text("fault") {
        "" => Lie::None,
        "garbage" => Lie::Garbage,
        "stale" => Lie::Stale,
        "silent" => Lie::Silent,
        other => panic!("no fault is named {other}"),
    };
    (Load { start: text("start").parse().unwrap(), spacing: 1, values }, lie)
}

pub fn pod_name(workload: &str, id: u32) -> String {
    format!("{workload}-{id:05}")
}

/// `owner` is the Deployment or StatefulSet, and `manifest` the template from which the pod was made.
pub fn pod(owner: &Value, manifest: &Value, pod: &Pod) -> Value {
    let name = owner["metadata"]["name"].as_str().unwrap();
    let state = pod.state;
    let fate = pod.template.fate;
    let hash = format!("6d4b7{}", pod.template.revision);
    let (kind, controller) = match owner["kind"].as_str().unwrap() {
        _ if fate == Fate::Foreign => ("Job", format!("{name}-migrate")),
        "Deployment" => ("ReplicaSet", format!("{name}-{hash}")),
        kind => (kind, name.to_owned()),
    };
    let mut labels = manifest["metadata"]["labels"].clone();
    labels["pod-template-hash"] = hash.into();
    let restarts = if fate == Fate::Crashing { 5 } else { state.restarts };
    let container = json!({
        "name": "app", "image": "", "imageID": "", "ready": state.ready, "restartCount": restarts,
        "lastState": state.killed_at.map(|at| json!({"terminated": {"exitCode": 137, "reason": "OOMKilled", "finishedAt": timestamp(at)}})),
        "state": if state.is_backing_off {
            json!({"waiting": {"reason": "CrashLoopBackOff"}})
        } else {
            json!({"running": {"startedAt": timestamp(state.started)}})
        },
    });
    let readiness = json!({
        "type": "Ready", "status": if state.ready { "True" } else { "False" },
        "lastTransitionTime": timestamp(state.readiness_changed),
    });
    let class = if is_guaranteed(&manifest["spec"]) { "Guaranteed" } else { "Burstable" };
    let mut object = json!({
        "apiVersion": "v1", "kind": "Pod",
        "metadata": {
            "name": pod_name(name, pod.id), "creationTimestamp": timestamp(pod.created), "labels": labels,
            "ownerReferences": [{"apiVersion": "apps/v1", "kind": kind, "name": controller, "uid": "", "controller": true}],
        },
        "spec": manifest["spec"],
        "status": {"phase": "Running", "startTime": timestamp(pod.created), "conditions": [readiness], "qosClass": class, "containerStatuses": [container]},
    });
    let unschedulable =
        json!({"type": "PodScheduled", "status": "False", "reason": "Unschedulable", "message": "Insufficient cpu"});
    match fate {
        Fate::Pending => object["status"] = json!({"phase": "Pending", "conditions": [unschedulable]}),
        Fate::Terminating => object["metadata"]["deletionTimestamp"] = timestamp(pod.created),
        _ => {}
    }
    object
}
