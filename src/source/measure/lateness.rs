//! Guards against samples that reach Prometheus late.
//!
//! A `rate()` whose newest samples are missing reads low, with no sign of it. So a windowed query is also asked about a
//! time one window ago. If that answer has grown since it was first given, samples are arriving late.

use std::collections::VecDeque;

use crate::{
    policy::{HoldReason, Reading, Supply},
    series::Span,
};

/// Samples that are later than this leave the usual windows empty, which is plain to see.
const LONGEST: Span = Span::minutes(2);
/// An answer that grows by this factor has been revised.
const REVISED: f64 = 1.02;
/// Samples come in batches, so some answers are whole. Lateness is over after this many windows with no revision.
const CLEAN_WINDOWS: f64 = 5.0;

/// Times are Prometheus' own, in Unix seconds.
#[derive(Default)]
pub struct Lateness {
    /// The time and value of each answer since the checkpoint.
    answers: VecDeque<(f64, f64)>,
    late_until: f64,
}

impl Lateness {
    /// Takes the answer for the present, and gives the earlier time to ask about.
    pub fn checkpoint(&mut self, at: f64, value: f64, window: Span) -> f64 {
        let window = window.min(LONGEST).secs() as f64;
        self.answers.retain(|(time, _)| (at - 2.0 * window.max(15.0)..at).contains(time));
        while self.answers.get(1).is_some_and(|(time, _)| *time <= at - window) {
            self.answers.pop_front();
        }
        self.answers.push_back((at, value));
        self.answers.front().map(|(time, _)| *time).filter(|time| *time <= at - window).unwrap_or(at - window)
    }

    /// Joins the answer for the present with that for the checkpoint.
    pub fn read(&mut self, present: (f64, f64), earlier: (f64, f64), supply: Supply) -> Reading {
        let ((now, fresh), (then, settled)) = (present, earlier);
        let first_answer = self.answers.front().filter(|(time, _)| *time == then).map(|(_, value)| *value);
        if first_answer.is_some_and(|first| settled > REVISED * first) {
            self.late_until = now + CLEAN_WINDOWS * (now - then);
        }
        let higher = fresh.max(settled);
        let is_late = now < self.late_until;
        let mut reading = Reading::exact(if is_late || first_answer.is_none() { higher } else { fresh }, supply);
        reading.age = Span::seconds(if is_late { (now - then) as i64 } else { 0 });
        reading.raise_upper_bound(higher, HoldReason::Unsettled);
        reading
    }
}
