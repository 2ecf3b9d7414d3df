//! Waits that grow while something keeps failing, and a log that does not grow with them.

use std::time::Duration;

use tokio::time::Instant;

const FIRST_WAIT: Duration = Duration::from_millis(400);
/// Scaling runs on old lists for up to this long after an outage.
const LONGEST_WAIT: Duration = Duration::from_secs(20);
/// A failure this long after the last begins a new streak, and a streak is logged again this often.
const QUIET: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct Backoff {
    streak: u32,
    last_failure: Option<Instant>,
    last_logged: Option<Instant>,
}

pub struct Retry {
    pub wait: Duration,
    pub is_first: bool,
    pub is_worth_logging: bool,
}

impl Backoff {
    /// A success does not end a streak: a list whose last page fails has succeeded many times.
    pub fn fail(&mut self, now: Instant) -> Retry {
        let is_past = |time: Option<Instant>| time.is_none_or(|time| now - time >= QUIET);
        self.streak = if is_past(self.last_failure.replace(now)) { 0 } else { self.streak.saturating_add(1) };
        let is_worth_logging = is_past(self.last_logged);
        if is_worth_logging {
            self.last_logged = Some(now);
        }
        Retry { wait: doubled(FIRST_WAIT, self.streak).min(LONGEST_WAIT), is_first: self.streak == 0, is_worth_logging }
    }
}

pub fn doubled(wait: Duration, times: u32) -> Duration {
    wait.saturating_mul(2_u32.saturating_pow(times))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_hour_of_failures_is_tried_every_20_seconds_and_logged_every_minute() {
        let mut backoff = Backoff::default();
        let start = Instant::now();
        let mut now = start;
        let mut tries = 0;
        let mut logged = 0;
        while now - start < Duration::from_secs(3_600) {
            let retry = backoff.fail(now);
            (now, tries, logged) = (now + retry.wait, tries + 1, logged + u32::from(retry.is_worth_logging));
        }
        assert_eq!((tries, logged), (185, 60));
        assert_eq!(backoff.fail(now + QUIET).wait, FIRST_WAIT);
    }
}
