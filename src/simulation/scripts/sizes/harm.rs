//! What a size does about kills, evictions, restarts and throttling.

use serde_json::json;

use super::{MEBIBYTE, app, asked, await_cpu, cpu, shop, shrunk};
use crate::simulation::{process::Process, stage::*, timestamp};

fn memory(stage: &Stage) -> f64 {
    asked(stage, "/0/resources/requests/memory")[0] / MEBIBYTE
}

/// Pods of 400Mi that have used a quarter of that for ten days.
fn with_memory(bounds: &str, pod: &str) -> (Stage, Process) {
    let fields = format!("requests: {{containers: [{{name: app, memory: {bounds}}}]}}, forecast: {{model: none}}");
    let resources =
        "containers: [{name: app, resources: {requests: {cpu: '1', memory: 400Mi}, limits: {memory: 500Mi}}}]";
    let stage = shop(0.6, &fields, &format!("spec: {{{resources}, {pod}}}"));
    stage.cluster().retention = 10 * 86_400;
    let operator = stage.start();
    pause(120.0);
    (stage, operator)
}

#[test]
fn one_kill_counts_once_through_a_change_of_mode_a_restart_and_a_new_scaler() {
    let (stage, operator) = with_memory("{max: 4Gi}", "");
    stage.cluster().app("web").workload.pods[0].state.killed_at = Some(now());
    becomes(|| memory(&stage), 719.0);
    for mode in ["Observe", "Active"].repeat(2) {
        stage.patch("predictivescalers/web", &format!("spec: {{mode: {mode}}}"));
        pause(60.0);
    }
    assert_eq!(memory(&stage), 719.0);
    operator.stop();
    let scaler = stage.get("predictivescalers/web");
    let _operator = stage.start();
    stays(|| memory(&stage), 719.0, 300);
    stage.delete("predictivescalers/web");
    becomes(|| memory(&stage), 400.0);
    stage.apply(&[with(scaler, "status: null")]);
    stays(|| memory(&stage), 400.0, 600);
}

#[test]
fn what_a_pod_used_when_its_node_evicted_it_is_a_peak() {
    let (stage, _operator) = with_memory("{}", "");
    assert_eq!(memory(&stage), 300.0);
    let message = "The node was low on resource: memory. Threshold quantity: 100Mi, available: 12Mi. Container app was using 409600Ki, request is 300Mi, has larger consumption of memory. ";
    let mut evicted = with(stage.get("pods/web-00001"), "metadata: {name: web-evicted}");
    let ended = json!({"type": "DisruptionTarget", "status": "True", "lastTransitionTime": timestamp(now())});
    evicted["status"] = json!({"phase": "Failed", "reason": "Evicted", "message": message, "conditions": [ended]});
    stage.apply(&[evicted]);
    assert!(stage.await_event("web", "SizeRestored").contains("a node evicted a pod"));
    stage.delete("pods/web-evicted");
    stage.cluster().app("web").workload.pods.clear();
    pause(2.0);
    stays(|| memory(&stage), 460.0, 3_600);
}

#[test]
fn the_memory_of_a_pod_with_a_persistent_volume_is_sized_only_if_that_is_asked_for() {
    let volume = "volumes: [{name: data, persistentVolumeClaim: {claimName: data}}]";
    let sized = ["{}", "{withVolumes: true}"].map(|bounds| {
        let (stage, _operator) = with_memory(bounds, volume);
        (memory(&stage), condition(&stage.status("web"), "RequestsSized")["reason"].clone())
    });
    assert_eq!(sized, [(400.0, json!("LeftAlone")), (300.0, json!("Sized"))]);
}

#[test]
fn a_restart_soon_after_a_shrink_puts_the_size_back_for_a_day_and_the_next_for_two() {
    let (stage, _operator) = shrunk();
    for (setback, days) in [(1, 1), (2, 2)] {
        pause(60.0);
        let ended = json!({"terminated": {"exitCode": 137, "reason": "Error", "finishedAt": timestamp(now())}});
        let mut status = stage.get("pods/web-00001")["status"].clone();
        status["containerStatuses"][0]["lastState"] = ended;
        stage.merge("pods/web-00001/status", &json!({"status": status}));
        becomes(|| cpu(&stage), [1.0; 3]);
        assert!(stage.events("web", "SizeRestored")[setback - 1].contains(&format!("for at least {days}d")));
        if setback == 1 {
            pause(86_000.0);
            assert_eq!(cpu(&stage), [1.0; 3]);
            await_cpu(&stage, 0.25..0.3);
        }
    }
}

#[test]
fn throttling_at_a_limit_that_was_lowered_puts_it_back() {
    let guaranteed = app("resources: {requests: {cpu: 900m, memory: 1Gi}, limits: {cpu: 900m, memory: 1Gi}}");
    let stage = shop(0.6, "maxReplicas: 3, requests: {containers: [{name: app, cpu: {moveLimit: true}}]}", &guaranteed);
    let _operator = stage.start();
    await_cpu(&stage, 0.25..0.3);
    stage.play("web", 1.0);
    assert!(stage.await_event("web", "SizeRestored").contains("throttled"));
    stage.play("web", 0.6);
    stays(|| cpu(&stage), [0.9; 3], 4 * 3_600);
}
