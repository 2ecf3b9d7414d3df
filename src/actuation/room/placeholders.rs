//! The objects that hold room: a Deployment of pods that do nothing, or a CapacityBuffer.

use kube::{
    Api, ResourceExt,
    api::{DeleteParams, DynamicObject, Patch, PatchParams, Preconditions},
};
use serde_json::{Value, json};

use crate::{
    actuation::{Cluster, Owner, managers::FIELD_MANAGER},
    api::Placeholder,
    fault::{Fault, call, found},
    policy::nodes::Resources,
    source::{cluster::scheduling::PLACEHOLDER_LABEL, listing, measure::can_be_held},
};

pub const REQUIRED: &str = "requiredDuringSchedulingIgnoredDuringExecution";

/// An API version and a name.
type Kind = (&'static str, &'static str);
const DEPLOYMENT: Kind = ("apps/v1", "Deployment");
const TEMPLATE: Kind = ("v1", "PodTemplate");
const BUFFER: Kind = ("autoscaling.x-k8s.io/v1beta1", "CapacityBuffer");

/// Says what keeps the placeholders from holding their room, if anything does.
pub async fn hold(
    cluster: &Cluster,
    owner: &Owner,
    kind: Placeholder,
    replicas: u32,
    template: Value,
) -> Result<Option<String>, Fault> {
    if kind == Placeholder::Pods {
        let selector = json!({"matchLabels": template["metadata"]["labels"]});
        // A surge would buy nodes for nothing.
        let spec = json!({"replicas": replicas, "selector": selector, "template": template, "strategy": {"rollingUpdate": {"maxSurge": 0, "maxUnavailable": "100%"}}, "revisionHistoryLimit": 0});
        let deployment = apply(cluster, owner, DEPLOYMENT, json!({"spec": spec})).await?;
        return Ok(condition(&deployment, "ReplicaFailure", "True")
            .map(|why| format!("placeholder pods cannot be created: {why}")));
    }
    apply(cluster, owner, TEMPLATE, json!({"template": template})).await?;
    let buffer =
        apply(cluster, owner, BUFFER, json!({"spec": {"replicas": replicas, "podTemplateRef": {"name": name(owner)}}}))
            .await?;
    Ok(why_unserved(&buffer, replicas))
}

/// Cluster Autoscaler's controller accepts a buffer even where the part that adds nodes for it is off.
fn why_unserved(buffer: &DynamicObject, replicas: u32) -> Option<String> {
    let ignored = |what: &str| {
        format!("no autoscaler {what} the CapacityBuffer; turn that feature on in it, or use placeholder: Pods")
    };
    let has = |kind: &str| condition(buffer, kind, "True").is_some();
    let conditions = buffer.data["status"]["conditions"].as_array();
    // Karpenter says so while the nodes are on their way.
    let is_coming = conditions.into_iter().flatten().any(|it| it["reason"] == "RequiresNewCapacity");
    match condition(buffer, "LimitedByQuotas", "True") {
        Some(why) => Some(format!("a quota limits the CapacityBuffer: {why}")),
        None if !has("ReadyForProvisioning") => {
            Some(condition(buffer, "ReadyForProvisioning", "False").unwrap_or_else(|| ignored("has taken up")))
        }
        None if replicas == 0 || has("Provisioning") || is_coming => None,
        None => Some(condition(buffer, "Provisioning", "False").unwrap_or_else(|| ignored("adds nodes for"))),
    }
}

/// The template of the placeholders as they are, which outlives both the workload's pods and this process.
pub async fn last_template(cluster: &Cluster, owner: &Owner) -> Result<Option<Value>, Fault> {
    let deployment = read(cluster, owner, DEPLOYMENT).await?.filter(|deployment| is_owned(deployment, owner));
    // Whoever can edit the Deployment could edit its pods too, so the operator lends them nothing by keeping their edits.
    Ok(deployment.map(|deployment| deployment.data["spec"]["template"].clone()))
}

