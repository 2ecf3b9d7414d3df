//! ScalingPolicies: who is enrolled, who is promoted, and what takes that back.

use serde_json::{Value, json};

use crate::{
    api::ENROLMENT_ANNOTATION,
    simulation::{
        app::Load,
        process::{Process, Values},
        stage::*,
    },
};

const AUTOMATIC: &str = "mode: Automatic, promotion: {observeFor: 20m, waveSize: 2, waveInterval: 30m}";

/// Each has three pods of a core that use a tenth of it, and have for two weeks.
fn fleet(names: &[&str], policy: &str) -> (Stage, Process) {
    let stage = Stage::new();
    stage.cluster().resolution = 15;
    stage.cluster().retention = 14 * 86_400;
    names.iter().for_each(|name| add(&stage, name));
    stage.enrol(policy);
    let operator = stage.start_with(&stage.link(), Values { serves_policies: true, ..Values::brief_trainings() });
    (stage, operator)
}

fn add(stage: &Stage, name: &str) {
    stage.apply(&[deployment(name, 3)]);
    stage.cluster().app(name).load = Load::constant(0.3);
}

fn spec(stage: &Stage, name: &str) -> Value {
    stage.get(&format!("predictivescalers/{name}"))["spec"].clone()
}

fn active(stage: &Stage) -> Vec<String> {
    let active = stage.list("predictivescalers").into_iter().filter(|it| it["spec"]["mode"] == "Active");
    active.map(|it| it["metadata"]["name"].as_str().unwrap().to_owned()).collect()
}

fn request(stage: &Stage, name: &str) -> f64 {
    stage.cluster().app(name).workload.pods[0].template.request
}

fn crash(stage: &Stage, name: &str) {
    let at = now();
    stage.cluster().app(name).workload.crash(1, 5, at);
}

#[test]
fn a_scaler_follows_its_workload_and_goes_when_that_opts_out() {
    let (stage, _operator) = fleet(&["web"], "mode: Active, maxShrinkPercent: 50");
    becomes(|| spec(&stage, "web")["mode"].clone(), "Active");
    pause(1_800.0);
    assert_eq!((request(&stage, "web"), stage.replicas("deployments/web")), (0.5, 3.into()));

    let uid = stage.get("predictivescalers/web")["metadata"]["uid"].clone();
    stage.patch("deployments/web", "spec: {replicas: 5}");
    pause(600.0);
    assert_eq!(json!([spec(&stage, "web")["maxReplicas"], stage.replicas("deployments/web")]), json!([5, 5]));
    stage.apply(&[hpa("web", 50, 2, 9)]);
    becomes(|| spec(&stage, "web")["scaleTargetRef"]["kind"].clone(), "HorizontalPodAutoscaler");
    stage.patch("namespaces/shop", "metadata: {annotations: {foresail.dev/enrolment: paused}}");
    becomes(|| stage.get("scalingpolicies/all")["status"]["stages"]["paused"].clone(), 1);
    becomes(|| request(&stage, "web"), 1.0);
    assert_eq!(stage.get("predictivescalers/web")["metadata"]["uid"], uid);

    add(&stage, "new");
    stage.patch("deployments/web", "metadata: {annotations: {foresail.dev/enrolment: disabled}}");
    becomes(|| [spec(&stage, "web").is_null(), spec(&stage, "new").is_null()], [true, false]);
    assert_eq!(stage.get("scalingpolicies/all")["status"]["leftAlone"][0]["name"], "web");
}

#[test]
fn a_scaler_that_someone_wrote_or_edited_wins_and_the_rest_go_with_the_policy() {
    let (stage, _operator) = fleet(&["one", "two", "six"], "mode: Active");
    becomes(|| active(&stage).len(), 3);
    stage.apply(&[with(default_scaler("one", "mode: Observe"), "metadata: {name: mine}")]);
    stage.patch("predictivescalers/two", "spec: {threshold: 60}");
    pause(1_800.0);
    assert_eq!(json!([spec(&stage, "one"), spec(&stage, "two")["threshold"]]), json!([null, 60]));
    assert!(request(&stage, "six") < 0.5 && stage.events("two", "Released").len() == 1);

    stage.delete("scalingpolicies/all");
    becomes(|| request(&stage, "six"), 1.0);
    assert_eq!((active(&stage), stage.list("predictivescalers").len()), (vec!["two".to_owned()], 2));
}

