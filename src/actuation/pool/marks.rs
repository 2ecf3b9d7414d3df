//! Writes a drain's stage on its node. The annotation, the taint, the cordon and the label change in one request,
//! so no crash can leave one without the others.

use k8s_openapi::api::core::v1::{Node, Taint};
use kube::{Api, ResourceExt, api::Patch};
use serde_json::json;

use super::cluster_api;
use crate::{
    actuation::{Cluster, managers::patching},
    fault::{Fault, OUTDATED, call, found},
    policy::nodes::{DRAINING_TAINT, Mark, NodeFacts, Stage},
    source::cluster::node_facts::{MARK_ANNOTATION, STANDBY_LABEL, node_of},
};

/// Undoes all that Foresail did to the node and its Machine, and nothing else. Returns the count, if it was restored.
pub async fn clear(cluster: &Cluster, node: &NodeFacts) -> Result<Option<u32>, Fault> {
    let restored = match node.mark.as_ref().filter(|mark| matches!(mark.stage, Stage::Releasing | Stage::Released)) {
        Some(mark) => cluster_api::withdraw(cluster, mark).await?,
        None => None,
    };
    write(cluster, node, None).await?;
    Ok(restored)
}

/// Fails if the node's mark or cordon is no longer as `node` has it.
pub async fn write(cluster: &Cluster, node: &NodeFacts, mark: Option<&Mark>) -> Result<(), Fault> {
    let api = Api::<Node>::all(cluster.client.clone());
    let explain = |error: crate::fault::ApiError| error.fault(format!("mark node {}", node.name));
    let live = found(call(api.get(&node.name)).await).map_err(explain)?;
    let unchanged = |live: &Node| {
        let fresh = node_of(live, None);
        (&fresh.mark, fresh.cordoned) == (&node.mark, node.cordoned)
    };
    let live =
        live.filter(unchanged).ok_or_else(|| Fault::transient(OUTDATED, format!("node {} has changed", node.name)))?;

    let stage = mark.map(|mark| mark.stage);
    let mut taints: Vec<Taint> = live
        .spec
        .iter()
        .flat_map(|spec| spec.taints.iter().flatten())
        .filter(|taint| taint.key != DRAINING_TAINT)
        .cloned()
        .collect();
    if mark.is_some_and(|mark| mark.draining() || mark.stage == Stage::Released) {
        taints.push(Taint { key: DRAINING_TAINT.to_owned(), effect: "NoSchedule".to_owned(), ..Taint::default() });
    }
    let mut patch = json!({
        "metadata": {"resourceVersion": live.resource_version(), "annotations": {MARK_ANNOTATION: mark.map(|mark| json!(mark).to_string())}},
        "spec": {"taints": taints},
    });
    // A cordoned node is never drained, so the cordon of a standby node is ours.
    if [stage, node.stage()].contains(&Some(Stage::Standby)) {
        let standby = stage == Some(Stage::Standby);
        patch["spec"]["unschedulable"] = json!(standby.then_some(true));
        patch["metadata"]["labels"] = json!({STANDBY_LABEL: standby.then_some("true")});
    }
    cluster.gate.write(api.patch(&node.name, &patching(), &Patch::Merge(patch))).await.map(drop).map_err(explain)
}

/// Lets go of a node that an earlier release has held for its resized pods.
pub async fn remove_leftovers(cluster: &Cluster, node: &NodeFacts) -> Result<(), Fault> {
    let annotations: serde_json::Value = node.leftovers.iter().map(|key| (key.as_str(), ())).collect();
    let api = Api::<Node>::all(cluster.client.clone());
    let patch = json!({"metadata": {"annotations": annotations}});
    let written = cluster.gate.write(api.patch(&node.name, &patching(), &Patch::Merge(patch))).await;
    found(written).map(drop).map_err(|error| error.fault(format_args!("release the hold on node {}", node.name)))
}
