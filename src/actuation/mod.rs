//! The things that get resized: a `/scale` object, another autoscaler's minimum, or a node pool.

mod allowed;
mod autoscalers;
mod eviction;
mod gate;
mod keda;
mod kinds;
mod management;
mod managers;
pub mod minimum;
mod owners_minimum;
pub mod pool;
pub mod requests;
mod reverts;
pub mod room;
mod scale;
mod vertical;
mod workload;

use std::sync::Arc;

pub use allowed::AllowedTargets;
pub use autoscalers::{Autoscaler, Autoscalers, Flavour, workload_of};
pub use gate::Gate;
use k8s_openapi::{
    api::core::v1::{LimitRange, ResourceQuota},
    apimachinery::pkg::apis::meta::v1::OwnerReference,
};
pub use keda::Suspension;
pub use kinds::Kinds;
use kube::Client;
pub use management::ManagementCluster;
pub use managers::patching;
use minimum::RaisedMinimum;
pub use owners_minimum::held as held_minimum;
use pool::{NodePool, PoolState, Rival};
pub use reverts::Reverts;
use scale::ScaleObject;
pub use vertical::Vertical;
pub use workload::WorkloadState;

use crate::{
    api::{InitialSizeTable, PoolStatus, ResizeRecord, TargetRef, ValidatedSpec},
    fault::Fault,
    policy::{Decision, Direction, ReplicaStatus, ScaleUpLimits, nodes::NodeFacts},
    series::Span,
    source::{
        cluster::{PodFacts, PodSubscriptions, Reflectors, Surroundings, WatchCache},
        measure::NOT_CREATED,
        reader::Subject,
    },
};

/// Everything through which the cluster is seen and changed.
pub struct Cluster {
    pub client: Client,
    pub gate: Gate,
    pub kinds: Kinds,
    pub allowed_targets: AllowedTargets,
    pub reflectors: Reflectors,
    pub pod_subscriptions: Arc<PodSubscriptions>,
    /// The pods of the whole cluster. Only node pools need them, so it is empty without those.
    pub pods: WatchCache<PodFacts>,
    pub nodes: WatchCache<NodeFacts>,
    pub surroundings: Surroundings,
    pub autoscalers: Autoscalers,
    pub pools: pool::Permissions,
    pub placeholders: room::Placeholders,
    pub may_resize_pods: bool,
    pub resize_records: WatchCache<ResizeRecord>,
    pub initial_sizes: WatchCache<InitialSizeTable>,
    pub limit_ranges: WatchCache<LimitRange>,
    pub quotas: WatchCache<ResourceQuota>,
    pub departures: requests::Departures,
}

/// The scaler on whose behalf a target is changed.
#[derive(Clone)]
pub struct Owner {
    pub namespace: String,
    pub reference: OwnerReference,
}

impl Owner {
    /// How marks on other objects name it.
    pub fn id(&self) -> String {
        format!("{}/{}", self.namespace, self.reference.name)
    }
}

/// A target as it was seen at the start of a pass. Writes are conditional on its still being so.
pub struct Target {
    pub replicas: ReplicaStatus,
    pub subject: Subject,
    actuator: Actuator,
}

enum Actuator {
    Scale(ScaleObject),
    /// With the workload that the other autoscaler scales.
    RaisedMinimum(Box<RaisedMinimum>, ScaleObject),
    Pool(Box<NodePool>),
}

