//! Feeding a ScaledObject, beside the real KEDA.

use serde_json::Value;

use crate::support::{objects::*, *};

const FEEDING_KEDA: &str = "scaleTargetRef: {apiVersion: keda.sh/v1alpha1, kind: ScaledObject}";

/// The queue's trigger asks for one pod while it has a job. The CPU load needs four.
fn busy_workload(stage: &Stage, owners_minimum: u32, change: &str) -> Proxy {
    let queue = Proxy::answering(r#"{"jobs": 1}"#);
    let owners = with(scaled_object("web", owners_minimum, &[trigger(&queue.url, "jobs", 10)]), change);
    stage.apply(&[deployment("web", 1), load("web", 0, &[3.0]), owners, scaler("web", FEEDING_KEDA)]);
    queue
}

fn minimum(stage: &Stage) -> Value {
    stage.get("scaledobjects/web")["spec"]["minReplicaCount"].clone()
}

fn annotate(stage: &Stage, name: &str, value: &str) {
    stage.patch("scaledobjects/web", &format!("metadata: {{annotations: {{autoscaling.keda.sh/{name}: {value}}}}}"));
}

/// Any edit makes KEDA call the ScaledObject ready until its next poll.
fn minimum_outlasts_edits(stage: &Stage) {
    let mut limits = 21..;
    let after_an_edit = || {
        stage.patch("scaledobjects/web", &format!("spec: {{maxReplicaCount: {}}}", limits.next().unwrap()));
        minimum(stage)
    };
    stays(after_an_edit, 4, 5);
}

#[test]
fn the_annotation_that_keda_copies_to_its_hpa_is_not_taken_for_a_floor() {
    let Some(stage) = Stage::with_keda("copied") else { return };
    let _queue = busy_workload(&stage, 2, "");
    let operator = stage.install("").start();
    becomes(|| stage.replicas("deployments/web"), 4);
    let copy =
        || stage.get("horizontalpodautoscalers/keda-hpa-web")["metadata"]["annotations"]["foresail.dev/floor"].clone();
    until("KEDA's copy", copy, Value::is_string);
    stays(|| operator.process.log().contains("could not undo"), false, 5);
    stage.delete("predictivescalers/web");
    becomes(|| [minimum(&stage), stage.replicas("deployments/web")], [2, 2]);
}

#[test]
fn a_pause_gets_the_owners_minimum_back_and_a_pause_of_scale_out_stops_the_raising() {
    let Some(stage) = Stage::with_keda("paused") else { return };
    let _queue = busy_workload(&stage, 1, "");
    let _operator = stage.install("").start();
    becomes(|| stage.replicas("deployments/web"), 4);
    annotate(&stage, "paused-scale-out", "'true'");
    stage.play("web", 6.0);
    stays(|| minimum(&stage), 4, 5);

    annotate(&stage, "paused-replicas", "'0'");
    stage.await_reason("web", "Ready", "OwnerPaused");
    becomes(|| [minimum(&stage), stage.replicas("deployments/web")], [1, 0]);
    ["paused-replicas", "paused-scale-out"].iter().for_each(|name| annotate(&stage, name, "null"));
    becomes(|| stage.replicas("deployments/web"), 8);
}

fn goes_to_zero_when_idle_and_not_when_its_trigger_breaks(namespace: &str, owners_minimum: u32, change: &str) {
    let Some(stage) = Stage::with_keda(namespace) else { return };
    let queue = busy_workload(&stage, owners_minimum, change);
    let operator = stage.install("").start();
    becomes(|| stage.replicas("deployments/web"), 4);
    queue.intercept(|_| Some((500, "the broker is down".to_owned())));
    stays(|| minimum(&stage), 4, 8);
    // With an idle count, so many edits make KEDA itself scale down, which no minimum prevents.
    if owners_minimum == 0 {
        minimum_outlasts_edits(&stage);
    }

    queue.answer(r#"{"jobs": 0}"#);
    becomes(|| [minimum(&stage), stage.replicas("deployments/web")], [owners_minimum, 0]);
    stage.await_reason("web", "Ready", "OwnerIdle");
    stays(|| operator.metrics(["foresail_ready{", "foresail_demand_unknown{"]), [1.0, 0.0], 3);
    queue.answer(r#"{"jobs": 1}"#);
    becomes(|| stage.replicas("deployments/web"), 4);
}

#[test]
fn an_idle_workload_still_goes_to_zero_and_a_broken_trigger_is_not_idleness() {
    goes_to_zero_when_idle_and_not_when_its_trigger_breaks("to-zero", 0, "");
}

#[test]
fn an_idle_count_is_still_reached_and_a_broken_trigger_is_not_idleness() {
    goes_to_zero_when_idle_and_not_when_its_trigger_breaks("to-idle", 2, "spec: {idleReplicaCount: 0}");
}

#[test]
fn a_broken_trigger_whose_fallback_has_not_begun_is_not_idleness() {
    // A fallback that has begun counts as activity, so this one never begins.
    let fallback = "spec: {fallback: {failureThreshold: 1000, replicas: 1}}";
    goes_to_zero_when_idle_and_not_when_its_trigger_breaks("falling-back", 0, fallback);
}

#[test]
fn a_published_count_scales_the_workload_and_nothing_of_the_owners_is_written() {
    let Some(stage) = Stage::with_keda("published") else { return };
    let (release, queue) = (stage.install(""), Proxy::answering(r#"{"jobs": 1}"#));
    let api = Proxy::before(stage.cluster);
    let leader = release.start_as(&release.name, &api.url).leading();
    let follower = release.start();
    let ours = trigger(&format!("http://{}/replicas/published/web", follower.address), "replicas", 1);
    let ours = with(ours, "metadata: {activationTargetValue: '1000000'}");
    let owners = scaled_object("web", 0, &[trigger(&queue.url, "jobs", 10), ours]);
    let publishing = scaler("web", &format!("{FEEDING_KEDA}, mode: Publish"));
    stage.apply(&[deployment("web", 1), load("web", 0, &[3.0]), publishing, owners]);
    becomes(|| stage.replicas("deployments/web"), 4);
    stage.await_reason("web", "Ready", "Publishing");

    queue.answer(r#"{"jobs": 0}"#);
    becomes(|| stage.replicas("deployments/web"), 0);
    stage.await_reason("web", "Ready", "OwnerIdle");
    queue.answer(r#"{"jobs": 1}"#);
    becomes(|| stage.replicas("deployments/web"), 4);
    let is_own = |path: &str| ["/foresail.dev/", "/leases", "/events"].iter().any(|own| path.contains(own));
    assert!(api.passed().iter().all(|request| request.method == "GET" || is_own(&request.path)));

    stage.patch("configmaps/web", "data: {fault: silent}");
    becomes(|| condition(&stage.status("web"), "MetricsAvailable")["status"].clone(), "False");
    leader.stop();
    let successor = follower.leading();
    stays(|| successor.get("/replicas/published/web").1, r#"{"replicas":4}"#, 4);
    stage.patch(&format!("leases/{}", release.name), "metadata: {annotations: {foresail.dev/observe: incident}}");
    becomes(|| stage.replicas("deployments/web"), 1);
    assert_eq!(successor.get("/replicas/published/other").0, 404);
}
