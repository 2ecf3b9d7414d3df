//! Keeps passes from piling requests, and a connection for each, on an API server that has become slow.

use std::time::Duration;

use tokio::sync::Semaphore;

const AT_ONCE: usize = 64;
/// A target that hangs gives its turn up, so that one tenant's cannot stop the others.
const LONGEST_TURN: Duration = Duration::from_secs(1);

pub struct Turns(Semaphore);

impl Default for Turns {
    fn default() -> Self {
        Self(Semaphore::new(AT_ONCE))
    }
}

impl Turns {
    pub async fn in_turn<T>(&self, work: impl Future<Output = T>) -> T {
        let (turn, mut work) = (self.0.acquire().await, Box::pin(work));
        if let Ok(done) = tokio::time::timeout(LONGEST_TURN, &mut work).await {
            return done;
        }
        drop(turn);
        work.await
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    #[tokio::test]
    async fn work_waits_for_a_turn_and_gets_one_although_the_work_before_it_never_ends() {
        let turns = Turns(Semaphore::new(1));
        let mut hanging = Box::pin(turns.in_turn(std::future::pending::<u8>()));
        assert_eq!((&mut hanging).now_or_never(), None);
        assert_eq!(turns.in_turn(async { 1 }).now_or_never(), None);
        let done = tokio::select! { done = hanging => done, done = turns.in_turn(async { 2 }) => done };
        assert_eq!(done, 2);
    }
}
