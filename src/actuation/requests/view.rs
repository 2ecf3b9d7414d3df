//! From the sizes that were decided to what each pod should be asked for, and what it then counts for. No I/O.

use std::{collections::BTreeMap, sync::Arc};

use super::{
    Resizer,
    fit::{self, RequestChange, Slot},
};
use crate::{
    api::{Original, Resource, SizedRequest},
    fault::Fault,
    policy::{Leeway, Size, nodes::Resources},
    series::Span,
    source::{
        cluster::{Container, PodFacts},
        measure::{Member, PodSet},
    },
};

/// A workload's pods, with what they requested before any resize.
pub struct SizedPods<'a> {
    resizer: &'a Resizer,
    census: &'a PodSet,
    /// By the pod's UID.
    recorded: BTreeMap<String, Vec<Original>>,
}

pub struct Sizes {
    pub(super) pods: Vec<PodSizes>,
    /// The pods that have less than they should, and why the first of them does.
    pub lacking: Option<(u32, Fault)>,
    /// Why a request stays as it is, where that is no fault.
    pub exemption: Option<Fault>,
}

pub(super) struct PodSizes {
    pub pod: Arc<PodFacts>,
    is_serving: bool,
    pub changes: Vec<RequestChange>,
    /// Of all that is sized or has yet to be put back.
    pub originals: Vec<Original>,
    pub is_untouched: bool,
    /// What its replacement would request, if that is more than it does or is about to.
    pub replacement: Option<Resources>,
    /// By container and resource: the request that it will come to rest at, and what may be counted on.
    settled: Vec<(String, Resource, [f64; 2])>,
}

impl<'a> SizedPods<'a> {
    pub fn new(resizer: &'a Resizer, census: &'a PodSet, originals: Vec<Original>) -> Self {
        let mut recorded = BTreeMap::<_, Vec<_>>::new();
        originals.into_iter().for_each(|original| recorded.entry(original.uid.clone()).or_default().push(original));
        Self { resizer, census, recorded }
    }

    fn recorded(&self, pod: &PodFacts) -> impl Iterator<Item = &Original> {
        self.recorded.get(&pod.uid).into_iter().flatten()
    }

    fn original(&self, pod: &PodFacts, container: &Container, resource: Resource) -> Option<Original> {
        let recorded = self.recorded(pod).find(|it| it.container == container.name && it.resource == resource);
        recorded.cloned().or_else(|| fit::original(pod, container, resource))
    }

    fn containers(&self, name: &'a str) -> impl Iterator<Item = (&'a PodFacts, &'a Container)> {
        self.census.members.iter().filter_map(move |it| Some((&*it.pod, it.pod.containers(Some(name)).next()?)))
    }

    /// By the newest pod. `None` if there is none, or its container requests nothing.
    pub fn leeway(&self, sized: &'a SizedRequest) -> Option<Leeway> {
        let (pod, container) = self.containers(&sized.container).max_by_key(|(pod, _)| pod.created)?;
        let original = self.original(pod, container, sized.resource)?;
        let slot = Slot { pod, container, original: &original, moves_limit: sized.moves_limit };
        let had = |one: &Container| one.allocation.limit(Resource::Memory).or(one.allocation.request(Resource::Memory));
        let kills = self.containers(&sized.container).filter_map(|(_, one)| one.killed_at.zip(had(one)));
        Some(Leeway { killed: kills.max_by_key(|(at, _)| *at), ..slot.leeway(&self.resizer.rules) })
    }

    pub fn granted(&self, sized: &'a SizedRequest) -> Option<f64> {
        mean(self.containers(&sized.container).filter_map(|(_, one)| one.allocation.request(sized.resource)))
    }

    /// What the pods requested as they were made, in the mean.
    pub fn template(&self, resource: Resource, only: Option<&str>) -> Option<f64> {
        let of_pod = |Member { pod, .. }: &Member| {
            let originals = pod.containers(only).filter_map(|one| self.original(pod, one, resource));
            let as_a_whole = pod.request(resource, only).ok().filter(|_| pod.has_own_resources());
            as_a_whole.unwrap_or_else(|| originals.map(|original| original.request).sum())
        };
        mean(self.census.members.iter().map(of_pod))
    }

    /// Whatever is not among `wishes` goes back to its original. `settling` is how long a pod serves before it is made
    /// smaller.
    pub fn sizes(&self, wishes: &[(&SizedRequest, &Size)], settling: Span) -> Sizes {
        let mut sizes = Sizes { pods: Vec::new(), lacking: None, exemption: None };
        for member in &self.census.members {
            let pod = self.pod_sizes(member, wishes, settling, &mut sizes.exemption);
            if let Some(fault) = self.resizer.failure(&pod.pod).cloned().or_else(|| pending(&pod.pod)) {
                sizes.lacking.get_or_insert((0, fault)).0 += 1;
            }
            sizes.pods.push(pod);
        }
        sizes
    }