/// Deletes all placeholders but those of the kind that is `kept`. Only a pool's namespace can have a CapacityBuffer.
pub async fn clear(cluster: &Cluster, owner: &Owner, kept: Option<Placeholder>, in_pools: bool) -> Result<(), Fault> {
    let kinds = [
        (DEPLOYMENT, Placeholder::Pods),
        (BUFFER, Placeholder::CapacityBuffer),
        (TEMPLATE, Placeholder::CapacityBuffer),
    ];
    for (kind, placeholder) in kinds.into_iter().filter(|(kind, _)| in_pools || *kind == DEPLOYMENT) {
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

fn api(cluster: &Cluster, owner: &Owner, (api_version, kind): Kind) -> Api<DynamicObject> {
    listing::api(&cluster.client, Some(&owner.namespace), api_version, kind)
}

fn is_owned(object: &DynamicObject, owner: &Owner) -> bool {
    object.owner_references().iter().any(|reference| reference.uid == owner.reference.uid)
}

async fn read(cluster: &Cluster, owner: &Owner, kind: Kind) -> Result<Option<DynamicObject>, Fault> {
    found(call(api(cluster, owner, kind).get(&name(owner))).await)
        .map_err(|error| error.fault(format!("read the placeholder {}", kind.1)))
}

/// Writes only when the wanted fields have changed, and never takes over somebody else's object.
async fn apply(cluster: &Cluster, owner: &Owner, kind: Kind, mut wanted: Value) -> Result<DynamicObject, Fault> {
    const DIGEST: &str = "foresail.dev/digest";
    let name = name(owner);
    let digest = format!("{:08x}", crc32fast::hash(wanted.to_string().as_bytes()));
    let existing = read(cluster, owner, kind).await?;
    match &existing {
        Some(object) if !is_owned(object, owner) => {
            return Err(Fault::waiting(
                "Conflict",
                format!("{} {name} exists and is not this scaler's; rename one of them", kind.1),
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
    wanted["apiVersion"] = kind.0.into();
    wanted["kind"] = kind.1.into();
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
            format!("the cluster does not serve {} {}; use placeholder: Pods", kind.1, kind.0),
        )
    };
    found(written).map_err(|error| error.fault(format!("write the placeholder {}", kind.1)))?.ok_or_else(missing)
}

fn condition(object: &DynamicObject, kind: &str, status: &str) -> Option<String> {
    let found = object.data["status"]["conditions"]
        .as_array()?
        .iter()
        .find(|condition| condition["type"] == kind && condition["status"] == status)?;
    Some(found["message"].as_str().unwrap_or_default().to_owned())
}

/// A pod that only takes up room, and gives it up at once. Where it may run is left to the caller.
pub fn template(cluster: &Cluster, owner: &Owner, requests: &Resources, limits: &Resources) -> Value {
    let [requests, mut limits] = [requests, limits].map(|amounts| {
        Resources(amounts.0.clone().into_iter().filter(|(resource, _)| can_be_held(resource)).collect())
    });
    for (resource, request) in &requests.0 {
        // Resources that cannot be overcommitted must have a limit, equal to the request.
        if resource.contains('/')
            || resource.starts_with("hugepages-")
            || limits.0.get(resource).is_some_and(|limit| limit < request)
        {
            limits.0.insert(resource.clone(), *request);
        }
    }
    let mut security = json!({"runAsNonRoot": true, "seccompProfile": {"type": "RuntimeDefault"}});
    if !cluster.placeholders.any_user {
        security["runAsUser"] = 65_535.into();
    }
    json!({
        "metadata": {"labels": {PLACEHOLDER_LABEL: owner.reference.uid}, "annotations": {"sidecar.istio.io/inject": "false", "linkerd.io/inject": "disabled"}},
        "spec": {
            "priorityClassName": cluster.placeholders.priority_class,
            "terminationGracePeriodSeconds": 0,
            "automountServiceAccountToken": false,
            "enableServiceLinks": false,
            "securityContext": security,
            "containers": [{
                "name": "pause",
                "image": cluster.placeholders.image,
                "resources": {"requests": quantities(&requests), "limits": quantities(&limits)},
                "securityContext": {"allowPrivilegeEscalation": false, "capabilities": {"drop": ["ALL"]}},
            }],
        },
    })
}

fn quantities(amounts: &Resources) -> Value {
    let quantity = |(resource, amount): (&String, &f64)| {
        let text = if resource == "cpu" { format!("{:.0}m", amount * 1e3) } else { format!("{amount:.0}") };
        (resource.clone(), Value::from(text))
    };
    Value::Object(amounts.0.iter().map(quantity).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_buffer_is_served_only_once_an_autoscaler_provisions_all_of_it() {
        let why = |replicas, more: &str| {
            let conditions = format!("[{{type: ReadyForProvisioning, status: 'True'}}, {more}]");
            let buffer = crate::api::yaml::read(&format!("{{status: {{conditions: {conditions}}}}}")).unwrap();
            why_unserved(&buffer, replicas).unwrap_or_default()
        };
        let provisioning = "{type: Provisioning, status: 'True'}";
        assert_eq!([why(0, ""), why(2, provisioning)], ["", ""]);
        assert_eq!(why(2, "{type: Provisioning, status: 'False', reason: RequiresNewCapacity}"), "");
        assert!(why(2, "").contains("no autoscaler adds nodes"));
        assert_eq!(why(2, "{type: Provisioning, status: 'False', message: no pods}"), "no pods");
        assert!(
            why(2, &format!("{provisioning}, {{type: LimitedByQuotas, status: 'True', message: cpu}}"))
                .ends_with("cpu")
        );
    }
}
