//! What is kept of a node, and the marks that Foresail leaves on one.

use k8s_openapi::api::core::v1::Node;
use kube::ResourceExt;

use super::scheduling::resources_of;
use crate::policy::nodes::{DRAINING_TAINT, Mark, NodeFacts, Taint, Volume, tells_of_removal};

pub const MARK_ANNOTATION: &str = "foresail.dev/drain";
pub const STANDBY_LABEL: &str = "foresail.dev/standby";
/// An earlier release held nodes. It listed the annotations that it had set in the first, and kept notes under the second.
const HELD_ANNOTATION: &str = "foresail.dev/held";
const NOTE_PREFIX: &str = "template.foresail.dev/";
const CONTROL_PLANE_LABELS: [&str; 2] = ["node-role.kubernetes.io/control-plane", "node-role.kubernetes.io/master"];
const SCALE_DOWN_DISABLED: &str = "cluster-autoscaler.kubernetes.io/scale-down-disabled";
const DO_NOT_DISRUPT: &str = "karpenter.sh/do-not-disrupt";
/// Readiness and cordons are known from the fields. Their taints lag behind, and would make a starting node useless.
const MIRRORING_TAINTS: [&str; 3] =
    ["node.kubernetes.io/not-ready", "node.kubernetes.io/unreachable", "node.kubernetes.io/unschedulable"];
/// How the keys begin of taints that the software of a new node takes off. Others are known by the node's age.
const STARTUP_TAINTS: [&str; 7] = [
    "startup-taint.cluster-autoscaler.kubernetes.io/",
    "ignore-taint.cluster-autoscaler.kubernetes.io/",
    "readiness.k8s.io/",
    "node.cloudprovider.kubernetes.io/uninitialized",
    "node.cluster.x-k8s.io/uninitialized",
    "karpenter.sh/unregistered",
    "node.cilium.io/agent-not-ready",
];

pub fn node_of(node: &Node, operators_node: Option<&str>) -> NodeFacts {
    let spec = node.spec.clone().unwrap_or_default();
    let status = node.status.as_ref();
    let name = node.name_any();
    let annotation = |key: &str| node.annotations().get(key).map(String::as_str);
    let mark = annotation(MARK_ANNOTATION)
        .and_then(|text| serde_json::from_str::<Mark>(text).ok())
        .filter(|mark| mark.version == Mark::VERSION);
    let is_kept_by = |key: &str| annotation(key) == Some("true");
    let pinned = [
        (CONTROL_PLANE_LABELS.iter().any(|label| node.labels().contains_key(*label)), "is a control-plane node"),
        (operators_node == Some(&name), "runs the operator"),
        (is_kept_by(SCALE_DOWN_DISABLED), "has the annotation scale-down-disabled"),
        (is_kept_by(DO_NOT_DISRUPT), "has the annotation do-not-disrupt"),
        (
            annotation(MARK_ANNOTATION).is_some() && mark.is_none(),
            "has a foresail.dev/drain annotation that this version cannot read",
        ),
    ];
    let taints = || spec.taints.iter().flatten().filter(|taint| taint.effect != "PreferNoSchedule");
    let is_for_startup = |key: &str| STARTUP_TAINTS.iter().any(|start| key.starts_with(start));
    let attached = status.and_then(|status| status.volumes_attached.as_ref()).into_iter().flatten();
    let lasting = |key: &str| !MIRRORING_TAINTS.contains(&key);
    let mut conditions = status.and_then(|status| status.conditions.as_ref()).into_iter().flatten();
    let readiness = conditions.find(|condition| condition.type_ == "Ready");
    let is_being_removed = node.metadata.deletion_timestamp.is_some() || taints().any(|it| tells_of_removal(&it.key));
    NodeFacts {
        labels: node.labels().clone().into_iter().chain([("metadata.name".to_owned(), name.clone())]).collect(),
        taints: taints()
            .filter(|taint| taint.key != DRAINING_TAINT && lasting(&taint.key) && !is_for_startup(&taint.key))
            .map(|taint| Taint {
                key: taint.key.clone(),
                value: taint.value.clone().unwrap_or_default(),
                effect: taint.effect.clone(),
            })
            .collect(),
        allocatable: resources_of(status.and_then(|status| status.allocatable.as_ref())),
        attached: attached.map(|volume| volume_named(&volume.name)).collect(),
        attach_limits: Default::default(),
        starting: taints().any(|taint| is_for_startup(&taint.key)),
        ready: readiness.is_some_and(|condition| condition.status == "True"),
        readiness_changed: readiness.and_then(|it| it.last_transition_time.as_ref()).map_or(0, |at| at.0.as_second()),
        cordoned: spec.unschedulable == Some(true) || is_being_removed,
        is_being_removed,
        created: node.creation_timestamp().map_or(0, |time| time.0.as_second()),
        pinned: pinned.into_iter().find_map(|(applies, why)| applies.then_some(why)),
        mark,
        leftovers: leftovers(node),
        name,
    }
}

fn leftovers(node: &Node) -> Vec<String> {
    let listed = node.annotations().get(HELD_ANNOTATION).map_or("", String::as_str);
    let is_hold =
        |key: &str| [DO_NOT_DISRUPT, SCALE_DOWN_DISABLED].contains(&key) && listed.split(',').any(|it| it == key);
    let is_own = |key: &&String| *key == HELD_ANNOTATION || key.starts_with(NOTE_PREFIX) || is_hold(key);
    node.annotations().keys().filter(is_own).cloned().collect()
}

/// One that is not CSI's has no driver.
fn volume_named(name: &str) -> Volume {
    let (driver, handle) =
        name.strip_prefix("kubernetes.io/csi/").and_then(|it| it.split_once('^')).unwrap_or(("", name));
    Volume { driver: driver.to_owned(), handle: handle.to_owned() }
}
