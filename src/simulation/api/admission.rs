//! What the chart's admission policies do to a new pod. The cluster tests hold the real ones to much more.

use serde_json::{Value, json};

use super::{Response, Store, is_guaranteed, store::status};
use crate::{
    api::quantity::Quantity,
    source::cluster::{PodFacts, decode},
};

pub fn size(store: &Store, pod: &mut Value) {
    let known = json!({"metadata": pod["metadata"], "spec": {"containers": []}, "status": {}});
    let family = decode(&known).and_then(|pod| PodFacts::of(&pod, false)?.family());
    let Some((sizes, family)) = store.get(("initialsizetables", "foresail")).zip(family) else { return };
    let moves_limit = is_guaranteed(&pod["spec"]);
    let mut changes = Vec::new();
    for wanted in sizes["spec"]["workloads"][family]["requests"].as_array().into_iter().flatten() {
        let [name, resource, from, to] =
            ["container", "resource", "template", "request"].map(|it| wanted[it].as_str().unwrap());
        let mut containers = pod["spec"]["containers"].as_array_mut().unwrap().iter_mut();
        let Some(resources) = containers.find(|it| it["name"] == name).map(|it| &mut it["resources"]) else { continue };
        if Quantity(resources["requests"][resource].clone()).amount() == Quantity(from.into()).amount() {
            for side in ["requests"].into_iter().chain(moves_limit.then_some("limits")) {
                resources[side][resource] = to.into();
            }
            changes.push([name, resource, from, to].join(" "));
        }
    }
    if !changes.is_empty() {
        pod["metadata"]["annotations"]["foresail.dev/sized"] = changes.join(", ").into();
    }
}

pub fn dry_run(store: &Store, mut pod: Value) -> Response {
    size(store, &mut pod);
    let requests = |container: &Value| {
        let [cpu, memory] = ["cpu", "memory"].map(|it| container["resources"]["requests"][it].as_str().unwrap_or("0"));
        format!("{} {cpu} {memory}", container["name"].as_str().unwrap())
    };
    let all: Vec<String> = pod["spec"]["containers"].as_array().unwrap().iter().map(requests).collect();
    let mut refusal = status((422, "Invalid"));
    refusal["message"] =
        format!("denied request: Foresail creates no pods. This one would request: {}", all.join(", ")).into();
    Response::json(422, &refusal)
}
