//! How an HPA or a KEDA ScaledObject scales, read from its spec.

use serde::Deserialize;
use serde_json::Value;

use super::{
    AdapterMetric, AdapterQuery, Behavior, ExternalMetric, Metric, MetricSpec, ObjectMetric, PrometheusMetric,
    Resource, Signal, TargetRef, quantity::Quantity,
};

#[derive(Clone, Debug)]
pub struct Rule {
    pub min: u32,
    /// It is an HPA whose minimum is in fact 0.
    pub sleeps: bool,
    pub max: u32,
    pub aims: Vec<(Usage, Aim)>,
    /// Its metrics that are not the pods' CPU or memory.
    pub other_metrics: Vec<OtherMetric>,
    pub behavior: Option<Behavior>,
}

#[derive(Clone, Debug)]
pub struct OtherMetric {
    pub description: String,
    /// A scaler's metric that reads the same, with no capacity, and what the autoscaler aims at for each pod.
    pub equivalent: Option<(Metric, f64)>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Usage {
    pub resource: Resource,
    pub container: Option<String>,
}

/// What each pod should use.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Aim {
    ShareOfRequest(f64),
    Amount(f64),
}

impl Rule {
    pub fn of(kind: &str, spec: &Value) -> Self {
        let count = |field: &str, default| spec[field].as_u64().map_or(default, |count| count as u32);
        let each = |field: &str| spec[field].as_array().into_iter().flatten();
        let (min, max, metrics, hpa): (_, _, Vec<_>, _) = if kind == "ScaledObject" {
            let metrics = each("triggers").map(keda_aim);
            let hpa = &spec["advanced"]["horizontalPodAutoscalerConfig"];
            (count("minReplicaCount", 0), count("maxReplicaCount", 100), metrics.collect(), hpa)
        } else {
            (count("minReplicas", 1), count("maxReplicas", 1), each("metrics").map(hpa_aim).collect(), spec)
        };
        Self {
            // Without pods there is no usage to scale out on.
            min: min.max(1),
            sleeps: min == 0 && kind != "ScaledObject",
            max: max.max(min).max(1),
            aims: metrics.iter().flatten().cloned().collect(),
            other_metrics: metrics.into_iter().filter_map(|metric| Some(*metric.err()?)).collect(),
            behavior: Behavior::deserialize(&hpa["behavior"]).ok(),
        }
    }

    /// The utilisation that it aims at, for pods of this capacity. Of two aims for one metric, the lower wins.
    pub fn target(&self, usage: &Usage, capacity: f64) -> Option<f64> {
        let share = |aim: &Aim| match *aim {
            Aim::ShareOfRequest(share) => share,
            Aim::Amount(amount) => amount / capacity,
        };
        self.aims.iter().filter(|(own, _)| own == usage).map(|(_, aim)| share(aim)).reduce(f64::min)
    }

    pub fn goes_by_request(&self, resource: Resource, container: &str) -> bool {
        self.utilisation_of(resource, container).is_some()
    }

    /// The lowest share of a request that it aims at, for this container alone or for its whole pod.
    pub fn utilisation_of(&self, resource: Resource, container: &str) -> Option<f64> {
        let covers =
            |usage: &Usage| usage.resource == resource && usage.container.as_ref().is_none_or(|it| it == container);
        let share = |(usage, aim): &(Usage, Aim)| match aim {
            Aim::ShareOfRequest(share) if covers(usage) => Some(*share),
            _ => None,
        };
        self.aims.iter().filter_map(share).reduce(f64::min)
    }

    /// What each pod should use, if that is given as an amount and not as a share of a request.
    pub fn amount(&self, usage: &Usage) -> Option<f64> {
        let amounts = self.aims.iter().filter(|(own, _)| own == usage);
        amounts.filter_map(|(_, aim)| if let Aim::Amount(amount) = aim { Some(*amount) } else { None }).reduce(f64::min)
    }

