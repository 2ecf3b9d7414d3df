//! The metrics that a workload is replayed on.

use super::{pods::PodProfile, today::Today};
use crate::api::{Metric, PrometheusMetric, Resource, ResourceMetric, Rule, Usage, quantity::Quantity};

/// What the user says of one workload, in the order of its metrics other than CPU and memory.
#[derive(Clone, Default)]
pub struct Hints {
    pub queries: Vec<String>,
    pub capacities: Vec<f64>,
}

pub struct Load {
    /// The metric, as a scaler would have it.
    pub metric: Metric,
    pub origin: Origin,
    pub capacity: f64,
    /// The utilisation that the present autoscaler aims at, if it reads this metric.
    pub target: Option<f64>,
}

#[derive(PartialEq)]
pub enum Origin {
    Usage(Usage),
    Query {
        text: String,
        empty_means_zero: bool,
    },
    /// It has no history. This describes it.
    Adapter(String),
}

/// CPU comes first. `id` names the workload in flags.
pub fn of(id: &str, today: &Today, pod: &PodProfile, hints: &Hints, threshold: i32) -> Result<Vec<Load>, String> {
    let rule = today.rule();
    let scaler = today.scaling().map(|it| it.reference.to_string()).unwrap_or_default();
    let others = others(rule, hints, threshold)?;
    if let Some(Origin::Adapter(what)) = others.iter().map(|it| &it.origin).find(|it| matches!(it, Origin::Adapter(_)))
    {
        return Err(format!(
            "{scaler} scales on {what}, which has no history; give its total with --query {id}=PROMQL"
        ));
    }
    if pod.has_accelerator() && others.is_empty() {
        return Err(format!(
            "its load is not known, since CPU says nothing of a GPU's work; give it with --query {id}=PROMQL and --unit-capacity {id}=AMOUNT"
        ));
    }
    let of_usage = |usage: Usage| {
        // An HPA that aims at an amount needs no requests.
        let by_aim = rule.and_then(|rule| rule.amount(&usage)).map(|aim| capacity_for(aim, threshold));
        let capacity = pod.capacity(&usage).or_else(|why| by_aim.ok_or(why))?;
        let metric = resource_metric(pod.capacity(&usage).is_err().then_some(capacity), usage.clone());
        Ok(Load {
            metric,
            capacity,
            target: rule.and_then(|it| it.target(&usage, capacity)),
            origin: Origin::Usage(usage),
        })
    };
    let usages = if rule.is_none() && pod.has_accelerator() { Vec::new() } else { today.usages() };
    usages.into_iter().map(of_usage).chain(others.into_iter().map(Ok)).collect()
}

/// The autoscaler's metrics other than CPU and memory, and then the queries that are left over.
pub fn others(rule: Option<&Rule>, hints: &Hints, threshold: i32) -> Result<Vec<Load>, String> {
    let mut queries = hints.queries.iter();
    let mut capacities = hints.capacities.iter().copied();
    let mut loads = Vec::new();
    for other in rule.iter().flat_map(|rule| &rule.other_metrics) {
        let (mut metric, aim) =
            other.equivalent.clone().ok_or_else(|| format!("a scaler cannot read {}", other.description))?;
        let capacity = capacities.next().unwrap_or(capacity_for(aim, threshold));
        let value = metric.object.as_mut().map(|object| &mut object.value).or(metric.external.as_mut());
        let mut origin = Origin::Adapter(other.description.clone());
        if let Some(adapter) = value.map(|value| &mut value.metric).or(metric.pods.as_mut()) {
            (adapter.unit_capacity, adapter.query) = (Some(Quantity(capacity.into())), queries.next().cloned());
            origin = adapter.query.clone().map_or(origin, |text| Origin::Query { text, empty_means_zero: false });
        }
        let load = metric
            .prometheus
            .clone()
            .map_or(Load { metric, origin, capacity, target: None }, |it| queried(it, capacity));
        loads.push(Load { target: Some(aim / capacity), ..load });
    }
    for query in queries {
        let capacity =
            capacities.next().ok_or("its --query needs a --unit-capacity, the amount that one pod can serve")?;
        loads.push(queried(PrometheusMetric::of(query), capacity));
    }
    Ok(loads)
}

fn queried(query: PrometheusMetric, capacity: f64) -> Load {
    let origin = Origin::Query { text: query.query.clone(), empty_means_zero: query.empty_means_zero };
    let prometheus = Some(PrometheusMetric { unit_capacity: Some(Quantity(capacity.into())), ..query });
    Load { metric: Metric { prometheus, ..Metric::default() }, origin, capacity, target: None }
}

/// Nothing says what a pod can serve, so the autoscaler's aim is taken to be the threshold.
pub fn capacity_for(aim: f64, threshold_percent: i32) -> f64 {
    aim * 100.0 / f64::from(threshold_percent)
}

pub fn resource_metric(capacity: Option<f64>, Usage { resource: name, container }: Usage) -> Metric {
    let unit_capacity = capacity.map(|amount| Quantity(amount.into()));
    Metric {
        resource: Some(ResourceMetric { name, container, unit_capacity, ..Default::default() }),
        ..Metric::default()
    }
}

impl Load {
    /// The container that the load is limited to, if any. `None` unless its capacity is what pods request of this
    /// resource.
    pub fn by_requests(&self, resource: Resource) -> Option<Option<&str>> {
        let metric = self.metric.resource.as_ref().filter(|it| it.name == resource && it.unit_capacity.is_none())?;
        Some(metric.container.as_deref())
    }
}