/// What a pass did.
#[derive(Default)]
pub struct Outcome {
    /// The new count, if it changed.
    pub resized: Option<u32>,
    /// The count that was put back when a removal was undone.
    pub restored: Option<u32>,
    /// Reasons and messages for events.
    pub notices: Vec<(&'static str, String)>,
    pub warnings: Vec<(&'static str, String)>,
}

impl Target {
    pub async fn observe(
        cluster: &Cluster,
        owner: &Owner,
        spec: &ValidatedSpec,
        memory: &mut WorkloadState,
        startup: Span,
        now: i64,
    ) -> Result<Self, Fault> {
        if let Some(settings) = &spec.pool {
            let (pool, nodes, replicas) =
                NodePool::observe(cluster, owner, settings, spec.target.as_ref(), startup, now).await?;
            return Ok(Self { replicas, subject: Subject::Nodes(nodes), actuator: Actuator::Pool(Box::new(pool)) });
        }
        let reference =
            spec.target.as_ref().ok_or_else(|| Fault::stalled("InvalidSpec", "scaleTargetRef is required"))?;
        let minimum = RaisedMinimum::observe(cluster, &owner.namespace, reference).await?;
        let scaled = minimum.as_ref().map_or(reference, RaisedMinimum::workload);
        let scale = ScaleObject::observe(cluster, &owner.namespace, scaled).await?;
        let (workload, replicas) =
            workload::observe(cluster, &owner.namespace, &scale, !spec.sized.is_empty(), memory, startup, now).await?;
        let subject = Subject::Pods(workload);
        Ok(match minimum {
            None => Self { replicas, subject, actuator: Actuator::Scale(scale) },
            Some(minimum) => Self {
                replicas: ReplicaStatus { current: minimum.minimum(), bounds: Some(minimum.bounds()), ..replicas },
                subject,
                actuator: Actuator::RaisedMinimum(Box::new(minimum), scale),
            },
        })
    }

    /// Keeps a pool from growing for the pending pods that one of `rivals` grows for.
    pub fn beside(mut self, rivals: &[Rival]) -> Self {
        if let (Actuator::Pool(pool), Subject::Nodes(nodes)) = (&mut self.actuator, &self.subject) {
            self.replicas.requested = pool.cede(nodes, rivals).unwrap_or(self.replicas.requested);
        }
        self
    }

    /// The utilisation that another autoscaler keeps the workload at, if that is known.
    pub fn utilisation_target(&self) -> Option<f64> {
        self.minimum()?.utilisation_target()
    }

    /// Why the autoscaler that is fed must be left to itself. `least` is the scaler's own minimum.
    pub fn suspension(&self, least: u32, now: i64) -> Option<Suspension> {
        self.minimum()?.suspension(least, now)
    }

    /// The rules of the autoscaler that is fed, and the count that it has set.
    pub fn scale_out_rules(&self) -> Option<(Direction, u32)> {
        let Actuator::RaisedMinimum(minimum, workload) = &self.actuator else { return None };
        Some((minimum.scale_out_rules()?, workload.replicas()))
    }

    pub fn scale_up_limits(&self) -> ScaleUpLimits {
        let starts_in_turn = if let Subject::Pods(workload) = &self.subject { workload.starts_in_turn } else { None };
        ScaleUpLimits { owners_rules: self.scale_out_rules().map(|(rules, _)| rules), starts_in_turn }
    }

    pub fn minimum(&self) -> Option<&RaisedMinimum> {
        if let Actuator::RaisedMinimum(minimum, _) = &self.actuator { Some(minimum) } else { None }
    }

    /// Holds a pool's scale-out back while new nodes fail. Returns how many nodes are lacking, and why.
    pub fn review_nodes(&self, decision: &mut Decision, memory: &mut PoolState) -> Option<(u32, Fault)> {
        let (Actuator::Pool(pool), Subject::Nodes(nodes)) = (&self.actuator, &self.subject) else { return None };
        pool.review(nodes, decision, memory)
    }

    /// The pods that were asked for and have not come.
    pub fn shortfall(&self) -> Option<Fault> {
        let Subject::Pods(workload) = &self.subject else { return None };
        workload.selector.as_ref().and_then(|_| workload.pod_set.shortfall())
    }

    /// Adds to a shortfall what only the workload's controller knows.
    pub async fn explain(&self, shortfall: Fault) -> Fault {
        match &self.actuator {
            Actuator::Scale(scale) | Actuator::RaisedMinimum(_, scale) if shortfall.reason == NOT_CREATED => {
                let message = format!("{}: {}", shortfall.message, workload::creation_failure(scale).await);
                Fault { message, ..shortfall }
            }
            _ => shortfall,
        }
    }

    /// Whether the count is a zero that Foresail set. `recorded` is what the scaler's status says of that.
    pub async fn is_own_zero(&self, recorded: bool) -> bool {
        match &self.actuator {
            _ if self.replicas.current > 0 => false,
            Actuator::Scale(scale) => scale.was_set_by_foresail().await.unwrap_or(recorded),
            // The removal of a Machine may write its zero with no record of who did.
            Actuator::Pool(pool) => recorded || pool.was_set_by_foresail().await,
            Actuator::RaisedMinimum(..) => recorded,
        }
    }

    /// The workload's count, unless it is zero or an autoscaler has set it.
    pub async fn owners_count(&self) -> Option<u32> {
        let Actuator::Scale(scale) = &self.actuator else { return None };
        (scale.replicas() > 0 && !scale.was_autoscaled().await).then(|| scale.replicas())
    }

    /// The object whose count Foresail sets itself, and which nothing else may therefore set.
    pub fn scaled_object(&self) -> Option<&TargetRef> {
        match &self.actuator {
            Actuator::Scale(scale) => Some(&scale.reference),
            Actuator::RaisedMinimum(..) => None,
            Actuator::Pool(pool) => pool.scaled_object(),
        }
    }

    /// Whether the count is a field that somebody else could reset.
    pub fn is_field(&self) -> bool {
        !matches!(&self.actuator, Actuator::Pool(pool) if pool.scaled_object().is_none())
    }

    /// Why the target's own controller makes it wrong to change the count.
    pub fn objection(&self) -> Option<Fault> {
        let Actuator::Pool(pool) = &self.actuator else { return None };
        pool.objection()
    }

    /// Whether the count is only Foresail's own idea, as when another autoscaler owns the nodes.
    pub fn is_advisory(&self) -> bool {
        matches!(&self.actuator, Actuator::Pool(pool) if pool.is_advisory())
    }

    pub async fn resize(
        &self,
        cluster: &Cluster,
        owner: &Owner,
        recommendation: Recommendation,
        memory: &mut PoolState,
    ) -> Result<Outcome, Fault> {
        let resized = (recommendation.desired != self.replicas.current).then_some(recommendation.desired);
        match (&self.actuator, &self.subject) {
            (Actuator::Pool(pool), Subject::Nodes(nodes)) => {
                return pool.resize(cluster, owner, nodes, recommendation, memory).await;
            }
            (Actuator::Scale(scale), _) if resized.is_some() => scale.set(cluster, recommendation.desired).await?,
            (Actuator::RaisedMinimum(minimum, _), _) if resized.is_some() => {
                minimum.set(cluster, owner, recommendation.desired).await?
            }
            (Actuator::RaisedMinimum(minimum, _), _) => minimum.return_field_ownership(cluster).await?,
            _ => {}
        }
        Ok(Outcome { resized, ..Outcome::default() })
    }

    /// A scaler that may not act must not leave a node half drained either.
    pub async fn stand_down(&self, cluster: &Cluster, owner: &Owner) -> Result<Outcome, Fault> {
        match &self.subject {
            Subject::Nodes(nodes) => pool::abandon_drains(cluster, owner, nodes).await,
            Subject::Pods(_) => Ok(Outcome::default()),
        }
    }

    pub async fn release_minimum(&self, cluster: &Cluster, owner: &Owner) -> Result<(), Fault> {
        let Some(minimum) = self.minimum() else { return Ok(()) };
        minimum.release(cluster, &owner.id()).await
    }

    pub fn pool_status(&self, memory: &PoolState, room_fault: Option<&Fault>) -> Option<PoolStatus> {
        let Subject::Nodes(nodes) = &self.subject else { return None };
        let status = memory.status(nodes);
        Some(PoolStatus { blocker: room_fault.map(|fault| fault.message.clone()).or(status.blocker), ..status })
    }
}

#[derive(Clone, Copy)]
pub struct Recommendation {
    pub desired: u32,
    /// The count that a scale-in is on its way to, while a rate limit draws it out.
    pub eventual: u32,
    pub tick: Span,
}
