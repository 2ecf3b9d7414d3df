//! A scaler's ForecastStates on the API server.

use std::collections::BTreeMap;

use kube::{
    Api, Client, ResourceExt,
    api::{DeleteParams, GetParams, ObjectMeta, PostParams, Preconditions},
    core::DeserializeGuard,
};

use super::{
    catalog::Catalog,
    encoding::Unreadable,
    part::{Part, is_taken},
    recovery::Recovery,
};
use crate::{
    actuation::{Gate, Owner},
    api::{ForecastState, ForecastStateSpec},
    controller::Platform,
    fault::{ApiError, Fault, call, found},
    policy::Snapshot,
};

/// The objects as they were last seen. Each write names the version that it replaces.
pub struct Objects {
    api: Api<ForecastState>,
    scaler: String,
    /// With the size of the data.
    known: BTreeMap<Part, (Box<ObjectMeta>, usize)>,
    /// The UID of a copy that an earlier release saved under a name which another scaler may need.
    misplaced: Option<String>,
}

pub struct Loaded {
    /// All that could be read.
    pub snapshot: Option<Snapshot>,
    /// Why some of it could not be.
    pub fault: Option<Fault>,
    pub(super) catalog: Catalog,
    pub(super) objects: Objects,
}

/// What somebody else has done to an object.
#[derive(PartialEq)]
pub enum ForeignChange {
    None,
    Deleted,
    Rewritten,
}

pub async fn read(client: &Client, namespace: &str, scaler: &str, platform: Platform) -> Result<Loaded, Fault> {
    let api = Api::<DeserializeGuard<ForecastState>>::namespaced(client.clone(), namespace);
    let (mut states, mut invalid) = (BTreeMap::new(), Vec::new());
    // The journal is read first: if a checkpoint is written meanwhile, that holds all that the journal does.
    for part in [Part::Journal, Part::Checkpoint, Part::Copy] {
        let name = part.name(scaler);
        let state = call(api.get_opt(&name)).await;
        match state.map_err(|error| error.fault(format!("read the ForecastState {name}")))? {
            Some(DeserializeGuard(Ok(state))) => _ = states.insert(part, state),
            Some(DeserializeGuard(Err(why))) => invalid.push((part, Unreadable::damaged(why.error))),
            None => {}
        }
    }
    let known = states.iter().map(|(part, state)| (*part, (slim(state.metadata.clone()), state.spec.data.0.len())));
    let (known, mut misplaced) = (known.collect(), None);
    if is_taken(scaler) {
        let state =
            call(api.get_opt(scaler)).await.map_err(|error| error.fault(format!("read the ForecastState {scaler}")))?;
        let is_own = |state: &ForecastState| state.owner_references().iter().all(|owner| owner.name == scaler);
        if let Some(state) =
            state.and_then(|state| state.0.ok()).filter(|state| state.spec.format == 1 && is_own(state))
        {
            misplaced = state.uid();
            states.entry(Part::Copy).or_insert(state);
        }
    }
    let decode = move || Recovery::of(|part| states.get(&part).map(|state| &state.spec), platform.unix_now());
    let mut recovery = platform.blocking(decode).await;
    if misplaced.is_some() {
        recovery.catalog.forget(Part::Copy);
    }
    let fault = invalid.iter().chain(&recovery.unreadable).next().map(|(part, why)| why.fault(&part.name(scaler)));
    let objects =
        Objects { api: Api::namespaced(client.clone(), namespace), scaler: scaler.to_owned(), known, misplaced };
    Ok(Loaded { snapshot: recovery.snapshot, fault, catalog: recovery.catalog, objects })
}

/// The API server keeps the managed fields of an object that is written without them.
fn slim(metadata: ObjectMeta) -> Box<ObjectMeta> {
    Box::new(ObjectMeta { managed_fields: None, ..metadata })
}

impl Objects {
    /// `None` if there are none.
    pub fn bytes(&self) -> Option<usize> {
        self.known.values().map(|(_, bytes)| *bytes).reduce(|sum, bytes| sum + bytes)
    }

    /// Not so for one that was restored from a backup.
    pub fn all_belong_to(&self, owner: &Owner) -> bool {
        let owned = |metadata: &ObjectMeta| {
            metadata.owner_references.iter().flatten().any(|reference| reference.uid == owner.reference.uid)
        };
        [Part::Checkpoint, Part::Copy].iter().filter_map(|part| self.known.get(part)).all(|(known, _)| owned(known))
    }

    /// A look that fails finds no change, so that it never holds up a save.
    pub async fn look_again(&mut self, part: Part) -> ForeignChange {
        let Some((known, _)) = self.known.get_mut(&part) else { return ForeignChange::None };
        // With a version, the API server answers from its cache, and etcd does not have to send the whole object.
        let params = GetParams { resource_version: known.resource_version.clone() };
        match found(call(self.api.get_metadata_with(&part.name(&self.scaler), &params)).await) {
            Ok(Some(seen)) if (&seen.metadata.uid, seen.metadata.generation) != (&known.uid, known.generation) => {
                ForeignChange::Rewritten
            }
            Ok(Some(seen)) => {
                *known = slim(seen.metadata);
                ForeignChange::None
            }
            Ok(None) => {
                self.known.remove(&part);
                ForeignChange::Deleted
            }
            Err(_) => ForeignChange::None,
        }
    }

    pub async fn write(
        &mut self,
        gate: &Gate,
        owner: &Owner,
        part: Part,
        spec: ForecastStateSpec,
    ) -> Result<(), ApiError> {
        let (name, params) = (part.name(&self.scaler), PostParams::default());
        // Taking ownership adopts a state that was restored from a backup under a scaler of the same name.
        let owner_references = Some(vec![owner.reference.clone()]);
        let fresh = ObjectMeta { name: Some(name.clone()), owner_references, ..ObjectMeta::default() };
        let mut state = ForecastState { metadata: fresh.clone(), spec };
        let mut replaced = None;
        if let Some((known, _)) = self.known.get(&part) {
            state.metadata = ObjectMeta { owner_references: fresh.owner_references.clone(), ..*known.clone() };
            replaced = found(gate.write(self.api.replace(&name, &params, &state)).await)?;
        }
        let written = match replaced {
            Some(written) => written,
            None => gate.write(self.api.create(&params, &ForecastState { metadata: fresh, ..state })).await?,
        };
        self.known.insert(part, (slim(written.metadata), written.spec.data.0.len()));
        if part == Part::Copy && self.misplaced.is_some() {
            let exactly = DeleteParams::default()
                .preconditions(Preconditions { uid: self.misplaced.take(), resource_version: None });
            found(gate.write(self.api.delete(&self.scaler, &exactly)).await)?;
        }
        Ok(())
    }
}
