//! Ridge regression of the coming change on recent lags, trailing means and seasonal profiles.

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use crate::{
    forecast::{
        model::{Forecaster, Model, TrainingSet, Unfit},
        ridge,
    },
    series::{Past, stats},
};

const LAGS: [usize; 8] = [1, 2, 3, 4, 5, 7, 9, 12];
const MEANS: [usize; 4] = [12, 24, 72, 288];
const SHORTEST_PAST: usize = 13;
const MAX_EXAMPLES: usize = 3_000;
/// Profiles are read at no more than this many points of a long horizon.
const MAX_LEADS: usize = 6;
/// The weight of the oldest example, against 1 for the newest.
const OLDEST_WEIGHT: f64 = 0.25;
/// The pull towards no change, in examples.
const PENALTY: f64 = 20.0;

pub struct Linear;

#[derive(Serialize, Deserialize)]
pub struct Regression {
    features: Features,
    /// One run of coefficients for each bin of the horizon.
    coefficients: Vec<f32>,
}

#[derive(Serialize, Deserialize)]
struct Features {
    #[serde(deserialize_with = "crate::forecast::settings::saved_horizon")]
    horizon: usize,
    seasons: Vec<usize>,
}

impl Features {
    /// Differences from the last value, so that a fit still holds after the level moves. Unknown ones are 0.
    fn of(&self, past: Past<'_>) -> Option<Vec<f32>> {
        let last = past.last()?;
        let now = past.len() - 1;
        let lags = LAGS.iter().map(|&lag| past.at(now.checked_sub(lag)?));
        let means = MEANS.iter().map(|&span| stats::mean_of(past.recent(span)));
        let mut features: Vec<Option<f32>> = lags.chain(means).map(|value| Some(value? - last)).collect();
        features.push(stats::peak(stats::seen(past.recent(MEANS[0]))).map(|peak| peak - last));
        for &season in &self.seasons {
            let profile = |bin: usize| past.profile(bin, season);
            let cycle_ago = past.cycles_before(now, season).next();
            let present = profile(now);
            features.push(present.map(|present| present - last));
            for back in [1, 2, 4] {
                features.push(now.checked_sub(back).and_then(|bin| Some(profile(bin)? - present?)));
            }
            for lead in (1..=self.horizon + 1).rev().step_by((self.horizon + 1).div_ceil(MAX_LEADS)) {
                features.push(profile(now + lead).and_then(|ahead| Some(ahead - present?)));
                features.push(cycle_ago.and_then(|bin| Some(past.at(bin + lead)? - past.at(bin)?)));
            }
        }
        Some(features.into_iter().map(Option::unwrap_or_default).collect())
    }
}

impl Model for Linear {
    type Fitted = Regression;

    fn fit(&self, training_set: TrainingSet<'_>, _: Option<&Regression>) -> Result<Regression, Unfit> {
        let TrainingSet { past, horizon, .. } = training_set;
        training_set.require(SHORTEST_PAST + horizon + 64)?;
        let load = past.load();
        let features = Features { horizon, seasons: training_set.practised_seasons() };
        let origins = training_set.origins(SHORTEST_PAST, MAX_EXAMPLES)?;
        let usual = stats::mean(stats::seen(load)).unwrap_or(0.0).max(1e-12);
        let size =
            |len: usize| f64::from(if training_set.has("relative") { load[len - 1] + 0.1 * usual } else { usual });

        let rows: Vec<Vec<f32>> =
            origins.iter().map(|&len| features.of(past.until(len))).collect::<Option<_>>().ok_or(Unfit::TooManyGaps)?;
        let inputs = DMatrix::from_fn(rows.len(), rows[0].len(), |row, column| {
            f64::from(rows[row][column]) / size(origins[row])
        });
        let changes = DMatrix::from_fn(rows.len(), horizon, |row, lead| {
            f64::from(load[origins[row] + lead] - load[origins[row] - 1]) / size(origins[row])
        });
        let weights: Vec<f64> =
            origins.iter().map(|&len| OLDEST_WEIGHT.powf(1.0 - len as f64 / load.len() as f64)).collect();
        let solution = ridge::solve_robustly(&inputs, &changes, &weights, PENALTY / rows.len() as f64)?;
        Ok(Regression { features, coefficients: solution.iter().map(|&coefficient| coefficient as f32).collect() })
    }
}

impl Forecaster for Regression {
    fn forecast(&self, past: Past<'_>) -> Option<Vec<f32>> {
        let last = past.last()?;
        let features = self.features.of(past)?;
        let change = |coefficients: &[f32]| coefficients.iter().zip(&features).map(|(a, b)| a * b).sum::<f32>();
        Some(self.coefficients.chunks(features.len()).map(|coefficients| last + change(coefficients)).collect())
    }
}
