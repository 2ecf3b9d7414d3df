//! The part of a pass that decides the size of the pods, and tells the count what a pod is then worth.

use super::{
    conflicts,
    stages::{Pass, PodRequests, Resize, Sizing},
    status::{clipped, time},
};
use crate::{
    actuation::requests::{Ceiling, Resizer, Shrinking, SizedPods, Sizes, Wish, watch_fault},
    api::{Mode, RequestStatus, Resource, SizedRequest},
    fault::Fault,
    policy::{Autoscaling, Planner, PodSize, Setbacks, Size, SizeContext},
    series::{Span, Unit},
    source::reader::{Subject, Workload},
};

const RESOURCES: [Resource; 2] = [Resource::Cpu, Resource::Memory];

/// What all of a scaler's sizes are decided by.
struct Sizer<'a> {
    pass: &'a Pass<'a>,
    workload: &'a Workload,
    pods: SizedPods<'a>,
    /// The pods are asked for the sizes, and for smaller ones as far as `shrinking` allows.
    is_applied: bool,
    shrinking: Shrinking,
    /// It is not yet known whether they may be made smaller.
    is_untried: bool,
    can_move: bool,
}

/// `before` is the last status. Also returns what the pods should be asked for, if anything may be asked.
pub async fn decide(
    pass: &Pass<'_>,
    planner: &mut Planner,
    resizer: &mut Resizer,
    before: &[RequestStatus],
) -> (Sizing, Option<Sizes>) {
    let mut sizing = Sizing { requests: before.to_vec(), ..Sizing::default() };
    let Pass { context, listed, spec, target, now, .. } = *pass;
    let (Subject::Pods(workload), cluster, owner) = (&target.subject, &context.cluster, &listed.owner) else {
        return (sizing, None);
    };
    let evictable_from = spec.sized.first().and_then(|sized| sized.evictable_from);
    if !spec.sized.is_empty() {
        let may_evict = evictable_from.is_some() && spec.mode == Mode::Active;
        sizing.fault = resizer.refresh(cluster, &owner.namespace, workload, may_evict).await;
        sizing.conflict = conflicts::over_sizes(pass);
    }
    let acts = spec.mode == Mode::Active && !spec.sized.is_empty() && sizing.fault.is_none();
    if !acts {
        resizer.stand_down();
    }
    // Pods keep the sizes that they have, since giving the template's back would be a resize too.
    if acts && let Some(fault) = watch_fault(cluster, &owner.namespace) {
        sizing.fault = Some(fault);
        return (sizing, None);
    }
    let Some(originals) = resizer.originals(cluster, owner) else { return (sizing, None) };
    let (shrinking, why_not) = if acts { resizer.shrinking(now) } else { (Shrinking::Allowed, None) };
    let immovable = resizer.why_immovable().cloned().or_else(|| only_pod(evictable_from?, workload));
    let sizer = Sizer {
        pass,
        workload,
        pods: SizedPods::new(resizer, workload, &spec.sized, originals),
        is_applied: acts && sizing.conflict.is_none(),
        shrinking,
        is_untried: shrinking == Shrinking::Paused && why_not.is_none(),
        can_move: evictable_from.is_some() && immovable.is_none(),
    };
    sizing.fault = sizing.fault.or(why_not);
    sizing.requests.clear();
    let mut wishes: Vec<Wish<'_>> =
        (0..spec.sized.len()).filter_map(|index| sizer.size(index, before, planner, &mut sizing)).collect();
    if sizing.conflict.is_some() || !(acts || spec.mode == Mode::Observe) {
        wishes.clear();
    }

    let settling = Span::seconds(spec.settings.probation().secs() + spec.warmup.secs());
    let mut sizes = sizer.pods.sizes(&owner.reference.name, &wishes, shrinking, settling);
    sizes.may_move =
        sizer.can_move && sizer.is_applied && shrinking == Shrinking::Allowed && workload.pod_set.missing() == 0;
    sizing.footprint = sizer.tell_count(&sizes, acts, planner);
    sizing.ungranted = if acts { sizes.lacking.clone() } else { None };
    sizing.exemption = sizes.exemption.clone().or(immovable);
    // The block that an invalid spec has lost comes back with the sizes that the pods still have.
    if listed.flaw.is_some() && spec.sized.is_empty() {
        sizing.requests = before.to_vec();
    }
    (sizing, acts.then_some(sizes))
}

