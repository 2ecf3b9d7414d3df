//! A first-fit model of the scheduler's hard constraints.

use std::{
    borrow::Cow,
    collections::{BTreeMap, BTreeSet},
};

use super::{
    NAME_LABELS, Namespaces, NodeFacts, Pod, PodTerm, Resources, Role, Spread, Volume,
    spread::{PeerCounts, Site},
    tells_of_trouble,
};

#[derive(Clone)]
pub struct Layout<'a> {
    slots: Vec<Slot<'a>>,
    namespaces: &'a Namespaces,
    /// Whether any pod keeps others away. Most clusters have none, and looking takes a walk over all pods.
    has_anti_affinity: bool,
}

#[derive(Clone)]
struct Slot<'a> {
    node: Cow<'a, NodeFacts>,
    /// Whether it takes more pods. Closed hosts still count for affinity and spread.
    open: bool,
    free: Resources,
    pods: Vec<&'a Pod>,
}

/// A node that is yet to come: like `node`, and running the pods that every such node runs.
pub struct NodeTemplate<'a> {
    pub node: &'a NodeFacts,
    pub residents: Vec<&'a Pod>,
}

impl<'a> Layout<'a> {
    /// Each host comes with whether it takes more pods.
    pub fn new(
        nodes: impl Iterator<Item = (Cow<'a, NodeFacts>, bool)>,
        pods: impl Iterator<Item = &'a Pod>,
        namespaces: &'a Namespaces,
    ) -> Self {
        let mut by_node: BTreeMap<&str, Vec<&Pod>> = BTreeMap::new();
        for pod in pods.filter(|pod| pod.role != Role::Idle) {
            by_node.entry(pod.node.as_deref().unwrap_or_default()).or_default().push(pod);
        }
        let mut slots = Vec::new();
        for (node, open) in nodes {
            let pods = by_node.remove(node.name.as_str()).unwrap_or_default();
            slots.push(Slot::new(node, open, pods));
        }
        let has_anti_affinity = slots.iter().flat_map(|slot| &slot.pods).any(|pod| !pod.placement.apart.is_empty());
        Self { slots, namespaces, has_anti_affinity }
    }

    pub fn place(&mut self, pod: &'a Pod) -> bool {
        self.first_fit(0, pod).map(|index| self.put(index, pod)).is_some()
    }

    pub fn fits(&self, pod: &Pod) -> bool {
        self.first_fit(0, pod).is_some()
    }

    /// Takes so much more of a node, if it has that left.
    pub fn reserve(&mut self, node: &str, more: &Resources) -> bool {
        let slot = self.slots.iter_mut().find(|slot| slot.node.name == node && slot.free.holds(more));
        slot.map(|slot| slot.free.subtract(more)).is_some()
    }

    /// Closes a node and moves its pods to the others. If one of them finds no place, nothing is changed.
    pub fn vacate(&mut self, name: &str) -> Result<(), &'a Pod> {
        let Some(own) = self.slots.iter().position(|slot| slot.node.name == name) else { return Ok(()) };
        let mut before = BTreeMap::from([(own, self.slots[own].clone())]);
        self.slots[own].open = false;
        let movers = self.slots[own].pods.extract_if(.., |pod| pod.movable()).collect();
        for pod in largest_first(movers) {
            let Some(index) = self.first_fit(0, pod) else {
                before.into_iter().for_each(|(index, slot)| self.slots[index] = slot);
                return Err(pod);
            };
            before.entry(index).or_insert_with(|| self.slots[index].clone());
            self.put(index, pod);
        }
        Ok(())
    }

    fn put(&mut self, index: usize, pod: &'a Pod) {
        self.slots[index].free.subtract(&pod.requests);
        self.slots[index].pods.push(pod);
        self.has_anti_affinity |= !pod.placement.apart.is_empty();
    }

    /// The hosts that run more than what every node runs.
    pub fn occupied(&self) -> impl Iterator<Item = &NodeFacts> {
        self.slots.iter().filter(|slot| slot.pods.iter().any(|pod| pod.role == Role::Workload)).map(|slot| &*slot.node)
    }

    pub fn fits_new_node(&mut self, model: &NodeTemplate<'a>, pod: &Pod) -> bool {
        let index = self.slots.len();
        self.slots.push(Slot::imagined(model, index));
        let fits = self.first_fit(index, pod).is_some();
        self.slots.pop();
        fits
    }

    /// Adds a node only if it takes the pod.
    pub fn place_on_new_node(&mut self, model: &NodeTemplate<'a>, pod: &'a Pod) -> bool {
        if !self.fits_new_node(model, pod) {
            return false;
        }
        self.slots.push(Slot::imagined(model, self.slots.len()));
        self.put(self.slots.len() - 1, pod);
        true
    }