#[test]
fn promotion_goes_in_waves_and_harm_to_several_stops_them() {
    let (stage, _operator) = fleet(&["aa", "bb", "cc", "dd", "ee"], AUTOMATIC);
    pause(1_140.0);
    assert_eq!(active(&stage), [""; 0]);
    pause(1_200.0);
    assert_eq!(active(&stage), ["aa", "bb"], "{}", stage.get("scalingpolicies/all"));
    assert!(request(&stage, "aa") < 0.5 && stage.events("aa", "Promoted")[0].contains("a replay of"));

    for name in ["aa", "bb"] {
        crash(&stage, name);
    }
    pause(120.0);
    assert!(request(&stage, "aa") == 1.0 && stage.events("aa", "BackedOff")[0].contains("waits for 20m"));
    pause(900.0);
    assert_eq!((active(&stage).len(), stage.events("all", "WavesStopped").len()), (0, 1));
    becomes(|| active(&stage).len(), 2);
}

#[test]
fn what_was_already_so_is_no_harm_and_the_wait_grows() {
    let (stage, _operator) = fleet(&["flaky", "sound"], AUTOMATIC);
    pause(300.0);
    crash(&stage, "flaky");
    pause(1_500.0);
    for name in ["flaky", "sound"] {
        crash(&stage, name);
    }
    pause(300.0);
    assert_eq!(active(&stage), ["flaky"]);

    pause(1_500.0);
    assert_eq!(active(&stage), ["flaky", "sound"]);
    crash(&stage, "sound");
    pause(120.0);
    assert!(stage.events("sound", "BackedOff").iter().any(|event| event.contains("waits for 40m")));
}

#[test]
fn a_workload_with_nothing_to_save_is_not_promoted_and_the_status_says_why() {
    let (stage, _operator) = fleet(&["busy"], AUTOMATIC);
    stage.cluster().app("busy").load = Load::constant(2.35);
    stage.cluster().app("busy").workload.pods.iter_mut().for_each(|pod| pod.template.memory = 0.9);
    pause(3_600.0);
    let status = &stage.get("scalingpolicies/all")["status"];
    assert_eq!(
        json!([status["stages"]["observing"], status["waiting"][0]["reason"]]),
        json!([1, "Replay"]),
        "{status}"
    );
}

#[test]
fn the_admins_check_sends_back_only_a_workload_that_was_well_before() {
    let (stage, _operator) = fleet(&["slow", "web"], &format!("{AUTOMATIC}, check: {{query: unwell}}"));
    stage.cluster().unwell = vec!["slow"];
    pause(1_500.0);
    assert_eq!(active(&stage), ["slow", "web"]);
    stage.cluster().unwell.push("web");
    pause(60.0);
    assert!(active(&stage) == ["slow"] && stage.events("web", "BackedOff")[0].contains("check has found it unwell"));
}

/// Whoever may edit a namespace may edit the annotations of its scalers.
#[test]
fn a_forged_record_holds_no_other_workload_back() {
    let (stage, _operator) = fleet(&["aa", "forged"], AUTOMATIC);
    pause(120.0);
    for forgery in [json!({"promoted": now() + 86_400}), json!({"since": i64::MIN})] {
        let annotation = &stage.get("predictivescalers/forged")["metadata"]["annotations"][ENROLMENT_ANNOTATION];
        let mut record: Value = serde_json::from_str(annotation.as_str().unwrap()).unwrap();
        json_patch::merge(&mut record, &forgery);
        stage.merge(
            "predictivescalers/forged",
            &json!({"metadata": {"annotations": {ENROLMENT_ANNOTATION: record.to_string()}}}),
        );
        pause(1_200.0);
        assert!(active(&stage).contains(&"aa".to_owned()));
    }
    add(&stage, "new");
    becomes(|| spec(&stage, "new").is_null(), false);
}