    /// What each pod should serve of an adapter's metric.
    pub fn adapter_amount(&self, query: &AdapterQuery) -> Option<f64> {
        let reads_it = |metric: &Metric| matches!(metric.validate(), Ok(MetricSpec { signal: Signal::Adapter { asked, .. }, .. }) if asked == *query);
        let equivalents = self.other_metrics.iter().filter_map(|other| other.equivalent.as_ref());
        equivalents.filter(|(metric, _)| reads_it(metric)).map(|(_, amount)| *amount).reduce(f64::min)
    }
}

fn hpa_aim(metric: &Value) -> Result<(Usage, Aim), Box<OtherMetric>> {
    let kind = metric["type"].as_str().unwrap_or_default();
    let source = &metric[if kind == "Resource" { "resource" } else { "containerResource" }];
    let share = amount(&source["target"]["averageUtilization"]).map(|percent| Aim::ShareOfRequest(percent / 100.0));
    let aim = amount(&source["target"]["averageValue"]).map(Aim::Amount).or(share);
    usage(&source["name"], &source["container"]).zip(aim).ok_or_else(|| {
        let name = metric[kind.to_lowercase()]["metric"]["name"].as_str().or(source["name"].as_str());
        let description = format!("the {kind} metric {}", name.unwrap_or_default());
        Box::new(OtherMetric { description, equivalent: equivalent(kind, &metric[kind.to_lowercase()]) })
    })
}

fn equivalent(kind: &str, source: &Value) -> Option<(Metric, f64)> {
    let metric = AdapterMetric::deserialize(&source["metric"]).ok()?;
    // Against a plain value, an HPA multiplies the present count, so it takes the metric for each pod's share.
    let per_pod = source["target"]["averageValue"].is_null();
    let aim = amount(&source["target"][if per_pod { "value" } else { "averageValue" }])?;
    let value = ExternalMetric { metric, per_pod };
    let metric = match kind {
        "Pods" => Metric { pods: Some(value.metric), ..Metric::default() },
        "External" => Metric { external: Some(value), ..Metric::default() },
        "Object" => {
            let described_object = TargetRef::deserialize(&source["describedObject"]).ok()?;
            Metric { object: Some(ObjectMetric { described_object, value }), ..Metric::default() }
        }
        _ => return None,
    };
    metric.validate().is_ok().then_some((metric, aim))
}

fn keda_aim(trigger: &Value) -> Result<(Usage, Aim), Box<OtherMetric>> {
    let metadata = &trigger["metadata"];
    let is_amount = trigger["metricType"] == "AverageValue" || metadata["type"] == "AverageValue";
    let aim = |value: f64| if is_amount { Aim::Amount(value) } else { Aim::ShareOfRequest(value / 100.0) };
    let read = usage(&trigger["type"], &metadata["containerName"]).zip(amount(&metadata["value"]).map(aim));
    let description = || format!("its {} trigger", trigger["type"].as_str().unwrap_or("unnamed"));
    read.ok_or_else(|| Box::new(OtherMetric { description: description(), equivalent: prometheus_trigger(trigger) }))
}

/// Against a `Value`, the query gives each pod's share, which more pods would have changed.
fn prometheus_trigger(trigger: &Value) -> Option<(Metric, f64)> {
    let metadata = &trigger["metadata"];
    let is_total = trigger["type"] == "prometheus" && trigger["metricType"] != "Value";
    if !is_total {
        return None;
    }
    let metric = PrometheusMetric {
        empty_means_zero: metadata["ignoreNullValues"] != "false",
        ..PrometheusMetric::of(metadata["query"].as_str()?)
    };
    Some((Metric { prometheus: Some(metric), ..Metric::default() }, amount(&metadata["threshold"])?))
}

fn usage(resource: &Value, container: &Value) -> Option<Usage> {
    let container = container.as_str().filter(|name| !name.is_empty()).map(str::to_owned);
    Some(Usage { resource: Resource::deserialize(resource).ok()?, container })
}

fn amount(value: &Value) -> Option<f64> {
    Quantity(value.clone()).amount().filter(|amount| *amount > 0.0)
}
