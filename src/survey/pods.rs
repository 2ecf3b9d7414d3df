//! What one pod of a workload requests, and how long it takes to start.

use std::sync::Arc;

use k8s_openapi::api::core::v1::Pod;
use kube::{Api, Client, api::ListParams};
use serde_json::json;

use super::inventory::{Found, Workload};
use crate::{
    api::{Resource, Usage},
    fault::call,
    series::Span,
    source::{cluster::PodFacts, measure::sort_out},
};

const PODS_LOOKED_AT: u32 = 50;
/// A pod that turned Ready later than this had been Ready before.
const LONGEST_STARTUP: Span = Span::minutes(30);

pub struct Profile {
    model: Arc<PodFacts>,
    /// `None` if no pod shows it.
    pub startup: Option<Span>,
}

/// A live pod also has the sidecars and default requests that admission added. Without one, the template serves.
pub async fn profile(client: &Client, workload: &Workload, found: &Found) -> Result<Profile, String> {
    let pods = live_pods(client, workload, found).await;
    let from_template = || {
        let pod = serde_json::from_value(json!({"spec": found.pod_spec, "status": {}})).ok()?;
        PodFacts::of(&pod, false).map(Arc::new)
    };
    let newest = pods.iter().max_by_key(|pod| pod.created).cloned();
    let model = newest.or_else(from_template).ok_or("it has neither pods nor a template to read the requests from")?;

    let mut startups: Vec<Span> = pods.iter().filter_map(|pod| pod.startup()).collect();
    startups.retain(|startup| (Span::default()..=LONGEST_STARTUP).contains(startup));
    startups.sort_unstable();
    // The upper quartile, as the operator takes it.
    Ok(Profile { model, startup: startups.get(startups.len() * 3 / 4).copied() })
}

async fn live_pods(client: &Client, workload: &Workload, found: &Found) -> Vec<Arc<PodFacts>> {
    let Some(selector) = &found.selector else { return Vec::new() };
    let api = Api::<Pod>::namespaced(client.clone(), &workload.namespace);
    let listed = call(api.list(&ListParams::default().labels(selector).limit(PODS_LOOKED_AT))).await;
    let pods = listed.iter().flat_map(|list| &list.items).filter_map(|pod| PodFacts::of(pod, false));
    sort_out(&workload.target, pods.map(Arc::new).collect()).own
}

impl Profile {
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
        let each = self.model.containers(None).filter_map(|container| container.allocation.request(resource));
        self.model.request(resource, None).unwrap_or_else(|_| each.fold(0.0, |total, request| total + request))
    }

    pub fn containers(&self, usage: &Usage) -> Vec<String> {
        self.model.containers(usage.container.as_deref()).map(|container| container.name.clone()).collect()
    }
}