impl<'a> Sizer<'a> {
    /// Decides the size at this position of the spec, and adds it to `sizing`.
    fn size(
        &self,
        index: usize,
        before: &[RequestStatus],
        planner: &mut Planner,
        sizing: &mut Sizing,
    ) -> Option<Wish<'a>> {
        let sized = &self.pass.spec.sized[index];
        let name = &self.workload.reference.name;
        let now = self.pass.now;
        let is_its = |it: &&RequestStatus| {
            (&it.workload, &it.container, it.resource) == (name, &sized.container, sized.resource)
        };
        let last = before.iter().find(is_its);
        let Some((pod, allowance)) = self.pods.newest().zip(self.pods.allowance(sized)) else {
            sizing.requests.extend(last.cloned());
            sizing.fault = sizing.fault.take().or(self.pods.newest().map(|_| missing(sized)));
            return None;
        };
        let was_applied = last.is_some_and(|last| last.applied);
        // Pods stay small through a restart, while the admission policy is tried again.
        let was_shrunk = last.is_some_and(|last| last.applied && last.desired < last.template);
        let may_shrink = self.shrinking == Shrinking::Allowed || (self.shrinking == Shrinking::Paused && was_shrunk);
        let mut earlier = last.map(size_of);
        let is_followed = self.pods.exemption(sized).is_none();
        // Memory that has fallen only on paper must fall as slowly for real.
        if self.is_applied && is_followed && may_shrink && !was_applied && sized.resource == Resource::Memory {
            earlier = earlier.map(|size| Size { amount: size.template, since: now - Span::DAY.secs(), ..size });
        }
        let context = SizeContext {
            bounds: allowance.bounds,
            revision: pod.revision().to_owned(),
            shortages: self.pods.shortages(
                sized,
                allowance.bounds.template,
                earlier.as_ref().map_or(now, |size| size.since),
            ),
            moves_limit: pod.is_guaranteed && was_applied,
            can_move: self.can_move,
            autoscaler: self.autoscaler(sized).or_else(|| self.owners_count()),
        };
        let (size, harm) = planner.size(index, earlier.as_ref(), &context, now);

        let metric = &planner.settings().sizes[index].metric;
        let applied = self.is_applied && is_followed && (size.amount >= size.template || may_shrink);
        let from = match last {
            Some(last) if was_applied || !applied => last.desired,
            _ => size.template,
        };
        if from != size.amount && (applied || !self.is_untried) {
            let [from, to] = [from, size.amount].map(|amount| metric.unit.show(amount));
            let why = harm
                .as_deref()
                .or(Some(size.reason.as_str()).filter(|it| !it.is_empty()))
                .unwrap_or("the template has changed");
            let reason = if applied { "Resized" } else { "WouldResize" };
            sizing.changes.push(Resize { reason, message: format!("{} {from} -> {to}: {why}", metric.name) });
        }
        sizing.warnings.extend(harm.map(|harm| ("SizeRestored", format!("{}: {harm}", metric.name))));
        if let Some(ceiling) = allowance.ceiling
            && size.is_capped
            && is_followed
        {
            sizing.fault.get_or_insert(capped(&metric.name, &metric.unit.show(context.bounds.most), &ceiling));
        }
        let granted = self.pods.granted(sized).or(last.map(|last| last.granted)).unwrap_or(size.template);
        sizing.requests.push(status_of(name, sized, &size, applied, granted));
        Some(Wish { sized, size, granted })
    }

    /// The one that goes by the utilisation of this request.
    fn autoscaler(&self, sized: &SizedRequest) -> Option<Autoscaling> {
        let Pass { context, listed, .. } = self.pass;
        let other = context.cluster.autoscalers.scaling(&listed.owner.namespace, &self.workload.reference)?;
        let target = other.rule.utilisation_of(sized.resource, &sized.container)?;
        Some(Autoscaling { target, min: other.rule.min, max: other.rule.max })
    }

    /// A count that the scaler leaves alone is the one that the workload has now, whatever the scaler's bounds say.
    fn owners_count(&self) -> Option<Autoscaling> {
        let spec = self.pass.spec;
        let count = self.workload.pod_set.asked.max(1);
        spec.leaves_replicas.then_some(Autoscaling { target: spec.settings.threshold, min: count, max: count })
    }

    /// Has the count go by the `sizes`, and returns what they come to.
    fn tell_count(&self, sizes: &Sizes, acts: bool, planner: &mut Planner) -> PodRequests {
        let spec = self.pass.spec;
        let is_autoscaled =
            self.pass.target.minimum().is_some() && spec.sized.iter().any(|it| self.autoscaler(it).is_some());
        let mut capacities = Vec::new();
        for (metric, metric_spec) in spec.metric_specs.iter().enumerate() {
            let only = if spec.sized.is_empty() { None } else { metric_spec.by_requests(Resource::Cpu) };
            let only = only.map(|only| only.map(String::as_str));
            let each =
                |only| if acts { sizes.capacity(Resource::Cpu, only) } else { sizes.eventual(Resource::Cpu, only) };
            let template = only.and_then(|only| self.pods.template(Resource::Cpu, only));
            let size =
                only.and_then(each).zip(template).map(|(each, declared)| PodSize { each, declared, is_autoscaled });
            planner.set_capacity(metric, size);
            capacities.push(template);
        }
        let reserved =
            |resource, containers: Option<f64>| Some(self.pods.newest()?.reserved_with(resource, containers?));
        let own = |resource| {
            let would_be = if acts { None } else { reserved(resource, sizes.eventual(resource, None)) };
            would_be.unwrap_or_else(|| self.workload.pod_set.mean_request(resource))
        };
        let template = |resource| reserved(resource, self.pods.template(resource, None)).unwrap_or(0.0);
        PodRequests { own: RESOURCES.map(own), template: RESOURCES.map(template), capacities }
    }
}

