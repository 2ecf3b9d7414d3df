//! esDNN. It comes trained, and learns a load of its own only as `esdnn:own`, or by the paper's recipe.

mod batch;
mod features;
mod made_up;
mod network;
mod pretrained;
mod pretraining;
#[cfg(test)]
mod tests;

pub use network::EsDnn;
use pretrained::Pretrained;
pub use pretraining::pretrain;
use serde::{Deserialize, Serialize};

use crate::{
    forecast::{
        Compute,
        model::{Forecast, Forecaster, Model, Recipe, TrainingSet, Unfit, Variants},
        network::{Net, Neural},
    },
    series::Past,
};

pub struct EsDnnModel;

#[derive(Serialize, Deserialize)]
pub enum Fit {
    Pretrained(Pretrained),
    Own(Box<Net<EsDnn>>),
}

impl Model for EsDnnModel {
    type Fitted = Fit;
    const VARIANTS: Variants = &[&["own"]];

    fn fit(&self, training_set: TrainingSet<'_>, previous: Option<&Fit>) -> Result<Fit, Unfit> {
        if training_set.has("own") || training_set.method.recipe == Recipe::Paper {
            let previous = if let Some(Fit::Own(net)) = previous { Some(&**net) } else { None };
            return Ok(Fit::Own(Box::new(Neural::<EsDnn>::MODEL.fit(training_set, previous)?)));
        }
        training_set.require(1)?;
        Ok(Fit::Pretrained(Pretrained::new(training_set.horizon, training_set.seasons)))
    }
}

impl Fit {
    fn inner(&self) -> &dyn Forecaster {
        match self {
            Self::Pretrained(pretrained) => pretrained,
            Self::Own(net) => &**net,
        }
    }
}

impl Forecaster for Fit {
    fn forecast(&self, past: Past<'_>) -> Option<Vec<f32>> {
        self.inner().forecast(past)
    }

    fn forecast_with_peak(&self, past: Past<'_>) -> Option<Forecast> {
        self.inner().forecast_with_peak(past)
    }

    fn forecast_each(
        &self,
        past: Past<'_>,
        lengths: &[usize],
        compute: &Compute,
    ) -> Result<Vec<Option<Vec<f32>>>, Unfit> {
        self.inner().forecast_each(past, lengths, compute)
    }

    fn prepare(&self, past: Past<'_>, lengths: &[usize], compute: &Compute) {
        self.inner().prepare(past, lengths, compute);
    }
}
