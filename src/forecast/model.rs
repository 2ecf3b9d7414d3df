//! What every model is: something that is fitted to a training set and becomes a forecaster.

use serde::{Serialize, de::DeserializeOwned};

use super::{Compute, TrainingBudget};
use crate::series::Past;

pub trait Model: Sync {
    type Fitted: Forecaster + Serialize + DeserializeOwned;

    /// `previous` is this model's last fit to the same load, to start from if that helps.
    fn fit(&self, training_set: TrainingSet<'_>, previous: Option<&Self::Fitted>) -> Result<Self::Fitted, Unfit>;

    /// A model enters the contest once for each span, a number of bins whose meaning is its own.
    fn spans(&self, _horizon: usize, _seasons: &[usize]) -> Vec<usize> {
        vec![0]
    }
}

pub trait Forecaster: Send + Sync + 'static {
    /// The load in each bin of the horizon, or `None` when this past lacks what the model reads.
    fn forecast(&self, past: Past<'_>) -> Option<Vec<f32>>;

    fn forecast_with_peak(&self, past: Past<'_>) -> Option<Forecast> {
        Some(Forecast { path: self.forecast(past)?, peak: None })
    }

    /// Says that the forecasts from these lengths of the past will probably be asked for next, for one batch to serve.
    fn prepare(&self, _past: Past<'_>, _lengths: &[usize], _compute: &Compute) {}

    /// The forecasts made when the past had each of these lengths. Networks do them in batches on the device.
    fn forecast_each(
        &self,
        past: Past<'_>,
        lengths: &[usize],
        _compute: &Compute,
    ) -> Result<Vec<Option<Vec<f32>>>, Unfit> {
        Ok(lengths.iter().map(|&len| self.forecast(past.until(len))).collect())
    }
}

#[derive(Clone)]
pub struct Forecast {
    pub path: Vec<f32>,
    /// The quantiles of the horizon's peak, from a model that knows how far to trust itself.
    pub peak: Option<Peak>,
}

/// What the highest load of the horizon exceeds with each of the chances in `TAILS`.
#[derive(Clone, Copy, Debug)]
pub struct Peak(pub [f32; 3]);

impl Peak {
    pub const TAILS: [f32; 3] = [0.25, 0.05, 0.01];

    /// The tails are a constant factor apart, and each such factor is taken to add as much as the nearest one.
    pub fn exceeded_by(self, tail: f32) -> f32 {
        let [common, rare, _] = Self::TAILS;
        let place = (tail / common).ln() / (rare / common).ln();
        let (from, along) = if place < 1.0 { (0, place) } else { (1, place - 1.0) };
        self.0[from] + along * (self.0[from + 1] - self.0[from]).max(0.0)
    }
}

#[derive(Clone, Copy)]
pub struct TrainingSet<'a> {
    pub past: Past<'a>,
    pub horizon: usize,
    /// The seasons in bins, shortest first, each longer than the horizon.
    pub seasons: &'a [usize],
    pub span: usize,
    pub variants: &'a [&'static str],
    pub method: &'a Method,
}

impl TrainingSet<'_> {
    pub fn has(&self, variant: &str) -> bool {
        self.variants.contains(&variant)
    }

    /// Leaves out a season that has only just come round again, which would be fitted to a handful of examples.
    pub fn practised_seasons(&self) -> Vec<usize> {
        self.seasons.iter().copied().filter(|season| season + (season / 4).max(64) < self.past.len()).collect()
    }

    pub fn require(&self, bins: usize) -> Result<(), Unfit> {
        let have = crate::series::stats::seen(self.past.load()).count();
        if have < bins { Err(Unfit::TooLittleHistory { have, need: bins }) } else { Ok(()) }
    }

    /// Lengths of the past at which the last bin and the whole horizon after it were measured: at most `most`,
    /// evenly spread.
    pub fn origins(&self, shortest: usize, most: usize) -> Result<Vec<usize>, Unfit> {
        let load = self.past.load();
        let complete = |&len: &usize| load[len - 1..len + self.horizon].iter().all(|value| !value.is_nan());
        let all: Vec<usize> =
            (shortest.max(1)..(load.len() + 1).saturating_sub(self.horizon)).filter(complete).collect();
        if all.len() < FEWEST_EXAMPLES {
            return Err(Unfit::TooManyGaps);
        }
        let count = all.len().min(most);
        Ok((1..=count).map(|rank| all[rank * all.len() / count - 1]).collect())
    }
}

const FEWEST_EXAMPLES: usize = 16;

/// How models are trained. The default is what the operator does.
#[derive(Clone, Debug, Default)]
pub struct Method {
    pub recipe: Recipe,
    pub window: Option<usize>,
    pub epochs: Option<usize>,
    /// One of the trainings that follow a history as it grows.
    pub interim: bool,
    pub seed: u64,
    pub compute: Compute,
    pub budget: TrainingBudget,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Recipe {
    /// Inputs centred on the last value, with seasonal profiles, and a short training
    #[default]
    Operator,
    /// The preprocessing and hyperparameters of the model's paper
    Paper,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Unfit {
    #[error("it needs {need} bins of history and has {have}")]
    TooLittleHistory { have: usize, need: usize },
    #[error("the history has too few stretches without a gap")]
    TooManyGaps,
    #[error("training failed: {0}")]
    Failed(String),
    #[error("this build of Foresail leaves it out; use the image, or install without --no-default-features")]
    NotInThisBuild,
}
