//! Tells a scaler when its pods have changed. No pod is kept, so those that no scaler selects cost no memory.

use std::{
    collections::BTreeMap,
    sync::{
        Arc, Mutex, PoisonError, Weak,
        atomic::{AtomicBool, Ordering},
    },
};

use kube::ResourceExt;

use super::{Kind, Reflectors};
use crate::policy::nodes::Selector;

/// By namespace.
#[derive(Default)]
pub struct PodSubscriptions(Mutex<BTreeMap<String, Vec<Weak<Subscription>>>>);

/// Lasts for as long as its holder keeps it.
pub struct Subscription {
    pub selector: Selector,
    changed: AtomicBool,
}

impl PodSubscriptions {
    pub fn watch(reflectors: &mut Reflectors) -> Arc<Self> {
        let subscriptions = Arc::<Self>::default();
        let notified = subscriptions.clone();
        reflectors.watch(Kind { is_metadata: true, ..Kind::required("v1", "Pod") }, move |pod| {
            let all = notified.0.lock().unwrap_or_else(PoisonError::into_inner);
            let neighbours = all.get(pod.metadata.namespace.as_ref()?)?.iter().filter_map(Weak::upgrade);
            for subscription in neighbours.filter(|one| one.selector.matches(pod.labels())) {
                subscription.changed.store(true, Ordering::Relaxed);
            }
            None::<()>
        });
        subscriptions
    }

    pub fn subscribe(&self, namespace: &str, selector: Selector) -> Arc<Subscription> {
        let subscription = Arc::new(Subscription { selector, changed: AtomicBool::new(false) });
        let mut all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let neighbours = all.entry(namespace.to_owned()).or_default();
        neighbours.retain(|other| other.strong_count() > 0);
        neighbours.push(Arc::downgrade(&subscription));
        subscription
    }
}

impl Subscription {
    /// Whether a pod that it selects has come, changed or gone since it was made.
    pub fn has_changed(&self) -> bool {
        self.changed.load(Ordering::Relaxed)
    }
}
