//! The operator knows the cluster by watches, and says what it does not know.

use serde_json::{Value, json};

use crate::simulation::{
    api::{Request, Response},
    link::Link,
    process::{Process, Values},
    stage::*,
};

const FORBIDDEN: (u16, &str) = (403, "Forbidden");
const NOT_FOUND: (u16, &str) = (404, "NotFound");
const SIZED: &str = "minReplicas: 3, forecast: {model: last}, requests: {containers: [{name: app, cpu: {}}]}";

fn steady() -> Stage {
    let stage = Stage::new();
    stage.apply(&[deployment("web", 4), load("web", 0, &[3.0]), scaler("web", "")]);
    stage
}

/// Three pods of one core, for which 300m would do.
fn oversized() -> Stage {
    let stage = Stage::new();
    stage.cluster().resolution = 15;
    stage.cluster().retention = 2 * 86_400;
    stage.apply(&[deployment("web", 3), load("web", 0, &[0.6]), default_scaler("web", SIZED)]);
    pause(1.5);
    stage
}

fn requests(stage: &Stage) -> Vec<Value> {
    stage.list("pods").iter().map(|pod| pod["spec"]["containers"][0]["resources"]["requests"].clone()).collect()
}

fn vertical() -> Value {
    let spec = json!({"targetRef": {"apiVersion": "apps/v1", "kind": "Deployment", "name": "web"}});
    json!({"apiVersion": "autoscaling.k8s.io/v1", "kind": "VerticalPodAutoscaler", "metadata": {"name": "tall"}, "spec": spec})
}

