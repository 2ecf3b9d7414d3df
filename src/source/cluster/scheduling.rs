//! A pod as the scheduler sees it.

use std::collections::BTreeMap;

use k8s_openapi::{api::core::v1 as core, apimachinery::pkg::api::resource::Quantity};
use kube::ResourceExt;

use crate::{
    api::{quantity, requirement, selector_of},
    policy::nodes::{
        Health, POD_ANNOTATIONS, Placement, Pod, PodTerm, Protection, Resources, Role, Selector, Spread, Tolerated,
        Toleration,
    },
};

/// On the pods that hold room for the Headroom strategy, with the scaler's UID as its value.
pub const PLACEHOLDER_LABEL: &str = "foresail.dev/placeholder";

/// The controllers that Cluster Autoscaler trusts to replace an evicted pod.
const REPLICATING: [&str; 4] = ["ReplicaSet", "StatefulSet", "Job", "ReplicationController"];
/// Cluster Autoscaler gives up on a terminating pod a second grace period and this many seconds after it was due to go.
const TERMINATION_SLACK: i64 = 30;
/// Cluster Autoscaler takes a pod with this annotation for a DaemonSet's, and ignores one below this priority.
const DAEMON_ANNOTATION: &str = "cluster-autoscaler.kubernetes.io/daemonset-pod";
const EXPENDABLE_BELOW: i32 = -10;

pub fn resources_of(amounts: Option<&BTreeMap<String, Quantity>>) -> Resources {
    Resources(
        amounts
            .into_iter()
            .flatten()
            .filter_map(|(name, amount)| Some((name.clone(), quantity::parse(&amount.0)?)))
            .collect(),
    )
}

pub fn requests_of(resources: Option<&core::ResourceRequirements>) -> Resources {
    resources_of(resources.and_then(|resources| resources.requests.as_ref()))
}

pub fn is_sidecar(init_container: &core::Container) -> bool {
    init_container.restart_policy.as_deref() == Some("Always")
}

pub fn pod_of(pod: &core::Pod) -> Option<Pod> {
    let spec = pod.spec.as_ref()?;
    let status = pod.status.as_ref()?;
    let controller = pod.owner_references().iter().find(|owner| owner.controller == Some(true));
    let is_expendable = spec.priority.is_some_and(|priority| priority < EXPENDABLE_BELOW);
    let role = match status.phase.as_deref() {
        Some("Succeeded" | "Failed") => Role::Idle,
        _ if controller.is_some_and(|owner| owner.kind == "DaemonSet")
            || pod.annotations().get(DAEMON_ANNOTATION).is_some_and(|value| value == "true")
            || pod.annotations().contains_key("kubernetes.io/config.mirror") =>
        {
            Role::Resident
        }
        _ if pod.labels().contains_key(PLACEHOLDER_LABEL) => Role::Idle,
        _ if is_expendable && POD_ANNOTATIONS.iter().all(|key| !pod.annotations().contains_key(*key)) => Role::Idle,
        _ => Role::Workload,
    };
    let on_disk = |volume: &&core::Volume| {
        volume.host_path.is_some()
            || volume.empty_dir.as_ref().is_some_and(|dir| dir.medium.as_deref() != Some("Memory"))
    };
    let refusal =
        status.conditions.iter().flatten().find(|condition| condition.reason.as_deref() == Some("Unschedulable"));
    let impossible = refusal.and_then(|refusal| hopeless(refusal.message.as_deref()?));
    let patience = spec.termination_grace_period_seconds.unwrap_or(30).saturating_add(TERMINATION_SLACK);
    Some(Pod {
        namespace: pod.namespace().unwrap_or_default(),
        name: pod.name_any(),
        uid: pod.uid().unwrap_or_default(),
        labels: pod.labels().clone(),
        node: spec.node_name.clone(),
        role,
        terminating: pod.metadata.deletion_timestamp.is_some(),
        given_up: pod.metadata.deletion_timestamp.as_ref().map(|due| due.0.as_second().saturating_add(patience)),
        created: pod.creation_timestamp().map_or(0, |time| time.0.as_second()),
        unschedulable: refusal.is_some() && spec.node_name.is_none(),
        preempts: preempts(spec),
        health: health(status),
        requests: requests(spec, status),
        placement: Placement { impossible, ..placement(pod, spec) },
        protection: Protection {
            annotations: POD_ANNOTATIONS
                .iter()
                .filter_map(|key| Some(((*key).to_owned(), pod.annotations().get(*key)?.clone())))
                .collect(),
            bare: controller.is_none(),
            custom_controller: controller
                .map(|owner| owner.kind.clone())
                .filter(|kind| !REPLICATING.contains(&&**kind)),
            local_volumes: spec.volumes.iter().flatten().filter(on_disk).map(|volume| volume.name.clone()).collect(),
            started: status.start_time.as_ref().map(|time| time.0.as_second()),
        },
    })
}

