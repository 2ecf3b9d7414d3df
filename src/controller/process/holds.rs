//! Keeps the nodes whose resized pods would find no room elsewhere, and lets the others go.

use std::{sync::Arc, time::Duration};

use crate::{
    actuation::requests::change_hold,
    controller::{Context, Shard},
    policy::nodes::{Host, Pod, hold_changes},
};

/// Karpenter checks a consolidation again after 15 seconds.
const INTERVAL: Duration = Duration::from_secs(5);

/// The notes on the nodes cover every shard, so one process serves all.
pub async fn run(context: Arc<Context>) {
    if !context.cluster.holds_nodes || matches!(context.config.shard, Shard::Named(_)) {
        return;
    }
    loop {
        tokio::time::sleep(INTERVAL).await;
        if context.cluster.gate.is_open() && context.can_list() {
            review(&context).await;
        }
    }
}

async fn review(context: &Context) {
    let cluster = &context.cluster;
    let hosts = cluster.surroundings.complete(cluster.hosts.all());
    if hosts.iter().all(|host| host.hold.notes.is_empty() && host.hold.set.is_empty()) {
        return;
    }
    let (pods, namespaces) = (cluster.pods.all(), cluster.surroundings.namespaces());
    let drifted = cluster.drifted_nodes.all().into_iter().map(Arc::unwrap_or_clone).collect();
    let hosts: Vec<&Host> = hosts.iter().map(Arc::as_ref).collect();
    let pods: Vec<&Pod> = pods.iter().filter_map(|pod| pod.scheduling.as_deref()).collect();
    let mut changes =
        context.config.platform.in_place(|| hold_changes(&hosts, &pods, &namespaces, &drifted, context.unix_now()));
    // A release may count on the room of a node that is to be held.
    changes.sort_by_key(|change| !change.is_held);
    for change in changes {
        match change_hold(cluster, &change).await {
            Ok(()) => tracing::debug!(node = change.host.name, held = change.is_held, "changed the hold of a node"),
            Err(fault) => return tracing::warn!(%fault, "could not change the hold of a node"),
        }
    }
}
