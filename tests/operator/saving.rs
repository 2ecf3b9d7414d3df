//! The objects that a state is saved in, and the migration from format 1.

use k8s_openapi::ByteString;
use serde_json::{Value, json};

use crate::support::{objects::*, *};

const OBJECTS: [&str; 2] = ["forecaststates/web.v2-checkpoint", "forecaststates/web.v2-journal"];

fn stage(namespace: &str) -> Stage<'static> {
    let stage = Stage::new(namespace);
    stage.apply(&[deployment("web", 1), load("web", 0, &[1.0, 2.0, 3.0]), scaler("web", "")]);
    stage
}

/// The time and the load of each saved bin.
fn saved(stage: &Stage) -> Vec<(i64, f64)> {
    let arguments = ["explain", "web", "--namespace", &stage.namespace, "--last", "30d", "--output", "json"];
    let explained: Value =
        serde_json::from_str(&run(stage.cluster.command(foresail()).args(arguments), "").unwrap()).unwrap();
    let history = &explained["histories"][0];
    let [start, step] = ["start", "stepSeconds"].map(|field| history[field].as_i64().unwrap_or(0));
    let values = history["values"].as_array().cloned().unwrap_or_default();
    (0..).zip(values).filter_map(|(index, value)| Some((start + index * step, value.as_f64()?))).collect()
}

/// Waits until some bins that were measured from now on are saved, and returns all that are.
fn await_saves(stage: &Stage, bins: usize) -> Vec<(i64, f64)> {
    let since = now();
    let enough = |saved: &Vec<(i64, f64)>| saved.iter().filter(|(time, _)| *time > since).count() >= bins;
    until("saved bins", || saved(stage), enough)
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

fn fixture(format: &str) -> Value {
    serde_json::from_slice(&std::fs::read(project(&format!("tests/fixtures/state-format-{format}.json"))).unwrap())
        .unwrap()
}

fn in_format_1(spec: Value) -> Value {
    with(json!({"spec": spec}), "apiVersion: foresail.dev/v1alpha1, kind: ForecastState, metadata: {name: web}")
}

/// A fixture in format 1 with its history moved to begin at this minute, so that it never grows too old to be kept.
fn copy_from(minute: i64, name: &str) -> Value {
    let ByteString(data) = serde_json::from_value(fixture("2-with-copies")[name]["data"].take()).unwrap();
    let mut plain = miniz_oxide::inflate::decompress_to_vec(&data).unwrap();
    let [stored, moved] = [30_000_000, minute].map(|first_bin| postcard::to_allocvec(&first_bin).unwrap());
    let at = plain.windows(stored.len()).position(|bytes| bytes == stored).unwrap();
    plain.splice(at..at + stored.len(), moved);
    let data = miniz_oxide::deflate::compress_to_vec(&plain, 1);
    in_format_1(json!({"format": 1, "checksum": format!("{:08x}", crc32fast::hash(&data)), "data": ByteString(data)}))
}

#[test]
fn the_fixture_of_format_1_opens_from_the_api_server() {
    let stage = stage("format-1");
    stage.apply(&[in_format_1(fixture("1"))]);
    assert_eq!(saved(&stage).len(), 288);
}

#[test]
fn format_1_is_migrated_with_the_charts_rights_and_not_deleted_unread_if_it_changes_meanwhile() {
    let (stage, minute) = (stage("migration"), now() / 60 - 300);
    stage.patch("predictivescalers/web", "spec: {forecast: {step: 1m, history: 1d}}");
    stage.apply(&[copy_from(minute, "copy")]);
    assert_eq!(saved(&stage).len(), 100);

    let (release, proxy) = (stage.install("saveInterval: 1s"), Proxy::before(stage.cluster));
    proxy.intercept(|request| (request.method == "DELETE").then(|| (500, "injected".to_owned())));
    let _operator = release.start_as(&release.name, &proxy.url);
    stage.await_event("web", "NotMigrated");
    stage.apply(&[copy_from(minute, "copyAfterRollback")]);
    let mut before = saved(&stage);
    before.retain(|(time, _)| *time < 60 * (minute + 250));
    assert_eq!(before.len(), 130);

    proxy.heal();
    until("the migration", || stage.get("forecaststates/web"), Value::is_null);
    assert_holds(&saved(&stage), &before);
}

#[test]
fn objects_that_are_deleted_or_restored_are_written_again_and_go_with_the_scaler() {
    let stage = stage("state-deleted");
    let release = stage.install("saveInterval: 3s");
    let operator = release.start();
    let before = await_saves(&stage, 3);
    for object in OBJECTS {
        until(object, || stage.get(object), Value::is_object);
        stage.delete(object);
        until(object, || stage.get(object), Value::is_object);
    }
    operator.stop();

    stage.apply(&OBJECTS.map(|object| take(&stage, object)));
    let _operator = release.start();
    for object in OBJECTS {
        until("an owner", || stage.get(object)["metadata"].clone(), |it| it["ownerReferences"].is_array());
    }
    assert_holds(&saved(&stage), &before);
    stage.delete("predictivescalers/web");
    becomes(|| stage.list("forecaststates").len(), 0);
}

#[test]
fn the_manuals_commands_back_up_a_history_and_restore_it_for_a_new_scaler() {
    let page = shell_blocks("docs/manual/operating.md");
    let [back_up, restore] =
        page.iter().filter(|it| it.contains("states.json")).collect::<Vec<_>>().try_into().unwrap();
    let cluster = Cluster::start("played", 1).with_crds();
    let folder = tempfile::tempdir().unwrap();
    let shell = |script: &str| run(cluster.shell(script).current_dir(&folder), "").unwrap();
    let stage = Stage::on(&cluster, "backup");
    stage.apply(&[deployment("web", 1), load("web", 0, &[1.0, 2.0, 3.0]), scaler("web", "")]);
    let _operator = stage.install("saveInterval: 1s").start();
    let before = await_saves(&stage, 3);

    shell(back_up);
    stage.delete("predictivescalers/web");
    becomes(|| stage.list("forecaststates").len(), 0);
    shell(restore);
    stage.apply(&[scaler("web", "")]);
    assert_holds(&await_saves(&stage, 3), &before);
    assert!(stage.get(OBJECTS[0])["metadata"]["ownerReferences"].is_array());
}
