//! What a pool's scaler remembers until its spec changes, and the status in which that outlasts a restart.

use std::collections::{BTreeMap, BTreeSet};

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;

use crate::{
    api::{Failures, PoolStatus},
    policy::nodes::{NodeFacts, NodePhase, Provisioning, Stage, Streak},
    source::cluster::ClusterView,
};

const MAX_NAMED: usize = 10;

/// The stage of each drain is on its node.
#[derive(Default)]
pub struct PoolState {
    pub(super) blocker: Option<String>,
    pub(super) ignored: Option<String>,
    /// Nodes whose drain failed, with the time until which they are left alone and the cause.
    pub(super) resting: BTreeMap<String, (i64, String)>,
    /// The hosts that were on standby at the last pass.
    pub(super) parked: BTreeSet<String>,
    /// Why scale-in is off until the spec changes.
    pub(super) paused: Option<String>,
    pub(super) provisioning: Provisioning,
    /// The drains that ran out of time, or left a pod without a place.
    pub(super) failed_drains: Option<Streak>,
}

impl PoolState {
    pub fn resume(status: Option<&PoolStatus>) -> Self {
        let Some(status) = status else { return Self::default() };
        let streak = |Failures { count, since, last, cause }: &Failures| Streak {
            failures: (*count).try_into().unwrap_or(1),
            since: since.0.as_second(),
            last: last.0.as_second(),
            cause: cause.clone(),
        };
        let asked = status.awaited_since.iter().map(|since| since.0.as_second()).collect();
        Self {
            paused: status.scale_in_stopped.clone(),
            provisioning: Provisioning {
                asked,
                streak: status.failed_scale_outs.as_ref().map(streak),
                ..Provisioning::default()
            },
            failed_drains: status.failed_drains.as_ref().map(streak),
            ..Self::default()
        }
    }

    pub fn status(&self, nodes: &ClusterView) -> PoolStatus {
        let time = |seconds: i64| Time(jiff::Timestamp::from_second(seconds).unwrap_or_default());
        let failures = |Streak { failures, since, last, cause }: &Streak| Failures {
            count: (*failures).into(),
            since: time(*since),
            last: time(*last),
            cause: cause.clone(),
        };
        let is_leaving =
            |node: &&NodeFacts| node.mark.as_ref().is_some_and(|mark| mark.draining() || mark.stage == Stage::Released);
        nodes.with_pool(|pool| PoolStatus {
            ready_nodes: pool.ready().into(),
            standby_nodes: pool.spares().len() as i64,
            joining_nodes: pool.nodes.iter().filter(|node| pool.phase(node) == NodePhase::Joining).count() as i64,
            awaited_since: self.provisioning.asked.first().copied().map(time),
            sick: pool.sick().take(MAX_NAMED).map(|(node, fault)| format!("{} {fault}", node.name)).collect(),
            draining: nodes.pool_nodes().filter(is_leaving).map(|node| node.name.clone()).collect(),
            blocker: self.blocker.clone(),
            failed_scale_outs: self.provisioning.streak.as_ref().map(failures),
            failed_drains: self.failed_drains.as_ref().map(failures),
            scale_in_stopped: self.paused.clone(),
            ignored_pods: self.ignored.clone(),
            node: nodes.requests.as_ref().map(|requests| requests.shape.clone()),
        })
    }
}
