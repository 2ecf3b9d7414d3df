//! Takes back what a scaler left on other objects, once it is deleted or no longer claims them.
//!
//! A finalizer would do this sooner, but would block the deletion of scalers after the operator is uninstalled.

use std::{sync::Arc, time::Duration};

use kube::ResourceExt;

use crate::{
    actuation::{Autoscaler, minimum::RaisedMinimum, pool::marks, requests},
    api::{InitialSizeTable, Mode, ResizeRecord, Strategy, ValidatedSpec},
    controller::{Context, Listed, listing},
    fault::{Fault, call},
    policy::nodes::{Mark, NodeFacts, Stage},
};

const INTERVAL: Duration = Duration::from_secs(2);
const SIZES_INTERVAL: Duration = Duration::from_secs(10);

pub async fn run(context: Arc<Context>) {
    loop {
        tokio::time::sleep(INTERVAL).await;
        if !(context.cluster.gate.is_open() && context.can_list()) {
            continue;
        }
        for autoscaler in context.cluster.autoscalers.all() {
            log(release_floor(&context, &autoscaler).await);
        }
        if context.cluster.pools.enabled() {
            for node in context.cluster.nodes.all() {
                log(release_node(&context, &node).await);
            }
        }
    }
}

/// Apart from the rest, since a large workload takes many requests.
pub async fn give_sizes_back(context: Arc<Context>) {
    loop {
        tokio::time::sleep(SIZES_INTERVAL).await;
        if !(context.cluster.gate.is_open() && context.can_list()) {
            continue;
        }
        for sizes in context.cluster.initial_sizes.all() {
            log(release_initial_sizes(&context, &sizes).await);
        }
        for record in context.cluster.resize_records.all() {
            log(release_sizes(&context, &record).await);
        }
        for node in context.cluster.nodes.all().iter().filter(|node| !node.leftovers.is_empty()) {
            log(marks::remove_leftovers(&context.cluster, node).await);
        }
    }
}

fn sizes_pods(context: &Context, scaler: &Listed) -> bool {
    // The part of an invalid spec that was left out may be the one that sizes.
    let has_block = scaler.flaw.is_some() || scaler.spec.as_ref().is_ok_and(|spec| !spec.sized.is_empty());
    has_block && scaler.mode == Mode::Active && !context.is_switched_off(scaler)
}

async fn release_initial_sizes(context: &Context, sizes: &InitialSizeTable) -> Result<(), Fault> {
    let namespace = sizes.namespace().unwrap_or_default();
    let mut outcome = requests::delete_if_empty(&context.cluster, sizes).await;
    for (family, entry) in &sizes.spec.workloads {
        if is_abandoned(context, &format!("{namespace}/{}", entry.scaler), |scaler| sizes_pods(context, scaler)).await?
        {
            outcome = requests::give_back_initial(&context.cluster, &namespace, family, entry).await.and(outcome);
        }
    }
    outcome
}

async fn release_sizes(context: &Context, record: &ResizeRecord) -> Result<(), Fault> {
    let owner = format!("{}/{}", record.namespace().unwrap_or_default(), record.name_any());
    let claims = |scaler: &Listed| {
        sizes_pods(context, scaler) && scaler.target.as_ref().is_some_and(|target| target.same(&record.spec.target))
    };
    if is_abandoned(context, &owner, claims).await? {
        requests::give_back(&context.cluster, record).await?;
        tracing::info!(scaler = owner, "put back the requests of the pods of {}", record.spec.target);
    }
    Ok(())
}

fn log(released: Result<(), Fault>) {
    if let Err(fault) = released {
        tracing::warn!(%fault, "could not undo what a scaler left behind");
    }
}

async fn release_floor(context: &Context, autoscaler: &Autoscaler) -> Result<(), Fault> {
    let Some(held) = &autoscaler.held else { return Ok(()) };
    let claims = |scaler: &Listed| {
        !context.is_switched_off(scaler)
            && scaler.owner.namespace == autoscaler.namespace
            && scaler.mode == Mode::Active
            && scaler.target.as_ref().is_some_and(|target| target.same(&autoscaler.reference))
    };
    if is_abandoned(context, &held.owner, claims).await?
        && let Some(minimum) =
            RaisedMinimum::observe(&context.cluster, &autoscaler.namespace, &autoscaler.reference).await?
    {
        minimum.release(&context.cluster, &held.owner).await?;
        tracing::info!(scaler = held.owner, "put back the minimum of {}", autoscaler.reference);
    }
    Ok(())
}

async fn release_node(context: &Context, node: &NodeFacts) -> Result<(), Fault> {
    let Some(mark) = &node.mark else { return Ok(()) };
    let claims = |scaler: &Listed| {
        context.cluster.pools.allow(&scaler.owner.namespace)
            && !context.observe_switch.is_leaving()
            // An invalid spec wakes no parked host, but a drain that nothing moves on is undone.
            && scaler.spec.as_ref().map_or(!mark.draining(), |spec| wants_mark(spec, node, mark))
    };
    // Pods can land on a host that someone has uncordoned, so the label that has it powered off must go at once.
    let in_use = mark.stage == Stage::Standby && !node.cordoned && is_served(context, &mark.owner);
    if in_use || is_abandoned(context, &mark.owner, claims).await? {
        marks::clear(&context.cluster, node).await?;
        tracing::info!(scaler = mark.owner, node = node.name, "returned a node to service");
    }
    Ok(())
}

fn is_served(context: &Context, owner: &str) -> bool {
    owner.split_once('/').is_some_and(|(namespace, _)| context.cluster.pools.allow(namespace))
}

fn wants_mark(spec: &ValidatedSpec, node: &NodeFacts, mark: &Mark) -> bool {
    spec.pool.as_ref().is_some_and(|pool| {
        let fits_stage = match mark.stage {
            Stage::Releasing if mark.machine.is_none() => pool.strategy == Strategy::Standby,
            Stage::Tainted | Stage::Evicting => pool.strategy != Strategy::Headroom,
            Stage::Releasing | Stage::Released => pool.strategy == Strategy::Scale,
            Stage::Standby | Stage::Waking => pool.strategy == Strategy::Standby,
        };
        fits_stage && pool.selector.matches(&node.labels)
    })
}

/// The watch may lag, so the API server has the last word. Scalers of other installations are not ours to judge.
async fn is_abandoned(context: &Context, owner: &str, claims: impl Fn(&Listed) -> bool) -> Result<bool, Fault> {
    let Some((namespace, name)) =
        owner.split_once('/').filter(|(namespace, _)| context.config.scope.contains(namespace))
    else {
        return Ok(false);
    };
    if context.scalers.get(namespace, name).is_some_and(|scaler| claims(&scaler)) {
        return Ok(false);
    }
    let api = listing::api(&context.cluster.client, namespace);
    let live =
        call(api.get_opt(name)).await.map_err(|error| error.fault(format_args!("read PredictiveScaler {owner}")))?;
    Ok(!live.as_ref().and_then(Listed::of).is_some_and(|scaler| claims(&scaler)))
}
