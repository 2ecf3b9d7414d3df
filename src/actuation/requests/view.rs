//! From the sizes that were decided to what each pod should be asked for, and what it then counts for. No I/O.

use std::{collections::BTreeMap, sync::Arc};

use super::{
    Resizer,
    bounds::{Allowance, Setting, allowance},
    fit::{self, RequestChange, Slot},
    shortages,
};
use crate::{
    api::{InitialRequest, Original, Resource, SizedRequest, WorkloadSizes},
    fault::Fault,
    policy::{Shortage, Size},
    series::Span,
    source::{
        cluster::{Container, PodFacts},
        measure::{Member, PodState},
        reader::Workload,
    },
};

/// A workload's pods, with what they requested before they were sized.
pub struct SizedPods<'a> {
    resizer: &'a Resizer,
    workload: &'a Workload,
    sized: &'a [SizedRequest],
    /// The recorded original requests, by the pod's UID.
    recorded: BTreeMap<String, Vec<Original>>,
}

/// A size that was decided.
pub struct Wish<'a> {
    pub sized: &'a SizedRequest,
    pub size: Size,
    /// What the pods that last ran were granted.
    pub granted: f64,
}

/// Whether pods may have less than their template asks for.
#[derive(Clone, Copy, PartialEq)]
pub enum Shrinking {
    Allowed,
    /// Those that have less keep it.
    Paused,
    Undone,
}

pub struct Sizes {
    pub(super) pods: Vec<PodSizes>,
    /// What new pods should be created with, for the workload that the admission policy knows by this name.
    pub(super) initial: Option<(String, WorkloadSizes)>,
    /// The newest pod, with the requests of its template.
    pub(super) model: Option<(Arc<PodFacts>, Vec<Original>)>,
    /// A pod that cannot grow may be moved now, and its replacement would request so many cores.
    pub may_move: bool,
    pub(super) initial_cores: f64,
    /// The pods that have less than they should, and why the first of them does.
    pub lacking: Option<(u32, Fault)>,
    /// Why a request stays as it is, where that is no fault.
    pub exemption: Option<Fault>,
}

pub(super) struct PodSizes {
    pub pod: Arc<PodFacts>,
    pub changes: Vec<RequestChange>,
    /// The changes that take back growth which the pod's node will not grant.
    pub withdrawals: Vec<RequestChange>,
    /// The original requests of all that is sized or has yet to be put back.
    pub originals: Vec<Original>,
    pub is_untouched: bool,
    /// By container and resource: the request that it will come to rest at, and what may be counted on.
    settled: Vec<(String, Resource, [f64; 2])>,
}

impl<'a> SizedPods<'a> {
    pub fn new(
        resizer: &'a Resizer,
        workload: &'a Workload,
        sized: &'a [SizedRequest],
        originals: Vec<Original>,
    ) -> Self {
        let mut recorded = BTreeMap::<_, Vec<_>>::new();
        originals.into_iter().for_each(|original| recorded.entry(original.uid.clone()).or_default().push(original));
        Self { resizer, workload, sized, recorded }
    }

