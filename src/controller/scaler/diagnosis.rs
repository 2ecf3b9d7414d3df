//! What is wrong with a workload although it can still be scaled.

use super::status::time;
use crate::{
    actuation::{Autoscaler, Cluster},
    api::{MetricSpec, MinAvailable, Signal, Trouble, TroubleKind, ValidatedSpec},
    fault::Fault,
    policy::{HPA_TOLERANCE, Metric, Planner, PodReport, Reading, Settings},
    series::{Span, Unit},
    source::{
        cluster::WatchCache,
        measure::{Measurement, PodState},
        reader::Workload,
    },
};

/// A probe that fails for less is no lost readiness.
const LONGEST_BLIP: Span = Span::minutes(1);

/// What the pods' statuses tell of.
pub fn troubles(workload: &Workload) -> Vec<Trouble> {
    let mut troubles = Vec::new();
    let pod_set = &workload.pod_set;
    let mut add = |kind, at: i64, pod: &String| troubles.push(Trouble { kind, time: time(at), pod: pod.clone() });
    for member in &pod_set.members {
        let pod = &member.pod;
        let endings = || member.pod.containers(None).filter_map(|one| one.last_ending);
        let kill = endings().filter(|it| it.is_out_of_memory).map(|it| it.at).max();
        let restart =
            endings().map(|it| it.at).max().or(pod.started).filter(|at| pod.restarts > 0 && Some(*at) != kill);
        let is_unready = match member.state {
            PodState::Lapsed => pod_set.now - pod.readiness_changed >= LONGEST_BLIP.secs(),
            PodState::Stuck | PodState::Broken => true,
            PodState::Serving | PodState::Starting => false,
        };
        let unready = is_unready.then_some(pod.readiness_changed);
        let kinds =
            [(TroubleKind::OomKilled, kill), (TroubleKind::Restarted, restart), (TroubleKind::NotReady, unready)];
        kinds.into_iter().filter_map(|(kind, at)| Some((kind, at?))).for_each(|(kind, at)| add(kind, at, &pod.name));
    }
    let family = workload.pods.own.first().and_then(|pod| pod.family());
    for pod in workload.pods.all().filter(|pod| pod.family() == family) {
        pod.eviction.iter().for_each(|eviction| add(TroubleKind::Evicted, eviction.at, &pod.name));
    }
    troubles
}

/// Something else changes what the scaler measures.
pub fn interference(cluster: &Cluster, namespace: &str, spec: &ValidatedSpec, workload: &Workload) -> Option<Fault> {
    let resized = |metric_spec: &MetricSpec| {
        let MetricSpec { signal: Signal::Usage { resource, container, .. }, capacity: None } = metric_spec else {
            return None;
        };
        let verticals = cluster.autoscalers.resizing(namespace, &workload.reference);
        let containers = || workload.pods.own.iter().flat_map(|pod| pod.containers(container.as_deref()));
        let vertical =
            verticals.iter().find(|vertical| containers().any(|one| vertical.changes(*resource, &one.name)))?;
        let name = &vertical.name;
        let resource = resource.name();
        let message = format!(
            "VerticalPodAutoscaler {name} changes the {resource} requests that the count is sized by, so each will answer the other; take {resource} out of its controlledResources, or scale on another metric"
        );
        Some(Fault::waiting("VerticalAutoscaler", message))
    };
    spec.metric_specs.iter().find_map(resized).or_else(|| workload.pods.overlap(&workload.reference))
}

/// A metric whose total follows the number of pods. `count` is the workload's.
pub fn unsound_signal(planner: &Planner, measurements: &[Measurement], count: u32) -> Option<Fault> {
    let settings = planner.settings();
    let judge = |((metric, pods), measurement): ((&Metric, PodReport), &Measurement)| match metric.unit {
        Unit::Bytes if pods.follows_count => unshared_memory(metric, measurement.reading.as_ref()?, count, settings),
        _ => unrelieved_cpu(metric, pods, count, settings),
    };
    settings.metrics.iter().zip(planner.pod_reports()).zip(measurements).find_map(judge)
}

fn unrelieved_cpu(metric: &Metric, pods: PodReport, count: u32, settings: &Settings) -> Option<Fault> {
    if !pods.is_held && count < settings.max {
        return None;
    }
    let each = metric.unit.show(pods.stuck_at?);
    let answer = if pods.is_held { "so the count is held" } else { "so pods were added up to maxReplicas" };
    let message = format!(
        "{} stays at {each} a pod however many there are, which idle and saturated pods do alike, {answer}; if they are idle, request over twice that",
        metric.name
    );
    Some(Fault::waiting("CPUFollowsPods", message))
}

fn unshared_memory(metric: &Metric, reading: &Reading, count: u32, settings: &Settings) -> Option<Fault> {
    let need = |threshold: f64| reading.supply.units_for(reading.demand, threshold);
    let keeps_count = settings.metrics.len() > 1 && need(settings.threshold) >= count && count > settings.min;
    let can_grow = count < settings.max && need(settings.threshold * (1.0 + HPA_TOLERANCE)) > count;
    let message = format!(
        "{} keeps the count at {count}, and has not been seen to fall when pods are added; scale on CPU or requests instead",
        metric.name
    );
    (keeps_count || (need(settings.threshold) > count && !can_grow))
        .then(|| Fault::waiting("MemoryFollowsPods", message))
}

/// The scaler would go lower than the autoscaler that it is to replace allows.
pub fn other_bounds(settings: &Settings, other: &Autoscaler) -> Option<Fault> {
    let (name, min) = (&other.reference, other.rule.min);
    let message = format!(
        "{name} keeps at least {min} replicas and this scaler would keep {}, which is not counted as a saving; set minReplicas to {min} unless fewer are safe",
        settings.min
    );
    (settings.min.max(1) < min).then(|| Fault::waiting("BoundsDiffer", message))
}

/// Finds a disruption budget by which the workload, at its minimum of `least`, would block every drain of its nodes.
pub fn no_eviction(
    budgets: &WatchCache<MinAvailable>,
    namespace: &str,
    least: u32,
    workload: &Workload,
) -> Option<Fault> {
    let pod = workload.pods.own.first()?;
    let tight = budgets.select(namespace, |budget| budget.fewest_pods > least.max(1) && budget.selects(&pod.labels));
    let MinAvailable { name, fewest_pods, .. } = &**tight.iter().max_by_key(|budget| budget.fewest_pods)?;
    let message = format!(
        "at the minimum of {least}, PodDisruptionBudget {name} allows no eviction, so nodes cannot be drained; set minReplicas to {fewest_pods}, or give the budget a maxUnavailable"
    );
    Some(Fault::waiting("BudgetWithoutSlack", message))
}

/// Says what the scaler does meanwhile. `held` is the count that it keeps.
pub fn salvaged(flaw: &Fault, held: Option<u32>) -> Fault {
    let floor = held.map(|count| format!(", and not below {count}")).unwrap_or_default();
    Fault { message: format!("{flaw}; until that is corrected, scaling goes on without it{floor}"), ..flaw.clone() }
}
