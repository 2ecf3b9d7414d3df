//! How long a training may go on.

use std::time::{Duration, Instant};

use tokio_util::sync::CancellationToken;

/// The default has no end.
#[derive(Clone, Debug, Default)]
pub struct TrainingBudget {
    pub until: Option<Instant>,
    /// Nobody waits for the result any more.
    pub abandoned: CancellationToken,
}

impl TrainingBudget {
    pub const OF_A_SCALER: Duration = Duration::from_secs(600);

    pub fn is_spent(&self) -> bool {
        self.abandoned.is_cancelled() || self.until.is_some_and(|until| Instant::now() >= until)
    }
}
