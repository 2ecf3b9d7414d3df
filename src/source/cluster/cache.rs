//! Starts the operator's reflectors, and reads the records that they keep in place of objects.

use std::{marker::PhantomData, sync::Arc};

use kube::{Client, api::DynamicObject};
use tokio::task::JoinSet;

use super::reflector::{Record, Reflector, Trim};
use crate::fault::Fault;

/// The namespaces that the operator serves. Empty stands for all.
#[derive(Clone, Debug, Default)]
pub struct Scope(pub Vec<String>);

impl Scope {
    pub fn contains(&self, namespace: &str) -> bool {
        self.0.is_empty() || self.0.iter().any(|served| served == namespace)
    }

    /// `None` stands for the whole cluster.
    pub fn parts(&self) -> Vec<Option<&str>> {
        if self.0.is_empty() { vec![None] } else { self.0.iter().map(|namespace| Some(namespace.as_str())).collect() }
    }
}

#[derive(Clone, Copy, Default)]
pub struct Kind {
    pub api_version: &'static str,
    pub name: &'static str,
    /// It is watched in the whole cluster, whichever namespaces are served.
    pub is_cluster_wide: bool,
    /// It need not be installed, and scaling goes on while it cannot be watched.
    pub is_optional: bool,
    /// Only the metadata of its objects is fetched.
    pub is_metadata: bool,
    /// The feature that needs it is off, so the operator has no right to it.
    pub is_unused: bool,
}

impl Kind {
    pub fn required(api_version: &'static str, name: &'static str) -> Self {
        Self { api_version, name, ..Self::default() }
    }

    pub fn optional(api_version: &'static str, name: &'static str) -> Self {
        Self { is_optional: true, ..Self::required(api_version, name) }
    }

    pub fn cluster_wide(self) -> Self {
        Self { is_cluster_wide: true, ..self }
    }

    pub fn only_if(self, is_used: bool) -> Self {
        Self { is_unused: !is_used, ..self }
    }
}

/// From worst to best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Freshness {
    /// No list has arrived yet.
    Missing,
    /// The watch keeps failing, so what it holds grows old.
    Stale,
    Current,
}

/// Owns every watch of the operator.
pub struct Reflectors {
    client: Client,
    scope: Scope,
    all: Vec<Arc<Reflector>>,
    tasks: JoinSet<()>,
}

impl Reflectors {
    pub fn new(client: Client, scope: Scope) -> Self {
        Self { client, scope, all: Vec::new(), tasks: JoinSet::new() }
    }

    /// `trim` gives what is kept of an object, if anything. It sees every version, also that of a deletion.
    pub fn watch<T: Send + Sync + 'static>(
        &mut self,
        kind: Kind,
        trim: impl Fn(DynamicObject) -> Option<T> + Send + Sync + 'static,
    ) -> WatchCache<T> {
        let trim = Arc::new(move |object| Some(Arc::new(trim(object)?) as Record));
        WatchCache { parts: self.start(kind, trim), record: PhantomData }
    }

    /// Each served namespace has its own reflector, so that one which fails holds up no other.
    fn start(&mut self, kind: Kind, trim: Trim) -> Vec<Arc<Reflector>> {
        if kind.is_unused {
            return Vec::new();
        }
        let mut parts = Vec::new();
        for namespace in if kind.is_cluster_wide { vec![None] } else { self.scope.parts() } {
            let namespace = namespace.map(str::to_owned);
            let reflector = Arc::new(Reflector { kind, namespace, trim: trim.clone(), state: Default::default() });
            self.tasks.spawn(reflector.clone().run(self.client.clone()));
            self.all.push(reflector.clone());
            parts.push(reflector);
        }
        parts
    }

    /// The worst state of what a namespace's scalers cannot do without. Of an optional kind, any answer will do.
    pub fn freshness(&self, namespace: Option<&str>) -> Freshness {
        let is_needed = |reflector: &&Reflector| !reflector.kind.is_optional || reflector.read().fault.is_none();
        worst(covering(&self.all, namespace).filter(is_needed))
    }

    /// Why some kind is not known as it is now.
    pub fn fault(&self, namespace: Option<&str>) -> Option<Fault> {
        fault(&self.all, namespace)
    }
}

/// The records of one kind.
pub struct WatchCache<T> {
    parts: Vec<Arc<Reflector>>,
    record: PhantomData<T>,
}

impl<T: Send + Sync + 'static> WatchCache<T> {
    pub fn freshness(&self, namespace: &str) -> Freshness {
        worst(covering(&self.parts, Some(namespace)))
    }

    pub fn fault(&self, namespace: &str) -> Option<Fault> {
        fault(&self.parts, Some(namespace))
    }

    /// Rises with every change.
    pub fn revision(&self) -> u64 {
        self.parts.iter().map(|part| part.read().revision).sum()
    }

    pub fn all(&self) -> Vec<Arc<T>> {
        records(&self.parts, None).into_iter().filter_map(|record| record.downcast().ok()).collect()
    }

    pub fn select(&self, namespace: &str, wanted: impl Fn(&T) -> bool) -> Vec<Arc<T>> {
        let records = records(&self.parts, Some(namespace)).into_iter();
        records.filter_map(|record| record.downcast().ok()).filter(|record| wanted(record)).collect()
    }

    pub fn get(&self, namespace: &str, name: &str) -> Option<Arc<T>> {
        let key = (namespace.to_owned(), name.to_owned());
        self.parts.iter().find_map(|part| part.read().records.get(&key).cloned())?.downcast().ok()
    }
}

/// `None` stands for the whole cluster, here and below.
fn covering<'a>(all: &'a [Arc<Reflector>], namespace: Option<&'a str>) -> impl Iterator<Item = &'a Reflector> {
    let all = all.iter().map(Arc::as_ref);
    all.filter(move |one| one.namespace.as_deref().zip(namespace).is_none_or(|(own, asked)| own == asked))
}

fn worst<'a>(reflectors: impl Iterator<Item = &'a Reflector>) -> Freshness {
    let freshness = |reflector: &Reflector| match &*reflector.read() {
        state if !state.is_listed => Freshness::Missing,
        state if state.fault.is_some() => Freshness::Stale,
        _ => Freshness::Current,
    };
    reflectors.map(freshness).min().unwrap_or(Freshness::Current)
}

fn fault(all: &[Arc<Reflector>], namespace: Option<&str>) -> Option<Fault> {
    covering(all, namespace).find_map(|reflector| reflector.read().fault.clone())
}

fn records(parts: &[Arc<Reflector>], namespace: Option<&str>) -> Vec<Record> {
    let first = (namespace.unwrap_or_default().to_owned(), String::new());
    let mut records = Vec::new();
    for part in covering(parts, namespace) {
        let state = part.read();
        let within = state.records.range(&first..).take_while(|((own, _), _)| namespace.is_none_or(|it| it == own));
        records.extend(within.map(|(_, record)| record.clone()));
    }
    records
}
