//! Placeholders for a workload, in the shape of its own pods.

use k8s_openapi::api::core::v1::{Pod, ResourceQuota};
use kube::{Api, api::ListParams};
use serde_json::{Value, json};

use super::{
    placeholders::{self, REQUIRED},
    quota,
};
use crate::{
    actuation::{Cluster, Owner},
    fault::{Fault, call},
    policy::{Room, nodes::Resources},
    source::{
        cluster::scheduling::{PLACEHOLDER_LABEL, is_sidecar, pod_of, resources_of},
        measure::can_be_held,
        reader::Workload,
    },
};

/// The pods of one replica of a LeaderWorkerSet share this label, and its `/scale` selects only their leader.
const GROUP_LABEL: &str = "leaderworkerset.sigs.k8s.io/group-key";
/// On the template, where one replica takes several placeholders.
const PER_REPLICA: &str = "foresail.dev/placeholders-per-replica";

/// Their number and their pod template. `None` for a workload that has never been seen with a pod.
pub async fn wanted(
    cluster: &Cluster,
    owner: &Owner,
    workload: &Workload,
    room: Room,
    copied: &mut Option<(String, Value)>,
) -> Result<Option<(u32, Value)>, Fault> {
    // A live pod is copied, and not the workload's template, since admission adds sidecars and tolerations.
    let newest = workload.pods.own.iter().max_by_key(|pod| (pod.ready, pod.created));
    if let Some(newest) = newest.filter(|pod| copied.as_ref().is_none_or(|(revision, _)| revision != pod.revision())) {
        let pods = Api::<Pod>::namespaced(cluster.client.clone(), &owner.namespace);
        let replica = match newest.labels.get(GROUP_LABEL) {
            Some(group) => ListParams::default().labels(&format!("{GROUP_LABEL}={group}")),
            None => ListParams::default().fields(&format!("metadata.name={}", newest.name)),
        };
        let listed = call(pods.list(&replica)).await;
        let listed = listed.map_err(|error| error.fault("read a pod to shape the placeholders after"))?;
        let template = largest_of(&listed.items).and_then(|(pod, count)| {
            let mut template = shaped_like(pod, cluster, owner)?;
            if count > 1 {
                template["metadata"]["annotations"][PER_REPLICA] = count.to_string().into();
            }
            Some(template)
        });
        *copied = template.map(|template| (newest.revision().to_owned(), template)).or(copied.take());
    }
    let template = match copied {
        Some((_, template)) => Some(template.clone()),
        None => placeholders::last_template(cluster, owner).await?,
    };
    let Some(template) = template else { return Ok(None) };
    let spare = if room.extra > 0.0 { spare_pods(cluster, owner, &template, workload).await? } else { None };
    let each = template["metadata"]["annotations"][PER_REPLICA].as_str().and_then(|count| count.parse().ok());
    let each = each.unwrap_or(1_u32).max(1);
    Ok(Some((room.replicas(spare.map(|spare| spare / each)).saturating_mul(each), template)))
}

/// The largest pod of a replica, and how many such pods would take the room of all.
fn largest_of(pods: &[Pod]) -> Option<(&Pod, u32)> {
    let sized: Vec<(&Pod, Resources)> = pods.iter().filter_map(|pod| Some((pod, pod_of(pod)?.requests))).collect();
    let mut total = Resources::default();
    sized.iter().for_each(|(_, requests)| total.add(requests));
    total.0.retain(|resource, amount| can_be_held(resource) && *amount > 0.0);
    let needed = |requests: &Resources| {
        total.0.iter().map(|(name, amount)| (amount / requests.get(name) - 1e-9).ceil() as u32).max().unwrap_or(1)
    };
    let (pod, requests) = sized.iter().min_by_key(|(_, requests)| needed(requests))?;
    Some((pod, needed(requests).min(sized.len() as u32)))
}

/// How many more such pods the namespace would admit, were there no placeholders and every replica had been created.
async fn spare_pods(
    cluster: &Cluster,
    owner: &Owner,
    template: &Value,
    workload: &Workload,
) -> Result<Option<u32>, Fault> {
    let quotas = Api::<ResourceQuota>::namespaced(cluster.client.clone(), &owner.namespace);
    let quotas = call(quotas.list(&ListParams::default())).await.map_err(|error| error.fault("list the quotas"))?;
    let Some(left) = quota::pods_left(&quotas.items, &template["spec"]["containers"][0]["resources"]) else {
        return Ok(None);
    };
    let pods = Api::<Pod>::namespaced(cluster.client.clone(), &owner.namespace);
    let ours = ListParams::default().labels(&format!("{PLACEHOLDER_LABEL}={}", owner.reference.uid));
    let ours = ours.fields("status.phase!=Succeeded,status.phase!=Failed");
    let ours = call(pods.list_metadata(&ours)).await.map_err(|error| error.fault("list the placeholders"))?.items;
    let uncreated = (workload.pod_set.asked as usize).saturating_sub(workload.pods.own.len());
    Ok(Some((left + ours.len() as i64 - uncreated as i64).clamp(0, u32::MAX.into()) as u32))
}

