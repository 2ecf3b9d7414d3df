//! Sizes pods: new ones through an admission policy, and running ones through `pods/resize`. A template is never changed.

mod admission;
mod bounds;
mod fit;
mod nodes;
mod prospects;
mod record;
mod shortages;
#[cfg(test)]
mod tests;
mod view;

use std::{collections::BTreeMap, sync::Arc};

use admission::Admission;
pub use admission::delete_if_empty;
pub use bounds::{Ceiling, NamespaceRules};
use fit::RequestChange;
pub use fit::{bounds_of, quantity};
use k8s_openapi::api::core::v1::Pod;
use kube::{
    Api, Client,
    api::{Patch, PatchParams},
};
pub use nodes::Departures;
use prospects::Prospects;
pub use record::{give_back, give_back_initial};
use serde_json::json;
use view::PodSizes;
pub use view::{Shrinking, SizedPods, Sizes, Wish};

use super::{Cluster, Outcome, Owner};
use crate::{
    api::{Original, ResizeRecord, Resource, TargetRef},
    fault::{ApiError, Fault, found},
    series::{Span, Unit},
    source::{
        cluster::{Freshness, PodFacts},
        meter::Workload,
    },
};

/// Of one scaler, so that a large workload holds up neither its own pass nor the API server.
const MAX_IN_A_PASS: usize = 16;
/// In passes: how long a request is left alone after it was not granted, and after someone else has undone its resize.
const AFTER_REFUSAL: usize = 4;
const AFTER_REVERT: usize = 240;
const PROSPECTS_LIFETIME: Span = Span::minutes(5);
/// A pod is moved only if it should have this many times the CPU that its node can give it.
const WORTH_A_MOVE: f64 = 1.2;

/// What one scaler knows of its resizes between passes.
#[derive(Default)]
pub struct Resizer {
    /// As it was last written, which the watch may not show yet.
    originals: Option<Vec<Original>>,
    rules: NamespaceRules,
    prospects: Prospects,
    /// When those were looked up, and whether that was with evictions in mind.
    looked_up: Option<(i64, bool)>,
    admission: Admission,
    /// By the pod's UID.
    attempts: BTreeMap<(String, Resource), Attempt>,
}

enum Attempt {
    Accepted { changes: Vec<RequestChange>, was_seen: bool },
    Failed { fault: Fault, until: i64 },
}

/// One patch. A kubelet grants all that a pod asks for or nothing, so a pod is asked for one resource at a time.
struct Due<'a> {
    sizes: &'a PodSizes,
    changes: Vec<RequestChange>,
    is_withdrawal: bool,
}

/// Why something that bears on a namespace's sizes could go unseen.
pub fn watch_fault(cluster: &Cluster, namespace: &str) -> Option<Fault> {
    let faults = [
        cluster.autoscalers.vertical_fault(namespace),
        cluster.resize_records.fault(namespace),
        cluster.initial_sizes.fault(namespace),
        cluster.limit_ranges.fault(namespace),
        cluster.quotas.fault(namespace),
    ];
    faults.into_iter().flatten().next()
}

impl Resizer {
    /// Reads what the namespace and the cluster allow. Returns why no pod can be resized at all.
    pub async fn refresh(
        &mut self,
        cluster: &Cluster,
        namespace: &str,
        workload: &Workload,
        may_evict: bool,
    ) -> Option<Fault> {
        let ranges = cluster.limit_ranges.select(namespace, |_| true).into_iter().map(Arc::unwrap_or_clone);
        let quotas = cluster.quotas.select(namespace, |_| true).into_iter().map(Arc::unwrap_or_clone);
        self.rules = NamespaceRules::of(ranges, quotas);
        let now = workload.census.now;
        let is_current = |(at, evicts)| evicts == may_evict && (0..PROSPECTS_LIFETIME.secs()).contains(&(now - at));
        if !self.looked_up.is_some_and(is_current) {
            let pod = workload.pods.own.iter().max_by_key(|pod| pod.created).and_then(|pod| pod.scheduling.as_deref());
            match Prospects::look_up(cluster, pod, may_evict, now).await {
                Ok(prospects) => (self.prospects, self.looked_up) = (prospects, pod.map(|_| (now, may_evict))),
                Err(fault) if self.looked_up.is_none() => return Some(fault),
                Err(_) => {}
            }
        }
        self.prospects.impediment.clone()
    }

