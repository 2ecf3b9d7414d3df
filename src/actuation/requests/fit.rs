//! How one container can take a size with no restart, and with its pod in the same QoS class. No I/O.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::{
    api::{Original, Resource},
    source::cluster::{Container, PodFacts},
};

#[derive(Clone, Debug, PartialEq)]
pub struct RequestChange {
    container: String,
    is_init: bool,
    pub resource: Resource,
    pub request: f64,
    limit: Option<f64>,
    /// What the container has been granted.
    pub granted: f64,
}

/// One request of a running container.
#[derive(Clone, Copy)]
pub struct Slot<'a> {
    pub pod: &'a PodFacts,
    pub container: &'a Container,
    pub original: &'a Original,
    /// Whether the scaler lets its limit change.
    pub moves_limit: bool,
}

/// The smallest step of a size.
pub fn quantum(resource: Resource) -> f64 {
    if resource == Resource::Cpu { 1e-3 } else { f64::from(1 << 20) }
}

/// The request of a container that was never resized in place. `None` if it requests none of the resource, since a
/// request that was added could not be taken away again.
pub fn original(pod: &PodFacts, container: &Container, resource: Resource) -> Option<Original> {
    let request = container.template[resource as usize].or(container.asked.request(resource));
    let request = request.filter(|request| *request > 0.0)?;
    let equal = pod.is_guaranteed || container.asked.limit(resource) == Some(request);
    Some(Original {
        pod: pod.name.clone(),
        uid: pod.uid.clone(),
        container: container.name.clone(),
        resource,
        request,
        equal,
    })
}

impl Slot<'_> {
    /// Why it is left alone.
    pub fn exemption(&self) -> Option<&'static str> {
        let is_guaranteed_cpu = self.pod.is_guaranteed && self.original.resource == Resource::Cpu;
        if self.container.restarts_on_resize[self.original.resource as usize] {
            Some("its resizePolicy would restart it")
        } else if let Some(why) = self.exemption_of_template() {
            Some(why)
        } else if is_guaranteed_cpu && self.original.request.fract() == 0.0 {
            Some("a Guaranteed pod's whole cores may be pinned")
        } else if is_guaranteed_cpu && !self.moves_limit {
            Some("its pod is Guaranteed; set moveLimit to move the limit with the request")
        } else {
            None
        }
    }

    /// Why it is left alone even where its pods would be replaced.
    pub fn exemption_of_template(&self) -> Option<&'static str> {
        let (index, configuration) = (self.original.resource as usize, &self.container.configuration);
        let moves_limit = self.fixed_limit().is_none() && self.limit().is_some();
        if configuration.reads_request[index] || (configuration.reads_limit[index] && moves_limit) {
            Some("it reads that figure through the downward API, and would set itself up by it")
        } else {
            self.pod.has_own_resources().then_some("its pod sets resources as a whole")
        }
    }

    /// The limit, if a resize does not move it.
    pub fn fixed_limit(&self) -> Option<f64> {
        let moves = self.moves_limit && (self.pod.is_guaranteed || self.original.resource == Resource::Memory);
        if moves { None } else { self.limit() }
    }

    pub fn limit(&self) -> Option<f64> {
        self.container.asked.limit(self.original.resource)
    }

    /// The nearest to `wish` that it can be.
    pub fn change(&self, wish: f64) -> RequestChange {
        let Original { resource, request: original, equal, .. } = *self.original;
        let asked = self.container.asked.request(resource).unwrap_or(original);
        let quantum = quantum(resource);
        // A request that reached its limit could make the pod Guaranteed, and the API server refuses that.
        let gap = if equal { 0.0 } else { quantum };
        let wish = self.fixed_limit().map_or(wish, |limit| wish.min((limit - gap).max(original)));
        let (request, limit) = match resource {
            _ if self.exemption().is_some() => (asked, None),
            Resource::Cpu if self.pod.is_guaranteed => {
                // Whole cores would have to be pinned.
                let shared = if wish.fract() == 0.0 { wish + quantum } else { wish };
                (shared, Some(shared))
            }
            Resource::Cpu => (wish, None),
            Resource::Memory if self.pod.is_guaranteed => (wish.max(asked), Some(wish.max(asked))),
            Resource::Memory => {
                (wish, self.limit().filter(|limit| wish > original && wish + gap > *limit).map(|_| wish + gap))
            }
        };
        self.with(request, limit)
    }

    fn with(&self, request: f64, limit: Option<f64>) -> RequestChange {
        let container = self.container.name.clone();
        let is_init = self.container.is_init;
        let resource = self.original.resource;
        let granted = self.container.allocation.request(resource).unwrap_or(0.0);
        RequestChange { container, is_init, resource, request, limit, granted }
    }

    /// Back to what it has been granted. `None` unless its spec asks for more.
    pub fn withdrawal(&self) -> Option<RequestChange> {
        let [asked, granted] =
            [self.container.asked, self.container.allocation].map(|it| it.request(self.original.resource));
        let granted = granted.filter(|granted| Some(*granted) < asked)?;
        Some(self.with(granted, self.pod.is_guaranteed.then_some(granted)))
    }

    /// `None` if the pod's spec already says so.
    pub fn change_to(&self, wish: f64) -> Option<RequestChange> {
        let change = self.change(wish);
        let resource = self.original.resource;
        let asked = self.container.asked.request(resource)?;
        ((change.request - asked).abs() >= quantum(resource) / 2.0).then_some(change)
    }

    /// A memory limit stays as high as it has been raised.
    pub fn undo(pod: &PodFacts, original: &Original) -> Option<RequestChange> {
        let container = pod.containers(Some(&original.container)).next()?;
        Slot { pod, container, original, moves_limit: true }.change_to(original.request)
    }
}

