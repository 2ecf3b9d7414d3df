//! What is kept of a pod.

use std::collections::BTreeMap;

use k8s_openapi::{
    api::core::v1 as core,
    apimachinery::pkg::{api::resource::Quantity, apis::meta::v1::Time},
};
use kube::ResourceExt;

use super::{
    Ending, Eviction,
    configuration::Configuration,
    scheduling::{self, is_sidecar},
};
use crate::{
    api::{Resource, quantity},
    policy::nodes::{Labels, Pod, Resources},
    series::Span,
};

/// What Deployments, Argo Rollouts and StatefulSets call the version of a pod.
const REVISION_LABELS: [&str; 3] = ["pod-template-hash", "rollouts-pod-template-hash", "controller-revision-hash"];
/// The reasons for which a container waits in any healthy start.
const ROUTINE_WAITS: [&str; 2] = ["ContainerCreating", "PodInitializing"];
pub const CRASH_LOOP: &str = "CrashLoopBackOff";
/// The admission policy lists in it what it has changed, such as `app cpu 1 250m, app memory 2Gi 460Mi`.
const SIZED_ANNOTATION: &str = "foresail.dev/sized";
pub const UNSCHEDULABLE: &str = "Unschedulable";

pub struct PodFacts {
    pub name: String,
    pub uid: String,
    pub labels: Labels,
    pub controller: Option<Controller>,
    pub created: i64,
    pub node: Option<String>,
    /// Whether it would take a placeholder's place.
    pub preempts: bool,
    pub terminating: bool,
    pub ready: bool,
    pub readiness_changed: i64,
    /// When the newest of its containers started. `None` while it is Pending.
    pub started: Option<i64>,
    /// The restarts of the container that has restarted most.
    pub restarts: u32,
    pub obstacle: Option<Box<Obstacle>>,
    /// Why its node has not carried out a resize.
    pub resize_obstacle: Option<Box<Obstacle>>,
    pub is_guaranteed: bool,
    pub has_persistent_volumes: bool,
    pub gpus: f64,
    /// Set for a pod that its node has evicted. It then counts as terminating.
    pub eviction: Option<Box<Eviction>>,
    /// Pod-level resources.
    own: Allocation,
    /// The containers that run for the pod's whole life, native sidecars included.
    containers: Vec<Container>,
    /// The containers that end before the others start.
    pub init_containers: Vec<Container>,
    /// For CPU and for memory: the most that those request together with the sidecars before them, and the runtime's overhead.
    init_peak: [f64; 2],
    overhead: [f64; 2],
    /// What decides where the pod can run. It is kept only for the watch of the whole cluster, and for pods that are sized.
    pub scheduling: Option<Box<Pod>>,
}

pub struct Controller {
    pub kind: String,
    pub name: String,
}

/// Why a pod cannot run, in the words of the scheduler or the kubelet.
pub struct Obstacle {
    pub reason: String,
    pub message: String,
}

pub struct Container {
    pub name: String,
    /// What it has been granted, and what its spec asks for.
    pub allocation: Allocation,
    pub asked: Allocation,
    pub is_init: bool,
    /// Whether a resize restarts the container, for CPU and for memory.
    pub restarts_on_resize: [bool; 2],
    /// What its template asked for of each, if the admission policy has given it its present request.
    pub template: [Option<f64>; 2],
    pub configuration: Configuration,
    pub last_ending: Option<Ending>,
    /// It waits to be started, or has just ended.
    pub is_stopped: bool,
}

/// CPU and memory.
#[derive(Clone, Copy)]
pub struct Allocation {
    requests: [Option<f64>; 2],
    limits: [Option<f64>; 2],
}

impl PodFacts {
    /// `None` for a pod that has finished.
    pub fn of(pod: &core::Pod, for_scheduling: bool) -> Option<Self> {
        let has_finished = matches!(pod.status.as_ref()?.phase.as_deref(), Some("Succeeded" | "Failed"));
        if has_finished { None } else { Self::in_any_phase(pod, for_scheduling) }
    }

    /// `None` unless its node has evicted it for its memory.
    pub fn of_evicted(pod: &core::Pod) -> Option<Self> {
        let eviction = Some(Box::new(Eviction::of(pod.status.as_ref()?)?));
        Some(Self { eviction, terminating: true, ..Self::in_any_phase(pod, false)? })
    }

