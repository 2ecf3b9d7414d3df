//! Flat forecasts from the last few bins: what a reactive autoscaler believes.

use serde::{Deserialize, Serialize};

use crate::{
    forecast::model::{Forecaster, Model, TrainingSet, Unfit},
    series::{Past, stats},
};

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Trailing {
    Last,
    Peak,
    Mean,
}

#[derive(Serialize, Deserialize)]
pub struct Flat {
    summary: Trailing,
    span: usize,
    #[serde(deserialize_with = "crate::forecast::settings::saved_horizon")]
    horizon: usize,
}

impl Model for Trailing {
    type Fitted = Flat;

    fn fit(&self, training_set: TrainingSet<'_>, _: Option<&Flat>) -> Result<Flat, Unfit> {
        training_set.require(1)?;
        Ok(Flat { summary: *self, span: training_set.span, horizon: training_set.horizon })
    }

    fn spans(&self, horizon: usize, _: &[usize]) -> Vec<usize> {
        match self {
            Self::Last => vec![0],
            Self::Peak => vec![horizon + 1, 4 * horizon, 16 * horizon],
            Self::Mean => vec![4 * horizon, 96 * horizon],
        }
    }
}

impl Forecaster for Flat {
    fn forecast(&self, past: Past<'_>) -> Option<Vec<f32>> {
        let recent = past.recent(self.span);
        let level = match self.summary {
            Trailing::Last => past.last(),
            Trailing::Peak => stats::peak(stats::seen(recent)),
            Trailing::Mean => stats::mean_of(recent),
        };
        Some(vec![level?; self.horizon])
    }
}
