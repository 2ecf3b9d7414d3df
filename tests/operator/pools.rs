//! Sizing node pools, and who may.

use serde_json::json;

use crate::support::{objects::*, *};

pub fn with_nodes(stage: &Stage<'static>) -> Release<'static> {
    stage.install(&format!("nodePools: {{namespaces: [{}]}}", stage.namespace))
}

/// Hosts named after the namespace and a letter.
pub fn fleet(stage: &Stage, letters: &str) {
    stage.apply(
        &letters
            .chars()
            .map(|letter| node(&format!("{}-{letter}", stage.namespace), &stage.namespace))
            .collect::<Vec<_>>(),
    );
    becomes(|| stage.serving_nodes(), letters.len());
}

/// The names of the nodes that carry any mark of Foresail's.
pub fn marked(stage: &Stage) -> Vec<String> {
    let has_mark = |node: &&serde_json::Value| {
        let parts = [&node["metadata"]["annotations"], &node["metadata"]["labels"], &node["spec"]["taints"]];
        parts.iter().any(|part| part.to_string().contains("\"foresail.dev/"))
    };
    stage.nodes().iter().filter(has_mark).map(|node| node["metadata"]["name"].as_str().unwrap().to_owned()).collect()
}

#[track_caller]
pub fn await_blocker(stage: &Stage, named: &str) {
    until(named, || stage.status("pool")["nodePool"]["blocker"].to_string(), |blocker| blocker.contains(named));
}

#[test]
fn a_pool_grows_for_pending_pods_though_its_nodes_are_idle_and_learns_its_start_up_time() {
    let stage = Stage::new("requests");
    let machines = with(machine_deployment(1), "metadata: {annotations: {test.foresail.dev/startup: 4s}}");
    stage.apply(&[machines, pool_load("requests", 0, &[0.5]), pool_deployment("work", 10, "requests")]);
    stage.apply(&[pool_scaler("requests", "Scale", "startupTime: null, metrics: []")]);
    let _operator = with_nodes(&stage).start();
    becomes(|| stage.get("deployments/work")["status"]["readyReplicas"].clone(), 10);
    assert!(stage.await_event("pool", "ScaledUp").contains("pod requests"));
    stays(|| stage.replicas("machinedeployments/pool"), 3, 6);
    assert!(["4s", "5s", "6s", "7s", "8s"].contains(&stage.status("pool")["startupTime"].as_str().unwrap()));
}

#[test]
fn a_standby_host_counts_only_when_it_is_ready_again() {
    let stage = Stage::new("waking");
    fleet(&stage, "ab");
    stage.apply(&[pool_load("waking", 0, &[1.0]), pool_scaler("waking", "Standby", "")]);
    let _operator = with_nodes(&stage).start();
    stage.await_event("pool", "NodeOnStandby");
    let parked = format!("nodes/{}", marked(&stage)[0]);
    let node = stage.get(&parked);
    assert_eq!(
        (&node["metadata"]["labels"]["foresail.dev/standby"], &node["spec"]["unschedulable"]),
        (&json!("true"), &json!(true))
    );

    stage.patch(&parked, "metadata: {annotations: {test.foresail.dev/off: 'yes'}}");
    becomes(|| condition(&stage.get(&parked)["status"], "Ready")["status"].clone(), "False");
    stage.play("pool", 5.0);
    stage.await_event("pool", "NodeCalledBack");
    assert!(stage.get(&parked)["metadata"]["labels"]["foresail.dev/standby"].is_null());
    stays(|| stage.status("pool")["nodePool"]["readyNodes"].clone(), 1, 3);

    stage.patch(&parked, "metadata: {annotations: {test.foresail.dev/off: null}}");
    becomes(|| stage.status("pool")["nodePool"]["readyNodes"].clone(), 2);
    becomes(|| marked(&stage).len(), 0);
}

#[test]
fn a_pool_whose_nodes_cannot_be_chosen_only_grows_unless_the_user_opts_in() {
    let stage = Stage::new("blind");
    fleet(&stage, "abc");
    let group = json!({"apiVersion": "test.foresail.dev/v1", "kind": "Worker", "metadata": {"name": "pool"}, "spec": {"replicas": 3}});
    stage.apply(&[
        group,
        pool_load("blind", 0, &[1.0]),
        pool_scaler("blind", "Scale", "scaleTargetRef: {apiVersion: test.foresail.dev/v1, kind: Worker}"),
    ]);
    let _operator = with_nodes(&stage).start();
    await_blocker(&stage, "allowUndrainedScaleIn");
    assert_eq!(stage.replicas("workers/pool"), 3);
    stage.patch("predictivescalers/pool", "spec: {nodePool: {allowUndrainedScaleIn: true}}");
    becomes(|| stage.replicas("workers/pool"), 1);
}

#[test]
fn real_pods_displace_placeholders_and_a_capacity_buffer_can_replace_them() {
    let stage = Stage::new("headroom");
    fleet(&stage, "a");
    stage.apply(&[pool_load("headroom", 0, &[1.0]), pool_scaler("headroom", "Headroom", "minReplicas: 2")]);
    let _operator = with_nodes(&stage).start();
    becomes(|| stage.get("deployments/pool-headroom")["status"]["readyReplicas"].clone(), 4);
    stage.apply(&[pool_deployment("work", 3, "headroom")]);
    becomes(|| stage.get("deployments/work")["status"]["readyReplicas"].clone(), 3);

    stage.patch("predictivescalers/pool", "spec: {nodePool: {placeholder: CapacityBuffer}}");
    becomes(
        || stage.get("capacitybuffers/pool-headroom")["spec"].clone(),
        json!({"replicas": 2, "podTemplateRef": {"name": "pool-headroom"}, "provisioningStrategy": "buffer.x-k8s.io/active-capacity"}),
    );
    assert!(stage.get("deployments/pool-headroom").is_null() && stage.get("podtemplates/pool-headroom").is_object());
    assert!(marked(&stage).is_empty());
}

#[test]
fn a_scaler_in_an_unlisted_namespace_cannot_touch_a_node() {
    let (admin, tenant) = (Stage::new("listed"), Stage::new("unlisted"));
    let target =
        "scaleTargetRef: {apiVersion: cluster.x-k8s.io/v1beta2, kind: MachineDeployment, name: pool}, maxReplicas: 1";
    tenant.apply(&[
        machine_deployment(3),
        pool_load("unlisted", 0, &[0.1]),
        pool_scaler("unlisted", "Standby", ""),
        scaler("sly", target),
    ]);
    becomes(|| tenant.serving_nodes(), 3);
    let _operator = admin.install("namespaces: [listed, unlisted], nodePools: {namespaces: [listed]}").start();
    assert!(tenant.await_reason("pool", "Stalled", "NodePoolsNotAllowed").contains("nodePools.namespaces"));
    tenant.await_reason("sly", "Stalled", "NodePoolsNotAllowed");
    stays(|| (marked(&tenant).len(), tenant.serving_nodes()), (0, 3), 5);
}

#[test]
fn two_scalers_that_select_one_node_are_a_conflict() {
    let stage = Stage::new("overlap");
    fleet(&stage, "ab");
    let second = with(pool_scaler("overlap", "Standby", ""), "metadata: {name: second}");
    stage.apply(&[pool_load("overlap", 0, &[1.0]), pool_scaler("overlap", "Standby", "minReplicas: 2"), second]);
    let _operator = with_nodes(&stage).start();
    assert!(stage.await_reason("second", "Ready", "Conflict").contains("overlap/pool also selects the node overlap-"));
    stays(|| marked(&stage).len(), 0, 5);
}
