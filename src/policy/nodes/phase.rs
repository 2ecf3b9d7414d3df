//! Where each node of a pool stands. Sizing, draining and room all go by this.

use super::{NodeFacts, Pod, Pool, Role, Stage, Taint};
use crate::series::Span;

/// The start-up times within which a node must come once it is asked for, and serve once it has come.
const STARTUPS_ALLOWED: usize = 3;
/// Karpenter stops repairing a pool's nodes at the same share.
const MAX_LOST_SHARE: f64 = 0.2;
/// Kept for good, such nodes would use up the replacements that a pool is allowed.
const OUTAGE_TIMEOUT: Span = Span::minutes(60);
/// How the keys begin of taints that tell of a node's own trouble, which a new node would not have.
const TROUBLE_TAINTS: [&str; 4] = [
    "node.kubernetes.io/",
    "node.cloudprovider.kubernetes.io/shutdown",
    "status-taint.cluster-autoscaler.kubernetes.io/",
    "aws-node-termination-handler/",
];
/// The same for a node that something else is removing.
const REMOVAL_TAINTS: [&str; 4] = [
    "ToBeDeletedByClusterAutoscaler",
    "karpenter.sh/disrupt",
    "cloud.google.com/impending-node-termination",
    "autoscaling.gke.io/defrag",
];

/// A node that is only asked for has no `NodeFacts` yet. `Provisioning` counts those.
#[derive(Clone, Debug, PartialEq)]
pub enum NodePhase {
    /// It counts as what it will become, or every pass would buy another.
    Joining,
    Serving,
    /// It keeps its place in the count, and serves nothing.
    Sick(NodeFault),
    Draining,
    /// Released, or on standby.
    Gone,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum NodeFault {
    #[error("is cordoned, or something else is removing it")]
    Cordoned,
    #[error("is not Ready")]
    NotReady,
    #[error("still has a start-up taint")]
    NotSetUp,
    #[error("has the taint {0}")]
    Tainted(String),
}

pub fn tells_of_removal(key: &str) -> bool {
    REMOVAL_TAINTS.iter().any(|start| key.starts_with(start))
}

pub fn tells_of_trouble(key: &str) -> bool {
    tells_of_removal(key) || TROUBLE_TAINTS.iter().any(|start| key.starts_with(start))
}

impl NodeFacts {
    /// When it registered, or was called back from standby.
    pub fn born(&self) -> i64 {
        self.mark.as_ref().filter(|mark| mark.stage == Stage::Waking).map_or(self.created, |mark| mark.since)
    }
}

impl<'a> Pool<'a> {
    pub fn phase(&self, node: &NodeFacts) -> NodePhase {
        match self.fault(node) {
            _ if !node.is_member() => NodePhase::Gone,
            Some(fault) if fault != NodeFault::Cordoned && self.is_recent(node.born()) => NodePhase::Joining,
            Some(fault) => NodePhase::Sick(fault),
            None if node.mark.as_ref().is_some_and(|mark| mark.draining()) => NodePhase::Draining,
            None => NodePhase::Serving,
        }
    }

    /// Whether it has room for pods, soon will, or would if its drain were undone.
    pub fn is_capacity(&self, node: &NodeFacts) -> bool {
        matches!(self.phase(node), NodePhase::Joining | NodePhase::Serving | NodePhase::Draining)
    }

    pub fn sick(&self) -> impl Iterator<Item = (&'a NodeFacts, NodeFault)> {
        self.nodes
            .iter()
            .filter_map(|node| if let NodePhase::Sick(why) = self.phase(node) { Some((*node, why)) } else { None })
    }

    /// The nodes that have been down for `patience`, and whose pods Kubernetes has given up. Many that are lost
    /// together point to the network, so they get longer. `failing_since` is when new nodes began to fail.
    pub fn dead(&self, patience: Span, failing_since: Option<i64>) -> Vec<&'a NodeFacts> {
        let never_served = |node: &NodeFacts| {
            failing_since.is_some_and(|since| node.born() >= since)
                || (!node.ready && node.readiness_changed - node.born() < self.startup.secs())
        };
        let lost = self.sick().filter(|(node, fault)| *fault == NodeFault::NotReady && !never_served(node)).count();
        let is_outage = lost > 1 && lost as f64 > MAX_LOST_SHARE * self.members().count() as f64;
        let is_dead = |(node, fault): &(&NodeFacts, NodeFault)| {
            let patience = if is_outage && !never_served(node) { patience.max(OUTAGE_TIMEOUT) } else { patience };
            let down_since = match fault {
                NodeFault::NotReady => node.readiness_changed.max(node.born()),
                // An old node gets such a taint again when an agent on it restarts.
                NodeFault::NotSetUp if never_served(node) => node.born(),
                _ => return false,
            };
            let has_pods = || self.pods.iter().any(|pod| pod.movable() && pod.is_on(node));
            self.now - down_since >= patience.secs() && node.pinned.is_none() && !has_pods()
        };
        self.sick().filter(is_dead).map(|(node, _)| node).collect()
    }

    pub fn time_to_join(&self) -> Span {
        self.startup.times(STARTUPS_ALLOWED)
    }

    /// Whether a node that was asked for at this time may still be on its way.
    pub fn is_recent(&self, since: i64) -> bool {
        self.now - since < self.time_to_join().secs()
    }

    /// Whether a new node would have it too.
    pub fn is_own_taint(&self, taint: &Taint) -> bool {
        !tells_of_trouble(&taint.key) && self.nodes.iter().all(|node| node.taints.contains(taint))
    }

    pub(super) fn fault(&self, node: &NodeFacts) -> Option<NodeFault> {
        // A taint that a workload names sets some nodes apart on purpose.
        let is_meant = |taint: &Taint| {
            let names_it = |pod: &&Pod| pod.role == Role::Workload && pod.placement.names(taint);
            self.is_own_taint(taint) || (!tells_of_trouble(&taint.key) && self.pods.iter().any(names_it))
        };
        match node {
            NodeFacts { cordoned: true, .. } => Some(NodeFault::Cordoned),
            NodeFacts { ready: false, .. } => Some(NodeFault::NotReady),
            NodeFacts { starting: true, .. } => Some(NodeFault::NotSetUp),
            _ => node.taints.iter().find(|taint| !is_meant(taint)).map(|taint| NodeFault::Tainted(taint.key.clone())),
        }
    }
}
