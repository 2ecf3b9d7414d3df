//! Resizes running pods through `pods/resize`. A template is never changed.

mod fit;
mod holds;
mod record;
mod rules;
mod view;

use std::collections::BTreeMap;

use fit::RequestChange;
pub use fit::{leeway, quantity};
pub use holds::{change_hold, poll_drifted};
use k8s_openapi::api::core::v1::Pod;
use kube::{
    Api, Client,
    api::{Patch, PatchParams},
};
pub use record::{give_back, poll_records};
pub use rules::NamespaceRules;
use serde_json::json;
pub use view::{SizedPods, Sizes};

use super::{Cluster, Owner};
use crate::{
    api::{Original, ResizeRecord, TargetRef},
    fault::{ApiError, Fault, found},
    policy::nodes::TemplateNote,
    series::Span,
    source::cluster::PodFacts,
};

/// Of one scaler, so that a large workload holds up neither its own pass nor the API server.
const MOST_IN_A_PASS: usize = 16;
/// In passes: how long a pod is left alone after a refusal, and after someone else has undone its resize.
const AFTER_REFUSAL: usize = 4;
const AFTER_REVERT: usize = 240;

/// What one scaler knows of its resizes between passes.
#[derive(Default)]
pub struct Resizer {
    /// As it was last written, which the poll may not show yet.
    originals: Option<Vec<Original>>,
    rules: Option<(NamespaceRules, i64)>,
    /// By the pod's UID.
    attempts: BTreeMap<String, Attempt>,
}

enum Attempt {
    Accepted { changes: Vec<RequestChange>, was_seen: bool },
    Failed { fault: Fault, until: i64 },
}

impl Resizer {
    /// Reads what the namespace and the cluster allow, if that is not known or is old.
    pub async fn refresh(&mut self, cluster: &Cluster, namespace: &str, now: i64) -> Result<(), Fault> {
        if self.rules.as_ref().is_none_or(|(_, read)| !(0..NamespaceRules::LIFETIME.secs()).contains(&(now - read))) {
            match NamespaceRules::read(cluster, namespace).await {
                Ok(rules) => self.rules = Some((rules, now)),
                // The API server enforces the rules anyway, so old ones serve.
                Err(fault) if self.rules.is_none() => return Err(fault),
                Err(_) => {}
            }
        }
        Ok(())
    }

    /// Why no pod can be resized at all.
    pub fn impediment(&self) -> Option<Fault> {
        self.rules.as_ref().and_then(|(rules, _)| rules.impediment.clone())
    }

    /// `None` until the records have been listed: without them, a resized pod would pass for its template.
    pub fn originals(&self, cluster: &Cluster, owner: &Owner) -> Option<Vec<Original>> {
        let is_others = |record: &ResizeRecord| self.originals.is_none() || !record::is_of(record, owner);
        let polled = cluster
            .resize_records
            .is_listed(&owner.namespace)
            .then(|| cluster.resize_records.select(&owner.namespace, is_others))?;
        let polled = polled.iter().flat_map(|record| &record.spec.originals);
        Some(self.originals.iter().flatten().chain(polled).cloned().collect())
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
        due.truncate(MOST_IN_A_PASS);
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
    let (first, later) = lacking.split_at(lacking.len().min(MOST_IN_A_PASS));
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
