//! A pool of nodes: the cloud and Cluster API that make them, and the pods that a scheduler places on them.

mod cloud;
mod pods;
mod stage;

pub use cloud::{Cloud, Health};
pub use pods::Pods;
use serde_json::{Value, json};
pub use stage::pool_app;

use super::{
    api::{Request, Response, Store},
    timestamp,
};

/// The value of the nodes' label `pool`.
pub const POOL: &str = "sim";
/// The share of its request that a ready pod uses.
const BUSY: f64 = 0.6;

pub struct Site {
    pub cloud: Cloud,
    pub pods: Pods,
}

impl Site {
    /// Plays the second that ends at the store's time.
    pub fn step(&mut self, store: &mut Store) {
        self.cloud.step(store, &self.pods);
        self.pods.step(store);
    }

    /// `None` for a request that needs only the store.
    pub fn serve(&mut self, store: &mut Store, request: &Request) -> Option<Response> {
        match request.segments().as_slice() {
            ["api", "v1", "namespaces", _, "pods", name, "eviction"] => Some(self.pods.evict(name, store)),
            ["apis", "metrics.k8s.io", "v1beta1", "nodes"] => {
                let usage = |node: &Value| {
                    let cpu = format!("{:.0}m", 1e3 * BUSY * self.pods.real_cores_on(name_of(node)));
                    json!({"metadata": {"name": name_of(node)}, "timestamp": timestamp(store.now), "window": "15s", "usage": {"cpu": cpu, "memory": "1Gi"}})
                };
                let items: Vec<Value> = store.list("nodes").filter(|node| is_ready(node)).map(usage).collect();
                Some(Response::json(200, &json!({"items": items})))
            }
            _ => None,
        }
    }
}

/// Whether this model, and not that of a workload under load, makes a Deployment's pods.
pub fn runs_in_pool(deployment: &Value) -> bool {
    let spec = &deployment["spec"]["template"]["spec"];
    spec["nodeSelector"]["pool"] == POOL || spec["priorityClassName"].is_string()
}

pub fn name_of(object: &Value) -> &str {
    object["metadata"]["name"].as_str().unwrap()
}

pub fn is_ready(node: &Value) -> bool {
    node["status"]["conditions"][0]["status"] == "True"
}

pub fn cores_of(node: &Value) -> f64 {
    node["status"]["allocatable"]["cpu"].as_str().unwrap().parse().unwrap()
}

pub fn takes_pods(node: &Value) -> bool {
    let has_taints = node["spec"]["taints"].as_array().is_some_and(|taints| !taints.is_empty());
    is_ready(node) && node["spec"]["unschedulable"] != true && !has_taints
}
