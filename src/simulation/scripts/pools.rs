//! Node pools whose nodes fail, and whose pods are slow or hard to move.

use serde_json::{Value, json};

use crate::simulation::{
    START,
    pool::{Health, pool_app},
    stage::*,
};

const NO_FORECAST: &str = "forecast: {model: none}";

fn count(stage: &Stage) -> u64 {
    stage.replicas("machinedeployments/pool").as_u64().unwrap()
}

fn evictions(stage: &Stage) -> usize {
    stage.site(|site| site.pods.evictions.len())
}

/// The counts that the pool has in so many minutes, without repeats.
fn counts_over(stage: &Stage, minutes: usize) -> Vec<u64> {
    let mut counts: Vec<u64> = (0..12 * minutes).map(|_| (pause(5.0), count(stage)).1).collect();
    counts.dedup();
    counts
}

#[test]
fn nodes_that_fail_to_come_are_removed_and_tried_again_after_growing_waits_also_across_restarts() {
    for (health, reason) in [(Health::BrokenImage, "NodesNotReady"), (Health::StockOut, "NodesNotCreated")] {
        let stage = Stage::with_pool("Scale", &[4.0], 2, 60, NO_FORECAST);
        stage.site(|site| site.cloud.health = health);
        stage.apply(&[pool_app("work", 9, 1.0, "")]);
        let mut operator = stage.start();
        assert!(stage.await_reason("pool", "CapacityAvailable", reason).starts_with("2 of "));
        assert!(operator.metric("foresail_replicas_missing") >= 1.0);
        let mut counts = Vec::new();
        for _ in 0..12 {
            counts.extend(counts_over(&stage, 5));
            assert_eq!(condition(&stage.status("pool"), "CapacityAvailable")["status"], "False");
            operator.stop();
            operator = stage.start();
        }
        counts.dedup();
        assert_eq!(counts[..5], [3, 2, 3, 2, 3]);
        assert!(counts.len() <= 7 && stage.site(|site| site.cloud.made) <= 6, "{counts:?}");

        stage.site(|site| site.cloud.health = Health::Sound);
        pause(5_400.0);
        assert_eq!((count(&stage), stage.serving_nodes(), stage.pending_pods()), (3, 3, 0));
        assert!(condition(&stage.status("pool"), "CapacityAvailable").is_null());
    }
}

#[test]
fn nodes_that_have_served_and_fall_sick_hold_no_scale_out_back() {
    for age in [300.0, 3_600.0] {
        let stage = Stage::with_pool("Scale", &[4.0], 1, 60, NO_FORECAST);
        stage.apply(&[pool_app("work", 6, 1.0, "")]);
        let _operator = stage.start();
        pause(age);
        for node in stage.list("nodes") {
            let mut taints = node["spec"]["taints"].as_array().cloned().unwrap_or_default();
            taints.push(json!({"key": "node.kubernetes.io/disk-pressure", "effect": "NoSchedule"}));
            let name = node["metadata"]["name"].as_str().unwrap();
            stage.patch(&format!("nodes/{name}"), &format!("spec: {{taints: {}}}", json!(taints)));
        }
        stage.apply(&[pool_app("more", 3, 3.0, "")]);
        pause(150.0);
        assert_eq!(stage.pending_pods(), 0, "{age}: {}", stage.status("pool")["reason"]);
    }
}

#[test]
fn a_start_up_time_that_is_far_too_short_still_gets_its_node() {
    let stage = Stage::with_pool("Scale", &[4.0], 1, 600, &format!("{NO_FORECAST}, startupTime: 20s"));
    stage.apply(&[pool_app("work", 5, 1.0, "")]);
    let _operator = stage.start();
    assert!(counts_over(&stage, 60).iter().all(|count| *count <= 2));
    assert_eq!(stage.pending_pods(), 0);
}

#[test]
fn a_lost_node_is_replaced_at_once_and_removed_when_its_pods_have_been_given_up() {
    let stage = Stage::with_pool("Scale", &[4.0], 3, 60, NO_FORECAST);
    stage.apply(&[pool_app("work", 11, 1.0, "")]);
    let _operator = stage.start();
    pause(600.0);
    stage.lose_node("node-002");
    assert_eq!(counts_over(&stage, 2).last(), Some(&4));
    assert_eq!(stage.status("pool")["nodePool"]["sick"], json!(["node-002 is not Ready"]));
    assert_eq!(counts_over(&stage, 20), [4, 3]);
    assert_eq!((stage.get("nodes/node-002"), stage.pending_pods(), evictions(&stage)), (Value::Null, 0, 0));
}