    /// With the reason, if pods may not be made smaller and it is known.
    pub fn shrinking(&self, now: i64) -> (Shrinking, Option<Fault>) {
        match &self.prospects.no_admission {
            Some(fault) => (Shrinking::Undone, Some(fault.clone())),
            None => (self.admission.shrinking(now), self.admission.fault().cloned()),
        }
    }

    pub fn why_immovable(&self) -> Option<&Fault> {
        self.prospects.immovable.as_ref()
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

    /// While a scaler does not act, what it has written is the clean-up's.
    pub fn stand_down(&mut self) {
        (self.originals, self.attempts, self.admission) = Default::default();
    }

    fn failure(&self, pod: &PodFacts, resource: Resource) -> Option<&Fault> {
        let attempt = self.attempts.get(&(pod.uid.clone(), resource))?;
        if let Attempt::Failed { fault, .. } = attempt { Some(fault) } else { None }
    }

    /// Growth goes ahead even if new pods could not be seen to.
    pub async fn resize(
        &mut self,
        cluster: &Cluster,
        owner: &Owner,
        target: &TargetRef,
        sizes: &Sizes,
        (now, tick): (i64, Span),
    ) -> (Outcome, Option<Fault>) {
        let mut admitted = Ok(());
        if self.prospects.no_admission.is_none() {
            admitted = self.admission.attend(cluster, owner, sizes, now, tick).await;
        }
        let (due, mut outcome) = (self.due(sizes, now, tick), Outcome::default());
        let resized = match self.record(cluster, owner, target, sizes, &due, now).await {
            Ok(true) => self.patch_all(cluster, owner, sizes, due, (now, tick), &mut outcome).await,
            other => other.map(drop),
        };
        (outcome, resized.and(admitted).err())
    }

    /// The record comes first, so that a crash at any point leaves no pod whose original size is unknown. Says whether
    /// the sizes were worked out from the right originals.
    async fn record(
        &mut self,
        cluster: &Cluster,
        owner: &Owner,
        target: &TargetRef,
        sizes: &Sizes,
        due: &[Due<'_>],
        now: i64,
    ) -> Result<bool, Fault> {
        let needed = |pod: &&PodSizes| !pod.is_untouched || due.iter().any(|due| due.sizes.pod.uid == pod.pod.uid);
        let originals: Vec<Original> = sizes.pods.iter().filter(needed).flat_map(|pod| pod.originals.clone()).collect();
        let is_recorded = || cluster.resize_records.select(&owner.namespace, |it| record::is_of(it, owner)).pop();
        let is_current = self
            .originals
            .as_ref()
            .map_or_else(|| originals.is_empty() && is_recorded().is_none(), |known| *known == originals);
        if due.is_empty() && is_current {
            return Ok(true);
        }
        let members = sizes.pods.iter().map(|sizes| sizes.pod.uid.as_str()).collect();
        let written = record::write(cluster, owner, target, originals.clone(), &members, now).await?;
        Ok(*self.originals.insert(written) == originals)
    }

    async fn patch_all(
        &mut self,
        cluster: &Cluster,
        owner: &Owner,
        sizes: &Sizes,
        due: Vec<Due<'_>>,
        (now, tick): (i64, Span),
        outcome: &mut Outcome,
    ) -> Result<(), Fault> {
        let api = pods(&cluster.client, &owner.namespace);
        let results = futures::future::join_all(due.iter().map(|due| grant(cluster, &api, due))).await;
        let mut cramped = None;
        for (Due { sizes, changes, .. }, (lacking, fault)) in due.into_iter().zip(results) {
            let (resource, growth) = (changes[0].resource, changes.iter().map(RequestChange::growth).sum::<f64>());
            let wanted = sizes.pod.reserved(resource) + growth;
            if resource == Resource::Cpu && wanted > WORTH_A_MOVE * (wanted - lacking) {
                cramped = cramped.or(sizes.pod.scheduling.as_deref().map(|pod| (pod, wanted)));
            }
            // One that waits to be moved looks at its node again in the next pass.
            let wait =
                if cramped.is_some() && self.looked_up.is_some_and(|(_, evicts)| evicts) { 1 } else { AFTER_REFUSAL };
            let failed = |fault| Attempt::Failed { fault, until: now + tick.times(wait).secs() };
            let attempt = fault.map_or(Attempt::Accepted { changes, was_seen: false }, failed);
            self.attempts.insert((sizes.pod.uid.clone(), resource), attempt);
        }
        let Some((pod, wanted)) = cramped.filter(|_| sizes.may_move) else { return Ok(()) };
        if nodes::move_away(cluster, pod, wanted.max(sizes.initial_cores), now, tick).await? {
            let (node, wanted) = (pod.node.as_deref().unwrap_or_default(), Unit::Cores.show(wanted));
            let message =
                format!("evicted pod {}, which needs {wanted} and cannot grow on the busy node {node}", pod.name);
            outcome.notices.push(("Moved", message));
        }
        Ok(())
    }

    /// Those that grow come first.
    fn due<'a>(&mut self, sizes: &'a Sizes, now: i64, tick: Span) -> Vec<Due<'a>> {
        let (mut before, mut due) = (std::mem::take(&mut self.attempts), Vec::new());
        for sizes in &sizes.pods {
            let withdrawal = Due { sizes, changes: sizes.withdrawals.clone(), is_withdrawal: true };
            let mut first = Some(withdrawal).filter(|due| !due.changes.is_empty());
            // Too little memory kills, and too little CPU only slows.
            for resource in [Resource::Memory, Resource::Cpu] {
                let changes: Vec<_> = sizes.changes.iter().filter(|it| it.resource == resource).cloned().collect();
                let key = (sizes.pod.uid.clone(), resource);
                let attempt = before.remove(&key).and_then(|last| last.follow(sizes, &changes, now, tick));
                let is_waiting = matches!(attempt, Some(Attempt::Failed { until, .. }) if now < until);
                if !changes.is_empty() && !is_waiting {
                    first.get_or_insert(Due { sizes, changes, is_withdrawal: false });
                }
                self.attempts.extend(attempt.map(|attempt| (key, attempt)));
            }
            due.extend(first);
        }
        due.sort_by_key(|Due { sizes, changes, .. }| {
            (self.failure(&sizes.pod, changes[0].resource).is_some(), changes.iter().all(|it| it.growth() == 0.0))
        });
        due.truncate(MAX_IN_A_PASS);
        due
    }
}

