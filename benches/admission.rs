//! `make bench-admission`: what the policies that size new pods add to a pod's creation, in a real API server.

#[path = "../tests/support/mod.rs"]
mod support;

use std::time::Instant;

use reqwest::Method;
use serde_json::{Value, json};
use support::{objects::*, *};

const WORKLOADS: usize = 500;
const PODS: usize = 400;

/// The CPU that a new pod of the first workload gets. Nothing is stored.
fn create(stage: &Stage) -> Value {
    let owner =
        json!({"apiVersion": "apps/v1", "kind": "ReplicaSet", "name": "web0-6d4b7", "uid": "1", "controller": true});
    let metadata = json!({"name": "new", "labels": {"pod-template-hash": "6d4b7"}, "ownerReferences": [owner]});
    let pod = json!({"metadata": metadata, "spec": deployment("web0", 1)["spec"]["template"]["spec"]});
    stage.cluster.write(Method::POST, &stage.path("pods?dryRun=All"), &pod)["spec"]["containers"][0]["resources"]["requests"]["cpu"].take()
}

fn report(stage: &Stage, case: &str) {
    pause(3.0);
    let time = |_| {
        let started = Instant::now();
        create(stage);
        1e3 * started.elapsed().as_secs_f64()
    };
    let mut times: Vec<f64> = (0..PODS).map(time).collect();
    times.sort_by(f64::total_cmp);
    println!("| {case} | {:.1} ms | {:.1} ms |", times[PODS / 2], times[PODS * 99 / 100]);
}

fn size(stage: &Stage, workloads: usize) {
    let request =
        json!({"container": "app", "resource": "cpu", "template": "1000m", "request": "250m", "moveLimit": false});
    let entry = |index| {
        let name = format!("web{index}");
        (
            format!("ReplicaSet/{name}"),
            json!({"scaler": name, "selector": format!("app={name}"), "requests": [request]}),
        )
    };
    let spec = json!({"workloads": (0..workloads).map(entry).collect::<Value>()});
    stage.apply(&[json!({"apiVersion": "foresail.dev/v1alpha1", "kind": "InitialSizeTable", "metadata": {"name": "foresail"}, "spec": spec})]);
    becomes(|| create(stage), "250m");
}

fn main() {
    let cluster = Cluster::start("none", 1).with_crds();
    let stage = Stage::on(&cluster, "shop");
    becomes(|| cluster.get("/api/v1/namespaces/shop/serviceaccounts/default").is_null(), false);
    println!("| Namespace | Median | 99th percentile |\n|---|---|---|");
    report(&stage, "No policy");
    stage.install("requests: {enabled: true}");
    for workloads in [1, WORKLOADS] {
        size(&stage, workloads);
        report(&stage, &format!("{workloads} sized"));
    }
    stage.apply(&[limit_range("{type: Container, min: {cpu: 10m}}"), quota("requests.cpu: '100'")]);
    report(&stage, &format!("{WORKLOADS} sized, a LimitRange and a quota"));
}
