//! The part of a pass that decides the size of the pods, and tells the count what a pod is then worth.

use super::{
    conflicts,
    stages::{Pass, PodRequests, Resize, Sizing},
    status::{clipped, time},
};
use crate::{
    actuation::requests::{Resizer, SizedPods, Sizes, watch_fault},
    api::{Mode, RequestStatus, Resource, SizedRequest},
    fault::Fault,
    policy::{Planner, Size},
    series::{Span, Unit},
    source::meter::Subject,
};

const RESOURCES: [Resource; 2] = [Resource::Cpu, Resource::Memory];

/// `before` is the last status. Also returns what the pods should be asked for, if anything may be asked.
pub async fn decide(
    pass: &Pass<'_>,
    planner: &mut Planner,
    resizer: &mut Resizer,
    before: &[RequestStatus],
) -> (Sizing, Option<Sizes>) {
    let mut sizing = Sizing { requests: before.to_vec(), ..Sizing::default() };
    let Pass { context, listed, spec, target, now, .. } = *pass;
    let Subject::Pods(workload) = &target.subject else { return (sizing, None) };
    if !spec.sized.is_empty() {
        sizing.fault = resizer.refresh(&context.cluster, &listed.owner.namespace, now).await;
        sizing.conflict = conflicts::over_sizes(context, listed, spec, target);
    }
    let acts = spec.mode == Mode::Active && !spec.sized.is_empty() && sizing.fault.is_none();
    if !acts {
        resizer.stand_down();
    }
    // Pods keep the sizes that they have, since giving the template's back would be a resize too.
    if acts && let Some(fault) = watch_fault(&context.cluster, &listed.owner.namespace) {
        sizing.fault = Some(fault);
        return (sizing, None);
    }
    let applied = acts && sizing.conflict.is_none();
    let Some(originals) = resizer.originals(&context.cluster, &listed.owner) else { return (sizing, None) };
    let view = SizedPods::new(resizer, &workload.census, originals);

    let (name, mut wishes) = (&workload.reference.name, Vec::new());
    sizing.requests.clear();
    for (index, sized) in spec.sized.iter().enumerate() {
        let last = before
            .iter()
            .find(|it| (&it.workload, &it.container, it.resource) == (name, &sized.container, sized.resource));
        // Memory that has fallen only on paper must fall as slowly for real.
        let last = last.filter(|last| last.applied || !applied || sized.resource == Resource::Cpu);
        let Some(leeway) = view.leeway(sized) else {
            sizing.requests.extend(last.cloned());
            sizing.fault = sizing.fault.take().or((!workload.census.members.is_empty()).then(|| missing(sized)));
            continue;
        };
        let last = last.map(size_of);
        let size = planner.size(index, last.as_ref(), &leeway, now);
        let (from, metric) = (last.map_or(size.template, |last| last.amount), &planner.settings().sizes[index].metric);
        if from != size.amount {
            let [from, to] = [from, size.amount].map(|amount| metric.unit.show(amount));
            let why = if size.amount == size.template && size.reason.is_empty() {
                "the template has changed"
            } else {
                &size.reason
            };
            let reason = if applied { "Resized" } else { "WouldResize" };
            sizing.changes.push(Resize { reason, message: format!("{} {from} -> {to}: {why}", metric.name) });
        }
        sizing.requests.push(RequestStatus {
            workload: name.clone(),
            container: sized.container.clone(),
            resource: sized.resource,
            template: size.template,
            desired: size.amount,
            applied,
            granted: Unit::round(view.granted(sized).unwrap_or(size.template)),
            since: time(size.since),
            recent_resizes: size.recent_resizes,
            reason: clipped(&size.reason),
            last_kill_time: size.killed_at.map(time),
        });
        wishes.push((sized, size));
    }

    let is_followed = sizing.conflict.is_none() && (acts || spec.mode == Mode::Observe);
    let wishes: Vec<_> = wishes.iter().filter(|_| is_followed).map(|(sized, size)| (*sized, size)).collect();
    let sizes = view.sizes(&wishes, Span::seconds(spec.settings.probation().secs() + spec.warmup.secs()));
    let mut capacities = Vec::new();
    for (metric, gauge) in spec.gauges.iter().enumerate() {
        let only = gauge.by_requests(Resource::Cpu).map(|only| only.map(String::as_str));
        let each = |only| if acts { sizes.capacity(Resource::Cpu, only) } else { sizes.eventual(Resource::Cpu, only) };
        let template = only.filter(|_| !spec.sized.is_empty()).and_then(|only| view.template(Resource::Cpu, only));
        planner.set_capacity(metric, only.and_then(each), template.unwrap_or(f64::INFINITY));
        capacities.push(template);
    }
    let own = |resource| {
        let granted = || workload.census.mean_request(resource);
        sizes.eventual(resource, None).filter(|_| !acts).unwrap_or_else(granted)
    };
    let template = RESOURCES.map(|resource| view.template(resource, None).unwrap_or(0.0));
    sizing.footprint = PodRequests { own: RESOURCES.map(own), template, capacities };
    sizing.ungranted = sizes.lacking.clone().filter(|_| acts);
    sizing.exemption.clone_from(&sizes.exemption);
    // The block that an invalid spec has lost comes back with the sizes that the pods still have.
    if listed.flaw.is_some() && spec.sized.is_empty() {
        sizing.requests = before.to_vec();
    }
    (sizing, acts.then_some(sizes))
}

fn missing(SizedRequest { container, resource, .. }: &SizedRequest) -> Fault {
    let resource = resource.name();
    let message = format!(
        "the newest pod has no container {container} that requests {resource}; correct the name, or add a request"
    );
    Fault::waiting("MissingRequest", message)
}

/// The status is where a size is stored.
fn size_of(status: &RequestStatus) -> Size {
    Size {
        amount: status.desired,
        template: status.template,
        since: status.since.0.as_second(),
        recent_resizes: status.recent_resizes,
        killed_at: status.last_kill_time.as_ref().map(|time| time.0.as_second()),
        reason: status.reason.clone(),
    }
}
