//! The cluster's node pools: what nobody requests of them, and how few nodes their pods would fit.

use std::{
    borrow::Cow,
    collections::{BTreeMap, BTreeSet},
};

use kube::Client;
use serde::Serialize;

use super::{
    Terms,
    footprint::{Amount, Tariff},
    pods::gpus,
};
use crate::{
    fault::ApiError,
    policy::nodes::{Host, Labels, Layout, Namespaces, Pod, Resources, Role, Selector, ZONE_LABELS, largest_first},
    source::{
        cluster::{decode, hosts::host_of, scheduling::pod_of},
        listing,
    },
};

/// The labels that name a node's pool, the most telling first.
const POOL_LABELS: [&str; 11] = [
    "karpenter.sh/nodepool",
    "eks.amazonaws.com/nodegroup",
    "alpha.eksctl.io/nodegroup-name",
    "cloud.google.com/gke-nodepool",
    "kubernetes.azure.com/agentpool",
    "kops.k8s.io/instancegroup",
    "doks.digitalocean.com/node-pool",
    "node-pool",
    "nodepool",
    "pool",
    "node.kubernetes.io/instance-type",
];
/// Such a node is made for one pod, or stands for a service.
const VIRTUAL: [(&str, &str); 2] = [("eks.amazonaws.com/compute-type", "fargate"), ("type", "virtual-kubelet")];

#[derive(Default)]
pub struct Nodes {
    hosts: Vec<Host>,
    pods: Vec<Pod>,
}

/// What the advice does to one workload's pods.
pub struct Effect {
    pub namespace: String,
    pub selector: Selector,
    /// The factor on their number.
    pub count: f64,
    /// Added to each pod's requests.
    pub cores: f64,
    pub bytes: f64,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct PoolAdvice {
    pub name: String,
    pub nodes: usize,
    /// The nodes that hold its pods as they are, and as advised.
    pub nodes_packed: usize,
    pub nodes_with_advice: usize,
    /// By the advice alone.
    pub nodes_saved: i64,
    pub unrequested: Amount,
}

impl Nodes {
    pub async fn read(client: &Client) -> Result<Self, ApiError> {
        let api = |kind| listing::api(client, None, "v1", kind);
        let hosts = listing::summaries(&api("Node"), None, |node| Some(host_of(&decode(&node)?, None))).await?;
        let pods = listing::summaries(&api("Pod"), None, |pod| pod_of(&decode(&pod)?)).await?;
        Ok(Self { hosts, pods })
    }

    /// Of these nodes, the share that is not bought for its GPUs.
    pub fn paid_share(&self, names: &[String]) -> f64 {
        let has_gpus =
            |name: &&String| self.hosts.iter().any(|host| host.name == **name && gpus(&host.allocatable) > 0.0);
        1.0 - names.iter().filter(has_gpus).count() as f64 / names.len().max(1) as f64
    }

