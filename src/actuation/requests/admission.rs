//! Has new pods created at their size, through the chart's admission policy, and finds out whether that works.
//!
//! The API server ignores a policy that fails, so only a dry run shows what a pod would get. A second policy refuses every
//! pod of the operator's, and says in its refusal what that pod would have requested. It comes before quotas do, so a
//! namespace that is full can be tried too.

use k8s_openapi::api::core::v1::Pod;
use kube::{
    Api, ResourceExt,
    api::{DeleteParams, Patch, PostParams, Preconditions},
};
use serde_json::{Value, json};

use super::{Shrinking, Sizes, fit, patches};
use crate::{
    actuation::{Cluster, Owner, managers::patching},
    api::{InitialRequest, InitialSizeTable, InitialSizeTableSpec, Original, Resource, WorkloadSizes, quantity},
    fault::{ApiError, Fault, found},
    series::Span,
    source::cluster::{Container, PodFacts, decode},
};

/// What the refusal says before a list such as `app 250m 1Gi, proxy 50m 0`.
const WOULD_REQUEST: &str = "This one would request: ";
const CHECK_INTERVAL: Span = Span::minutes(15);
/// The API server takes up to a minute to learn of a new policy and of its parameter's kind.
const GRACE: Span = Span::minutes(2);
/// While it does not work, it is tried again in these passes.
const RETRY_TICKS: usize = 4;

#[derive(Default)]
pub struct Admission {
    /// What was last written, which the watch may not show yet.
    published: Option<(String, WorkloadSizes)>,
    next_check: i64,
    verdict: Verdict,
}

#[derive(Default)]
enum Verdict {
    #[default]
    Unknown,
    Works,
    Fails {
        fault: Fault,
        since: i64,
    },
}

impl Admission {
    pub fn shrinking(&self, now: i64) -> Shrinking {
        match self.verdict {
            Verdict::Works => Shrinking::Allowed,
            Verdict::Fails { since, .. } if now - since >= GRACE.secs() => Shrinking::Undone,
            Verdict::Unknown | Verdict::Fails { .. } => Shrinking::Paused,
        }
    }

    pub fn fault(&self) -> Option<&Fault> {
        if let Verdict::Fails { fault, .. } = &self.verdict { Some(fault) } else { None }
    }

    /// Writes what has changed, or else checks what has been written.
    pub async fn attend(
        &mut self,
        cluster: &Cluster,
        owner: &Owner,
        sizes: &Sizes,
        now: i64,
        tick: Span,
    ) -> Result<(), Fault> {
        // With no pod to go by, the next one should still get what the last had.
        let Some((pod, originals)) = &sizes.model else { return Ok(()) };
        if self.publish(cluster, owner, sizes.initial.as_ref()).await? {
            self.next_check = now;
            return Ok(());
        }
        if now < self.next_check {
            return Ok(());
        }
        let Some((_, expected)) = &sizes.initial else { return Ok(()) };
        let failure = dry_run(cluster, &owner.namespace, pod, originals, &expected.requests).await?;
        let since = if let Verdict::Fails { since, .. } = self.verdict { since } else { now };
        let wait = match failure {
            None => CHECK_INTERVAL,
            Some(_) if now - since < GRACE.secs() => tick,
            Some(_) => tick.times(RETRY_TICKS),
        };
        self.next_check = now + wait.secs();
        self.verdict = failure.map_or(Verdict::Works, |why| Verdict::Fails { fault: unsized_pods(&why), since });
        Ok(())
    }

    /// Says whether the API server may not have caught up with it yet.
    async fn publish(
        &mut self,
        cluster: &Cluster,
        owner: &Owner,
        wanted: Option<&(String, WorkloadSizes)>,
    ) -> Result<bool, Fault> {
        let watched = cluster.initial_sizes.get(&owner.namespace, InitialSizeTable::NAME);
        let all = watched.iter().flat_map(|sizes| &sizes.spec.workloads);
        let own: Vec<_> = all.filter(|(_, entry)| entry.scaler == owner.reference.name).collect();
        let just_written = self.published.take().filter(|published| Some(published) == wanted);
        if own == Vec::from_iter(wanted.map(|(family, entry)| (family, entry))) {
            return Ok(false);
        }
        if just_written.is_none() {
            let removed = own.iter().map(|(family, _)| (family.as_str(), Value::Null));
            let entries = removed.chain(wanted.map(|(family, entry)| (family.as_str(), json!(entry))));
            write(cluster, &owner.namespace, entries.collect()).await?;
            self.published = wanted.cloned();
        }
        Ok(true)
    }
}

pub fn unsized_pods(why: &str) -> Fault {
    advice_only("NewPodsNotSized", &format!("no pod is made smaller, since its replacement might not fit: {why}"))
}

pub fn advice_only(reason: &'static str, why: &str) -> Fault {
    Fault::waiting(reason, format!("{why}; until then, status.requests is only advice"))
}

