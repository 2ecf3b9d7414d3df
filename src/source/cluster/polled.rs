//! A summary of each object of a kind that may be installed at any time, or never, and so cannot be watched.

use std::{
    collections::BTreeMap,
    sync::{Arc, PoisonError, RwLock},
    time::Duration,
};

use kube::{
    Api, ResourceExt,
    api::{DynamicObject, ListParams},
};
use tokio_util::task::AbortOnDropHandle;

use crate::fault::{ApiError, call};

const INTERVAL: Duration = Duration::from_secs(10);

type ByNamespace<T> = BTreeMap<String, Vec<Arc<T>>>;

pub struct Polled<T> {
    /// `None` until the first answer.
    listed: Arc<RwLock<Option<ByNamespace<T>>>>,
    _task: AbortOnDropHandle<()>,
}

impl<T: Send + Sync + 'static> Polled<T> {
    pub fn start(apis: Vec<Api<DynamicObject>>, summarise: fn(&DynamicObject) -> Option<T>) -> Self {
        let listed = Arc::<RwLock<_>>::default();
        let shared = listed.clone();
        let task = tokio::spawn(async move {
            loop {
                if let Ok(objects) = list(&apis).await {
                    let mut summaries = ByNamespace::new();
                    for object in objects {
                        let neighbours = summaries.entry(object.namespace().unwrap_or_default()).or_default();
                        neighbours.extend(summarise(&object).map(Arc::new));
                    }
                    *shared.write().unwrap_or_else(PoisonError::into_inner) = Some(summaries);
                }
                tokio::time::sleep(INTERVAL).await;
            }
        });
        Self { listed, _task: AbortOnDropHandle::new(task) }
    }

    pub fn synced(&self) -> bool {
        self.listed.read().is_ok_and(|listed| listed.is_some())
    }

    pub fn all(&self) -> Vec<Arc<T>> {
        let listed = self.listed.read().unwrap_or_else(PoisonError::into_inner);
        listed.iter().flat_map(BTreeMap::values).flatten().cloned().collect()
    }

    pub fn select(&self, namespace: &str, wanted: impl Fn(&T) -> bool) -> Vec<Arc<T>> {
        let listed = self.listed.read().unwrap_or_else(PoisonError::into_inner);
        let neighbours = listed.iter().filter_map(|listed| listed.get(namespace)).flatten();
        neighbours.filter(|item| wanted(item)).cloned().collect()
    }
}

async fn list(apis: &[Api<DynamicObject>]) -> Result<Vec<DynamicObject>, ApiError> {
    let mut all = Vec::new();
    for api in apis {
        match call(api.list(&ListParams::default().match_any())).await {
            Ok(list) => all.extend(list),
            Err(ApiError { code: ApiError::NOT_FOUND | ApiError::FORBIDDEN, .. }) => {}
            Err(error) => return Err(error),
        }
    }
    Ok(all)
}
