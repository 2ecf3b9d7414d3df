//! What a pool can serve, and how many nodes its pods request.

use std::{borrow::Cow, cmp::Reverse, collections::BTreeSet};

use super::{
    Namespaces, NodeFacts, NodeFault, NodePhase, Pod, Resources, Role, Stage, ZONE_LABELS,
    fit::{Layout, NodeTemplate},
    tells_of_trouble,
};
use crate::{policy::Supply, series::Span};

pub struct Pool<'a> {
    /// The nodes that the selector matches.
    pub nodes: Vec<&'a NodeFacts>,
    /// The pods of the whole cluster.
    pub pods: &'a [&'a Pod],
    pub namespaces: &'a Namespaces,
    pub now: i64,
    pub startup: Span,
}

impl<'a> Pool<'a> {
    /// The nodes that take up a place in the count.
    pub fn members(&self) -> impl Iterator<Item = &'a NodeFacts> + Clone {
        self.nodes.iter().copied().filter(|node| node.is_member())
    }

    /// Standby hosts in the order in which they are called back: those still running first.
    pub fn spares(&self) -> Vec<&'a NodeFacts> {
        let mut spares: Vec<&NodeFacts> =
            self.nodes.iter().copied().filter(|node| node.stage() == Some(Stage::Standby)).collect();
        spares.sort_by_key(|node| (!node.ready, &node.name));
        spares
    }

    pub fn ready(&self) -> u32 {
        self.nodes.iter().filter(|node| self.phase(node) == NodePhase::Serving).count() as u32
    }

    /// The node that new ones are expected to resemble: of the median size, and as fully set up as any.
    pub fn template(&self) -> Option<&'a NodeFacts> {
        self.typical_nodes().first().copied()
    }

    fn typical_nodes(&self) -> Vec<&'a NodeFacts> {
        let size = |node: &NodeFacts| node.allocatable.get("cpu");
        let mut nodes: Vec<&NodeFacts> = self.nodes.iter().copied().filter(|node| size(node) > 0.0).collect();
        // A cordon, as on a parked host, changes nothing of what a node is like.
        let is_typical = |node: &&NodeFacts| matches!(self.fault(node), None | Some(NodeFault::Cordoned));
        if nodes.iter().any(is_typical) {
            nodes.retain(is_typical);
        }
        nodes.sort_by(|a, b| size(a).total_cmp(&size(b)));
        let median = nodes.get(nodes.len().saturating_sub(1) / 2).map(|node| size(node));
        nodes.retain(|node| Some(size(node)) == median);
        let resources = |node: &NodeFacts| node.allocatable.0.values().filter(|amount| **amount > 0.0).count();
        nodes.sort_by_key(|node| (!node.ready, Reverse(resources(node)), node.taints.len(), node.created));
        nodes
    }

    /// What a new node may be like: one for each zone that the pool spans.
    pub(super) fn models(&self) -> Vec<NodeTemplate<'a>> {
        let mut zones = BTreeSet::new();
        let mut nodes = self.typical_nodes();
        nodes.retain(|node| zones.insert(ZONE_LABELS.map(|label| node.labels.get(label).cloned())));
        nodes.into_iter().map(|node| NodeTemplate { node, residents: self.residents(node) }).collect()
    }

    /// A new node sheds taints, and gains labels and devices, for a while after it joins. Until then it is taken for
    /// what it will become.
    fn once_set_up<'b>(&self, node: &'b NodeFacts, template: Option<&NodeFacts>) -> Cow<'b, NodeFacts> {
        let template = match template {
            Some(template) if self.is_recent(node.born()) => template,
            _ => return Cow::Borrowed(node),
        };
        let mut node = node.clone();
        node.taints.retain(|taint| template.taints.contains(taint) && !tells_of_trouble(&taint.key));
        node.allocatable.merge(&template.allocatable, |own, usual| if own > 0.0 { own } else { usual });
        node.labels = template.labels.clone().into_iter().chain(node.labels).collect();
        Cow::Owned(node)
    }

    pub(super) fn layout(&self) -> Layout<'a> {
        let template = self.template();
        let nodes = self.nodes.iter().map(|node| (self.once_set_up(node, template), self.is_capacity(node)));
        Layout::new(nodes, self.pods.iter().copied(), self.namespaces)
    }

    pub fn supply(&self, resource: &str) -> Option<Supply> {
        self.supply_by(|node| node.allocatable.get(resource))
    }

    /// Members count smallest first, so that the count holds whichever of them goes.
    pub fn supply_by(&self, size: impl Fn(&NodeFacts) -> f64) -> Option<Supply> {
        let template = self.template()?;
        let capacity = |node| if self.is_capacity(node) { size(&self.once_set_up(node, Some(template))) } else { 0.0 };
        let mut known: Vec<f64> = self.members().map(capacity).collect();
        known.sort_by(f64::total_cmp);
        known.extend(self.spares().into_iter().map(&size));
        Some(Supply { each: size(template), known })
    }

    fn residents(&self, node: &NodeFacts) -> Vec<&'a Pod> {
        self.pods.iter().copied().filter(|pod| pod.role == Role::Resident && pod.is_on(node)).collect()
    }

    /// What every node gives up to its DaemonSets.
    pub fn overhead(&self) -> Resources {
        let mut overhead = Resources::default();
        self.template().into_iter().flat_map(|node| self.residents(node)).for_each(|pod| overhead.add(&pod.requests));
        overhead
    }

    /// The fewest nodes that hold what the running and the `waiting` pods request, when `current` have been asked for.
    pub fn requested(&self, waiting: &[&'a Pod], current: u32) -> u32 {
        let on_their_way = current.saturating_sub(self.members().count() as u32);
        let lacking = self.new_nodes_for(waiting).saturating_sub(on_their_way);
        // Free room comes in pieces, so waiting pods can need a node although the totals fit.
        let by_fit = if lacking > 0 { current + lacking } else { 0 };
        self.nodes_by_totals(waiting).max(by_fit)
    }

    fn nodes_by_totals(&self, waiting: &[&Pod]) -> u32 {
        let names: BTreeSet<&str> = self.members().map(|node| node.name.as_str()).collect();
        let runs_here = |pod: &&&Pod| pod.movable() && pod.node.as_deref().is_some_and(|node| names.contains(node));
        let mut total = Resources::default();
        self.pods.iter().filter(runs_here).chain(waiting).for_each(|pod| total.add(&pod.requests));
        let overhead = self.overhead();
        let nodes_for = |(name, &amount): (&String, &f64)| {
            let supply = self.supply_by(|node| (node.allocatable.get(name) - overhead.get(name)).max(0.0))?;
            (supply.each > 0.0).then(|| supply.units_for(amount, 1.0))
        };
        total.0.iter().filter_map(nodes_for).max().unwrap_or(0)
    }

    fn new_nodes_for(&self, waiting: &[&'a Pod]) -> u32 {
        if waiting.is_empty() {
            return 0;
        }
        let mut layout = self.layout();
        let models = self.models();
        let mut added = 0;
        for pod in waiting {
            if !layout.place(pod) {
                added += u32::from(models.iter().any(|model| layout.place_on_new_node(model, pod)));
            }
        }
        added
    }
}
