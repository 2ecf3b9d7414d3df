//! Pods that must not be evicted, by the conventions of Cluster Autoscaler, Karpenter and Cluster API.

use jiff::SignedDuration;

use super::{Labels, Pod};

const SAFE_TO_EVICT: &str = "cluster-autoscaler.kubernetes.io/safe-to-evict";
const EXPENDABLE_VOLUMES: &str = "cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes";
const DO_NOT_DISRUPT: &str = "karpenter.sh/do-not-disrupt";
const DRAIN_LABEL: &str = "cluster.x-k8s.io/drain";

/// Cluster Autoscaler lets a pod of kube-system go once it is this many seconds old, with a budget or without.
const SYSTEM_POD_GRACE: i64 = 3_600;

/// The annotations that matter here.
pub const POD_ANNOTATIONS: [&str; 3] = [SAFE_TO_EVICT, EXPENDABLE_VOLUMES, DO_NOT_DISRUPT];

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Protection {
    pub annotations: Labels,
    /// The pod has no controller, so nothing would start it again.
    pub bare: bool,
    /// The kind of its controller, unless that is known to replace an evicted pod.
    pub custom_controller: Option<String>,
    /// The names of its hostPath and disk-backed emptyDir volumes.
    pub local_volumes: Vec<String>,
    pub started: Option<i64>,
}

/// What the admin has declared to be no reason for a pod to stay.
#[derive(Clone, Debug, Default)]
pub struct Waivers {
    /// The names of local volumes. A final `*` stands for any ending.
    pub volumes: Vec<String>,
    /// The kinds of controllers.
    pub controllers: Vec<String>,
    pub schedulers: Vec<String>,
    pub resource_claims: bool,
}

impl Waivers {
    fn covers_volume(&self, name: &str) -> bool {
        let matches =
            |pattern: &String| pattern.strip_suffix('*').map_or(pattern == name, |stem| name.starts_with(stem));
        self.volumes.iter().any(matches)
    }
}

/// Why the pod has to stay where it is, as the end of a sentence about it.
pub fn forbids_eviction(pod: &Pod, has_budget: bool, waivers: &Waivers, now: i64) -> Option<String> {
    let Protection { annotations, bare, custom_controller, local_volumes, started } = &pod.protection;
    let annotation = |key: &str| annotations.get(key).map(String::as_str);
    let undisturbed = |value: &str| match value.parse::<SignedDuration>() {
        Ok(period) => started.is_none_or(|started| now - started < period.as_secs()),
        Err(_) => value == "true",
    };
    if annotation(DO_NOT_DISRUPT).is_some_and(undisturbed) {
        return Some(format!("has the annotation {DO_NOT_DISRUPT}"));
    }
    if let Some(rule) = pod.labels.get(DRAIN_LABEL).filter(|rule| ["skip", "wait-completed"].contains(&rule.as_str())) {
        return Some(format!("has the label {DRAIN_LABEL}={rule}"));
    }
    let expendable = |volume: &&String| {
        let listed = |list: &str| list.split(',').any(|name| name.trim() == *volume);
        annotation(EXPENDABLE_VOLUMES).is_some_and(listed) || waivers.covers_volume(volume)
    };
    let unknown_controller = custom_controller.as_ref().filter(|kind| !waivers.controllers.contains(kind));
    match annotation(SAFE_TO_EVICT) {
        Some("true") => None,
        Some(value @ ("false" | "on-completion")) => Some(format!("has the annotation {SAFE_TO_EVICT}={value}")),
        _ if *bare => Some("has no controller to start it again".to_owned()),
        _ if let Some(kind) = unknown_controller => Some(format!(
            "belongs to a {kind}, which may not start it again; if it does, list that kind in the chart's nodePools.evictable.controllers"
        )),
        _ if pod.namespace == "kube-system" && !has_budget && now - pod.created < SYSTEM_POD_GRACE => {
            Some("is in kube-system, has no disruption budget and is under an hour old".to_owned())
        }
        _ => local_volumes.iter().find(|volume| !expendable(volume)).map(|volume| {
            format!("keeps data in the local volume {volume}; if that may be lost, list it in {EXPENDABLE_VOLUMES} or in the chart's nodePools.evictable.volumes")
        }),
    }
}

/// What keeps Foresail from knowing whether the pod would find another node, as the end of a sentence about it.
pub fn defies_evaluation(pod: &Pod, waivers: &Waivers) -> Option<String> {
    let wants = &pod.placement;
    let waivable = |what: &str, value: &str| {
        format!("has {what}, which Foresail does not evaluate; the chart's nodePools.evictable.{value} can release it")
    };
    if wants.devices && !waivers.resource_claims {
        return Some(waivable("a resource claim", "resourceClaims"));
    }
    if let Some(name) = wants.scheduler.as_ref().filter(|name| !waivers.schedulers.contains(name)) {
        return Some(waivable(&format!("the scheduler {name}"), "schedulers"));
    }
    wants.unknown.map(|what| format!("has {what}, which Foresail does not evaluate"))
}
