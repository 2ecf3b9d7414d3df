//! Brings a saved state back beside the passes. After a failover every scaler does so at once, and each has hours of
//! forecasts to catch up on, so they take turns: only a few states are then in memory twice.

use std::{sync::Arc, time::Duration};

use tokio::sync::Semaphore;
use tokio_util::task::AbortOnDropHandle;

/// How long the first pass waits before it scales by the present load alone.
const PATIENCE: Duration = Duration::from_secs(1);

pub struct Restoration<T> {
    task: AbortOnDropHandle<T>,
    patience: Duration,
}

impl<T: Send + 'static> Restoration<T> {
    pub fn start<Work>(turns: Arc<Semaphore>, work: impl FnOnce() -> Work + Send + 'static) -> Self
    where
        Work: Future<Output = T> + Send,
    {
        let task = tokio::spawn(async move {
            let _turn = turns.acquire().await;
            Box::pin(work()).await
        });
        Self { task: AbortOnDropHandle::new(task), patience: PATIENCE }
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
        let turns = Arc::new(Semaphore::new(0));
        let mut restoration = Restoration::start(turns.clone(), async || "memory");
        assert_eq!(restoration.finish().await, None);
        turns.add_permits(1);
        while !restoration.task.is_finished() {
            tokio::task::yield_now().await;
        }
        assert_eq!(restoration.finish().await, Some("memory"));
    }
}
