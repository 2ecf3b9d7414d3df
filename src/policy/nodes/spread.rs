//! Hard topology spread constraints, as the scheduler evaluates them.

use std::collections::BTreeMap;

use super::{NodeFacts, Pod, Selector};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Spread {
    pub topology: String,
    pub selector: Selector,
    pub max_skew: usize,
    /// With fewer domains than this, the emptiest is taken to have no pod.
    pub min_domains: usize,
    /// Whether only the nodes that the pod selects are domains.
    pub honours_affinity: bool,
    /// Whether only the nodes whose taints it tolerates are.
    pub honours_taints: bool,
}

/// A node with its pods.
pub struct Site<'a> {
    pub node: &'a NodeFacts,
    /// A node that takes no pods has a taint that says so.
    pub open: bool,
    pub pods: &'a [&'a Pod],
}

/// How many of one pod's peers each domain has.
pub struct PeerCounts<'a> {
    topology: &'a str,
    peers: BTreeMap<&'a str, usize>,
    /// The most that a domain may have and still take the pod.
    most: usize,
}

impl<'a> PeerCounts<'a> {
    pub fn take(spread: &'a Spread, pod: &Pod, sites: impl Iterator<Item = Site<'a>>) -> Self {
        let mut peers = BTreeMap::new();
        for site in sites.filter(|site| spread.counts(site, pod)) {
            let Some(domain) = site.node.labels.get(&spread.topology) else { continue };
            let here = site.pods.iter().filter(|other| spread.is_peer(pod, other)).count();
            *peers.entry(domain.as_str()).or_default() += here;
        }
        let fewest = if peers.len() < spread.min_domains { 0 } else { peers.values().copied().min().unwrap_or(0) };
        let itself = usize::from(spread.selector.matches(&pod.labels));
        Self { topology: &spread.topology, peers, most: (fewest + spread.max_skew).saturating_sub(itself) }
    }

    pub fn admits(&self, node: &NodeFacts) -> bool {
        let Some(domain) = node.labels.get(self.topology) else { return false };
        self.peers.get(domain.as_str()).is_none_or(|&peers| peers <= self.most)
    }
}

impl Spread {
    fn counts(&self, site: &Site<'_>, pod: &Pod) -> bool {
        let wants = &pod.placement;
        let has_every_key = wants.spreads.iter().all(|spread| site.node.labels.contains_key(&spread.topology));
        let is_selected = !self.honours_affinity || wants.selects(site.node);
        let is_tolerated = !self.honours_taints || (site.open && wants.tolerates_all(site.node));
        has_every_key && is_selected && is_tolerated
    }

    /// Here alone, the scheduler takes an empty selector to match nothing.
    fn is_peer(&self, pod: &Pod, other: &Pod) -> bool {
        let is_selected = !self.selector.0.is_empty() && self.selector.matches(&other.labels);
        is_selected && other.namespace == pod.namespace && !other.terminating
    }
}
