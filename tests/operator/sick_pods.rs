//! Pods that do not come, do not serve or are not the workload's, and a watch that does not show them.

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{objects::*, *};

fn web(stage: &Stage) -> Value {
    stage.replicas("deployments/web")
}

#[test]
fn a_version_that_fits_no_node_holds_the_count_and_is_named() {
    let stage = Stage::new("too-large");
    stage.apply(&[deployment("web", 10), load("web", 0, &[7.6]), scaler("web", "")]);
    becomes(|| stage.ready("deployments/web"), 10);
    let operator = stage.install("").start();
    stage.await_reason("web", "Ready", "Scaling");
    stage.apply(&[with_resources(deployment("web", 10), "requests: {cpu: 1M}")]);
    stays(|| web(&stage), 10, 8);
    let message = stage.await_reason("web", "CapacityAvailable", "Unschedulable");
    assert!(message.starts_with("8 of 10 pods serve") && message.contains("Insufficient cpu"), "{message}");
    let missing = r#"foresail_replicas_missing{namespace="too-large",scaler="web",reason="Unschedulable"}"#;
    assert_eq!(operator.metric(missing), 2.0);
}

#[test]
fn a_quota_that_keeps_pods_out_is_named_until_it_is_raised() {
    let stage = Stage::new("quota");
    let quota = |pods: u32| json!({"apiVersion": "v1", "kind": "ResourceQuota", "metadata": {"name": "few"}, "spec": {"hard": {"pods": pods}}});
    stage.apply(&[quota(4), deployment("web", 4), load("web", 0, &[6.0]), scaler("web", "")]);
    becomes(|| stage.ready("deployments/web"), 4);
    let _operator = stage.install("").start();
    let message = stage.await_reason("web", "CapacityAvailable", "PodsNotCreated");
    assert!(message.starts_with("4 of 8 pods serve") && message.contains("exceeded quota: few"), "{message}");
    assert_eq!((web(&stage), stage.await_event("web", "PodsNotCreated")), (8.into(), message));
    stage.apply(&[quota(8)]);
    until("the condition to go", || stage.status("web"), |status| condition(status, "CapacityAvailable").is_null());
}

#[test]
fn a_pod_in_a_crash_loop_is_made_up_for_and_the_load_is_still_followed() {
    let stage = Stage::new("crash-loop");
    let ordered = "kind: StatefulSet, spec: {podManagementPolicy: Parallel}";
    stage.apply(&[with(deployment("web", 10), ordered), load("web", 0, &[7.6])]);
    becomes(|| stage.ready("statefulsets/web"), 10);
    let crashing = "{name: app, image: app, imageID: '', ready: false, restartCount: 7, state: {waiting: {reason: CrashLoopBackOff}}}";
    let unready = format!(
        "{{type: Ready, status: 'False', lastTransitionTime: '{}'}}",
        jiff::Timestamp::from_second(now() + 60).unwrap()
    );
    stage.patch("pods/web-0/status", &format!("status: {{conditions: [{unready}], containerStatuses: [{crashing}]}}"));
    stage.apply(&[scaler("web", "scaleTargetRef: {kind: StatefulSet}")]);
    let _operator = stage.install("").start();

    becomes(|| stage.replicas("statefulsets/web"), 11);
    stage.play("web", 3.0);
    becomes(|| stage.replicas("statefulsets/web"), 5);
    assert!(stage.await_reason("web", "CapacityAvailable", "PodsCrashing").contains("web-0 is in a crash loop"));
    assert!(stage.await_event("web", "ScaledDown").contains("allowing for 1 that cannot serve"));
    until("some history", || stage.status("web")["metrics"][0]["history"].clone(), |history| history != "0s");
}

#[test]
fn pods_of_others_behind_the_same_labels_are_left_out_and_named() {
    let stage = Stage::new("lodgers");
    let pods = "metadata: {labels: {app: web, track: other}}";
    let job = format!(
        "apiVersion: batch/v1, kind: Job, spec: {{replicas: null, selector: null, template: {{{pods}, spec: {{restartPolicy: Never}}}}}}"
    );
    let busy = with(load("busy", 0, &[9.0]), "data: {pods: track=other}");
    let own = with(load("web", 0, &[1.5]), "data: {pods: 'app=web,!track'}");
    stage.apply(&[deployment("web", 2), with(deployment("web-migrate", 1), &job), busy, own, scaler("web", "")]);
    let _operator = stage.install("").start();
    stage.await_reason("web", "Ready", "Scaling");
    stays(|| (web(&stage), condition(&stage.status("web"), "Interference").is_null()), (2.into(), true), 4);

    let canary = format!("spec: {{selector: {{matchLabels: {{app: web, track: other}}}}, template: {{{pods}}}}}");
    stage.apply(&[with(deployment("canary", 1), &canary)]);
    assert!(stage.await_reason("web", "Interference", "SharedSelector").contains("ReplicaSet canary-"));
    stays(|| web(&stage), 2, 3);
}

#[test]
fn a_zero_outlives_its_scaler_as_foresails_or_as_a_persons() {
    let stage = Stage::new("inherited-zero");
    let prometheus = Prometheus::with_history(stage.cluster, &Recording::default());
    let scalers = |load: u32| {
        let fields = format!("minReplicas: 0, metrics: [{{prometheus: {{query: vector({load}), unitCapacity: 10}}}}]");
        ["web", "parked"].map(|name| scaler(name, &fields))
    };
    let counts = || ["web", "parked"].map(|name| stage.replicas(&format!("deployments/{name}")));
    stage.apply(&[deployment("web", 2), deployment("parked", 2)]);
    stage.apply(&scalers(0));
    let _operator = stage.install(&format!("prometheus: {}", prometheus.values())).start();
    becomes(counts, [0, 0]);

    ["web", "parked"].iter().for_each(|name| stage.delete(&format!("predictivescalers/{name}")));
    pause(2.0);
    for replicas in [1, 0] {
        stage.cluster.write(
            Method::PATCH,
            &stage.path("deployments/parked/scale"),
            &json!({"spec": {"replicas": replicas}}),
        );
    }
    stage.apply(&scalers(20));
    becomes(counts, [3, 0]);
    stage.await_reason("parked", "Ready", "ScalingDisabled");
}
