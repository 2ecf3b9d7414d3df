//! Reads and writes a scaler's ForecastState. Only a state that has been read, or found absent, is ever written.

use std::sync::Arc;

use kube::{
    Api, ResourceExt,
    api::{ObjectMeta, PostParams},
    core::DeserializeGuard,
};
use tokio::time::Instant;

use super::format;
use crate::{
    actuation::Owner,
    api::ForecastState,
    controller::{Context, Listed},
    fault::{ApiError, Fault, call},
    policy::Memory,
};

pub struct Store {
    context: Arc<Context>,
    owner: Owner,
    slot: Slot,
    outcome: Option<Result<usize, Fault>>,
    /// When to save, or to look again at a state that was refused.
    due: Instant,
}

enum Slot {
    Unread,
    Refused,
    Quarantined,
    /// The metadata of the object, if there is one.
    Open(Option<Box<ObjectMeta>>),
}

impl Store {
    pub fn new(context: Arc<Context>, scaler: &Listed, quarantined: bool) -> Self {
        let due = Instant::now() + context.config.save_interval.duration().mul_f64(scaler.phase());
        let crashed = || {
            Err(Fault::waiting(
                "Crashed",
                "a pass panicked, so the saved state is left alone until the operator restarts; please report the operator's log",
            ))
        };
        let slot = if quarantined { Slot::Quarantined } else { Slot::Unread };
        Self { context, owner: scaler.owner.clone(), slot, outcome: quarantined.then(crashed), due }
    }

    pub fn outcome(&self) -> Option<Result<usize, Fault>> {
        self.outcome.clone()
    }

    pub fn is_due(&self) -> bool {
        Instant::now() >= self.due
    }

    /// The saved memory, the first time that it can be read.
    pub async fn load(&mut self) -> Option<Memory> {
        match self.slot {
            Slot::Unread => {}
            Slot::Refused if self.is_due() => {}
            _ => return None,
        }
        let api = Api::<DeserializeGuard<ForecastState>>::namespaced(
            self.context.cluster.client.clone(),
            &self.owner.namespace,
        );
        let saved = match call(api.get_opt(&self.owner.reference.name)).await {
            Ok(Some(saved)) => saved
                .0
                .map_err(|invalid| format::unreadable(invalid.error))
                .and_then(|saved| Ok((format::decode(&saved.spec)?, saved))),
            Ok(None) => {
                (self.slot, self.outcome) = (Slot::Open(None), None);
                return None;
            }
            Err(error) => {
                self.outcome = Some(Err(error.fault("read the ForecastState")));
                return None;
            }
        };
        self.outcome = Some(saved.as_ref().map(|(_, saved)| saved.spec.data.0.len()).map_err(Fault::clone));
        let Ok((memory, saved)) = saved else {
            self.slot = Slot::Refused;
            self.retry_soon();
            return None;
        };
        self.slot = Slot::Open(Some(Box::new(saved.metadata)));
        Some(memory)
    }

    pub async fn save(&mut self, memory: &Memory) {
        let Slot::Open(known) = &self.slot else { return };
        if !self.context.cluster.gate.is_open() {
            return;
        }
        let (metadata, memory) = (known.as_deref().cloned().unwrap_or_default(), memory.clone());
        let Ok(spec) = tokio::task::spawn_blocking(|| format::encode(memory)).await else { return };
        self.due = Instant::now() + self.context.config.save_interval.duration();
        // Taking ownership adopts a state that was restored from a backup under a scaler of the same name.
        let metadata = ObjectMeta {
            name: Some(self.owner.reference.name.clone()),
            owner_references: Some(vec![self.owner.reference.clone()]),
            ..metadata
        };
        match spec {
            Ok(spec) => self.write(ForecastState { metadata, spec }).await,
            Err(fault) => self.outcome = Some(Err(fault)),
        }
    }

    async fn write(&mut self, state: ForecastState) {
        let (cluster, params) = (&self.context.cluster, PostParams::default());
        let api = Api::<ForecastState>::namespaced(cluster.client.clone(), &self.owner.namespace);
        let written = match state.resource_version() {
            Some(_) => cluster.gate.write(api.replace(&state.name_any(), &params, &state)).await,
            None => cluster.gate.write(api.create(&params, &state)).await,
        };
        match written {
            Ok(written) => {
                (self.slot, self.outcome) =
                    (Slot::Open(Some(Box::new(written.metadata))), Some(Ok(state.spec.data.0.len())))
            }
            // Somebody else changed or deleted it. It is read again and merged before the next save.
            Err(ApiError { code: ApiError::CONFLICT, .. }) => (self.slot, self.due) = (Slot::Unread, Instant::now()),
            Err(ApiError { code: ApiError::NOT_FOUND, .. }) if state.resource_version().is_some() => {
                (self.slot, self.due) = (Slot::Unread, Instant::now())
            }
            Err(error) => {
                self.outcome = Some(Err(error.fault("save the ForecastState")));
                self.retry_soon();
            }
        }
    }

    fn retry_soon(&mut self) {
        self.due = Instant::now() + self.context.config.save_interval.duration() / 10;
    }
}
