//! A watch that keeps a summary of each object in place of the object.

use std::{collections::BTreeMap, fmt::Debug, sync::Arc};

use kube::{Api, Resource, core::DeserializeGuard};
use serde::de::DeserializeOwned;
use tokio::{sync::watch, task::JoinSet};

use super::mirror::{Freshness, Mirror};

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

pub struct WatchCache<T> {
    /// One for the whole cluster, or one for each namespace.
    mirrors: Vec<Arc<Mirror<T>>>,
    changes: watch::Sender<()>,
    _tasks: JoinSet<()>,
}

impl<T: Send + Sync + 'static> WatchCache<T> {
    /// An object that does not decode, or for which `summarise` gives `None`, is left out.
    pub fn watch<K>(
        apis: impl IntoIterator<Item = Api<DeserializeGuard<K>>>,
        summarise: impl Fn(K) -> Option<T> + Clone + Send + Sync + 'static,
    ) -> Self
    where
        K: Resource + Clone + Debug + DeserializeOwned + Send + 'static,
    {
        let (changes, mut tasks) = (watch::Sender::new(()), JoinSet::new());
        let start = |api: Api<_>| {
            let mirror = Arc::new(Mirror::of(api.namespace()));
            tasks.spawn(mirror.clone().follow(api, summarise.clone(), changes.clone()));
            mirror
        };
        Self { mirrors: apis.into_iter().map(start).collect(), changes, _tasks: tasks }
    }

    /// The worst state of the watches that cover a namespace. `None` stands for the whole cluster.
    pub fn freshness(&self, namespace: Option<&str>) -> Freshness {
        let covering = self.mirrors.iter().filter(|mirror| namespace.is_none_or(|name| mirror.covers(name)));
        covering.map(|mirror| mirror.freshness()).min().unwrap_or(Freshness::Current)
    }

    pub fn changes(&self) -> watch::Receiver<()> {
        self.changes.subscribe()
    }

    pub fn all(&self) -> Vec<Arc<T>> {
        let mut all = Vec::new();
        for mirror in &self.mirrors {
            all.extend(mirror.objects().values().flat_map(BTreeMap::values).cloned());
        }
        all
    }

    pub fn select(&self, namespace: &str, wanted: impl Fn(&T) -> bool) -> Vec<Arc<T>> {
        let select = |mirror: &Arc<Mirror<T>>| {
            Some(mirror.objects().get(namespace)?.values().filter(|item| wanted(item)).cloned().collect())
        };
        self.mirrors.iter().find_map(select).unwrap_or_default()
    }

    pub fn get(&self, namespace: &str, name: &str) -> Option<Arc<T>> {
        self.mirrors.iter().find_map(|mirror| mirror.objects().get(namespace)?.get(name).cloned())
    }
}
