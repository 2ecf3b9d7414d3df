//! esDNN. It comes trained, and learns a load of its own only as `esdnn:own`, or by the paper's recipe.

mod features;
#[cfg(feature = "burn")]
mod gpu;
#[cfg(any(test, feature = "burn"))]
mod made_up;
#[cfg(feature = "burn")]
mod network;
mod pretrained;
#[cfg(feature = "burn")]
mod pretraining;
mod shipped;
#[cfg(test)]
mod tests;

#[cfg(feature = "burn")]
pub use network::EsDnn;
use pretrained::Pretrained;
#[cfg(feature = "burn")]
pub use pretraining::pretrain;
use serde::{Deserialize, Serialize};

#[cfg(feature = "burn")]
use crate::forecast::network::{Net, Neural};
use crate::{
    forecast::{
        Compute,
        model::{Forecast, Forecaster, Model, Recipe, TrainingSet, Unfit},
    },
    series::Past,
};

pub struct EsDnnModel;

#[derive(Serialize, Deserialize)]
pub enum Fit {
    Pretrained(Pretrained),
    #[cfg(feature = "burn")]
    Own(Box<Net<EsDnn>>),
}

impl Model for EsDnnModel {
    type Fitted = Fit;

    fn fit(&self, training_set: TrainingSet<'_>, previous: Option<&Fit>) -> Result<Fit, Unfit> {
        if training_set.has("own") || training_set.method.recipe == Recipe::Paper {
            return train(training_set, previous);
        }
        training_set.require(1)?;
        Ok(Fit::Pretrained(Pretrained::new(training_set.horizon, training_set.seasons)))
    }
}

#[cfg(feature = "burn")]
fn train(training_set: TrainingSet<'_>, previous: Option<&Fit>) -> Result<Fit, Unfit> {
    let previous = if let Some(Fit::Own(net)) = previous { Some(&**net) } else { None };
    Ok(Fit::Own(Box::new(Neural::<EsDnn>::MODEL.fit(training_set, previous)?)))
}

#[cfg(not(feature = "burn"))]
fn train(_: TrainingSet<'_>, _: Option<&Fit>) -> Result<Fit, Unfit> {
    Err(Unfit::NotInThisBuild)
}

impl Fit {
    fn inner(&self) -> &dyn Forecaster {
        match self {
            Self::Pretrained(pretrained) => pretrained,
            #[cfg(feature = "burn")]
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
