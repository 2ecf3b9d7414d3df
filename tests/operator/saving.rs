//! The objects that a state is saved in, and turns with the earlier releases.

use std::path::PathBuf;

use serde_json::{Value, json};

use crate::support::{objects::*, *};

const FORMAT_2: [&str; 2] = ["forecaststates/web.v2-checkpoint", "forecaststates/web.v2-journal"];
const COPY: &str = "forecaststates/web";

fn stage(namespace: &str) -> Stage<'static> {
    let stage = Stage::new(namespace);
    stage.apply(&[deployment("web", 1), load("web", 0, &[1.0, 2.0, 3.0]), scaler("web", "")]);
    stage
}

/// The time and the load of each saved bin, as this binary reads them.
fn saved(stage: &Stage, binary: PathBuf) -> Vec<(i64, f64)> {
    let arguments = ["explain", "web", "--namespace", &stage.namespace, "--last", "30d", "--output", "json"];
    let explained: Value =
        serde_json::from_str(&run(stage.cluster.command(binary).args(arguments), "").unwrap()).unwrap();
    let history = &explained["histories"][0];
    let [start, step] = ["start", "stepSeconds"].map(|field| history[field].as_i64().unwrap_or(0));
    let values = history["values"].as_array().cloned().unwrap_or_default();
    (0..).zip(values).filter_map(|(index, value)| Some((start + index * step, value.as_f64()?))).collect()
}

/// Waits until this binary reads some bins that were measured from now on, and returns all that it reads.
fn await_saves(stage: &Stage, binary: &std::path::Path, bins: usize) -> Vec<(i64, f64)> {
    let since = now();
    let enough = |saved: &Vec<(i64, f64)>| saved.iter().filter(|(time, _)| *time > since).count() >= bins;
    until("saved bins", || saved(stage, binary.to_owned()), enough)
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

#[test]
fn the_fixture_of_format_1_opens_from_the_api_server() {
    let stage = stage("format-1");
    let spec: Value =
        serde_json::from_slice(&std::fs::read(project("tests/fixtures/state-format-1.json")).unwrap()).unwrap();
    let head = "apiVersion: foresail.dev/v1alpha1, kind: ForecastState, metadata: {name: web}";
    stage.apply(&[with(json!({"spec": spec}), head)]);
    assert_eq!(saved(&stage, foresail()).len(), 288);
}

#[test]
fn objects_that_are_deleted_or_restored_are_written_again_and_go_with_the_scaler() {
    let stage = stage("state-deleted");
    let release = stage.install("saveInterval: 3s");
    let operator = release.start();
    let before = await_saves(&stage, &foresail(), 3);
    for object in FORMAT_2.into_iter().chain([COPY]) {
        until(object, || stage.get(object), Value::is_object);
        stage.delete(object);
        until(object, || stage.get(object), Value::is_object);
    }
    operator.stop();

    stage.apply(&[FORMAT_2[0], FORMAT_2[1], COPY].map(|object| take(&stage, object)));
    let _operator = release.start();
    for object in FORMAT_2.into_iter().chain([COPY]) {
        until("an owner", || stage.get(object)["metadata"].clone(), |it| it["ownerReferences"].is_array());
    }
    assert_holds(&saved(&stage, foresail()), &before);
    stage.delete("predictivescalers/web");
    becomes(|| stage.list("forecaststates").len(), 0);
}

#[test]
fn side_by_side_with_the_binary_of_format_1_neither_release_loses_history() {
    let old = release_of_format(1);
    let stage = stage("side-by-side");
    stage.patch("predictivescalers/web", "spec: {forecast: {model: peak}}");
    let new_release = stage.install("saveInterval: 2s");
    let old_release = stage.install("saveInterval: 2s").with_binary(old.clone());

    // An upgrade.
    let leader = old_release.start().leading();
    let successor = new_release.start();
    await_saves(&stage, &old, 5);
    leader.stop();
    let by_old = saved(&stage, old.clone());
    let leader = successor.leading();
    let successor = old_release.start();
    assert_holds(&await_saves(&stage, &foresail(), 8), &by_old);

    // The old release takes over again, and finds everything.
    leader.stop();
    let by_new = saved(&stage, foresail());
    let leader = successor.leading();
    let successor = new_release.start();
    assert_holds(&await_saves(&stage, &old, 3), &by_new);
    leader.stop();

    // The new one leads until the copy has fallen behind, and crashes.
    let leader = successor.leading();
    let successor = old_release.start();
    await_saves(&stage, &foresail(), 20);
    let is_beyond_the_copy = |bins: &Vec<_>| !saved(&stage, old.clone()).contains(bins.last().unwrap());
    let by_new = until("the copy to fall behind", || saved(&stage, foresail()), is_beyond_the_copy);
    leader.process.signal("KILL");
    let leader = successor.leading();
    let by_old = await_saves(&stage, &old, 3);
    until("the old release to forecast", || leader.metric("foresail_demand_bound"), |bound| *bound > 0.0);
    leader.stop();

    let _leader = new_release.start().leading();
    let at_last = await_saves(&stage, &foresail(), 3);
    assert_holds(&at_last, &by_new);
    assert_holds(&at_last, &by_old);
    assert_holds(&await_saves(&stage, &old, 1), &at_last);
}

#[test]
fn upgrades_from_the_first_binary_of_format_2_and_rollbacks_to_it_lose_no_history() {
    let stage = stage("format-2");
    stage.patch("predictivescalers/web", "spec: {forecast: {model: peak}}");
    let mut before = Vec::new();
    for binary in [release_of_format(2), foresail(), release_of_format(2), foresail()] {
        let release = stage.install("saveInterval: 2s").with_binary(binary.clone());
        let leader = release.start().leading();
        await_saves(&stage, &binary, 3);
        until("a forecast", || leader.metric("foresail_demand_bound"), |bound| *bound > 0.0);
        assert_eq!(condition(&stage.status("web"), "StateSaved")["status"], "True");
        leader.stop();
        let after = saved(&stage, binary);
        assert!(after.len() > before.len() && before.iter().all(|bin| after.contains(bin)), "{before:?} {after:?}");
        before = after;
    }
}
