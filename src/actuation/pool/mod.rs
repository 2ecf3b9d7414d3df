//! Node pools, by their three strategies.

mod cluster_api;
mod drain;
pub mod marks;
mod queue;
mod shrink;
mod standby;
mod state;
mod view;
mod volumes;

use std::sync::Arc;

use cluster_api::NodeGroup;
use drain::{Drainer, Surplus};
use queue::PendingPods;
pub use queue::Rival;
pub use state::PoolState;

use super::{Cluster, ManagementCluster, Outcome, Owner, Recommendation, scale::ScaleObject};
use crate::{
    api::{self, Strategy, TargetRef},
    fault::Fault,
    policy::{
        Decision, Limit, ReplicaStatus,
        nodes::{Mark, NodeFacts, Undo, Waivers},
    },
    series::Span,
    source::cluster::ClusterView,
};

/// What the admin has allowed.
#[derive(Clone, Default)]
pub struct Permissions {
    /// The namespaces whose scalers may have a node pool.
    pub namespaces: Vec<String>,
    pub waivers: Waivers,
    /// Where Cluster API's objects are, unless they are in this cluster.
    pub management: Option<Arc<ManagementCluster>>,
}

impl Permissions {
    pub fn enabled(&self) -> bool {
        !self.namespaces.is_empty()
    }

    pub fn allow(&self, namespace: &str) -> bool {
        self.namespaces.iter().any(|allowed| allowed == namespace)
    }
}

pub struct NodePool {
    settings: api::PoolSettings,
    /// The object that has the pool's count, with the Scale strategy.
    scale: Option<ScaleObject>,
    /// The pool's Cluster API objects. A failure to read them stops changes, but not measuring.
    group: Result<NodeGroup, Fault>,
    queue: PendingPods,
    current: u32,
}

impl NodePool {
    pub async fn observe(
        cluster: &Cluster,
        owner: &Owner,
        settings: &api::PoolSettings,
        target: Option<&TargetRef>,
        startup: Span,
        now: i64,
    ) -> Result<(Self, ClusterView, ReplicaStatus), Fault> {
        if !cluster.pools.allow(&owner.namespace) {
            return Err(Fault::stalled(
                "NodePoolsNotAllowed",
                format!(
                    "scalers in namespace {} may not manage nodes; an admin can list it in the chart's nodePools.namespaces",
                    owner.namespace
                ),
            ));
        }
        let scale = match target {
            Some(target) if settings.strategy == Strategy::Scale => {
                Some(ScaleObject::observe_pool(cluster, &owner.namespace, target).await?)
            }
            _ => None,
        };
        let nodes = ClusterView {
            selector: settings.selector.clone(),
            nodes: cluster.surroundings.complete(cluster.nodes.all()),
            namespaces: cluster.surroundings.namespaces(),
            pods: cluster.pods.all(),
            now,
            startup,
            requests: None,
        };
        // Requests are the business of the autoscaler that owns the nodes.
        let is_own = settings.strategy != Strategy::Headroom;
        let queue = if is_own { PendingPods::read(&cluster.client, &nodes).await } else { PendingPods::default() };
        let replicas = nodes.with_pool(|pool| {
            let current = scale.as_ref().map_or(pool.members().count() as u32, ScaleObject::replicas);
            let requested = if is_own { queue.requested(&nodes, current) } else { 0 };
            ReplicaStatus { current, ready: Some(pool.ready()), requested, ..ReplicaStatus::default() }
        });
        let group = match &scale {
            Some(scale) => NodeGroup::read(scale, &nodes).await,
            None => Ok(NodeGroup::default()),
        };
        Ok((Self { settings: settings.clone(), scale, group, queue, current: replicas.current }, nodes, replicas))
    }

    /// Leaves pending pods to the pools with an earlier claim. Returns what requests need then, if any pod was waiting.
    pub fn cede(&mut self, nodes: &ClusterView, rivals: &[Rival]) -> Option<u32> {
        if rivals.is_empty() || self.queue.waiting.is_empty() {
            return None;
        }
        rivals.iter().for_each(|rival| self.queue.cede(nodes, rival));
        Some(self.queue.requested(nodes, self.current))
    }

    /// Holds a rise back while nodes fail to come. Returns how many nodes are lacking, and why.
    pub fn review(&self, nodes: &ClusterView, decision: &mut Decision, memory: &mut PoolState) -> Option<(u32, Fault)> {
        let can_remove = self.group.as_ref().is_ok_and(|group| group.machines.is_some());
        memory.failed_drains.take_if(|streak| streak.is_forgotten(nodes.now));
        nodes.with_pool(|pool| {
            memory.provisioning.review(pool, self.current);
            let shortfall = memory.provisioning.shortfall(pool, decision.desired, self.current);
            let ceiling = memory.provisioning.ceiling(pool, decision.wanted.max(decision.desired), can_remove);
            if decision.desired > ceiling.max(self.current) {
                (decision.desired, decision.limit) = (ceiling.max(self.current), Some(Limit::SickNodes));
            }
            shortfall
        })
    }

