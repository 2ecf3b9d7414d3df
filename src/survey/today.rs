//! How a workload is scaled today, read from its HPA or ScaledObject.

use kube::{ResourceExt, api::DynamicObject};
use serde::Deserialize;
use serde_json::Value;

use super::{Judgement, Verdict};
use crate::{
    actuation::workload_of,
    api::{Behavior, Resource, TargetRef, quantity::Quantity},
};

#[derive(Clone)]
pub enum Today {
    Fixed(u32),
    Autoscaled(Rule),
}

#[derive(Clone)]
pub struct Rule {
    /// Such as "HorizontalPodAutoscaler web".
    pub owner: String,
    /// The name of the HPA that carries it out.
    pub hpa: String,
    pub min: u32,
    pub max: u32,
    pub aims: Vec<(Usage, Aim)>,
    pub behavior: Option<Behavior>,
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

pub struct Autoscaler {
    pub namespace: String,
    pub target: TargetRef,
    kind: &'static str,
    name: String,
    spec: Value,
}

impl Autoscaler {
    pub const HPA: &str = "HorizontalPodAutoscaler";
    const KEDA: &str = "ScaledObject";
    const FORESAIL: &str = "PredictiveScaler";
    pub const KINDS: [(&str, &str); 3] =
        [("autoscaling/v2", Self::HPA), ("keda.sh/v1alpha1", Self::KEDA), ("foresail.dev/v1alpha1", Self::FORESAIL)];

    pub fn of(kind: &'static str, object: &DynamicObject) -> Option<Self> {
        let spec = object.data["spec"].clone();
        let target = workload_of(&spec["scaleTargetRef"]).filter(|_| spec["mode"] != "Observe")?;
        Some(Self { namespace: object.namespace()?, target, kind, name: object.name_any(), spec })
    }

    pub fn is_foresail(&self) -> bool {
        self.kind == Self::FORESAIL
    }

    fn rule(&self) -> Result<Rule, String> {
        let (spec, owner) = (&self.spec, format!("{} {}", self.kind, self.name));
        let count = |field: &str, default| spec[field].as_u64().map_or(default, |count| count as u32);
        let each = |field: &str| spec[field].as_array().into_iter().flatten();
        let (min, max, aims, behavior): (_, _, Result<Vec<_>, _>, _) = match self.kind {
            Self::HPA => {
                let aims = each("metrics").map(hpa_aim).collect();
                (count("minReplicas", 1), count("maxReplicas", 1), aims, &spec["behavior"])
            }
            _ => {
                let (aims, hpa) = (each("triggers").map(keda_aim), &spec["advanced"]["horizontalPodAutoscalerConfig"]);
                (count("minReplicaCount", 0), count("maxReplicaCount", 100), aims.collect(), &hpa["behavior"])
            }
        };
        let aims = aims.map_err(|metric| {
            format!("{owner} scales on {metric}, which cannot be replayed; try `foresail backtest --query`")
        })?;
        if aims.is_empty() {
            return Err(format!("{owner} has no metric"));
        }
        let behavior = Option::deserialize(behavior).map_err(|error| format!("the behavior of {owner}: {error}"))?;
        let hpa = if self.kind == Self::KEDA { format!("keda-hpa-{}", self.name) } else { self.name.clone() };
        // Without pods there is no usage to scale out on.
        Ok(Rule { owner, hpa, min: min.max(1), max: max.max(min).max(1), aims, behavior })
    }
}

impl Today {
    pub fn of(namespace: &str, target: &TargetRef, replicas: u32, all: &[Autoscaler]) -> Result<Self, Judgement> {
        let aimed_at = |kind: &str, target: &TargetRef| -> Vec<&Autoscaler> {
            all.iter().filter(|one| one.kind == kind && one.namespace == namespace && one.target.same(target)).collect()
        };
        // KEDA makes an HPA of its own, so a ScaledObject speaks for both.
        let mut owners = aimed_at(Autoscaler::KEDA, target);
        if owners.is_empty() {
            owners = aimed_at(Autoscaler::HPA, target);
        }
        let feeds = |one: &Autoscaler| owners.iter().any(|it| one.target.kind == it.kind && one.target.name == it.name);
        let mut ours = all.iter().filter(|one| one.is_foresail() && one.namespace == namespace);
        if let Some(scaler) = ours.find(|one| one.target.same(target) || feeds(one)) {
            return Err(Judgement::new(Verdict::Keep, format!("PredictiveScaler {} scales it already", scaler.name)));
        }
        match owners[..] {
            [] if replicas == 0 => Err(Judgement::new(Verdict::Keep, "it is scaled to zero")),
            [] => Ok(Self::Fixed(replicas)),
            [owner] => owner.rule().map(Self::Autoscaled).map_err(Judgement::unknown),
            [one, other, ..] => {
                Err(Judgement::unknown(format!("both {} and {} scale it; remove one", one.name, other.name)))
            }
        }
    }

    pub fn rule(&self) -> Option<&Rule> {
        if let Self::Autoscaled(rule) = self { Some(rule) } else { None }
    }

    /// Each once.
    pub fn metrics(&self) -> Vec<Usage> {
        let Self::Autoscaled(rule) = self else { return vec![Usage::default()] };
        let mut metrics = Vec::new();
        for (usage, _) in &rule.aims {
            if !metrics.contains(usage) {
                metrics.push(usage.clone());
            }
        }
        metrics
    }
}

/// The error describes the metric.
fn hpa_aim(metric: &Value) -> Result<(Usage, Aim), String> {
    let kind = metric["type"].as_str().unwrap_or_default();
    let source = &metric[if kind == "Resource" { "resource" } else { "containerResource" }];
    let share = amount(&source["target"]["averageUtilization"]).map(|percent| Aim::ShareOfRequest(percent / 100.0));
    let aim = amount(&source["target"]["averageValue"]).map(Aim::Amount).or(share);
    usage(&source["name"], &source["container"]).zip(aim).ok_or_else(|| {
        let name = metric[kind.to_lowercase()]["metric"]["name"].as_str().or(source["name"].as_str());
        format!("the {kind} metric {}", name.unwrap_or_default())
    })
}

fn keda_aim(trigger: &Value) -> Result<(Usage, Aim), String> {
    let metadata = &trigger["metadata"];
    let is_amount = trigger["metricType"] == "AverageValue" || metadata["type"] == "AverageValue";
    let aim = |value: f64| if is_amount { Aim::Amount(value) } else { Aim::ShareOfRequest(value / 100.0) };
    let read = usage(&trigger["type"], &metadata["containerName"]).zip(amount(&metadata["value"]).map(aim));
    read.ok_or_else(|| format!("its {} trigger", trigger["type"].as_str().unwrap_or("unnamed")))
}

fn usage(resource: &Value, container: &Value) -> Option<Usage> {
    let container = container.as_str().filter(|name| !name.is_empty()).map(str::to_owned);
    Some(Usage { resource: Resource::deserialize(resource).ok()?, container })
}

fn amount(value: &Value) -> Option<f64> {
    Quantity(value.clone()).amount().filter(|amount| *amount > 0.0)
}
