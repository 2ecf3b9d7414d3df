//! Scaling anything that has a `/scale`.

use crate::support::{objects::*, *};

#[test]
fn a_new_scaler_reacts_at_once_says_why_and_keeps_its_bounds() {
    let stage = Stage::new("reacts");
    stage.apply(&[
        deployment("web", 1),
        load("web", 0, &[3.0]),
        scaler("web", "minReplicas: 2, maxReplicas: 6, forecast: {model: auto}"),
    ]);
    let operator = stage.install("").start();
    stage
        .cluster
        .kubectl(&["wait", "pscaler/web", "-n", "reacts", "--for=condition=Ready", "--timeout=2m"], "")
        .unwrap();
    assert!(stage.await_reason("web", "Forecasting", "Learning").contains("needs about"));
    becomes(|| stage.replicas("deployments/web"), 4);
    until(
        "the event",
        || stage.events("web", "ScaledUp"),
        |events| events.iter().any(|message| message.ends_with("-> 4: CPU now at 3 cores, 1 core each at 80%")),
    );
    assert_eq!(operator.metric(r#"foresail_replicas_desired{namespace="reacts",scaler="web"}"#), 4.0);

    stage.play("web", 50.0);
    stage.await_reason("web", "ScalingLimited", "TooManyReplicas");
    assert_eq!(stage.replicas("deployments/web"), 6);
    stage.patch("predictivescalers/web", "spec: {forecast: {model: none}}");
    stage.play("web", 0.1);
    becomes(|| stage.replicas("deployments/web"), 2);
    becomes(|| stage.status("web")["observedGeneration"].clone(), 2);
    assert_eq!([operator.get("/healthz").0, operator.get("/readyz").0], [200, 200]);
    operator.stop();
}

#[test]
fn a_stateful_set_and_a_custom_resource_follow_their_load() {
    let stage = Stage::new("kinds");
    stage.apply(&[
        with(deployment("db", 1), "kind: StatefulSet"),
        load("db", 0, &[2.0]),
        scaler("db", "scaleTargetRef: {kind: StatefulSet}"),
    ]);
    stage.apply(&[
        with(worker("jobs", 1), "status: {selector: app=jobs}"),
        deployment("jobs", 1),
        load("jobs", 0, &[4.5]),
        scaler("jobs", "scaleTargetRef: {apiVersion: test.foresail.dev/v1, kind: Worker}"),
    ]);
    let _operator = stage.install("").start();
    becomes(|| stage.replicas("statefulsets/db"), 3);
    becomes(|| stage.replicas("workers/jobs"), 6);
}

#[test]
fn it_scales_on_the_real_metrics_server_and_says_when_more_pods_do_not_help() {
    let cluster = Cluster::start("metrics-server", 1).with_crds();
    let stage = Stage::on(&cluster, "real");
    let busy = with(deployment("web", 1), "spec: {template: {metadata: {annotations: {test.foresail.dev/cpu: '2'}}}}");
    stage.apply(&[busy, scaler("web", "maxReplicas: 3, forecast: {step: 10s}")]);
    let idle =
        with(deployment("idle", 2), "spec: {template: {metadata: {annotations: {test.foresail.dev/cpu: 850m}}}}");
    stage.apply(&[idle, scaler("idle", "maxReplicas: 4, forecast: {step: 5s}")]);
    let _operator = stage.install("").start();
    assert!(stage.await_event("web", "ScaledUp").starts_with("1 -> 3: CPU now at"));
    assert_eq!(stage.replicas("deployments/web"), 3);
    assert!(stage.await_reason("idle", "SignalSound", "CPUFollowsPods").contains("however many there are"));
    assert_eq!(stage.replicas("deployments/idle"), 4);
}

#[test]
fn a_rollout_with_surge_leaves_the_count_alone() {
    let stage = Stage::new("surge");
    let web = with(deployment("web", 8), "spec: {strategy: {rollingUpdate: {maxSurge: 25%, maxUnavailable: 0}}}");
    stage.apply(&[web, load("web", 0, &[6.0]), scaler("web", "")]);
    let _operator = stage.install("").start();
    stage.await_reason("web", "Ready", "Scaling");
    stage.patch("deployments/web", "spec: {template: {metadata: {annotations: {test.foresail.dev/startup: 2s}}}}");
    stays(|| stage.replicas("deployments/web"), 8, 12);
}

#[test]
fn a_target_without_a_selector_refuses_pod_metrics_and_takes_a_query() {
    let stage = Stage::new("selectorless");
    let prometheus = Prometheus::with_history(stage.cluster, &Recording::default());
    stage.apply(&[
        worker("jobs", 1),
        deployment("busy", 1),
        load("busy", 0, &[9.0]),
        scaler("jobs", "scaleTargetRef: {apiVersion: test.foresail.dev/v1, kind: Worker}"),
    ]);
    let _operator = stage.install(&format!("prometheus: {}", prometheus.values())).start();
    stage.await_reason("jobs", "Ready", "NoSelector");
    assert_eq!(stage.replicas("workers/jobs"), 1);
    stage.patch("predictivescalers/jobs", "spec: {metrics: [{prometheus: {query: vector(30), unitCapacity: 10}}]}");
    becomes(|| stage.replicas("workers/jobs"), 4);
}
