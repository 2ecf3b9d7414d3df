//! What a pod's volume claims add to its placement: where the volumes can be reached, and what must be attached.

use k8s_openapi::api::core::v1::{PersistentVolume, PersistentVolumeClaim};
use kube::{Api, Client, ResourceExt};

use crate::{
    fault::{ApiError, Fault, call, found},
    policy::nodes::{Pod, Selector, Volume, ZONE_LABELS},
    source::cluster::scheduling::node_terms,
};

pub async fn resolve(client: &Client, mut pod: Pod) -> Result<Pod, Fault> {
    for claim in std::mem::take(&mut pod.placement.claims) {
        match volume_of(client, &pod.namespace, &claim).await? {
            Some(volume) => {
                pod.placement.nodes.extend(reach(&volume));
                pod.placement.volumes.extend(attachment(volume));
            }
            None => pod.placement.unknown = Some("a volume claim that is not bound"),
        }
    }
    Ok(pod)
}

async fn volume_of(client: &Client, namespace: &str, claim: &str) -> Result<Option<PersistentVolume>, Fault> {
    let explain = |error: ApiError| error.fault(format!("read the volume of claim {namespace}/{claim}"));
    let claims = Api::<PersistentVolumeClaim>::namespaced(client.clone(), namespace);
    let claim = found(call(claims.get(claim)).await).map_err(explain)?;
    let Some(name) = claim.and_then(|claim| claim.spec?.volume_name) else { return Ok(None) };
    found(call(Api::<PersistentVolume>::all(client.clone()).get(&name)).await).map_err(explain)
}

/// The nodes that can mount a volume, by its node affinity and by the zone labels of older drivers.
fn reach(volume: &PersistentVolume) -> Vec<Vec<Selector>> {
    let affinity = volume.spec.as_ref().and_then(|spec| spec.node_affinity.as_ref()?.required.as_ref()).map(node_terms);
    let zones = |list: &String| {
        list.split("__")
            .flat_map(|zone| ZONE_LABELS.map(|key| Selector::of(&[(key.to_owned(), zone.to_owned())].into())))
            .collect()
    };
    ZONE_LABELS.iter().filter_map(|key| volume.labels().get(*key)).map(zones).chain(affinity).collect()
}

fn attachment(volume: PersistentVolume) -> Option<Volume> {
    let csi = volume.spec?.csi?;
    Some(Volume { driver: csi.driver, handle: csi.volume_handle })
}
