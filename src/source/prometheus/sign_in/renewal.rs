//! When a secret that expires is asked for again.

use std::time::{Duration, Instant};

/// Leaves time to ride out an outage of the issuer.
const EARLY: Duration = Duration::from_secs(300);
const AFTER_FAILURE: Duration = Duration::from_secs(10);
/// A role that lacks a right is refused with every new secret too.
const AFTER_REFUSAL: Duration = Duration::from_secs(60);
/// No cloud grants more, and a wild figure must not overflow the clock.
const LONGEST: Duration = Duration::from_secs(86_400);

pub struct Renewal<T> {
    held: Option<Held<T>>,
    due: Option<Instant>,
    failure: Option<String>,
}

struct Held<T> {
    secret: T,
    since: Instant,
    until: Instant,
}

impl<T> Default for Renewal<T> {
    fn default() -> Self {
        Self { held: None, due: None, failure: None }
    }
}

impl<T: Clone> Renewal<T> {
    pub fn is_due(&self, now: Instant) -> bool {
        self.due.is_none_or(|due| now >= due)
    }

    pub fn granted(&mut self, secret: T, now: Instant, lifetime: Duration) {
        let lifetime = lifetime.min(LONGEST);
        self.held = Some(Held { secret, since: now, until: now + lifetime });
        self.due = Some(now + if lifetime.is_zero() { AFTER_FAILURE } else { lifetime - EARLY.min(lifetime / 2) });
        self.failure = None;
    }

    pub fn failed(&mut self, why: String, now: Instant) {
        (self.failure, self.due) = (Some(why), Some(now + AFTER_FAILURE));
    }

    pub fn refused(&mut self) {
        if let (Some(held), Some(due), None) = (&self.held, &mut self.due, &self.failure) {
            *due = (held.since + AFTER_REFUSAL).min(*due);
        }
    }

    pub fn secret(&self, now: Instant) -> Result<T, String> {
        let valid = self.held.as_ref().filter(|held| now < held.until);
        let why = || self.failure.clone().unwrap_or_else(|| "the credentials came expired; check the clock".to_owned());
        valid.map(|held| held.secret.clone()).ok_or_else(why)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_is_renewed_early_and_serves_until_its_end_while_that_fails() {
        let mut renewal = Renewal::default();
        let start = Instant::now();
        let at = |seconds| start + Duration::from_secs(seconds);
        renewal.granted("first", start, Duration::from_secs(3_600));
        assert_eq!([3_299, 3_300].map(|time| renewal.is_due(at(time))), [false, true]);
        renewal.failed("down".to_owned(), at(3_300));
        renewal.refused();
        assert_eq!([3_309, 3_310].map(|time| renewal.is_due(at(time))), [false, true]);
        assert_eq!([3_599, 3_600].map(|time| renewal.secret(at(time))), [Ok("first"), Err("down".to_owned())]);

        renewal.granted("second", at(4_000), Duration::MAX);
        renewal.refused();
        assert_eq!([4_059, 4_060].map(|time| renewal.is_due(at(time))), [false, true]);
    }
}
