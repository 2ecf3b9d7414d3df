//! The unschedulable pods that one pool answers for.

use futures::future::join_all;
use kube::Client;

use super::volumes;
use crate::{
    policy::nodes::{Pod, Selector},
    source::cluster::ClusterView,
};

/// Each claim takes two requests. Pods beyond this many are judged without their volumes.
const MAX_RESOLVED: usize = 50;

#[derive(Default)]
pub struct PendingPods {
    pub waiting: Vec<Pod>,
    /// A sentence about the Pending pods that no new node would help.
    pub ignored: Option<String>,
}

/// A pool that has the first claim on the pods that it could take.
pub struct Rival {
    pub selector: Selector,
    pub max: u32,
    /// The pool has no more hosts than those that exist.
    pub fixed: bool,
}

impl PendingPods {
    pub async fn read(client: &Client, nodes: &ClusterView) -> Self {
        let unschedulable = nodes.scheduled().filter(|pod| pod.needs_room()).cloned();
        let (mut with_claims, mut pods): (Vec<Pod>, Vec<Pod>) =
            unschedulable.partition(|pod| !pod.placement.claims.is_empty());
        pods.extend(with_claims.split_off(with_claims.len().min(MAX_RESOLVED)));
        // A volume that cannot be read must not keep the pool from growing.
        let resolve = async |pod: Pod| volumes::resolve(client, pod.clone()).await.unwrap_or(pod);
        pods.extend(join_all(with_claims.into_iter().map(resolve)).await);
        nodes.with_pool(|pool| {
            let pending = pool.sort_pending(pods.iter().collect());
            Self { ignored: pending.describe_ignored(), waiting: pending.waiting.into_iter().cloned().collect() }
        })
    }

    pub fn cede(&mut self, nodes: &ClusterView, rival: &Rival) {
        self.waiting = nodes.with_pool_of(&rival.selector, |pool| {
            let most = if rival.fixed { rival.max.min(pool.nodes.len() as u32) } else { rival.max };
            pool.leaves(self.waiting.iter().collect(), most).into_iter().cloned().collect()
        });
    }

    /// The fewest nodes that hold the running pods and these.
    pub fn requested(&self, nodes: &ClusterView, current: u32) -> u32 {
        nodes.with_pool(|pool| pool.requested(&self.waiting.iter().collect::<Vec<_>>(), current))
    }
}
