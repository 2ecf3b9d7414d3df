//! Pools whose nodes Cluster API makes.

mod machines;
mod ownership;
mod withdrawal;

use kube::{Api, api::DynamicObject};
pub use machines::Machines;
use serde_json::Value;
pub use withdrawal::withdraw;

use crate::{
    actuation::{
        management::{CLUSTER_API, Location},
        scale::ScaleObject,
    },
    fault::{Fault, call, found},
    policy::nodes::NodeFacts,
    source::{cluster::ClusterView, listing},
};

/// How long after it registers a node may wait for its provider id, by which its Machine finds it.
const NAMING_SECONDS: i64 = 600;

/// What Cluster API says of a pool's target. It says nothing of other kinds.
#[derive(Default)]
pub struct NodeGroup {
    /// Why Foresail must leave the count alone.
    pub objection: Option<Fault>,
    /// The target's Machines. `None` for a target whose nodes cannot be chosen.
    pub machines: Option<Machines>,
}

impl NodeGroup {
    pub async fn read(scale: &ScaleObject, nodes: &ClusterView) -> Result<Self, Fault> {
        let target = &scale.reference;
        if target.group() != CLUSTER_API || !target.kind.starts_with("Machine") {
            return Ok(Self::default());
        }
        let object = scale.object().await?;
        let name = object.data["spec"]["clusterName"].as_str().unwrap_or_default();
        let cluster = call(api(&scale.location, version(scale), "Cluster").get(name)).await;
        let cluster = found(cluster).map_err(|error| error.fault(format!("read Cluster {name}")))?;

        let machines = Machines::read(scale, &object).await?;
        let nodes_of_target: Vec<Option<&str>> = match &machines {
            Some(machines) => machines.nodes().collect(),
            None => machine_pool_nodes(&object.data, scale.replicas()),
        };
        let objection = ownership::other_owner(target, &object, cluster.as_ref())
            .or_else(|| ownership::pause(target, &object, cluster.as_ref()))
            .or_else(|| foreign_node(nodes, &nodes_of_target).map(|node| ownership::wide_selector(target, node)));
        Ok(Self { objection, machines })
    }
}

/// `None` stands for a machine whose node is not known yet.
fn machine_pool_nodes(pool: &Value, replicas: u32) -> Vec<Option<&str>> {
    let references = pool["status"]["nodeRefs"].as_array().into_iter().flatten();
    let mut nodes: Vec<Option<&str>> = references.map(|node| node["name"].as_str()).collect();
    if nodes.len() < replicas as usize {
        nodes.push(None);
    }
    nodes
}

/// A node registers a moment before its Machine names it, so a young one may still turn out to be the target's.
fn foreign_node<'a>(nodes: &'a ClusterView, of_target: &[Option<&str>]) -> Option<&'a NodeFacts> {
    let may_be_named_yet = |node: &NodeFacts| of_target.contains(&None) && nodes.now - node.created < NAMING_SECONDS;
    let is_foreign = |node: &&NodeFacts| !of_target.contains(&Some(node.name.as_str())) && !may_be_named_yet(node);
    nodes.pool_nodes().filter(|node| node.serving()).find(is_foreign)
}

fn api(location: &Location, version: &str, kind: &str) -> Api<DynamicObject> {
    listing::api(&location.client, Some(&location.namespace), &format!("{CLUSTER_API}/{version}"), kind)
}

fn version(scale: &ScaleObject) -> &str {
    scale.reference.api_version.rsplit('/').next().unwrap_or_default()
}
