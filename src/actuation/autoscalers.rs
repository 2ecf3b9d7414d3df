//! The other autoscalers that Foresail lives beside.

use std::sync::Arc;

use k8s_openapi::api::autoscaling::v2::HorizontalPodAutoscaler;
use kube::{Api, Client, ResourceExt, api::DynamicObject};

use super::{
    keda, kinds,
    owners_minimum::{self, Held},
    vertical::Vertical,
};
use crate::{
    api::{Rule, TargetRef},
    source::cluster::{Freshness, Polled, Scope, WatchCache},
};

/// The fields in which the two kinds differ.
pub struct Flavour {
    pub group: &'static str,
    pub version: &'static str,
    pub kind: &'static str,
    /// Each with its default.
    pub minimum: (&'static str, u32),
    pub maximum: (&'static str, u32),
}

pub const HPA: Flavour = Flavour {
    group: "autoscaling",
    version: "v2",
    kind: "HorizontalPodAutoscaler",
    minimum: ("minReplicas", 1),
    maximum: ("maxReplicas", 1),
};
pub const KEDA: Flavour = Flavour {
    group: "keda.sh",
    version: "v1alpha1",
    kind: "ScaledObject",
    minimum: ("minReplicaCount", 0),
    maximum: ("maxReplicaCount", 100),
};

impl Flavour {
    pub fn of(reference: &TargetRef) -> Option<&'static Self> {
        [&HPA, &KEDA].into_iter().find(|flavour| (flavour.group, flavour.kind) == (reference.group(), &reference.kind))
    }

    pub fn api(&self, client: &Client, namespace: Option<&str>) -> Api<DynamicObject> {
        kinds::known(client, namespace, self.group, self.version, self.kind)
    }
}

pub struct Autoscaler {
    pub namespace: String,
    pub reference: TargetRef,
    pub workload: TargetRef,
    pub held: Option<Held>,
    /// As its owner wrote it, without a minimum that Foresail has raised.
    pub rule: Rule,
}

impl Autoscaler {
    pub fn of(flavour: &Flavour, object: &DynamicObject) -> Option<Self> {
        // KEDA copies a ScaledObject's annotations to its HPA, where Foresail's says nothing.
        let held = owners_minimum::held(object).filter(|_| keda::maker_of(object).is_none());
        let mut rule = Rule::of(flavour.kind, &object.data["spec"]);
        rule.min = held.as_ref().map_or(rule.min, |held| held.owners_minimum(rule.min).max(1));
        Some(Self {
            namespace: object.namespace()?,
            reference: TargetRef {
                api_version: format!("{}/{}", flavour.group, flavour.version),
                kind: flavour.kind.to_owned(),
                name: object.name_any(),
            },
            workload: workload_of(&object.data["spec"]["scaleTargetRef"])?,
            held,
            rule,
        })
    }
}

/// With KEDA's defaults for what the reference leaves out.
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
    scaled_objects: Polled<Autoscaler>,
    verticals: Polled<Vertical>,
}

impl Autoscalers {
    pub fn watch(client: &Client, scope: &Scope) -> Self {
        let api = |namespace: Option<&str>| {
            namespace.map_or_else(|| Api::all(client.clone()), |namespace| Api::namespaced(client.clone(), namespace))
        };
        let summarise = |hpa: HorizontalPodAutoscaler| {
            Autoscaler::of(&HPA, &serde_json::from_value(serde_json::to_value(hpa).ok()?).ok()?)
        };
        let parts = scope.parts().into_iter();
        let vertical = |part| kinds::known(client, part, "autoscaling.k8s.io", "v1", "VerticalPodAutoscaler");
        let scaled_objects = parts.clone().map(|part| KEDA.api(client, part));
        Self {
            hpas: WatchCache::watch(parts.clone().map(api), summarise),
            scaled_objects: Polled::start(scaled_objects.collect(), |object| Autoscaler::of(&KEDA, object)),
            verticals: Polled::start(parts.map(vertical).collect(), Vertical::of),
        }
    }

    pub fn freshness(&self, namespace: Option<&str>) -> Freshness {
        // A list that fails stops nothing: KEDA makes an HPA for each ScaledObject, so a conflict shows all the same.
        if self.scaled_objects.was_asked(namespace) { self.hpas.freshness(namespace) } else { Freshness::Missing }
    }

    pub fn all(&self) -> Vec<Arc<Autoscaler>> {
        [self.hpas.all(), self.scaled_objects.all()].concat()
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