fn refuse(link: &Link, refusal: (u16, &'static str), path: &'static str) {
    link.intercept(move |request| request.path.contains(path).then(|| Response::refusal(refusal)));
}

fn is_watch(request: &Request) -> bool {
    request.parameter("watch").is_some()
}

/// What the condition and the metric say.
fn is_synced(stage: &Stage, operator: &Process) -> [bool; 2] {
    [condition(&stage.status("web"), "CachesSynced").is_null(), operator.metric("foresail_namespaces_unlisted") == 0.0]
}

/// A scaler's own pods, a pool's own Machines and the metrics APIs are read, and not watched.
fn lists_in_half_an_hour(link: &Link) -> Vec<String> {
    let names_a_plural = |request: &Request| request.segments().last().is_some_and(|last| last.ends_with('s'));
    let is_list = |request: &Request| request.method == "GET" && names_a_plural(request) && !is_watch(request);
    let is_read = |path: &str| ["labelSelector", "metrics.k8s.io", "/proxy/"].iter().any(|part| path.contains(part));
    let before = link.passed().len();
    pause(1_800.0);
    let mut lists: Vec<_> = link.passed().split_off(before).into_iter().filter(is_list).map(|it| it.path).collect();
    lists.retain(|path| !is_read(path));
    lists.sort();
    lists.dedup();
    lists
}

#[test]
fn an_operator_that_has_sized_its_pods_lists_nothing_again() {
    let stage = oversized();
    let link = stage.link().recording();
    let _operator = stage.start_with(&link, Values::default());
    stage.await_event("web", "Resized");
    pause(120.0);
    assert_eq!(lists_in_half_an_hour(&link), [""; 0]);
}

#[test]
fn an_operator_whose_pool_is_at_rest_lists_nothing_again() {
    let stage = Stage::with_pool("Scale", &[4.0], 2, 60, "minReplicas: 2, forecast: {model: none}");
    let link = stage.link().recording();
    let _operator = stage.start_with(&link, Values::default());
    stage.await_reason("pool", "Ready", "Scaling");
    assert_eq!(lists_in_half_an_hour(&link), [""; 0]);
}

#[test]
fn a_kind_that_may_not_be_listed_or_watched_is_named_and_scaling_goes_on() {
    for kind in ["VerticalPodAutoscaler", "LoadEvent", "ScaledObject", "PodDisruptionBudget"] {
        for may_list in [false, true] {
            let stage = steady();
            let link = stage.link();
            link.intercept(move |request| {
                let is_refused = request.path.contains(&kind.to_lowercase()) && (is_watch(request) || !may_list);
                is_refused.then(|| Response::refusal(FORBIDDEN))
            });
            let operator = stage.start_with(&link, Values::default());
            assert!(stage.await_reason("web", "CachesSynced", "WatchFailed").contains(kind));
            stage.play("web", 6.0);
            becomes(|| stage.replicas("deployments/web"), 8);
            becomes(|| is_synced(&stage, &operator), [false; 2]);
            assert_eq!(operator.metric("foresail_needs_attention"), 1.0);
            assert_eq!(operator.get("/readyz").0, 200);

            link.heal();
            becomes(|| is_synced(&stage, &operator), [true; 2]);
        }
    }
}

#[test]
fn no_pod_is_resized_while_a_vertical_autoscaler_could_go_unseen() {
    let stage = oversized();
    let template = requests(&stage);
    let link = stage.link();
    refuse(&link, FORBIDDEN, "verticalpodautoscalers");
    let _operator = stage.start_with(&link, Values::default());
    pause(900.0);
    assert_eq!(requests(&stage), template);
    assert!(stage.await_reason("web", "RequestsSized", "WatchFailed").contains("VerticalPodAutoscaler"));

    link.heal();
    until("smaller pods", || requests(&stage), |requests| requests.iter().all(|it| *it != template[0]));
    let sized = requests(&stage);
    refuse(&link, FORBIDDEN, "verticalpodautoscalers");
    stage.await_reason("web", "RequestsSized", "WatchFailed");
    stays(|| requests(&stage), sized, 120);
}

/// The API server checks rights before it looks for the kind.
#[test]
fn a_kind_that_is_not_installed_needs_no_right() {
    let stage = steady();
    let link = stage.link();
    link.intercept(|request| {
        let refusal = if request.path.contains("scaledobjects") { FORBIDDEN } else { NOT_FOUND };
        request.path.contains("keda.sh").then(|| Response::refusal(refusal))
    });
    let operator = stage.start_with(&link, Values::default());
    stage.await_reason("web", "Ready", "Scaling");
    stays(|| is_synced(&stage, &operator), [true; 2], 90);
}

#[test]
fn a_kind_that_is_installed_or_removed_later_is_noticed() {
    let stage = steady();
    stage.apply(&[vertical()]);
    let link = stage.link();
    refuse(&link, NOT_FOUND, "autoscaling.k8s.io");
    let operator = stage.start_with(&link, Values::default());
    stage.await_reason("web", "Ready", "Scaling");
    let sees_it = || condition(&stage.status("web"), "Interference").is_object();
    stays(sees_it, false, 60);

    link.heal();
    becomes(sees_it, true);
    refuse(&link, NOT_FOUND, "autoscaling.k8s.io");
    becomes(sees_it, false);
    assert_eq!(is_synced(&stage, &operator), [true; 2]);
}

#[test]
fn a_scaler_that_is_nested_too_deeply_to_decode_stops_no_other() {
    let stage = steady();
    let mut deep = scaler("deep", "");
    deep["spec"]["behavior"]["scaleUp"]["tolerance"] = (0..150).fold(json!(0), |inner, _| json!([inner]));
    let operator = stage.start().leading();
    stage.apply(&[deep]);
    stage.await_reason("deep", "Ready", "InvalidSpec");
    operator.stop();
    let _operator = stage.start();
    stage.play("web", 6.0);
    becomes(|| stage.replicas("deployments/web"), 8);
}

#[test]
fn a_scaler_whose_passes_panic_is_not_ready() {
    let stage = steady();
    let link = stage.link();
    let operator = stage.start_with(&link, Values::default());
    stage.await_reason("web", "Ready", "Scaling");
    // The link panics, in the task that sent the request, on a status code that HTTP lacks.
    link.intercept(|request| request.path.contains("/web/scale").then(|| Response::Whole(0, String::new())));
    stage.await_reason("web", "Ready", "Crashed");
    stays(|| operator.metric("foresail_ready"), 0.0, 60);

    link.heal();
    stage.await_reason("web", "Ready", "Scaling");
}
