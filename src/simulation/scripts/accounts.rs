//! What a running scaler says of its savings and its decisions.

use serde_json::{Value, json};

use crate::{
    controller::storage::decisions,
    simulation::{NAMESPACE, stage::*},
};

fn savings(stage: &Stage) -> Value {
    stage.status("web")["savings"].clone()
}

#[test]
fn a_count_that_nothing_scaled_is_the_baseline_and_no_change_of_mode_wipes_what_was_saved() {
    let stage = Stage::new();
    stage.apply(&[
        deployment("web", 6),
        load("web", 0, &[1.5]),
        default_scaler("web", "mode: Observe, forecast: {model: none}"),
    ]);
    let operator = stage.start();
    pause(60.0);
    stage.patch("deployments/web", "spec: {replicas: 8}");
    pause(3_600.0);
    let total = |side: &str| savings(&stage)["totals"][side]["coreHours"].as_f64().unwrap();
    stage.patch("predictivescalers/web", "spec: {mode: Active}");
    pause(3_600.0);
    assert_eq!(json!([savings(&stage)["comparedWith"], savings(&stage)["hpaReplicas"]]), json!(["its fixed count", 8]));
    // Two pods serve in place of eight, once the scale-in window has passed.
    let observed = total("couldHaveSaved");
    let saved = total("saved");
    assert!([observed, saved].iter().all(|hours| (4.5..6.1).contains(hours)), "{observed}, {saved}");

    operator.stop();
    let _operator = stage.start();
    stage.patch("predictivescalers/web", "spec: {mode: Observe}");
    pause(600.0);
    assert!(
        (saved..saved + 0.6).contains(&total("saved")) && total("couldHaveSaved") >= observed,
        "{}",
        savings(&stage)
    );
}

#[test]
fn the_minimum_of_a_fed_hpa_is_called_one_and_its_pods_count_towards_the_promise() {
    let stage = Stage::new();
    let scaler = default_scaler("web", &format!("mode: Observe, {FEEDING}"));
    stage.apply(&[deployment("web", 6), load("web", 0, &[4.5]), hpa("web", 80, 1, 20), scaler]);
    let _operator = stage.start();
    assert!(stage.await_event("web", "WouldScale").starts_with("minimum 1 -> 6"));
    pause(400.0);
    assert_eq!(json!([stage.status("web")["sets"], stage.status("web")["promiseKept"]]), json!(["Minimum", 100.0]));
}

#[test]
fn every_decision_stays_on_record_through_a_crash() {
    let stage = Stage::new();
    let wave: Vec<f64> = (0..40).map(|second| if second < 20 { 1.5 } else { 3.0 }).collect();
    stage.apply(&[deployment("web", 2), load("web", 0, &wave), scaler("web", "")]);
    for seconds in [330.0, 470.0] {
        let _operator = stage.start();
        pause(seconds);
    }
    let logged =
        block_on(async { decisions::read(&stage.link().client(), NAMESPACE, "web", platform()).await }).unwrap();
    let latest: Vec<_> = serde_json::from_value(stage.status("web")["decisions"].clone()).unwrap();
    let made = ["ScaledUp", "ScaledDown"].map(|reason| stage.events("web", reason).len());
    assert!(made[0] > 15 && decisions::merge(logged, &latest).len() == made[0] + made[1], "{made:?}");
}