fn only_pod(evictable_from: u32, workload: &Workload) -> Option<Fault> {
    let message =
        "the only pod is not evicted, so CPU requests keep their steady size; set requests.allowDowntime if it may be";
    (workload.pod_set.asked < evictable_from).then(|| Fault::waiting("NotMovable", message))
}

fn missing(SizedRequest { container, resource, .. }: &SizedRequest) -> Fault {
    let resource = resource.name();
    let message = format!(
        "the newest pod has no container {container} that requests {resource}; correct the name, or add a request"
    );
    Fault::waiting("MissingRequest", message)
}

fn capped(name: &str, most: &str, ceiling: &Ceiling) -> Fault {
    let (reason, remedy) = match ceiling {
        Ceiling::LimitRange => ("ResizeRefused", "raise its maximum"),
        Ceiling::Quota(_) => ("ResizeRefused", "raise the quota"),
        Ceiling::Node => ("ResizeInfeasible", "allow more replicas, or add larger nodes"),
    };
    Fault::waiting(reason, format!("{name} needs more than {most} in each pod, which is all that {ceiling}; {remedy}"))
}

/// The status is where a size is stored.
fn status_of(workload: &str, sized: &SizedRequest, size: &Size, applied: bool, granted: f64) -> RequestStatus {
    RequestStatus {
        workload: workload.to_owned(),
        container: sized.container.clone(),
        resource: sized.resource,
        template: size.template,
        desired: size.amount,
        initial: Some(size.initial),
        startup: (size.startup > 0.0).then(|| Unit::round(size.startup)),
        revision: size.revision.clone(),
        release_time: size.released.map(time),
        applied,
        granted: if sized.resource == Resource::Cpu { Unit::round(granted) } else { granted.round() },
        since: time(size.since),
        recent_resizes: size.recent_resizes,
        reason: clipped(&size.reason),
        last_kill_time: size.setbacks.answered.map(time),
        setbacks: (size.setbacks.count > 0).then_some(size.setbacks.count.into()),
        retry_time: size.setbacks.until.map(time),
    }
}

fn size_of(status: &RequestStatus) -> Size {
    let [released, answered, until] = [&status.release_time, &status.last_kill_time, &status.retry_time]
        .map(|time| Some(time.as_ref()?.0.as_second()));
    Size {
        amount: status.desired,
        initial: status.initial.unwrap_or(status.template),
        template: status.template,
        since: status.since.0.as_second(),
        recent_resizes: status.recent_resizes,
        startup: status.startup.unwrap_or(0.0),
        revision: status.revision.clone(),
        released,
        setbacks: Setbacks { answered, count: status.setbacks.and_then(|it| it.try_into().ok()).unwrap_or(0), until },
        is_capped: false,
        reason: status.reason.clone(),
    }
}
