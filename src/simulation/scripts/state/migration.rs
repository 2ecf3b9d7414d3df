//! Each state that a released version can leave behind, on its way to a checkpoint and a journal.

use serde_json::{Value, json};

use crate::simulation::{
    api::Response,
    link::Link,
    process::{Process, Values},
    stage::*,
};

const CHECKPOINT: (&str, &str) = (".v2-checkpoint", "checkpoint");
const JOURNAL: (&str, &str) = (".v2-journal", "journal");
/// A scaler of this name had its copy under another.
const TAKEN: &str = "shop.v2-journal";
/// The fixtures' histories have ended by then.
const FIXTURES_END: i64 = 1_800_050_000;

/// The suffix of each object's name, and the fixture that it holds.
type Stored<'a> = &'a [(&'a str, &'a str)];

/// There is no workload yet, so the promise's record stays as it was saved.
fn stage(name: &str, stored: Stored<'_>) -> Stage {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/state-format-2-with-copies.json");
    let fixtures: Value = serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
    let stage = Stage::new();
    for (suffix, fixture) in stored {
        let head =
            format!("apiVersion: foresail.dev/v1alpha1, kind: ForecastState, metadata: {{name: {name}{suffix}}}");
        stage.apply(&[with(json!({"spec": fixtures[fixture]}), &head)]);
    }
    let scaler = scaler("web", "forecast: {step: 1m, history: 2d}");
    stage.apply(&[with(scaler, &format!("metadata: {{name: {name}}}"))]);
    stage
}

fn start(stage: &Stage, link: &Link) -> Process {
    let values = Values { save_interval: "15s".parse().unwrap(), has_prometheus: false, ..Values::default() };
    stage.start_with(link, values)
}

fn is_migrated(stage: &Stage) -> bool {
    stage.list("forecaststates").iter().all(|state| state["spec"]["format"] == 2)
}

/// The bins that the fixtures brought, and the checks of the promise.
fn saved(stage: &Stage, name: &str) -> (Vec<(i64, f64)>, u64) {
    let mut bins = stage.saved_loads(name);
    bins.retain(|(time, _)| *time < FIXTURES_END);
    (bins, stage.saved(name).totals.checks)
}

/// Kills the process after so many requests for ForecastStates. False if the migration needs fewer.
fn dies_after(stage: &Stage, requests: usize) -> bool {
    let link = stage.link();
    let (died, death) = std::sync::mpsc::channel();
    let mut count = 0;
    link.intercept(move |request| {
        count += usize::from(request.path.contains("forecaststates"));
        (count > requests).then(|| {
            let _ = died.send(());
            Response::Hang
        })
    });
    let _operator = start(stage, &link);
    until("a death or the end", || is_migrated(stage) || death.try_recv().is_ok(), |is_over| *is_over);
    !is_migrated(stage)
}

