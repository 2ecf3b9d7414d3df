//! Pods that start, crash and are replaced, and a watch that does not show them.

use serde_json::Value;

use crate::simulation::{api::Response, process::Values, stage::*};

fn web(stage: &Stage) -> Value {
    stage.replicas("deployments/web")
}

#[test]
fn a_sidecar_that_requests_no_cpu_does_not_stop_scaling() {
    let stage = Stage::new();
    let containers = "{name: app, image: app, resources: {requests: {cpu: 1}}}, {name: proxy, image: proxy, resources: {requests: {cpu: 0}}}";
    let pods = with_pods(deployment("web", 1), &format!("containers: [{containers}]"));
    stage.apply(&[pods, load("web", 0, &[3.0]), scaler("web", "")]);
    let _operator = stage.start();
    becomes(|| web(&stage), 4);
}

#[test]
fn a_rollout_that_leaves_no_settled_pod_raises_no_alarm() {
    let stage = Stage::new();
    stage.apply(&[deployment("web", 2), load("web", 0, &[1.5]), scaler("web", "warmupTime: 5s")]);
    becomes(|| stage.ready("deployments/web"), 2);
    pause(6.0);
    let _operator = stage.start();
    stage.await_reason("web", "Ready", "Scaling");
    let recreate = "strategy: {type: Recreate, rollingUpdate: null}";
    stage.patch(
        "deployments/web",
        &format!("spec: {{{recreate}, template: {{metadata: {{annotations: {{test.foresail.dev/startup: 3s}}}}}}}}"),
    );
    stays(|| (web(&stage), condition(&stage.status("web"), "Ready")["status"].clone()), (2.into(), "True".into()), 14);
    assert_eq!(stage.list("events").iter().find(|event| event["type"] == "Warning"), None);
}

#[test]
fn a_watch_that_has_stalled_does_not_hide_the_new_pods_load() {
    let stage = Stage::new();
    stage.apply(&[deployment("web", 4), load("web", 0, &[3.0]), scaler("web", "")]);
    becomes(|| stage.ready("deployments/web"), 4);
    let link = stage.link().recording();
    let _operator = stage.start_with(&link, Values::default());
    stage.await_reason("web", "Ready", "Scaling");
    link.stall_watches_of("/pods?");
    stage.play("web", 7.6);
    becomes(|| web(&stage), 10);
    stays(|| web(&stage), 10, 6);

    link.intercept(|request| {
        (request.path.starts_with("/api/v1/") && request.path.contains("/pods?"))
            .then(|| Response::refusal((500, "etcd is away")))
    });
    stage.patch("deployments/web", "spec: {replicas: 12}");
    assert!(stage.await_reason("web", "Ready", "APIError").contains("list the pods of Deployment web"));
    stage.patch("deployments/web", "spec: {replicas: 14}");
    stays(|| web(&stage), 14, 3);
}

#[test]
fn pods_are_listed_again_when_one_of_them_changes_and_not_for_other_pods() {
    let stage = Stage::new();
    stage.apply(&[deployment("web", 4), load("web", 0, &[3.0]), scaler("web", "")]);
    becomes(|| stage.ready("deployments/web"), 4);
    let link = stage.link().recording();
    let _operator = stage.start_with(&link, Values::default());
    stage.await_reason("web", "Ready", "Scaling");
    let lists =
        || link.passed().iter().filter(|it| it.path.starts_with("/api/v1/") && it.path.contains("Selector")).count();
    let before = lists();
    stage.apply(&[deployment("other", 5)]);
    stays(lists, before, 4);
    let pod = stage.list("pods").last().unwrap()["metadata"]["name"].as_str().unwrap().to_owned();
    stage.patch(&format!("pods/{pod}/status"), "status: {conditions: [{type: Ready, status: 'False'}]}");
    until("another list", lists, |lists| *lists > before);
}