    fn pod_sizes(
        &self,
        Member { pod, serving_since, .. }: &Member,
        wishes: &[(&SizedRequest, &Size)],
        settling: Span,
        exemption: &mut Option<Fault>,
    ) -> PodSizes {
        let is_settled = serving_since.is_some_and(|since| self.census.now - since >= settling.secs());
        let is_stuck = pod.resize_obstacle.is_some() || self.resizer.failure(pod).is_some();
        let (mut changes, mut originals, mut settled, mut is_smaller) = (Vec::new(), Vec::new(), Vec::new(), false);
        for (sized, size) in wishes {
            let Some(container) = pod.containers(Some(&sized.container)).next() else { continue };
            let Some(original) = self.original(pod, container, sized.resource) else { continue };
            let slot = Slot { pod, container, original: &original, moves_limit: sized.moves_limit };
            if let Some(why) = slot.exemption() {
                let message = format!(
                    "the {} of {} in pod {} is left alone: {why}",
                    sized.resource.name(),
                    sized.container,
                    pod.name
                );
                exemption.get_or_insert(Fault::waiting("LeftAlone", message));
                continue;
            }
            let (least, most) = slot.range(&self.resizer.rules);
            let wish = if size.amount == size.template { original.request } else { size.amount.max(least).min(most) };
            let change = slot.change_to(if is_settled { wish } else { wish.max(original.request) });
            // The scheduler has yet to place a Pending pod, and a larger one might not fit.
            let change = change.filter(|_| pod.started.is_some());
            let (eventual, granted) =
                (slot.change(wish).request, container.allocation.request(sized.resource).unwrap_or(0.0));
            let grows_now = change.as_ref().is_some_and(|change| change.is_growth) && !is_stuck;
            settled.push((
                sized.container.clone(),
                sized.resource,
                [eventual, if grows_now { eventual } else { eventual.min(granted) }],
            ));
            is_smaller |= is_settled && eventual < original.request;
            changes.extend(change);
            originals.push(original);
        }
        for original in self.recorded(pod) {
            if let Some(change) = Slot::undo(pod, original).filter(|_| !originals.contains(original)) {
                changes.push(change);
                originals.push(original.clone());
            }
        }
        fit::sort(&mut changes);
        let is_untouched = self.recorded(pod).next().is_none();
        let total = |resource: Resource| {
            let originals = pod.containers(None).filter_map(|one| self.original(pod, one, resource));
            (resource.name().to_owned(), originals.map(|original| original.request).sum())
        };
        // A resize that is stuck leaves its node as full as it was.
        let replacement =
            (is_smaller && !is_stuck).then(|| Resources([Resource::Cpu, Resource::Memory].map(total).into()));
        PodSizes { pod: pod.clone(), is_serving: pod.ready, changes, originals, is_untouched, replacement, settled }
    }
}

impl Sizes {
    /// What a pod will request once it has settled, in the mean.
    pub fn eventual(&self, resource: Resource, only: Option<&str>) -> Option<f64> {
        self.per_pod(resource, only, 0)
    }

    /// The same without growth that a node has not granted.
    pub fn capacity(&self, resource: Resource, only: Option<&str>) -> Option<f64> {
        self.per_pod(resource, only, 1)
    }

    /// `None` if none of it is sized. Pods that do not serve stand in only while none does.
    fn per_pod(&self, resource: Resource, only: Option<&str>, figure: usize) -> Option<f64> {
        let is_sized = |pod: &PodSizes| {
            pod.settled.iter().any(|(name, it, _)| *it == resource && only.is_none_or(|only| only == name))
        };
        let any_serves = self.pods.iter().any(|pod| pod.is_serving);
        let total = |pod: &PodSizes| {
            let request = |container: &Container| {
                let sized = pod.settled.iter().find(|(name, it, _)| *it == resource && *name == container.name);
                sized.map(|(.., figures)| figures[figure]).or(container.allocation.request(resource))
            };
            pod.pod.containers(only).filter_map(request).sum()
        };
        let counted = self.pods.iter().filter(|pod| pod.is_serving || !any_serves);
        mean(counted.map(total).filter(|total| *total > 0.0)).filter(|_| self.pods.iter().any(is_sized))
    }
}

fn pending(pod: &PodFacts) -> Option<Fault> {
    let obstacle = pod.resize_obstacle.as_ref()?;
    let (reason, what) = match obstacle.reason.as_str() {
        "Deferred" => ("ResizeDeferred", "has no room now"),
        "Infeasible" => ("ResizeInfeasible", "will never have room"),
        _ => ("ResizeFailed", "has failed"),
    };
    let advice = "allow more replicas, make room on the node, or delete the pod and raise its template's request";
    Some(Fault::waiting(
        reason,
        format!("the node of pod {} {what} for its new size ({}); {advice}", pod.name, obstacle.message),
    ))
}

fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    (count > 0.0).then(|| sum / count)
}