#[test]
fn a_death_between_any_two_requests_of_a_migration_loses_nothing_and_counts_nothing_twice() {
    let cases: [(&str, Stored<'_>, usize); 7] = [
        ("web", &[("", "copy")], 100),
        ("web", &[CHECKPOINT, JOURNAL, ("", "copy")], 220),
        ("web", &[JOURNAL, ("", "copy")], 220),
        ("web", &[CHECKPOINT, JOURNAL, ("", "copyAfterRollback")], 250),
        (TAKEN, &[("", "copy")], 100),
        (TAKEN, &[CHECKPOINT, JOURNAL, (".v1-copy", "copy")], 220),
        (TAKEN, &[CHECKPOINT, JOURNAL, (".v1-copy", "copyAfterRollback"), ("", "copyOfAFreshStart")], 270),
    ];
    for (name, stored, bins) in cases {
        for requests in 2.. {
            let stage = stage(name, stored);
            let before = saved(&stage, name);
            assert_eq!((before.0.len(), before.1), (bins, bins as u64), "{stored:?}");
            let has_died = dies_after(&stage, requests);
            assert_eq!(saved(&stage, name), before, "{stored:?} after {requests} requests");
            if !has_died {
                assert!(requests >= 5, "three objects are read, one is written and one is deleted");
                break;
            }
            let _operator = start(&stage, &stage.link());
            becomes(|| is_migrated(&stage), true);
            assert_eq!(saved(&stage, name), before, "{stored:?} after {requests} requests");
        }
    }
}

#[test]
fn the_old_object_stays_while_the_checkpoint_cannot_be_written() {
    let stage = stage("web", &[("", "copy")]);
    let before = saved(&stage, "web");
    let link = stage.link();
    link.intercept(|request| {
        (request.method == "POST" && request.path.contains("forecaststates"))
            .then(|| Response::refusal((403, "Forbidden")))
    });
    let _operator = start(&stage, &link);
    stage.await_reason("web", "StateSaved", "Forbidden");
    stays(|| is_migrated(&stage), false, 40);
    link.heal();
    becomes(|| is_migrated(&stage), true);
    assert_eq!(saved(&stage, "web"), before);
}

#[test]
fn an_old_object_that_cannot_be_deleted_is_reported_and_stops_no_save() {
    let stage = stage("web", &[("", "copy")]);
    let link = stage.link();
    link.intercept(|request| (request.method == "DELETE").then(|| Response::refusal((403, "Forbidden"))));
    let _operator = start(&stage, &link);
    assert!(stage.await_event("web", "NotMigrated").contains("delete the ForecastState web"));
    until("a journal", || stage.get("forecaststates/web.v2-journal"), Value::is_object);
    stage.await_reason("web", "StateSaved", "Saved");
    link.heal();
    becomes(|| is_migrated(&stage), true);
}

#[test]
fn a_damaged_old_object_is_reported_and_left_alone_and_stops_no_save() {
    let cases: [(Stored<'_>, usize); 2] = [(&[("", "copy")], 0), (&[CHECKPOINT, JOURNAL, ("", "copy")], 220)];
    for (stored, bins) in cases {
        for damage in ["AAAA", "not base64"] {
            let stage = stage("web", stored);
            stage.patch("forecaststates/web", &format!("spec: {{data: {damage}}}"));
            stage.apply(&[deployment("web", 1), load("web", 0, &[0.5])]);
            let _operator = start(&stage, &stage.link());
            until("a new bin", || stage.saved_loads("web").len(), |saved| *saved > bins);
            stage.await_reason("web", "StateSaved", "Saved");
            assert!(stage.await_event("web", "NotMigrated").contains("ForecastState web cannot be read"));
            assert_eq!(saved(&stage, "web").0.len(), bins);
            assert_eq!(stage.get("forecaststates/web")["spec"]["data"], damage);
        }
    }
}

#[test]
fn the_copy_stands_in_for_a_damaged_checkpoint_and_stays_until_that_is_replaced() {
    let stage = stage("web", &[CHECKPOINT, JOURNAL, ("", "copy")]);
    let before = saved(&stage, "web");
    stage.patch("forecaststates/web.v2-checkpoint", "spec: {data: AAAA}");
    let _operator = start(&stage, &stage.link());
    stage.await_reason("web", "StateSaved", "StateUnreadable");
    stays(|| is_migrated(&stage), false, 40);
    stage.delete("forecaststates/web.v2-checkpoint");
    becomes(|| is_migrated(&stage), true);
    assert_eq!(saved(&stage, "web"), before);
}

#[test]
fn a_history_that_is_keyed_by_the_name_of_an_hpa_becomes_its_workloads() {
    let copy = ("", "copyKeyedByHpa");
    let cases: [(Stored<'_>, usize); 2] = [(&[copy], 130), (&[CHECKPOINT, JOURNAL, copy], 250)];
    for (stored, bins) in cases {
        let stage = stage("web", stored);
        stage.apply(&[deployment("web", 1), with(hpa("web", 80, 1, 5), "metadata: {name: web-hpa}")]);
        let target = "{apiVersion: autoscaling/v2, kind: HorizontalPodAutoscaler, name: web-hpa}";
        stage.patch("predictivescalers/web", &format!("spec: {{scaleTargetRef: {target}}}"));
        let _operator = start(&stage, &stage.link());
        becomes(|| is_migrated(&stage), true);
        let keys: Vec<String> = stage.saved("web").series.into_iter().map(|series| series.key).collect();
        assert_eq!((keys, saved(&stage, "web").0.len()), (vec!["cpu web ".to_owned()], bins));
    }
}

#[test]
fn a_scaler_that_is_named_like_anothers_journal_migrates_and_then_both_save() {
    let stage = stage(TAKEN, &[("", "copy")]);
    let before = saved(&stage, TAKEN);
    stage.apply(&[deployment("shop", 1), load("shop", 0, &[0.5]), scaler("shop", "")]);
    for _ in 0..2 {
        let operator = start(&stage, &stage.link());
        pause(90.0);
        for name in ["shop", TAKEN] {
            assert_eq!(condition(&stage.status(name), "StateSaved")["status"], "True", "{name}");
        }
        operator.stop();
        assert_eq!(stage.get("forecaststates/shop.v2-journal")["metadata"]["ownerReferences"][0]["name"], "shop");
        assert!(stage.events(TAKEN, "NotMigrated").is_empty());
    }
    assert_eq!(saved(&stage, TAKEN), before);
}
