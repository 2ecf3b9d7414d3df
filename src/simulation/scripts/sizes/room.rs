//! Sizes on nodes that are shared, and that fill up.

use serde_json::json;

use super::{app, asked, shop};
use crate::simulation::{START, app::Load, nodes::Nodes, process::Process, stage::*};

const ONE: &str = "minReplicas: 1, maxReplicas: 1";
const EVICTING: &str = "requests: {allowEviction: true, allowDowntime: true}";

/// One pod on the first of so many nodes of two cores. It needed a core until midnight, and needs 100m now.
fn night(nodes: usize, fields: &str, pod: &str) -> (Stage, Process) {
    let stage = shop(0.0, fields, pod);
    stage.patch("deployments/web", "spec: {replicas: 1}");
    stage.delete("configmaps/web");
    {
        let cluster = &mut *stage.cluster();
        cluster.app("web").load = Load { start: START, spacing: 43_200, values: [0.08, 0.7999].into() };
        cluster.nodes = Some(Nodes::new(nodes, 2.0, None, &mut cluster.store));
    }
    pause(30.0);
    let operator = stage.start();
    pause(3.0 * 3_600.0);
    (stage, operator)
}

/// As it has been granted, if it runs.
fn size(stage: &Stage) -> Option<f64> {
    let pod = *stage.cluster().app("web").workload.pods.first()?;
    pod.state.node.map(|_| pod.template.request)
}

/// It lands on the node of `web`, and uses all that it requests.
fn add_neighbour(stage: &Stage, cores: f64) {
    stage.apply(&[with_resources(deployment("batch", 1), &format!("requests: {{cpu: '{cores}'}}"))]);
    let mut cluster = stage.cluster();
    let node = cluster.app("web").workload.pods[0].state.node;
    let batch = cluster.app("batch");
    (batch.load, batch.workload.pods[0].state.node) = (Load::constant(cores), node);
}

fn set_load(stage: &Stage, cores: f64) {
    stage.cluster().app("web").load = Load::constant(cores);
}

#[test]
fn only_a_pod_that_could_be_moved_gives_up_its_steady_size() {
    let on_disk = "spec: {volumes: [{name: data, persistentVolumeClaim: {claimName: data}}]}";
    let table = [
        ("", "", "Sized", 1.0),
        ("requests: {allowEviction: true}", "", "NotMovable", 1.0),
        (EVICTING, on_disk, "NotMovable", 1.0),
        (EVICTING, "", "Sized", 0.2),
    ];
    for (fields, pod, reason, most) in table {
        let (stage, _operator) = night(1, &format!("{ONE}, {fields}"), pod);
        stage.await_reason("web", "RequestsSized", reason);
        assert!(size(&stage).is_some_and(|size| size <= most && size > most / 2.1), "{fields}: {:?}", size(&stage));
        stage.apply(&[budget("web", "maxUnavailable: 0")]);
        until("the steady size", || size(&stage), |size| *size >= Some(1.0));
    }
}

#[test]
fn growth_takes_what_fits_and_leaves_no_wish_in_the_way_of_other_pods() {
    let (stage, _operator) = night(1, &format!("{ONE}, {EVICTING}"), "");
    add_neighbour(&stage, 1.5);
    set_load(&stage, 1.2);
    becomes(|| size(&stage), Some(0.5));
    assert!(stage.await_reason("web", "RequestsSized", "ResizeDeferred").contains("of cpu"));
    // There is no other node to go to.
    stays(|| (asked(&stage, "/0/resources/requests/cpu"), stage.cluster().evicted.len()), (vec![1.5, 0.5], 0), 600);
    stage.delete("deployments/batch");
    until("the rest", || size(&stage), |size| *size >= Some(1.5));
}

#[test]
fn a_pod_that_cannot_grow_is_moved_off_a_busy_node_and_not_off_an_idle_one() {
    let (stage, _operator) = night(2, &format!("{ONE}, {EVICTING}"), "");
    add_neighbour(&stage, 1.7);
    stage.cluster().app("batch").load = Load::constant(0.1);
    set_load(&stage, 0.8);
    stage.await_reason("web", "RequestsSized", "ResizeDeferred");
    stays(|| stage.cluster().evicted.len(), 0, 600);
    stage.cluster().app("batch").load = Load::constant(1.0);
    assert!(stage.await_event("web", "Moved").contains("web-00001"));
    until("its replacement", || size(&stage), |size| *size >= Some(1.0));
    stays(|| stage.cluster().evicted.len(), 1, 600);
}

#[test]
fn a_replacement_runs_although_others_have_taken_the_room() {
    let (stage, _operator) = night(1, &format!("{ONE}, {EVICTING}"), "");
    add_neighbour(&stage, 2.0 - size(&stage).unwrap());
    pause(5.0);
    stage.cluster().app("web").workload.pods.clear();
    pause(45.0);
    assert!(size(&stage).is_some_and(|size| size <= 0.2), "{:?}", stage.list("pods"));
}

#[test]
fn memory_grows_although_cpu_cannot_or_may_not() {
    let fields = "maxReplicas: 3, requests: {containers: [{name: app, cpu: {}, memory: {max: 2Gi}}]}";
    let stage = shop(0.6, fields, &app("resources: {requests: {cpu: '1', memory: 400Mi}, limits: {memory: 400Mi}}"));
    let _operator = stage.start();
    super::await_cpu(&stage, 0.25..0.3);
    stage.cluster().app("web").workload.room = 0.0;
    stage.play("web", 1.5);
    stage.await_reason("web", "RequestsSized", "ResizeDeferred");
    stage.cluster().app("web").workload.pods[0].state.killed_at = Some(now());
    let granted =
        || stage.get("pods/web-00001")["status"]["containerStatuses"][0]["resources"]["limits"]["memory"].clone();
    pause(50.0);
    assert_eq!(granted(), json!("575Mi"));
}
