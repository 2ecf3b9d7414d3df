//! Feeds another autoscaler by raising its minimum. The user's own minimum is kept in an annotation.

use kube::{
    Api, ResourceExt,
    api::{DynamicObject, Patch},
};
use serde_json::json;

use super::{
    Autoscaler, Cluster, Owner,
    autoscalers::{Flavour, KEDA},
    keda::{self, Suspension},
    managers::{self, patching},
    owners_minimum::{ANNOTATION, Held},
    scale::not_found,
};
use crate::{
    api::TargetRef,
    fault::{ApiError, Fault, call, found},
    policy::{Behavior, Direction, Select},
};

pub struct RaisedMinimum {
    flavour: &'static Flavour,
    api: Api<DynamicObject>,
    object: DynamicObject,
    summary: Autoscaler,
}

impl RaisedMinimum {
    /// `None` if the reference is to another kind of thing.
    pub async fn observe(cluster: &Cluster, namespace: &str, reference: &TargetRef) -> Result<Option<Self>, Fault> {
        let Some(flavour) = Flavour::of(reference) else { return Ok(None) };
        let api = flavour.api(&cluster.client, Some(namespace));
        let object = found(call(api.get(&reference.name)).await)
            .map_err(|error| error.fault(format!("read {reference}")))?
            .ok_or_else(|| not_found(namespace, reference))?;
        if let Some(maker) = keda::maker_of(&object) {
            return Err(Fault::waiting(
                "Conflict",
                format!("KEDA would reset {reference}; target ScaledObject {maker} instead"),
            ));
        }
        let summary = Autoscaler::of(flavour, &object)
            .ok_or_else(|| Fault::waiting("TargetNotFound", format!("{reference} names no workload")))?;
        Ok(Some(Self { flavour, api, object, summary }))
    }

    pub fn workload(&self) -> &TargetRef {
        &self.summary.workload
    }

    fn field(&self, name: &str) -> Option<u32> {
        self.object.data["spec"][name].as_u64()?.try_into().ok()
    }

    pub fn minimum(&self) -> u32 {
        self.field(self.flavour.minimum.0).unwrap_or(self.flavour.minimum.1)
    }

    fn original(&self) -> Option<u32> {
        let untouched = self.summary.held.as_ref().filter(|held| held.written == self.minimum());
        untouched.map_or_else(|| self.field(self.flavour.minimum.0), |held| held.original)
    }

    /// The user's minimum and maximum.
    pub fn bounds(&self) -> (u32, u32) {
        (
            self.original().unwrap_or(self.flavour.minimum.1),
            self.field(self.flavour.maximum.0).unwrap_or(self.flavour.maximum.1),
        )
    }

    /// The lowest utilisation that an HPA aims at, as a share.
    pub fn utilisation_target(&self) -> Option<f64> {
        let metrics = self.object.data["spec"]["metrics"].as_array()?.iter();
        let targets = metrics.flat_map(|metric| ["resource", "containerResource"].map(|kind| &metric[kind]["target"]));
        let percent =
            targets.filter_map(|target| target["averageUtilization"].as_u64()).filter(|percent| *percent > 0).min()?;
        Some(percent as f64 / 100.0)
    }

    /// `least` is the scaler's own minimum.
    pub fn suspension(&self, least: u32, now: i64) -> Option<Suspension> {
        let keeps_from_zero = self.bounds().0 == 0 && least > 0;
        if self.flavour.kind == KEDA.kind {
            Suspension::of(&self.object, keeps_from_zero, now)
        } else {
            Suspension::of_hpa(&self.object, keeps_from_zero)
        }
    }

    /// `None` for the usual ones, which the API server fills in where the owner has left the pace open.
    pub fn scale_out_rules(&self) -> Option<Direction> {
        if self.flavour.kind == KEDA.kind && keda::is_scale_out_paused(&self.object) {
            return Some(Direction { select: Select::Disabled, ..Behavior::default().up });
        }
        let rules = self.summary.rule.behavior.as_ref()?.of_hpa().ok()?.with_tolerance(0.0).up;
        (rules != Behavior::default().up).then_some(rules)
    }

    /// Puts the user's minimum back, if `owner` still holds it.
    pub async fn release(&self, cluster: &Cluster, owner: &str) -> Result<(), Fault> {
        if self.summary.held.as_ref().is_none_or(|held| held.owner != owner) {
            return Ok(());
        }
        self.write(cluster, self.original(), None).await
    }

    pub async fn set(&self, cluster: &Cluster, owner: &Owner, minimum: u32) -> Result<(), Fault> {
        let held = Held { version: 1, owner: owner.id(), original: self.original(), written: minimum };
        self.write(cluster, Some(minimum), Some(json!(held).to_string())).await
    }

    async fn write(&self, cluster: &Cluster, minimum: Option<u32>, annotation: Option<String>) -> Result<(), Fault> {
        let metadata =
            json!({"resourceVersion": self.object.resource_version(), "annotations": {ANNOTATION: annotation}});
        let patch = Patch::Merge(json!({"metadata": metadata, "spec": {self.flavour.minimum.0: minimum}}));
        let written = cluster.gate.write(self.api.patch(&self.summary.reference.name, &patching(), &patch)).await;
        let written = written.map_err(|error| error.fault(format!("set the minimum of {}", self.summary.reference)))?;
        // The minimum is set whatever comes of this, and the next pass sees to a record that was left.
        if let Err(error) = self.hand_back(cluster, written).await {
            tracing::debug!(error = error.message, "Foresail is still on record for the minimum");
        }
        Ok(())
    }

    pub async fn return_field_ownership(&self, cluster: &Cluster) -> Result<(), Fault> {
        let handed_back = self.hand_back(cluster, self.object.clone()).await;
        handed_back.map_err(|error| error.fault(format!("give up the minimum of {}", self.summary.reference)))
    }

    /// A write takes the field from its owner, whose next server-side apply, such as Helm 4's, would then conflict.
    /// Only a second write, which changes nothing else, can give it back.
    async fn hand_back(&self, cluster: &Cluster, mut object: DynamicObject) -> Result<(), ApiError> {
        let (name, mut tries) = (&self.summary.reference.name, 0);
        while managers::count_managers(&object.metadata).any(managers::is_foresail) {
            let entries = managers::handed_back(&self.object.metadata, &object.metadata);
            let metadata = json!({"resourceVersion": object.resource_version(), "managedFields": entries});
            let patch = Patch::Merge(json!({"metadata": metadata}));
            tries += 1;
            match cluster.gate.write(self.api.patch(name, &patching(), &patch)).await {
                // The other autoscaler reacts to a new minimum with a new status.
                Err(ApiError { code: ApiError::CONFLICT, .. }) if tries < 3 => {
                    object = call(self.api.get(name)).await?
                }
                written => return written.map(drop),
            }
        }
        Ok(())
    }
}
