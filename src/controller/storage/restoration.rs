//! Brings a saved state back beside the passes. After a failover every scaler does so at once, and each has hours of
//! forecasts to catch up on, so they take turns: only a few states are then in memory twice.

use std::{sync::Arc, time::Duration};

use tokio_util::task::AbortOnDropHandle;

use crate::fair_semaphore::FairSemaphore;

/// How long the first pass waits before it scales by the present load alone.
const TIMEOUT: Duration = Duration::from_secs(1);

pub struct Restoration<T> {
    task: AbortOnDropHandle<T>,
    patience: Duration,
}

impl<T: Send + 'static> Restoration<T> {
    pub fn start<Work>(
        semaphore: Arc<FairSemaphore>,
        namespace: &str,
        work: impl FnOnce() -> Work + Send + 'static,
    ) -> Self
    where
        Work: Future<Output = T> + Send,
    {
        let namespace = namespace.to_owned();
        let task = tokio::spawn(async move {
            let _permit = semaphore.take(&namespace).await;
            Box::pin(work()).await
        });
        Self { task: AbortOnDropHandle::new(task), patience: TIMEOUT }
    }

    /// `None` if it is still under way.
    pub async fn finish(&mut self) -> Option<T> {
        let joined = tokio::time::timeout(std::mem::take(&mut self.patience), &mut self.task).await.ok()?;
        Some(joined.unwrap_or_else(|error| std::panic::resume_unwind(Box::new(error))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_pass_goes_on_while_there_is_no_turn_and_a_later_one_gets_the_result() {
        let semaphore = Arc::new(FairSemaphore::new(2));
        let taken = semaphore.take("shop").await;
        let mut restoration = Restoration::start(semaphore.clone(), "shop", async || "memory");
        assert_eq!(restoration.finish().await, None);
        drop(taken);
        while !restoration.task.is_finished() {
            tokio::task::yield_now().await;
        }
        assert_eq!(restoration.finish().await, Some("memory"));
    }
}
