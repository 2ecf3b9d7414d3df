//! Which pods and containers count, and for how much.

use std::sync::Arc;

use serde_json::{Value, json};

use super::world::facts;
use crate::{
    api::{Resource, TargetRef, yaml},
    policy::Certainty,
    series::Span,
    source::{
        cluster::PodFacts,
        measure::{Measurement, PodEstimator, PodMetric, PodTracker, Sample, sort_out},
    },
};

const NOW: i64 = 1_000_000;

/// A pod that has been ready since 1970. `fields` is YAML.
fn pod(fields: &str) -> Arc<PodFacts> {
    let mut pod = json!({"metadata": {"name": "a"}, "spec": {"containers": []}, "status": {"conditions": [{"type": "Ready", "status": "True"}]}});
    pod.as_object_mut().unwrap().append(&mut yaml::read(&format!("{{{fields}}}")).unwrap());
    facts(pod)
}

fn container(name: &str, request: &str, limit: Option<&str>) -> Value {
    json!({"name": name, "resources": {"requests": {"cpu": request}, "limits": limit.map(|limit| json!({"cpu": limit}))}})
}

fn measure(spec: &Value, container: Option<&str>, usage: &[(&str, f64)]) -> Measurement {
    let metric = PodMetric {
        resource: Resource::Cpu,
        container,
        capacity: None,
        threshold: 0.8,
        warmup: Span::default(),
        tick: Span::seconds(15),
    };
    let worker = TargetRef { api_version: "example.com/v1".into(), kind: "Worker".into(), name: "a".into() };
    let pods = sort_out(&worker, vec![pod(&format!("spec: {spec}"))]);
    let pod_set = PodTracker::default().count(&pods, 1, Span::minutes(1), NOW);
    let amounts = usage.iter().map(|(name, cores)| ((*name).to_owned(), *cores)).collect();
    PodEstimator::default().measure(
        &metric,
        &pod_set,
        &[("a".to_owned(), Sample { began: NOW - 45, ended: NOW - 30, amounts })].into(),
    )
}

#[test]
fn a_native_sidecar_counts_on_both_sides_and_one_container_can_be_singled_out() {
    let mut sidecar = container("proxy", "1", None);
    sidecar["restartPolicy"] = "Always".into();
    let spec = json!({"containers": [container("app", "1", None)], "initContainers": [container("migrate", "8", None), sidecar]});
    let read = |only| measure(&spec, only, &[("app", 0.95), ("proxy", 0.05), ("migrate", 5.0)]).reading.unwrap();
    assert_eq!(
        [None, Some("app")].map(read).map(|reading| (reading.demand, reading.supply.each)),
        [(1.0, 2.0), (0.95, 1.0)]
    );
    assert_eq!(read(None).age, Span::seconds(38));
}

#[test]
fn a_request_of_zero_is_a_request_and_a_missing_one_is_named() {
    let each = |spec: &Value, only| {
        let measured = measure(spec, only, &[("app", 0.5), ("injected", 0.0)]);
        measured.reading.map(|reading| reading.supply.each).ok_or_else(|| measured.fault.unwrap().message)
    };
    assert_eq!(
        each(&json!({"containers": [container("app", "1", None), container("injected", "0", None)]}), None),
        Ok(1.0)
    );
    assert!(
        each(&json!({"containers": [container("app", "0", None)]}), None)
            .unwrap_err()
            .starts_with("pod a requests no cpu")
    );

    let mut spec = json!({"containers": [container("app", "1", None), {"name": "injected"}]});
    assert!(each(&spec, None).unwrap_err().starts_with("container injected of pod a has no cpu request"));
    assert_eq!(each(&spec, Some("app")), Ok(1.0));
    assert!(each(&spec, Some("typo")).unwrap_err().contains("named typo"));
    spec["resources"] = json!({"requests": {"cpu": "3"}});
    assert_eq!(each(&spec, None), Ok(3.0));
}

#[test]
fn a_resize_of_the_whole_pod_counts_once_it_is_granted() {
    let request = |status: &str| {
        let spec = "spec: {containers: [{name: app}], resources: {requests: {cpu: '4'}, limits: {cpu: '8'}}}";
        let pod = pod(&format!("{spec}, status: {{{status}}}"));
        (pod.request(Resource::Cpu, None).unwrap(), pod.limit(Resource::Cpu, None).unwrap())
    };
    assert_eq!(["resources: {requests: {cpu: '1'}, limits: {cpu: '2'}}", ""].map(request), [(1.0, 2.0), (4.0, 8.0)]);
}

#[test]
fn the_application_at_its_limit_saturates_a_pod_and_a_small_sidecar_does_not() {
    let spec = json!({"containers": [container("app", "1", Some("1")), container("proxy", "100m", Some("100m")), container("log", "1", None)]});
    let certainty =
        |app, proxy| measure(&spec, None, &[("app", app), ("proxy", proxy), ("log", 0.0)]).reading.unwrap().certainty();
    assert_eq!([certainty(0.99, 0.0), certainty(0.5, 0.1)], [Certainty::LowerBound, Certainty::Exact]);
}

#[test]
fn a_pod_belongs_to_the_workload_that_controls_it() {
    let owners =
        [("ReplicaSet", "web-79c"), ("ReplicaSet", "web-canary-79c"), ("StatefulSet", "web"), ("Job", "web-migrate")];
    let pods = owners.map(|(kind, name)| {
        let owner = json!({"apiVersion": "v1", "kind": kind, "name": name, "uid": "", "controller": true});
        pod(&format!("metadata: {{name: {name}, labels: {{pod-template-hash: 79c}}, ownerReferences: [{owner}]}}"))
    });
    let own = |api_version: &str, kind: &str, name: &str| {
        let workload = TargetRef { api_version: api_version.into(), kind: kind.into(), name: name.into() };
        let selected = sort_out(&workload, pods.to_vec());
        (
            selected.own.iter().map(|pod| pod.name.as_str()).collect::<Vec<_>>().join(" "),
            selected.overlap(&workload).is_some(),
        )
    };
    assert_eq!(own("apps/v1", "Deployment", "web"), ("web-79c".into(), true));
    assert_eq!(own("apps/v1", "StatefulSet", "web"), ("web".into(), true));
    assert_eq!(own("argoproj.io/v1alpha1", "Rollout", "web-canary"), ("web-canary-79c".into(), true));
    assert_eq!(own("example.com/v1", "Database", "db"), ("web-79c web-canary-79c web".into(), false));
}
