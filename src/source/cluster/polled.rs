//! A summary of each object of a kind that may be installed at any time, or never, and so cannot be watched.

use std::{
    collections::BTreeMap,
    sync::{Arc, PoisonError, RwLock, RwLockReadGuard},
    time::Duration,
};

use kube::{
    Api, ResourceExt,
    api::{DynamicObject, ListParams},
};
use tokio::task::JoinSet;

use crate::fault::{ApiError, call};

const INTERVAL: Duration = Duration::from_secs(10);

pub struct Polled<T> {
    /// One for the whole cluster, or one for each namespace, so that a list that fails holds up no other.
    parts: Vec<Arc<Part<T>>>,
    _tasks: JoinSet<()>,
}

struct Part<T> {
    namespace: Option<String>,
    state: RwLock<State<T>>,
}

enum State<T> {
    Unasked,
    Failing,
    /// By namespace. A later failure leaves it as it is.
    Listed(BTreeMap<String, Vec<Arc<T>>>),
}

impl<T: Send + Sync + 'static> Polled<T> {
    pub fn start(apis: Vec<Api<DynamicObject>>, summarise: fn(&DynamicObject) -> Option<T>) -> Self {
        let mut tasks = JoinSet::new();
        let start = |api: Api<DynamicObject>| {
            let namespace = api.namespace().map(str::to_owned);
            let part = Arc::new(Part { namespace, state: RwLock::new(State::Unasked) });
            tasks.spawn(part.clone().follow(api, summarise));
            part
        };
        Self { parts: apis.into_iter().map(start).collect(), _tasks: tasks }
    }

    pub fn is_listed(&self, namespace: &str) -> bool {
        self.covering(Some(namespace)).all(|state| matches!(*state, State::Listed(_)))
    }

    /// Whatever the answer was. `None` stands for the whole cluster.
    pub fn was_asked(&self, namespace: Option<&str>) -> bool {
        self.covering(namespace).all(|state| !matches!(*state, State::Unasked))
    }

    pub fn all(&self) -> Vec<Arc<T>> {
        let mut all = Vec::new();
        for state in self.covering(None) {
            if let State::Listed(listed) = &*state {
                all.extend(listed.values().flatten().cloned());
            }
        }
        all
    }

    pub fn select(&self, namespace: &str, wanted: impl Fn(&T) -> bool) -> Vec<Arc<T>> {
        let select = |state: RwLockReadGuard<'_, State<T>>| {
            let State::Listed(listed) = &*state else { return None };
            Some(listed.get(namespace)?.iter().filter(|item| wanted(item)).cloned().collect())
        };
        self.covering(Some(namespace)).find_map(select).unwrap_or_default()
    }

    fn covering(&self, namespace: Option<&str>) -> impl Iterator<Item = RwLockReadGuard<'_, State<T>>> {
        let covers =
            move |part: &&Arc<Part<T>>| part.namespace.as_deref().zip(namespace).is_none_or(|(own, it)| own == it);
        self.parts.iter().filter(covers).map(|part| part.state.read().unwrap_or_else(PoisonError::into_inner))
    }
}

impl<T> Part<T> {
    async fn follow(self: Arc<Self>, api: Api<DynamicObject>, summarise: fn(&DynamicObject) -> Option<T>) {
        loop {
            let objects = match call(api.list(&ListParams::default().match_any())).await {
                Ok(list) => Some(list.items),
                Err(ApiError { code: ApiError::NOT_FOUND | ApiError::FORBIDDEN, .. }) => Some(Vec::new()),
                Err(_) => None,
            };
            self.take(objects, summarise);
            tokio::time::sleep(INTERVAL).await;
        }
    }

    fn take(&self, objects: Option<Vec<DynamicObject>>, summarise: fn(&DynamicObject) -> Option<T>) {
        let mut listed = BTreeMap::<_, Vec<_>>::new();
        for object in objects.iter().flatten() {
            listed.entry(object.namespace().unwrap_or_default()).or_default().extend(summarise(object).map(Arc::new));
        }
        match (objects, &mut *self.state.write().unwrap_or_else(PoisonError::into_inner)) {
            (Some(_), state) => *state = State::Listed(listed),
            (None, state @ State::Unasked) => *state = State::Failing,
            (None, _) => {}
        }
    }
}