    fn in_any_phase(pod: &core::Pod, for_scheduling: bool) -> Option<Self> {
        let spec = pod.spec.as_ref()?;
        let status = pod.status.as_ref()?;
        let sized = pod.annotations().get(SIZED_ANNOTATION).map_or("", String::as_str);
        let container = |(one, is_init)| Container::of(one, is_init, spec, status, sized);
        let init_containers = spec.init_containers.iter().flatten().filter(|container| !is_sidecar(container));
        let overhead = scheduling::resources_of(spec.overhead.as_ref());
        let created = seconds(&pod.metadata.creation_timestamp).unwrap_or(0);
        let readiness = condition(status, "Ready");
        let controller = pod.owner_references().iter().find(|owner| owner.controller == Some(true));
        let sidecars = spec.init_containers.iter().flatten().filter(|container| is_sidecar(container));
        let containers = spec.containers.iter().map(|one| (one, false)).chain(sidecars.map(|one| (one, true)));
        Some(Self {
            name: pod.name_any(),
            uid: pod.uid().unwrap_or_default(),
            labels: pod.labels().clone(),
            controller: controller.map(|owner| Controller { kind: owner.kind.clone(), name: owner.name.clone() }),
            created,
            node: spec.node_name.clone(),
            preempts: scheduling::preempts(spec),
            terminating: pod.metadata.deletion_timestamp.is_some(),
            ready: readiness.is_some_and(|condition| condition.status == "True"),
            readiness_changed: readiness.and_then(|ready| seconds(&ready.last_transition_time)).unwrap_or(created),
            started: (status.phase.as_deref() != Some("Pending")).then(|| started(status).unwrap_or(created)),
            restarts: statuses(status).map(|container| container.restart_count.unsigned_abs()).max().unwrap_or(0),
            obstacle: obstacle(status).map(Box::new),
            resize_obstacle: resize_obstacle(status).map(Box::new),
            is_guaranteed: status.qos_class.as_deref() == Some("Guaranteed"),
            own: Allocation::granted(spec.resources.as_ref(), status.resources.as_ref()),
            has_persistent_volumes: spec
                .volumes
                .iter()
                .flatten()
                .any(|it| it.persistent_volume_claim.is_some() || it.ephemeral.is_some()),
            gpus: spec.containers.iter().map(|one| scheduling::requests_of(one.resources.as_ref()).gpus()).sum(),
            eviction: None,
            containers: containers.map(container).collect(),
            init_containers: init_containers.map(|one| container((one, true))).collect(),
            init_peak: both(&scheduling::before_start(spec, status).1),
            overhead: both(&overhead),
            scheduling: for_scheduling.then(|| scheduling::pod_of(pod)).flatten().map(Box::new),
        })
    }

    /// Pods of one revision were made from one template.
    pub fn revision(&self) -> &str {
        let hash = self.revision_label().map(|(_, hash)| hash);
        hash.or(self.controller.as_ref().map(|controller| &controller.name)).map_or("", String::as_str)
    }

    /// How the admission policy knows its workload: by its controller, without the hash in the name of a ReplicaSet.
    pub fn family(&self) -> Option<String> {
        let Controller { kind, name } = self.controller.as_ref()?;
        let stem = name.strip_suffix(self.revision()).and_then(|rest| rest.strip_suffix('-'));
        Some(format!("{kind}/{}", if kind == "ReplicaSet" { stem.unwrap_or(name) } else { name }))
    }

    /// The label that names its revision.
    pub fn revision_label(&self) -> Option<(&String, &String)> {
        REVISION_LABELS.iter().find_map(|label| self.labels.get_key_value(*label))
    }

    pub fn is_unschedulable(&self) -> bool {
        self.node.is_none() && self.obstacle.as_ref().is_some_and(|obstacle| obstacle.reason == UNSCHEDULABLE)
    }

    /// What the scheduler sets aside for it, when its `containers` request so much together.
    pub fn reserved_with(&self, resource: Resource, containers: f64) -> f64 {
        let own = self.own.request(resource).filter(|own| *own > 0.0);
        own.unwrap_or(containers.max(self.init_peak(resource))) + self.overhead(resource)
    }

    /// The same for what they have been granted.
    pub fn reserved(&self, resource: Resource) -> f64 {
        let granted = self.containers.iter().filter_map(|one| one.allocation.request(resource));
        self.reserved_with(resource, granted.fold(0.0, |total, request| total + request))
    }

    pub fn init_peak(&self, resource: Resource) -> f64 {
        self.init_peak[resource as usize]
    }

    pub fn overhead(&self, resource: Resource) -> f64 {
        self.overhead[resource as usize]
    }

    /// The time from its creation to its readiness.
    pub fn startup(&self) -> Option<Span> {
        (self.ready && self.restarts == 0).then(|| Span::seconds(self.readiness_changed - self.created))
    }

    /// All of them, or only the named one.
    pub fn containers(&self, only: Option<&str>) -> impl Iterator<Item = &Container> {
        self.containers.iter().filter(move |container| only.is_none_or(|name| container.name == name))
    }

    pub fn has_own_resources(&self) -> bool {
        self.own.requests.iter().chain(&self.own.limits).any(Option::is_some)
    }

    /// The error is the name of a container without a request.
    pub fn request(&self, resource: Resource, only: Option<&str>) -> Result<f64, &str> {
        if let (Some(own), None) = (self.own.request(resource).filter(|own| *own > 0.0), only) {
            return Ok(own);
        }
        self.containers(only).map(|one| one.allocation.request(resource).ok_or(one.name.as_str())).sum()
    }

    /// The most that the containers can use together, if there is a most.
    pub fn limit(&self, resource: Resource, only: Option<&str>) -> Option<f64> {
        let summed: Option<f64> = self.containers(only).map(|one| one.allocation.limit(resource)).sum();
        summed.into_iter().chain(self.own.limit(resource)).reduce(f64::min)
    }
}

