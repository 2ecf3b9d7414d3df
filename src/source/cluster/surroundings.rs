//! What the scheduler reads beside nodes and pods: the labels of namespaces, and how many volumes a node can attach.

use std::{collections::BTreeMap, sync::Arc};

use k8s_openapi::api::{core::v1::Namespace, storage::v1::CSINode};
use kube::{Api, Client, ResourceExt};

use super::{Cache, Freshness};
use crate::policy::nodes::{Host, Labels, Namespaces};

pub struct Surroundings {
    namespaces: Cache<(String, Labels)>,
    /// By the node's name, then by driver.
    attach_limits: Cache<BTreeMap<String, u32>>,
}

impl Surroundings {
    /// Without node pools the operator has no right to either.
    pub fn watch(client: &Client, with_nodes: bool) -> Self {
        let labelled = |namespace: Namespace| Some((namespace.name_any(), namespace.labels().clone()));
        Self {
            namespaces: Cache::watch(with_nodes.then(|| Api::all(client.clone())), labelled),
            attach_limits: Cache::watch(with_nodes.then(|| Api::all(client.clone())), attach_limits),
        }
    }

    pub fn freshness(&self) -> Freshness {
        self.namespaces.freshness(None).min(self.attach_limits.freshness(None))
    }

    pub fn namespaces(&self) -> Namespaces {
        self.namespaces.all().into_iter().map(Arc::unwrap_or_clone).collect()
    }

    pub fn with_attach_limits(&self, host: Arc<Host>) -> Arc<Host> {
        let Some(limits) = self.attach_limits.get("", &host.name) else { return host };
        Arc::new(Host { attach_limits: Arc::unwrap_or_clone(limits), ..Arc::unwrap_or_clone(host) })
    }
}

fn attach_limits(node: CSINode) -> Option<BTreeMap<String, u32>> {
    let mut limits = BTreeMap::new();
    for driver in node.spec.drivers {
        if let Some(count) = driver.allocatable.and_then(|allocatable| allocatable.count) {
            limits.insert(driver.name, count.max(0).unsigned_abs());
        }
    }
    (!limits.is_empty()).then_some(limits)
}
