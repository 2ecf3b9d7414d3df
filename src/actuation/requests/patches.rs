//! Asks a pod for its new size, through `pods/resize`.

use k8s_openapi::api::core::v1::Pod;
use kube::{Api, Client, api::Patch};
use serde_json::json;

use super::{
    attempts::Due,
    fit::{self, RequestChange},
    nodes, view,
};
use crate::{
    actuation::{Cluster, managers::patching},
    api::Resource,
    fault::{ApiError, Fault, found},
    series::Unit,
    source::cluster::PodFacts,
};

/// Asks for as much as the node has room for. Returns what is then lacking, and why the pod has not got all.
pub async fn grant(
    cluster: &Cluster,
    api: &Api<Pod>,
    Due { sizes, changes, is_withdrawal }: &Due<'_>,
) -> (f64, Option<Fault>) {
    let (pod, resource) = (&sizes.pod, changes[0].resource);
    if *is_withdrawal {
        // The scheduler keeps room for a wish, which its neighbours could use.
        return (0.0, patch(cluster, api, pod, changes).await.err().or_else(|| view::not_granted(pod)));
    }
    let growth: f64 = changes.iter().map(RequestChange::growth).sum();
    let room = if growth > 0.0 { nodes::room(cluster, pod, resource).await } else { None };
    let Some(room) = room.map(|room| room.max(0.0)).filter(|room| *room < growth - 1e-9) else {
        return (0.0, patch(cluster, api, pod, changes).await.err());
    };
    let share = |change: &RequestChange| change.clone().within(room * change.growth() / growth, pod.is_guaranteed);
    let fitting: Vec<_> = changes.iter().map(share).filter(|change| change.changes_anything(pod)).collect();
    let refusal = if fitting.is_empty() { None } else { patch(cluster, api, pod, &fitting).await.err() };
    let lacking = if resource == Resource::Cpu { Unit::Cores } else { Unit::Bytes }.show(growth - room);
    (growth - room, refusal.or_else(|| Some(view::no_room(pod, &format!("it lacks {lacking} of {}", resource.name())))))
}

pub fn pods(client: &Client, namespace: &str) -> Api<Pod> {
    Api::namespaced(client.clone(), namespace)
}

/// The UID keeps it from a successor of the same name. A pod that has gone needs nothing.
pub async fn patch(cluster: &Cluster, api: &Api<Pod>, pod: &PodFacts, changes: &[RequestChange]) -> Result<(), Fault> {
    let body = Patch::Strategic(json!({"metadata": {"uid": pod.uid}, "spec": fit::spec(changes)}));
    let patched = cluster.gate.write(api.patch_subresource("resize", &pod.name, &patching(), &body)).await;
    found(patched).map(drop).map_err(|error| match error {
        ApiError { ref message, .. } if error.is_refusal() => {
            Fault::waiting("ResizeRefused", format!("the API server refuses to resize pod {}: {message}", pod.name))
        }
        other => other.fault(format_args!("resize pod {}", pod.name)),
    })
}
