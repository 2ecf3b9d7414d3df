//! Finds the workloads, their pods, and what scales each of them today.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use kube::{Client, ResourceExt, api::DynamicObject};
use serde::Deserialize;

use super::{
    Judgement, Verdict,
    nodes::Nodes,
    policies::Policies,
    today::{ListedAutoscaler, Today, owner_of},
    workload::{Found, Shape, SurveyedWorkload, is_placed},
};
use crate::{
    actuation::Kinds,
    api::{TargetRef, selector_of},
    fault::{ApiError, Fault, call},
    policy::nodes::{Labels, Selector},
    source::{cluster::PodFacts, listing, measure::sort_out},
};

/// Beside Deployments, which the user must be allowed to list.
const FURTHER_KINDS: [(&str, &str); 5] = [
    ("apps/v1", "StatefulSet"),
    ("apps/v1", "DaemonSet"),
    ("batch/v1", "CronJob"),
    ("batch/v1", "Job"),
    ("argoproj.io/v1alpha1", "Rollout"),
];
pub const LAST_APPLIED: &str = "kubectl.kubernetes.io/last-applied-configuration";
const HELM_RELEASE: &str = "meta.helm.sh/release-name";

pub struct WorkloadSearch<'a> {
    pub client: &'a Client,
    /// The namespace to survey. `None` is all of them.
    pub namespace: Option<&'a str>,
    /// The label selector of the workloads.
    pub selector: Option<&'a str>,
}

#[derive(Default)]
pub struct Inventory {
    pub workloads: Vec<SurveyedWorkload>,
    /// The pods that belong to no surveyed workload.
    pub remainder: Vec<Arc<PodFacts>>,
    pub nodes: Nodes,
    /// The namespace and name of each autoscaler, by its kind. PredictiveScalers in any mode are among them.
    pub autoscalers: BTreeMap<&'static str, BTreeSet<(String, String)>>,
    /// Warnings about what may not be read.
    pub warnings: Vec<String>,
    /// Some kind of workload, or of what bears on one, is left out.
    pub is_partial: bool,
}

/// A workload before it has its pods.
pub struct Listed {
    pub workload: SurveyedWorkload,
    /// The selector of its pods. `None` if it has none of its own.
    pub selector: Option<Selector>,
}

/// What is known before the workloads are listed.
pub struct Surroundings {
    pub autoscalers: Vec<ListedAutoscaler>,
    pub policies: Policies,
}

