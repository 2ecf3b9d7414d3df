//! Forecasts from what the load did at this point of earlier seasons.

use serde::{Deserialize, Serialize};

use crate::{
    forecast::model::{Forecaster, Model, TrainingSet, Unfit},
    series::{Past, stats},
};

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Seasonal {
    /// The last value plus the median change.
    Typical,
    /// The last value plus the largest rise, a bin early or late: for jobs that do not keep exact time.
    Rise,
    /// The highest load, whatever today's level.
    Envelope,
}

#[derive(Serialize, Deserialize)]
pub struct Profile {
    kind: Seasonal,
    season: usize,
    #[serde(deserialize_with = "crate::forecast::settings::saved_horizon")]
    horizon: usize,
}

impl Model for Seasonal {
    type Fitted = Profile;

    fn fit(&self, training_set: TrainingSet<'_>, _: Option<&Profile>) -> Result<Profile, Unfit> {
        training_set.require(training_set.span + 1)?;
        Ok(Profile { kind: *self, season: training_set.span, horizon: training_set.horizon })
    }

    fn spans(&self, _: usize, seasons: &[usize]) -> Vec<usize> {
        seasons.to_vec()
    }
}

impl Forecaster for Profile {
    fn forecast(&self, past: Past<'_>) -> Option<Vec<f32>> {
        let last = past.last()?;
        let cycles = if matches!(self.kind, Seasonal::Typical) { 7 } else { 3 };
        let earlier: Vec<usize> = past.cycles_before(past.len() - 1, self.season).take(cycles).collect();
        // A single cycle cannot tell a job from an accident.
        if matches!(self.kind, Seasonal::Rise) && earlier.len() < 2 {
            return None;
        }
        let ahead = |lead: usize| {
            let earlier = earlier.iter().copied();
            let around = |bin: usize| stats::peak((bin + lead - 1..=bin + lead + 1).filter_map(|bin| past.at(bin)));
            Some(match self.kind {
                Seasonal::Typical => {
                    last + stats::median(earlier.filter_map(|bin| Some(past.at(bin + lead)? - past.at(bin)?)))?
                }
                Seasonal::Rise => last + stats::peak(earlier.filter_map(|bin| Some(around(bin)? - past.at(bin)?)))?,
                Seasonal::Envelope => stats::peak(earlier.filter_map(|bin| past.at(bin + lead)))?,
            })
        };
        (1..=self.horizon).map(ahead).collect()
    }
}
