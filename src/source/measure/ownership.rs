//! Which of the pods that a selector matches are the workload's own.

use std::sync::Arc;

use crate::{api::TargetRef, fault::Fault, source::cluster::PodFacts};

/// The pods that a workload's selector matches.
#[derive(Clone, Default)]
pub struct Selected {
    pub own: Vec<Arc<PodFacts>>,
    others: Vec<Arc<PodFacts>>,
    terminating: Vec<Arc<PodFacts>>,
}

pub fn sort_out(workload: &TargetRef, pods: Vec<Arc<PodFacts>>) -> Selected {
    let (terminating, pods): (Vec<_>, Vec<_>) = pods.into_iter().partition(|pod| pod.terminating);
    let known_kind = matches!(
        (workload.group(), workload.kind.as_str()),
        ("apps", "Deployment" | "StatefulSet" | "ReplicaSet") | ("", "ReplicationController")
    );
    // A custom resource may run its pods through any chain of owners, and then only its selector can be trusted.
    let traceable = known_kind || pods.iter().any(|pod| descends_from(pod, workload));
    let is_own = |pod: &Arc<PodFacts>| if traceable { descends_from(pod, workload) } else { !is_incidental(pod) };
    let (own, others) = pods.into_iter().partition(is_own);
    Selected { own, others, terminating }
}

fn descends_from(pod: &PodFacts, workload: &TargetRef) -> bool {
    let Some(controller) = &pod.controller else { return false };
    if controller.kind == workload.kind {
        return controller.name == workload.name;
    }
    // A Deployment or Rollout names each ReplicaSet after itself and the revision, cut to the longest name there is.
    const LONGEST_NAME: usize = 253;
    let stem = controller.name.strip_suffix(pod.revision()).and_then(|rest| rest.strip_suffix('-'));
    let named_after = |stem: &str| {
        stem == workload.name || (controller.name.len() == LONGEST_NAME && workload.name.starts_with(stem))
    };
    controller.kind == "ReplicaSet" && workload.kind != "StatefulSet" && stem.is_some_and(named_after)
}

/// No replica count stands behind these.
fn is_incidental(pod: &PodFacts) -> bool {
    pod.controller.as_ref().is_some_and(|controller| matches!(controller.kind.as_str(), "Job" | "DaemonSet"))
}

impl Selected {
    pub fn all(&self) -> impl Iterator<Item = &PodFacts> {
        self.own.iter().chain(&self.others).chain(&self.terminating).map(Arc::as_ref)
    }

    /// Another workload behind the same labels probably takes a share of the same traffic.
    pub fn overlap(&self, workload: &TargetRef) -> Option<Fault> {
        let other = self.others.iter().filter(|pod| !is_incidental(pod)).find_map(|pod| pod.controller.as_ref())?;
        let message = format!(
            "the selector of {workload} also matches pods of {} {}, which are left out; give each workload labels of its own",
            other.kind, other.name
        );
        Some(Fault::waiting("SharedSelector", message))
    }
}
