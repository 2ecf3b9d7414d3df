//! The last value, or a level that the load often reaches if that is higher: what an HPA with a minimum believes.
//!
//! It suits bursts that come without warning, for which only standing capacity is ready.

use serde::{Deserialize, Serialize};

use crate::{
    forecast::model::{Forecaster, Model, TrainingSet, Unfit},
    series::{Past, stats},
};

/// The level is the one that the load exceeds for `span` of this many bins.
const WINDOW: usize = 2_000;

pub struct Floor;

#[derive(Serialize, Deserialize)]
pub struct Level {
    level: f32,
    #[serde(deserialize_with = "crate::forecast::settings::saved_horizon")]
    horizon: usize,
}

impl Model for Floor {
    type Fitted = Level;

    fn fit(&self, training_set: TrainingSet<'_>, _: Option<&Level>) -> Result<Level, Unfit> {
        training_set.require(1)?;
        let mut loads: Vec<f32> = stats::seen(training_set.past.recent(WINDOW)).collect();
        let level =
            stats::quantile(&mut loads, 1.0 - training_set.span as f32 / WINDOW as f32).ok_or(Unfit::TooManyGaps)?;
        Ok(Level { level, horizon: training_set.horizon })
    }

    fn spans(&self, _: usize, _: &[usize]) -> Vec<usize> {
        vec![WINDOW / 2, WINDOW / 4, WINDOW / 10]
    }
}

impl Forecaster for Level {
    fn forecast(&self, past: Past<'_>) -> Option<Vec<f32>> {
        Some(vec![past.last()?.max(self.level); self.horizon])
    }
}