    /// `only_theirs` leaves out the pools that run none of these workloads' pods.
    pub fn pools(&self, effects: &[Effect], only_theirs: bool, terms: &Terms) -> Vec<PoolAdvice> {
        let running: Vec<&Pod> =
            self.pods.iter().filter(|it| it.node.is_some() && it.role != Role::Idle && !it.terminating).collect();
        let advised = advised(&running, effects);
        let mut by_name = BTreeMap::<&str, Vec<&Host>>::new();
        self.hosts
            .iter()
            .filter(|host| takes_workloads(host))
            .for_each(|host| by_name.entry(pool_of(host)).or_default().push(host));
        let pool = |(name, hosts): (&str, Vec<&Host>)| {
            let names: BTreeSet<&String> = hosts.iter().map(|host| &host.name).collect();
            let is_here = |pod: &&Pod| pod.node.as_ref().is_some_and(|node| names.contains(node));
            let (now, then): (Vec<_>, Vec<_>) =
                (running.iter().copied().filter(is_here).collect(), advised.iter().filter(is_here).collect());
            if only_theirs && !now.iter().any(|pod| effects.iter().any(|effect| effect.selects(pod))) {
                return None;
            }
            let [nodes_packed, nodes_with_advice] = [&now, &then].map(|pods| packed(&hosts, pods));
            Some(PoolAdvice {
                name: name.to_owned(),
                nodes: hosts.len(),
                nodes_packed,
                nodes_with_advice,
                nodes_saved: nodes_packed as i64 - nodes_with_advice as i64,
                unrequested: hosts.iter().map(|host| unrequested(host, &now, terms)).sum(),
            })
        };
        by_name.into_iter().filter_map(pool).collect()
    }
}

impl Effect {
    fn selects(&self, pod: &Pod) -> bool {
        pod.namespace == self.namespace && pod.role == Role::Workload && self.selector.matches(&pod.labels)
    }
}

fn pool_of(host: &Host) -> &str {
    POOL_LABELS.iter().find_map(|label| host.labels.get(*label)).map_or("(no pool)", String::as_str)
}

fn takes_workloads(host: &Host) -> bool {
    let is_virtual = VIRTUAL.iter().any(|(label, value)| host.labels.get(*label).is_some_and(|it| it == value));
    !is_virtual && !host.taints.iter().any(|taint| taint.key.starts_with("node-role.kubernetes.io/control-plane"))
}

fn unrequested(host: &Host, pods: &[&Pod], terms: &Terms) -> Amount {
    let mut free = host.allocatable.clone();
    pods.iter().filter(|pod| pod.is_on(host)).for_each(|pod| free.subtract(&pod.requests));
    let tariff = Tariff { terms, paid: if gpus(&host.allocatable) > 0.0 { 0.0 } else { 1.0 } };
    tariff.price(free.get("cpu").max(0.0), free.get("memory").max(0.0), gpus(&free).max(0.0))
}

fn advised(pods: &[&Pod], effects: &[Effect]) -> Vec<Pod> {
    let (mut theirs, mut all) = (vec![Vec::new(); effects.len()], Vec::new());
    for pod in pods {
        match effects.iter().position(|effect| effect.selects(pod)) {
            Some(index) => theirs[index].push(*pod),
            None => all.push((*pod).clone()),
        }
    }
    for (effect, pods) in effects.iter().zip(theirs) {
        let change = Resources([("cpu".to_owned(), effect.cores), ("memory".to_owned(), effect.bytes)].into());
        let count = (effect.count * pods.len() as f64 - 1e-6).ceil() as usize;
        all.extend(pods.into_iter().cycle().take(count).cloned().map(|mut pod| {
            pod.requests.merge(&change, |request, change| (request + change).max(0.0));
            pod
        }));
    }
    all
}

/// First fit, with the largest pods and nodes first. A pod that finds no place keeps its own node.
fn packed(hosts: &[&Host], pods: &[&Pod]) -> usize {
    let mut hosts = hosts.to_vec();
    hosts.sort_by(|a, b| b.allocatable.get("cpu").total_cmp(&a.allocatable.get("cpu")));
    let movable: Vec<Pod> = pods.iter().filter(|pod| pod.movable()).map(|pod| in_its_zone(pod, &hosts)).collect();
    let (residents, namespaces) = (pods.iter().copied().filter(|pod| !pod.movable()), Namespaces::new());
    let mut layout = Layout::new(hosts.iter().map(|host| (Cow::Borrowed(*host), true)), residents, &namespaces);
    let unplaced: Vec<&Pod> =
        largest_first(movable.iter().collect()).into_iter().filter(|pod| !layout.place(pod)).collect();
    let kept = unplaced.iter().filter_map(|pod| pod.node.as_ref());
    layout.occupied().map(|host| &host.name).chain(kept).collect::<BTreeSet<_>>().len()
}

/// A volume cannot leave its zone.
fn in_its_zone(pod: &Pod, hosts: &[&Host]) -> Pod {
    let mut pod = pod.clone();
    if let Some(host) = hosts.iter().find(|host| !pod.placement.claims.is_empty() && pod.is_on(host)) {
        let zone: Labels =
            host.labels.clone().into_iter().filter(|(label, _)| ZONE_LABELS.contains(&label.as_str())).collect();
        pod.placement.nodes.push(vec![Selector::of(&zone)]);
    }
    pod
}
