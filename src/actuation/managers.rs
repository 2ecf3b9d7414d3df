//! Who is on record for a count, in an object's managed fields.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{FieldsV1, ManagedFieldsEntry, ObjectMeta};
use kube::api::PatchParams;

pub const FIELD_MANAGER: &str = "foresail";

pub fn patching() -> PatchParams {
    PatchParams { field_manager: Some(FIELD_MANAGER.to_owned()), ..PatchParams::default() }
}

pub fn is_foresail(entry: &ManagedFieldsEntry) -> bool {
    entry.manager.as_deref() == Some(FIELD_MANAGER)
}

/// The HPA writes as the controller manager.
pub fn is_autoscaler(entry: &ManagedFieldsEntry) -> bool {
    matches!(entry.manager.as_deref(), Some(FIELD_MANAGER | "kube-controller-manager" | "keda"))
}

/// The writers on record for an object's count or minimum.
pub fn count_managers(metadata: &ObjectMeta) -> impl Iterator<Item = &ManagedFieldsEntry> {
    const COUNTS: [&str; 3] = ["f:replicas", "f:minReplicas", "f:minReplicaCount"];
    let has_count = |fields: &FieldsV1| COUNTS.iter().any(|count| fields.0["f:spec"].get(count).is_some());
    metadata.managed_fields.iter().flatten().filter(move |entry| entry.fields_v1.as_ref().is_some_and(has_count))
}

/// The managed fields of `now` without Foresail, and with the count back with those who had it `before`.
pub fn handed_back(before: &ObjectMeta, now: &ObjectMeta) -> Vec<ManagedFieldsEntry> {
    let owners: Vec<_> = count_managers(before).filter(|entry| !is_foresail(entry)).collect();
    let is_owner = |entry: &ManagedFieldsEntry| owners.iter().any(|owner| identity(owner) == identity(entry));
    let others = now.managed_fields.iter().flatten().filter(|entry| !is_foresail(entry) && !is_owner(entry));
    let entries: Vec<_> = owners.iter().copied().chain(others).cloned().collect();
    // To the API server an empty list means "as it was", and one empty entry means none.
    if entries.is_empty() { vec![ManagedFieldsEntry::default()] } else { entries }
}

fn identity(entry: &ManagedFieldsEntry) -> impl PartialEq {
    (&entry.manager, &entry.operation, &entry.api_version, &entry.subresource)
}
