//! Finds the API path of a kind.

use std::collections::BTreeMap;

use kube::{
    Api, Client,
    api::{ApiResource, DynamicObject, GroupVersionKind},
};
use tokio::sync::Mutex;

use crate::{
    api::TargetRef,
    fault::{Fault, call, found},
};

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

/// An API for a kind whose path is known.
pub fn known(client: &Client, namespace: Option<&str>, group: &str, version: &str, kind: &str) -> Api<DynamicObject> {
    let resource = ApiResource::from_gvk(&GroupVersionKind::gvk(group, version, kind));
    namespace.map_or_else(
        || Api::all_with(client.clone(), &resource),
        |namespace| Api::namespaced_with(client.clone(), namespace, &resource),
    )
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
        let listed = match target.group() {
            "" => call(client.list_core_api_resources(api_version)).await,
            _ => call(client.list_api_group_resources(api_version)).await,
        };
        let resources = found(listed)
            .map_err(|error| error.fault(format!("discover {api_version}")))?
            .unwrap_or_default()
            .resources;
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
