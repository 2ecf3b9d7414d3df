//! Spare room for an autoscaler that owns the nodes: it adds them for the placeholders, and real pods take their place.

use kube::{
    Api, ResourceExt,
    api::{DeleteParams, DynamicObject, Patch, PatchParams, Preconditions},
};
use serde_json::{Value, json};

use crate::{
    actuation::{Cluster, Owner, Wish, kinds, scale::FIELD_MANAGER},
    api::Placeholder,
    fault::{Fault, call, found},
    policy::nodes::{Operator, Pool, Selector},
    source::cluster::{Snapshot, scheduling::PLACEHOLDER_LABEL},
};

/// Smaller placeholders fill the gaps that exist already, and are displaced a little at a time.
const PER_NODE: u32 = 4;

type Kind = (&'static str, &'static str, &'static str);
const DEPLOYMENT: Kind = ("apps", "v1", "Deployment");
const TEMPLATE: Kind = ("", "v1", "PodTemplate");
const BUFFER: Kind = ("autoscaling.x-k8s.io", "v1beta1", "CapacityBuffer");

/// Holds room for the growth beyond what the present load needs, and says what keeps that from working.
pub async fn hold(
    cluster: &Cluster,
    owner: &Owner,
    nodes: &Snapshot,
    kind: Placeholder,
    wish: Wish,
) -> Result<Option<String>, Fault> {
    // Without the present load the growth is unknown, and the room stays as it is.
    let (Some(reactive), Some(template)) =
        (wish.reactive, nodes.with_pool(|pool| template(cluster, owner, pool, &nodes.selector)))
    else {
        return Ok(None);
    };
    let replicas = wish.desired.saturating_sub(reactive).saturating_mul(PER_NODE);
    if kind == Placeholder::Pods {
        let selector = json!({"matchLabels": template["metadata"]["labels"]});
        let deployment = apply(
            cluster,
            owner,
            DEPLOYMENT,
            json!({"spec": {"replicas": replicas, "selector": selector, "template": template}}),
        )
        .await?;
        return Ok(condition(&deployment, "ReplicaFailure", "True")
            .map(|why| format!("placeholder pods cannot be created: {why}")));
    }
    apply(cluster, owner, TEMPLATE, json!({"template": template})).await?;
    let buffer =
        apply(cluster, owner, BUFFER, json!({"spec": {"replicas": replicas, "podTemplateRef": {"name": name(owner)}}}))
            .await?;
    let unserved =
        "no autoscaler has taken up the CapacityBuffer; turn that feature on in it, or use placeholder: Pods";
    let accepted = condition(&buffer, "ReadyForProvisioning", "True").is_some();
    Ok((!accepted).then(|| condition(&buffer, "ReadyForProvisioning", "False").unwrap_or(unserved.to_owned())))
}

/// Deletes the placeholders that an earlier spec asked for.
pub async fn clear(cluster: &Cluster, owner: &Owner, kept: Option<Placeholder>) -> Result<(), Fault> {
    for (kind, placeholder) in [
        (DEPLOYMENT, Placeholder::Pods),
        (BUFFER, Placeholder::CapacityBuffer),
        (TEMPLATE, Placeholder::CapacityBuffer),
    ] {
        if let Some(object) =
            read(cluster, owner, kind).await?.filter(|object| kept != Some(placeholder) && is_owned(object, owner))
        {
            let exactly =
                DeleteParams::background().preconditions(Preconditions { uid: object.uid(), resource_version: None });
            cluster
                .gate
                .write(api(cluster, owner, kind).delete(&name(owner), &exactly))
                .await
                .map_err(|error| error.fault("delete the placeholders"))?;
        }
    }
    Ok(())
}

fn name(owner: &Owner) -> String {
    format!("{}-headroom", owner.reference.name.chars().take(200).collect::<String>().trim_end_matches(['.', '-']))
}

fn api(cluster: &Cluster, owner: &Owner, (group, version, kind): Kind) -> Api<DynamicObject> {
    kinds::known(&cluster.client, Some(&owner.namespace), group, version, kind)
}

fn is_owned(object: &DynamicObject, owner: &Owner) -> bool {
    object.owner_references().iter().any(|reference| reference.uid == owner.reference.uid)
}

async fn read(cluster: &Cluster, owner: &Owner, kind: Kind) -> Result<Option<DynamicObject>, Fault> {
    found(call(api(cluster, owner, kind).get(&name(owner))).await)
        .map_err(|error| error.fault(format!("read the placeholder {}", kind.2)))
}

/// Writes only when the wanted fields have changed, and never takes over somebody else's object.
async fn apply(cluster: &Cluster, owner: &Owner, kind: Kind, mut wanted: Value) -> Result<DynamicObject, Fault> {
    const DIGEST: &str = "foresail.dev/digest";
    let (name, digest) = (name(owner), format!("{:08x}", crc32fast::hash(wanted.to_string().as_bytes())));
    let existing = read(cluster, owner, kind).await?;
    match &existing {
        Some(object) if !is_owned(object, owner) => {
            return Err(Fault::waiting(
                "Conflict",
                format!("{} {name} exists and is not this scaler's; rename one of them", kind.2),
            ));
        }
        Some(object)
            if object.annotations().get(DIGEST) == Some(&digest)
                && object.data["spec"]["replicas"] == wanted["spec"]["replicas"] =>
        {
            return Ok(object.clone());
        }
        _ => {}
    }
    wanted["apiVersion"] = format!("{}/{}", kind.0, kind.1).trim_start_matches('/').into();
    wanted["kind"] = kind.2.into();
    wanted["metadata"] = json!({"name": name, "ownerReferences": [owner.reference], "annotations": {DIGEST: digest}});
    if let Some(version) = existing.and_then(|object| object.resource_version()) {
        wanted["metadata"]["resourceVersion"] = version.into();
    }
    let written = cluster
        .gate
        .write(api(cluster, owner, kind).patch(
            &name,
            &PatchParams::apply(FIELD_MANAGER).force(),
            &Patch::Apply(wanted),
        ))
        .await;
    let missing = || {
        Fault::waiting(
            "UnknownKind",
            format!("the cluster does not serve {} {}; use placeholder: Pods", kind.2, kind.1),
        )
    };
    found(written).map_err(|error| error.fault(format!("write the placeholder {}", kind.2)))?.ok_or_else(missing)
}

fn condition(object: &DynamicObject, kind: &str, status: &str) -> Option<String> {
    let found = object.data["status"]["conditions"]
        .as_array()?
        .iter()
        .find(|condition| condition["type"] == kind && condition["status"] == status)?;
    Some(found["message"].as_str().unwrap_or_default().to_owned())
}

fn template(cluster: &Cluster, owner: &Owner, pool: &Pool<'_>, selector: &Selector) -> Option<Value> {
    let (node, overhead) = (pool.template()?, pool.overhead());
    // Slightly under a quarter, so that four fit beside a small static pod.
    let share = |resource: &str| {
        (node.allocatable.get(resource) - overhead.get(resource)).max(0.0) * 0.95 / f64::from(PER_NODE)
    };
    let expression = |requirement: &crate::policy::nodes::Requirement| {
        let listed = matches!(requirement.operator, Operator::In | Operator::NotIn).then_some(&requirement.values);
        json!({"key": requirement.key, "operator": format!("{:?}", requirement.operator), "values": listed.cloned().unwrap_or_default()})
    };
    // The taints that every node of the pool has are what reserves it. Any other is a node's own trouble.
    let reserved = node.taints.iter().filter(|taint| pool.hosts.iter().all(|host| host.taints.contains(taint)));
    Some(json!({
        "metadata": {"labels": {PLACEHOLDER_LABEL: owner.reference.uid}},
        "spec": {
            "priorityClassName": cluster.pools.placeholder_priority_class,
            "terminationGracePeriodSeconds": 0,
            "automountServiceAccountToken": false,
            "affinity": {"nodeAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": [{"matchExpressions": selector.0.iter().map(expression).collect::<Vec<_>>()}]}}},
            "tolerations": reserved.map(|taint| json!({"key": taint.key, "operator": "Exists", "effect": taint.effect})).collect::<Vec<_>>(),
            "securityContext": {"runAsNonRoot": true, "runAsUser": 65_535, "seccompProfile": {"type": "RuntimeDefault"}},
            "containers": [{
                "name": "pause",
                "image": cluster.pools.placeholder_image,
                "resources": {"requests": {"cpu": format!("{:.0}m", share("cpu") * 1e3), "memory": format!("{:.0}Mi", share("memory") / 1_048_576.0)}},
                "securityContext": {"allowPrivilegeEscalation": false, "capabilities": {"drop": ["ALL"]}},
            }],
        },
    }))
}
