//! Resizes running pods through `pods/resize`. A template is never changed.

mod fit;
mod holds;
mod record;
mod rules;
mod view;

use std::{collections::BTreeMap, sync::Arc};

use fit::RequestChange;
pub use fit::{leeway, quantity};
pub use holds::{change_hold, drifted_node};
use k8s_openapi::api::core::v1::Pod;
use kube::{
    Api, Client,
    api::{Patch, PatchParams},
};
pub use record::give_back;
pub use rules::{NamespaceRules, limit_range};
use serde_json::json;
pub use view::{SizedPods, Sizes};

use super::{Cluster, Owner};
use crate::{
    api::{Original, ResizeRecord, TargetRef},
    fault::{ApiError, Fault, found},
    policy::nodes::TemplateNote,
    series::Span,
    source::cluster::{Freshness, PodFacts},
};

/// Of one scaler, so that a large workload holds up neither its own pass nor the API server.
const MAX_IN_A_PASS: usize = 16;
/// In passes: how long a pod is left alone after a refusal, and after someone else has undone its resize.
const AFTER_REFUSAL: usize = 4;
const AFTER_REVERT: usize = 240;
/// The cluster may have been upgraded meanwhile.
const IMPEDIMENT_LIFETIME: Span = Span::minutes(5);

/// What one scaler knows of its resizes between passes.
#[derive(Default)]
pub struct Resizer {
    /// As it was last written, which the watch may not show yet.
    originals: Option<Vec<Original>>,
    rules: NamespaceRules,
    /// With the time at which it was looked for.
    impediment: Option<(Option<Fault>, i64)>,
    /// By the pod's UID.
    attempts: BTreeMap<String, Attempt>,
}

enum Attempt {
    Accepted { changes: Vec<RequestChange>, was_seen: bool },
    Failed { fault: Fault, until: i64 },
}

/// Why something that bears on a namespace's sizes could go unseen.
pub fn watch_fault(cluster: &Cluster, namespace: &str) -> Option<Fault> {
    let vertical = cluster.autoscalers.vertical_fault(namespace);
    vertical.or_else(|| cluster.resize_records.fault(namespace)).or_else(|| cluster.limit_ranges.fault(namespace))
}

impl Resizer {
    /// Reads what the namespace and the cluster allow. Returns why no pod can be resized at all.
    pub async fn refresh(&mut self, cluster: &Cluster, namespace: &str, now: i64) -> Option<Fault> {
        let ranges = cluster.limit_ranges.select(namespace, |_| true);
        self.rules = NamespaceRules::of(ranges.into_iter().map(Arc::unwrap_or_clone));
        if self.impediment.as_ref().is_none_or(|(_, read)| !(0..IMPEDIMENT_LIFETIME.secs()).contains(&(now - read))) {
            match rules::impediment(cluster).await {
                Ok(impediment) => self.impediment = Some((impediment, now)),
                Err(fault) if self.impediment.is_none() => return Some(fault),
                Err(_) => {}
            }
        }
        self.impediment.as_ref()?.0.clone()
    }

    /// `None` until the records have been listed: without them, a resized pod would pass for its template.
    pub fn originals(&self, cluster: &Cluster, owner: &Owner) -> Option<Vec<Original>> {
        if cluster.resize_records.freshness(&owner.namespace) == Freshness::Missing {
            return None;
        }
        let is_others = |record: &ResizeRecord| self.originals.is_none() || !record::is_of(record, owner);
        let watched = cluster.resize_records.select(&owner.namespace, is_others);
        let watched = watched.iter().flat_map(|record| &record.spec.originals);
        Some(self.originals.iter().flatten().chain(watched).cloned().collect())
    }

    /// While a scaler does not act, its record is the clean-up's.
    pub fn stand_down(&mut self) {
        (self.originals, self.attempts) = Default::default();
    }

    fn failure(&self, pod: &PodFacts) -> Option<&Fault> {
        if let Attempt::Failed { fault, .. } = self.attempts.get(&pod.uid)? { Some(fault) } else { None }
    }

