//! Turns a snapshot into a memory beside the passes. After a failover every scaler does so at once, and each has
//! hours of forecasts to catch up on.

use std::{sync::Arc, time::Duration};

use tokio::sync::Semaphore;
use tokio_util::task::AbortOnDropHandle;

use crate::{
    forecast,
    policy::{Memory, Snapshot},
};

/// How long a pass waits before it scales by the present load alone.
const PATIENCE: Duration = Duration::from_secs(1);

pub struct Restoration(AbortOnDropHandle<Memory>);

impl Restoration {
    pub fn start(snapshot: Snapshot, settings: forecast::Settings, turns: Arc<Semaphore>) -> Self {
        Self(AbortOnDropHandle::new(tokio::spawn(async move {
            let _turn = turns.acquire().await;
            blocking(move || Memory::restored(&snapshot, &settings)).await
        })))
    }

    /// `None` if it is still under way.
    pub async fn finish(&mut self) -> Option<Memory> {
        let joined = tokio::time::timeout(PATIENCE, &mut self.0).await.ok()?;
        Some(joined.unwrap_or_else(|error| std::panic::resume_unwind(Box::new(error))))
    }
}

/// A panic in the work is the caller's own.
pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    tokio::task::spawn_blocking(work).await.unwrap_or_else(|error| std::panic::resume_unwind(Box::new(error)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::controller::storage::tests::rig::{Rig, SMALL, durable, settings};

    #[tokio::test]
    async fn a_pass_goes_on_while_there_is_no_turn_and_a_later_one_gets_the_memory() {
        let (snapshot, turns) = (Rig::new(settings(SMALL)).snapshot(), Arc::new(Semaphore::new(0)));
        let mut restoration = Restoration::start(snapshot.clone(), settings(SMALL).forecast, turns.clone());
        assert!(restoration.finish().await.is_none());
        turns.add_permits(1);
        assert_eq!(durable(&restoration.0.await.unwrap().snapshot()), durable(&snapshot));
    }
}
