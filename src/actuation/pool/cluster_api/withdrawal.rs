//! Takes back the release of a Machine that has not begun to go.

use kube::{ResourceExt, api::DynamicObject};

use super::{
    Machines, api,
    machines::{KINDS, annotate, is_marked_by_foresail},
};
use crate::{
    actuation::{Cluster, management::CLUSTER_API, scale::ScaleObject},
    api::TargetRef,
    fault::{Fault, call, found},
    policy::nodes::Mark,
};

/// Needs only the node's mark, since the scaler may be gone. Returns the count, if that had to be restored.
pub async fn withdraw(cluster: &Cluster, mark: &Mark) -> Result<Option<u32>, Fault> {
    let Some((namespace, _)) = mark.owner.split_once('/') else { return Ok(None) };
    let Some((version, name)) = mark.machine.as_deref().and_then(|machine| machine.split_once('/')) else {
        return Ok(None);
    };
    let api = api(&cluster.locate_machines(namespace).await?, version, "Machine");
    let machine = found(call(api.get(name)).await).map_err(|error| error.fault(format!("read Machine {name}")))?;
    let Some(machine) = machine.filter(is_marked_by_foresail) else { return Ok(None) };

    // The count comes first: with the mark gone and the count still low, a Machine that was never drained would go.
    let restored = match parent(&machine, version) {
        Some(parent) if machine.metadata.deletion_timestamp.is_none() => {
            restore_count(cluster, namespace, &parent, mark).await?
        }
        _ => None,
    };
    annotate(cluster, &api, &machine, None).await?;
    Ok(restored)
}

fn parent(machine: &DynamicObject, version: &str) -> Option<TargetRef> {
    KINDS.iter().find_map(|(kind, label)| {
        let name = machine.labels().get(*label)?.clone();
        Some(TargetRef { api_version: format!("{CLUSTER_API}/{version}"), kind: (*kind).to_owned(), name })
    })
}

async fn restore_count(
    cluster: &Cluster,
    namespace: &str,
    parent: &TargetRef,
    mark: &Mark,
) -> Result<Option<u32>, Fault> {
    let scale = match ScaleObject::observe_pool(cluster, namespace, parent).await {
        Err(fault) if fault.reason == "TargetNotFound" => return Ok(None),
        observed => observed?,
    };
    let machines = Machines::read(&scale, &scale.object().await?).await?;
    let was_lowered = Some(scale.replicas()) < mark.replicas;
    if !(was_lowered && machines.is_some_and(|machines| machines.has_surplus())) {
        return Ok(None);
    }
    scale.set(cluster, scale.replicas() + 1).await?;
    Ok(Some(scale.replicas() + 1))
}
