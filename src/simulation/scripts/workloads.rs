//! Scaling a Deployment, beside the people and programs that also have a say in it.

use serde_json::json;

use crate::simulation::{process::Values, stage::*};

#[test]
fn observe_mode_writes_nothing_whatever_load_schedule_or_bounds_ask() {
    let stage = Stage::new();
    stage.apply(&[deployment("web", 1), load("web", 0, &[3.0]), scaler("web", "mode: Observe")]);
    let _operator = stage.start();
    assert!(stage.await_event("web", "WouldScale").starts_with("1 -> 4"));
    stage.patch(
        "predictivescalers/web",
        "spec: {minReplicas: 5, schedules: [{cron: '* * * * *', duration: 1h, minReplicas: 9}]}",
    );
    becomes(|| stage.status("web")["desiredReplicas"].clone(), 9);
    assert_eq!(stage.get("deployments/web")["metadata"]["generation"], 1);

    stage.patch("predictivescalers/web", "spec: {mode: Active}");
    assert_eq!(stage.await_event("web", "ScaledUp"), r#"1 -> 9: the schedule "* * * * *" sets a minimum"#);
}

#[test]
fn a_workload_that_someone_set_to_zero_stays_there() {
    let stage = Stage::new();
    stage.apply(&[deployment("web", 4), load("web", 0, &[3.0]), scaler("web", "minReplicas: 2")]);
    let _operator = stage.start();
    stage.await_reason("web", "Ready", "Scaling");
    stage.patch("deployments/web", "spec: {replicas: 0}");
    stage.await_reason("web", "Ready", "ScalingDisabled");
    stays(|| stage.replicas("deployments/web"), 0, 4);
    stage.patch("deployments/web", "spec: {replicas: 1}");
    becomes(|| stage.replicas("deployments/web"), 4);
}

#[test]
fn its_own_zero_is_woken_from_even_after_a_restart() {
    let stage = Stage::new();
    let metrics = r#"minReplicas: 0, metrics: [{prometheus: {query: 'played_load{load="web"}', unitCapacity: 10}}]"#;
    stage.apply(&[deployment("web", 2), load("web", 0, &[0.0]), scaler("web", metrics)]);
    let operator = stage.start();
    becomes(|| stage.replicas("deployments/web"), 0);
    operator.stop();
    stage.play("web", 20.0);
    let _operator = stage.start();
    becomes(|| stage.replicas("deployments/web"), 3);
    until("the zero to be forgotten", || stage.status("web"), |status| condition(status, "ScaledToZero").is_null());
}

#[test]
fn a_steady_scaler_writes_only_its_heartbeat() {
    let stage = Stage::new();
    stage.apply(&[deployment("web", 4), load("web", 0, &[2.9, 3.0, 3.1]), scaler("web", "")]);
    let link = stage.link().recording();
    let operator = stage.start_with(&link, Values::default());
    stage.await_reason("web", "Ready", "Scaling");
    let progress = || {
        (
            operator.metric("foresail_pass_interval_seconds_count"),
            link.passed().iter().filter(|request| request.path.contains("/web/status")).count(),
        )
    };
    let first = progress();
    let started = now();
    let last = until("twenty passes", progress, |(passes, _)| *passes >= first.0 + 20.0);
    assert!((1..=(now() - started) as usize / 5 + 3).contains(&(last.1 - first.1)), "{first:?} to {last:?}");
}

#[test]
fn the_older_of_two_scalers_keeps_the_target() {
    let stage = Stage::new();
    stage.apply(&[
        deployment("web", 1),
        load("web", 0, &[3.0]),
        scaler("web", ""),
        scaler("younger", "scaleTargetRef: {name: web}, minReplicas: 9"),
    ]);
    let _operator = stage.start();
    assert!(stage.await_reason("younger", "Ready", "Conflict").contains("PredictiveScaler web"));
    becomes(|| stage.replicas("deployments/web"), 4);
    stays(|| stage.replicas("deployments/web"), 4, 3);
    stage.delete("predictivescalers/web");
    becomes(|| stage.replicas("deployments/web"), 9);
}

#[test]
fn a_scaled_object_is_a_conflict_or_a_target_and_gets_its_minimum_back() {
    let stage = Stage::new();
    let scaled = json!({"apiVersion": "keda.sh/v1alpha1", "kind": "ScaledObject", "metadata": {"name": "web"}, "spec": {"scaleTargetRef": {"name": "web"}}});
    stage.apply(&[deployment("web", 1), load("web", 0, &[3.0]), scaled, scaler("web", "")]);
    let _operator = stage.start();
    assert!(stage.await_reason("web", "Ready", "Conflict").contains("ScaledObject web"));
    stage.patch("predictivescalers/web", "spec: {scaleTargetRef: {apiVersion: keda.sh/v1alpha1, kind: ScaledObject}}");
    becomes(|| stage.get("scaledobjects/web")["spec"]["minReplicaCount"].clone(), 4);
    stage.patch("predictivescalers/web", "spec: {mode: Observe}");
    becomes(|| stage.get("scaledobjects/web")["spec"].clone(), json!({"scaleTargetRef": {"name": "web"}}));
    assert_eq!(stage.replicas("deployments/web"), 1);
}

#[test]
fn an_hpa_that_names_the_target_in_its_old_group_is_a_conflict() {
    let stage = Stage::new();
    let old = with(hpa("web", 80, 1, 10), "spec: {scaleTargetRef: {apiVersion: extensions/v1beta1}}");
    stage.apply(&[deployment("web", 2), load("web", 0, &[1.5]), old, scaler("web", "")]);
    let _operator = stage.start();
    assert!(stage.await_reason("web", "Ready", "Conflict").contains("HorizontalPodAutoscaler web"));
}

#[test]
fn without_an_hpa_the_baseline_is_the_count_or_given_and_a_wrong_name_is_refused() {
    let stage = Stage::new();
    stage.apply(&[deployment("web", 1), load("web", 0, &[3.0]), scaler("web", "")]);
    let _operator = stage.start();
    becomes(|| stage.status("web")["savings"]["comparedWith"].clone(), "its fixed count");
    stage.patch("predictivescalers/web", "spec: {baseline: {targets: {CPU: 25}, maxReplicas: 11}}");
    becomes(|| stage.status("web")["savings"]["hpaReplicas"].clone(), 11);
    stage.patch("predictivescalers/web", "spec: {baseline: {targets: {cpu: 25}}}");
    assert!(stage.await_reason("web", "Ready", "InvalidSpec").contains("choose from CPU"));
}
