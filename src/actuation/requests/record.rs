//! The ResizeRecord, by which pods get their original sizes back. `pods/resize` cannot leave a mark on the pod itself.

use std::collections::BTreeSet;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use kube::{
    Api, ResourceExt,
    api::{DeleteParams, ListParams, PostParams, Preconditions},
};

use serde_json::json;

use super::{
    admission,
    fit::{self, Slot},
    patches,
    view::was_sized_at_creation,
};
use crate::{
    actuation::{Cluster, Owner},
    api::{Original, ResizeRecord, ResizeRecordSpec, Resource, TargetRef, WorkloadSizes},
    fault::{Fault, OUTDATED, call, found},
    source::{
        cluster::{PodFacts, decode},
        listing,
    },
};

pub(super) fn is_of(record: &ResizeRecord, owner: &Owner) -> bool {
    record.metadata.name.as_ref() == Some(&owner.reference.name)
}

/// Returns the originals as they are now stored. What the record already says of a request stands. A pod that is no longer
/// among the workload's `members`, as an orphan is not, gets its size back before it is forgotten.
pub(super) async fn write(
    cluster: &Cluster,
    owner: &Owner,
    target: &TargetRef,
    mut originals: Vec<Original>,
    members: &BTreeSet<&str>,
    now: i64,
) -> Result<Vec<Original>, Fault> {
    let api = Api::<ResizeRecord>::namespaced(cluster.client.clone(), &owner.namespace);
    let name = &owner.reference.name;
    let all = call(api.list(&ListParams::default())).await.map_err(|error| error.fault("list the ResizeRecords"))?;
    let pods: BTreeSet<&str> = originals.iter().map(|original| original.uid.as_str()).collect();
    let is_in_the_way = |record: &&ResizeRecord| match is_of(record, owner) {
        true => !record.spec.target.same(target),
        false => record.spec.originals.iter().any(|original| pods.contains(original.uid.as_str())),
    };
    if let Some(other) = all.iter().find(is_in_the_way) {
        let message =
            format!("the pods are still sized under ResizeRecord {}, for {}", other.name_any(), other.spec.target);
        return Err(Fault::waiting("ResizedByAnother", message));
    }
    let stored = all.into_iter().find(|record| is_of(record, owner));
    for known in stored.iter().flat_map(|record| &record.spec.originals) {
        let is_same = |it: &&mut Original| {
            (&it.uid, &it.container, it.resource) == (&known.uid, &known.container, known.resource)
        };
        originals.iter_mut().find(is_same).into_iter().for_each(|original| original.clone_from(known));
    }
    let known = stored.iter().flat_map(|record| &record.spec.originals);
    let departed: Vec<_> = known.filter(|original| !members.contains(original.uid.as_str())).cloned().collect();
    let unrestored = restore(cluster, &owner.namespace, &departed).await.is_err();
    let kept = originals.len();
    if unrestored {
        originals.extend(departed);
    }
    let updated = MicroTime(jiff::Timestamp::from_second(now).unwrap_or_default());
    let spec = ResizeRecordSpec { target: target.clone(), updated, originals };
    let parameters = PostParams::default();
    let written = match stored {
        Some(stored) if spec.originals.is_empty() => return delete(cluster, &api, &stored).await.map(|()| Vec::new()),
        None if spec.originals.is_empty() => return Ok(Vec::new()),
        Some(stored) => cluster.gate.write(api.replace(name, &parameters, &ResizeRecord { spec, ..stored })).await,
        None => cluster.gate.write(api.create(&parameters, &ResizeRecord::new(name, spec))).await,
    };
    let written = written.map_err(|error| error.fault(format_args!("write ResizeRecord {name}")))?;
    Ok(written.spec.originals.into_iter().take(kept).collect())
}

/// Deletes only the version that was read, since a scaler writes its record again before each resize.
async fn delete(cluster: &Cluster, api: &Api<ResizeRecord>, record: &ResizeRecord) -> Result<(), Fault> {
    let preconditions = Some(Preconditions { resource_version: record.resource_version(), uid: record.uid() });
    let name = record.name_any();
    let parameters = DeleteParams { preconditions, ..DeleteParams::default() };
    let deleted = found(cluster.gate.write(api.delete(&name, &parameters)).await);
    deleted.map(drop).map_err(|error| error.fault(format_args!("delete ResizeRecord {name}")))
}

/// Asks for every original size, and then deletes the record. A node grants growth when it has the room.
pub async fn give_back(cluster: &Cluster, record: &ResizeRecord) -> Result<(), Fault> {
    let namespace = record.namespace().unwrap_or_default();
    restore(cluster, &namespace, &record.spec.originals).await?;
    let deleted = delete(cluster, &Api::namespaced(cluster.client.clone(), &namespace), record).await;
    deleted.or_else(|fault| if fault.reason == OUTDATED { Ok(()) } else { Err(fault) })
}

/// Has new pods created as their template says again. Those that were created while no operator ran are in no record.
pub async fn give_back_initial(
    cluster: &Cluster,
    namespace: &str,
    family: &str,
    entry: &WorkloadSizes,
) -> Result<(), Fault> {
    let api = listing::api(&cluster.client, Some(namespace), "v1", "Pod");
    let pods = listing::summaries(&api, Some(&entry.selector), |pod| PodFacts::of(&decode(&pod)?, false)).await;
    let mut originals = Vec::new();
    for pod in pods.map_err(|error| error.fault(format_args!("list the pods of {family}")))? {
        let both = |one| [Resource::Cpu, Resource::Memory].map(|resource| fit::original(&pod, one, resource));
        let all = pod.containers(None).flat_map(both).flatten();
        originals.extend(all.filter(|it| pod.family().as_deref() == Some(family) && was_sized_at_creation(&pod, it)));
    }
    let restored = restore(cluster, namespace, &originals).await;
    admission::write(cluster, namespace, json!({family: null})).await.and(restored)
}

/// Gives pods their original requests back. The originals of one pod must follow each other.
async fn restore(cluster: &Cluster, namespace: &str, originals: &[Original]) -> Result<(), Fault> {
    let pods = patches::pods(&cluster.client, namespace);
    let mut outcome = Ok(());
    for originals in originals.chunk_by(|a, b| a.uid == b.uid) {
        let Original { pod: name, uid, .. } = &originals[0];
        let pod = found(call(pods.get_subresource("resize", name)).await);
        let pod = pod.map_err(|error| error.fault(format_args!("read pod {namespace}/{name}")))?;
        let pod = pod.and_then(|pod| PodFacts::of(&pod, false)).filter(|pod| pod.uid == *uid && !pod.terminating);
        let Some(pod) = pod else { continue };
        for resource in [Resource::Memory, Resource::Cpu] {
            let of_resource = originals.iter().filter(|original| original.resource == resource);
            let changes: Vec<_> = of_resource.filter_map(|original| Slot::undo(&pod, original)).collect();
            if !changes.is_empty() {
                outcome = patches::patch(cluster, &pods, &pod, &changes).await.and(outcome);
            }
        }
    }
    outcome
}