/// A placeholder that is scheduled as `pod` is. It copies no label, image, volume, variable or account.
fn shaped_like(pod: &Pod, cluster: &Cluster, owner: &Owner) -> Option<Value> {
    let spec = json!(pod.spec);
    let mut requests = pod_of(pod)?.requests;
    requests.0.remove("pods");
    let mut template = placeholders::template(cluster, owner, &requests, &limits(pod));
    let own_kind = json!({"matchLabels": template["metadata"]["labels"]});
    let among_placeholders = |rule: &Value| {
        let mut rule = rule.as_object().cloned().unwrap_or_default();
        rule.retain(|field, _| !matches!(field.as_str(), "matchLabelKeys" | "mismatchLabelKeys"));
        rule.insert("labelSelector".to_owned(), own_kind.clone());
        Value::Object(rule)
    };
    let list = |rules: &Value| rules.as_array().cloned().unwrap_or_default();
    // The scheduler displaces pods only from the node that it wants. A wider rule would let a placeholder keep real pods out.
    let mut apart = list(&spec["affinity"]["podAntiAffinity"][REQUIRED]);
    apart.retain(|term| term["topologyKey"] == "kubernetes.io/hostname");
    let own_labels = pod.metadata.labels.clone().unwrap_or_default();
    let is_about_itself = |term: &&Value| {
        let selector = serde_json::from_value(term["labelSelector"].clone()).ok();
        selector
            .and_then(|selector| crate::api::selector_of(&selector))
            .is_some_and(|selector| selector.matches(&own_labels))
    };
    let from_each_other: Vec<Value> = apart.iter().filter(is_about_itself).map(among_placeholders).collect();
    for term in apart.iter_mut().filter_map(Value::as_object_mut) {
        term.retain(|field, _| !matches!(field.as_str(), "matchLabelKeys" | "mismatchLabelKeys"));
    }

    let copy = &mut template["spec"];
    for field in ["nodeSelector", "tolerations", "schedulerName"].into_iter().filter(|field| !spec[field].is_null()) {
        copy[field] = spec[field].clone();
    }
    // A claim that is made from a template is each pod's own. One that is named would be shared with the real pods.
    let mut claims = list(&spec["resourceClaims"]);
    claims.retain(|claim| claim["resourceClaimTemplateName"].is_string());
    if !claims.is_empty() {
        copy["resourceClaims"] = claims.into();
    }
    copy["topologySpreadConstraints"] =
        list(&spec["topologySpreadConstraints"]).iter().map(among_placeholders).collect();
    copy["affinity"]["podAntiAffinity"][REQUIRED] = [apart, from_each_other].concat().into();
    if let Some(nodes) = spec["affinity"].get("nodeAffinity") {
        copy["affinity"]["nodeAffinity"] = nodes.clone();
    }
    Some(template)
}

/// A quota on limits admits only pods that have them.
fn limits(pod: &Pod) -> Resources {
    let Some(spec) = &pod.spec else { return Resources::default() };
    let sidecars = spec.init_containers.iter().flatten().filter(|container| is_sidecar(container));
    let each =
        spec.containers.iter().chain(sidecars).map(|container| {
            resources_of(container.resources.as_ref().and_then(|resources| resources.limits.as_ref()))
        });
    let sum = |mut sum: Resources, limits: Resources| {
        sum.0.retain(|resource, _| limits.0.contains_key(resource));
        sum.0.iter_mut().for_each(|(resource, amount)| *amount += limits.get(resource));
        sum
    };
    each.reduce(sum).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_group_is_held_in_pods_like_its_workers() {
        let pod = |(name, requests): (&str, &str)| {
            let spec = format!("{{containers: [{{name: app, resources: {{requests: {{{requests}}}}}}}]}}");
            crate::api::yaml::read::<Pod>(&format!("{{metadata: {{name: {name}}}, spec: {spec}, status: {{}}}}"))
                .unwrap()
        };
        let worker = ("worker", "cpu: '4', nvidia.com/gpu: '8'");
        let group = [("leader", "cpu: '1'"), worker, worker].map(pod);
        let (largest, count) = largest_of(&group).unwrap();
        assert_eq!((largest.metadata.name.as_deref(), count), (Some("worker"), 3));
        assert_eq!(largest_of(&group[..1]).unwrap().1, 1);
    }
}
