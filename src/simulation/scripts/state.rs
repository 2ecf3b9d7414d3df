//! The saved state, through restarts, damage and rollbacks.

use serde_json::{Value, json};

use crate::simulation::{
    api::Response,
    process::{Process, Values},
    stage::*,
};

const FORMAT_2: [&str; 2] = ["forecaststates/web.v2-checkpoint", "forecaststates/web.v2-journal"];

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

/// Removes an object, and returns it as a backup would hold it.
fn take(stage: &Stage, object: &str) -> Value {
    let mut state = stage.get(object);
    stage.delete(object);
    state["metadata"] = json!({"name": state["metadata"]["name"]});
    state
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
    let states = [("damaged", 1, "StateUnreadable"), ("newer", 3, "StateTooNew")];
    for (name, format, _) in states {
        let state = format!(
            "kind: ForecastState, metadata: {{name: {name}}}, spec: {{format: {format}, checksum: '0', data: AAAA}}"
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
    stage.delete("forecaststates/damaged");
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
    let (before, stopped) = (link.passed().len(), now());
    operator.stop();
    let mut requests = link.passed().split_off(before);
    requests.retain(|request| request.path.contains("forecaststates"));
    assert!(matches!(&requests[..], [write] if write.body.contains("web.v2-journal")), "{requests:?}");
    assert!(stage.saved_loads("web").last().unwrap().0 >= stopped - 2);
}

#[test]
fn a_damaged_checkpoint_is_left_alone_and_costs_no_history() {
    let stage = stage();
    let start = || stage.start_with(&stage.link(), saving_every("1s"));
    let operator = start();
    let before = await_saves(&stage, 3);
    operator.stop();
    stage.patch(FORMAT_2[0], "spec: {data: AAAA}");

    let _operator = start();
    assert!(stage.await_reason("web", "StateSaved", "StateUnreadable").contains("web.v2-checkpoint"));
    stays(|| stage.get(FORMAT_2[0])["spec"]["data"].clone(), "AAAA", 3);
    stage.delete(FORMAT_2[0]);
    assert_holds(&await_saves(&stage, 2), &before);
}

/// With format 2 out of its sight, this release reads and writes the copy as one of format 1 does.
#[test]
fn what_is_saved_in_the_copy_during_a_rollback_is_joined_with_the_journal() {
    let stage = stage();
    let start = || stage.start_with(&stage.link(), saving_every("1h"));
    let lead = || {
        let operator = start().leading();
        pause(5.0);
        operator.stop();
        stage.saved_loads("web")
    };
    lead();
    let before = lead();
    let hidden = FORMAT_2.map(|object| take(&stage, object));
    let rolled_back = lead();
    assert!(!rolled_back.contains(before.last().unwrap()));
    stage.delete(FORMAT_2[0]);
    stage.apply(&hidden);

    let after = lead();
    assert_holds(&after, &before);
    assert_holds(&after, &rolled_back);
}

#[test]
fn a_scaler_that_is_named_like_anothers_journal_saves_and_so_does_the_other() {
    let stage = Stage::new();
    let namesake = with(scaler("web", "mode: Observe"), "metadata: {name: web.v2-journal}");
    stage.apply(&[deployment("web", 1), load("web", 0, &[0.5]), namesake]);
    let operator = stage.start();
    pause(60.0);
    operator.stop();
    // Where an earlier release kept it.
    let copy = stage.get("forecaststates/web.v2-journal.v1-copy");
    stage
        .list("forecaststates")
        .iter()
        .for_each(|it| stage.delete(&format!("forecaststates/{}", it["metadata"]["name"].as_str().unwrap())));
    stage.apply(&[with(copy, "metadata: {name: web.v2-journal}"), scaler("web", "")]);
    let first = stage.saved_loads("web.v2-journal")[0];

    let _operator = stage.start();
    pause(2_400.0);
    for name in ["web", "web.v2-journal"] {
        assert_eq!(condition(&stage.status(name), "StateSaved")["status"], "True", "{name}");
    }
    assert_eq!(stage.saved_loads("web.v2-journal")[0], first);
}