impl RequestChange {
    pub fn growth(&self) -> f64 {
        (self.request - self.granted).max(0.0)
    }

    /// Limits the growth to `room`. A memory limit that need not equal the request still rises, since that takes no
    /// room.
    pub fn within(self, room: f64, is_guaranteed: bool) -> Self {
        let quantum = quantum(self.resource);
        let most = ((self.granted + room.max(0.0)) / quantum + 1e-6).floor() * quantum;
        // Whole cores would have to be pinned.
        let is_pinned = is_guaranteed && self.resource == Resource::Cpu && most.fract() == 0.0;
        let request = self.request.min((most - if is_pinned { quantum } else { 0.0 }).max(self.granted));
        Self { request, limit: if is_guaranteed { Some(request) } else { self.limit }, ..self }
    }

    pub fn changes_anything(&self, pod: &PodFacts) -> bool {
        let asked = pod.containers(Some(&self.container)).next().map(|container| container.asked);
        let differs =
            |from: Option<f64>, to: f64| from.is_none_or(|from| (from - to).abs() >= quantum(self.resource) / 2.0);
        asked.is_some_and(|asked| {
            differs(asked.request(self.resource), self.request)
                || self.limit.is_some_and(|limit| differs(asked.limit(self.resource), limit))
        })
    }
}

/// A pod's spec as a strategic merge patch.
pub fn spec(changes: &[RequestChange]) -> Value {
    let mut containers = BTreeMap::<_, Value>::new();
    for RequestChange { container, is_init, resource, request, limit, .. } in changes {
        let resources = containers.entry((*is_init, container)).or_default();
        resources["requests"][resource.name()] = quantity(*resource, *request).into();
        if let Some(limit) = limit {
            resources["limits"][resource.name()] = quantity(*resource, *limit).into();
        }
    }
    let mut lists = BTreeMap::<_, Vec<_>>::new();
    for ((is_init, name), resources) in containers {
        let list = lists.entry(if is_init { "initContainers" } else { "containers" }).or_default();
        list.push(json!({"name": name, "resources": resources}));
    }
    json!(lists)
}

pub fn quantity(resource: Resource, amount: f64) -> String {
    match (resource, amount / quantum(resource)) {
        (Resource::Cpu, millicores) => format!("{millicores:.0}m"),
        (Resource::Memory, mebibytes) if mebibytes.fract() == 0.0 => format!("{mebibytes:.0}Mi"),
        (Resource::Memory, _) => format!("{amount:.0}"),
    }
}
