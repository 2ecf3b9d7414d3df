//! Sizes pods: new ones through an admission policy, and running ones through `pods/resize`. A template is never changed.

mod admission;
mod attempts;
mod bounds;
mod fit;
mod nodes;
mod patches;
mod prospects;
mod record;
pub mod shortages;
#[cfg(test)]
mod tests;
mod view;

use std::sync::Arc;

use admission::Admission;
pub use admission::delete_if_empty;
use attempts::{Attempts, Due};
pub use bounds::{Allowance, Ceiling, NamespaceRules, Setting, allowance};
use fit::RequestChange;
pub use fit::{Slot, original, quantity};
pub use nodes::{Departures, KARPENTER_POOL, largest};
use patches::{grant, pods};
use prospects::Prospects;
pub use record::{give_back, give_back_initial};
use view::PodSizes;
pub use view::{Shrinking, SizedPods, Sizes, Wish};

use super::{Cluster, Outcome, Owner};
use crate::{
    api::{Original, ResizeRecord, Resource, TargetRef},
    fault::Fault,
    series::{Span, Unit},
    source::{cluster::Freshness, reader::Workload},
};

/// In passes: how long a request is left alone after it was not granted.
const AFTER_REFUSAL: usize = 4;
const PROSPECTS_LIFETIME: Span = Span::minutes(5);
/// A pod is moved only if it should have this many times the CPU that its node can give it.
const WORTH_A_MOVE: f64 = 1.2;

/// What one scaler knows of its resizes between passes.
#[derive(Default)]
pub struct Resizer {
    /// The resize record as it was last written, which the watch may not show yet.
    originals: Option<Vec<Original>>,
    rules: NamespaceRules,
    prospects: Prospects,
    /// When the prospects were looked up, and whether that was with evictions in mind.
    looked_up: Option<(i64, bool)>,
    admission: Admission,
    attempts: Attempts,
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
        let now = workload.pod_set.now;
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

    /// Whether pods may be made smaller, and why not, if that is known.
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
        let due = self.attempts.due(sizes, now, tick);
        let mut outcome = Outcome::default();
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
        // A pod that waits to be moved looks at its node again in the next pass.
        let (mut cramped, wait) = (None, if sizes.may_move { 1 } else { AFTER_REFUSAL });
        for (Due { sizes, changes, .. }, (lacking, fault)) in due.into_iter().zip(results) {
            let resource = changes[0].resource;
            let growth = changes.iter().map(RequestChange::growth).sum::<f64>();
            let wanted = sizes.pod.reserved(resource) + growth;
            if resource == Resource::Cpu && wanted > WORTH_A_MOVE * (wanted - lacking) {
                cramped = cramped.or(sizes.pod.scheduling.as_deref().map(|pod| (pod, wanted)));
            }
            self.attempts.note(&sizes.pod, changes, fault, now + tick.times(wait).secs());
        }
        if let Some((pod, wanted)) = cramped
            && sizes.may_move
            && nodes::move_away(cluster, pod, wanted.max(sizes.initial_cores), now, tick).await?
        {
            let node = pod.node.as_deref().unwrap_or_default();
            let wanted = Unit::Cores.show(wanted);
            let message =
                format!("evicted pod {}, which needs {wanted} and cannot grow on the busy node {node}", pod.name);
            outcome.notices.push(("Moved", message));
        }
        Ok(())
    }
}
