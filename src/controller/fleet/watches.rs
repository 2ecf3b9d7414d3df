//! What policies need to know of the cluster, beyond what scalers do.

use std::sync::Arc;

use kube::{Client, ResourceExt, api::DynamicObject};

use super::rules::{OptOut, Policy};
use crate::{
    api::TargetRef,
    controller::API_VERSION,
    fault::Fault,
    policy::nodes::Labels,
    source::cluster::{Freshness, Kind, Reflectors, Scope, WatchCache},
    survey::{ListedAutoscaler, inventory::LAST_APPLIED},
};

const WORKLOAD_KINDS: [(&str, &str); 3] =
    [("apps/v1", "Deployment"), ("apps/v1", "StatefulSet"), ("argoproj.io/v1alpha1", "Rollout")];

/// They are apart from the scalers' own, so that a missing right to these kinds stops no scaling.
pub struct Watches {
    pub is_on: bool,
    reflectors: Reflectors,
    pub policies: WatchCache<Policy>,
    pub namespaces: WatchCache<Namespace>,
    workloads: [WatchCache<Workload>; 3],
    autoscalers: [WatchCache<ListedAutoscaler>; 2],
}

pub struct Namespace {
    pub name: String,
    pub labels: Labels,
    pub opt_out: Option<OptOut>,
}

pub struct Workload {
    pub target: TargetRef,
    pub labels: Labels,
    pub opt_out: Option<OptOut>,
    /// The object as JSON, which takes a tenth of the room.
    object: String,
}

impl Watches {
    pub fn start(client: Client, scope: Scope, is_on: bool) -> Self {
        let mut reflectors = Reflectors::new(client, scope);
        let kind = |version, name| Kind::optional(version, name).only_if(is_on);
        let namespace = |it: DynamicObject| {
            let namespace =
                Namespace { name: it.name_any(), labels: it.labels().clone(), opt_out: OptOut::of(it.annotations()) };
            it.metadata.deletion_timestamp.is_none().then_some(namespace)
        };
        let [hpas, scaled_objects, _] = ListedAutoscaler::KINDS;
        Self {
            is_on,
            policies: reflectors.watch(kind(API_VERSION, "ScalingPolicy").cluster_wide(), |it| Policy::of(&it)),
            namespaces: reflectors.watch(kind("v1", "Namespace").cluster_wide(), namespace),
            workloads: WORKLOAD_KINDS.map(|(version, name)| {
                reflectors.watch(kind(version, name), move |it| Workload::of(version, name, it))
            }),
            autoscalers: [hpas, scaled_objects].map(|(version, name)| {
                reflectors.watch(kind(version, name), move |it| ListedAutoscaler::of(name, &it))
            }),
            reflectors,
        }
    }

    /// Fails unless all kinds are known as they are now, since an object that is missing would be taken for deleted.
    pub fn check(&self, namespace: &str) -> Result<(), Fault> {
        self.reflectors.fault(Some(namespace)).map_or(Ok(()), Err)?;
        let is_current = self.reflectors.freshness(Some(namespace)) == Freshness::Current;
        is_current.then_some(()).ok_or_else(|| Fault::transient("Starting", "the workloads have not been listed yet"))
    }

    pub fn workloads(&self, namespace: &str) -> Vec<Arc<Workload>> {
        self.workloads.iter().flat_map(|kind| kind.select(namespace, |_| true)).collect()
    }

    pub fn autoscalers(&self, namespace: &str) -> Vec<ListedAutoscaler> {
        self.autoscalers.iter().flat_map(|kind| kind.select(namespace, |_| true)).map(Arc::unwrap_or_clone).collect()
    }
}

impl Workload {
    fn of(version: &str, kind: &str, mut object: DynamicObject) -> Option<Self> {
        object.annotations_mut().remove(LAST_APPLIED);
        object.data.as_object_mut()?.remove("status");
        object.metadata.deletion_timestamp.is_none().then_some(Self {
            target: TargetRef { api_version: version.to_owned(), kind: kind.to_owned(), name: object.name_any() },
            labels: object.labels().clone(),
            opt_out: OptOut::of(object.annotations()),
            object: serde_json::to_string(&object).ok()?,
        })
    }

    pub fn object(&self) -> Option<DynamicObject> {
        serde_json::from_str(&self.object).ok()
    }
}