#[test]
fn a_ready_node_that_takes_no_pods_is_no_capacity_and_no_pattern_for_a_new_one() {
    for (nodes, taint) in
        [(1, "node.kubernetes.io/disk-pressure"), (1, "node.kubernetes.io/network-unavailable"), (2, "repair")]
    {
        let stage = Stage::with_pool("Scale", &[4.0], nodes, 60, NO_FORECAST);
        stage.patch("nodes/node-001", &format!("spec: {{taints: [{{key: {taint}, effect: NoSchedule}}]}}"));
        stage.apply(&[pool_app("work", 4 * nodes as u32, 1.0, "")]);
        let _operator = stage.start();
        assert!(stage.await_reason("pool", "CapacityAvailable", "NodesNotReady").contains(taint));
        pause(1_800.0);
        assert_eq!((count(&stage), stage.pending_pods()), (nodes as u64 + 1, 0), "{taint}");
    }
}

#[test]
fn in_a_scale_in_of_many_nodes_each_pod_moves_once() {
    let one_a_minute = "behavior: {scaleDown: {policies: [{type: Pods, value: 1, periodSeconds: 60}]}}";
    for (strategy, fields) in
        [("Scale", ""), ("Standby", ""), ("Scale", one_a_minute), ("Scale", "nodePool: {maxParallelDrains: 3}")]
    {
        let stage = Stage::with_pool(strategy, &[4.0], 10, 60, &format!("{NO_FORECAST}, {fields}"));
        stage.apply(&[pool_app("work", 20, 0.35, "")]);
        let _operator = stage.start();
        pause(2_400.0);
        assert_eq!((stage.serving_nodes(), stage.pending_pods(), evictions(&stage)), (2, 0, 16), "{strategy} {fields}");
        assert!(stage.site(|site| site.pods.evictions.iter().all(|eviction| eviction.created < START + 5)));
    }
}

#[test]
fn nodes_that_wait_for_their_drain_take_pods_again_when_some_find_no_room() {
    let stage = Stage::with_pool("Scale", &[4.0], 10, 60, NO_FORECAST);
    stage.apply(&[pool_app("work", 20, 0.35, "terminationGracePeriodSeconds: 300")]);
    let _operator = stage.start();
    becomes(|| stage.serving_nodes(), 2);
    stage.apply(&[pool_app("batch", 4, 3.0, "")]);
    pause(90.0);
    assert_eq!((stage.pending_pods(), stage.site(|site| site.cloud.made)), (0, 10));
}

#[test]
fn a_grace_period_beyond_the_drain_timeout_is_waited_out_and_named() {
    let stage = Stage::with_pool("Scale", &[4.0], 2, 60, NO_FORECAST);
    stage.apply(&[pool_app("work", 2, 1.0, "terminationGracePeriodSeconds: 1800")]);
    let _operator = stage.start();
    pause(1_500.0);
    assert!(stage.status("pool")["nodePool"]["blocker"].to_string().contains("is still shutting down"));
    pause(1_200.0);
    assert_eq!((count(&stage), evictions(&stage)), (1, 1));
}

#[test]
fn drains_that_run_out_of_time_are_tried_ever_more_rarely() {
    let stage = Stage::with_pool("Scale", &[4.0], 2, 60, &format!("{NO_FORECAST}, nodePool: {{drainTimeout: 60s}}"));
    stage.apply(&[pool_app("work", 20, 0.1, ""), budget("work", "maxUnavailable: 1")]);
    let _operator = stage.start();
    pause(300.0);
    stage.await_event("pool", "DrainUndone");
    until("the wait", || stage.status("pool")["nodePool"].clone(), |pool| pool["failedDrains"]["count"] == 1);
    pause(3_600.0);
    assert!(stage.events("pool", "DrainStarted").len() <= 7, "{:?}", stage.events("pool", "DrainStarted"));
}

