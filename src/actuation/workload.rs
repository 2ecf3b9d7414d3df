//! The pods behind a `/scale`, and what their controller has to say about them.

use std::sync::Arc;

use k8s_openapi::api::core::v1::Pod;
use kube::{Api, api::ListParams, core::DeserializeGuard};

use super::{Cluster, scale::ScaleObject};
use crate::{
    fault::{Fault, call},
    policy::{Fleet, nodes::Selector},
    series::Span,
    source::{
        cluster::PodFacts,
        measure::{Roster, Selected, sort_out},
        meter::Workload,
    },
};

pub async fn observe(
    cluster: &Cluster,
    namespace: &str,
    scale: &ScaleObject,
    roster: &mut Roster,
    startup: Span,
    now: i64,
) -> Result<(Workload, Fleet), Fault> {
    // An empty selector would match the whole namespace.
    let selector = scale.selector().and_then(Selector::parse).filter(|selector| !selector.0.is_empty());
    let pods = match &selector {
        Some(selector) => select(cluster, namespace, scale, selector).await?,
        None => Selected::default(),
    };
    let census = roster.count(&pods, scale.replicas(), startup, now);
    let fleet =
        Fleet { ready: Some(if selector.is_some() { census.serving() } else { scale.existing() }), ..census.fleet() };
    Ok((Workload { reference: scale.reference.clone(), selector, pods, census }, fleet))
}

/// A watch can stall without a sign, and pods that it has missed would look like less load. So it is believed only while
/// it shows as many pods as the target has just reported, all of them ready. Otherwise the API server is asked.
async fn select(
    cluster: &Cluster,
    namespace: &str,
    scale: &ScaleObject,
    selector: &Selector,
) -> Result<Selected, Fault> {
    let watched = sort_out(&scale.reference, cluster.pods.select(namespace, |pod| selector.matches(&pod.labels)));
    if watched.own.len() == scale.existing() as usize && watched.own.iter().all(|pod| pod.ready) {
        return Ok(watched);
    }
    let api = Api::<DeserializeGuard<Pod>>::namespaced(cluster.client.clone(), namespace);
    let listed = call(api.list(&ListParams::default().labels(&selector.to_string()))).await;
    let listed = listed.map_err(|error| error.fault(format!("list the pods of {}", scale.reference)))?;
    let facts = listed.into_iter().filter_map(|pod| PodFacts::of(&pod.0.ok()?, false));
    Ok(sort_out(&scale.reference, facts.map(Arc::new).collect()))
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