impl Container {
    /// `sized` is the admission policy's annotation.
    fn of(
        container: &core::Container,
        is_init: bool,
        spec: &core::PodSpec,
        pod: &core::PodStatus,
        sized: &str,
    ) -> Self {
        let status = statuses(pod).find(|status| status.name == container.name);
        let asked = container.resources.as_ref();
        let restarts = |resource: Resource| {
            let mut policies = container.resize_policy.iter().flatten();
            policies.any(|it| it.resource_name == resource.name() && it.restart_policy == "RestartContainer")
        };
        let wishes = Allocation::of(asked);
        let template = |resource: Resource| {
            sized.split(", ").find_map(|change| {
                let [name, changed, from, to] = change.split(' ').collect::<Vec<_>>()[..] else { return None };
                let is_in_force = quantity::parse(to) == wishes.request(resource);
                if name == container.name && changed == resource.name() && is_in_force {
                    quantity::parse(from)
                } else {
                    None
                }
            })
        };
        Self {
            name: container.name.clone(),
            allocation: Allocation::granted(asked, status.and_then(|status| status.resources.as_ref())),
            asked: wishes,
            is_init,
            restarts_on_resize: [Resource::Cpu, Resource::Memory].map(restarts),
            template: [Resource::Cpu, Resource::Memory].map(template),
            configuration: Configuration::of(container, spec, wishes.limit(Resource::Memory)),
            last_ending: status.and_then(Ending::of),
            is_stopped: status.and_then(|status| status.state.as_ref()).is_some_and(|state| state.running.is_none()),
        }
    }
}

impl Allocation {
    /// After an in-place resize the spec is a wish, and the status says what has been granted.
    fn granted(spec: Option<&core::ResourceRequirements>, status: Option<&core::ResourceRequirements>) -> Self {
        let asked = Self::of(spec);
        let granted = Self::of(status);
        // The kubelet reports a request of 0 as the smallest share that it can set.
        let either = |granted: [Option<f64>; 2], asked: [Option<f64>; 2]| {
            [0, 1].map(|index| {
                asked[index].map(|asked| if asked > 0.0 { granted[index].unwrap_or(asked) } else { asked })
            })
        };
        Self { requests: either(granted.requests, asked.requests), limits: either(granted.limits, asked.limits) }
    }

    fn of(resources: Option<&core::ResourceRequirements>) -> Self {
        let read = |amounts: Option<&BTreeMap<String, Quantity>>| {
            [Resource::Cpu, Resource::Memory].map(|resource| quantity::parse(&amounts?.get(resource.name())?.0))
        };
        Self {
            requests: read(resources.and_then(|resources| resources.requests.as_ref())),
            limits: read(resources.and_then(|resources| resources.limits.as_ref())),
        }
    }

    pub fn request(self, resource: Resource) -> Option<f64> {
        self.requests[resource as usize]
    }

    /// A limit of 0 is no limit.
    pub fn limit(self, resource: Resource) -> Option<f64> {
        self.limits[resource as usize].filter(|limit| *limit > 0.0)
    }
}

fn both(amounts: &Resources) -> [f64; 2] {
    [Resource::Cpu, Resource::Memory].map(|resource| amounts.get(resource.name()))
}

fn seconds(time: &Option<Time>) -> Option<i64> {
    time.as_ref().map(|time| time.0.as_second())
}

fn condition<'a>(status: &'a core::PodStatus, kind: &str) -> Option<&'a core::PodCondition> {
    status.conditions.iter().flatten().find(|condition| condition.type_ == kind)
}

fn statuses(status: &core::PodStatus) -> impl Iterator<Item = &core::ContainerStatus> {
    status.container_statuses.iter().chain(&status.init_container_statuses).flatten()
}

fn started(status: &core::PodStatus) -> Option<i64> {
    let running = statuses(status).filter_map(|container| container.state.as_ref()?.running.as_ref());
    running.filter_map(|running| seconds(&running.started_at)).max().or(seconds(&status.start_time))
}

fn obstacle(status: &core::PodStatus) -> Option<Obstacle> {
    let unscheduled = condition(status, "PodScheduled").filter(|condition| condition.status == "False");
    let waiting = statuses(status).filter_map(|container| container.state.as_ref()?.waiting.as_ref());
    let mut complaints = unscheduled
        .map(|condition| (&condition.reason, &condition.message))
        .into_iter()
        .chain(waiting.map(|waiting| (&waiting.reason, &waiting.message)));
    complaints.find_map(|(reason, message)| {
        let reason = reason.clone().filter(|reason| !ROUTINE_WAITS.contains(&reason.as_str()))?;
        Some(Obstacle { reason, message: message.clone().unwrap_or_default() })
    })
}

fn resize_obstacle(status: &core::PodStatus) -> Option<Obstacle> {
    let failed = condition(status, "PodResizeInProgress").filter(|it| it.reason.as_deref() == Some("Error"));
    let stuck = condition(status, "PodResizePending").or(failed).filter(|condition| condition.status == "True")?;
    Some(Obstacle { reason: stuck.reason.clone()?, message: stuck.message.clone().unwrap_or_default() })
}
