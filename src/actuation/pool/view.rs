//! What a removal must know beyond the caches: budgets, and a node's pods as of now with their volumes.

use k8s_openapi::api::{core::v1 as core, policy::v1::PodDisruptionBudget};
use kube::{Api, Client, ResourceExt, api::ListParams};

use super::volumes;
use crate::{
    actuation::Cluster,
    api::selector_of,
    fault::{Fault, call},
    policy::nodes::{self, Budget, NodeFacts, Pod, Waivers},
    source::cluster::{ClusterView, scheduling::pod_of},
};

pub struct PoolView<'a> {
    nodes: &'a ClusterView,
    waiting: &'a [Pod],
    waivers: &'a Waivers,
    parking: bool,
    /// The pods of the inspected nodes, which stand in for the cached ones.
    inspected: Vec<Pod>,
    names: Vec<&'a str>,
    budgets: Vec<Budget>,
}

impl<'a> PoolView<'a> {
    /// `parking` is whether drained nodes go on standby.
    pub async fn new(
        cluster: &'a Cluster,
        nodes: &'a ClusterView,
        waiting: &'a [Pod],
        parking: bool,
    ) -> Result<Self, Fault> {
        let listed = call(Api::<PodDisruptionBudget>::all(cluster.client.clone()).list(&ListParams::default())).await;
        let budgets =
            listed.map_err(|error| error.fault("list disruption budgets"))?.iter().filter_map(budget_of).collect();
        let waivers = &cluster.pools.waivers;
        Ok(Self { nodes, waiting, waivers, parking, inspected: Vec::new(), names: Vec::new(), budgets })
    }

    /// Lists the node's pods from the API server, since one may have been bound a moment ago.
    pub async fn inspect(&mut self, client: &Client, node: &'a NodeFacts) -> Result<(), Fault> {
        let on_host = ListParams::default().fields(&format!("spec.nodeName={}", node.name));
        let listed = call(Api::<core::Pod>::all(client.clone()).list(&on_host)).await;
        let listed = listed.map_err(|error| error.fault(format!("list the pods of node {}", node.name)))?;
        let pods: Vec<Pod> = listed.iter().filter_map(pod_of).collect();
        for pod in pods {
            self.inspected.push(volumes::resolve(client, pod).await?);
        }
        self.names.push(&node.name);
        Ok(())
    }

    pub fn has_inspected(&self, node: &NodeFacts) -> bool {
        self.names.contains(&node.name.as_str())
    }

    pub fn with_planner<T>(&self, ask: impl for<'b> FnOnce(&nodes::DrainPlanner<'b>) -> T) -> T {
        let cached =
            self.nodes.scheduled().filter(|pod| pod.node.as_deref().is_none_or(|node| !self.names.contains(&node)));
        let pods: Vec<&Pod> = cached.chain(&self.inspected).collect();
        let nodes: Vec<&NodeFacts> = self.nodes.nodes.iter().map(AsRef::as_ref).collect();
        ask(&nodes::DrainPlanner {
            nodes: &nodes,
            pods: &pods,
            waiting: &self.waiting.iter().collect::<Vec<_>>(),
            budgets: &self.budgets,
            namespaces: &self.nodes.namespaces,
            waivers: self.waivers,
            parking: self.parking,
            now: self.nodes.now,
        })
    }
}

/// A budget without a selector covers nothing. One whose status is not current allows nothing yet.
fn budget_of(budget: &PodDisruptionBudget) -> Option<Budget> {
    let status = budget.status.as_ref().filter(|status| status.observed_generation >= budget.metadata.generation);
    let always = budget.spec.as_ref()?.unhealthy_pod_eviction_policy.as_deref() == Some("AlwaysAllow");
    let is_met = status.is_some_and(|it| it.desired_healthy > Some(0) && it.current_healthy >= it.desired_healthy);
    Some(Budget {
        releases_unready: always || is_met,
        namespace: budget.namespace()?,
        name: budget.name_any(),
        selector: selector_of(budget.spec.as_ref()?.selector.as_ref()?)?,
        allowed: status.map_or(0, |status| status.disruptions_allowed.unwrap_or(0).max(0).unsigned_abs()),
    })
}
