//! Objects, their versions and the watches on them. Every object is in one namespace.

use std::collections::{BTreeMap, VecDeque};

use serde_json::{Value, json};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use super::kinds::Kind;
use crate::simulation::{NAMESPACE, timestamp};

/// A watch that resumes from further back is told to list again.
const CHANGES_KEPT: usize = 200;

/// A plural and a name.
pub type Key<'a> = (&'a str, &'a str);

/// The status code and reason of a refusal.
pub type Refusal = (u16, &'static str);
pub const NOT_FOUND: Refusal = (404, "NotFound");
const CONFLICT: Refusal = (409, "Conflict");

#[derive(Default)]
pub struct Store {
    pub now: i64,
    /// Until then, the kubelets have nothing to look for.
    pub has_resizes: bool,
    version: u64,
    collections: BTreeMap<&'static str, Collection>,
}

#[derive(Default)]
struct Collection {
    objects: BTreeMap<String, Value>,
    /// Each with its version, as a line of a watch.
    changes: VecDeque<(u64, String)>,
    forgotten_until: u64,
    watches: Vec<UnboundedSender<String>>,
}

impl Store {
    pub fn version(&self) -> u64 {
        self.version
    }

    /// The version of the latest change to any object of a kind.
    pub fn last_change(&self, plural: &str) -> u64 {
        self.collections.get(plural).and_then(|all| all.changes.back()).map_or(0, |(version, _)| *version)
    }

    pub fn get(&self, (plural, name): Key<'_>) -> Option<&Value> {
        self.collections.get(plural)?.objects.get(name)
    }

    pub fn list(&self, plural: &str) -> impl Iterator<Item = &Value> + use<'_> {
        self.collections.get(plural).into_iter().flat_map(|all| all.objects.values())
    }

    pub fn create(&mut self, plural: &str, mut object: Value) -> Result<&Value, Refusal> {
        let kind = Kind::by_plural(plural).ok_or(NOT_FOUND)?;
        let name = name_of(&object).to_owned();
        if self.get((plural, &name)).is_some() {
            return Err((409, "AlreadyExists"));
        }
        (object["apiVersion"], object["kind"]) = (kind.api_version.into(), kind.name.into());
        let metadata = &mut object["metadata"];
        (metadata["namespace"], metadata["generation"]) = (kind.is_namespaced.then_some(NAMESPACE).into(), 1.into());
        metadata["uid"] = format!("{name}-{}-{}", self.now, self.version).into();
        if metadata["creationTimestamp"].is_null() {
            metadata["creationTimestamp"] = timestamp(self.now);
        }
        Ok(self.put(kind, "ADDED", name, object))
    }

    /// As `kubectl apply` does, for an object that has no other writer.
    pub fn apply(&mut self, object: Value) {
        let plural = Kind::by_name(object["kind"].as_str().unwrap()).unwrap().plural;
        match name_of(&object).to_owned() {
            name if self.get((plural, &name)).is_some() => self.replace((plural, &name), false, object),
            _ => self.create(plural, object),
        }
        .unwrap();
    }

    pub fn merge(&mut self, key: Key<'_>, of_status: bool, patch: &Value) -> Result<&Value, Refusal> {
        let mut object = self.get(key).ok_or(NOT_FOUND)?.clone();
        json_patch::merge(&mut object, patch);
        self.replace(key, of_status, object)
    }

    /// A write to the object leaves its status alone, and a write to the status leaves all else.
    pub fn replace(&mut self, key: Key<'_>, of_status: bool, mut given: Value) -> Result<&Value, Refusal> {
        let (kind, stored) = Kind::by_plural(key.0).zip(self.get(key)).ok_or(NOT_FOUND)?;
        let based_on = &given["metadata"]["resourceVersion"];
        if !based_on.is_null() && *based_on != stored["metadata"]["resourceVersion"] {
            return Err(CONFLICT);
        }
        if of_status {
            let status = given["status"].take();
            given.clone_from(stored);
            given["status"] = status;
        } else {
            for field in ["namespace", "uid", "creationTimestamp", "resourceVersion", "generation"] {
                given["metadata"][field] = stored["metadata"][field].clone();
            }
            if let Some(status) = stored.get("status")
                && kind.has_status
            {
                given["status"] = status.clone();
            }
            if given["spec"] != stored["spec"] {
                given["metadata"]["generation"] = (stored["metadata"]["generation"].as_u64().unwrap() + 1).into();
            }
        }
        if given == *stored {
            return self.get(key).ok_or(NOT_FOUND);
        }
        Ok(self.put(kind, "MODIFIED", key.1.to_owned(), given))
    }

    /// What the object owns goes with it, as the garbage collector would see to.
    pub fn delete(&mut self, (plural, name): Key<'_>) -> Result<Value, Refusal> {
        let object = self.get((plural, name)).ok_or(NOT_FOUND)?.clone();
        let object = self.put(Kind::by_plural(plural).ok_or(NOT_FOUND)?, "DELETED", name.to_owned(), object).clone();
        self.collections.get_mut(plural).and_then(|all| all.objects.remove(name));
        let is_owned = |state: &&Value| state["metadata"]["ownerReferences"][0]["uid"] == object["metadata"]["uid"];
        let owned: Vec<String> = self.list("forecaststates").filter(is_owned).map(|it| name_of(it).into()).collect();
        owned.iter().try_for_each(|name| self.delete(("forecaststates", name)).map(drop))?;
        Ok(object)
    }

    /// The lines of a watch that starts after version `from`.
    pub fn watch(&mut self, kind: &'static Kind, from: u64) -> UnboundedReceiver<String> {
        let all = self.collections.entry(kind.plural).or_default();
        let (sender, receiver) = unbounded_channel();
        if from < all.forgotten_until {
            sender.send(format!("{}\n", json!({"type": "ERROR", "object": status((410, "Expired"))}))).unwrap();
            return receiver;
        }
        let missed = all.changes.iter().filter(|(version, _)| *version > from);
        missed.for_each(|(_, line)| sender.send(line.clone()).unwrap());
        all.watches.push(sender);
        receiver
    }

    fn put(&mut self, kind: &'static Kind, change: &str, name: String, mut object: Value) -> &Value {
        self.version += 1;
        object["metadata"]["resourceVersion"] = self.version.to_string().into();
        let all = self.collections.entry(kind.plural).or_default();
        let line = format!("{{\"type\":\"{change}\",\"object\":{}}}\n", serde_json::to_string(&object).unwrap());
        all.watches.retain(|watch| watch.send(line.clone()).is_ok());
        all.changes.push_back((self.version, line));
        if all.changes.len() > CHANGES_KEPT {
            all.forgotten_until = all.changes.pop_front().unwrap().0;
        }
        let slot = all.objects.entry(name).or_default();
        *slot = object;
        slot
    }
}

pub fn status((code, reason): Refusal) -> Value {
    json!({"kind": "Status", "apiVersion": "v1", "status": "Failure", "code": code, "reason": reason, "message": reason})
}

fn name_of(object: &Value) -> &str {
    object["metadata"]["name"].as_str().unwrap_or_default()
}
