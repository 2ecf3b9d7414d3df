//! The histories that an edit has displaced. They are kept for a day, in case the edit is undone.

use std::sync::Arc;

use super::{Metric, SavedHistory};
use crate::{
    forecast,
    series::{History, Span, stats},
};

const KEPT_FOR: Span = Span::DAY;
/// The oldest are what an undo wants, so no more are taken beyond these.
const MAX_RETIRED: usize = 8;
const MAX_VALUES: usize = 160_000;

/// Each with when it was retired, in Unix seconds, and without models.
#[derive(Clone, Debug, Default)]
pub struct RetiredHistories(pub Vec<(i64, Arc<SavedHistory>)>);

impl RetiredHistories {
    pub fn put(&mut self, now: i64, mut series: SavedHistory) {
        if stats::seen(series.history.load()).next().is_none() {
            return;
        }
        if let Some(index) = self.0.iter().position(|(_, earlier)| earlier.has_shape_of(&series)) {
            series.history.fill_from(&self.0.remove(index).1.history);
        }
        let values = |series: &SavedHistory| series.history.len() * series.history.channels().len();
        let held: usize = self.0.iter().map(|(_, retired)| values(retired)).sum();
        if self.0.is_empty() || (self.0.len() < MAX_RETIRED && held + values(&series) <= MAX_VALUES) {
            self.0.push((now, Arc::new(series)));
        }
    }

    /// Each history of this metric and step, with the metric's covariates.
    pub fn find(&self, metric: &Metric, forecast: &forecast::Settings) -> impl Iterator<Item = History> {
        let retired = self.0.iter().map(|(_, series)| series);
        let fitting = retired.filter(|series| series.key == metric.key && series.history.step() == forecast.step);
        fitting.map(|series| series.history.with_covariates(metric.covariates_among(&series.covariates)))
    }

    pub fn expire(&mut self, now: i64) {
        self.0.retain(|(since, _)| now - since < KEPT_FOR.secs());
    }

    pub fn times(&self) -> Vec<i64> {
        self.0.iter().map(|(since, _)| *since).collect()
    }
}
