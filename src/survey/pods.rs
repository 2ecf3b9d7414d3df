//! What one pod of a workload requests, how long it takes to start, and where its pods run.

use std::sync::Arc;

use k8s_openapi::api::core::v1::Pod;
use kube::{Api, Client, api::ListParams};
use serde_json::json;

use super::inventory::{Found, SurveyedWorkload};
use crate::{
    api::{Resource, Usage},
    fault::call,
    policy::nodes::Resources,
    series::Span,
    source::{
        cluster::{Container, PodFacts, decode},
        measure::sort_out,
    },
};

const PODS_LOOKED_AT: u32 = 50;
/// A pod that turned Ready later than this had been Ready before.
const LONGEST_STARTUP: Span = Span::minutes(30);
/// What the names of accelerators contain, with NVIDIA, AMD, Intel, AWS and Google.
const ACCELERATORS: [&str; 5] = ["/gpu", "/mig-", "/gaudi", "/neuron", "/tpu"];

pub struct PodProfile {
    pub model: Arc<PodFacts>,
    /// `None` if no pod shows it.
    pub startup: Option<Span>,
    /// One for each pod that was looked at and has one.
    pub nodes: Vec<String>,
    /// The containers that have run out of memory in any of those pods.
    pub killed: Vec<String>,
}

pub async fn profile(client: &Client, workload: &SurveyedWorkload, found: &Found) -> Result<PodProfile, String> {
    PodProfile::of(live_pods(client, workload, found).await, found)
}

async fn live_pods(client: &Client, workload: &SurveyedWorkload, found: &Found) -> Vec<Arc<PodFacts>> {
    let Some(selector) = &found.selector else { return Vec::new() };
    let api = Api::<Pod>::namespaced(client.clone(), &workload.namespace);
    let listed = call(api.list(&ListParams::default().labels(selector).limit(PODS_LOOKED_AT))).await;
    let pods = listed.iter().flat_map(|list| &list.items).filter_map(|pod| PodFacts::of(pod, true));
    sort_out(&workload.target, pods.map(Arc::new).collect()).own
}

fn from_template(found: &Found) -> Option<Arc<PodFacts>> {
    let mut pod = PodFacts::of(&decode(&json!({"spec": found.pod_spec, "status": {}}))?, true)?;
    let is_at_limit = |one: &Container, resource| {
        one.asked.limit(resource).is_some_and(|limit| one.asked.request(resource).is_none_or(|it| it == limit))
    };
    let is_guaranteed =
        pod.containers(None).all(|one| is_at_limit(one, Resource::Cpu) && is_at_limit(one, Resource::Memory));
    pod.is_guaranteed = is_guaranteed;
    Some(Arc::new(pod))
}

/// Of what a pod requests, or a node has.
pub fn gpus(resources: &Resources) -> f64 {
    let is_gpu = |name: &str| ACCELERATORS.iter().any(|part| name.contains(part)) && !name.contains("mem");
    resources.0.iter().filter(|(name, _)| is_gpu(name)).fold(0.0, |total, (_, amount)| total + amount)
}

impl PodProfile {
    /// A live pod also has the sidecars and default requests that admission added. Without one, the template serves.
    pub fn of(pods: Vec<Arc<PodFacts>>, found: &Found) -> Result<Self, String> {
        let newest = pods.iter().max_by_key(|pod| pod.created).cloned();
        let model = newest.or_else(|| from_template(found));
        let mut startups: Vec<Span> = pods.iter().filter_map(|pod| pod.startup()).collect();
        startups.retain(|startup| (Span::default()..=LONGEST_STARTUP).contains(startup));
        startups.sort_unstable();
        let containers = pods.iter().flat_map(|pod| pod.containers(None));
        Ok(Self {
            model: model.ok_or("it has neither pods nor a template to read the requests from")?,
            // The upper quartile, as the operator takes it.
            startup: startups.get(startups.len() * 3 / 4).copied(),
            nodes: pods.iter().filter_map(|pod| pod.scheduling.as_ref()?.node.clone()).collect(),
            killed: containers.filter(|one| one.killed_at().is_some()).map(|one| one.name.clone()).collect(),
        })
    }

    /// What one pod has of this at 100%.
    pub fn capacity(&self, Usage { resource, container }: &Usage) -> Result<f64, String> {
        match self.model.request(*resource, container.as_deref()) {
            Ok(request) if request > 0.0 => Ok(request),
            Ok(_) => Err(format!("{} requests no {}", container.as_deref().unwrap_or("it"), resource.name())),
            Err(name) => Err(format!("its container {name} has no {} request; set one", resource.name())),
        }
    }

    /// What one pod is billed for. A container without a request adds nothing.
    pub fn request(&self, resource: Resource) -> f64 {
        self.model.reserved(resource)
    }

    pub fn containers(&self, only: Option<&str>) -> Vec<String> {
        self.model.containers(only).map(|container| container.name.clone()).collect()
    }

    pub fn gpus(&self) -> f64 {
        self.model.scheduling.as_ref().map_or(0.0, |pod| gpus(&pod.requests))
    }

    /// A claim may be for any device, and is usually for a GPU.
    pub fn has_accelerator(&self) -> bool {
        self.gpus() > 0.0 || self.model.scheduling.as_ref().is_some_and(|pod| pod.placement.devices)
    }

    pub fn has_devices(&self) -> bool {
        let mut requests = self.model.scheduling.iter().flat_map(|pod| pod.requests.0.keys());
        self.has_accelerator() || requests.any(|name| name.contains('/'))
    }
}
