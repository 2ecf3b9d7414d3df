//! The ResizeRecord, by which pods get their original sizes back. `pods/resize` cannot leave a mark on the pod itself.

use std::collections::BTreeSet;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use kube::{
    Api, ResourceExt,
    api::{DeleteParams, ListParams, PostParams, Preconditions},
};

use super::fit::{self, Slot};
use crate::{
    actuation::{Cluster, Owner},
    api::{Original, ResizeRecord, ResizeRecordSpec, TargetRef},
    fault::{Fault, OUTDATED, call, found},
    source::cluster::PodFacts,
};

pub(super) fn is_of(record: &ResizeRecord, owner: &Owner) -> bool {
    record.metadata.name.as_ref() == Some(&owner.reference.name)
}

/// Returns the originals as they are now stored. What the record already says of a request stands.
pub(super) async fn write(
    cluster: &Cluster,
    owner: &Owner,
    target: &TargetRef,
    mut originals: Vec<Original>,
    now: i64,
) -> Result<Vec<Original>, Fault> {
    let (api, name) =
        (Api::<ResizeRecord>::namespaced(cluster.client.clone(), &owner.namespace), &owner.reference.name);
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
    let updated = MicroTime(jiff::Timestamp::from_second(now).unwrap_or_default());
    let spec = ResizeRecordSpec { target: target.clone(), updated, originals };
    let parameters = PostParams::default();
    let written = match stored {
        Some(stored) if spec.originals.is_empty() => return delete(cluster, &api, &stored).await.map(|()| Vec::new()),
        None if spec.originals.is_empty() => return Ok(Vec::new()),
        Some(stored) => cluster.gate.write(api.replace(name, &parameters, &ResizeRecord { spec, ..stored })).await,
        None => cluster.gate.write(api.create(&parameters, &ResizeRecord::new(name, spec))).await,
    };
    Ok(written.map_err(|error| error.fault(format_args!("write ResizeRecord {name}")))?.spec.originals)
}

/// Only the version that was read, since a scaler writes its record again before each resize.
async fn delete(cluster: &Cluster, api: &Api<ResizeRecord>, record: &ResizeRecord) -> Result<(), Fault> {
    let preconditions = Some(Preconditions { resource_version: record.resource_version(), uid: record.uid() });
    let (name, parameters) = (record.name_any(), DeleteParams { preconditions, ..DeleteParams::default() });
    let deleted = found(cluster.gate.write(api.delete(&name, &parameters)).await);
    deleted.map(drop).map_err(|error| error.fault(format_args!("delete ResizeRecord {name}")))
}

/// Asks for every original size, and then deletes the record. A node grants growth when it has the room.
pub async fn give_back(cluster: &Cluster, record: &ResizeRecord) -> Result<(), Fault> {
    let namespace = record.namespace().unwrap_or_default();
    let (pods, mut outcome) = (super::pods(&cluster.client, &namespace), Ok(()));
    for originals in record.spec.originals.chunk_by(|a, b| a.uid == b.uid) {
        let Original { pod: name, uid, .. } = &originals[0];
        let pod = found(call(pods.get_subresource("resize", name)).await);
        let pod = pod.map_err(|error| error.fault(format_args!("read pod {namespace}/{name}")))?;
        let Some(pod) = pod.and_then(|pod| PodFacts::of(&pod, false)).filter(|pod| pod.uid == *uid) else { continue };
        let mut changes: Vec<_> = originals.iter().filter_map(|original| Slot::undo(&pod, original)).collect();
        fit::sort(&mut changes);
        if !changes.is_empty() {
            outcome = super::patch(cluster, &pods, &pod, &changes).await.and(outcome);
        }
    }
    outcome?;
    let deleted = delete(cluster, &Api::namespaced(cluster.client.clone(), &namespace), record).await;
    deleted.or_else(|fault| if fault.reason == OUTDATED { Ok(()) } else { Err(fault) })
}
