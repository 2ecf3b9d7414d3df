//! One model in the contest, with the calibration that turns its forecast into an upper bound.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::{
    ContestRules,
    fading::{FadingMean, kept},
    histogram::FadingHistogram,
    push,
};
use crate::{
    forecast::{Fitted, ModelName},
    series::{Past, Span, stats},
};

/// The errors, beyond a horizon of them, that are seen before any is scaled by the others.
pub const SETTLING: usize = 8;
/// The scaled errors that a bound must rest on. The highest of fewer is exceeded too often.
pub const MIN_RECORD: f32 = 24.0;
/// Half-lives in horizons, with their weights in the scale of a margin. The latest errors tell of a rough spell, and the
/// others keep a lull from shrinking the margin to nothing.
const ERROR_MEMORIES: [(f32, f32); 2] = [(2.0, 0.7), (32.0, 0.3)];
/// As a share of the forecast. Without it, the first error after a perfect spell would be beyond any multiple.
const MIN_SCALE: f32 = 0.01;
/// A model's own quantile is of the peak of the whole horizon, which is above a bound more often than one bin is.
const OWN_TAIL: f32 = 5.0;
/// A record replaces that quantile wholly once it is long enough to hold this many of the breaches that are allowed.
const BREACHES_TO_TRUST: f32 = 3.0;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Candidate {
    pub model: ModelName,
    pub span: usize,
}

impl Candidate {
    pub fn label(&self, step: Span) -> String {
        if self.span == 0 { self.model.to_string() } else { format!("{} {}", self.model, step.times(self.span)) }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Member {
    pub candidate: Candidate,
    pub fitted: Option<Fitted>,
    /// The latest forecast.
    pub path: Vec<f32>,
    /// What its bounds have cost beyond the contest's own. A newcomer therefore starts level with the blend.
    pub regret: f32,
    /// Its absolute error over the whole record.
    pub error: FadingMean,
    recent_errors: [FadingMean; ERROR_MEMORIES.len()],
    /// One for each bin of the horizon, oldest first: all that had a say in the capacity ready for the next bin.
    predictions: VecDeque<Prediction>,
    /// The multiples of the scale that its margins would have needed.
    needed: FadingHistogram,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Prediction {
    pub peak: f32,
    pub bound: f32,
    nearest: f32,
    farthest: f32,
    /// The size of the errors at the time.
    scale: f32,
    /// The bound rests on a record, or on the model's own quantiles.
    is_usable: bool,
}

impl Member {
    pub fn new(candidate: Candidate) -> Self {
        Self {
            candidate,
            fitted: None,
            path: Vec::new(),
            regret: 0.0,
            error: FadingMean::default(),
            recent_errors: Default::default(),
            predictions: VecDeque::new(),
            needed: FadingHistogram::default(),
        }
    }

    /// Scores the standing predictions against the bin that came: forecasts against its `mean`, and bounds against a
    /// `sample`. `extra_cost` prices what was paid for and what was ready.
    pub fn score(&mut self, mean: f32, sample: f32, rules: &ContestRules, extra_cost: impl Fn(f32, f32) -> f32) {
        let (Some(oldest), Some(newest)) = (self.predictions.front(), self.predictions.back()) else { return };
        if self.predictions.len() < rules.horizon {
            return;
        }
        let misses = [mean - newest.nearest, mean - oldest.farthest];
        self.error.add((misses[0].abs() + misses[1].abs()) / 2.0, rules.memory);
        // A load that collapses is no reason for a margin beyond what is left of it.
        let error = misses.iter().map(|miss| miss.max(-mean).abs()).sum::<f32>() / 2.0;
        for (recent, (horizons, _)) in self.recent_errors.iter_mut().zip(ERROR_MEMORIES) {
            recent.add(error, horizons * rules.horizon as f32);
        }
        if self.error.count() < (rules.horizon + SETTLING) as f32 {
            return;
        }

        // Capacity is ready only if every prediction of the horizon kept it, so the lowest of them decides.
        let ready = self.predictions.iter().map(|it| it.bound).fold(f32::MAX, f32::min);
        let needed = self.predictions.iter().map(|it| (sample - it.peak) / it.scale).fold(f32::MIN, f32::max);
        self.needed.add(needed, kept(rules.memory));
        if self.needed.count() >= MIN_RECORD / 2.0 {
            self.regret = self.regret * kept(rules.memory) + extra_cost(newest.bound, ready);
        }
    }

    pub fn predict(&mut self, past: Past<'_>, rules: &ContestRules) {
        let forecast = self.fitted.as_ref().and_then(|fitted| fitted.forecast(past));
        let own_quantiles = forecast.as_ref().and_then(|forecast| forecast.peak);
        self.path = forecast.map(|forecast| forecast.path).unwrap_or_default();
        let (Some(&nearest), Some(&farthest), Some(last)) = (self.path.first(), self.path.last(), past.last()) else {
            return self.withdraw();
        };
        let peak = stats::peak(self.path.iter().copied()).unwrap_or(nearest);
        let scale = self.scale(peak);

        let mut bound = peak + scale * self.needed.exceeded_by(rules.tail);
        if let Some(own) = own_quantiles {
            let trust = (self.needed.count() * rules.tail / BREACHES_TO_TRUST).min(1.0);
            bound = trust * bound + (1.0 - trust) * own.exceeded_by(rules.tail * OWN_TAIL);
        }
        let bound = last.max(if rules.buys_margins() { bound } else { peak });
        let is_usable = own_quantiles.is_some() || self.needed.count() >= MIN_RECORD;
        push(&mut self.predictions, Prediction { peak, bound, nearest, farthest, scale, is_usable }, rules.horizon);
    }

    fn scale(&self, peak: f32) -> f32 {
        let weighted = self.recent_errors.iter().zip(ERROR_MEMORIES).map(|(error, (_, weight))| weight * error.mean());
        weighted.sum::<f32>().max(MIN_SCALE * peak).max(1e-12)
    }

    pub fn withdraw(&mut self) {
        self.path.clear();
        self.predictions.clear();
    }

    pub fn prediction(&self) -> Option<Prediction> {
        self.predictions.back().copied().filter(|prediction| prediction.is_usable)
    }
}
