//! The promise as kept so far.

use std::collections::VecDeque;

use crate::series::Span;

/// A promise counts as kept up to this multiple of its breach, since a few bins decide the figure.
const LEEWAY: f64 = 1.5;

pub fn keeps(breach: f64, promised_breach: f64) -> bool {
    breach <= LEEWAY * promised_breach
}

#[derive(Clone, Default)]
pub struct Promise {
    checks: u64,
    breaches: u64,
    /// The counts decided within the last start-up time, and the one before.
    decided: VecDeque<(i64, u32)>,
}

impl Promise {
    pub fn restored(checks: u64, breaches: u64) -> Self {
        Self { checks, breaches: breaches.min(checks), ..Self::default() }
    }

    /// The checks and the breaches.
    pub fn record(&self) -> (u64, u64) {
        (self.checks, self.breaches)
    }

    pub fn check(&mut self, breached: bool) {
        self.checks = self.checks.saturating_add(1);
        self.breaches = self.breaches.saturating_add(breached.into());
    }

    /// The share of checks at which demand was under the threshold.
    pub fn kept(&self) -> Option<f64> {
        (self.checks > 0).then(|| 1.0 - self.breaches as f64 / self.checks as f64)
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
