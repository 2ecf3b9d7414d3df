//! Finds the workloads, and what scales each of them today.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use kube::{Client, ResourceExt, api::DynamicObject};
use serde::Deserialize;
use serde_json::Value;

use super::{
    Judgement, listing,
    today::{Autoscaler, Today},
};
use crate::{
    actuation::Kinds,
    api::{TargetRef, selector_of},
    fault::{ApiError, Fault, call},
};

const USUAL_KINDS: [&str; 2] = ["Deployment", "StatefulSet"];

pub struct Workload {
    pub namespace: String,
    pub target: TargetRef,
    /// Or why there is nothing to replay.
    pub found: Result<Found, Judgement>,
}

pub struct Found {
    pub today: Today,
    /// Of its pods.
    pub selector: Option<String>,
    pub pod_spec: Value,
}

pub struct Search<'a> {
    pub client: &'a Client,
    /// `None` is all of them.
    pub namespace: Option<&'a str>,
    /// Of the workloads.
    pub selector: Option<&'a str>,
}

impl Search<'_> {
    /// Adds a warning for what may not be read and can be done without.
    pub async fn workloads(&self, warnings: &mut Vec<String>) -> Result<Vec<Workload>, Fault> {
        let autoscalers = self.autoscalers(warnings).await?;
        let mut workloads = Vec::new();
        for kind in USUAL_KINDS {
            let objects = match self.list("apps/v1", kind, self.selector).await {
                Err(error) if kind != USUAL_KINDS[0] && error.code == ApiError::FORBIDDEN => {
                    warnings.push(format!("{kind}s are left out, because you may not list them."));
                    continue;
                }
                listed => listed.map_err(|error| error.fault(format!("list {kind}s")))?,
            };
            for object in objects {
                let target = TargetRef { api_version: "apps/v1".into(), kind: kind.into(), name: object.name_any() };
                let namespace = object.namespace().unwrap_or_default();
                let found = found(&namespace, &target, &object.data, &autoscalers);
                workloads.push(Workload { namespace, target, found });
            }
        }
        let kinds = Kinds::default();
        for Autoscaler { namespace, target, .. } in autoscalers.iter().filter(|autoscaler| !autoscaler.is_foresail()) {
            let is_listed = workloads.iter().any(|known| known.namespace == *namespace && known.target.same(target));
            if is_listed || (self.selector.is_some() && USUAL_KINDS.contains(&target.kind.as_str())) {
                continue;
            }
            let Some(object) = self.other_target(&kinds, namespace, target).await.transpose() else { continue };
            let object = object.map_err(|fault| Judgement::unknown(fault.message));
            let found = object.and_then(|object| found(namespace, target, &object, &autoscalers));
            workloads.push(Workload { namespace: namespace.clone(), target: target.clone(), found });
        }
        Ok(workloads)
    }

    async fn autoscalers(&self, warnings: &mut Vec<String>) -> Result<Vec<Autoscaler>, Fault> {
        let mut autoscalers = Vec::new();
        for (api_version, kind) in Autoscaler::KINDS {
            let is_optional = kind != Autoscaler::HPA;
            match self.list(api_version, kind, None).await {
                Ok(objects) => autoscalers.extend(objects.iter().filter_map(|object| Autoscaler::of(kind, object))),
                Err(error) if is_optional && error.code == ApiError::NOT_FOUND => {}
                Err(error) if is_optional && error.code == ApiError::FORBIDDEN => {
                    // A kind that is not installed is forbidden too.
                    if call(self.client.list_api_group_resources(api_version)).await.is_ok() {
                        warnings.push(format!("{kind}s are not taken into account, because you may not list them."));
                    }
                }
                Err(error) => return Err(error.fault(format!("list {kind}s"))),
            }
        }
        Ok(autoscalers)
    }

    async fn list(&self, version: &str, kind: &str, selector: Option<&str>) -> Result<Vec<DynamicObject>, ApiError> {
        listing::all(&listing::api(self.client, self.namespace, version, kind), selector).await
    }

    /// `None` if the selector leaves it out.
    async fn other_target(&self, kinds: &Kinds, namespace: &str, target: &TargetRef) -> Result<Option<Value>, Fault> {
        let api = kinds.find(self.client, target).await?.api(self.client, namespace);
        let listed = listing::named(&api, &target.name, self.selector).await;
        let Some(mut object) = listed.map_err(|error| error.fault(format!("read {target}")))? else {
            let missing = Fault::waiting("TargetNotFound", "an autoscaler names it, but it does not exist");
            return if self.selector.is_some() { Ok(None) } else { Err(missing) };
        };
        // Only `/scale` knows where a custom kind keeps its selector.
        let scale = call(api.get_scale(&target.name)).await.ok();
        let selector = scale.and_then(|scale| scale.status?.selector);
        if let Some((fields, selector)) = object.data.as_object_mut().zip(selector) {
            fields.insert("status".into(), serde_json::json!({"selector": selector}));
        }
        Ok(Some(object.data))
    }
}

fn found(namespace: &str, target: &TargetRef, object: &Value, all: &[Autoscaler]) -> Result<Found, Judgement> {
    let spec = &object["spec"];
    let replicas = spec["replicas"].as_u64().map_or(1, |count| count as u32);
    let own =
        LabelSelector::deserialize(&spec["selector"]).ok().as_ref().and_then(selector_of).map(|it| it.to_string());
    let selector = object["status"]["selector"].as_str().map(str::to_owned).or(own);
    Ok(Found {
        today: Today::of(namespace, target, replicas, all)?,
        selector: selector.filter(|selector| !selector.is_empty()),
        pod_spec: spec["template"]["spec"].clone(),
    })
}