/// Whether it is sure to displace a placeholder. The scheduler displaces no pod for the sake of a claimed device, and
/// another scheduler may displace none at all.
pub fn preempts(spec: &core::PodSpec) -> bool {
    spec.preemption_policy.as_deref() != Some("Never")
        && spec.priority.is_none_or(|priority| priority >= 0)
        && spec.scheduler_name.as_deref().is_none_or(|name| name == "default-scheduler")
        && spec.resource_claims.iter().flatten().next().is_none()
}

fn health(status: &core::PodStatus) -> Health {
    let is_ready = status.conditions.iter().flatten().any(|it| it.type_ == "Ready" && it.status == "True");
    match status.phase.as_deref() {
        Some("Pending") => Health::Pending,
        Some("Running") if !is_ready => Health::Unready,
        _ => Health::Ready,
    }
}

/// The scheduler turns these pods away before it looks at any node.
fn hopeless(message: &str) -> Option<&'static str> {
    let signs = ["unbound immediate PersistentVolumeClaims", "persistentvolumeclaim \""];
    signs.iter().any(|sign| message.contains(sign)).then_some("waits for a volume")
}

/// While a container is resized, its node reserves the larger of the old and the new size.
fn reserved(container: &core::Container, status: &core::PodStatus) -> Resources {
    let wanted = requests_of(container.resources.as_ref());
    let mut statuses = status.container_statuses.iter().chain(&status.init_container_statuses).flatten();
    let Some(own) = statuses.find(|own| own.name == container.name && own.resources.is_some()) else { return wanted };
    let mut held = requests_of(own.resources.as_ref());
    held.merge(&resources_of(own.allocated_resources.as_ref()), f64::max);
    let is_refusal = |condition: &core::PodCondition| {
        condition.type_ == "PodResizePending" && condition.reason.as_deref() == Some("Infeasible")
    };
    if !status.conditions.iter().flatten().any(is_refusal) {
        held.merge(&wanted, f64::max);
    }
    held
}

/// What the sidecars request, and the most that an init container does together with the sidecars before it.
pub fn before_start(spec: &core::PodSpec, status: &core::PodStatus) -> (Resources, Resources) {
    let mut running = Resources::default();
    let mut starting = Resources::default();
    for container in spec.init_containers.iter().flatten() {
        let mut together = reserved(container, status);
        together.add(&running);
        if is_sidecar(container) { running = together } else { starting.merge(&together, f64::max) }
    }
    (running, starting)
}

/// The larger of what runs together and of what it takes to start, plus the overhead.
fn requests(spec: &core::PodSpec, status: &core::PodStatus) -> Resources {
    let (mut running, starting) = before_start(spec, status);
    spec.containers.iter().for_each(|container| running.add(&reserved(container, status)));
    running.merge(&starting, f64::max);
    running.merge(&requests_of(spec.resources.as_ref()), |_, own| own);
    running.add(&resources_of(spec.overhead.as_ref()));
    running.0.insert("pods".to_owned(), 1.0);
    running
}

fn placement(pod: &core::Pod, spec: &core::PodSpec) -> Placement {
    let affinity = spec.affinity.clone().unwrap_or_default();
    let node_affinity =
        affinity.node_affinity.and_then(|affinity| affinity.required_during_scheduling_ignored_during_execution);
    let terms = |terms: Option<Vec<core::PodAffinityTerm>>| {
        terms.iter().flatten().map(|term| pod_term(pod, term)).collect::<Option<Vec<_>>>()
    };
    let near =
        terms(affinity.pod_affinity.and_then(|affinity| affinity.required_during_scheduling_ignored_during_execution));
    let apart = terms(
        affinity.pod_anti_affinity.and_then(|affinity| affinity.required_during_scheduling_ignored_during_execution),
    );
    let hard =
        spec.topology_spread_constraints.iter().flatten().filter(|one| one.when_unsatisfiable == "DoNotSchedule");
    let spreads: Option<Vec<Spread>> = hard.map(|constraint| spread(pod, constraint)).collect();
    let is_understood = near.is_some() && apart.is_some() && spreads.is_some();
    let sidecars = spec.init_containers.iter().flatten().filter(|container| is_sidecar(container));
    Placement {
        nodes: spec
            .node_selector
            .iter()
            .map(|labels| vec![Selector::of(labels)])
            .chain(node_affinity.as_ref().map(node_terms))
            .collect(),
        tolerations: spec.tolerations.iter().flatten().map(toleration).collect(),
        host_ports: spec
            .containers
            .iter()
            .chain(sidecars)
            .flat_map(|container| container.ports.iter().flatten())
            .filter_map(|port| port.host_port)
            .filter(|port| *port > 0)
            .collect(),
        unknown: (!is_understood).then_some("a selector with a new operator"),
        devices: spec.resource_claims.iter().flatten().next().is_some(),
        scheduler: spec.scheduler_name.clone().filter(|name| name != "default-scheduler"),
        spreads: spreads.unwrap_or_default(),
        near: near.unwrap_or_default(),
        apart: apart.unwrap_or_default(),
        claims: spec
            .volumes
            .iter()
            .flatten()
            .filter_map(|volume| Some(volume.persistent_volume_claim.as_ref()?.claim_name.clone()))
            .collect(),
        ..Placement::default()
    }
}

