//! Forecasts with the weights that ship in the binary.

use std::{
    collections::HashMap,
    hash::{DefaultHasher, Hash, Hasher},
    sync::{Mutex, MutexGuard, PoisonError},
};

use serde::{Deserialize, Serialize};

use super::{
    features::{Features, OUTPUTS},
    shipped::{self, Outputs},
};
use crate::{
    forecast::{
        Compute, Unfit,
        model::{Forecast, Forecaster},
    },
    series::Past,
};

#[derive(Serialize, Deserialize)]
pub struct Pretrained {
    #[serde(deserialize_with = "crate::forecast::settings::saved_horizon")]
    horizon: usize,
    seasons: Vec<usize>,
    /// Outputs by the digest of their input, so that a wrong guess at the history can do no harm.
    #[serde(skip)]
    prepared: Mutex<HashMap<u64, [f32; OUTPUTS]>>,
}

impl Pretrained {
    pub fn new(horizon: usize, seasons: &[usize]) -> Self {
        Self { horizon, seasons: seasons.to_vec(), prepared: Mutex::default() }
    }

    fn features(&self, past: Past<'_>) -> Option<Features> {
        Features::of(past, self.horizon, &self.seasons)
    }

    fn prepared(&self) -> MutexGuard<'_, HashMap<u64, [f32; OUTPUTS]>> {
        self.prepared.lock().unwrap_or_else(PoisonError::into_inner)
    }

    #[cfg(test)]
    pub fn waiting(&self) -> usize {
        self.prepared().len()
    }
}

impl Forecaster for Pretrained {
    fn forecast(&self, past: Past<'_>) -> Option<Vec<f32>> {
        Some(self.forecast_with_peak(past)?.path)
    }

    fn forecast_with_peak(&self, past: Past<'_>) -> Option<Forecast> {
        let features = self.features(past)?;
        let prepared = {
            let mut prepared = self.prepared();
            let outputs = if prepared.is_empty() { None } else { prepared.remove(&digest(&features)) };
            if prepared.is_empty() {
                prepared.shrink_to_fit();
            }
            outputs
        };
        let outputs = prepared.or_else(|| shipped::forward(&features.input).pop())?;
        Some(features.forecast(&outputs))
    }

    fn forecast_each(
        &self,
        past: Past<'_>,
        lengths: &[usize],
        compute: &Compute,
    ) -> Result<Vec<Option<Vec<f32>>>, Unfit> {
        let features: Vec<_> = lengths.iter().map(|&len| self.features(past.until(len))).collect();
        let mut outputs = run(inputs(features.iter().flatten()), compute)?.into_iter();
        Ok(features.into_iter().map(|features| Some(features?.forecast(&outputs.next()?).path)).collect())
    }

    fn prepare(&self, past: Past<'_>, lengths: &[usize], compute: &Compute) {
        let features: Vec<_> = lengths.iter().filter_map(|&len| self.features(past.until(len))).collect();
        // What the device fails to give is worked out when it is asked for.
        let outputs = run(inputs(&features), compute).unwrap_or_default();
        *self.prepared() = features.iter().map(digest).zip(outputs).collect();
    }
}

#[cfg_attr(not(feature = "burn"), expect(unused_variables, reason = "without Burn there is only the CPU"))]
fn run(inputs: Vec<f32>, compute: &Compute) -> Result<Outputs, Unfit> {
    #[cfg(feature = "burn")]
    if compute.has_gpu() {
        return super::gpu::run(inputs, compute);
    }
    Ok(shipped::forward(&inputs))
}

fn inputs<'a>(features: impl IntoIterator<Item = &'a Features>) -> Vec<f32> {
    features.into_iter().flat_map(|features| &features.input).copied().collect()
}

fn digest(features: &Features) -> u64 {
    let mut hasher = DefaultHasher::new();
    bytemuck::cast_slice::<f32, u8>(&features.input).hash(&mut hasher);
    hasher.finish()
}
