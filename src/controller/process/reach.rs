//! Writes into each LoadEvent's status which scalers it reaches.

use std::{sync::Arc, time::Duration};

use kube::{Api, api::Patch};
use serde_json::json;

use crate::{
    actuation::patching,
    api::{Announcement, LoadEvent, LoadEventStatus},
    controller::{Context, Listed, Shard},
};

const INTERVAL: Duration = Duration::from_secs(10);
const MAX_NAMED: usize = 100;

/// The main process sees the scalers of every shard.
pub async fn run(context: Arc<Context>) {
    if !matches!(context.config.shard, Shard::Rest(_)) {
        return;
    }
    loop {
        tokio::time::sleep(INTERVAL).await;
        for event in &context.events.all() {
            if context.cluster.gate.is_open() && context.can_list() {
                write(&context, event).await;
            }
        }
    }
}

async fn write(context: &Context, event: &Announcement) {
    let is_reached = |scaler: &Listed| {
        scaler.spec.as_ref().is_ok_and(|spec| event.reaches(&scaler.labels, &spec.settings.forecast.zone))
    };
    let reached = context.scalers.select(&event.namespace, is_reached).into_iter().take(MAX_NAMED);
    let status = LoadEventStatus { scalers: reached.map(|scaler| scaler.owner.reference.name.clone()).collect() };
    if event.status.as_ref() == Some(&status) {
        return;
    }
    let api = Api::<LoadEvent>::namespaced(context.cluster.client.clone(), &event.namespace);
    let patch = Patch::Merge(json!({"status": status}));
    if let Err(error) = context.cluster.gate.write(api.patch_status(&event.name, &patching(), &patch)).await {
        tracing::debug!(error = error.message, "could not write the status of a LoadEvent");
    }
}