/// A term that is empty or not understood matches no node.
pub fn node_terms(selector: &core::NodeSelector) -> Vec<Selector> {
    let term = |term: &core::NodeSelectorTerm| {
        let all = term.match_expressions.iter().chain(&term.match_fields).flatten();
        let requirements: Vec<_> =
            all.map(|one| requirement(&one.key, &one.operator, one.values.as_ref())).collect::<Option<_>>()?;
        (!requirements.is_empty()).then_some(Selector(requirements))
    };
    selector.node_selector_terms.iter().filter_map(term).collect()
}

fn pod_term(pod: &core::Pod, term: &core::PodAffinityTerm) -> Option<PodTerm> {
    let mut read = PodTerm { topology: term.topology_key.clone(), ..PodTerm::default() };
    // Without a selector the term matches no pod, and so it is left without namespaces.
    let Some(selector) = &term.label_selector else { return Some(read) };
    read.selector = selector_of(selector)?;
    read.namespaces = term.namespaces.clone().unwrap_or_default();
    match &term.namespace_selector {
        Some(selector) => read.namespace_selector = Some(selector_of(selector)?),
        None if read.namespaces.is_empty() => read.namespaces.extend(pod.namespace()),
        None => {}
    }
    Some(read)
}

fn spread(pod: &core::Pod, constraint: &core::TopologySpreadConstraint) -> Option<Spread> {
    let mut selector = constraint.label_selector.as_ref().map_or(Some(Selector::default()), selector_of)?;
    let mut shared = pod.labels().clone();
    shared.retain(|key, _| constraint.match_label_keys.iter().flatten().any(|listed| listed == key));
    selector.0.extend(Selector::of(&shared).0);
    Some(Spread {
        topology: constraint.topology_key.clone(),
        selector,
        max_skew: constraint.max_skew.unsigned_abs() as usize,
        min_domains: constraint.min_domains.unwrap_or(1).unsigned_abs() as usize,
        honours_affinity: constraint.node_affinity_policy.as_deref() != Some("Ignore"),
        honours_taints: constraint.node_taints_policy.as_deref() == Some("Honor"),
    })
}

fn toleration(toleration: &core::Toleration) -> Toleration {
    let given = |text: &Option<String>| text.clone().filter(|text| !text.is_empty());
    let value = toleration.value.clone().unwrap_or_default();
    Toleration {
        key: given(&toleration.key),
        value: match toleration.operator.as_deref() {
            Some("Exists") => Tolerated::Any,
            Some("Gt") => Tolerated::Above(value),
            Some("Lt") => Tolerated::Below(value),
            _ => Tolerated::Equal(value),
        },
        effect: given(&toleration.effect),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pod(yaml: &str) -> Pod {
        pod_of(&crate::api::yaml::read(&format!("{{status: {{}}, {yaml}}}")).unwrap()).unwrap()
    }

    #[test]
    fn requests_are_those_that_the_scheduler_reserves() {
        let cores = |migration: u32| {
            let container = |name: &str, cpu: u32, more: &str| {
                format!("{{name: {name}, resources: {{requests: {{cpu: '{cpu}'}}}}, {more}}}")
            };
            let init = [container("proxy", 1, "restartPolicy: Always"), container("migrate", migration, "")].join(",");
            pod(&format!(
                "spec: {{overhead: {{cpu: 500m}}, initContainers: [{init}], containers: [{}]}}",
                container("app", 2, "")
            ))
            .requests
            .get("cpu")
        };
        assert_eq!([cores(1), cores(8)], [3.5, 9.5]);
    }

    #[test]
    fn only_storage_on_the_nodes_disk_is_local() {
        let volumes = "[{name: ram, emptyDir: {medium: Memory}}, {name: disk, emptyDir: {}}, {name: host, hostPath: {path: /x}}, {name: data, persistentVolumeClaim: {claimName: db}}]";
        let pod = pod(&format!("spec: {{containers: [], volumes: {volumes}}}"));
        assert_eq!(
            (pod.protection.local_volumes.join(","), pod.placement.claims.join(",")),
            ("disk,host".into(), "db".into())
        );
    }

    #[test]
    fn daemon_set_and_mirror_pods_are_residents() {
        let owned =
            "metadata: {ownerReferences: [{apiVersion: apps/v1, kind: DaemonSet, name: a, uid: b, controller: true}]}";
        for metadata in [owned, "metadata: {annotations: {kubernetes.io/config.mirror: x}}"] {
            assert_eq!(pod(&format!("{metadata}, spec: {{containers: []}}")).role, Role::Resident);
        }
    }
}
