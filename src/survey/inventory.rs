//! Finds the workloads, and what scales each of them today.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use kube::{Client, ResourceExt, api::DynamicObject};
use serde::Deserialize;
use serde_json::Value;

use super::{
    Judgement, Verdict,
    policies::{Applying, Policies},
    today::{ListedAutoscaler, Today, owner_of},
};
use crate::{
    actuation::Kinds,
    api::{TargetRef, selector_of},
    fault::{ApiError, Fault, call},
    source::listing,
};

const USUAL_KINDS: [&str; 2] = ["Deployment", "StatefulSet"];

#[derive(Clone)]
pub struct SurveyedWorkload {
    pub namespace: String,
    pub target: TargetRef,
    /// Or why there is nothing to replay.
    pub found: Result<Found, Judgement>,
}

#[derive(Clone)]
pub struct Found {
    pub today: Today,
    pub replicas: u32,
    /// Of its pods.
    pub selector: Option<String>,
    pub pod_spec: Value,
    /// What made it or its autoscaler, and would undo a change.
    pub owner: Option<String>,
    pub has_claim_templates: bool,
    /// It stops all its pods before it starts those of a new version.
    pub recreates: bool,
    pub policies: Applying,
}

impl SurveyedWorkload {
    pub fn id(&self) -> String {
        format!("{}/{}", self.namespace, self.target.name)
    }
}

pub struct WorkloadSearch<'a> {
    pub client: &'a Client,
    /// `None` is all of them.
    pub namespace: Option<&'a str>,
    /// Of the workloads.
    pub selector: Option<&'a str>,
}

impl WorkloadSearch<'_> {
    /// Adds a warning for what may not be read and can be done without.
    pub async fn workloads(&self, warnings: &mut Vec<String>) -> Result<Vec<SurveyedWorkload>, Fault> {
        let autoscalers = self.autoscalers(warnings).await?;
        let policies = self.policies(warnings).await?;
        let found = |target: &TargetRef, object: &DynamicObject| found(target, object, &autoscalers, &policies);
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
                let found = found(&target, &object);
                workloads.push(SurveyedWorkload { namespace, target, found });
            }
        }
        let kinds = Kinds::default();
        for ListedAutoscaler { namespace, target, .. } in
            autoscalers.iter().filter(|autoscaler| !autoscaler.is_foresail())
        {
            let is_listed = workloads.iter().any(|known| known.namespace == *namespace && known.target.same(target));
            if is_listed || (self.selector.is_some() && USUAL_KINDS.contains(&target.kind.as_str())) {
                continue;
            }
            let Some(object) = self.other_target(&kinds, namespace, target).await.transpose() else { continue };
            let object = object.map_err(|fault| Judgement::unknown(fault.message));
            let found = object.and_then(|object| found(target, &object));
            workloads.push(SurveyedWorkload { namespace: namespace.clone(), target: target.clone(), found });
        }
        Ok(workloads)
    }

    async fn autoscalers(&self, warnings: &mut Vec<String>) -> Result<Vec<ListedAutoscaler>, Fault> {
        let mut autoscalers = Vec::new();
        for (api_version, kind) in ListedAutoscaler::KINDS {
            let objects = match kind {
                ListedAutoscaler::HPA => {
                    self.list(api_version, kind, None).await.map_err(|it| it.fault(format!("list {kind}s")))?
                }
                _ => self.optional(api_version, kind, warnings).await?.unwrap_or_default(),
            };
            autoscalers.extend(objects.iter().filter_map(|object| ListedAutoscaler::of(kind, object)));
        }
        Ok(autoscalers)
    }

    async fn policies(&self, warnings: &mut Vec<String>) -> Result<Policies, Fault> {
        let budgets = self.optional("policy/v1", "PodDisruptionBudget", warnings).await?;
        let verticals = self.optional("autoscaling.k8s.io/v1", "VerticalPodAutoscaler", warnings).await?;
        let ranges = self.optional("v1", "LimitRange", warnings).await?;
        Ok(Policies::of(budgets, verticals.unwrap_or_default(), ranges.unwrap_or_default()))
    }

    /// `None` if the kind is not installed, or may not be listed.
    async fn optional(
        &self,
        version: &str,
        kind: &str,
        warnings: &mut Vec<String>,
    ) -> Result<Option<Vec<DynamicObject>>, Fault> {
        match self.list(version, kind, None).await {
            Ok(objects) => Ok(Some(objects)),
            Err(error) if error.code == ApiError::NOT_FOUND => Ok(None),
            Err(error) if error.code == ApiError::FORBIDDEN => {
                // A kind that is not installed is forbidden too.
                if version == "v1" || call(self.client.list_api_group_resources(version)).await.is_ok() {
                    warnings.push(format!("{kind}s are not taken into account, because you may not list them."));
                }
                Ok(None)
            }
            Err(error) => Err(error.fault(format!("list {kind}s"))),
        }
    }

    async fn list(&self, version: &str, kind: &str, selector: Option<&str>) -> Result<Vec<DynamicObject>, ApiError> {
        listing::all(&listing::api(self.client, self.namespace, version, kind), selector).await
    }

    /// `None` if the selector leaves it out.
    async fn other_target(
        &self,
        kinds: &Kinds,
        namespace: &str,
        target: &TargetRef,
    ) -> Result<Option<DynamicObject>, Fault> {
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
        Ok(Some(object))
    }
}

fn found(
    target: &TargetRef,
    object: &DynamicObject,
    all: &[ListedAutoscaler],
    policies: &Policies,
) -> Result<Found, Judgement> {
    let (namespace, spec) = (object.namespace().unwrap_or_default(), &object.data["spec"]);
    let replicas = spec["replicas"].as_u64().map_or(1, |count| count as u32);
    let own =
        LabelSelector::deserialize(&spec["selector"]).ok().as_ref().and_then(selector_of).map(|it| it.to_string());
    let selector = object.data["status"]["selector"].as_str().map(str::to_owned).or(own);
    let today = Today::of(&namespace, target, replicas, all)?;
    let owner = owner_of(object).or_else(|| today.scaling()?.owner.clone());
    let is_surveyed =
        |owner: &String| all.iter().any(|it| it.namespace == namespace && it.target.to_string() == *owner);
    let keep = |reason: String| Err(Judgement::new(Verdict::Keep, reason));
    match (&owner, &today) {
        (Some(owner), _) if is_surveyed(owner) => return keep(format!("{owner} owns it, and has a row of its own")),
        (Some(owner), Today::Fixed(0)) => return keep(format!("{owner} owns it, and it is scaled to zero")),
        (None, Today::Fixed(0)) => return keep("it is scaled to zero".to_owned()),
        _ => {}
    }
    let labels = Deserialize::deserialize(&spec["template"]["metadata"]["labels"]).unwrap_or_default();
    Ok(Found {
        today,
        replicas,
        selector: selector.filter(|selector| !selector.is_empty()),
        pod_spec: spec["template"]["spec"].clone(),
        owner,
        has_claim_templates: spec["volumeClaimTemplates"].get(0).is_some(),
        recreates: spec["strategy"]["type"] == "Recreate",
        policies: policies.applying_to(&namespace, target, &labels),
    })
}
