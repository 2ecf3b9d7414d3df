//! Shows that a store's history is this cluster's, by pods that run here.

use std::{collections::BTreeSet, sync::Arc};

use crate::{
    fault::Fault,
    source::{cluster::PodFacts, prometheus::Server, promql},
    survey::inventory::Inventory,
};

const MAX_WITNESSES: usize = 60;
/// The kinds whose pods have a random name, which no pod of another cluster has.
const NAMING_AT_RANDOM: [&str; 3] = ["ReplicaSet", "DaemonSet", "Job"];

/// The oldest pod of each controller, with its namespace.
pub struct Witnesses(Vec<(String, Arc<PodFacts>)>);

impl Witnesses {
    /// Picks the witnesses, from the surveyed namespaces if those have any, since a store may hold no others.
    pub fn of(inventory: &Inventory) -> Self {
        let surveyed: BTreeSet<&String> = inventory.workloads.iter().map(|it| &it.namespace).collect();
        let by_namespace = inventory.nodes.pods.iter().flatten();
        let mut pods: Vec<_> =
            by_namespace.flat_map(|(namespace, pods)| pods.iter().map(move |pod| (namespace, pod))).collect();
        pods.retain(|(_, pod)| pod.started.is_some() && !pod.terminating);
        prefer(&mut pods, |(namespace, _)| surveyed.contains(namespace));
        prefer(&mut pods, |(_, pod)| {
            pod.controller.as_ref().is_some_and(|it| NAMING_AT_RANDOM.contains(&it.kind.as_str()))
        });
        pods.sort_by_key(|(_, pod)| pod.created);
        let mut families = BTreeSet::new();
        pods.retain(|(namespace, pod)| families.insert((*namespace, pod.family())));
        let chosen = pods.into_iter().take(if surveyed.is_empty() { 0 } else { MAX_WITNESSES });
        Self(chosen.map(|(namespace, pod)| (namespace.clone(), pod.clone())).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn example(&self) -> String {
        self.0.first().map(|(namespace, pod)| format!("{namespace}/{}", pod.name)).unwrap_or_default()
    }

    /// Whether the server has lately scraped any of them.
    pub async fn are_in(&self, server: &Server) -> Result<bool, Fault> {
        let (namespaces, names): (Vec<_>, Vec<_>) =
            self.0.iter().map(|(within, pod)| (within.clone(), pod.name.clone())).unzip();
        if names.is_empty() {
            return Ok(false);
        }
        let seen = server.vector(&promql::pods_seen(&namespaces, &names, &server.matchers)).await?;
        Ok(self.0.iter().any(|(namespace, pod)| {
            let mut namesakes =
                seen.iter().filter(|it| it.label("namespace") == namespace && it.label("pod") == pod.name);
            namesakes.any(|series| may_be_of(series.label("id"), &pod.uid))
        }))
    }
}

/// Keeps only these, if there are any.
fn prefer<T>(all: &mut Vec<T>, is_better: impl Fn(&T) -> bool) {
    if all.iter().any(&is_better) {
        all.retain(is_better);
    }
}

/// A pod's cgroup is named after its UID, with underscores under systemd. A store may have dropped that label.
fn may_be_of(cgroup: &str, uid: &str) -> bool {
    !cgroup.contains("kubepods") || cgroup.replace('_', "-").contains(uid)
}
