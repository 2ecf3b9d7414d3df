//! Whether pods share a load. A total that only follows their number must not be forecast, or it would buy pods for pods.

use crate::policy::PodUse;

#[derive(Clone, Default)]
pub struct SharingGuard {
    /// The last sample for which the count was certain.
    settled: Option<PodUse>,
    /// Whether each pod's use moved against the count when that last changed, and whether it ever has.
    is_shared: bool,
    was_shared: bool,
    /// Whether the pods have ever been under the threshold.
    was_relieved: Option<bool>,
}

impl SharingGuard {
    /// `allowed` is what a pod may use under the threshold.
    pub fn observe(&mut self, now: PodUse, allowed: f64) {
        if now.is_throttled {
            return;
        }
        self.was_relieved = self.was_relieved.max(Some(now.mean <= allowed));
        if now.fewest == now.most
            && let Some(before) = self.settled.replace(now).filter(|before| before.most != now.most)
        {
            let use_of_added_pod = (now.total() - before.total()) / (f64::from(now.most) - f64::from(before.most));
            self.is_shared = use_of_added_pod < now.mean / 2.0;
            self.was_shared |= self.is_shared;
        }
    }

    pub fn was_shared(&self) -> bool {
        self.was_shared
    }

    /// CPU is mostly load, and memory is mostly held by each pod, so each is taken to be that until it shows otherwise.
    pub fn follows_count(&self, is_cpu: bool) -> bool {
        if is_cpu { self.was_relieved == Some(false) && !self.was_shared } else { !self.is_shared }
    }
}
