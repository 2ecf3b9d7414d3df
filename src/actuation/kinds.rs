//! Finds the API path of a kind.

use std::collections::BTreeMap;

use kube::{
    Api, Client,
    api::{ApiResource, DynamicObject, GroupVersionKind},
};
use tokio::sync::Mutex;

use crate::{api::TargetRef, fault::Fault, source::listing};

/// Only kinds that were found are remembered, so a CRD that is installed later is noticed.
#[derive(Default)]
pub struct Kinds(Mutex<BTreeMap<(String, String), Kind>>);

#[derive(Clone)]
pub struct Kind {
    pub resource: ApiResource,
    pub scalable: bool,
    pub namespaced: bool,
}

impl Kind {
    pub fn api(&self, client: &Client, namespace: &str) -> Api<DynamicObject> {
        if self.namespaced {
            Api::namespaced_with(client.clone(), namespace, &self.resource)
        } else {
            Api::all_with(client.clone(), &self.resource)
        }
    }
}

impl Kinds {
    pub async fn find(&self, client: &Client, target: &TargetRef) -> Result<Kind, Fault> {
        let TargetRef { api_version, kind, name } = target;
        if !target.is_well_formed() {
            let message = format!("no object can be {api_version:?} {kind:?} {name:?}; correct scaleTargetRef");
            return Err(Fault::waiting("TargetNotFound", message));
        }
        let key = (api_version.clone(), kind.clone());
        if let Some(known) = self.0.lock().await.get(&key) {
            return Ok(known.clone());
        }
        let resources = listing::discover(client, api_version).await;
        let resources = resources.map_err(|error| error.fault(format!("discover {api_version}")))?;
        let Some(main) = resources.iter().find(|resource| resource.kind == *kind && !resource.name.contains('/'))
        else {
            return Err(Fault::waiting(
                "UnknownKind",
                format!("the cluster serves no kind {kind} in {api_version}; check scaleTargetRef"),
            ));
        };
        let version = api_version.rsplit('/').next().unwrap_or_default();
        let described = Kind {
            resource: ApiResource::from_gvk_with_plural(
                &GroupVersionKind::gvk(target.group(), version, kind),
                &main.name,
            ),
            scalable: resources.iter().any(|resource| resource.name == format!("{}/scale", main.name)),
            namespaced: main.namespaced,
        };
        if described.scalable {
            self.0.lock().await.insert(key, described.clone());
        }
        Ok(described)
    }
}