/// A merge patch leaves the entries of other scalers alone. `null` removes one.
pub(super) async fn write(cluster: &Cluster, namespace: &str, entries: Value) -> Result<(), Fault> {
    let api = Api::<InitialSizeTable>::namespaced(cluster.client.clone(), namespace);
    let patch = Patch::Merge(json!({"spec": {"workloads": entries}}));
    let parameters = patching();
    let merge = || cluster.gate.write(api.patch(InitialSizeTable::NAME, &parameters, &patch));
    let explain = |error: ApiError| error.fault(format_args!("write InitialSizeTable {}", InitialSizeTable::NAME));
    if found(merge().await).map_err(explain)?.is_none() {
        let empty = InitialSizeTable::new(InitialSizeTable::NAME, InitialSizeTableSpec::default());
        // Another scaler may be first, and any other failure shows in the patch.
        let created = cluster.gate.write(api.create(&PostParams::default(), &empty)).await;
        merge().await.map_err(|error| explain(created.err().unwrap_or(error)))?;
    }
    Ok(())
}

/// Deletes the table, but only the version that was seen to be empty.
pub async fn delete_if_empty(cluster: &Cluster, sizes: &InitialSizeTable) -> Result<(), Fault> {
    if !sizes.spec.workloads.is_empty() {
        return Ok(());
    }
    let api = Api::<InitialSizeTable>::namespaced(cluster.client.clone(), &sizes.namespace().unwrap_or_default());
    let preconditions = Some(Preconditions { resource_version: sizes.resource_version(), uid: sizes.uid() });
    match cluster.gate.write(api.delete(&sizes.name_any(), &DeleteParams { preconditions, ..Default::default() })).await
    {
        Err(error) if !matches!(error.code, ApiError::NOT_FOUND | ApiError::CONFLICT) => {
            Err(error.fault("delete InitialSizeTable"))
        }
        _ => Ok(()),
    }
}

/// Why a successor of `pod` would not get the `expected` requests. A failure that says nothing of that is an error.
async fn dry_run(
    cluster: &Cluster,
    namespace: &str,
    pod: &PodFacts,
    originals: &[Original],
    expected: &[InitialRequest],
) -> Result<Option<String>, Fault> {
    let Some(successor) = decode::<Pod>(&successor(pod, originals)) else {
        return Ok(Some("its pod has no controller".to_owned()));
    };
    let parameters = PostParams { dry_run: true, ..PostParams::default() };
    let created = cluster.gate.write(patches::pods(&cluster.client, namespace).create(&parameters, &successor)).await;
    let missing = "the chart's admission policies are not in force; they need Kubernetes 1.36 and admissionPolicy: true, so run helm upgrade once the cluster has that";
    let refusal = match created {
        Ok(_) => return Ok(Some(missing.to_owned())),
        Err(error) if error.is_refusal() => error.message,
        Err(other) => return Err(other.fault("try the creation of a pod")),
    };
    let Some((_, requests)) = refusal.split_once(WOULD_REQUEST) else {
        let lacks_right = refusal.contains("cannot create resource");
        return Ok(Some(if lacks_right { missing.to_owned() } else { format!("a dry run was refused: {refusal}") }));
    };
    let is_given = |wanted: &&InitialRequest| {
        let of_container = requests.split(", ").find_map(|one| one.strip_prefix(&wanted.container)?.strip_prefix(' '));
        let given = of_container.and_then(|amounts| quantity::parse(amounts.split(' ').nth(wanted.resource as usize)?));
        given == quantity::parse(&wanted.request)
    };
    Ok(expected.iter().find(|wanted| !is_given(wanted)).map(
        |InitialRequest { container, resource, request, .. }| {
            format!(
                "in a dry run, {container} did not get {request} of {}; check the chart's MutatingAdmissionPolicies",
                resource.name()
            )
        },
    ))
}

/// All that the policies read of a pod, as its template has it, in a pod that the strictest Pod Security level admits.
fn successor(pod: &PodFacts, originals: &[Original]) -> Value {
    let container = |one: &Container| {
        let mut resources = json!({});
        for resource in [Resource::Cpu, Resource::Memory] {
            let original = originals.iter().find(|it| it.container == one.name && it.resource == resource);
            let request = original.map(|original| original.request).or(one.asked.request(resource));
            let limit = if pod.is_guaranteed { request } else { one.asked.limit(resource) };
            for (side, amount) in [("requests", request), ("limits", limit)] {
                amount
                    .into_iter()
                    .for_each(|amount| resources[side][resource.name()] = fit::quantity(resource, amount).into());
            }
        }
        let security = json!({"allowPrivilegeEscalation": false, "capabilities": {"drop": ["ALL"]}});
        json!({"name": one.name, "image": "dry-run", "resources": resources, "securityContext": security})
    };
    let sidecar = |one: &Container| {
        let mut sidecar = container(one);
        sidecar["restartPolicy"] = "Always".into();
        sidecar
    };
    let sidecars = pod.containers(None).filter(|one| one.is_init).map(sidecar);
    let owner = pod.controller.as_ref().map(|owner| {
        json!({"apiVersion": "apps/v1", "kind": owner.kind, "name": owner.name, "uid": "dry-run", "controller": true})
    });
    let labels: Value = pod.revision_label().map(|(label, hash)| (label.as_str(), hash.as_str())).into_iter().collect();
    json!({
        "metadata": {"generateName": "foresail-dry-run-", "labels": labels, "ownerReferences": [owner]},
        "spec": {
            "containers": pod.containers(None).filter(|one| !one.is_init).map(container).collect::<Value>(),
            "initContainers": pod.init_containers.iter().map(container).chain(sidecars).collect::<Value>(),
            "automountServiceAccountToken": false,
            "securityContext": {"runAsNonRoot": true, "seccompProfile": {"type": "RuntimeDefault"}},
        },
    })
}
