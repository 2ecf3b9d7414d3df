//! Shares something scarce among namespaces. They are served in rotation, and none can take all of it.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError, Weak},
    time::Duration,
};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

pub struct FairSemaphore {
    all: Arc<Semaphore>,
    most_each: usize,
    tenants: Mutex<HashMap<String, Weak<Tenant>>>,
}

struct Tenant {
    share: Arc<Semaphore>,
    /// A namespace's waiters take this in turn, and only its holder stands in the common queue. That makes a rotation.
    door: tokio::sync::Mutex<()>,
}

/// Given back when dropped.
pub struct Permit {
    _permits: [Option<OwnedSemaphorePermit>; 2],
    _tenant: Arc<Tenant>,
}

impl FairSemaphore {
    /// There are at least two, and a quarter of them is always left for other namespaces.
    pub fn new(at_once: usize) -> Self {
        let at_once = at_once.max(2);
        Self { all: Arc::new(Semaphore::new(at_once)), most_each: 3 * at_once / 4, tenants: Mutex::default() }
    }

    pub async fn take(&self, namespace: &str) -> Permit {
        let tenant = self.tenant(namespace);
        let own = tenant.share.clone().acquire_owned().await.ok();
        let common = {
            let _door = tenant.door.lock().await;
            self.all.clone().acquire_owned().await.ok()
        };
        Permit { _permits: [own, common], _tenant: tenant }
    }

    /// Work that takes longer than `longest` goes on without its turn.
    pub async fn briefly<T>(&self, namespace: &str, longest: Duration, work: impl Future<Output = T>) -> T {
        let permit = self.take(namespace).await;
        let mut work = Box::pin(work);
        if let Ok(done) = tokio::time::timeout(longest, &mut work).await {
            return done;
        }
        drop(permit);
        work.await
    }

    fn tenant(&self, namespace: &str) -> Arc<Tenant> {
        let mut tenants = self.tenants.lock().unwrap_or_else(PoisonError::into_inner);
        tenants.get(namespace).and_then(Weak::upgrade).unwrap_or_else(|| {
            tenants.retain(|_, tenant| tenant.strong_count() > 0);
            let tenant = Arc::new(Tenant { share: Arc::new(Semaphore::new(self.most_each)), door: Default::default() });
            tenants.insert(namespace.to_owned(), Arc::downgrade(&tenant));
            tenant
        })
    }
}

#[cfg(test)]
mod tests {
    use futures::{FutureExt, future::join_all};

    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[tokio::test(start_paused = true)]
    async fn a_namespace_cannot_take_every_turn_and_a_latecomer_waits_for_one_of_each_other() {
        let semaphore = FairSemaphore::new(2);
        let order = Mutex::new(String::new());
        let held = semaphore.take("a").await;
        assert!(semaphore.take("a").now_or_never().is_none() && semaphore.take("b").now_or_never().is_some());
        drop(held);
        let work = async |namespace: char| {
            let _permit = semaphore.take(&namespace.to_string()).await;
            order.lock().unwrap().push(namespace);
            tokio::time::sleep(SECOND).await;
        };
        join_all("aaaabbbbc".chars().map(work)).await;
        assert_eq!(order.lock().unwrap().find('c'), Some(2));
    }

    #[tokio::test(start_paused = true)]
    async fn brief_work_gets_a_turn_although_the_work_before_it_never_ends() {
        let semaphore = FairSemaphore::new(2);
        let mut hanging = Box::pin(semaphore.briefly("a", SECOND, std::future::pending::<u8>()));
        assert_eq!((&mut hanging).now_or_never(), None);
        assert_eq!(semaphore.briefly("a", SECOND, async { 1 }).now_or_never(), None);
        let done =
            tokio::select! { done = hanging => done, done = semaphore.briefly("a", SECOND, async { 2 }) => done };
        assert_eq!(done, 2);
    }
}