impl Attempt {
    /// What is left of it, now that the pod needs these `changes`.
    fn follow(self, sizes: &PodSizes, changes: &[RequestChange], now: i64, tick: Span) -> Option<Self> {
        // The clean-up puts originals back while a scaler is switched off, which may be between two of its passes.
        let is_restored = || sizes.originals.iter().all(|original| fit::Slot::undo(&sizes.pod, original).is_none());
        match self {
            Self::Accepted { changes: accepted, .. } if changes.is_empty() => {
                Some(Self::Accepted { changes: accepted, was_seen: true })
            }
            Self::Accepted { changes: accepted, was_seen: true }
                if fit::spec(&accepted) == fit::spec(changes) && !is_restored() =>
            {
                let pod = &sizes.pod.name;
                let message =
                    format!("something else has changed the requests of pod {pod}; let only one controller size it");
                Some(Self::Failed {
                    fault: Fault::waiting("ResizeReverted", message),
                    until: now + tick.times(AFTER_REVERT).secs(),
                })
            }
            _ if changes.is_empty() => None,
            other => Some(other),
        }
    }
}

/// Asks for as much as the node has room for. Returns what is then lacking, and why the pod has not got all.
async fn grant(
    cluster: &Cluster,
    api: &Api<Pod>,
    Due { sizes, changes, is_withdrawal }: &Due<'_>,
) -> (f64, Option<Fault>) {
    let (pod, resource) = (&sizes.pod, changes[0].resource);
    if *is_withdrawal {
        // The scheduler keeps room for a wish, which its neighbours could use.
        return (0.0, patch(cluster, api, pod, changes).await.err().or_else(|| view::not_granted(pod)));
    }
    let growth: f64 = changes.iter().map(RequestChange::growth).sum();
    let room = if growth > 0.0 { nodes::room(cluster, pod, resource).await } else { None };
    let Some(room) = room.map(|room| room.max(0.0)).filter(|room| *room < growth - 1e-9) else {
        return (0.0, patch(cluster, api, pod, changes).await.err());
    };
    let share = |change: &RequestChange| change.clone().within(room * change.growth() / growth, pod.is_guaranteed);
    let fitting: Vec<_> = changes.iter().map(share).filter(|change| change.changes_anything(pod)).collect();
    let refusal = if fitting.is_empty() { None } else { patch(cluster, api, pod, &fitting).await.err() };
    let lacking = if resource == Resource::Cpu { Unit::Cores } else { Unit::Bytes }.show(growth - room);
    (growth - room, refusal.or_else(|| Some(view::no_room(pod, &format!("it lacks {lacking} of {}", resource.name())))))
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
