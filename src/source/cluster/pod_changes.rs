//! Tells a scaler when its pods have changed. No pod is kept, so those that no scaler selects cost no memory.

use std::{
    collections::BTreeMap,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError, Weak,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use futures::StreamExt;
use k8s_openapi::api::core::v1::Pod;
use kube::{
    Api, Client, ResourceExt,
    api::{ListParams, PartialObjectMeta, WatchEvent, WatchParams},
};
use tokio::{sync::watch, task::JoinSet, time::Instant};

use super::{Freshness, Scope};
use crate::{
    backoff::Backoff,
    fault::{ApiError, call},
    policy::nodes::Selector,
};

/// The API server ends a watch sooner than this.
const LONGEST_SILENCE: Duration = Duration::from_secs(300);
const GONE: Option<u16> = Some(410);

pub struct PodChanges {
    /// One for the whole cluster, or one for each namespace.
    feeds: Vec<Arc<Feed>>,
    _tasks: JoinSet<()>,
}

/// Lasts for as long as its holder keeps it.
pub struct Subscription {
    pub selector: Selector,
    changed: AtomicBool,
}

struct Feed {
    api: Api<PartialObjectMeta<Pod>>,
    freshness: watch::Sender<Freshness>,
    /// By namespace.
    subscriptions: Mutex<BTreeMap<String, Vec<Weak<Subscription>>>>,
}

impl PodChanges {
    pub fn watch(client: &Client, scope: &Scope) -> Self {
        let mut tasks = JoinSet::new();
        let start = |part: Option<&str>| {
            let api = part.map_or_else(|| Api::all(client.clone()), |name| Api::namespaced(client.clone(), name));
            let freshness = watch::Sender::new(Freshness::Missing);
            let feed = Arc::new(Feed { api, freshness, subscriptions: Mutex::default() });
            tasks.spawn(feed.clone().follow());
            feed
        };
        Self { feeds: scope.parts().into_iter().map(start).collect(), _tasks: tasks }
    }

    /// `None` stands for the whole cluster.
    pub fn freshness(&self, namespace: Option<&str>) -> Freshness {
        self.covering(namespace).map(|feed| *feed.freshness.borrow()).min().unwrap_or(Freshness::Current)
    }

    pub fn subscribe(&self, namespace: &str, selector: Selector) -> Arc<Subscription> {
        let subscription = Arc::new(Subscription { selector, changed: AtomicBool::new(false) });
        for feed in self.covering(Some(namespace)) {
            let mut all = feed.subscriptions();
            let neighbours = all.entry(namespace.to_owned()).or_default();
            neighbours.retain(|other| other.strong_count() > 0);
            neighbours.push(Arc::downgrade(&subscription));
        }
        subscription
    }

    fn covering(&self, namespace: Option<&str>) -> impl Iterator<Item = &Arc<Feed>> {
        self.feeds
            .iter()
            .filter(move |feed| namespace.zip(feed.api.namespace()).is_none_or(|(asked, own)| asked == own))
    }
}

impl Subscription {
    /// Whether a pod that it selects has come, changed or gone since it was made.
    pub fn has_changed(&self) -> bool {
        self.changed.load(Ordering::Relaxed)
    }
}

impl Feed {
    async fn follow(self: Arc<Self>) {
        let (mut backoff, mut version) = (Backoff::default(), None);
        loop {
            let Err(error) = self.watch_until_failure(&mut version).await;
            version.take_if(|_| error.code == GONE);
            let retry = backoff.fail(Instant::now());
            if retry.is_worth_logging {
                let (url, error) = (self.api.resource_url(), error.message);
                tracing::warn!(url, error, "a watch failed and will be retried");
            }
            if !retry.is_first {
                self.freshness.send_modify(|freshness| *freshness = Freshness::Stale.min(*freshness));
            }
            tokio::time::sleep(retry.wait).await;
        }
    }

    /// `version` is the last one that was seen.
    async fn watch_until_failure(&self, version: &mut Option<String>) -> Result<std::convert::Infallible, ApiError> {
        // A list of one pod gives a version to start from, and shows that earlier trouble is over.
        let listed = call(self.api.list(&ListParams::default().limit(1))).await?;
        if version.is_none() {
            self.announce_to_all();
        }
        let version = version.get_or_insert(listed.metadata.resource_version.unwrap_or_default());
        self.freshness.send_replace(Freshness::Current);
        loop {
            let (from, began) = (version.clone(), Instant::now());
            let mut events = call(self.api.watch(&WatchParams::default(), &from)).await?.boxed();
            while let Ok(Some(event)) = tokio::time::timeout(LONGEST_SILENCE, events.next()).await {
                *version = self.apply(event.map_err(ApiError::from)?)?;
            }
            if began.elapsed() < Duration::from_secs(1) {
                return Err(ApiError { code: None, message: "the watch ended at once".to_owned() });
            }
        }
    }

    /// Returns the event's version.
    fn apply(&self, event: WatchEvent<PartialObjectMeta<Pod>>) -> Result<String, ApiError> {
        let pod = match event {
            WatchEvent::Added(pod) | WatchEvent::Modified(pod) | WatchEvent::Deleted(pod) => pod,
            WatchEvent::Bookmark(bookmark) => return Ok(bookmark.metadata.resource_version),
            WatchEvent::Error(status) => return Err(kube::Error::Api(status).into()),
        };
        let all = self.subscriptions();
        let neighbours = pod.namespace().and_then(|namespace| all.get(&namespace)).into_iter().flatten();
        for subscription in neighbours.filter_map(Weak::upgrade).filter(|one| one.selector.matches(pod.labels())) {
            subscription.changed.store(true, Ordering::Relaxed);
        }
        Ok(pod.resource_version().unwrap_or_default())
    }

    fn announce_to_all(&self) {
        for subscription in std::mem::take(&mut *self.subscriptions()).values().flatten().filter_map(Weak::upgrade) {
            subscription.changed.store(true, Ordering::Relaxed);
        }
    }

    fn subscriptions(&self) -> MutexGuard<'_, BTreeMap<String, Vec<Weak<Subscription>>>> {
        self.subscriptions.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
