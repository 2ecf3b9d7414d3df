//! Forecast accuracy: each model is fitted once to the start of a history, and forecasts the rest.

use std::time::Instant;

use jiff::tz::TimeZone;

use crate::{
    forecast::{Method, ModelName, TrainingSet, Unfit, accuracy::Accuracy},
    series::{History, seasons, stats},
};

const TIMED_FORECASTS: usize = 200;

pub struct Evaluation<'a> {
    pub history: &'a History,
    pub zone: &'a TimeZone,
    /// The bins that models may study.
    pub studied: usize,
    /// The first bin that is forecast, at or after `studied`.
    pub tested_from: usize,
    pub horizon: usize,
    /// The bins from one forecast to the next.
    pub stride: usize,
    /// The seasons to look for, in bins.
    pub seasons: Vec<usize>,
    pub method: Method,
}

pub struct Trial {
    pub model: ModelName,
    pub training_seconds: f64,
    /// The median time of a single forecast on the CPU.
    pub forecast_seconds: f64,
    /// The time of all forecasts in one batch, over their number.
    pub batched_forecast_seconds: f64,
    /// One for each of the evaluation's origins.
    pub forecasts: Vec<Option<Vec<f32>>>,
}

impl Evaluation<'_> {
    /// The lengths of the past at which a forecast is made and can be checked.
    pub fn origins(&self) -> Vec<usize> {
        let load = self.history.load();
        let lengths = (self.tested_from.max(1)..(load.len() + 1).saturating_sub(self.horizon)).step_by(self.stride);
        lengths.filter(|&len| load[len - 1..len + self.horizon].iter().all(|value| !value.is_nan())).collect()
    }

    pub fn trial(&self, model: &ModelName) -> Result<Trial, Unfit> {
        let past = self.history.past(self.zone);
        let studied = past.until(self.studied);
        let seasons = seasons::find(studied.load(), &self.seasons, self.horizon);
        let span = model
            .spans(self.horizon, &seasons)
            .first()
            .copied()
            .ok_or_else(|| Unfit::Failed("the training rows show no season".to_owned()))?;
        let started = Instant::now();
        let fitted = model.fit(
            TrainingSet {
                past: studied,
                horizon: self.horizon,
                seasons: &seasons,
                span,
                variants: &[],
                method: &self.method,
            },
            None,
        )?;
        let training_seconds = started.elapsed().as_secs_f64();
        let origins = self.origins();
        let time_one = |&len: &usize| {
            let started = Instant::now();
            std::hint::black_box(fitted.forecast(past.until(len)));
            started.elapsed().as_secs_f32()
        };
        let forecast_seconds = stats::median(origins.iter().take(TIMED_FORECASTS).map(time_one)).unwrap_or(0.0).into();
        let started = Instant::now();
        let forecasts = fitted.forecast_each(past, &origins, &self.method.compute)?;
        let batched_forecast_seconds = started.elapsed().as_secs_f64() / origins.len().max(1) as f64;
        Ok(Trial { model: model.clone(), training_seconds, forecast_seconds, batched_forecast_seconds, forecasts })
    }

    /// Scores every trial on the forecasts that all of them made, and says how many those are.
    pub fn accuracies(&self, trials: &[Trial]) -> Option<(Vec<Accuracy>, usize)> {
        let shared: Vec<(usize, usize)> = self
            .origins()
            .into_iter()
            .enumerate()
            .filter(|(index, _)| trials.iter().all(|trial| trial.forecasts[*index].is_some()))
            .collect();
        let accuracy = |trial: &Trial| {
            let pair = |&(index, len): &(usize, usize)| {
                Some((trial.forecasts[index].as_deref()?, &self.history.load()[len..len + self.horizon]))
            };
            Accuracy::of(&shared.iter().filter_map(pair).collect::<Vec<_>>(), self.horizon)
        };
        Some((trials.iter().map(accuracy).collect::<Option<_>>()?, shared.len()))
    }

    /// Each forecast of the farthest step, with the bin that it predicts.
    pub fn farthest(&self, trial: &Trial) -> Vec<(usize, f32)> {
        self.origins()
            .into_iter()
            .zip(&trial.forecasts)
            .filter_map(|(len, forecast)| Some((len + self.horizon - 1, *forecast.as_ref()?.last()?)))
            .collect()
    }
}
