//! No edit, invalid spec or restart loses history, or gives up what the scaler holds.

use serde_json::Value;

use crate::simulation::{app::Load, process::Values, stage::*};

const TYPOS: [(&str, &str); 6] = [
    ("schedules: [{cron: '0 9 * * *', duration: 1h, minReplicas: 5, timeZone: Europe/Berln}]", "Europe/Berln"),
    ("schedules: [{cron: '0 0 9 * * *', duration: 1h, minReplicas: 5}]", "five-field"),
    ("forecast: {timeZone: Mars/Olympus}", "Mars/Olympus"),
    ("forecast: {history: 91d}", "forecast.history"),
    ("baseline: {targets: {cpu: 50}}", "baseline.targets"),
    ("metrics: [{resource: {name: cpu, unitCapacity: '0'}}]", "unitCapacity"),
];

fn edit(stage: &Stage, change: &str) {
    stage.patch("predictivescalers/web", &format!("spec: {{{change}}}"));
}

fn without_prometheus() -> Values {
    Values { has_prometheus: false, ..Values::default() }
}

/// A job of five minutes in each hour, sampled as usual.
fn hourly_job() -> Stage {
    let stage = Stage::new();
    stage.cluster().resolution = 15;
    stage.apply(&[deployment("web", 2), default_scaler("web", "forecast: {model: none}")]);
    let values = (0..12).map(|bin| if bin == 3 { 4.0 } else { 1.0 }).collect();
    stage.cluster().app("web").load = Load { start: 0, spacing: 300, values };
    stage
}

#[test]
fn a_typo_is_named_and_scaling_goes_on() {
    for (typo, named) in TYPOS {
        let stage = Stage::new();
        stage.apply(&[deployment("web", 3), load("web", 0, &[2.0]), scaler("web", "")]);
        let _operator = stage.start();
        stage.await_reason("web", "Ready", "Scaling");
        edit(&stage, typo);
        assert!(stage.await_reason("web", "Ready", "InvalidSpec").contains(named), "{typo}");
        for (cores, pods) in [(5.7, 8), (2.0, 3)] {
            stage.play("web", cores);
            becomes(|| stage.replicas("deployments/web"), pods);
        }
    }
}

#[test]
fn a_scaler_that_is_made_with_a_typo_in_one_schedule_follows_its_load_and_its_other_schedule() {
    let stage = Stage::new();
    let schedules =
        "schedules: [{cron: daily, duration: 1h, minReplicas: 9}, {cron: '* * * * *', duration: 1h, minReplicas: 5}]";
    stage.apply(&[deployment("web", 3), load("web", 0, &[1.0]), scaler("web", schedules)]);
    let _operator = stage.start();
    becomes(|| stage.replicas("deployments/web"), 5);
    stage.play("web", 5.7);
    becomes(|| stage.replicas("deployments/web"), 8);
}

#[test]
fn what_a_schedule_holds_is_kept_through_a_typo_and_a_restart_in_every_role() {
    let always = "schedules: [{cron: '* * * * *', duration: 1h, minReplicas: 9}]";
    for (typo, _) in TYPOS {
        for (role, object, field) in [
            ("mode: Active", "deployments/web", "/spec/replicas"),
            (FEEDING, "horizontalpodautoscalers/web", "/spec/minReplicas"),
            ("mode: Publish", "predictivescalers/web", "/status/publishedReplicas"),
        ] {
            let stage = Stage::new();
            stage.apply(&[deployment("web", 3), load("web", 0, &[1.0]), scaler("web", &format!("{role}, {always}"))]);
            stage.apply(if role == FEEDING { Some(hpa("web", 80, 2, 20)) } else { None }.as_slice());
            let held = || stage.get(object).pointer(field).cloned().unwrap_or_default();
            let operator = stage.start();
            becomes(held, 9);
            edit(&stage, typo);
            stays(held, 9, 15);
            operator.stop();
            let _operator = stage.start();
            stays(held, 9, 15);
            stage.apply(&[scaler("web", role)]);
            becomes(held, 2);
        }
    }
}

#[test]
fn the_history_is_kept_when_the_target_changes_between_a_deployment_and_its_hpa() {
    let stage = Stage::new();
    let autoscaler = with(hpa("web", 80, 1, 20), "metadata: {name: web-hpa}");
    stage.apply(&[deployment("web", 4), load("web", 0, &[3.0]), autoscaler, scaler("web", "")]);
    let lead = |change: &str| {
        let operator = stage.start_with(&stage.link(), without_prometheus());
        pause(20.0);
        edit(&stage, change);
        pause(20.0);
        operator.stop();
        stage.saved_loads("web")
    };
    let first = lead("")[0];
    assert_eq!(lead(&FEEDING.replace('}', ", name: web-hpa}"))[0], first);
    stage.delete("horizontalpodautoscalers/web-hpa");
    assert_eq!(lead("scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: web}")[0], first);
}

#[test]
fn an_edit_that_is_undone_within_a_day_loses_no_history_even_across_a_restart() {
    let edits = [
        "forecast: {step: 1h}",
        "forecast: {history: 30m}",
        "metrics: [{prometheus: {query: vector(1), unitCapacity: 1}}]",
        "scaleTargetRef: {name: typo}",
    ];
    for change in edits {
        let stage = hourly_job();
        let original = stage.get("predictivescalers/web")["spec"].clone();
        let start = || stage.start_with(&stage.link(), without_prometheus());
        let operator = start();
        pause(2.0 * 3_600.0);
        let before = stage.saved_loads("web");
        edit(&stage, change);
        pause(900.0);
        drop(operator);
        let operator = start();
        pause(900.0);
        stage.apply(&[with(default_scaler("web", ""), &format!("spec: {original}"))]);
        pause(60.0);
        operator.stop();
        let after = stage.saved_loads("web");
        assert!(before.len() > 100 && before.iter().all(|bin| after.contains(bin)), "{change}: {after:?}");
    }
}

#[test]
fn a_shorter_step_gets_its_detail_from_prometheus() {
    let stage = hourly_job();
    stage.cluster().retention = 6 * 3_600;
    edit(&stage, "forecast: {step: 1h}");
    let operator = stage.start();
    stage.await_reason("web", "HistoryLoaded", "Loaded");
    edit(&stage, "forecast: {step: 1m}");
    pause(120.0);
    operator.stop();
    assert_eq!(stage.saved_loads("web").iter().filter(|(_, load)| *load == 4.0).count(), 6 * 5);
}

#[test]
fn a_lower_minimum_than_the_hpas_is_named_and_is_no_saving() {
    let stage = Stage::new();
    stage.apply(&[
        deployment("web", 3),
        load("web", 0, &[0.3]),
        hpa("web", 50, 3, 20),
        default_scaler("web", "mode: Observe"),
    ]);
    let _operator = stage.start();
    assert!(stage.await_event("web", "BoundsDiffer").contains("set minReplicas to 3"));
    pause(1_800.0);
    let status = stage.status("web");
    let [own, hpa] = ["replicaHours", "hpaReplicaHours"].map(|name| status["savings"][name].as_f64().unwrap());
    assert!(status["desiredReplicas"] == 1 && own == hpa && own > 1.0, "{status}");
    edit(&stage, "minReplicas: 3");
    becomes(|| condition(&stage.status("web"), "Comparable").clone(), Value::Null);
}
