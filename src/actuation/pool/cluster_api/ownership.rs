//! Why the count of a Cluster API target may not be Foresail's to set.

use kube::{ResourceExt, api::DynamicObject};

use crate::{actuation::managers::count_managers, api::TargetRef, fault::Fault, policy::nodes::NodeFacts};

const OTHER_AUTOSCALERS: [&str; 2] =
    ["cluster.x-k8s.io/cluster-api-autoscaler-node-group-max-size", "cluster.x-k8s.io/replicas-managed-by"];
const PAUSED: &str = "cluster.x-k8s.io/paused";
/// The label that names an object's entry in its Cluster's topology, and the list that has the entry.
const TOPOLOGY_ENTRIES: [(&str, &str); 2] = [
    ("topology.cluster.x-k8s.io/deployment-name", "machineDeployments"),
    ("topology.cluster.x-k8s.io/pool-name", "machinePools"),
];
const TOPOLOGY_MANAGER: &str = "capi-topology";

pub fn other_owner(target: &TargetRef, object: &DynamicObject, cluster: Option<&DynamicObject>) -> Option<Fault> {
    let message = if let Some(sign) = OTHER_AUTOSCALERS.iter().find(|key| object.annotations().contains_key(**key)) {
        format!(
            "{target} has the annotation {sign}, so another autoscaler owns it; remove that, or use the Headroom strategy"
        )
    } else if let Some(parent) = object.owner_references().iter().find(|owner| owner.kind == "MachineDeployment") {
        format!("MachineDeployment {} sets the count of {target}; point scaleTargetRef at it", parent.name)
    } else if is_counted_by_topology(object, cluster) {
        let cluster = object.data["spec"]["clusterName"].as_str().unwrap_or_default();
        format!(
            "the ClusterClass topology of Cluster {cluster} sets the count of {target}; give the count a second field manager as the manual shows under Argo CD and Flux, or it falls to 1, and then remove replicas from its entry under spec.topology.workers"
        )
    } else {
        return None;
    };
    Some(Fault::waiting("Conflict", message))
}

fn is_counted_by_topology(object: &DynamicObject, cluster: Option<&DynamicObject>) -> bool {
    let has_count = |(label, list): &(&str, &str)| {
        let entries = cluster?.data["spec"]["topology"]["workers"][list].as_array()?;
        let name = object.labels().get(*label)?;
        Some(entries.iter().any(|entry| entry["name"] == name.as_str() && !entry["replicas"].is_null()))
    };
    let is_on_record =
        || count_managers(&object.metadata).any(|entry| entry.manager.as_deref() == Some(TOPOLOGY_MANAGER));
    TOPOLOGY_ENTRIES.iter().find_map(has_count).unwrap_or_else(is_on_record)
}

/// Nothing would follow a new count, and one that is written while a Cluster is being moved can be lost.
pub fn pause(target: &TargetRef, object: &DynamicObject, cluster: Option<&DynamicObject>) -> Option<Fault> {
    let is_paused = |cluster: &&DynamicObject| cluster.data["spec"]["paused"] == true;
    let paused = match cluster.filter(is_paused) {
        Some(cluster) => format!("Cluster {}", cluster.name_any()),
        None => object.annotations().contains_key(PAUSED).then(|| target.to_string())?,
    };
    Some(Fault::waiting("Paused", format!("{paused} is paused, so Foresail waits until it is resumed")))
}

/// The target would be sized for the load of nodes that it does not have, on top of them.
pub fn wide_selector(target: &TargetRef, foreign: &NodeFacts) -> Fault {
    let node = &foreign.name;
    let message = format!(
        "nodePool.selector also matches the node {node}, which is not of {target}; narrow it, and give each target a scaler"
    );
    Fault::waiting("ForeignNodes", message)
}
