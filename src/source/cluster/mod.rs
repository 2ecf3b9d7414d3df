//! Watched copies of the cluster's pods, nodes and autoscalers, cut down before they are kept.

mod cache;
mod configuration;
mod decoding;
mod endings;
pub mod node_facts;
mod pod_facts;
mod reflector;
pub mod scheduling;
mod subscriptions;
mod surroundings;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub use cache::{Freshness, Kind, Reflectors, Scope, WatchCache};
pub use decoding::decode;
pub use endings::{Ending, Eviction};
pub use pod_facts::{CRASH_LOOP, Container, PodFacts, UNSCHEDULABLE};
pub use subscriptions::{PodSubscriptions, Subscription};
pub use surroundings::Surroundings;

use super::measure::PoolRequests;
use crate::{
    api::NodeShape,
    policy::nodes::{Namespaces, NodeFacts, Pod, Pool, Selector},
    series::Span,
};

/// The cluster's nodes and pods at one moment, and which nodes are one scaler's pool.
#[derive(Clone)]
pub struct ClusterView {
    pub selector: Selector,
    pub nodes: Vec<Arc<NodeFacts>>,
    pub pods: Vec<Arc<PodFacts>>,
    pub namespaces: Namespaces,
    pub now: i64,
    pub startup: Span,
    /// What the pool's pods request, with the Headroom strategy.
    pub requests: Option<Arc<PoolRequests>>,
}

impl ClusterView {
    pub fn scheduled(&self) -> impl Iterator<Item = &Pod> {
        self.pods.iter().filter_map(|pod| pod.scheduling.as_deref())
    }

    pub fn pool_nodes(&self) -> impl Iterator<Item = &NodeFacts> {
        self.nodes.iter().map(Arc::as_ref).filter(|node| self.selector.matches(&node.labels))
    }

    /// `remembered` is the pool's node as the scaler last saw it.
    pub fn measure_requests(&mut self, remembered: Option<&NodeShape>, holding_room: bool) {
        let remembered = remembered.filter(|shape| self.selector.matches(&shape.labels));
        self.requests = self.with_pool(|pool| PoolRequests::of(pool, remembered, holding_room)).map(Arc::new);
    }

    pub fn with_pool<T>(&self, ask: impl FnOnce(&Pool<'_>) -> T) -> T {
        self.with_pool_of(&self.selector, ask)
    }

    pub fn with_pool_of<T>(&self, selector: &Selector, ask: impl FnOnce(&Pool<'_>) -> T) -> T {
        ask(&Pool {
            nodes: self.nodes.iter().map(Arc::as_ref).filter(|node| selector.matches(&node.labels)).collect(),
            namespaces: &self.namespaces,
            pods: &self.scheduled().collect::<Vec<_>>(),
            now: self.now,
            startup: self.startup,
        })
    }
}
