//! One metric's history, contest and training schedule.

mod cache;

use std::{borrow::Cow, collections::VecDeque, ops::Range};

pub use cache::Cache;

use super::{
    Choice, ModelName, Pacing, Preparation, Settings, Trained, Training, Unfit,
    contest::{Contest, ContestRules, Outlook},
};
use crate::series::{Bin, History, Span, stats};

/// A load that shows once pods have been added stands for so long a saturation before it. Earlier bins keep what was served.
const MEASURED_LATE: Span = Span::minutes(10);

#[derive(Clone)]
pub struct Predictor {
    history: History,
    contest: Contest,
    horizon: usize,
    /// The bin after the last one that a training studied. `None` asks for a replay.
    trained_until: Option<Bin>,
    /// The sum and count of each channel's samples in the bin that follows the history.
    open: Vec<(f64, u32)>,
    /// That bin's samples of the load.
    samples: Vec<f32>,
    /// The bins since the last exact sample in which the load could only be bounded from below, oldest first.
    censored: VecDeque<Censored>,
    /// Rises whenever a training that is under way would come back outdated.
    edition: u64,
    /// The load that one unit serves at the threshold, or 0 when that is not known.
    unit: f32,
    /// A pacing that takes the place of the settings' own.
    pacing: Option<Pacing>,
    /// Periods that stay in the history, and that nothing is learned from.
    left_out: Vec<Range<i64>>,
    unfit: Vec<(ModelName, Unfit)>,
}

#[derive(Clone, Copy)]
struct Censored {
    bin: Bin,
    at_least: f32,
}

impl Predictor {
    /// Fewer say nothing of how much the load varies, so a margin would be a guess.
    pub const FIRST_BINS: usize = 4;

    pub fn new(history: History, horizon: usize) -> Self {
        Self {
            history,
            contest: Contest::default(),
            horizon,
            trained_until: None,
            open: Vec::new(),
            samples: Vec::new(),
            censored: VecDeque::new(),
            edition: 0,
            unit: 0.0,
            pacing: None,
            left_out: Vec::new(),
            unfit: Vec::new(),
        }
    }

    pub fn history(&self) -> &History {
        &self.history
    }

