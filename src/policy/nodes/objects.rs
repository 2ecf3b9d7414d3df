//! Nodes, pods and budgets, cut down to what decisions need.

use std::{
    cmp::Ordering,
    collections::{BTreeMap, BTreeSet},
};

use serde::{Deserialize, Serialize};

use super::{DRAINING_TAINT, Labels, Mark, Protection, Selector, Spread, tells_of_trouble};

/// The labels that no two nodes share.
pub const NAME_LABELS: [&str; 2] = ["metadata.name", "kubernetes.io/hostname"];
pub const ZONE_LABELS: [&str; 2] = ["topology.kubernetes.io/zone", "failure-domain.beta.kubernetes.io/zone"];

/// What the names of accelerators contain, with NVIDIA, AMD, Intel, AWS and Google.
const ACCELERATORS: [&str; 5] = ["/gpu", "/mig-", "/gaudi", "/neuron", "/tpu"];

/// The labels of each namespace.
pub type Namespaces = BTreeMap<String, Labels>;

/// Amounts by resource name, in cores, bytes or pieces.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Resources(pub BTreeMap<String, f64>);

impl Resources {
    pub fn get(&self, name: &str) -> f64 {
        self.0.get(name).copied().unwrap_or(0.0)
    }

    pub fn merge(&mut self, other: &Self, combine: impl Fn(f64, f64) -> f64) {
        for (name, amount) in &other.0 {
            let own = self.0.entry(name.clone()).or_default();
            *own = combine(*own, *amount);
        }
    }

    pub fn add(&mut self, other: &Self) {
        self.merge(other, |a, b| a + b);
    }

    pub fn subtract(&mut self, other: &Self) {
        self.merge(other, |a, b| a - b);
    }

    pub fn gpus(&self) -> f64 {
        let is_gpu = |name: &str| ACCELERATORS.iter().any(|part| name.contains(part)) && !name.contains("mem");
        self.0.iter().filter(|(name, _)| is_gpu(name)).fold(0.0, |total, (_, amount)| total + amount)
    }

