//! One list and watch, kept up through failures.

use std::{
    collections::BTreeMap,
    fmt::Debug,
    sync::{Arc, PoisonError, RwLock, RwLockReadGuard},
    time::Duration,
};

use futures::{Stream, StreamExt};
use kube::{
    Api, Resource, ResourceExt,
    core::DeserializeGuard,
    runtime::watcher::{self, Event},
};
use serde::de::DeserializeOwned;
use tokio::{sync::watch, time::Instant};

use crate::{backoff::Backoff, fault::with_causes};

const PAGE_SIZE: u32 = 200;
const PAGE_PATIENCE: Duration = Duration::from_secs(30);

/// From worst to best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Freshness {
    /// No list has arrived yet.
    Missing,
    /// The watch keeps failing, so what it holds grows old.
    Stale,
    Current,
}

/// By namespace, then by name.
type Objects<T> = BTreeMap<String, BTreeMap<String, Arc<T>>>;

pub struct Mirror<T> {
    /// `None` stands for the whole cluster.
    namespace: Option<String>,
    objects: RwLock<Objects<T>>,
    freshness: watch::Sender<Freshness>,
}

impl<T> Mirror<T> {
    pub fn of(namespace: Option<&str>) -> Self {
        let freshness = watch::Sender::new(Freshness::Missing);
        Self { namespace: namespace.map(str::to_owned), objects: RwLock::default(), freshness }
    }

    pub fn covers(&self, namespace: &str) -> bool {
        self.namespace.as_ref().is_none_or(|own| own == namespace)
    }

    pub fn freshness(&self) -> Freshness {
        *self.freshness.borrow()
    }

    pub fn objects(&self) -> RwLockReadGuard<'_, Objects<T>> {
        self.objects.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub async fn follow<K>(
        self: Arc<Self>,
        api: Api<DeserializeGuard<K>>,
        summarise: impl Fn(K) -> Option<T>,
        changes: watch::Sender<()>,
    ) where
        K: Resource + Clone + Debug + DeserializeOwned + Send + 'static,
    {
        let start = || watcher::watcher(api.clone(), watcher::Config::default().page_size(PAGE_SIZE)).boxed();
        let (mut events, mut backoff, mut listed) = (start(), Backoff::default(), None);
        loop {
            match next_event(&mut events, listed.is_some()).await {
                Ok(event) => self.apply(event, &mut listed, &summarise),
                Err(error) => {
                    let retry = backoff.fail(Instant::now());
                    if retry.is_worth_logging {
                        tracing::warn!(url = api.resource_url(), error, "a watch failed and will be retried");
                    }
                    // A watch that resumes does so in silence. Only a new list shows that the trouble is over.
                    if !retry.is_first || listed.is_some() {
                        self.freshness.send_modify(|freshness| *freshness = Freshness::Stale.min(*freshness));
                        (events, listed) = (start(), None);
                    }
                    tokio::time::sleep(retry.wait).await;
                }
            }
            changes.send_replace(());
        }
    }

    /// `listed` holds the pages of a list that is under way.
    fn apply<K: Resource>(
        &self,
        event: Event<DeserializeGuard<K>>,
        listed: &mut Option<Objects<T>>,
        summarise: impl Fn(K) -> Option<T>,
    ) {
        let mut objects = self.objects.write().unwrap_or_else(PoisonError::into_inner);
        match event {
            Event::Init => *listed = Some(Objects::new()),
            Event::InitApply(object) => put(listed.get_or_insert_default(), object, summarise),
            Event::InitDone => {
                *objects = listed.take().unwrap_or_default();
                self.freshness.send_replace(Freshness::Current);
            }
            Event::Apply(object) => put(&mut objects, object, summarise),
            Event::Delete(object) => put(&mut objects, object, |_| None),
        }
    }
}

/// A watch may rightly be quiet for long, and a list may not.
async fn next_event<E>(
    events: &mut (impl Stream<Item = watcher::Result<E>> + Unpin),
    is_listing: bool,
) -> Result<E, String> {
    let patience = if is_listing { PAGE_PATIENCE } else { Duration::MAX };
    let next = tokio::time::timeout(patience, events.next()).await;
    let event = next.map_err(|_| format!("no page of the list came in {patience:?}"))?;
    event.ok_or("the watch ended")?.map_err(with_causes)
}

fn put<K: Resource, T>(objects: &mut Objects<T>, object: DeserializeGuard<K>, summarise: impl Fn(K) -> Option<T>) {
    let (namespace, name) = (object.namespace().unwrap_or_default(), object.name_any());
    let names = objects.entry(namespace.clone()).or_default();
    match object.0.ok().and_then(summarise) {
        Some(summary) => names.insert(name, Arc::new(summary)),
        None => names.remove(&name),
    };
    if names.is_empty() {
        objects.remove(&namespace);
    }
}
