//! The other autoscalers that Foresail lives beside.

use std::sync::Arc;

use kube::{Api, Client, ResourceExt, api::DynamicObject};

use super::{
    keda,
    owners_minimum::{self, Held},
    vertical::Vertical,
};
use crate::{
    api::{Rule, TargetRef},
    fault::Fault,
    source::{
        cluster::{Kind, Reflectors, WatchCache},
        listing,
    },
};

/// The fields in which the two kinds differ.
pub struct Flavour {
    pub api_version: &'static str,
    pub kind: &'static str,
    /// The names of its fields for the least and the greatest count, each with its default.
    pub minimum: (&'static str, u32),
    pub maximum: (&'static str, u32),
}

pub const HPA: Flavour = Flavour {
    api_version: "autoscaling/v2",
    kind: "HorizontalPodAutoscaler",
    minimum: ("minReplicas", 1),
    maximum: ("maxReplicas", 1),
};
pub const KEDA: Flavour = Flavour {
    api_version: "keda.sh/v1alpha1",
    kind: "ScaledObject",
    minimum: ("minReplicaCount", 0),
    maximum: ("maxReplicaCount", 100),
};

impl Flavour {
    pub fn of(reference: &TargetRef) -> Option<&'static Self> {
        [&HPA, &KEDA]
            .into_iter()
            .find(|flavour| (flavour.group(), flavour.kind) == (reference.group(), &reference.kind))
    }

    pub fn named(kind: &str) -> Option<&'static Self> {
        [&HPA, &KEDA].into_iter().find(|flavour| flavour.kind == kind)
    }

    fn group(&self) -> &str {
        self.api_version.split('/').next().unwrap_or_default()
    }

    pub fn api(&self, client: &Client, namespace: Option<&str>) -> Api<DynamicObject> {
        listing::api(client, namespace, self.api_version, self.kind)
    }
}

pub struct Autoscaler {
    pub namespace: String,
    pub reference: TargetRef,
    pub workload: TargetRef,
    pub held: Option<Held>,
    /// The rule as its owner wrote it, without a minimum that Foresail has raised.
    pub rule: Rule,
}

impl Autoscaler {
    pub fn of(flavour: &Flavour, object: &DynamicObject) -> Option<Self> {
        // KEDA copies a ScaledObject's annotations to its HPA, where Foresail's says nothing.
        let held = if keda::maker_of(object).is_none() { owners_minimum::held(object) } else { None };
        let mut rule = Rule::of(flavour.kind, &object.data["spec"]);
        rule.min = held.as_ref().map_or(rule.min, |held| held.owners_minimum(rule.min).max(1));
        Some(Self {
            namespace: object.namespace()?,
            reference: TargetRef {
                api_version: flavour.api_version.to_owned(),
                kind: flavour.kind.to_owned(),
                name: object.name_any(),
            },
            workload: workload_of(&object.data["spec"]["scaleTargetRef"])?,
            held,
            rule,
        })
    }
}

/// The workload that a reference names, with KEDA's defaults for what it leaves out.
pub fn workload_of(reference: &serde_json::Value) -> Option<TargetRef> {
    let field = |name: &str| reference[name].as_str().filter(|text| !text.is_empty());
    Some(TargetRef {
        api_version: field("apiVersion").unwrap_or("apps/v1").to_owned(),
        kind: field("kind").unwrap_or("Deployment").to_owned(),
        name: field("name")?.to_owned(),
    })
}

pub struct Autoscalers {
    hpas: WatchCache<Autoscaler>,
    scaled_objects: WatchCache<Autoscaler>,
    verticals: WatchCache<Vertical>,
}

impl Autoscalers {
    pub fn watch(reflectors: &mut Reflectors) -> Self {
        // KEDA makes an HPA for each ScaledObject, so a conflict shows even while those cannot be watched.
        let scaled_objects = Kind::optional(KEDA.api_version, KEDA.kind);
        let verticals = Kind::optional("autoscaling.k8s.io/v1", "VerticalPodAutoscaler");
        Self {
            hpas: reflectors.watch(Kind::required(HPA.api_version, HPA.kind), |hpa| Autoscaler::of(&HPA, &hpa)),
            scaled_objects: reflectors.watch(scaled_objects, |object| Autoscaler::of(&KEDA, &object)),
            verticals: reflectors.watch(verticals, |object| Vertical::of(&object)),
        }
    }

    /// Why a VerticalPodAutoscaler could go unseen.
    pub fn vertical_fault(&self, namespace: &str) -> Option<Fault> {
        self.verticals.fault(namespace)
    }

    pub fn all(&self) -> Vec<Arc<Autoscaler>> {
        [self.hpas.all(), self.scaled_objects.all()].concat()
    }

    pub fn verticals(&self, namespace: &str) -> Vec<Arc<Vertical>> {
        self.verticals.select(namespace, |_| true)
    }

    /// A ScaledObject comes before the HPA that KEDA makes for it.
    pub fn scaling(&self, namespace: &str, workload: &TargetRef) -> Option<Arc<Autoscaler>> {
        let scales = |autoscaler: &Autoscaler| autoscaler.workload.same(workload);
        self.scaled_objects.select(namespace, scales).pop().or_else(|| self.hpas.select(namespace, scales).pop())
    }

    pub fn resizing(&self, namespace: &str, workload: &TargetRef) -> Vec<Arc<Vertical>> {
        self.verticals.select(namespace, |vertical| vertical.workload.same(workload))
    }
}