    fn first_fit(&self, from: usize, pod: &Pod) -> Option<usize> {
        let censuses: Vec<PeerCounts<'_>> =
            pod.placement.spreads.iter().map(|spread| self.pod_set(spread, pod)).collect();
        let keeps_spread = |slot: &Slot<'_>| censuses.iter().all(|pod_set| pod_set.admits(&slot.node));
        let accepts = |slot: &Slot<'_>| slot.accepts(pod) && keeps_spread(slot) && self.suits_neighbours(slot, pod);
        (from..self.slots.len()).find(|&index| accepts(&self.slots[index]))
    }

    fn pod_set<'b>(&'b self, spread: &'b Spread, pod: &Pod) -> PeerCounts<'b> {
        let sites = self.slots.iter().map(|slot| Site { node: &slot.node, open: slot.open, pods: &slot.pods });
        PeerCounts::take(spread, pod, sites)
    }

    fn suits_neighbours(&self, slot: &Slot<'_>, pod: &Pod) -> bool {
        let selects = |term: &PodTerm, other: &Pod| term.selects(other, self.namespaces);
        let has_neighbour =
            |term: &PodTerm| self.pods().any(|(at, other)| selects(term, other) && slot.shares(at, term));
        // Pods that must be near each other could never start if the first of them needed a neighbour too.
        let is_first = |term: &PodTerm| {
            slot.shares(slot, term) && selects(term, pod) && !self.pods().any(|(_, other)| selects(term, other))
        };
        let repels = |(at, other): (&Slot<'_>, &Pod)| {
            other.placement.apart.iter().any(|term| selects(term, pod) && slot.shares(at, term))
        };
        pod.placement.near.iter().all(|term| has_neighbour(term) || is_first(term))
            && !pod.placement.apart.iter().any(has_neighbour)
            && !(self.has_anti_affinity && self.pods().any(repels))
    }

    fn pods(&self) -> impl Iterator<Item = (&Slot<'a>, &Pod)> {
        self.slots.iter().flat_map(|slot| slot.pods.iter().map(move |pod| (slot, *pod)))
    }
}

impl<'a> Slot<'a> {
    fn new(node: Cow<'a, NodeFacts>, open: bool, pods: Vec<&'a Pod>) -> Self {
        let mut free = node.allocatable.clone();
        pods.iter().for_each(|pod| free.subtract(&pod.requests));
        Self { node, open, free, pods }
    }

    /// A node like the model. No real node can have its name, so a pod that is pinned to the model does not fit it.
    fn imagined(model: &NodeTemplate<'a>, number: usize) -> Self {
        let mut node = NodeFacts { attached: BTreeSet::new(), ..model.node.clone() };
        node.taints.retain(|taint| !tells_of_trouble(&taint.key));
        for label in NAME_LABELS {
            node.labels.insert(label.to_owned(), format!("new node {number}"));
        }
        Self::new(Cow::Owned(node), true, model.residents.clone())
    }

    fn accepts(&self, pod: &Pod) -> bool {
        let wants = &pod.placement;
        let is_taken = |port: &i32| self.pods.iter().any(|other| other.placement.host_ports.contains(port));
        self.open
            && self.free.holds(&pod.requests)
            && wants.selects(&self.node)
            && wants.tolerates_all(&self.node)
            && !wants.host_ports.iter().any(is_taken)
            && self.can_attach(&wants.volumes)
    }

    fn can_attach(&self, wanted: &[Volume]) -> bool {
        let is_within_limit = |volume: &Volume| {
            let Some(&limit) = self.node.attach_limits.get(&volume.driver) else { return true };
            let placed = self.pods.iter().flat_map(|pod| &pod.placement.volumes);
            let all = self.node.attached.iter().chain(placed).chain(wanted);
            let distinct: BTreeSet<&Volume> = all.filter(|other| other.driver == volume.driver).collect();
            distinct.len() <= limit as usize
        };
        wanted.iter().all(is_within_limit)
    }

    /// Whether both are in one domain of the term's topology.
    fn shares(&self, other: &Slot<'_>, term: &PodTerm) -> bool {
        let domain = self.node.labels.get(&term.topology);
        domain.is_some() && domain == other.node.labels.get(&term.topology)
    }
}

/// Large pods are the hardest to place, so they go first.
pub fn largest_first(mut pods: Vec<&Pod>) -> Vec<&Pod> {
    pods.sort_by(|a, b| b.size().total_cmp(&a.size()));
    pods
}

impl Pod {
    /// In cores, with memory at the ratio of a usual node.
    pub fn size(&self) -> f64 {
        self.requests.get("cpu") + self.requests.get("memory") / 4e9
    }
}
