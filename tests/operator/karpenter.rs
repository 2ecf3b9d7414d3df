//! Beside the real Karpenter.

use serde_json::json;

use crate::support::{objects::*, *};

#[test]
fn karpenter_adds_a_node_for_a_pending_pod_and_removes_it_afterwards() {
    let Some(stage) = Stage::with_karpenter("provisioned") else { return };
    stage.apply(&NodePool { startup_seconds: 6, gpus: 1, ..NodePool::default() }.objects("provisioned"));
    let gpu =
        "spec: {template: {spec: {containers: [{name: app, image: app, resources: {limits: {nvidia.com/gpu: 1}}}]}}}";
    stage.apply(&[with(pool_deployment("work", 1, "provisioned"), gpu)]);
    becomes(|| stage.node_claims().len(), 1);
    stays(|| stage.nodes().len(), 0, 2);

    becomes(|| stage.get("deployments/work")["status"]["readyReplicas"].clone(), 1);
    let sizes: Vec<_> = stage.nodes().iter().map(|node| node["status"]["allocatable"].clone()).collect();
    assert_eq!(sizes, [json!({"cpu": "4", "memory": "16Gi", "nvidia.com/gpu": "1", "pods": "110"})]);

    stage.delete("deployments/work");
    becomes(|| (stage.nodes().len(), stage.node_claims().len()), (0, 0));
}