    /// The history as models see it.
    pub fn studied(&self) -> Cow<'_, History> {
        studied(&self.history, &self.left_out)
    }

    /// What was learned with other periods left out is learned again.
    pub fn leave_out(&mut self, mut periods: Vec<Range<i64>>) {
        let is_kept = |period: &Range<i64>| period.end > self.history.time(0);
        periods.retain(is_kept);
        self.left_out.retain(is_kept);
        if periods != self.left_out {
            self.left_out = periods;
            self.request_replay();
        }
    }

    pub fn horizon(&self) -> usize {
        self.horizon
    }

    pub fn outlook(&self) -> Option<&Outlook> {
        if self.has_measured(Self::FIRST_BINS) { self.contest.outlook() } else { None }
    }

    /// The leader's error, once some of its forecasts have been held against the load.
    pub fn error(&self) -> Option<f32> {
        self.has_measured(Contest::bins_to_first_errors(self.horizon)).then_some(self.outlook()?.error)
    }

    /// Whether its bounds rest on its own errors, and not only on those that a model came with.
    pub fn is_calibrated(&self) -> bool {
        self.has_measured(self.bins_to_first_bound())
    }

    fn has_measured(&self, bins: usize) -> bool {
        stats::seen(self.history.load()).rev().take(bins).count() == bins
    }

    pub fn seasons(&self) -> impl Iterator<Item = Span> {
        self.contest.seasons().iter().map(|&bins| self.history.step().times(bins))
    }

    pub fn found_period(&self, configured: &[usize]) -> Option<usize> {
        self.contest.found_period(configured)
    }

    /// The models that the last training could not fit, and why.
    pub fn unfit(&self) -> &[(ModelName, Unfit)] {
        &self.unfit
    }

    /// The load that one unit serves at the threshold, so that calibration can count whole units.
    pub fn set_unit(&mut self, load: f64) {
        self.unit = load as f32;
    }

    pub fn set_pacing(&mut self, pacing: Option<Pacing>) {
        self.pacing = pacing;
    }

    fn rules(&self, settings: &Settings, horizon: usize) -> ContestRules {
        settings.rules(horizon, self.unit, self.pacing.unwrap_or(settings.pacing))
    }

    /// Tells calibration the load that the count which was really asked for serves at the threshold.
    pub fn asked_for(&mut self, load: f64) {
        self.contest.asked_for(load as f32);
    }

    /// Adds a sample of the load and its covariates. One for a bin that has closed is dropped.
    pub fn record(&mut self, at: i64, row: &[f64], settings: &Settings) {
        self.advance(at, settings);
        if let Some(&load) = row.first() {
            self.fill_censored(load as f32);
        }
        if at.div_euclid(settings.step.secs()) == self.history.end() {
            self.samples.extend(row.first().map(|load| *load as f32));
            self.open.resize(row.len(), (0.0, 0));
            for ((sum, count), value) in self.open.iter_mut().zip(row).filter(|(_, value)| value.is_finite()) {
                *sum += value;
                *count += 1;
            }
        }
    }

    /// Notes that the load was above what could be measured. The bin stays a gap until an exact sample comes.
    pub fn record_at_least(&mut self, at: i64, at_least: f64, settings: &Settings) {
        self.advance(at, settings);
        let bin = self.history.end();
        if self.censored.pop_back_if(|last| last.bin == bin).is_none() {
            self.contest.score_at_least(at_least as f32, &self.rules(settings, self.horizon));
        }
        self.censored.push_back(Censored { bin, at_least: at_least as f32 });
        self.censored.pop_front_if(|oldest| oldest.bin < self.history.first());
    }

    /// Left as gaps, the rises that overwhelm a workload would be the ones that it never learns to expect.
    fn fill_censored(&mut self, load: f32) {
        let oldest = self.history.end() - (MEASURED_LATE.secs() / self.history.step().secs()).max(1);
        for Censored { bin, at_least } in self.censored.drain(..) {
            self.history.raise(bin, coarse(if bin >= oldest { load.max(at_least) } else { at_least }));
        }
    }

    /// Makes the closed bin of this time at least `load`.
    pub fn raise(&mut self, at: i64, load: f64) {
        self.history.raise(at.div_euclid(self.history.step().secs()), load as f32);
    }

    /// Moves the history along with a clock that was set.
    pub fn shift(&mut self, jump: Span) {
        let bins = jump.secs().div_euclid(self.history.step().secs());
        self.history.shift(bins);
        self.trained_until = self.trained_until.map(|until| until + bins);
        self.censored.clear();
        self.edition += 1;
    }

    /// Closes every bin that ends by `until`.
    pub fn advance(&mut self, until: i64, settings: &Settings) {
        let from = self.history.end();
        let end = until.div_euclid(settings.step.secs());
        if from < end {
            let row = self.open_row();
            self.open.clear();
            self.note_jitter(row.first().copied());
            self.history.push(&row, settings.keep);
            self.history.extend_to(end, settings.keep);
            self.catch_up(from, settings);
        }
    }

    fn open_row(&self) -> Vec<f32> {
        self.open.iter().map(|(sum, count)| coarse((sum / f64::from(*count)) as f32)).collect()
    }

    /// The forecast that closing a bin by `until` would make, with the history that it would be made from.
    pub fn preparation(&self, until: i64, settings: &Settings) -> Option<(Preparation, History)> {
        (self.history.end() < until.div_euclid(settings.step.secs())).then(|| {
            let mut history = self.studied().into_owned();
            history.push(&self.open_row(), settings.keep);
            (Preparation::of(&self.contest, history.len()..history.len() + 1), history)
        })
    }

    /// The same for a replay, which knows the `whole` history that it will feed: the forecasts of the next `bins`.
    pub fn preparation_within(&self, whole: &History, bins: usize) -> (Preparation, History) {
        let mut history = self.history.clone();
        for load in whole.load().iter().skip((history.end() - whole.first()) as usize).take(bins) {
            history.push(&[coarse(*load)], usize::MAX >> 1);
        }
        (Preparation::of(&self.contest, self.history.len() + 1..history.len() + 1), history)
    }

    /// Each place in the bin takes its turn, so that breaches are counted at the rate at which samples have them.
    fn note_jitter(&mut self, mean: Option<f32>) {
        let samples = std::mem::take(&mut self.samples);
        let turn = self.history.end().rem_euclid(samples.len().max(1) as Bin) as usize;
        let (Some(&sample), Some(mean)) = (samples.get(turn), mean) else { return };
        // A sample from before a fall within the bin is no jitter, and other bins must not borrow it.
        let mean = mean.max(stats::seen(self.history.load()).next_back().unwrap_or(0.0).min(sample));
        // A history that was loaded has only means, so the record that was made from it is too hopeful.
        if self.contest.jitter.add(sample, mean) && self.outlook().is_some() {
            self.request_replay();
        }
    }

    fn catch_up(&mut self, from: Bin, settings: &Settings) {
        let rules = self.rules(settings, self.horizon);
        let history = studied(&self.history, &self.left_out);
        let past = history.past(&settings.zone);
        for len in (from - self.history.first()).max(0) as usize..past.len() {
            self.contest.step(past.until(len + 1), past.len() - len - 1, &rules);
        }
    }

    /// Fills what is missing from the history. The record is rebuilt if that makes the history much longer.
    pub fn backfill(&mut self, earlier: &History, settings: &Settings) {
        let before = self.measured();
        self.history.fill_from(earlier);
        self.history.extend_to(self.history.end(), settings.keep);
        if self.measured() > before + before / 2 {
            self.request_replay();
        }
    }

    /// Carries on with what a younger predictor of the same metric has measured.
    pub fn absorb(&mut self, younger: &Self, settings: &Settings) {
        let from = self.history.end();
        self.history.extend_to(from.max(younger.history.end()), settings.keep);
        self.history.fill_from(&younger.history);
        (self.edition, self.unit, self.pacing) = (younger.edition + 1, younger.unit, younger.pacing);
        self.catch_up(from, settings);
    }

    /// Keeps the history for a new step or new covariates, which no fitted model can follow.
    pub fn reshape(&mut self, history: History) {
        *self = Self {
            edition: self.edition + 1,
            unit: self.unit,
            pacing: self.pacing,
            ..Self::new(history, self.horizon)
        };
    }

    /// The present models stay in use, at their old horizon, until the replay is adopted.
    pub fn request_replay(&mut self) {
        self.trained_until = None;
        self.edition += 1;
    }

    pub fn measured(&self) -> usize {
        stats::count_of(self.history.load())
    }

    /// About how much history the simplest model needs before its bound has been calibrated.
    pub fn bins_to_first_bound(&self) -> usize {
        Contest::bins_to_first_bound(self.horizon)
    }

    pub fn training_due(&self, settings: &Settings, horizon: usize) -> bool {
        let until = match self.trained_until {
            Some(until) if horizon == self.horizon => until,
            _ => return self.history.past(&settings.zone).last().is_some(),
        };
        // A young history soon outgrows what was learned from it.
        let wait = settings.retrain.steps(settings.step).min((self.history.len() / 4).max(8));
        let since = self.history.end() - until;
        let then = self.history.len().saturating_sub(since as usize);
        let now = self.history.len();
        let has_come_round = |season: &Span| (then..now).contains(&(season.steps(settings.step) + horizon));
        settings.choice != Choice::None && (since >= wait.max(1) as Bin || settings.seasons.iter().any(has_come_round))
    }

    pub fn training(&self, settings: &Settings, horizon: usize) -> Training {
        Training {
            edition: self.edition,
            settings: settings.clone(),
            rules: self.rules(settings, horizon),
            history: self.studied().into_owned(),
            contest: self.contest.clone(),
            replay: self.trained_until.is_none() || horizon != self.horizon,
        }
    }

    pub fn adopt(&mut self, trained: Trained, settings: &Settings) {
        if trained.edition != self.edition {
            return;
        }
        if let Some(replayed) = trained.replayed {
            (self.contest, self.horizon) = (replayed, trained.horizon);
            self.catch_up(trained.until, settings);
        }
        self.contest.enter(trained.field.fits, trained.field.seasons);
        self.unfit = trained.field.unfit;
        self.trained_until = Some(trained.until);
    }

    /// Forgets the fits that would take more than `bytes` to store. The next training brings them back.
    pub fn shed_fits_over(&mut self, bytes: usize) {
        self.contest.shed_fits_over(bytes);
    }
}

fn studied<'a>(history: &'a History, left_out: &[Range<i64>]) -> Cow<'a, History> {
    if left_out.is_empty() { Cow::Borrowed(history) } else { Cow::Owned(history.without_periods(left_out)) }
}

/// Rounds to five figures or so. The byte this clears is noise, and would be a third of the saved history.
fn coarse(value: f32) -> f32 {
    if value.is_finite() { f32::from_bits((value.to_bits() + 0x80) & !0xff) } else { f32::NAN }
}
