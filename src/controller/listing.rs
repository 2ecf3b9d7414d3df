//! The watched scalers. They are read as plain JSON, so that one that does not decode can still be told why.

use std::{
    hash::{DefaultHasher, Hash, Hasher},
    sync::Arc,
};

use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;
use kube::{
    Api, Client, Resource, ResourceExt,
    api::{ApiResource, DynamicObject},
};
use serde::Deserialize;

use crate::{
    actuation::Owner,
    api::{
        Enrolment, Mode, PredictiveScaler, PredictiveScalerSpec, PredictiveScalerStatus, SHARD_LABEL, TargetRef,
        ValidatedSpec,
    },
    fault::Fault,
    policy::nodes::Labels,
};

#[derive(Clone)]
pub struct Listed {
    pub owner: Owner,
    pub generation: i64,
    pub resource_version: String,
    created: i64,
    pub labels: Labels,
    /// The validated spec. With a `flaw`, as much of it as is valid.
    pub spec: Result<ValidatedSpec, Fault>,
    pub flaw: Option<Fault>,
    /// The mode and the next fields are known even of a spec that cannot be used.
    pub mode: Mode,
    pub target: Option<TargetRef>,
    pub status: PredictiveScalerStatus,
    /// The admin's note, if their switch has replaced the mode in `spec`.
    pub forced_observe: Option<String>,
    /// Its own mode is Active, whatever that switch says.
    pub is_meant_to_act: bool,
    /// For a policy's scaler: its record, and its spec as it is written.
    pub enrolment: Option<Arc<(Enrolment, Option<PredictiveScalerSpec>)>>,
}

/// Which scalers this process serves.
#[derive(Clone, Debug)]
pub enum Shard {
    Named(String),
    /// All but those of these shards, so that a misspelt label leaves no scaler unserved.
    Rest(Vec<String>),
}

impl Shard {
    pub fn serves(&self, scaler: &Listed) -> bool {
        let shard = scaler.labels.get(SHARD_LABEL);
        match self {
            Self::Named(name) => shard == Some(name),
            Self::Rest(others) => shard.is_none_or(|name| !others.contains(name)),
        }
    }
}

pub fn kind() -> ApiResource {
    ApiResource::erase::<PredictiveScaler>(&())
}

pub fn api(client: &Client, namespace: &str) -> Api<DynamicObject> {
    Api::namespaced_with(client.clone(), namespace, &kind())
}

impl Listed {
    /// `None` for a scaler that is being deleted.
    pub fn of(object: &DynamicObject) -> Option<Self> {
        let api_version = PredictiveScaler::api_version(&()).into();
        let kind = PredictiveScaler::kind(&()).into();
        let reference = OwnerReference {
            api_version,
            kind,
            name: object.name_any(),
            uid: object.uid()?,
            ..OwnerReference::default()
        };
        let status = PredictiveScalerStatus::deserialize(&object.data["status"]).unwrap_or_default();
        let written = PredictiveScalerSpec::deserialize(&object.data["spec"]).map_err(|error| error.to_string());
        let spec = written.as_ref().map_err(String::clone).and_then(PredictiveScalerSpec::validate);
        let spec = spec.map_err(|why| Fault::stalled("InvalidSpec", why));
        let flaw = spec.as_ref().err().cloned();
        let enrolment = Enrolment::of(object.annotations()).map(|record| Arc::new((record, written.clone().ok())));
        let mode = Mode::deserialize(&object.data["spec"]["mode"]).unwrap_or_default();
        let spec = spec.or_else(|flaw| written.ok().and_then(|written| written.salvage()).ok_or(flaw));
        object.metadata.deletion_timestamp.is_none().then_some(Self {
            owner: Owner { namespace: object.namespace()?, reference },
            generation: object.metadata.generation?,
            resource_version: object.resource_version()?,
            created: object.creation_timestamp()?.0.as_second(),
            labels: object.labels().clone(),
            spec: spec.map(|spec| spec.with_requests(status.node_pool.as_ref().and_then(|pool| pool.node.as_ref()))),
            flaw,
            mode,
            target: TargetRef::deserialize(&object.data["spec"]["scaleTargetRef"]).ok(),
            status,
            forced_observe: None,
            is_meant_to_act: mode == Mode::Active,
            enrolment,
        })
    }

    pub fn forced_to_observe(&self, note: String) -> Self {
        let spec = self.spec.clone().map(|spec| ValidatedSpec { mode: Mode::Observe, ..spec });
        Self { spec, mode: Mode::Observe, forced_observe: Some(note), ..self.clone() }
    }

    /// The scaler with its earlier spec, if nothing of its own can be used and that one is for the same target.
    pub fn falling_back_on(&self, earlier: &Self) -> Option<Self> {
        let stands_in = self.spec.is_err() && (self.mode, &self.target) == (earlier.mode, &earlier.target);
        stands_in.then(|| Self { spec: earlier.spec.clone(), ..self.clone() })
    }

    pub fn asks_the_same_as(&self, other: &Self) -> bool {
        (self.generation, &self.forced_observe) == (other.generation, &other.forced_observe)
    }

    pub fn active_spec(&self) -> Option<&ValidatedSpec> {
        self.spec.as_ref().ok().filter(|spec| spec.mode == Mode::Active)
    }

    pub fn is_older_than(&self, other: &Self) -> bool {
        (self.created, &self.owner.namespace, &self.owner.reference.name)
            < (other.created, &other.owner.namespace, &other.owner.reference.name)
    }

    /// A share from 0 to 1 that is steady for each scaler, by which periodic work is spread out.
    pub fn phase(&self) -> f64 {
        let mut hasher = DefaultHasher::new();
        self.owner.reference.uid.hash(&mut hasher);
        (hasher.finish() % 10_000) as f64 / 10_000.0
    }
}