    fn members(&self) -> &'a [Member] {
        &self.workload.pod_set.members
    }

    pub fn newest(&self) -> Option<&'a Arc<PodFacts>> {
        self.members().iter().map(|member| &member.pod).max_by_key(|pod| pod.created)
    }

    fn recorded(&self, pod: &PodFacts) -> impl Iterator<Item = &Original> {
        self.recorded.get(&pod.uid).into_iter().flatten()
    }

    fn original(&self, pod: &PodFacts, container: &Container, resource: Resource) -> Option<Original> {
        let recorded = self.recorded(pod).find(|it| it.container == container.name && it.resource == resource);
        recorded.cloned().or_else(|| fit::original(pod, container, resource))
    }

    /// `None` if the pod has no such request.
    fn with_slot<T>(&self, pod: &PodFacts, sized: &SizedRequest, ask: impl FnOnce(Slot<'_>) -> T) -> Option<T> {
        let container = pod.containers(Some(&sized.container)).next()?;
        let original = self.original(pod, container, sized.resource)?;
        Some(ask(Slot { pod, container, original: &original, moves_limit: sized.moves_limit }))
    }

    fn template_total(&self, pod: &PodFacts, resource: Resource, among: impl Fn(&Container) -> bool) -> f64 {
        let originals =
            pod.containers(None).filter(|one| among(one)).filter_map(|one| self.original(pod, one, resource));
        originals.fold(0.0, |total, original| total + original.request)
    }

    /// What the newest pod allows its container to request. `None` if there is no pod, or the container requests
    /// nothing.
    pub fn allowance(&self, sized: &SizedRequest) -> Option<Allowance> {
        let pod = self.newest()?;
        let resource = sized.resource;
        let is_sized =
            |one: &Container| self.sized.iter().any(|it| it.resource == resource && it.container == one.name);
        let setting = Setting {
            rules: &self.resizer.rules,
            template_total: self.template_total(pod, resource, |_| true),
            sized_total: self.template_total(pod, resource, is_sized),
            pods: self.workload.pod_set.asked,
            charged: self.members().iter().map(|member| member.pod.reserved(resource)).sum(),
            largest_node: self.resizer.prospects.largest_node.as_ref().map(|node| node.get(resource.name())),
            is_for_template: false,
        };
        self.with_slot(pod, sized, |slot| allowance(&slot, &setting))
    }

    /// Why the newest pod's request is left alone, as a fault.
    pub fn exemption(&self, sized: &SizedRequest) -> Option<Fault> {
        let pod = self.newest()?;
        self.with_slot(pod, sized, |slot| exemption(&slot, sized))?
    }

    /// What the containers have lacked, in evicted pods too. `resized` is when the size last changed.
    pub fn shortages(&self, sized: &SizedRequest, template: f64, resized: i64) -> Vec<Shortage> {
        let family = self.newest().and_then(|pod| pod.family());
        let now = self.workload.pod_set.now;
        let of_pod = |pod: &PodFacts| {
            shortages::of(pod, pod.containers(Some(&sized.container)).next()?, sized.resource, template, resized, now)
        };
        self.workload.pods.all().filter(|pod| pod.family() == family).filter_map(of_pod).collect()
    }

    /// The mean request that the running pods have been granted.
    pub fn granted(&self, sized: &SizedRequest) -> Option<f64> {
        let running = self.members().iter().filter(|member| member.pod.started.is_some());
        mean(
            running
                .filter_map(|it| it.pod.containers(Some(&sized.container)).next()?.allocation.request(sized.resource)),
        )
    }

    /// What the template asks for the pods' containers, or for only one of them, in the mean.
    pub fn template(&self, resource: Resource, only: Option<&str>) -> Option<f64> {
        let of_pod = |Member { pod, .. }: &Member| {
            let as_a_whole = if pod.has_own_resources() { pod.request(resource, only).ok() } else { None };
            as_a_whole
                .unwrap_or_else(|| self.template_total(pod, resource, |one| only.is_none_or(|name| name == one.name)))
        };
        mean(self.members().iter().map(of_pod))
    }

    /// Whatever is not among `wishes` goes back to its original. `settling` is how long a pod serves before it is made
    /// smaller than a new one.
    pub fn sizes(&self, scaler: &str, wishes: &[Wish<'_>], shrinking: Shrinking, settling: Span) -> Sizes {
        let family = self.newest().and_then(|pod| pod.family());
        let mut sizes = Sizes {
            pods: Vec::new(),
            initial: family.clone().zip(self.initial_sizes(scaler, wishes)),
            model: self.newest().map(|pod| (pod.clone(), self.originals(pod))),
            may_move: false,
            initial_cores: self.newest().map_or(0.0, |pod| self.initial_cores(pod, wishes)),
            lacking: None,
            exemption: wishes.iter().find_map(|wish| self.exemption(wish.sized)),
        };
        for member in self.members() {
            // The admission policy sizes the replacements of no other pods.
            let is_covered = family.is_some() && member.pod.family() == family;
            let pod = self.pod_sizes(member, wishes, if is_covered { shrinking } else { Shrinking::Undone }, settling);
            let failure = [Resource::Memory, Resource::Cpu]
                .into_iter()
                .find_map(|it| self.resizer.attempts.failure(&pod.pod, it));
            if let Some(fault) = failure.cloned().or_else(|| not_granted(&pod.pod)) {
                sizes.lacking.get_or_insert((0, fault)).0 += 1;
            }
            sizes.pods.push(pod);
        }
        sizes
    }

    fn initial_cores(&self, pod: &PodFacts, wishes: &[Wish<'_>]) -> f64 {
        let of_cpu = wishes.iter().filter(|wish| wish.sized.resource == Resource::Cpu);
        let change: f64 = of_cpu.map(|wish| wish.size.initial - wish.size.template).sum();
        pod.reserved_with(Resource::Cpu, self.template_total(pod, Resource::Cpu, |_| true) + change)
    }

    fn originals(&self, pod: &PodFacts) -> Vec<Original> {
        let both = |one| [Resource::Cpu, Resource::Memory].map(|resource| self.original(pod, one, resource));
        pod.containers(None).flat_map(both).flatten().collect()
    }

    /// A quota or a limit that moves could get a larger pod refused, so there it grows only once it runs.
    fn initial_sizes(&self, scaler: &str, wishes: &[Wish<'_>]) -> Option<WorkloadSizes> {
        let pod = self.newest()?;
        let initial = |Wish { sized, size, .. }: &Wish<'_>| {
            self.with_slot(pod, sized, |slot| {
                let may_raise = !pod.is_guaranteed && !self.resizer.rules.has_quota(sized.resource);
                let under_limit = slot.limit().map_or(f64::INFINITY, |limit| limit - fit::quantum(sized.resource));
                let most = if may_raise { under_limit.max(size.template) } else { size.template };
                let request = slot.change(size.initial).request.min(most);
                (exemption(&slot, sized).is_none() && (request != size.template || size.amount < size.template)).then(
                    || InitialRequest {
                        container: sized.container.clone(),
                        resource: sized.resource,
                        template: fit::quantity(sized.resource, size.template),
                        request: fit::quantity(sized.resource, request),
                        move_limit: pod.is_guaranteed,
                    },
                )
            })?
        };
        let requests: Vec<_> = wishes.iter().filter_map(initial).collect();
        let selector = self.workload.selector.as_ref()?.to_string();
        (!requests.is_empty()).then(|| WorkloadSizes { scaler: scaler.to_owned(), selector, requests })
    }

    fn pod_sizes(&self, member: &Member, wishes: &[Wish<'_>], shrinking: Shrinking, settling: Span) -> PodSizes {
        let pod = &member.pod;
        let is_settled = member.serving_since.is_some_and(|since| self.workload.pod_set.now - since >= settling.secs());
        let (changes, withdrawals, originals, settled) = Default::default();
        let mut sizes = PodSizes { pod: pod.clone(), changes, withdrawals, originals, is_untouched: true, settled };
        for wish @ Wish { sized, size, .. } in wishes {
            self.with_slot(pod, sized, |slot| {
                if exemption(&slot, sized).is_some() {
                    return;
                }
                let template = slot.original.request;
                let asked = slot.container.asked.request(sized.resource).unwrap_or(0.0);
                let least = match shrinking {
                    Shrinking::Allowed => 0.0,
                    Shrinking::Paused => asked.min(template),
                    Shrinking::Undone => template,
                };
                // A pod of another template keeps that one's size while there is nothing to change.
                let for_pod = |amount: f64| if amount == size.template { template } else { amount }.max(least);
                let wanted = match pod.started {
                    Some(_) if is_settled => size.amount,
                    Some(_) => size.initial.max(asked.min(template)),
                    None => waiting_size(member, wish).min(asked),
                };
                // For a container that does not run, a kubelet would leave the cgroup of the pod as small as it is.
                let runs = pod.started.is_some() && !slot.container.is_stopped;
                let change = slot.change_to(for_pod(wanted)).filter(|change| runs || change.request < asked);
                let eventual = slot.change(for_pod(size.amount));
                let is_stuck =
                    pod.resize_obstacle.is_some() || self.resizer.attempts.failure(pod, sized.resource).is_some();
                let grows_now = change.as_ref().is_some_and(|change| change.growth() > 0.0) && !is_stuck;
                let capacity = if grows_now { eventual.request } else { eventual.request.min(eventual.granted) };
                sizes.settled.push((sized.container.clone(), sized.resource, [eventual.request, capacity]));
                sizes.changes.extend(change);
                if pod.resize_obstacle.is_some() {
                    sizes.withdrawals.extend(slot.withdrawal());
                }
                sizes.originals.push(slot.original.clone());
            });
        }
        for original in self.originals(pod) {
            let is_own = self.recorded(pod).any(|it| *it == original) || was_sized_at_creation(pod, &original);
            sizes.is_untouched &= !is_own;
            if let Some(change) = Slot::undo(pod, &original)
                && is_own
                && !sizes.originals.contains(&original)
            {
                sizes.changes.push(change);
                sizes.originals.push(original);
            }
        }
        sizes
    }
}

pub(super) fn was_sized_at_creation(pod: &PodFacts, original: &Original) -> bool {
    pod.containers(Some(&original.container)).any(|one| one.template[original.resource as usize].is_some())
}

/// A new pod that fits nowhere is better run at the size of the others than not at all. Its predecessor has left that room.
fn waiting_size(member: &Member, Wish { size, granted, .. }: &Wish<'_>) -> f64 {
    match member.state {
        _ if !member.pod.is_unschedulable() => f64::INFINITY,
        PodState::Stuck => size.amount.min(*granted),
        _ => size.amount,
    }
}

fn exemption(slot: &Slot<'_>, sized: &SizedRequest) -> Option<Fault> {
    let holds_cache = slot.pod.has_persistent_volumes && !sized.with_volumes;
    let for_cache =
        "with a persistent volume, much of it may be page cache; set memory.withVolumes to size it all the same";
    let why = slot.exemption().or(holds_cache.then_some(for_cache))?;
    let resource = sized.resource.name();
    let container = &sized.container;
    let pod = &slot.pod.name;
    Some(Fault::waiting("LeftAlone", format!("the {resource} of {container} in pod {pod} is left alone: {why}")))
}

impl Sizes {
    /// What a pod's containers will request once it has settled, in the mean.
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
        let any_serves = self.pods.iter().any(|pod| pod.pod.ready);
        let total = |pod: &PodSizes| {
            let request = |container: &Container| {
                let sized = pod.settled.iter().find(|(name, it, _)| *it == resource && *name == container.name);
                sized.map(|(.., figures)| figures[figure]).or(container.allocation.request(resource))
            };
            pod.pod.containers(only).filter_map(request).sum()
        };
        let counted = self.pods.iter().filter(|pod| pod.pod.ready || !any_serves);
        if self.pods.iter().any(is_sized) { mean(counted.map(total).filter(|total| *total > 0.0)) } else { None }
    }
}

pub(super) fn not_granted(pod: &PodFacts) -> Option<Fault> {
    let obstacle = pod.resize_obstacle.as_ref()?;
    let (reason, what) = match obstacle.reason.as_str() {
        "Deferred" => return Some(no_room(pod, &obstacle.message)),
        "Infeasible" => ("ResizeInfeasible", "will never have room"),
        _ => ("ResizeFailed", "has failed"),
    };
    let message = format!(
        "the node of pod {} {what} for its new size ({}); delete the pod to move it",
        pod.name, obstacle.message
    );
    Some(Fault::waiting(reason, message))
}

pub(super) fn no_room(pod: &PodFacts, detail: &str) -> Fault {
    let advice = "allow more replicas, set requests.allowEviction, or make room on the node";
    Fault::waiting(
        "ResizeDeferred",
        format!("the node of pod {} has no room now for all of its new size ({detail}); {advice}", pod.name),
    )
}

fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    (count > 0.0).then(|| sum / count)
}
