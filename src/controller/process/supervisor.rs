//! Keeps one worker running for each scaler that this process serves.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use tokio::{
    sync::{Notify, watch},
    task::JoinSet,
};
use tokio_util::sync::CancellationToken;

use crate::{
    controller::{Context, Listed, scaler::worker},
    source::cluster::Freshness,
};

/// How long workers get to save at shutdown. The chart's grace period is longer.
const LAST_SAVE: Duration = Duration::from_secs(45);
/// Changes are taken in batches, since each batch costs a walk over all scalers.
const BATCH: Duration = Duration::from_millis(200);

struct Running {
    generation: i64,
    wake: Arc<Notify>,
    _stop: tokio_util::sync::DropGuard,
}

pub async fn run(context: Arc<Context>, leading: watch::Receiver<bool>, shutdown: CancellationToken) {
    let (mut tasks, mut running) = (JoinSet::new(), BTreeMap::<String, Running>::new());
    let mut before = None;
    while !shutdown.is_cancelled() {
        let is_leading = *leading.borrow();
        let freshnesses = context.freshnesses();
        context.metrics.set_leader(context.cluster.gate.is_open());
        context.metrics.set_forced_observe(context.observe_switch.is_on());
        context.metrics.set_unlisted(context.unlisted_namespaces());
        let now = Some((is_leading, freshnesses, context.scalers.revision()));
        if now != before {
            before = now;
            let is_listed = |scaler: &Listed| {
                context.cluster.reflectors.freshness(Some(&scaler.owner.namespace)) != Freshness::Missing
            };
            let is_served =
                |scaler: &Arc<Listed>| is_leading && context.config.shard.serves(scaler) && is_listed(scaler);
            let served = context.scalers.all().into_iter().filter(is_served);
            running = served
                .map(|scaler| {
                    (scaler.owner.reference.uid.clone(), keep_or_start(&context, &mut tasks, &mut running, scaler))
                })
                .collect();
        }
        while tasks.try_join_next().is_some() {}
        tokio::time::sleep(BATCH).await;
    }

    drop(running);
    let all_saved = async { while tasks.join_next().await.is_some() {} };
    if tokio::time::timeout(LAST_SAVE, all_saved).await.is_err() {
        tracing::warn!(scalers = tasks.len(), "stopping before every scaler was saved");
    }
}

fn keep_or_start(
    context: &Arc<Context>,
    tasks: &mut JoinSet<()>,
    running: &mut BTreeMap<String, Running>,
    scaler: Arc<Listed>,
) -> Running {
    let generation = scaler.generation;
    if let Some(worker) = running.remove(&scaler.owner.reference.uid) {
        if worker.generation != generation {
            worker.wake.notify_one();
        }
        return Running { generation, ..worker };
    }
    let wake = Arc::new(Notify::new());
    let stop = CancellationToken::new();
    tasks.spawn(worker::run(context.clone(), scaler.owner.clone(), wake.clone(), stop.clone()));
    Running { generation, wake, _stop: stop.drop_guard() }
}
