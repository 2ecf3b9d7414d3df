//! What is known ahead is ready on time, whatever slows the target.

use serde_json::{Value, json};

use crate::simulation::{START, stage::*};

const SCHEDULE: &str = "maxReplicas: 40, schedules: [{cron: '20 0 * * *', duration: 10m, minReplicas: 30}]";
const SLOWLY: &str =
    "behavior: {scaleUp: {stabilizationWindowSeconds: 60, policies: [{type: Pods, value: 4, periodSeconds: 60}]}}";

fn slow_to_start(name: &str) -> Value {
    with(deployment(name, 2), "spec: {template: {metadata: {annotations: {test.foresail.dev/startup: 20s}}}}")
}

/// `fields` are YAML, and the times are minutes after the start.
fn load_event(name: &str, minutes: [i64; 2], fields: &str) -> Value {
    let [start, end] = minutes.map(|minutes| crate::simulation::timestamp(START + 60 * minutes));
    let spec = with(json!({"start": start, "end": end}), fields);
    json!({"apiVersion": "foresail.dev/v1alpha1", "kind": "LoadEvent", "metadata": {"name": name}, "spec": spec})
}

fn ready_at(stage: &Stage, name: &str, minute: i64) -> usize {
    pause((START + 60 * minute - now()) as f64);
    stage.cluster().app(name).workload.ready()
}

#[test]
fn a_schedule_is_ready_on_time_and_no_earlier_than_its_target_needs() {
    let in_turn = "scaleTargetRef: {kind: StatefulSet}";
    let stateful = |policy: &str| {
        with(slow_to_start("web"), &format!("kind: StatefulSet, spec: {{podManagementPolicy: {policy}}}"))
    };
    let slow_hpa = with(hpa("web", 80, 2, 40), &format!("spec: {{{SLOWLY}}}"));
    let cases = [
        ("minReplicas: 2", vec![slow_to_start("web")], 18),
        (SLOWLY, vec![slow_to_start("web")], 11),
        (FEEDING, vec![slow_to_start("web"), slow_hpa], 11),
        (in_turn, vec![stateful("OrderedReady")], 9),
        (in_turn, vec![stateful("Parallel")], 18),
    ];
    for (fields, objects, still_idle_at) in cases {
        let stage = Stage::new();
        stage.apply(&objects);
        stage.apply(&[
            load("web", 0, &[1.5]),
            default_scaler("web", &format!("{SCHEDULE}, startupTime: 20s, {fields}")),
        ]);
        let _operator = stage.start();
        assert_eq!([still_idle_at, 20].map(|minute| ready_at(&stage, "web", minute)), [2, 30], "{fields}");
    }
}

#[test]
fn an_event_that_is_announced_too_late_for_the_rate_limit_says_so() {
    let stage = Stage::new();
    stage.apply(&[
        slow_to_start("web"),
        load("web", 0, &[1.5]),
        default_scaler("web", &format!("maxReplicas: 40, {SLOWLY}")),
    ]);
    stage.apply(&[load_event("launch", [3, 30], "minReplicas: 30")]);
    let _operator = stage.start();
    assert!(stage.await_reason("web", "OnTime", "GrowsTooSlowly").contains("30 will be ready about"));
    becomes(
        || (stage.replicas("deployments/web"), condition(&stage.status("web"), "OnTime").is_null()),
        (30.into(), true),
    );
}

#[test]
fn scalers_share_an_event_by_their_labels_and_a_faulty_one_is_named_and_stops_nothing() {
    let stage = Stage::new();
    for (name, tier) in [("cart", "shop"), ("search", "shop"), ("mail", "office")] {
        let labelled = with(default_scaler(name, ""), &format!("metadata: {{labels: {{tier: {tier}}}}}"));
        stage.apply(&[slow_to_start(name), load(name, 0, &[1.5]), labelled]);
    }
    let sale = load_event("sale", [20, 30], "factor: 3, selector: {matchLabels: {tier: shop}}");
    stage.apply(&[sale, load_event("backwards", [9, 8], "minReplicas: 9")]);
    let _operator = stage.start();
    let counts = |minute| ["cart", "search", "mail"].map(|name| ready_at(&stage, name, minute));
    assert_eq!([17, 20, 29, 36].map(counts), [[2; 3], [6, 6, 2], [6, 6, 2], [2; 3]]);
    assert!(stage.await_event("cart", "ScaledUp").contains("CPU expected at up to 4.5 cores in the event sale"));
    assert!(
        stage.await_reason("mail", "EventsValid", "InvalidEvent").contains("LoadEvent backwards is ignored: the end")
    );
}