    pub fn scaled_object(&self) -> Option<&TargetRef> {
        self.scale.as_ref().map(|scale| &scale.reference)
    }

    pub async fn was_set_by_foresail(&self) -> bool {
        let Some(scale) = &self.scale else { return false };
        scale.was_set_by_foresail().await == Some(true)
    }

    pub fn objection(&self) -> Option<Fault> {
        self.group.as_ref().ok()?.objection.clone()
    }

    pub fn is_advisory(&self) -> bool {
        self.settings.strategy == Strategy::Headroom
    }

    pub async fn resize(
        &self,
        cluster: &Cluster,
        owner: &Owner,
        nodes: &ClusterView,
        recommendation: Recommendation,
        memory: &mut PoolState,
    ) -> Result<Outcome, Fault> {
        if self.is_advisory() {
            return Ok(Outcome { resized: Some(recommendation.desired), ..Outcome::default() });
        }
        let machines = self.group.as_ref().map_err(Fault::clone)?.machines.as_ref();
        let mut drainer = Drainer {
            cluster,
            owner,
            nodes,
            waiting: &self.queue.waiting,
            settings: &self.settings,
            machines,
            tick: recommendation.tick,
            memory,
            outcome: Outcome::default(),
        };
        drainer.memory.blocker = None;
        drainer.memory.ignored.clone_from(&self.queue.ignored);
        match &self.scale {
            Some(scale) if recommendation.desired > self.current => {
                scale.set(cluster, recommendation.desired).await?;
                drainer.outcome.resized = Some(recommendation.desired);
                drainer.advance(Surplus::default(), recommendation.desired).await?;
            }
            Some(scale) if machines.is_none() && recommendation.desired < self.current => {
                if self.settings.undrained_scale_in {
                    scale.set(cluster, recommendation.desired).await?;
                    drainer.outcome.resized = Some(recommendation.desired);
                } else {
                    drainer.memory.blocker = Some(format!(
                        "Foresail cannot choose which node of a {} goes, so it only grows this pool; set nodePool.allowUndrainedScaleIn to shrink it anyway",
                        scale.reference.kind
                    ));
                }
            }
            _ => {
                drainer.wake(recommendation.desired.saturating_sub(self.current), self.current).await?;
                let [now, eventually] = [recommendation.desired, recommendation.eventual]
                    .map(|it| self.current.saturating_sub(it) as usize);
                drainer.advance(Surplus { now, eventually }, self.current).await?;
            }
        }
        Ok(drainer.outcome)
    }
}

/// The nodes that carry this scaler's mark.
fn own<'a>(nodes: &'a ClusterView, owner: &Owner) -> impl Iterator<Item = (&'a NodeFacts, &'a Mark)> + use<'a> {
    let id = owner.id();
    nodes.pool_nodes().filter_map(move |node| Some((node, node.mark.as_ref().filter(|mark| mark.owner == id)?)))
}

pub async fn abandon_drains(cluster: &Cluster, owner: &Owner, nodes: &ClusterView) -> Result<Outcome, Fault> {
    let mut outcome = Outcome::default();
    for (node, _) in own(nodes, owner).filter(|(_, mark)| mark.draining()).collect::<Vec<_>>() {
        outcome.restored = marks::clear(cluster, node).await?.or(outcome.restored);
        outcome.notices.push(("DrainUndone", format!("node {} stays: the scaler may not act just now", node.name)));
    }
    Ok(outcome)
}

/// Ends the drains that are past their deadline, for a scaler that cannot see enough to move them on.
pub async fn undo_overdue_drains(cluster: &Cluster, owner: &Owner, timeout: Span, now: i64) -> Outcome {
    let is_overdue = |mark: &Mark| mark.owner == owner.id() && mark.draining() && now - mark.since >= timeout.secs();
    let mut outcome = Outcome::default();
    for node in cluster.nodes.all().iter().filter(|node| node.mark.as_ref().is_some_and(is_overdue)) {
        // The next pass tries again, and the status already has the obstacle.
        let Ok(restored) = marks::clear(cluster, node).await else { continue };
        outcome.restored = restored.or(outcome.restored);
        outcome.warnings.push(("DrainUndone", format!("node {} stays: {}", node.name, Undo::Overdue(None))));
    }
    outcome
}
