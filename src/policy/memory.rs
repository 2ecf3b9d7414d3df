//! All that a planner keeps across a restart, and how that follows a change of settings.

use super::{Settings, Shelf, promise::Promise, startup::StartupTimer, track::Track};
use crate::{
    forecast::Predictor,
    series::{History, Span},
};

/// Begins the key of a track that looks a node's start-up further than its metric's own.
pub(super) const FURTHER: &str = "further ";

#[derive(Clone, Default)]
pub struct Memory {
    /// One for each metric, in order, and then as many that look further, if nodes are prepared for.
    pub(super) tracks: Vec<Track>,
    pub(super) shelf: Shelf,
    pub(super) startup: StartupTimer,
    pub(super) promise: Promise,
}

impl Memory {
    pub fn shed_fits_over(&mut self, bytes: usize) {
        self.tracks.iter_mut().for_each(|track| track.predictor.shed_fits_over(bytes));
    }

    /// Gives each metric its track. `horizon` is that of a new one which looks so much further.
    pub(super) fn conform(&mut self, settings: &Settings, horizon: impl Fn(Span) -> usize, now: i64) {
        let mut before = std::mem::replace(&mut self.tracks, Vec::with_capacity(settings.metrics.len()));
        before.iter_mut().for_each(|track| track.rename(&settings.renamed));
        let mut take =
            |key: &str| before.iter().position(|track| track.key == key).map(|index| before.swap_remove(index));
        let (step, mut further) = (settings.forecast.step, Vec::new());
        for metric in &settings.metrics {
            let mut track = take(&metric.key).unwrap_or_else(|| {
                let history = History::new(step, now.div_euclid(step.secs()), metric.covariates.len());
                Track::new(
                    metric.key.clone(),
                    metric.covariates.clone(),
                    Predictor::new(history, horizon(Span::default())),
                )
            });
            let is_reshaped = track.conform(metric, &settings.forecast, &mut self.shelf, now);
            if let Some(lead) = settings.node_startup {
                let key = format!("{FURTHER}{}", metric.key);
                further.push(take(&key).filter(|_| !is_reshaped).unwrap_or_else(|| track.twin(key, horizon(lead))));
            }
            self.tracks.push(track);
        }
        self.tracks.extend(further);
        let unused = before.iter().filter(|track| !track.key.starts_with(FURTHER));
        unused.for_each(|track| self.shelf.put(now, track.series()));
    }
}
