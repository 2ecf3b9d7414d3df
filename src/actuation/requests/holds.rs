//! Writes on a node what its resized pods would request if they were moved, and whether it must therefore stay.

use std::collections::BTreeMap;

use k8s_openapi::api::core::v1::Node;
use kube::{
    Api,
    api::{DynamicObject, Patch},
};
use serde_json::{Value, json};

use crate::{
    actuation::{Cluster, managers::patching},
    fault::{Fault, found},
    policy::nodes::{HoldChange, Host, TemplateNote},
    source::cluster::hosts::{HELD_ANNOTATION, NOTE_PREFIX},
};

type Annotations = BTreeMap<String, Value>;

/// The name of a NodeClaim's node, if Karpenter wants to replace it, as after a change of image.
pub fn drifted_node(claim: DynamicObject) -> Option<String> {
    let status = &claim.data["status"];
    let has_drifted = |condition: &Value| condition["type"] == "Drifted" && condition["status"] == "True";
    let name = status["nodeName"].as_str()?.to_owned();
    status["conditions"].as_array()?.iter().any(has_drifted).then_some(name)
}

/// The node is held from here on, until a look at the whole cluster finds room for its pods.
pub(super) async fn note(cluster: &Cluster, host: &Host, uid: &str, note: &TemplateNote) -> Result<(), Fault> {
    let mut annotations = holding(host, true);
    annotations.insert(format!("{NOTE_PREFIX}{uid}"), json!(note).to_string().into());
    annotate(cluster, host, annotations).await
}

pub async fn change_hold(cluster: &Cluster, change: &HoldChange<'_>) -> Result<(), Fault> {
    let mut annotations = holding(change.host, change.is_held);
    annotations.extend(change.stale_notes.iter().map(|uid| (format!("{NOTE_PREFIX}{uid}"), Value::Null)));
    annotate(cluster, change.host, annotations).await
}

/// An annotation that somebody else has set is neither written nor removed.
fn holding(Host { hold, .. }: &Host, is_held: bool) -> Annotations {
    let own = [hold.set.as_slice(), &hold.unset].concat();
    let keys = if is_held { &hold.unset } else { &hold.set };
    let keepers = keys.iter().map(|key| ((*key).to_owned(), json!(is_held.then_some("true"))));
    keepers.chain([(HELD_ANNOTATION.to_owned(), json!(is_held.then(|| own.join(","))))]).collect()
}

async fn annotate(cluster: &Cluster, host: &Host, annotations: Annotations) -> Result<(), Fault> {
    let (api, patch) = (Api::<Node>::all(cluster.client.clone()), json!({"metadata": {"annotations": annotations}}));
    let written = cluster.gate.write(api.patch(&host.name, &patching(), &Patch::Merge(patch))).await;
    found(written).map(drop).map_err(|error| error.fault(format_args!("annotate node {}", host.name)))
}
