//! How a workload is scaled today, read from its HPA or ScaledObject.

use kube::{ResourceExt, api::DynamicObject};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Judgement, Terms};
use crate::{
    actuation::{Flavour, held_minimum, workload_of},
    api::{Aim, PredictiveScalerSpec, Resource, Rule, TargetRef, Usage},
    policy::Autoscaling,
};

/// The labels and annotations by which Flux and Argo CD know their objects.
const GITOPS_MARKS: [&str; 4] = [
    "kustomize.toolkit.fluxcd.io/name",
    "helm.toolkit.fluxcd.io/name",
    "argocd.argoproj.io/tracking-id",
    "argocd.argoproj.io/instance",
];

#[derive(Clone)]
pub enum Today {
    Fixed(u32),
    Autoscaled(Box<CurrentAutoscaler>),
}

#[derive(Clone)]
pub struct CurrentAutoscaler {
    /// The HPA or the ScaledObject.
    pub reference: TargetRef,
    pub spec: Value,
    /// What made it, and would make it again.
    pub owner: Option<String>,
    /// The name of the HPA that carries it out.
    pub hpa: String,
    pub rule: Rule,
    /// Flux or Argo CD keeps it as it is in Git.
    is_reconciled: bool,
}

impl CurrentAutoscaler {
    pub fn is_keda(&self) -> bool {
        self.reference.kind == ListedAutoscaler::KEDA
    }

    /// Whether a scaler beside it only sizes the pods, since a raised minimum would be undone again and again.
    pub fn is_untouched(&self, terms: &Terms) -> bool {
        let aims_at_cores =
            |(usage, aim): &(Usage, Aim)| usage.resource == Resource::Cpu && matches!(aim, Aim::Amount(_));
        self.stays(terms) && self.is_reconciled && !self.rule.aims.iter().any(aims_at_cores)
    }

    /// Whether a scaler leaves it in place, and raises its minimum. KEDA stays in any case while it serves triggers.
    pub fn stays(&self, terms: &Terms) -> bool {
        !terms.replaces_hpa || (self.is_keda() && !self.rule.other_metrics.is_empty())
    }
}

/// Such as "Revision web-00001".
pub fn owner_of(object: &DynamicObject) -> Option<String> {
    let named = object.owner_references().iter().max_by_key(|owner| owner.controller);
    let is_addon = object.labels().get("addonmanager.kubernetes.io/mode").is_some_and(|mode| mode == "Reconcile");
    named.map(|owner| format!("{} {}", owner.kind, owner.name)).or(is_addon.then(|| "the add-on manager".to_owned()))
}

#[derive(Clone)]
pub struct ListedAutoscaler {
    pub namespace: String,
    pub target: TargetRef,
    kind: &'static str,
    name: String,
    spec: Value,
    owner: Option<String>,
    is_reconciled: bool,
}

impl ListedAutoscaler {
    pub const HPA: &str = "HorizontalPodAutoscaler";
    const KEDA: &str = "ScaledObject";
    const KEDA_VERSION: &str = "keda.sh/v1alpha1";
    pub const FORESAIL: &str = "PredictiveScaler";
    pub const KINDS: [(&str, &str); 3] =
        [("autoscaling/v2", Self::HPA), (Self::KEDA_VERSION, Self::KEDA), ("foresail.dev/v1alpha1", Self::FORESAIL)];

    pub fn of(kind: &'static str, object: &DynamicObject) -> Option<Self> {
        let mut spec = object.data["spec"].clone();
        if let Some(((field, default), held)) = Flavour::named(kind).map(|it| it.minimum).zip(held_minimum(object)) {
            let present = spec[field].as_u64().map_or(default, |count| count as u32);
            spec.as_object_mut()?.insert(field.to_owned(), held.owners_minimum(present).max(default).into());
        }
        let marks = object.labels().keys().chain(object.annotations().keys());
        let is_reconciled = marks.into_iter().any(|mark| GITOPS_MARKS.contains(&mark.as_str()));
        if spec["mode"] == "Observe" {
            return None;
        }
        let target = workload_of(&spec["scaleTargetRef"])?;
        Some(Self {
            namespace: object.namespace()?,
            target,
            kind,
            name: object.name_any(),
            spec,
            owner: owner_of(object),
            is_reconciled,
        })
    }

    pub fn is_foresail(&self) -> bool {
        self.kind == Self::FORESAIL
    }

