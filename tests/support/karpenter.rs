//! A cluster whose nodes all come from the real Karpenter.

use std::sync::LazyLock;

use serde_json::{Value, json};

use super::{Cluster, Stage, part};

impl Cluster {
    /// `speed_up` shortens the timings of the HPA, and Karpenter's batching and its wait before a consolidation.
    /// The cluster has played metrics, no CRDs of Foresail's, and no node until a [`NodePool`] is applied.
    pub fn with_karpenter(speed_up: u32) -> Self {
        Self::with_karpenter_and(speed_up, &[], &[])
    }

    /// Takes further parts, and the launcher's flags for them.
    pub fn with_karpenter_and(speed_up: u32, parts: &[&str], flags: &[&str]) -> Self {
        for name in [&Self::CONTROL_PLANE[..], &["kwok", "karpenter", "karpenter-crds"], parts].concat() {
            part(name);
        }
        Self::launch(&[&["--karpenter", "--speed-up", &speed_up.to_string()], flags].concat())
    }
}

impl Stage<'static> {
    /// A namespace in the cluster that the tests with Karpenter share, or none if the test has to be skipped.
    pub fn with_karpenter(namespace: &str) -> Option<Self> {
        static SHARED: LazyLock<Result<Cluster, String>> =
            LazyLock::new(|| Cluster::can_isolate().map(|()| Cluster::with_karpenter(15).with_crds()));
        Self::unless_skipped(&SHARED, namespace)
    }
}

impl Stage<'_> {
    /// The nodes that Karpenter has launched for this namespace's pool, whether or not they have started.
    pub fn node_claims(&self) -> Vec<Value> {
        self.list(&format!("nodeclaims?labelSelector=pool={}", self.namespace))
    }
}

/// Karpenter's nodes of one size: 4 cores and 16Gi for pods, and no taint.
#[derive(Clone, Copy)]
pub struct NodePool {
    /// From the launch of a node until it registers.
    pub startup_seconds: u32,
    /// How long a node's pods must stay the same before it may be consolidated.
    pub consolidation_seconds: u32,
    /// Of `nvidia.com/gpu` on each node: 0, 1, 2 or 4.
    pub gpus: u32,
}

impl Default for NodePool {
    fn default() -> Self {
        Self { startup_seconds: 2, consolidation_seconds: 1, gpus: 0 }
    }
}

impl NodePool {
    /// The node class and the NodePool `name`, whose nodes are labelled `pool=NAME`.
    pub fn objects(self, name: &str) -> [Value; 2] {
        assert!([0, 1, 2, 4].contains(&self.gpus), "no node size has {} GPUs", self.gpus);
        let class = json!({
            "apiVersion": "karpenter.kwok.sh/v1alpha1",
            "kind": "KWOKNodeClass",
            "metadata": {"name": name},
            "spec": {"nodeRegistrationDelay": format!("{}s", self.startup_seconds)},
        });
        let size = format!("gpus-{}", self.gpus);
        let node = json!({
            "nodeClassRef": {"group": "karpenter.kwok.sh", "kind": "KWOKNodeClass", "name": name},
            "requirements": [{"key": "node.kubernetes.io/instance-type", "operator": "In", "values": [size]}],
        });
        // The usual budget of 10% would remove one node at a time, and no speed-up shortens a removal.
        let disruption = json!({
            "consolidationPolicy": "WhenEmptyOrUnderutilized",
            "consolidateAfter": format!("{}s", self.consolidation_seconds),
            "budgets": [{"nodes": "100%"}],
        });
        let pool = json!({
            "apiVersion": "karpenter.sh/v1",
            "kind": "NodePool",
            "metadata": {"name": name},
            "spec": {"template": {"metadata": {"labels": {"pool": name}}, "spec": node}, "disruption": disruption},
        });
        [class, pool]
    }
}
