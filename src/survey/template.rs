//! The pod that a workload's template gives, once the API server and its webhooks have added to it. No I/O.

use serde_json::{Value, json};

use super::workload::Found;
use crate::{
    actuation::requests::quantity,
    api::{Resource, quantity::Quantity},
    source::cluster::{Container, PodFacts, decode},
};

pub const LISTS: [&str; 2] = ["containers", "initContainers"];
pub const RESOURCES: [Resource; 2] = [Resource::Cpu, Resource::Memory];

#[derive(Clone)]
pub struct Template {
    spec: Value,
    /// The requests that a patch would not reach, since something else adds or changes them.
    foreign: Vec<(String, Resource)>,
}

impl Template {
    /// `newest` is the workload's newest pod. `None` if it has no template.
    pub fn of(found: &Found, newest: Option<&PodFacts>) -> Option<Self> {
        let mut spec = Some(found.pod_spec()).filter(|spec| spec["containers"].is_array())?.clone();
        // Only a template with the right types is written to.
        decode::<k8s_openapi::api::core::v1::PodSpec>(&spec)?;
        let live: Vec<&Container> =
            newest.iter().flat_map(|it| it.containers(None).chain(&it.init_containers)).collect();
        let mut foreign = Vec::new();
        for container in containers_mut(&mut spec) {
            let live = live.iter().find(|one| container["name"] == one.name);
            let limits = container["resources"]["limits"].as_object().cloned().unwrap_or_default();
            for (name, limit) in limits {
                fill(&mut container["resources"]["requests"], &name, Some(limit));
            }
            for resource in RESOURCES {
                let name = resource.name();
                let resources = &mut container["resources"];
                let [request, limit] = found.policies.rules.defaults(resource).map(|it| it.map(|it| json!(it)));
                let running = live.and_then(|one| one.asked.request(resource));
                let stated = amount(&resources["requests"][name]);
                // What Foresail has resized is still the template's.
                if found.scaler.is_none() && stated.zip(running).is_some_and(|(stated, running)| stated != running) {
                    foreign.extend(live.map(|one| (one.name.clone(), resource)));
                    resources["requests"][name] = Value::Null;
                }
                fill(&mut resources["requests"], name, running.map(|it| quantity(resource, it).into()).or(request));
                let running = live.and_then(|one| one.asked.limit(resource));
                fill(&mut resources["limits"], name, limit.or(running.map(|it| quantity(resource, it).into())));
            }
        }
        let mut template = Self { spec, foreign };
        newest.into_iter().for_each(|pod| template.add_injected(pod));
        Some(template)
    }

    fn add_injected(&mut self, pod: &PodFacts) {
        let lasting = pod.containers(None).map(|one| (one, LISTS[0]));
        for (one, list) in lasting.chain(pod.init_containers.iter().map(|one| (one, LISTS[1]))) {
            if containers(&self.spec).any(|(.., container)| container["name"] == one.name) {
                continue;
            }
            let resources =
                json!({"requests": amounts(|it| one.asked.request(it)), "limits": amounts(|it| one.asked.limit(it))});
            let mut all = self.spec[list].as_array().cloned().unwrap_or_default();
            all.push(json!({"name": one.name, "resources": resources}));
            self.spec[list] = all.into();
            self.foreign.extend(RESOURCES.map(|resource| (one.name.clone(), resource)));
        }
        self.spec["overhead"] = amounts(|it| Some(pod.overhead(it)).filter(|amount| *amount > 0.0));
    }

    pub fn sets(&self, container: &str, resource: Resource) -> bool {
        !self.foreign.iter().any(|(name, foreign)| name == container && *foreign == resource)
    }

    /// The template with this request, and the same as its limit if that `moves_limit`.
    pub fn with(mut self, container: &str, resource: Resource, request: f64, moves_limit: bool) -> Self {
        for one in containers_mut(&mut self.spec).filter(|one| one["name"] == container) {
            set(&mut one["resources"], resource, request, moves_limit);
        }
        self
    }

    pub fn pod(&self) -> Option<PodFacts> {
        let mut pod = PodFacts::of(&decode(&json!({"spec": self.spec, "status": {}}))?, true)?;
        let is_at_limit =
            |one: &Container, it| one.asked.limit(it).is_some_and(|limit| one.asked.request(it) == Some(limit));
        let is_guaranteed = pod
            .containers(None)
            .chain(&pod.init_containers)
            .all(|one| RESOURCES.iter().all(|it| is_at_limit(one, *it)));
        pod.is_guaranteed = is_guaranteed;
        Some(pod)
    }
}

/// The containers, each with its list and its position there.
pub fn containers(pod_spec: &Value) -> impl Iterator<Item = (&'static str, usize, &Value)> {
    let of_list =
        |list| pod_spec[list].as_array().into_iter().flatten().enumerate().map(move |(at, one)| (list, at, one));
    LISTS.into_iter().flat_map(of_list)
}

fn containers_mut(pod_spec: &mut Value) -> impl Iterator<Item = &mut Value> {
    let lists = pod_spec.as_object_mut().into_iter().flatten().filter(|(name, _)| LISTS.contains(&name.as_str()));
    lists.filter_map(|(_, list)| list.as_array_mut()).flatten()
}

/// Writes a request into a container's `resources`.
pub fn set(resources: &mut Value, resource: Resource, request: f64, moves_limit: bool) {
    for side in ["requests"].into_iter().chain(moves_limit.then_some("limits")) {
        resources[side][resource.name()] = quantity(resource, request).into();
    }
}

pub fn amount(quantity: &Value) -> Option<f64> {
    Quantity(quantity.clone()).amount()
}

fn amounts(of: impl Fn(Resource) -> Option<f64>) -> Value {
    RESOURCES.into_iter().filter_map(|it| Some((it.name(), quantity(it, of(it)?)))).collect()
}

fn fill(amounts: &mut Value, name: &str, with: Option<Value>) {
    if let Some(amount) = with
        && amounts[name].is_null()
    {
        amounts[name] = amount;
    }
}
