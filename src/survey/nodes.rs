//! The cluster's node pools: what nobody requests of them, and how few nodes their pods would fit.

use std::{
    borrow::Cow,
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use kube::{Client, ResourceExt, api::DynamicObject};
use serde::Serialize;

use super::{
    Terms,
    footprint::{Amount, Tariff},
};
use crate::{
    actuation::requests::largest,
    fault::{ApiError, Fault},
    policy::nodes::{
        Labels, Layout, Namespaces, NodeFacts, Pod, Resources, Role, Selector, ZONE_LABELS, largest_first,
    },
    source::{
        cluster::{PodFacts, decode, node_facts::node_of},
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
    /// The cluster's nodes. Empty unless they and the pods of all namespaces may be listed.
    pub nodes: Vec<NodeFacts>,
    /// The pods by namespace. `None` if not even those of the surveyed one may be listed.
    pub pods: Option<BTreeMap<String, Vec<Arc<PodFacts>>>>,
}

/// What the advice does to one workload's pods.
pub struct Effect {
    pub pods: Vec<Arc<PodFacts>>,
    /// The factor on the number of pods.
    pub count: f64,
    /// The cores that are added to each pod's requests.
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
    /// The nodes that the advice alone would free.
    pub nodes_saved: i64,
    pub unrequested: Amount,
}

impl Nodes {
    /// Adds a warning for what may not be listed.
    pub async fn read(client: &Client, namespace: Option<&str>, warnings: &mut Vec<String>) -> Result<Self, Fault> {
        let api = |namespace, kind| listing::api(client, namespace, "v1", kind);
        let facts = |object: DynamicObject| {
            let pod = decode(&object)?;
            Some((object.namespace()?, Arc::new(PodFacts::of(&pod, true).or_else(|| PodFacts::of_evicted(&pod))?)))
        };
        let mut pods = if_allowed(listing::summaries(&api(None, "Pod"), None, facts).await, "pods")?;
        let nodes = listing::summaries(&api(None, "Node"), None, |node| Some(node_of(&decode(&node)?, None))).await;
        let nodes = if_allowed(nodes, "nodes")?;
        let nodes = pods.as_ref().and(nodes);
        if pods.is_none() && namespace.is_some() {
            pods = if_allowed(listing::summaries(&api(namespace, "Pod"), None, facts).await, "pods")?;
        }
        warnings
            .extend(nodes.is_none().then(|| "Nodes are left out, because you may not list all nodes and pods.".into()));
        warnings.extend(pods.is_none().then(|| "Pods are left out, because you may not list them.".into()));
        let by_namespace = |pods: Vec<(String, Arc<PodFacts>)>| {
            let mut all = BTreeMap::<_, Vec<_>>::new();
            pods.into_iter().for_each(|(namespace, pod)| all.entry(namespace).or_default().push(pod));
            all
        };
        Ok(Self { nodes: nodes.unwrap_or_default(), pods: pods.map(by_namespace) })
    }

    /// The pods that take room on a node.
    pub fn running(&self) -> impl Iterator<Item = &Pod> {
        let pods = self.pods.iter().flat_map(BTreeMap::values).flatten().filter_map(|pod| pod.scheduling.as_deref());
        pods.filter(|it| it.node.is_some() && it.role != Role::Idle && !it.terminating)
    }

    /// The most that any node would have for this pod.
    pub fn largest(&self, pod: &PodFacts) -> Option<Resources> {
        largest(self.nodes.iter(), pod.scheduling.as_ref()?)
    }

    /// The share of these pods that is not on nodes which are bought for their GPUs.
    pub fn paid_share(&self, pods: &[&PodFacts]) -> f64 {
        let with_gpus: Vec<_> = self.nodes.iter().filter(|node| node.allocatable.gpus() > 0.0).collect();
        let is_unpaid = |pod: &&&PodFacts| with_gpus.iter().any(|node| pod.node.as_ref() == Some(&node.name));
        1.0 - pods.iter().filter(is_unpaid).count() as f64 / pods.len().max(1) as f64
    }

    /// `only_theirs` leaves out the pools that run none of these workloads' pods.
    pub fn pools<'a>(&self, effects: &'a [Effect], only_theirs: bool, terms: &Terms) -> Vec<PoolAdvice> {
        let running: Vec<&Pod> = self.running().collect();
        let of_effect = |(index, effect): (usize, &'a Effect)| effect.pods.iter().map(move |pod| (&*pod.uid, index));
        let affected: BTreeMap<&str, usize> = effects.iter().enumerate().flat_map(of_effect).collect();
        let advised = advised(&running, effects, &affected);
        let mut by_name = BTreeMap::<&str, Vec<&NodeFacts>>::new();
        self.nodes
            .iter()
            .filter(|node| takes_workloads(node))
            .for_each(|node| by_name.entry(pool_of(node)).or_default().push(node));
        let pool = |(name, nodes): (&str, Vec<&NodeFacts>)| {
            let names: BTreeSet<&String> = nodes.iter().map(|node| &node.name).collect();
            let is_here = |pod: &&Pod| pod.node.as_ref().is_some_and(|node| names.contains(node));
            let (now, then): (Vec<_>, Vec<_>) =
                (running.iter().copied().filter(is_here).collect(), advised.iter().filter(is_here).collect());
            if only_theirs && !now.iter().any(|pod| affected.contains_key(&*pod.uid)) {
                return None;
            }
            let [nodes_packed, nodes_with_advice] = [&now, &then].map(|pods| packed(&nodes, pods));
            Some(PoolAdvice {
                name: name.to_owned(),
                nodes: nodes.len(),
                nodes_packed,
                nodes_with_advice,
                nodes_saved: nodes_packed as i64 - nodes_with_advice as i64,
                unrequested: nodes.iter().map(|node| unrequested(node, &now, terms)).sum(),
            })
        };
        by_name.into_iter().filter_map(pool).collect()
    }
}

fn if_allowed<T>(listed: Result<T, ApiError>, what: &str) -> Result<Option<T>, Fault> {
    match listed {
        Err(error) if error.code == ApiError::FORBIDDEN => Ok(None),
        listed => listed.map(Some).map_err(|error| error.fault(format!("list {what}"))),
    }
}

fn pool_of(node: &NodeFacts) -> &str {
    POOL_LABELS.iter().find_map(|label| node.labels.get(*label)).map_or("(no pool)", String::as_str)
}

fn takes_workloads(node: &NodeFacts) -> bool {
    let is_virtual = VIRTUAL.iter().any(|(label, value)| node.labels.get(*label).is_some_and(|it| it == value));
    !is_virtual && !node.taints.iter().any(|taint| taint.key.starts_with("node-role.kubernetes.io/control-plane"))
}

fn unrequested(node: &NodeFacts, pods: &[&Pod], terms: &Terms) -> Amount {
    let mut free = node.allocatable.clone();
    pods.iter().filter(|pod| pod.is_on(node)).for_each(|pod| free.subtract(&pod.requests));
    let tariff = Tariff { terms, paid: if node.allocatable.gpus() > 0.0 { 0.0 } else { 1.0 } };
    tariff.price(free.get("cpu").max(0.0), free.get("memory").max(0.0), free.gpus().max(0.0))
}

/// `affected` has the position of each pod's effect, by its UID.
fn advised(pods: &[&Pod], effects: &[Effect], affected: &BTreeMap<&str, usize>) -> Vec<Pod> {
    let (mut theirs, mut all) = (vec![Vec::new(); effects.len()], Vec::new());
    for pod in pods {
        match affected.get(&*pod.uid) {
            Some(index) => theirs[*index].push(*pod),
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
fn packed(nodes: &[&NodeFacts], pods: &[&Pod]) -> usize {
    let mut nodes = nodes.to_vec();
    nodes.sort_by(|a, b| b.allocatable.get("cpu").total_cmp(&a.allocatable.get("cpu")));
    let movable: Vec<Pod> = pods.iter().filter(|pod| pod.movable()).map(|pod| in_its_zone(pod, &nodes)).collect();
    let residents = pods.iter().copied().filter(|pod| !pod.movable());
    let namespaces = Namespaces::new();
    let mut layout = Layout::new(nodes.iter().map(|node| (Cow::Borrowed(*node), true)), residents, &namespaces);
    let unplaced: Vec<&Pod> =
        largest_first(movable.iter().collect()).into_iter().filter(|pod| !layout.place(pod)).collect();
    let kept = unplaced.iter().filter_map(|pod| pod.node.as_ref());
    layout.occupied().map(|node| &node.name).chain(kept).collect::<BTreeSet<_>>().len()
}

/// A volume cannot leave its zone.
pub fn in_its_zone(pod: &Pod, nodes: &[&NodeFacts]) -> Pod {
    let mut pod = pod.clone();
    if let Some(node) = nodes.iter().find(|node| !pod.placement.claims.is_empty() && pod.is_on(node)) {
        let zone: Labels =
            node.labels.clone().into_iter().filter(|(label, _)| ZONE_LABELS.contains(&label.as_str())).collect();
        pod.placement.nodes.push(vec![Selector::of(&zone)]);
    }
    pod
}