    /// The record comes first, so that a crash at any point leaves no pod whose original size is unknown.
    pub async fn resize(
        &mut self,
        cluster: &Cluster,
        owner: &Owner,
        target: &TargetRef,
        sizes: &Sizes,
        (now, tick): (i64, Span),
    ) -> Result<(), Fault> {
        let mut due = self.due(sizes, now, tick);
        let unnoted = note_templates(cluster, sizes, now).await;
        // Growth cannot wait, and makes no node look emptier.
        due.retain(|due| !unnoted.contains_key(&*due.pod.uid) || due.changes.iter().any(|change| change.is_growth));
        let noted = unnoted.into_values().flatten().next().map_or(Ok(()), Err);
        let needed = |pod: &&view::PodSizes| !pod.is_untouched || due.iter().any(|due| due.pod.uid == pod.pod.uid);
        let originals: Vec<Original> = sizes.pods.iter().filter(needed).flat_map(|pod| pod.originals.clone()).collect();
        let is_recorded = || cluster.resize_records.select(&owner.namespace, |it| record::is_of(it, owner)).pop();
        let is_current = self.originals.as_ref().map_or_else(|| is_recorded().is_none(), |known| *known == originals);
        if due.is_empty() && is_current {
            return noted;
        }
        let written = record::write(cluster, owner, target, originals.clone(), now).await?;
        // The record knew better, so the sizes were worked out from a wrong template.
        if *self.originals.insert(written) != originals {
            return Ok(());
        }
        let api = pods(&cluster.client, &owner.namespace);
        let patches = due.iter().map(|due| patch(cluster, &api, &due.pod, &due.changes));
        for (due, outcome) in due.iter().zip(futures::future::join_all(patches).await) {
            let attempt = match outcome {
                Ok(()) => Attempt::Accepted { changes: due.changes.clone(), was_seen: false },
                Err(fault) => Attempt::Failed { fault, until: now + tick.times(AFTER_REFUSAL).secs() },
            };
            self.attempts.insert(due.pod.uid.clone(), attempt);
        }
        noted
    }

    /// Those that grow come first.
    fn due<'a>(&mut self, sizes: &'a Sizes, now: i64, tick: Span) -> Vec<&'a view::PodSizes> {
        let (mut before, mut due) = (std::mem::take(&mut self.attempts), Vec::new());
        for sized in &sizes.pods {
            let (pod, is_done) = (&sized.pod, sized.changes.is_empty());
            let attempt = match before.remove(&pod.uid) {
                Some(Attempt::Accepted { changes, .. }) if is_done => {
                    Some(Attempt::Accepted { changes, was_seen: true })
                }
                Some(Attempt::Accepted { changes, was_seen: true }) if changes == sized.changes => {
                    let message = format!(
                        "something else has changed the requests of pod {} back; let only one controller size it",
                        pod.name
                    );
                    let until = now + tick.times(AFTER_REVERT).secs();
                    Some(Attempt::Failed { fault: Fault::waiting("ResizeReverted", message), until })
                }
                _ if is_done => None,
                Some(Attempt::Failed { fault, until }) if now < until => Some(Attempt::Failed { fault, until }),
                last => {
                    due.push(sized);
                    last
                }
            };
            self.attempts.extend(attempt.map(|attempt| (pod.uid.clone(), attempt)));
        }
        due.sort_by_key(|sized| {
            (self.failure(&sized.pod).is_some(), !sized.changes.iter().any(|change| change.is_growth))
        });
        due.truncate(MAX_IN_A_PASS);
        due
    }
}

/// Tells each node what its smaller pods would come back as. Returns those that it does not know of yet, by UID.
async fn note_templates<'a>(cluster: &Cluster, sizes: &'a Sizes, now: i64) -> BTreeMap<&'a str, Option<Fault>> {
    let lacking = sizes.pods.iter().filter(|_| cluster.holds_nodes).filter_map(|sized| {
        let (uid, host) = (sized.pod.uid.as_str(), cluster.hosts.get("", sized.pod.node.as_deref()?)?);
        let note = TemplateNote { requests: sized.replacement.clone()?, since: now };
        (!host.hold.notes.contains_key(uid)).then_some((uid, host, note))
    });
    let lacking: Vec<_> = lacking.collect();
    let (first, later) = lacking.split_at(lacking.len().min(MAX_IN_A_PASS));
    let written =
        futures::future::join_all(first.iter().map(|(uid, host, note)| holds::note(cluster, host, uid, note)));
    let failed = first.iter().zip(written.await).filter_map(|((uid, ..), written)| Some((*uid, Some(written.err()?))));
    failed.chain(later.iter().map(|(uid, ..)| (*uid, None))).collect()
}

fn pods(client: &Client, namespace: &str) -> Api<Pod> {
    Api::namespaced(client.clone(), namespace)
}

/// The UID keeps it from a successor of the same name. A pod that has gone needs nothing.
async fn patch(cluster: &Cluster, api: &Api<Pod>, pod: &PodFacts, changes: &[RequestChange]) -> Result<(), Fault> {
    let body = Patch::Strategic(json!({"metadata": {"uid": pod.uid}, "spec": fit::spec(changes)}));
    let parameters = PatchParams { field_manager: Some("foresail".to_owned()), ..PatchParams::default() };
    let patched = cluster.gate.write(api.patch_subresource("resize", &pod.name, &parameters, &body)).await;
    found(patched).map(drop).map_err(|error| match error {
        ApiError { code: Some(400 | 403 | 422), message } => {
            Fault::waiting("ResizeRefused", format!("the API server refuses to resize pod {}: {message}", pod.name))
        }
        other => other.fault(format_args!("resize pod {}", pod.name)),
    })
}