impl WorkloadSearch<'_> {
    pub async fn run(&self) -> Result<Inventory, Fault> {
        let mut inventory = Inventory::default();
        let autoscalers = self.autoscalers(&mut inventory).await?;
        let known = Surroundings { autoscalers, policies: self.policies(&mut inventory).await? };
        let mut listed = self.of_usual_kinds(&known, &mut inventory).await?;
        self.add_other_targets(&known, &mut listed).await;
        inventory.nodes = Nodes::read(self.client, self.namespace, &mut inventory.warnings).await?;
        inventory.is_partial |= inventory.nodes.pods.is_none();

        let mut unclaimed = inventory.nodes.pods.clone().unwrap_or_default();
        unclaimed.retain(|namespace, _| self.namespace.is_none_or(|only| only == namespace));
        for Listed { mut workload, selector } in listed {
            if let Some((selector, pods)) = selector.zip(unclaimed.get_mut(&workload.namespace)) {
                workload.pods = claim(&workload.target, &selector, pods);
            }
            inventory.workloads.push(workload);
        }
        // A selector is for workloads' labels, which nothing says of these pods' owners.
        if self.selector.is_none() {
            for (namespace, pods) in unclaimed {
                add_owners(&namespace, pods, &known.policies, &mut inventory);
            }
        }
        Ok(inventory)
    }

    async fn of_usual_kinds(&self, known: &Surroundings, inventory: &mut Inventory) -> Result<Vec<Listed>, Fault> {
        let of_kind = async |version: &str, kind: &str| {
            let summarise = |object: DynamicObject| {
                let target = TargetRef { api_version: version.into(), kind: kind.into(), name: object.name_any() };
                (Shape::of(&target) != Shape::Job || stands_alone(&object)).then(|| known.listed(target, object))
            };
            listing::summaries(&listing::api(self.client, self.namespace, version, kind), self.selector, summarise)
                .await
        };
        let mut listed = of_kind("apps/v1", "Deployment").await.map_err(|error| error.fault("list Deployments"))?;
        for (version, kind) in FURTHER_KINDS {
            let further = self.if_allowed(of_kind(version, kind).await, (version, kind), inventory).await?;
            listed.extend(further.into_iter().flatten());
        }
        Ok(listed)
    }

    async fn add_other_targets(&self, known: &Surroundings, listed: &mut Vec<Listed>) {
        let kinds = Kinds::default();
        for ListedAutoscaler { namespace, target, .. } in known.autoscalers.iter().filter(|it| !it.is_foresail()) {
            let is_it =
                |Listed { workload, .. }: &Listed| workload.namespace == *namespace && workload.target.same(target);
            if listed.iter().any(is_it) {
                continue;
            }
            match self.other_target(&kinds, namespace, target).await {
                Ok(object) => listed.extend(object.map(|object| known.listed(target.clone(), object))),
                Err(fault) => {
                    let partial = matches!(fault.reason, "Forbidden" | "APIError");
                    let found = Err(Judgement { partial, ..Judgement::unknown(fault.message) });
                    let namespace = namespace.clone();
                    let target = target.clone();
                    let workload =
                        SurveyedWorkload { namespace, target, labels: Labels::new(), pods: Vec::new(), found };
                    listed.push(Listed { workload, selector: None });
                }
            }
        }
    }

    async fn autoscalers(&self, inventory: &mut Inventory) -> Result<Vec<ListedAutoscaler>, Fault> {
        let mut autoscalers = Vec::new();
        for (version, kind) in ListedAutoscaler::KINDS {
            let objects = match kind {
                ListedAutoscaler::HPA => {
                    self.list(version, kind).await.map_err(|it| it.fault(format!("list {kind}s")))?
                }
                _ => self.optional(version, kind, inventory).await?.unwrap_or_default(),
            };
            let names = objects.iter().filter_map(|it| Some((it.namespace()?, it.name_any())));
            inventory.autoscalers.insert(kind, names.collect());
            autoscalers.extend(objects.iter().filter_map(|object| ListedAutoscaler::of(kind, object)));
        }
        Ok(autoscalers)
    }

    async fn policies(&self, inventory: &mut Inventory) -> Result<Policies, Fault> {
        let budgets = self.optional("policy/v1", "PodDisruptionBudget", inventory).await?;
        let verticals = self.optional("autoscaling.k8s.io/v1", "VerticalPodAutoscaler", inventory).await?;
        let ranges = self.optional("v1", "LimitRange", inventory).await?;
        let quotas = self.optional("v1", "ResourceQuota", inventory).await?;
        Ok(Policies::of(budgets, verticals.unwrap_or_default(), ranges.zip(quotas)))
    }

    async fn optional(
        &self,
        version: &str,
        kind: &str,
        inventory: &mut Inventory,
    ) -> Result<Option<Vec<DynamicObject>>, Fault> {
        self.if_allowed(self.list(version, kind).await, (version, kind), inventory).await
    }

    /// `None` if the kind may not be listed. One that is not installed has no objects.
    async fn if_allowed<T>(
        &self,
        listed: Result<Vec<T>, ApiError>,
        (version, kind): (&str, &str),
        inventory: &mut Inventory,
    ) -> Result<Option<Vec<T>>, Fault> {
        match listed {
            Ok(objects) => Ok(Some(objects)),
            Err(error) if error.code == ApiError::NOT_FOUND => Ok(Some(Vec::new())),
            // A kind that is not installed is forbidden too.
            Err(error) if error.code == ApiError::FORBIDDEN => {
                if listing::discover(self.client, version).await.is_ok_and(|all| all.iter().all(|it| it.kind != kind)) {
                    return Ok(Some(Vec::new()));
                }
                inventory.warnings.push(format!("{kind}s are left out, because you may not list them."));
                inventory.is_partial = true;
                Ok(None)
            }
            Err(error) => Err(error.fault(format!("list {kind}s"))),
        }
    }

    async fn list(&self, version: &str, kind: &str) -> Result<Vec<DynamicObject>, ApiError> {
        let trimmed = |mut object: DynamicObject| {
            object.metadata.managed_fields = None;
            object.annotations_mut().remove(LAST_APPLIED);
            Some(object)
        };
        listing::summaries(&listing::api(self.client, self.namespace, version, kind), None, trimmed).await
    }

    /// `None` if the selector leaves it out.
    async fn other_target(
        &self,
        kinds: &Kinds,
        namespace: &str,
        target: &TargetRef,
    ) -> Result<Option<DynamicObject>, Fault> {
        if self.selector.is_some() && matches!(target.kind.as_str(), "Deployment" | "StatefulSet") {
            return Ok(None);
        }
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

impl Surroundings {
    pub fn listed(&self, target: TargetRef, object: DynamicObject) -> Listed {
        let namespace = object.namespace().unwrap_or_default();
        let labels = object.labels().clone();
        let is_delegate = self.surveyed_owner(&object).is_some();
        let selector = match (Shape::of(&target), object.data["status"]["selector"].as_str()) {
            (Shape::CronJob, _) => Some(Selector(Vec::new())),
            (_, Some(selector)) => Selector::parse(selector).filter(|selector| !selector.0.is_empty()),
            _ => LabelSelector::deserialize(&object.data["spec"]["selector"]).ok().as_ref().and_then(selector_of),
        };
        let found = self.found(&target, object).map(Arc::new);
        let workload = SurveyedWorkload { namespace, target, labels, pods: Vec::new(), found };
        Listed { workload, selector: if is_delegate { None } else { selector } }
    }

    fn surveyed_owner(&self, object: &DynamicObject) -> Option<String> {
        let is_target = |owner: &String| {
            self.autoscalers
                .iter()
                .any(|it| object.metadata.namespace.as_ref() == Some(&it.namespace) && it.target.to_string() == *owner)
        };
        owner_of(object).filter(is_target)
    }

    fn found(&self, target: &TargetRef, mut object: DynamicObject) -> Result<Found, Judgement> {
        let namespace = object.namespace().unwrap_or_default();
        let shape = Shape::of(target);
        let keep = |reason: String| Err(Judgement::new(Verdict::Keep, reason));
        if let Some(owner) = self.surveyed_owner(&object) {
            return keep(format!("{owner} owns it, and has a row of its own"));
        }
        let spec = object.data.get_mut("spec").map(serde_json::Value::take).unwrap_or_default();
        let replicas = spec["replicas"].as_u64().map_or(1, |count| count as u32);
        let today = Today::of(&namespace, target, replicas, &self.autoscalers)?;
        let scaler = today.scaler_in_charge(&namespace, target, &self.autoscalers);
        let owner = owner_of(&object).or_else(|| today.scaling()?.owner.clone());
        match (&owner, &today) {
            (Some(owner), Today::Fixed(0)) => return keep(format!("{owner} owns it, and it is scaled to zero")),
            (None, Today::Fixed(0)) if scaler.is_none() => return keep("it is scaled to zero".to_owned()),
            _ => {}
        }
        let labels = spec.pointer(shape.template_path()).map(|template| &template["metadata"]["labels"]);
        let labels = labels.and_then(|labels| Labels::deserialize(labels).ok()).unwrap_or_default();
        let policies = self.policies.applying_to(&namespace, target, &labels);
        let helm_release = object.annotations().get(HELM_RELEASE).cloned();
        Ok(Found { shape, today, replicas, spec, owner, scaler, helm_release, policies })
    }
}

/// Whether a Job has pods, and is not in a CronJob's row.
fn stands_alone(job: &DynamicObject) -> bool {
    job.data["status"]["active"].as_u64() > Some(0) && job.owner_references().iter().all(|it| it.kind != "CronJob")
}

/// Takes the workload's own out of these pods.
pub fn claim(workload: &TargetRef, selector: &Selector, pods: &mut Vec<Arc<PodFacts>>) -> Vec<Arc<PodFacts>> {
    let selected: Vec<_> = pods.iter().filter(|pod| selector.matches(&pod.labels)).cloned().collect();
    let is_controller = |kind: &str, name: &str| match Shape::of(workload) {
        Shape::CronJob => {
            let minute = name.strip_prefix(&workload.name).and_then(|rest| rest.strip_prefix('-'));
            kind == "Job" && minute.is_some_and(|minute| minute.parse::<u64>().is_ok())
        }
        _ => kind == workload.kind && name == workload.name,
    };
    let own = match Shape::of(workload) {
        Shape::Replicas => sort_out(workload, selected.clone()).own,
        _ => selected
            .iter()
            .filter(|pod| pod.controller.as_ref().is_some_and(|it| is_controller(&it.kind, &it.name)))
            .cloned()
            .collect(),
    };
    let families: BTreeSet<_> = own.iter().filter_map(|pod| pod.family()).collect();
    let has_ended = |pod: &&Arc<PodFacts>| pod.terminating && pod.family().is_some_and(|it| families.contains(&it));
    let uids: BTreeSet<&str> =
        own.iter().chain(selected.iter().filter(has_ended)).map(|pod| pod.uid.as_str()).collect();
    pods.extract_if(.., |pod| uids.contains(pod.uid.as_str())).collect()
}

/// Gives each controller of these pods a row. Pods without one, and a node's static pods, are the remainder.
fn add_owners(namespace: &str, pods: Vec<Arc<PodFacts>>, policies: &Policies, inventory: &mut Inventory) {
    let mut families = BTreeMap::<_, Vec<_>>::new();
    for pod in pods.into_iter().filter(|pod| is_placed(pod)) {
        match pod.family().filter(|family| !family.starts_with("Node/")) {
            Some(family) => families.entry(family).or_default().push(pod),
            None => inventory.remainder.push(pod),
        }
    }
    for (family, pods) in families {
        let (kind, name) = family.split_once('/').unwrap_or_default();
        let target = TargetRef { api_version: String::new(), kind: kind.into(), name: name.into() };
        let labels = pods[0].labels.clone();
        let replicas = pods.len() as u32;
        let found = Found {
            shape: Shape::Owned,
            today: Today::Fixed(replicas),
            replicas,
            spec: serde_json::Value::Null,
            owner: Some(target.to_string()),
            scaler: None,
            helm_release: None,
            policies: policies.applying_to(namespace, &target, &labels),
        };
        let found = Ok(Arc::new(found));
        inventory.workloads.push(SurveyedWorkload { namespace: namespace.to_owned(), target, labels, pods, found });
    }
}
