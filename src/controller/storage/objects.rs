//! A scaler's ForecastStates on the API server.

use std::collections::{BTreeMap, VecDeque};

use kube::{
    Api, Client, ResourceExt,
    api::{ApiResource, DeleteParams, DynamicObject, GetParams, ObjectMeta, PostParams, Preconditions},
};
use serde::Deserialize;

use super::{
    catalog::Catalog,
    encoding::Unreadable,
    format1, format2,
    migration::{self, OldState},
    part::{Part, format1_names},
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
    /// The stored objects that are known, each with the size of its data.
    known: BTreeMap<Part, (Box<ObjectMeta>, usize)>,
    /// The objects in format 1 that the next checkpoint makes needless, each by its name and the version that was read.
    imported: VecDeque<(String, Preconditions)>,
}

pub struct Loaded {
    /// All that could be read.
    pub snapshot: Option<Snapshot>,
    /// Why some of it could not be.
    pub fault: Option<Fault>,
    /// Why an object in format 1 is left out. That stops no save.
    pub warning: Option<Fault>,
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
    // As plain JSON, so that an object which does not fit the schema is damaged, and not a request that fails for ever.
    let api =
        Api::<DynamicObject>::namespaced_with(client.clone(), namespace, &ApiResource::erase::<ForecastState>(&()));
    let get = async |name: &str| {
        call(api.get_opt(name)).await.map_err(|error| error.fault(format!("read the ForecastState {name}")))
    };
    // The checkpoint is read last: if one is written meanwhile, that holds all that the others do.
    let mut old = Vec::new();
    for name in format1_names(scaler) {
        old.extend(get(&name).await?.filter(|state| !is_anothers(state, scaler)));
    }
    let mut parts = Vec::new();
    for part in [Part::Journal, Part::Checkpoint] {
        parts.extend(get(&part.name(scaler)).await?.map(|state| (part, state)));
    }
    let objects = Objects {
        api: Api::namespaced(client.clone(), namespace),
        scaler: scaler.to_owned(),
        known: BTreeMap::new(),
        imported: VecDeque::new(),
    };
    Ok(platform.blocking(move || decode(objects, parts, old, platform.unix_now())).await)
}

/// A scaler may be named like an object of another.
fn is_anothers(state: &DynamicObject, scaler: &str) -> bool {
    state.owner_references().iter().any(|owner| owner.name != scaler) || state.data["spec"]["format"] == format2::FORMAT
}

fn spec_of(state: &DynamicObject) -> Result<ForecastStateSpec, Unreadable> {
    ForecastStateSpec::deserialize(&state.data["spec"]).map_err(Unreadable::damaged)
}

fn decode(mut objects: Objects, parts: Vec<(Part, DynamicObject)>, old: Vec<DynamicObject>, now: i64) -> Loaded {
    let mut specs = BTreeMap::new();
    let mut invalid = Vec::new();
    for (part, state) in parts {
        match spec_of(&state) {
            Ok(spec) => {
                objects.known.insert(part, (slim(state.metadata), spec.data.0.len()));
                specs.insert(part, spec);
            }
            Err(why) => invalid.push((part, why)),
        }
    }
    let mut old_states = Vec::new();
    let mut warning = None;
    for state in old {
        let name = state.name_any();
        match spec_of(&state)
            .and_then(|spec| Ok(OldState { snapshot: format1::decode(&spec)?, checksum: spec.checksum }))
        {
            Ok(old_state) => {
                let as_read = Preconditions { uid: state.uid(), resource_version: state.resource_version() };
                objects.imported.push_back((name, as_read));
                old_states.push(old_state);
            }
            Err(why) => {
                let message = format!(
                    "the ForecastState {name} cannot be read ({why}) and is left out; delete it, or restore it and restart the operator"
                );
                warning = Some(Fault::waiting("StateUnreadable", message));
            }
        }
    }
    let mut recovery = Recovery::of(|part| specs.get(&part));
    migration::import(&mut recovery, old_states, now);
    let first = invalid.iter().chain(&recovery.unreadable).next();
    let fault = first.map(|(part, why)| why.fault(&part.name(&objects.scaler)));
    Loaded { snapshot: recovery.snapshot, fault, warning, catalog: recovery.catalog, objects }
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
    pub fn checkpoint_belongs_to(&self, owner: &Owner) -> bool {
        let Some((known, _)) = self.known.get(&Part::Checkpoint) else { return false };
        known.owner_references.iter().flatten().any(|reference| reference.uid == owner.reference.uid)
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
        let name = part.name(&self.scaler);
        let params = PostParams::default();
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
        Ok(())
    }

    /// Deletes the old objects, once a checkpoint includes them. One that has changed since it was read stays, and is
    /// `OUTDATED`.
    pub async fn delete_imported(&mut self, gate: &Gate) -> Result<(), Fault> {
        while let Some((name, as_read)) = self.imported.front() {
            let params = DeleteParams::default().preconditions(as_read.clone());
            let deleted = found(gate.write(self.api.delete(name, &params)).await);
            deleted.map_err(|error| error.fault(format!("delete the ForecastState {name}, whose history is saved")))?;
            self.imported.pop_front();
        }
        Ok(())
    }
}
