//! What one pod of a workload requests, and how long it takes to start.

use std::sync::Arc;

use super::{template::Template, workload::Found};
use crate::{
    api::{Resource, Usage},
    series::Span,
    source::cluster::PodFacts,
};

/// A pod that turned Ready later than this had been Ready before.
const LONGEST_STARTUP: Span = Span::minutes(30);

pub struct PodProfile {
    /// A new pod of the template, or without one the newest pod.
    pub model: Arc<PodFacts>,
    pub template: Option<Template>,
    /// The workload's pods, with those that are ending or were evicted.
    pub all: Vec<Arc<PodFacts>>,
    /// The time that a pod takes to start. `None` if no pod shows it.
    pub startup: Option<Span>,
}

fn newest(pods: &[Arc<PodFacts>]) -> Option<&Arc<PodFacts>> {
    pods.iter().filter(|pod| !pod.terminating).max_by_key(|pod| pod.created)
}

impl PodProfile {
    pub fn of(all: Vec<Arc<PodFacts>>, found: &Found) -> Result<Self, String> {
        let newest = newest(&all);
        let template = Template::of(found, newest.map(Arc::as_ref));
        let model = template.as_ref().and_then(Template::pod).map(Arc::new).or(newest.cloned());
        let mut startups: Vec<Span> = all.iter().filter_map(|pod| pod.startup()).collect();
        startups.retain(|startup| (Span::default()..=LONGEST_STARTUP).contains(startup));
        startups.sort_unstable();
        Ok(Self {
            model: model.ok_or("it has neither pods nor a template to read the requests from")?,
            // The upper quartile, as the operator takes it.
            startup: startups.get(startups.len() * 3 / 4).copied(),
            template,
            all,
        })
    }

    pub fn newest(&self) -> Option<&PodFacts> {
        newest(&self.all).map(Arc::as_ref)
    }

    pub fn running(&self) -> impl Iterator<Item = &PodFacts> + Clone {
        self.all.iter().map(Arc::as_ref).filter(|pod| pod.started.is_some() && !pod.terminating)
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

    /// A claim may be for any device, and is usually for a GPU.
    pub fn has_accelerator(&self) -> bool {
        self.model.gpus > 0.0 || self.model.scheduling.as_ref().is_some_and(|pod| pod.placement.devices)
    }

    pub fn has_devices(&self) -> bool {
        let mut requests = self.model.scheduling.iter().flat_map(|pod| pod.requests.0.keys());
        self.has_accelerator() || requests.any(|name| name.contains('/'))
    }
}
