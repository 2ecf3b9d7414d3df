//! Other writers with a claim on a scaler's target. Between two scalers the older one keeps it.

use super::{actions::OutputMode, stages::Pass};
use crate::{
    actuation::{Target, pool::Rival},
    api::{Mode, Resource, SizedRequest, Strategy, TargetRef, ValidatedSpec},
    controller::{Context, Listed},
    fault::Fault,
    source::reader::Subject,
};

pub fn find(Pass { context, listed: scaler, spec, target, counted_by, .. }: &Pass<'_>) -> Option<Fault> {
    let rival = if counted_by.is_some() { None } else { other_autoscaler(context, scaler, target) };
    let message =
        rival.or_else(|| same_target(context, scaler, spec)).or_else(|| same_node(context, scaler, target))?;
    Some(Fault::waiting("Conflict", message))
}

/// What keeps the count of the target, while the scaler only sizes the pods: the workload's own spec, or an autoscaler. If
/// the pods count on replicas to answer a rise, that must go by their CPU.
pub fn counter(
    context: &Context,
    scaler: &Listed,
    spec: &ValidatedSpec,
    target: &Target,
    output: OutputMode,
) -> Option<TargetRef> {
    let workload = target.scaled_object()?;
    let other = context.cluster.autoscalers.scaling(&scaler.owner.namespace, workload);
    if spec.leaves_replicas {
        return Some(other.map_or(workload.clone(), |other| other.reference.clone()));
    }
    let (Some(other), OutputMode::Target) = (other, output) else { return None };
    let answers =
        |sized: &SizedRequest| !sized.usage.is_shared() || other.rule.goes_by_request(sized.resource, &sized.container);
    (!spec.sized.is_empty() && spec.sized.iter().all(answers)).then(|| other.reference.clone())
}

/// What else sets the requests that the scaler would size, or goes by them.
pub fn over_sizes(pass @ Pass { context, listed: scaler, spec, target, .. }: &Pass<'_>) -> Option<Fault> {
    let Subject::Pods(workload) = &target.subject else { return None };
    let (autoscalers, namespace) = (&context.cluster.autoscalers, &scaler.owner.namespace);
    let claim = |SizedRequest { container, resource, .. }: &SizedRequest| {
        let verticals = autoscalers.resizing(namespace, &workload.reference);
        let name = resource.name();
        if let Some(vertical) = verticals.iter().find(|vertical| vertical.changes(*resource, container)) {
            return Some(format!(
                "VerticalPodAutoscaler {} also sets the {name} of {container}; set its updateMode to Off and remove any startupBoost, or take that out of requests",
                vertical.name
            ));
        }
        let other = autoscalers.scaling(namespace, &workload.reference)?;
        (*resource == Resource::Memory && other.rule.goes_by_request(*resource, container)).then(|| {
            format!(
                "{} goes by the utilisation of the {name} that {container} requests, and would answer every resize; give it an averageValue, or take that out of requests",
                other.reference
            )
        })
    };
    let over_count = || if spec.mode == Mode::Active { find(pass) } else { None };
    spec.sized.iter().find_map(claim).map(|message| Fault::waiting("Conflict", message)).or_else(over_count)
}

/// The pools that have the first claim on a pending pod: older ones, and those that another autoscaler grows anyway.
pub fn rivals(context: &Context, scaler: &Listed, spec: &ValidatedSpec) -> Vec<Rival> {
    if spec.pool.is_none() {
        return Vec::new();
    }
    let rival = |other: &Listed| {
        let spec = other.active_spec()?;
        let pool = spec.pool.as_ref()?;
        let is_first = pool.strategy == Strategy::Headroom || other.is_older_than(scaler);
        let fixed = pool.strategy == Strategy::Standby;
        is_first.then(|| Rival { selector: pool.selector.clone(), max: spec.settings.max, fixed })
    };
    let namespaces = context.cluster.pools.namespaces.iter();
    let others = namespaces.flat_map(|namespace| context.scalers.select(namespace, |_| true));
    others.filter_map(|other| rival(&other)).collect()
}

fn other_autoscaler(context: &Context, scaler: &Listed, target: &Target) -> Option<String> {
    let object = target.scaled_object()?;
    let other = &context.cluster.autoscalers.scaling(&scaler.owner.namespace, object)?.reference;
    Some(format!(
        "{other} already scales {object}; point scaleTargetRef at it to raise its minimum ahead of load, or delete it"
    ))
}

fn same_target(context: &Context, scaler: &Listed, spec: &ValidatedSpec) -> Option<String> {
    let object = spec.target.as_ref()?;
    let claims = |other: &Listed| {
        other.is_older_than(scaler)
            && other.active_spec().and_then(|spec| spec.target.as_ref()).is_some_and(|theirs| theirs.same(object))
    };
    let rival = context.scalers.select(&scaler.owner.namespace, claims).pop()?;
    Some(format!(
        "PredictiveScaler {} already scales {object}; delete one of the two, or set its mode to Observe",
        rival.owner.reference.name
    ))
}

fn same_node(context: &Context, scaler: &Listed, target: &Target) -> Option<String> {
    let Subject::Nodes(nodes) = &target.subject else { return None };
    let elders = context
        .cluster
        .pools
        .namespaces
        .iter()
        .flat_map(|namespace| context.scalers.select(namespace, |other| other.is_older_than(scaler)));
    elders.into_iter().find_map(|other| {
        let selector = &other.active_spec()?.pool.as_ref()?.selector;
        let node = &nodes.pool_nodes().find(|node| selector.matches(&node.labels))?.name;
        Some(format!(
            "PredictiveScaler {} also selects the node {node}; narrow one of the two selectors",
            other.owner.id()
        ))
    })
}
