//! How one container can take a size with no restart, and with its pod in the same QoS class. No I/O.

use serde_json::{Value, json};

use super::NamespaceRules;
use crate::{
    api::{Original, Resource},
    policy::Leeway,
    source::cluster::{Container, PodFacts},
};

#[derive(Clone, Debug, PartialEq)]
pub struct RequestChange {
    container: String,
    is_init: bool,
    resource: Resource,
    pub request: f64,
    limit: Option<f64>,
    pub is_growth: bool,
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

/// `None` for a container that requests none of it. A request that was added could not be taken away again.
pub fn original(pod: &PodFacts, container: &Container, resource: Resource) -> Option<Original> {
    let request = container.asked.request(resource).filter(|request| *request > 0.0)?;
    let equal = container.asked.limit(resource) == Some(request);
    Some(Original {
        pod: pod.name.clone(),
        uid: pod.uid.clone(),
        container: container.name.clone(),
        resource,
        request,
        equal,
    })
}

/// For a pod that was never resized: the sizes that it could take with no limit moved, and why it would be left alone.
pub fn leeway(
    pod: &PodFacts,
    container: &Container,
    resource: Resource,
    rules: &NamespaceRules,
) -> Option<(Leeway, Option<&'static str>)> {
    let slot = Slot { pod, container, original: &original(pod, container, resource)?, moves_limit: false };
    Some((slot.leeway(rules), slot.exemption()))
}

impl Slot<'_> {
    /// What the namespace allows it to request.
    pub fn range(&self, rules: &NamespaceRules) -> (f64, f64) {
        // Only a Guaranteed pod's limit follows its request down.
        let limit = self.limit().filter(|_| !self.pod.is_guaranteed);
        rules.range(self.original.resource, limit)
    }

    pub fn leeway(&self, rules: &NamespaceRules) -> Leeway {
        let (least, most) = self.range(rules);
        let is_held_by_limit = self.pod.is_guaranteed && self.original.resource == Resource::Memory;
        Leeway {
            template: self.original.request,
            least: if is_held_by_limit { self.limit().unwrap_or(least) } else { least },
            most: most.min(self.fixed_limit().unwrap_or(f64::INFINITY)),
            killed: None,
        }
    }

    /// Why it is left alone.
    pub fn exemption(&self) -> Option<&'static str> {
        let is_guaranteed_cpu = self.pod.is_guaranteed && self.original.resource == Resource::Cpu;
        if self.container.restarts_on_resize[self.original.resource as usize] {
            Some("its resizePolicy would restart it")
        } else if self.pod.has_own_resources() {
            Some("its pod sets resources as a whole")
        } else if is_guaranteed_cpu && self.original.request.fract() == 0.0 {
            Some("a Guaranteed pod's whole cores may be pinned")
        } else if is_guaranteed_cpu && !self.moves_limit {
            Some("its pod is Guaranteed; set moveLimit to move the limit with the request")
        } else {
            None
        }
    }

    /// The limit, if a resize does not move it.
    fn fixed_limit(&self) -> Option<f64> {
        let moves = self.moves_limit && (self.pod.is_guaranteed || self.original.resource == Resource::Memory);
        self.limit().filter(|_| !moves)
    }

    fn limit(&self) -> Option<f64> {
        self.container.asked.limit(self.original.resource)
    }

    /// The nearest to `wish` that it can be.
    pub fn change(&self, wish: f64) -> RequestChange {
        let Original { resource, request: original, equal, .. } = *self.original;
        let (asked, quantum) = (self.container.asked.request(resource).unwrap_or(original), quantum(resource));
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
        let (container, is_init) = (self.container.name.clone(), self.container.is_init);
        RequestChange { container, is_init, resource, request, limit, is_growth: request > asked }
    }

    /// `None` if the pod's spec already says so.
    pub fn change_to(&self, wish: f64) -> Option<RequestChange> {
        let (change, resource) = (self.change(wish), self.original.resource);
        let asked = self.container.asked.request(resource)?;
        ((change.request - asked).abs() >= quantum(resource) / 2.0).then_some(change)
    }

    /// A memory limit stays as high as it has been raised.
    pub fn undo(pod: &PodFacts, original: &Original) -> Option<RequestChange> {
        let container = pod.containers(Some(&original.container)).next()?;
        Slot { pod, container, original, moves_limit: true }.change_to(original.request)
    }
}

/// A pod's spec as a strategic merge patch.
pub fn spec(changes: &[RequestChange]) -> Value {
    let mut spec = json!({});
    for of_one in changes.chunk_by(|a, b| a.container == b.container) {
        let mut resources = json!({});
        for RequestChange { resource, request, limit, .. } in of_one {
            resources["requests"][resource.name()] = quantity(*resource, *request).into();
            if let Some(limit) = limit {
                resources["limits"][resource.name()] = quantity(*resource, *limit).into();
            }
        }
        let list = &mut spec[if of_one[0].is_init { "initContainers" } else { "containers" }];
        let earlier = list.as_array().cloned().unwrap_or_default().into_iter();
        *list = earlier.chain([json!({"name": of_one[0].container, "resources": resources})]).collect();
    }
    spec
}

/// In the order that `spec` needs.
pub fn sort(changes: &mut [RequestChange]) {
    changes.sort_by(|a, b| a.container.cmp(&b.container));
}

pub fn quantity(resource: Resource, amount: f64) -> String {
    match (resource, amount / quantum(resource)) {
        (Resource::Cpu, millicores) => format!("{millicores:.0}m"),
        (Resource::Memory, mebibytes) if mebibytes.fract() == 0.0 => format!("{mebibytes:.0}Mi"),
        (Resource::Memory, _) => format!("{amount:.0}"),
    }
}
