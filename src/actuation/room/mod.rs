//! Spare room for an autoscaler that owns the nodes: it adds them for the placeholders, and real pods take their place.

mod headroom;
mod node_room;
mod placeholders;
mod quota;

use serde_json::Value;

use super::{Cluster, Outcome, Owner};
use crate::{
    api::{Placeholder, ValidatedSpec},
    fault::Fault,
    policy::Room,
    source::{
        cluster::{PodFacts, UNSCHEDULABLE},
        reader::Subject,
    },
};

/// What the admin has allowed.
#[derive(Clone, Debug, Default)]
pub struct Placeholders {
    pub image: String,
    pub priority_class: String,
    /// Whether the cluster chooses the placeholders' user id.
    pub any_user: bool,
    /// Whether a workload's scaler may have placeholders.
    pub for_workloads: bool,
}

/// What a scaler remembers until its spec changes.
#[derive(Default)]
pub struct RoomState {
    /// The kind of placeholder beside which no other is left, once that has been made sure of.
    only: Option<Option<Placeholder>>,
    /// The revision of the pod that was last copied, and the copy.
    copied: Option<(String, Value)>,
    pub held: Option<u32>,
    /// Why the room is not held as it should be.
    pub obstacle: Option<Fault>,
}

impl RoomState {
    /// Holds `room`, or leaves what is held as it is while that is not known. A scaler that may not act holds none.
    pub async fn reconcile(
        &mut self,
        cluster: &Cluster,
        owner: &Owner,
        spec: &ValidatedSpec,
        subject: &Subject,
        room: Option<Room>,
        acting: bool,
    ) -> Outcome {
        let before = self.held;
        self.obstacle = self.try_to_hold(cluster, owner, spec, subject, room, acting).await.err();
        let changed = before.zip(self.held).filter(|(before, held)| before != held && spec.pool.is_none());
        let notice = changed.map(|(before, held)| {
            ("NodeRoomChanged", format!("{before} -> {held} placeholders hold room for forecast replicas"))
        });
        Outcome { notices: notice.into_iter().collect(), ..Outcome::default() }
    }

    async fn try_to_hold(
        &mut self,
        cluster: &Cluster,
        owner: &Owner,
        spec: &ValidatedSpec,
        subject: &Subject,
        room: Option<Room>,
        acting: bool,
    ) -> Result<(), Fault> {
        let kind = if acting { spec.placeholder() } else { None };
        let in_pools = cluster.pools.allow(&owner.namespace);
        if spec.pool.is_none() && !cluster.placeholders.for_workloads && spec.placeholder().is_some() {
            let message =
                "nodeRoom needs rights that the operator lacks; an admin can set the chart's nodeRoom.enabled";
            return Err(Fault::stalled("NodeRoomNotAllowed", message));
        }
        if self.only != Some(kind) && (in_pools || cluster.placeholders.for_workloads) {
            placeholders::clear(cluster, owner, kind, in_pools).await?;
            (self.only, self.held) = (Some(kind), None);
        }
        let (Some(kind), Some(room)) = (kind, room) else { return Ok(()) };
        let wanted = match subject {
            Subject::Nodes(nodes) => headroom::wanted(cluster, owner, nodes, room),
            Subject::Pods(workload) => node_room::wanted(cluster, owner, workload, room, &mut self.copied).await?,
        };
        let Some((count, template)) = wanted else { return Ok(()) };
        // Which placeholder is in its way cannot be chosen, so all go. A buffer's pods take no real room.
        let stranded = if kind == Placeholder::Pods && count > 0 { stranded_pod(subject) } else { None };
        let count = if stranded.is_some() { 0 } else { count };
        let obstacle = placeholders::hold(cluster, owner, kind, count, template).await?;
        self.held = Some(count);
        if let Some(pod) = stranded {
            let message = format!("pod {pod} waits and would displace no placeholder, so the room is given up for it");
            return Err(Fault::waiting("PodCannotPreempt", message));
        }
        obstacle.map_or(Ok(()), |why| Err(Fault::waiting("PlaceholdersBlocked", why)))
    }
}

fn stranded_pod(subject: &Subject) -> Option<String> {
    let is_unschedulable = |pod: &PodFacts| pod.obstacle.as_ref().is_some_and(|it| it.reason == UNSCHEDULABLE);
    match subject {
        Subject::Nodes(nodes) => nodes.requests.as_ref()?.stranded.clone(),
        Subject::Pods(workload) => {
            workload.pods.own.iter().find(|pod| !pod.preempts && is_unschedulable(pod)).map(|pod| pod.name.clone())
        }
    }
}
