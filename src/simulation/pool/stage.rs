//! Sets a pool up on a stage.

use serde_json::Value;

use super::{Cloud, POOL, Pods, Site, takes_pods};
use crate::simulation::stage::*;

impl Stage {
    /// `nodes` of these sizes in turn, which start in `startup` seconds, under the scaler `pool`. It has the default
    /// settings but for `fields`.
    pub fn with_pool(strategy: &str, sizes: &[f64], nodes: usize, startup: i64, fields: &str) -> Self {
        let stage = Self::new();
        let defaults =
            format!("maxReplicas: 60, startupTime: {startup}s, recoveryTime: null, forecast: null, behavior: null");
        stage.apply(&[with(
            pool_scaler(POOL, strategy, &format!("{defaults}, metrics: null")),
            &format!("spec: {{{fields}}}"),
        )]);
        stage.apply(&Vec::from_iter((strategy != "Standby").then(|| machine_deployment(nodes as u32))));
        let mut cloud = Cloud::new(sizes, startup, nodes, &mut stage.cluster().store);
        cloud.is_autoscaled = strategy == "Headroom";
        stage.cluster().site = Some(Site { cloud, pods: Pods::default() });
        stage
    }

    pub fn site<T>(&self, ask: impl FnOnce(&mut Site) -> T) -> T {
        ask(self.cluster().site.as_mut().unwrap())
    }

    pub fn lose_node(&self, name: &str) {
        let cluster = &mut *self.cluster();
        cluster.site.as_mut().unwrap().cloud.lose(name, &mut cluster.store);
    }

    pub fn serving_nodes(&self) -> usize {
        self.cluster().store.list("nodes").filter(|node| takes_pods(node)).count()
    }

    pub fn pending_pods(&self) -> usize {
        self.site(|site| site.pods.pending().filter(|pod| !pod.is_placeholder()).count())
    }
}

/// `pod` changes the spec of its pods.
pub fn pool_app(name: &str, replicas: u32, cores: f64, pod: &str) -> Value {
    let containers = format!("containers: [{{name: app, resources: {{requests: {{cpu: '{cores}'}}}}}}]");
    with_pods(pool_deployment(name, replicas, POOL), &format!("{containers}, {pod}"))
}
