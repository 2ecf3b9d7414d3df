//! The pods behind a `/scale`, and what their controller has to say about them.

use std::{sync::Arc, time::Duration};

use tokio::time::Instant;

use super::{Cluster, scale::ScaleObject};
use crate::{
    fault::Fault,
    policy::{ReplicaStatus, nodes::Selector},
    series::Span,
    source::{
        cluster::{PodFacts, Subscription, decode},
        listing,
        measure::{PodTracker, Selected, sort_out},
        reader::Workload,
    },
};

const LIST_LIFETIME: Duration = Duration::from_secs(600);

/// What is known of a workload's pods between passes.
#[derive(Default)]
pub struct WorkloadState {
    tracker: PodTracker,
    list: Option<PodList>,
    /// How a StatefulSet starts its pods, and when that was read.
    turns: Option<(Option<Span>, Instant)>,
}

struct PodList {
    pods: Vec<Arc<PodFacts>>,
    subscription: Arc<Subscription>,
    taken: Instant,
    is_for_sizes: bool,
}

impl PodList {
    fn is_current(&self, selector: &Selector) -> bool {
        self.subscription.selector == *selector
            && !self.subscription.has_changed()
            && self.taken.elapsed() < LIST_LIFETIME
    }
}

pub async fn observe(
    cluster: &Cluster,
    namespace: &str,
    scale: &ScaleObject,
    is_sized: bool,
    memory: &mut WorkloadState,
    startup: Span,
    now: i64,
) -> Result<(Workload, ReplicaStatus), Fault> {
    // An empty selector would match the whole namespace.
    let selector = scale.selector().and_then(Selector::parse).filter(|selector| !selector.0.is_empty());
    let pods = match &selector {
        Some(selector) => select(cluster, namespace, scale, selector, is_sized, &mut memory.list).await?,
        None => Selected::default(),
    };
    let pod_set = memory.tracker.count(&pods, scale.replicas(), startup, now);
    let replicas = ReplicaStatus {
        ready: Some(if selector.is_some() { pod_set.serving() } else { scale.existing() }),
        ..pod_set.replicas()
    };
    let starts_in_turn = starts_in_turn(scale, &mut memory.turns).await;
    Ok((Workload { reference: scale.reference.clone(), selector, pods, pod_set, starts_in_turn }, replicas))
}

/// One that cannot be read is taken to have the default policy, `OrderedReady`.
async fn starts_in_turn(scale: &ScaleObject, known: &mut Option<(Option<Span>, Instant)>) -> Option<Span> {
    if scale.reference.kind != "StatefulSet" {
        return None;
    }
    if known.is_none_or(|(_, read)| read.elapsed() >= LIST_LIFETIME) {
        let spec = scale.object().await.map(|mut object| object.data["spec"].take()).unwrap_or_default();
        let pause = Span::seconds(spec["minReadySeconds"].as_i64().unwrap_or(0));
        *known = Some(((spec["podManagementPolicy"] != "Parallel").then_some(pause), Instant::now()));
    }
    known.and_then(|(pause, _)| pause)
}

/// A watch can stall without a sign, and pods that it has missed would look like less load. So a list is kept only
/// while it shows as many pods as the target has just reported, all of them ready, and not for long.
async fn select(
    cluster: &Cluster,
    namespace: &str,
    scale: &ScaleObject,
    selector: &Selector,
    is_for_sizes: bool,
    kept: &mut Option<PodList>,
) -> Result<Selected, Fault> {
    if let Some(list) = kept.as_ref().filter(|list| list.is_current(selector) && list.is_for_sizes == is_for_sizes) {
        let known = sort_out(&scale.reference, list.pods.clone());
        if known.own.len() == scale.existing() as usize && known.own.iter().all(|pod| pod.ready) {
            return Ok(known);
        }
    }
    // This comes first, so that no change falls between the two.
    let subscription = cluster.pod_subscriptions.subscribe(namespace, selector.clone());
    let api = listing::api(&cluster.client, Some(namespace), "v1", "Pod");
    let trim = |pod| {
        let pod = decode(&pod)?;
        PodFacts::of(&pod, is_for_sizes).or_else(|| PodFacts::of_evicted(&pod)).map(Arc::new)
    };
    let pods = listing::summaries(&api, Some(&selector.to_string()), trim).await;
    let pods = pods.map_err(|error| error.fault(format!("list the pods of {}", scale.reference)))?;
    let list = kept.insert(PodList { pods, subscription, taken: Instant::now(), is_for_sizes });
    Ok(sort_out(&scale.reference, list.pods.clone()))
}

/// Why the controller has not created pods, as far as it says. A Deployment passes on the API server's refusal.
pub async fn creation_failure(scale: &ScaleObject) -> String {
    let object = scale.object().await.ok();
    let conditions = object.as_ref().and_then(|object| object.data["status"]["conditions"].as_array());
    let failure = conditions.into_iter().flatten().find(|condition| condition["type"] == "ReplicaFailure");
    failure.and_then(|condition| condition["message"].as_str()).map_or_else(
        || format!("a quota or an admission rule is the usual cause; read the events of {}", scale.reference),
        str::to_owned,
    )
}