    /// `hpa` is the one on the same workload.
    fn today(&self, hpa: Option<&Self>) -> Result<Today, String> {
        let mut rule = Rule::of(self.kind, &self.spec);
        let is_keda = self.kind == Self::KEDA;
        let api_version = if is_keda { Self::KEDA_VERSION } else { Self::KINDS[0].0 }.into();
        let reference = TargetRef { api_version, kind: self.kind.into(), name: self.name.clone() };
        if rule.aims.is_empty() && rule.other_metrics.is_empty() {
            return Err(format!("{reference} has no metric"));
        }
        if self.spec["advanced"]["scalingModifiers"]["formula"].is_string() {
            return Err(format!("{reference} joins its triggers by a formula, which the survey cannot replay"));
        }
        // Only the HPA that KEDA makes says under which names the triggers are served.
        if let Some(hpa) = hpa
            && is_keda
            && rule.other_metrics.iter().any(|it| it.equivalent.is_none())
        {
            let mut served = Rule::of(hpa.kind, &hpa.spec).other_metrics;
            let triggers = self.spec["triggers"].as_array().into_iter().flatten().enumerate();
            for (index, trigger) in triggers {
                let mut own = Rule::of(self.kind, &json!({"triggers": [trigger]})).other_metrics;
                let slot = served.iter_mut().find(|it| it.description.contains(&format!(" s{index}-")));
                slot.into_iter()
                    .zip(own.pop().filter(|own| own.equivalent.is_some()))
                    .for_each(|(slot, own)| *slot = own);
            }
            rule.other_metrics = served;
        }
        let hpa = hpa.map_or_else(|| format!("keda-hpa-{}", self.name), |hpa| hpa.name.clone());
        let spec = self.spec.clone();
        let owner = self.owner.clone();
        Ok(Today::Autoscaled(Box::new(CurrentAutoscaler {
            reference,
            spec,
            owner,
            hpa,
            rule,
            is_reconciled: self.is_reconciled,
        })))
    }
}

impl Today {
    pub fn of(namespace: &str, target: &TargetRef, replicas: u32, all: &[ListedAutoscaler]) -> Result<Self, Judgement> {
        let aimed_at = |kind: &str, target: &TargetRef| -> Vec<&ListedAutoscaler> {
            all.iter().filter(|one| one.kind == kind && one.namespace == namespace && one.target.same(target)).collect()
        };
        // KEDA makes an HPA of its own, so a ScaledObject speaks for both.
        let mut owners = aimed_at(ListedAutoscaler::KEDA, target);
        if owners.is_empty() {
            owners = aimed_at(ListedAutoscaler::HPA, target);
        }
        match owners[..] {
            [] => Ok(Self::Fixed(replicas)),
            [owner] => owner.today(aimed_at(ListedAutoscaler::HPA, target).pop()).map_err(Judgement::unknown),
            [one, other, ..] => {
                Err(Judgement::unknown(format!("both {} and {} scale it; remove one", one.name, other.name)))
            }
        }
    }

    /// The name and the aim of the PredictiveScaler that acts on the workload or on this autoscaler, if one does.
    pub fn scaler_in_charge(
        &self,
        namespace: &str,
        workload: &TargetRef,
        all: &[ListedAutoscaler],
    ) -> Option<(String, Autoscaling)> {
        let is_fed = |target: &TargetRef| self.scaling().is_some_and(|it| it.reference.same(target));
        let mut ours = all.iter().filter(|one| one.is_foresail() && one.namespace == namespace);
        let scaler = ours.find(|one| one.target.same(workload) || is_fed(&one.target))?;
        let spec = PredictiveScalerSpec::deserialize(&scaler.spec).ok()?;
        let [min, max] = [spec.min_replicas, spec.max_replicas].map(|count| count.max(1).unsigned_abs());
        Some((scaler.name.clone(), Autoscaling { target: f64::from(spec.threshold) / 100.0, min, max }))
    }

    pub fn scaling(&self) -> Option<&CurrentAutoscaler> {
        if let Self::Autoscaled(scaling) = self { Some(scaling) } else { None }
    }

    pub fn rule(&self) -> Option<&Rule> {
        self.scaling().map(|scaling| &scaling.rule)
    }

    /// Each once, CPU first.
    pub fn usages(&self) -> Vec<Usage> {
        let Some(rule) = self.rule() else { return vec![Usage::default()] };
        let mut metrics = Vec::new();
        for (usage, _) in &rule.aims {
            if !metrics.contains(usage) {
                metrics.push(usage.clone());
            }
        }
        metrics.sort_by_key(|usage| usage.resource as usize);
        metrics
    }
}
