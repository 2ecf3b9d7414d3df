//! Lists one kind, in one namespace or all, and then follows it by a watch. It is not generic, so it is compiled once.

use std::{
    any::Any,
    collections::BTreeMap,
    convert::Infallible,
    sync::{Arc, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard},
    time::Duration,
};

use futures::{StreamExt, TryStreamExt, stream::BoxStream};
use kube::{
    Client, ResourceExt,
    api::DynamicObject,
    runtime::watcher::{Config, Error, Event, watcher},
};
use tokio::time::{Instant, sleep, timeout};

use super::{Kind, decoding::Shallow};
use crate::{
    backoff::Backoff,
    fault::{ApiError, Fault},
    source::listing,
};

const PAGE_SIZE: u32 = 200;
const PAGE_TIMEOUT: Duration = Duration::from_secs(30);
const DISCOVERY_INTERVAL: Duration = Duration::from_secs(30);

pub type Record = Arc<dyn Any + Send + Sync>;
pub type Trim = Arc<dyn Fn(DynamicObject) -> Option<Record> + Send + Sync>;
/// By namespace and name.
type Records = BTreeMap<(String, String), Record>;
type Events = BoxStream<'static, Result<Event<DynamicObject>, Error>>;

pub struct Reflector {
    pub kind: Kind,
    /// `None` stands for the whole cluster.
    pub namespace: Option<String>,
    pub trim: Trim,
    pub state: RwLock<State>,
}

#[derive(Default)]
pub struct State {
    pub records: Records,
    /// Rises with every change of the records.
    pub revision: u64,
    pub is_listed: bool,
    /// Why the records are missing or grow old.
    pub fault: Option<Fault>,
}

impl Reflector {
    pub async fn run(self: Arc<Self>, client: Client) {
        let start = || if self.kind.is_metadata { self.events::<true>(&client) } else { self.events::<false>(&client) };
        let mut events = start();
        let mut backoff = Backoff::default();
        loop {
            let mut pages = None;
            let Err(error) = self.follow(&mut events, &mut pages).await;
            // Rights are checked first, so a kind that does not exist can also be forbidden.
            let may_be_absent = matches!(error.code, ApiError::NOT_FOUND | ApiError::FORBIDDEN);
            if self.kind.is_optional && may_be_absent && self.is_served(&client).await == Some(false) {
                self.replace(Records::new());
                sleep(DISCOVERY_INTERVAL).await;
                while self.is_served(&client).await != Some(true) {
                    sleep(DISCOVERY_INTERVAL).await;
                }
                events = start();
                continue;
            }
            let kind = self.kind.name;
            let retry = backoff.fail(Instant::now());
            if retry.is_worth_logging {
                tracing::warn!(
                    kind,
                    namespace = self.namespace,
                    error = error.message,
                    "a watch failed and will be retried"
                );
            }
            // A watch that resumes does so in silence. Only a new list shows that the trouble is over.
            if pages.is_some() || !retry.is_first {
                let message = format!("could not list and watch the kind {kind}: {}", error.message);
                self.write().fault = Some(Fault::waiting("WatchFailed", message));
                events = start();
            }
            sleep(retry.wait).await;
        }
    }

    fn events<const IS_METADATA: bool>(&self, client: &Client) -> Events {
        let api = listing::api_as(client, self.namespace.as_deref(), self.kind.api_version, self.kind.name);
        watcher(api, Config::default().page_size(PAGE_SIZE)).map_ok(Shallow::<IS_METADATA>::unwrap_event).boxed()
    }

    /// Applies events until one fails. `pages` holds a list that is under way.
    async fn follow(&self, events: &mut Events, pages: &mut Option<Records>) -> Result<Infallible, ApiError> {
        loop {
            // A watch may rightly be quiet for long, and a list may not.
            let limit = if pages.is_some() { PAGE_TIMEOUT } else { Duration::MAX };
            let late = || ApiError { code: None, message: format!("no page of the list came in {limit:?}") };
            match timeout(limit, events.next()).await.ok().flatten().ok_or_else(late)?.map_err(api_error)? {
                Event::Init => *pages = Some(Records::new()),
                Event::InitApply(object) => {
                    let key = key_of(&object);
                    pages.get_or_insert_default().extend((self.trim)(object).map(|record| (key, record)));
                }
                Event::InitDone => self.replace(pages.take().unwrap_or_default()),
                Event::Apply(object) => self.put(key_of(&object), (self.trim)(object)),
                Event::Delete(object) => {
                    self.put(key_of(&object), None);
                    (self.trim)(object);
                }
            }
        }
    }

    /// `None` if the API server does not say.
    async fn is_served(&self, client: &Client) -> Option<bool> {
        let served = listing::discover(client, self.kind.api_version).await.ok()?;
        Some(served.iter().any(|resource| resource.kind == self.kind.name))
    }

    fn put(&self, key: (String, String), record: Option<Record>) {
        let mut state = self.write();
        state.revision += 1;
        match record {
            Some(record) => state.records.insert(key, record),
            None => state.records.remove(&key),
        };
    }

    fn replace(&self, records: Records) {
        let mut state = self.write();
        *state = State { records, revision: state.revision + 1, is_listed: true, fault: None };
    }

    pub fn read(&self) -> RwLockReadGuard<'_, State> {
        self.state.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn write(&self) -> RwLockWriteGuard<'_, State> {
        self.state.write().unwrap_or_else(PoisonError::into_inner)
    }
}

fn key_of(object: &DynamicObject) -> (String, String) {
    (object.namespace().unwrap_or_default(), object.name_any())
}

fn api_error(error: Error) -> ApiError {
    match error {
        Error::InitialListFailed(error) | Error::WatchStartFailed(error) | Error::WatchFailed(error) => error.into(),
        other => ApiError { code: None, message: other.to_string() },
    }
}
