//! What a removal must know beyond the caches: budgets, the zones of volumes, and a node's pods as of now.

use k8s_openapi::api::{
    core::v1::{self as core, PersistentVolume, PersistentVolumeClaim},
    policy::v1::PodDisruptionBudget,
};
use kube::{Api, Client, ResourceExt, api::ListParams};

use crate::{
    api::selector_of,
    fault::{Fault, call, found},
    policy::nodes::{self, Budget, Host, Pod, Selector},
    source::cluster::{
        Snapshot,
        scheduling::{node_terms, pod_of},
    },
};

const ZONE_LABELS: [&str; 2] = ["topology.kubernetes.io/zone", "failure-domain.beta.kubernetes.io/zone"];

pub struct Survey<'a> {
    nodes: &'a Snapshot,
    /// The pods of the inspected nodes, which stand in for the cached ones.
    inspected: Vec<Pod>,
    names: Vec<&'a str>,
    budgets: Vec<Budget>,
}

impl<'a> Survey<'a> {
    pub async fn new(client: &Client, nodes: &'a Snapshot) -> Result<Self, Fault> {
        let listed = call(Api::<PodDisruptionBudget>::all(client.clone()).list(&ListParams::default())).await;
        let budgets =
            listed.map_err(|error| error.fault("list disruption budgets"))?.iter().filter_map(budget_of).collect();
        Ok(Self { nodes, inspected: Vec::new(), names: Vec::new(), budgets })
    }

    /// Lists the node's pods from the API server, since one may have been bound a moment ago.
    pub async fn inspect(&mut self, client: &Client, host: &'a Host) -> Result<(), Fault> {
        let listed = call(
            Api::<core::Pod>::all(client.clone())
                .list(&ListParams::default().fields(&format!("spec.nodeName={}", host.name))),
        )
        .await;
        for mut pod in listed
            .map_err(|error| error.fault(format!("list the pods of node {}", host.name)))?
            .items
            .iter()
            .filter_map(pod_of)
            .collect::<Vec<_>>()
        {
            for claim in std::mem::take(&mut pod.placement.claims) {
                match volume_of(client, &pod.namespace, &claim).await? {
                    Some(volume) => pod.placement.nodes.extend(reach(&volume)),
                    None => pod.placement.unknown = Some("a volume claim that is not bound"),
                }
            }
            self.inspected.push(pod);
        }
        self.names.push(&host.name);
        Ok(())
    }

    pub fn has_inspected(&self, host: &Host) -> bool {
        self.names.contains(&host.name.as_str())
    }

    pub fn with_cluster<T>(&self, ask: impl for<'b> FnOnce(&nodes::Cluster<'b>) -> T) -> T {
        let cached =
            self.nodes.scheduled().filter(|pod| pod.node.as_deref().is_none_or(|node| !self.names.contains(&node)));
        let pods: Vec<&Pod> = cached.chain(&self.inspected).collect();
        let hosts: Vec<&Host> = self.nodes.hosts.iter().map(AsRef::as_ref).collect();
        let pool = nodes::Pool {
            hosts: self.nodes.pool_hosts().collect(),
            pods: &pods,
            now: self.nodes.now,
            startup: self.nodes.startup,
        };
        ask(&nodes::Cluster {
            hosts: &hosts,
            pods: &pods,
            waiting: &pool.waiting(),
            budgets: &self.budgets,
            now: self.nodes.now,
        })
    }
}

/// A budget without a selector covers nothing. One whose status is not current allows nothing yet.
fn budget_of(budget: &PodDisruptionBudget) -> Option<Budget> {
    let status = budget.status.as_ref().filter(|status| status.observed_generation >= budget.metadata.generation);
    Some(Budget {
        namespace: budget.namespace()?,
        name: budget.name_any(),
        selector: selector_of(budget.spec.as_ref()?.selector.as_ref()?)?,
        allowed: status.map_or(0, |status| status.disruptions_allowed.unwrap_or(0).max(0).unsigned_abs()),
    })
}

async fn volume_of(client: &Client, namespace: &str, claim: &str) -> Result<Option<PersistentVolume>, Fault> {
    let explain = |error: crate::fault::ApiError| error.fault(format!("read the volume of claim {namespace}/{claim}"));
    let claim = found(call(Api::<PersistentVolumeClaim>::namespaced(client.clone(), namespace).get(claim)).await)
        .map_err(explain)?;
    let Some(name) = claim.and_then(|claim| claim.spec?.volume_name) else { return Ok(None) };
    found(call(Api::<PersistentVolume>::all(client.clone()).get(&name)).await).map_err(explain)
}

/// The nodes that can mount a volume, by its node affinity and by the zone labels of older drivers.
fn reach(volume: &PersistentVolume) -> Vec<Vec<Selector>> {
    let affinity = volume.spec.as_ref().and_then(|spec| spec.node_affinity.as_ref()?.required.as_ref()).map(node_terms);
    let zones = |list: &String| {
        list.split("__")
            .flat_map(|zone| ZONE_LABELS.map(|key| Selector::of(&[(key.to_owned(), zone.to_owned())].into())))
            .collect()
    };
    ZONE_LABELS.iter().filter_map(|key| volume.labels().get(*key)).map(zones).chain(affinity).collect()
}