    pub fn holds(&self, wanted: &Self) -> bool {
        wanted.0.iter().all(|(name, &amount)| amount <= 0.0 || amount <= self.get(name) + 1e-9)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct NodeFacts {
    pub name: String,
    /// Includes the name under `metadata.name`, which is how node affinity refers to it.
    pub labels: Labels,
    pub taints: Vec<Taint>,
    pub allocatable: Resources,
    pub attached: BTreeSet<Volume>,
    /// How many volumes it can attach, by CSI driver.
    pub attach_limits: BTreeMap<String, u32>,
    pub ready: bool,
    pub readiness_changed: i64,
    /// It has a taint that goes once the node is set up.
    pub starting: bool,
    pub cordoned: bool,
    /// Something else is removing the node, which counts as a cordon too.
    pub is_being_removed: bool,
    pub created: i64,
    /// Why this node must never be removed.
    pub pinned: Option<&'static str>,
    pub mark: Option<Mark>,
    /// The annotations by which an earlier release held it.
    pub leftovers: Vec<String>,
}

impl NodeFacts {
    /// Whether the scheduler can place pods on it, and will go on doing so.
    pub fn serving(&self) -> bool {
        self.is_sound() && !self.mark.as_ref().is_some_and(Mark::leaving)
    }

    pub(super) fn is_sound(&self) -> bool {
        self.ready && !self.starting && !self.cordoned && !self.taints.iter().any(|taint| tells_of_trouble(&taint.key))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Volume {
    pub driver: String,
    pub handle: String,
}

/// A taint that keeps pods off, other than those that mirror a node's start, readiness or cordon.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Taint {
    pub key: String,
    pub value: String,
    pub effect: String,
}

/// `None` stands for any.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Toleration {
    pub key: Option<String>,
    pub value: Tolerated,
    pub effect: Option<String>,
}

/// The values of a taint that a toleration covers.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Tolerated {
    #[default]
    Any,
    Equal(String),
    Above(String),
    Below(String),
}

impl Toleration {
    pub fn tolerates(&self, taint: &Taint) -> bool {
        let order = |bound: &str| Some(taint.value.parse::<i64>().ok()?.cmp(&bound.parse().ok()?));
        let covers_value = match &self.value {
            Tolerated::Any => true,
            Tolerated::Equal(value) => *value == taint.value,
            Tolerated::Above(bound) => order(bound) == Some(Ordering::Greater),
            Tolerated::Below(bound) => order(bound) == Some(Ordering::Less),
        };
        let covers = |tolerated: &Option<String>, actual: &String| tolerated.as_ref().is_none_or(|it| it == actual);
        covers_value && covers(&self.key, &taint.key) && covers(&self.effect, &taint.effect)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Pod {
    pub namespace: String,
    pub name: String,
    pub uid: String,
    pub labels: Labels,
    pub node: Option<String>,
    pub role: Role,
    pub created: i64,
    pub terminating: bool,
    /// When a terminating pod is no longer waited for.
    pub given_up: Option<i64>,
    /// The scheduler has tried and found no room.
    pub unschedulable: bool,
    /// It would take a placeholder's place.
    pub preempts: bool,
    pub health: Health,
    /// What the pod requests, with one of the resource `pods`.
    pub requests: Resources,
    pub placement: Placement,
    pub protection: Protection,
}

impl Pod {
    pub fn id(&self) -> String {
        format!("{}/{}", self.namespace, self.name)
    }

    pub fn is_on(&self, node: &NodeFacts) -> bool {
        self.node.as_ref() == Some(&node.name)
    }

    /// Whether it would need a place elsewhere if its node went.
    pub fn movable(&self) -> bool {
        self.role == Role::Workload && !self.terminating
    }

    pub fn needs_room(&self) -> bool {
        self.unschedulable && self.movable()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Health {
    #[default]
    Ready,
    Unready,
    /// It has not started, so no budget protects it.
    Pending,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Role {
    #[default]
    Workload,
    /// A DaemonSet's or a mirror pod: every node has its own, and it is never evicted.
    Resident,
    /// Finished, a placeholder, or as expendable as one: it needs no room.
    Idle,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Placement {
    /// A node must match one selector of every list: the node selector, the affinity and each volume's zone.
    pub nodes: Vec<Vec<Selector>>,
    pub tolerations: Vec<Toleration>,
    pub host_ports: Vec<i32>,
    pub near: Vec<PodTerm>,
    pub apart: Vec<PodTerm>,
    pub spreads: Vec<Spread>,
    /// The volume claims that have not been looked up. Those that have are in `nodes` and `volumes`.
    pub claims: Vec<String>,
    pub volumes: Vec<Volume>,
    /// It claims devices through dynamic resource allocation.
    pub devices: bool,
    /// The name of the pod's scheduler, unless it is the default one.
    pub scheduler: Option<String>,
    /// Any other constraint that is not evaluated here.
    pub unknown: Option<&'static str>,
    /// Why no node at all would do, as the end of a sentence about the pod.
    pub impossible: Option<&'static str>,
}

impl Placement {
    pub fn selects(&self, node: &NodeFacts) -> bool {
        self.nodes.iter().all(|options| options.iter().any(|selector| selector.matches(&node.labels)))
    }

    pub fn tolerates_all(&self, node: &NodeFacts) -> bool {
        node.taints.iter().all(|taint| self.tolerates(taint))
    }

    pub fn tolerates_drain(&self) -> bool {
        self.tolerates(&Taint { key: DRAINING_TAINT.to_owned(), value: String::new(), effect: "NoSchedule".to_owned() })
    }

    /// Whether it tolerates the taint by its key.
    pub fn names(&self, taint: &Taint) -> bool {
        self.tolerations.iter().any(|toleration| toleration.key.is_some() && toleration.tolerates(taint))
    }

    fn tolerates(&self, taint: &Taint) -> bool {
        self.tolerations.iter().any(|toleration| toleration.tolerates(taint))
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct PodTerm {
    pub namespaces: Vec<String>,
    /// Selects namespaces beside those that are listed.
    pub namespace_selector: Option<Selector>,
    pub selector: Selector,
    pub topology: String,
}

impl PodTerm {
    pub fn selects(&self, pod: &Pod, namespaces: &Namespaces) -> bool {
        let unlabelled = Labels::new();
        let labels = namespaces.get(&pod.namespace).unwrap_or(&unlabelled);
        let by_labels = self.namespace_selector.as_ref().is_some_and(|selector| selector.matches(labels));
        (by_labels || self.namespaces.contains(&pod.namespace)) && self.selector.matches(&pod.labels)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Budget {
    pub namespace: String,
    pub name: String,
    pub selector: Selector,
    pub allowed: u32,
    /// A pod that is not ready may go even when none is allowed to.
    pub releases_unready: bool,
}

impl Budget {
    pub fn covers(&self, pod: &Pod) -> bool {
        self.namespace == pod.namespace && self.selector.matches(&pod.labels)
    }

    /// Whether the Eviction API would refuse the pod just now.
    pub fn keeps(&self, pod: &Pod) -> bool {
        let is_protected = pod.health == Health::Ready || (pod.health == Health::Unready && !self.releases_unready);
        self.allowed == 0 && is_protected && self.covers(pod)
    }
}
