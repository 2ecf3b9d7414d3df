//! What is kept of a node, and the marks that Foresail leaves on one.

use k8s_openapi::api::core::v1::Node;
use kube::ResourceExt;

use super::scheduling::resources_of;
use crate::policy::nodes::{DRAINING_TAINT, Host, Mark, Taint, Volume};

pub const MARK_ANNOTATION: &str = "foresail.dev/drain";
pub const STANDBY_LABEL: &str = "foresail.dev/standby";

const CONTROL_PLANE_LABELS: [&str; 2] = ["node-role.kubernetes.io/control-plane", "node-role.kubernetes.io/master"];
const OTHERS_DRAINING: [&str; 2] = ["ToBeDeletedByClusterAutoscaler", "karpenter.sh/disrupted"];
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

pub fn host_of(node: &Node, operators_node: Option<&str>) -> Host {
    let (spec, status, name) = (node.spec.clone().unwrap_or_default(), node.status.as_ref(), node.name_any());
    let annotation = |key: &str| node.annotations().get(key).map(String::as_str);
    let mark = annotation(MARK_ANNOTATION)
        .and_then(|text| serde_json::from_str::<Mark>(text).ok())
        .filter(|mark| mark.version == Mark::VERSION);
    let pinned = [
        (CONTROL_PLANE_LABELS.iter().any(|label| node.labels().contains_key(*label)), "is a control-plane node"),
        (operators_node == Some(&name), "runs the operator"),
        (
            annotation("cluster-autoscaler.kubernetes.io/scale-down-disabled") == Some("true"),
            "has the annotation scale-down-disabled",
        ),
        (annotation("karpenter.sh/do-not-disrupt") == Some("true"), "has the annotation do-not-disrupt"),
        (
            annotation(MARK_ANNOTATION).is_some() && mark.is_none(),
            "has a foresail.dev/drain annotation that this version cannot read",
        ),
    ];
    let taints = || spec.taints.iter().flatten().filter(|taint| taint.effect != "PreferNoSchedule");
    let is_for_startup = |key: &str| STARTUP_TAINTS.iter().any(|start| key.starts_with(start));
    let attached = status.and_then(|status| status.volumes_attached.as_ref()).into_iter().flatten();
    // Readiness and cordons are known from the fields. Their taints lag behind, and would make a starting node useless.
    let lasting = |key: &str| !key.starts_with("node.kubernetes.io/") || key.ends_with("-pressure");
    Host {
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
        attached: attached.filter_map(|volume| csi_volume(&volume.name)).collect(),
        attach_limits: Default::default(),
        starting: taints().any(|taint| is_for_startup(&taint.key)),
        ready: status
            .and_then(|status| status.conditions.as_ref())
            .into_iter()
            .flatten()
            .any(|condition| condition.type_ == "Ready" && condition.status == "True"),
        cordoned: spec.unschedulable == Some(true)
            || node.metadata.deletion_timestamp.is_some()
            || taints().any(|taint| OTHERS_DRAINING.contains(&taint.key.as_str())),
        created: node.creation_timestamp().map_or(0, |time| time.0.as_second()),
        pinned: pinned.into_iter().find_map(|(applies, why)| applies.then_some(why)),
        mark,
        name,
    }
}

fn csi_volume(name: &str) -> Option<Volume> {
    let (driver, handle) = name.strip_prefix("kubernetes.io/csi/")?.split_once('^')?;
    Some(Volume { driver: driver.to_owned(), handle: handle.to_owned() })
}
