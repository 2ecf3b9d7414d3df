//! The saved state, through restarts and damage.

mod migration;

use serde_json::{Value, json};

use crate::simulation::{
    api::Response,
    process::{Process, Values},
    stage::*,
};

const CHECKPOINT: &str = "forecaststates/web.v2-checkpoint";

fn stage() -> Stage {
    let stage = Stage::new();
    stage.apply(&[deployment("web", 1), load("web", 0, &[1.0, 2.0, 3.0]), scaler("web", "")]);
    stage
}

/// Without Prometheus, all history comes from the saved state.
fn saving_every(interval: &str) -> Values {
    Values { save_interval: interval.parse().unwrap(), has_prometheus: false, ..Values::default() }
}

/// A scaler with half an hour of history, a trained model and a saved state.
fn trained(stage: &Stage) -> Process {
    let sine: Vec<f64> = (0..60).map(|second| 3.0 + (f64::from(second) * std::f64::consts::TAU / 60.0).sin()).collect();
    stage.cluster().retention = 1_800;
    let forecasting = scaler("web", "forecast: {model: linear, seasons: [1m]}");
    stage.apply(&[deployment("web", 1), load("web", 0, &sine), forecasting]);
    let operator = stage.start();
    stage.await_reason("web", "Forecasting", "Forecasting");
    stage.await_reason("web", "StateSaved", "Saved");
    operator
}

/// Waits until some bins that were measured from now on are saved, and returns all that are.
fn await_saves(stage: &Stage, bins: usize) -> Vec<(i64, f64)> {
    let since = now();
    until(
        "saved bins",
        || stage.saved_loads("web"),
        |saved| saved.iter().filter(|(time, _)| *time > since).count() >= bins,
    )
}

#[track_caller]
fn assert_holds(later: &[(i64, f64)], earlier: &[(i64, f64)]) {
    assert!(
        !earlier.is_empty() && earlier.iter().all(|bin| later.contains(bin)),
        "{later:?} lacks some of {earlier:?}"
    );
}

fn has_long_history(status: &Value) -> bool {
    status["metrics"][0]["history"]
        .as_str()
        .and_then(|history| history.split_once('m')?.0.parse::<u32>().ok())
        .is_some_and(|minutes| minutes >= 29)
}

#[test]
fn history_models_and_decisions_survive_a_restart_and_a_change_of_spec() {
    let stage = Stage::new();
    trained(&stage).stop();
    let decision = stage.status("web")["decisions"].as_array().unwrap().last().unwrap().clone();
    stage.patch("predictivescalers/web", "spec: {maxReplicas: 30}");

    let operator = stage.start_with(&stage.link(), saving_every("10m"));
    let status = until("the new operator", || stage.status("web"), |status| status["observedGeneration"] == 2);
    assert!(has_long_history(&status) && status["decisions"].as_array().unwrap().contains(&decision), "{status}");
    until("a forecast", || stage.status("web"), |status| status["metrics"][0]["forecast"]["model"] == "linear");
    assert_eq!(operator.metric("foresail_training_seconds_count"), 0.0);

    stage.patch("predictivescalers/web", "spec: {forecast: {step: 2s}}");
    assert!(has_long_history(&until(
        "the new step",
        || stage.status("web"),
        |status| status["observedGeneration"] == 3
    )));
    stage.delete("predictivescalers/web");
    becomes(|| stage.list("forecaststates").len(), 0);
}

#[test]
fn a_damaged_or_newer_state_is_never_overwritten_and_scaling_goes_on() {
    let stage = Stage::new();
    let states = [("damaged", 2, "StateUnreadable"), ("newer", 3, "StateTooNew")];
    for (name, format, _) in states {
        let state = format!(
            "kind: ForecastState, metadata: {{name: {name}.v2-checkpoint}}, spec: {{format: {format}, checksum: '0', data: AAAA}}"
        );
        stage.apply(&[
            with(json!({"apiVersion": "foresail.dev/v1alpha1"}), &state),
            deployment(name, 1),
            load(name, 0, &[3.0]),
            scaler(name, ""),
        ]);
    }
    let start = || stage.start_with(&stage.link(), saving_every("1s"));
    let operator = start();
    for (name, _, reason) in states {
        stage.await_reason(name, "StateSaved", reason);
        becomes(|| stage.replicas(&format!("deployments/{name}")), 4);
    }
    pause(3.0);
    operator.stop();
    assert!(stage.list("forecaststates").iter().all(|state| state["spec"]["data"] == "AAAA"));

    let _operator = start();
    stage.delete("forecaststates/damaged.v2-checkpoint");
    stage.await_reason("damaged", "StateSaved", "Saved");
}

#[test]
fn a_state_that_cannot_be_fetched_or_a_target_that_vanishes_loses_no_history() {
    let stage = Stage::new();
    trained(&stage).stop();
    let saved = stage.list("forecaststates");
    let link = stage.link();
    link.intercept(|request| {
        (request.method == "GET" && request.path.contains("forecaststates"))
            .then(|| Response::refusal((500, "etcd is away")))
    });
    stage.delete("deployments/web");
    let _operator = stage.start_with(&link, saving_every("1s"));
    stage.await_reason("web", "StateSaved", "APIError");
    stage.await_reason("web", "Ready", "TargetNotFound");
    stays(|| stage.list("forecaststates"), saved, 3);

    link.heal();
    stage.apply(&[deployment("web", 1)]);
    stage.await_reason("web", "Ready", "Scaling");
    until("the saved history", || stage.status("web"), has_long_history);
}

#[test]
fn a_shutdown_writes_only_the_journal_and_loses_nothing() {
    let stage = stage();
    let start = || stage.start_with(&stage.link(), saving_every("1h"));
    let operator = start();
    stage.await_reason("web", "Ready", "Scaling");
    operator.stop();

    let link = stage.link().recording();
    let operator = stage.start_with(&link, saving_every("1h")).leading();
    pause(5.0);
    let before = link.passed().len();
    let stopped = now();
    operator.stop();
    let mut requests = link.passed().split_off(before);
    requests.retain(|request| request.path.contains("forecaststates"));
    assert!(matches!(&requests[..], [write] if write.body.contains("web.v2-journal")), "{requests:?}");
    assert!(stage.saved_loads("web").last().unwrap().0 >= stopped - 2);
}

#[test]
fn a_checkpoint_that_is_damaged_under_a_running_operator_is_left_alone_and_costs_no_history() {
    let stage = stage();
    let _operator = stage.start_with(&stage.link(), saving_every("1s"));
    let before = await_saves(&stage, 3);
    stage.patch(CHECKPOINT, "spec: {data: AAAA}");
    assert!(stage.await_reason("web", "StateSaved", "StateUnreadable").contains("web.v2-checkpoint"));
    stays(|| stage.get(CHECKPOINT)["spec"]["data"].clone(), "AAAA", 3);
    stage.delete(CHECKPOINT);
    assert_holds(&await_saves(&stage, 2), &before);
}