#[test]
fn a_drained_host_is_parked_only_once_its_volumes_are_detached() {
    let stage = Stage::with_pool("Standby", &[4.0], 2, 60, NO_FORECAST);
    let attached = "status: {volumesAttached: [{name: 'kubernetes.io/csi/disks^vol-1', devicePath: ''}]}";
    ["node-001", "node-002"].iter().for_each(|node| stage.patch(&format!("nodes/{node}/status"), attached));
    let _operator = stage.start();
    pause(300.0);
    let blocker = || stage.status("pool")["nodePool"]["blocker"].to_string();
    until("the volume to be named", blocker, |blocker| blocker.contains("volume vol-1 is still attached"));
    stays(|| stage.events("pool", "NodeOnStandby").len(), 0, 300);
    stage.patch("nodes/node-001/status", "status: {volumesAttached: null}");
    assert!(stage.await_event("pool", "NodeOnStandby").contains("node-001"));
}

#[test]
fn room_is_given_up_for_a_pod_that_does_not_preempt_and_then_held_again() {
    let stage = Stage::with_pool("Headroom", &[4.0], 1, 600, &format!("{NO_FORECAST}, minReplicas: 3"));
    stage.site(|site| site.cloud.is_autoscaled = false);
    let _operator = stage.start();
    until("placeholders", || stage.status("pool")["placeholders"].as_u64(), |held| *held > Some(4));
    pause(30.0);
    stage.apply(&[pool_app("batch", 1, 2.0, "preemptionPolicy: Never")]);
    pause(20.0);
    assert_eq!(stage.pending_pods(), 0);
    assert!(stage.await_event("pool", "PodCannotPreempt").contains("shop/batch-"));
    until("the room to be back", || stage.status("pool")["placeholders"].as_u64(), |held| *held > Some(0));
}

#[test]
fn a_pool_whose_last_node_died_grows_again() {
    let stage = Stage::with_pool("Scale", &[4.0], 1, 60, NO_FORECAST);
    stage.apply(&[pool_app("work", 2, 1.0, "")]);
    let _operator = stage.start();
    pause(600.0);
    stage.site(|site| site.cloud.health = Health::BrokenImage);
    stage.lose_node("node-001");
    assert!(counts_over(&stage, 40).contains(&0));
    stage.site(|site| site.cloud.health = Health::Sound);
    pause(5_400.0);
    assert_eq!((count(&stage), stage.serving_nodes(), stage.pending_pods()), (1, 1, 0));
}

#[test]
fn many_nodes_that_are_lost_together_are_made_up_for_and_kept_for_an_hour() {
    let stage = Stage::with_pool("Scale", &[4.0], 3, 60, NO_FORECAST);
    stage.apply(&[pool_app("work", 11, 1.0, "")]);
    let _operator = stage.start();
    pause(600.0);
    ["node-001", "node-002"].iter().for_each(|node| stage.lose_node(node));
    pause(3_400.0);
    assert_eq!((count(&stage), stage.pending_pods()), (5, 0));
    assert!(stage.get("nodes/node-001").is_object() && stage.get("nodes/node-002").is_object());
    pause(1_200.0);
    assert_eq!((count(&stage), stage.serving_nodes()), (3, 3));
}

#[test]
fn an_old_node_that_gets_a_start_up_taint_again_is_not_taken_for_dead() {
    let stage = Stage::with_pool("Scale", &[4.0], 2, 60, &format!("{NO_FORECAST}, minReplicas: 2"));
    let _operator = stage.start();
    pause(1_800.0);
    stage.patch("nodes/node-001", "spec: {taints: [{key: node.cilium.io/agent-not-ready, effect: NoSchedule}]}");
    stays(|| stage.events("pool", "DrainStarted").iter().any(|event| event.contains("dead")), false, 120);
}

#[test]
fn a_drain_that_cannot_be_moved_on_is_undone_at_its_timeout() {
    let stage = Stage::with_pool("Scale", &[4.0], 10, 60, NO_FORECAST);
    stage.apply(&[pool_app("work", 20, 0.35, "terminationGracePeriodSeconds: 300")]);
    let _operator = stage.start();
    becomes(|| stage.serving_nodes(), 2);
    stage.patch("predictivescalers/pool", "spec: {scaleTargetRef: {name: mistyped}}");
    pause(700.0);
    assert_eq!(stage.serving_nodes(), 10);
}
