//! All that a planner keeps across a restart, and how that follows a change of settings.

use super::{
    Metric, RetiredHistories, Settings,
    promise::Promise,
    startup::StartupTimer,
    track::{Track, TrackKind, further_key},
};
use crate::{
    forecast::{self, Predictor},
    series::{History, Span},
};

#[derive(Clone, Default)]
pub struct PlannerState {
    /// One for each metric, in order, and then as many that look further, if nodes are prepared for.
    pub(super) tracks: Vec<Track>,
    /// One for each size, in order.
    pub(super) sizes: Vec<Track>,
    pub(super) retired: RetiredHistories,
    pub(super) startup: StartupTimer,
    pub(super) promise: Promise,
}

impl PlannerState {
    pub fn shed_fits_over(&mut self, bytes: usize) {
        self.all_mut().for_each(|track| track.predictor.shed_fits_over(bytes));
    }

    pub(super) fn all(&self) -> impl Iterator<Item = &Track> {
        self.tracks.iter().chain(&self.sizes)
    }

    pub(super) fn all_mut(&mut self) -> impl Iterator<Item = &mut Track> {
        self.tracks.iter_mut().chain(&mut self.sizes)
    }

    /// Gives each metric its track. `horizon` is that of a new one which looks so much further.
    pub(super) fn conform(&mut self, settings: &Settings, horizon: impl Fn(Span) -> usize, now: i64) {
        let mut before = std::mem::replace(&mut self.tracks, Vec::with_capacity(settings.metrics.len()));
        before.append(&mut self.sizes);
        before.iter_mut().for_each(|track| track.rename(&settings.renamed));
        let mut take =
            |key: &str| before.iter().position(|track| track.key == key).map(|index| before.swap_remove(index));
        let new = |metric: &Metric, forecast: &forecast::Settings| {
            let history = History::new(forecast.step, now.div_euclid(forecast.step.secs()), metric.covariates.len());
            Track::new(metric.key.clone(), metric.covariates.clone(), Predictor::new(history, horizon(Span::default())))
        };
        let mut further = Vec::new();
        for metric in &settings.metrics {
            let mut track = take(&metric.key).unwrap_or_else(|| new(metric, &settings.forecast));
            let is_reshaped = track.conform(metric, &settings.forecast, &mut self.retired, now);
            // A state can hold one part of a history under its former key, and the rest under its present one.
            if let Some(mut rest) = take(&metric.key) {
                rest.conform(metric, &settings.forecast, &mut self.retired, now);
                track.predictor.absorb(&rest.predictor, &settings.forecast);
            }
            if let Some(lead) = settings.node_startup {
                let key = further_key(&metric.key);
                further.push(match take(&key) {
                    Some(kept) if !is_reshaped => kept,
                    _ => track.twin(key, horizon(lead)),
                });
            }
            self.tracks.push(track);
        }
        self.tracks.extend(further);
        for rule in &settings.sizes {
            let forecast = TrackKind::of(&rule.metric.key).forecast(&settings.forecast);
            let mut track = take(&rule.metric.key).unwrap_or_else(|| new(&rule.metric, &forecast));
            track.conform(&rule.metric, &forecast, &mut self.retired, now);
            self.sizes.push(track);
        }
        let unused = before.iter().filter(|track| track.kind != TrackKind::Further);
        unused.for_each(|track| self.retired.put(now, track.series()));
    }
}
