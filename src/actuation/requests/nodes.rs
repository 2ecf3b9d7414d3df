//! What nodes have for a pod that must grow, and moving one for which its own has too little.

use std::{borrow::Cow, collections::BTreeMap, sync::Mutex};

use kube::api::ListParams;

use crate::{
    actuation::{Cluster, eviction},
    api::Resource,
    fault::Fault,
    policy::nodes::{Layout, NAME_LABELS, NodeFacts, Pod, Resources, Selector, defies_evaluation, forbids_eviction},
    series::Span,
    source::{
        cluster::{PodFacts, decode, scheduling::pod_of},
        listing,
        metrics_api::MetricsApi,
    },
};

/// The share of a node that is taken to be left beside its DaemonSets.
const BESIDE_DAEMONS: f64 = 0.9;
/// Under this share of its CPU, a node has idle cores for whichever pod wants them.
const BUSY: f64 = 0.8;
/// In passes: a node loses no second pod before its metrics can show that the first has gone.
const PAUSE_TICKS: usize = 2;
/// Where a pod finds no room, Karpenter adds a node.
pub const KARPENTER_POOL: &str = "karpenter.sh/nodepool";

/// Until when no scaler moves another pod off a node, or with `None` off any node that no autoscaler stands behind.
#[derive(Default)]
pub struct Departures(Mutex<BTreeMap<Option<String>, i64>>);

impl Departures {
    fn admit(&self, node: Option<&String>, now: i64, pause: Span) -> bool {
        let mut until = self.0.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
        let node = node.cloned();
        until.retain(|_, until| *until > now);
        !until.contains_key(&node) && until.insert(node, now + pause.secs()).is_none()
    }
}

/// `None` if no node that would take the pod is known.
pub fn largest<'a>(nodes: impl Iterator<Item = &'a NodeFacts>, pod: &Pod) -> Option<Resources> {
    let fitting = nodes.filter(|node| pod.placement.selects(node) && pod.placement.tolerates_all(node));
    let mut largest = fitting.map(|node| node.allocatable.clone()).reduce(|mut largest, other| {
        largest.merge(&other, f64::max);
        largest
    })?;
    largest.0.values_mut().for_each(|amount| *amount *= BESIDE_DAEMONS);
    Some(largest)
}

/// What the pod's node has not promised to any pod. `None` if that cannot be known, and the kubelet must say.
pub async fn room(cluster: &Cluster, pod: &PodFacts, resource: Resource) -> Option<f64> {
    let node = cluster.nodes.get("", pod.node.as_deref()?)?;
    let neighbours = pods(cluster, &format!("spec.nodeName={},", node.name)).await.ok()?;
    Some(
        neighbours
            .iter()
            .fold(node.allocatable.get(resource.name()), |free, pod| free - pod.requests.get(resource.name())),
    )
}

/// Lists the pods that have not finished, in all namespaces. `fields` ends in a comma.
async fn pods(cluster: &Cluster, fields: &str) -> Result<Vec<Pod>, Fault> {
    let api = listing::api(&cluster.client, None, "v1", "Pod");
    let unfinished = ListParams::default().fields(&format!("{fields}status.phase!=Succeeded,status.phase!=Failed"));
    let listed = listing::summaries_by(&api, unfinished, |pod| pod_of(&decode(&pod)?)).await;
    listed.map_err(|error| error.fault("list the pods of the nodes"))
}

/// Why the pod could not be moved even if its node were busy, as the end of a sentence about it.
pub async fn why_immovable(cluster: &Cluster, pod: &Pod, now: i64) -> Option<String> {
    let mut requirements = pod.placement.nodes.iter().flatten().flat_map(|selector| &selector.0);
    if requirements.any(|requirement| NAME_LABELS.contains(&requirement.key.as_str())) {
        return Some("selects its node by name".to_owned());
    }
    if !pod.placement.claims.is_empty() {
        return Some("has a persistent volume".to_owned());
    }
    let waivers = &cluster.pools.waivers;
    if let Some(why) = forbids_eviction(pod, true, waivers, now).or_else(|| defies_evaluation(pod, waivers)) {
        return Some(why);
    }
    match eviction::would_be_granted(cluster, pod).await {
        Ok(true) => None,
        Ok(false) => Some("has a disruption budget that allows no eviction".to_owned()),
        Err(fault) => Some(format!("cannot be evicted: {fault}")),
    }
}

/// Evicts the pod if its node is busy, and a replacement that requests so many `cores` has a place to go. Says whether it did.
pub async fn move_away(cluster: &Cluster, pod: &Pod, cores: f64, now: i64, tick: Span) -> Result<bool, Fault> {
    let Some(node) = pod.node.as_deref().and_then(|name| cluster.nodes.get("", name)) else { return Ok(false) };
    let mut replacement = pod.clone();
    replacement.requests.0.insert(Resource::Cpu.name().to_owned(), cores);
    // A place is found in a list of all pods, and only once that shows the last pod that was moved.
    let is_replaceable = node.labels.contains_key(KARPENTER_POOL);
    let pause = tick.times(PAUSE_TICKS);
    let may_go = is_busy(cluster, &node, now).await?
        && cluster.departures.admit(is_replaceable.then_some(&node.name), now, pause)
        && (is_replaceable || has_place(cluster, &replacement).await?);
    Ok(may_go && eviction::evict(cluster, pod).await?)
}

async fn is_busy(cluster: &Cluster, node: &NodeFacts, now: i64) -> Result<bool, Fault> {
    let own_name = node.labels.iter().filter(|(label, _)| *label == NAME_LABELS[1]);
    let selector = Selector::of(&own_name.map(|(label, name)| (label.clone(), name.clone())).collect());
    let reported = MetricsApi::default().list(&cluster.client, None, &selector).await?;
    let sample = reported.iter().filter_map(|usage| usage.sample(Resource::Cpu)).find(|(name, _)| *name == node.name);
    let cores = node.allocatable.get(Resource::Cpu.name());
    Ok(sample
        .and_then(|(_, sample)| sample.amount("", Resource::Cpu, Some(cores), now))
        .is_some_and(|used| used >= BUSY * cores))
}

/// Whether the replacement fits on another node, once the pods that already wait have their places.
async fn has_place(cluster: &Cluster, replacement: &Pod) -> Result<bool, Fault> {
    let pods = pods(cluster, "").await?;
    let namespaces = cluster.surroundings.namespaces();
    let nodes = cluster.surroundings.complete(cluster.nodes.all());
    let nodes = nodes.iter().map(|node| (Cow::Borrowed(&**node), node.serving() && !replacement.is_on(node)));
    let mut layout = Layout::new(nodes, pods.iter().filter(|pod| pod.uid != replacement.uid), &namespaces);
    for waiting in pods.iter().filter(|pod| pod.node.is_none() && pod.movable()) {
        layout.place(waiting);
    }
    Ok(layout.place(replacement))
}
