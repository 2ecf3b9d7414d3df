//! Anything with a `/scale` subresource.

use k8s_openapi::api::autoscaling::v1::Scale;
use kube::{
    Api,
    api::{DynamicObject, Patch},
};
use serde_json::json;

use super::{
    Cluster,
    management::Location,
    managers::{count_managers, is_autoscaler, is_foresail, patching},
};
use crate::{
    api::TargetRef,
    fault::{ApiError, Fault, call, found},
};

#[derive(Clone)]
pub struct ScaleObject {
    pub reference: TargetRef,
    pub location: Location,
    api: Api<DynamicObject>,
    scale: Scale,
}

impl ScaleObject {
    /// A tenant's scaler stays inside its namespace.
    pub async fn observe(cluster: &Cluster, namespace: &str, reference: &TargetRef) -> Result<Self, Fault> {
        if reference.group().ends_with("cluster.x-k8s.io") {
            return Err(Fault::stalled(
                "NodePoolsNotAllowed",
                format!("resizing a {} adds and removes nodes, so the scaler needs a nodePool", reference.kind),
            ));
        }
        Self::observe_within(cluster, namespace, reference, true).await
    }

    /// A node pool's object may belong to no namespace, as Karpenter's does.
    pub async fn observe_pool(cluster: &Cluster, namespace: &str, reference: &TargetRef) -> Result<Self, Fault> {
        Self::observe_within(cluster, namespace, reference, false).await
    }

    async fn observe_within(
        cluster: &Cluster,
        namespace: &str,
        reference: &TargetRef,
        for_workload: bool,
    ) -> Result<Self, Fault> {
        let location = cluster.locate(namespace, reference).await?;
        let kind = cluster.kinds.find(&location.client, reference).await?;
        if !kind.scalable {
            return Err(Fault::waiting(
                "NotScalable",
                format!("a {} has no /scale subresource; choose a target that has one", reference.kind),
            ));
        }
        if for_workload && !kind.namespaced {
            return Err(Fault::stalled(
                "NotNamespaced",
                format!("a {} belongs to no namespace, so only a nodePool can target it", reference.kind),
            ));
        }
        if for_workload {
            cluster.allowed_targets.check(&kind.resource)?;
        }
        let api = kind.api(&location.client, &location.namespace);
        let scale = found(call(api.get_scale(&reference.name)).await)
            .map_err(|error| error.fault(format!("read the scale of {reference}")))?;
        let scale = scale.ok_or_else(|| not_found(&location.namespace, reference))?;
        Ok(Self { scale, reference: reference.clone(), location, api })
    }

    pub fn replicas(&self) -> u32 {
        self.scale.spec.as_ref().and_then(|spec| spec.replicas).unwrap_or(0).unsigned_abs()
    }

    pub fn existing(&self) -> u32 {
        self.scale.status.as_ref().map_or(0, |status| status.replicas.unsigned_abs())
    }

    pub fn selector(&self) -> Option<&str> {
        self.scale.status.as_ref()?.selector.as_deref()
    }

    /// A workload's version also moves with every change of its status. That alone is no reason to give up, so the
    /// write is tried again for as long as nobody else has changed the count.
    pub async fn set(&self, cluster: &Cluster, replicas: u32) -> Result<(), Fault> {
        let name = &self.reference.name;
        let mut scale = self.scale.clone();
        let mut tries = 0;
        loop {
            let Err(error) = self.write(cluster, &scale, replicas).await else { return Ok(()) };
            let fault = error.fault(format!("resize {}", self.reference));
            tries += 1;
            if error.code != ApiError::CONFLICT || tries == 3 {
                return Err(fault);
            }
            scale =
                call(self.api.get_scale(name)).await.ok().filter(|fresh| fresh.spec == self.scale.spec).ok_or(fault)?;
        }
    }

    /// A merge patch would leave no record of who set a zero, since the API server takes 0 for an absent field.
    async fn write(&self, cluster: &Cluster, seen: &Scale, replicas: u32) -> Result<Scale, ApiError> {
        let name = &self.reference.name;
        let metadata = json!({"name": name, "resourceVersion": seen.metadata.resource_version});
        let scale = json!({"apiVersion": "autoscaling/v1", "kind": "Scale", "metadata": metadata, "spec": {"replicas": replicas}});
        let (params, patch) =
            if replicas == 0 { (patching().force(), Patch::Apply(scale)) } else { (patching(), Patch::Merge(scale)) };
        cluster.gate.write(self.api.patch_scale(name, &params, &patch)).await
    }

    /// `None` if the object has no record of who set the count, or is of a kind that the operator may not read.
    pub async fn was_set_by_foresail(&self) -> Option<bool> {
        let object = call(self.api.get_metadata(&self.reference.name)).await.ok()?;
        count_managers(&object.metadata).map(is_foresail).max()
    }

    pub async fn was_autoscaled(&self) -> bool {
        let object = call(self.api.get_metadata(&self.reference.name)).await;
        object.is_ok_and(|object| count_managers(&object.metadata).any(is_autoscaler))
    }

    pub async fn object(&self) -> Result<DynamicObject, Fault> {
        call(self.api.get(&self.reference.name)).await.map_err(|error| error.fault(format!("read {}", self.reference)))
    }
}

pub fn not_found(namespace: &str, reference: &TargetRef) -> Fault {
    Fault::waiting(
        "TargetNotFound",
        format!("{reference} does not exist in namespace {namespace}; create it, or correct scaleTargetRef"),
    )
}
