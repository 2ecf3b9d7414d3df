//! A summary of each object of a kind that may be installed at any time, or never, and so cannot be watched.

use std::{
    sync::{Arc, PoisonError, RwLock},
    time::Duration,
};

use kube::{
    Api,
    api::{DynamicObject, ListParams},
};

use crate::fault::{ApiError, call};

const INTERVAL: Duration = Duration::from_secs(10);

/// `None` until the first answer.
pub struct Polled<T>(Arc<RwLock<Option<Vec<Arc<T>>>>>);

impl<T: Send + Sync + 'static> Polled<T> {
    pub fn start(apis: Vec<Api<DynamicObject>>, summarise: fn(&DynamicObject) -> Option<T>) -> Self {
        let this = Self(Arc::default());
        let shared = this.0.clone();
        tokio::spawn(async move {
            loop {
                if let Ok(objects) = list(&apis).await {
                    let summaries = objects.iter().filter_map(summarise).map(Arc::new).collect();
                    *shared.write().unwrap_or_else(PoisonError::into_inner) = Some(summaries);
                }
                tokio::time::sleep(INTERVAL).await;
            }
        });
        this
    }

    pub fn synced(&self) -> bool {
        self.0.read().is_ok_and(|listed| listed.is_some())
    }

    pub fn select(&self, wanted: impl Fn(&T) -> bool) -> Vec<Arc<T>> {
        let listed = self.0.read().unwrap_or_else(PoisonError::into_inner);
        listed.iter().flatten().filter(|item| wanted(item)).cloned().collect()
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
