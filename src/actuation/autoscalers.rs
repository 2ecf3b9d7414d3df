//! The HorizontalPodAutoscalers and KEDA ScaledObjects that Foresail lives beside.

use std::{
    sync::{Arc, PoisonError, RwLock},
    time::Duration,
};

use k8s_openapi::api::autoscaling::v2::HorizontalPodAutoscaler;
use kube::{
    Api, Client, ResourceExt,
    api::{DynamicObject, ListParams},
};

use super::{
    floor::{self, Held},
    kinds,
};
use crate::{
    api::TargetRef,
    fault::{ApiError, call},
    source::cluster::{Cache, Scope},
};

const POLL: Duration = Duration::from_secs(10);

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
}

impl Autoscaler {
    pub fn of(flavour: &Flavour, object: &DynamicObject) -> Option<Self> {
        let field = |name: &str| object.data["spec"]["scaleTargetRef"][name].as_str().filter(|text| !text.is_empty());
        Some(Self {
            namespace: object.namespace()?,
            reference: TargetRef {
                api_version: format!("{}/{}", flavour.group, flavour.version),
                kind: flavour.kind.to_owned(),
                name: object.name_any(),
            },
            workload: TargetRef {
                api_version: field("apiVersion").unwrap_or("apps/v1").to_owned(),
                kind: field("kind").unwrap_or("Deployment").to_owned(),
                name: field("name")?.to_owned(),
            },
            held: floor::held(object),
        })
    }
}

pub struct Autoscalers {
    hpas: Cache<Autoscaler>,
    /// Polled, since KEDA may be installed at any time, or never. `None` until the first answer.
    scaled_objects: Arc<RwLock<Option<Vec<Arc<Autoscaler>>>>>,
}

impl Autoscalers {
    pub fn watch(client: &Client, scope: &Scope) -> Self {
        let api = |namespace: Option<&str>| {
            namespace.map_or_else(|| Api::all(client.clone()), |namespace| Api::namespaced(client.clone(), namespace))
        };
        let summarise = |hpa: HorizontalPodAutoscaler| {
            Autoscaler::of(&HPA, &serde_json::from_value(serde_json::to_value(hpa).ok()?).ok()?)
        };
        let this =
            Self { hpas: Cache::watch(scope.parts().into_iter().map(api), summarise), scaled_objects: Arc::default() };
        let (apis, shared): (Vec<_>, _) = (
            scope.parts().into_iter().map(|namespace| KEDA.api(client, namespace)).collect(),
            this.scaled_objects.clone(),
        );
        tokio::spawn(async move {
            loop {
                if let Ok(listed) = list_scaled_objects(&apis).await {
                    *shared.write().unwrap_or_else(PoisonError::into_inner) = Some(listed);
                }
                tokio::time::sleep(POLL).await;
            }
        });
        this
    }

    pub fn synced(&self) -> bool {
        self.hpas.synced() && self.scaled_objects.read().is_ok_and(|listed| listed.is_some())
    }

    pub fn all(&self) -> Vec<Arc<Autoscaler>> {
        [self.hpas.all(), self.scaled_objects(|_| true)].concat()
    }

    /// A ScaledObject comes before the HPA that KEDA makes for it.
    pub fn scaling(&self, namespace: &str, workload: &TargetRef) -> Option<Arc<Autoscaler>> {
        let scales = |autoscaler: &Autoscaler| autoscaler.namespace == namespace && autoscaler.workload.same(workload);
        self.scaled_objects(scales).pop().or_else(|| self.hpas.select(namespace, scales).pop())
    }

    fn scaled_objects(&self, wanted: impl Fn(&Autoscaler) -> bool) -> Vec<Arc<Autoscaler>> {
        self.scaled_objects
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .iter()
            .flatten()
            .filter(|autoscaler| wanted(autoscaler))
            .cloned()
            .collect()
    }
}

async fn list_scaled_objects(apis: &[Api<DynamicObject>]) -> Result<Vec<Arc<Autoscaler>>, ApiError> {
    let mut all = Vec::new();
    for api in apis {
        match call(api.list(&ListParams::default().match_any())).await {
            Ok(list) => all.extend(list.iter().filter_map(|object| Autoscaler::of(&KEDA, object)).map(Arc::new)),
            Err(ApiError { code: ApiError::NOT_FOUND | ApiError::FORBIDDEN, .. }) => {}
            Err(error) => return Err(error),
        }
    }
    Ok(all)
}
