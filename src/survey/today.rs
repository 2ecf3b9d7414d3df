//! How a workload is scaled today, read from its HPA or ScaledObject.

use kube::{ResourceExt, api::DynamicObject};
use serde_json::Value;

use super::{Judgement, Verdict};
use crate::{
    actuation::workload_of,
    api::{Rule, TargetRef, Usage},
};

#[derive(Clone)]
pub enum Today {
    Fixed(u32),
    Autoscaled {
        /// Such as "HorizontalPodAutoscaler web".
        owner: String,
        /// The name of the HPA that carries it out.
        hpa: String,
        rule: Box<Rule>,
        scaled_object: Option<TargetRef>,
    },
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
    const KEDA_VERSION: &str = "keda.sh/v1alpha1";
    const FORESAIL: &str = "PredictiveScaler";
    pub const KINDS: [(&str, &str); 3] =
        [("autoscaling/v2", Self::HPA), (Self::KEDA_VERSION, Self::KEDA), ("foresail.dev/v1alpha1", Self::FORESAIL)];

    pub fn of(kind: &'static str, object: &DynamicObject) -> Option<Self> {
        let spec = object.data["spec"].clone();
        let target = workload_of(&spec["scaleTargetRef"]).filter(|_| spec["mode"] != "Observe")?;
        Some(Self { namespace: object.namespace()?, target, kind, name: object.name_any(), spec })
    }

    pub fn is_foresail(&self) -> bool {
        self.kind == Self::FORESAIL
    }

    /// `hpa` is the one on the same workload.
    fn today(&self, hpa: Option<&Self>) -> Result<Today, String> {
        let (mut rule, owner) = (Box::new(Rule::of(self.kind, &self.spec)), format!("{} {}", self.kind, self.name));
        if rule.aims.is_empty() && rule.other_metrics.is_empty() {
            return Err(format!("{owner} has no metric"));
        }
        if self.kind != Self::KEDA {
            return Ok(Today::Autoscaled { owner, hpa: self.name.clone(), rule, scaled_object: None });
        }
        // Only the HPA that KEDA makes says under which names the triggers are served.
        if let Some(hpa) = hpa.filter(|_| !rule.other_metrics.is_empty()) {
            rule.other_metrics = Rule::of(hpa.kind, &hpa.spec).other_metrics;
        }
        let reference =
            TargetRef { api_version: Self::KEDA_VERSION.into(), kind: self.kind.into(), name: self.name.clone() };
        let hpa = hpa.map_or_else(|| format!("keda-hpa-{}", self.name), |hpa| hpa.name.clone());
        Ok(Today::Autoscaled { owner, hpa, rule, scaled_object: Some(reference) })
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
            [owner] => owner.today(aimed_at(Autoscaler::HPA, target).pop()).map_err(Judgement::unknown),
            [one, other, ..] => {
                Err(Judgement::unknown(format!("both {} and {} scale it; remove one", one.name, other.name)))
            }
        }
    }

    pub fn rule(&self) -> Option<&Rule> {
        if let Self::Autoscaled { rule, .. } = self { Some(rule) } else { None }
    }

    /// Each once.
    pub fn metrics(&self) -> Vec<Usage> {
        let Self::Autoscaled { rule, .. } = self else { return vec![Usage::default()] };
        let mut metrics = Vec::new();
        for (usage, _) in &rule.aims {
            if !metrics.contains(usage) {
                metrics.push(usage.clone());
            }
        }
        metrics
    }
}
