//! The real node's workload: `tests/cluster/programs/web` behind a Service.

use serde_json::{Value, json};

use super::{Stage, Steer, objects};

const PORT: u16 = 8080;

#[derive(Clone, Copy)]
pub struct Web {
    pub replicas: u32,
    /// What a pod can use.
    pub millicores: u32,
    /// A request beyond that. The pod then has no limit, and its one thread holds it back. Without one, `millicores` is
    /// both request and limit.
    pub request: Option<u32>,
    pub startup_seconds: u32,
}

impl Web {
    /// The server spends 2 ms on each request, and about this much with the connection.
    const MILLISECONDS_PER_REQUEST: f64 = 2.35;

    /// The requests a second that use up the CPU of this many pods.
    pub fn rate_that_fills(&self, pods: f64) -> f64 {
        pods * f64::from(self.millicores) / Self::MILLISECONDS_PER_REQUEST
    }

    /// Waits for the pods, and returns the address of their Service.
    pub fn deploy(&self, stage: &Stage, name: &str) -> String {
        let spec = json!({"selector": {"app": name}, "ports": [{"port": PORT}]});
        let service = json!({"apiVersion": "v1", "kind": "Service", "metadata": {"name": name}, "spec": spec});
        stage.apply(&[self.deployment(name), service]);
        stage.cluster.await_rollout(&stage.namespace, name);
        let service = stage.get(&format!("services/{name}"));
        format!("{}:{PORT}", service["spec"]["clusterIP"].as_str().unwrap())
    }

    fn deployment(&self, name: &str) -> Value {
        let cpu = |millicores: u32| json!({"cpu": format!("{millicores}m")});
        let (resources, speed) = match self.request {
            Some(request) => (json!({"requests": cpu(request)}), f64::from(self.millicores) / 1e3),
            None => (json!({"requests": cpu(self.millicores), "limits": cpu(self.millicores)}), 1.0),
        };
        let container = json!({
            "name": "app",
            "image": "web:test",
            "args": [format!("--listen=:{PORT}"), format!("--startup={}s", self.startup_seconds), format!("--speed={speed}")],
            "resources": resources,
            "readinessProbe": {"httpGet": {"path": "/ready", "port": PORT}, "periodSeconds": 2, "timeoutSeconds": 5},
        });
        let mut deployment = objects::deployment(name, self.replicas);
        // The cluster has no DNS, and the default policy would warn of that for every pod.
        deployment["spec"]["template"]["spec"] =
            json!({"containers": [container], "dnsPolicy": "Default", "automountServiceAccountToken": false});
        deployment
    }
}
