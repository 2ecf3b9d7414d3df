//! The Eviction API, which keeps to disruption budgets. No pod is ever deleted.

use k8s_openapi::api::core::v1 as core;
use kube::{Api, api::PostParams};
use serde_json::{Value, json};

use super::Cluster;
use crate::{fault::Fault, policy::nodes::Pod};

/// Says whether it was granted. A refusal is no error, since a budget may allow it later.
pub async fn evict(cluster: &Cluster, pod: &Pod) -> Result<bool, Fault> {
    ask(cluster, pod, &PostParams::default()).await
}

pub async fn would_be_granted(cluster: &Cluster, pod: &Pod) -> Result<bool, Fault> {
    ask(cluster, pod, &PostParams { dry_run: true, ..PostParams::default() }).await
}

async fn ask(cluster: &Cluster, pod: &Pod, parameters: &PostParams) -> Result<bool, Fault> {
    let options = json!({"preconditions": {"uid": pod.uid}, "dryRun": parameters.dry_run.then_some(["All"])});
    let eviction = json!({"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": pod.name}, "deleteOptions": options});
    let api = Api::<core::Pod>::namespaced(cluster.client.clone(), &pod.namespace);
    match cluster.gate.write(api.create_subresource::<Value, Value>("eviction", &pod.name, parameters, &eviction)).await
    {
        Err(error) if !matches!(error.code, Some(404 | 409 | 429)) => {
            Err(error.fault(format!("evict pod {}", pod.id())))
        }
        granted => Ok(granted.is_ok()),
    }
}
