//! The promise as kept so far.

use std::collections::VecDeque;

use crate::series::Span;

/// A promise counts as kept up to this multiple of its breach, since a few bins decide the figure.
const TOLERANCE: f64 = 1.5;

pub fn keeps(breach: f64, promised_breach: f64) -> bool {
    breach <= TOLERANCE * promised_breach
}

/// Once the record is this long, each new second displaces an even share of the earlier ones.
const PERIOD: Span = Span::days(7);
/// Nothing is known of a longer time between two checks.
const LONGEST_CHECK: Span = Span::minutes(1);

#[derive(Clone, Default)]
pub struct Promise {
    /// The seconds that were checked, and those of them in breach.
    checked: f64,
    breached: f64,
    checked_at: Option<i64>,
    /// The counts decided within the last start-up time, and the one before.
    decided: VecDeque<(i64, u32)>,
}

impl Promise {
    pub fn restored(checked: u64, breached: u64) -> Self {
        Self { checked: checked as f64, breached: breached.min(checked) as f64, ..Self::default() }
    }

    /// The seconds that were checked, and those of them in breach.
    pub fn record(&self) -> (u64, u64) {
        (self.checked.round() as u64, self.breached.round() as u64)
    }

    /// A check stands for the time since the one before, since passes come more often near the limits.
    pub fn check(&mut self, now: i64, is_breached: bool) {
        let since = self.checked_at.replace(now).map_or(1, |before| now - before);
        let seconds = since.clamp(0, LONGEST_CHECK.secs()) as f64;
        let kept = (PERIOD.secs() as f64 / (self.checked + seconds)).min(1.0);
        self.checked = kept * (self.checked + seconds);
        self.breached = kept * (self.breached + if is_breached { seconds } else { 0.0 });
    }

    /// The share of the time in which demand was under the threshold.
    pub fn kept(&self) -> Option<f64> {
        (self.checked > 0.0).then(|| 1.0 - self.breached / self.checked)
    }

    pub fn decided(&mut self, now: i64, count: u32, startup: Span) {
        while self.decided.get(1).is_some_and(|(at, _)| now - at >= startup.secs()) {
            self.decided.pop_front();
        }
        self.decided.push_back((now, count));
    }

    pub fn forget_decided(&mut self) {
        self.decided.clear();
    }

    /// The units that would be ready had every decision been carried out.
    pub fn would_be_ready(&self) -> Option<u32> {
        self.decided.iter().map(|(_, count)| *count).min()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frequent_checks_weigh_no_more_than_their_time() {
        let mut promise = Promise::default();
        (0..9_900).step_by(15).for_each(|now| promise.check(now, false));
        (9_890..9_990).step_by(5).for_each(|now| promise.check(now, true));
        assert!((promise.kept().unwrap() - 0.99).abs() < 1e-4, "{:?}", promise.kept());
    }

    #[test]
    fn a_bad_day_fades_over_the_following_weeks() {
        let mut promise = Promise::restored(7 * 86_400, 86_400);
        (0..28 * 86_400).step_by(60).for_each(|now| promise.check(now, false));
        assert!(promise.kept().unwrap() > 0.997, "{:?}", promise.kept());
    }
}
