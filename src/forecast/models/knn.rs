//! Nearest neighbours: what followed the windows that looked most like the last one. As the baseline of Cetinski and
//! Jurič, it is the load in the bins whose date and time were most like those ahead.

use serde::{Deserialize, Serialize};

use crate::{
    forecast::model::{Forecaster, Model, Recipe, TrainingSet, Unfit},
    series::{Past, stats},
};

const NEIGHBOURS: usize = 10;
const WINDOW: usize = 12;
const MAX_SEARCHED: usize = 20_000;

pub struct Knn;

#[derive(Serialize, Deserialize)]
pub struct Search {
    #[serde(deserialize_with = "crate::forecast::settings::saved_horizon")]
    horizon: usize,
    among: Among,
}

#[derive(Serialize, Deserialize)]
enum Among {
    /// Windows of this many bins. The history itself is the training set, so nothing else is stored.
    Windows(usize),
    /// The latest first, which settles the many ties.
    Dates(Vec<(Date, f32)>),
}

/// Month, day, hour and minute. The paper takes them as categories, so each one matches or does not.
type Date = [i8; 4];

impl Model for Knn {
    type Fitted = Search;

    fn fit(&self, training_set: TrainingSet<'_>, _: Option<&Search>) -> Result<Search, Unfit> {
        let TrainingSet { past, horizon, .. } = training_set;
        let window = training_set.method.window.unwrap_or(WINDOW);
        training_set.require(window + horizon + 4 * NEIGHBOURS)?;
        let dated = (0..past.len()).rev().filter_map(|bin| Some((date(past, bin), past.at(bin)?)));
        let among = match training_set.method.recipe {
            Recipe::Operator => Among::Windows(window),
            Recipe::Paper => Among::Dates(dated.take(MAX_SEARCHED).collect()),
        };
        Ok(Search { horizon, among })
    }
}

impl Forecaster for Search {
    fn forecast(&self, past: Past<'_>) -> Option<Vec<f32>> {
        match &self.among {
            Among::Windows(window) => after_similar_windows(past, *window, self.horizon),
            Among::Dates(examples) => {
                (0..self.horizon).map(|lead| on_similar_dates(examples, date(past, past.len() + lead))).collect()
            }
        }
    }
}

fn after_similar_windows(past: Past<'_>, window: usize, horizon: usize) -> Option<Vec<f32>> {
    let present = past.window(0, window)?;
    let distance = |example: &[f32]| example.iter().zip(&present).map(|(a, b)| (a - b).powi(2)).sum::<f32>();
    let examples = past.recent(MAX_SEARCHED).windows(window + horizon);
    let mut ranked: Vec<(f32, &[f32])> = examples
        .map(|example| (distance(example), &example[window..]))
        .filter(|(distance, _)| !distance.is_nan())
        .collect();
    if ranked.len() > NEIGHBOURS {
        ranked.select_nth_unstable_by(NEIGHBOURS, |(a, _), (b, _)| a.total_cmp(b));
        ranked.truncate(NEIGHBOURS);
    }
    (0..horizon)
        .map(|lead| stats::mean(ranked.iter().map(|(_, after)| after[lead]).filter(|load| !load.is_nan())))
        .collect()
}

fn date(past: Past<'_>, bin: usize) -> Date {
    let clock = past.clock(bin);
    [clock.month(), clock.day(), clock.hour(), clock.minute()]
}

fn on_similar_dates(examples: &[(Date, f32)], wanted: Date) -> Option<f32> {
    let mismatches = |date: &Date| date.iter().zip(wanted).filter(|(own, wanted)| **own != *wanted).count();
    let at_distance = |distance| examples.iter().filter(move |(date, _)| mismatches(date) == distance);
    stats::mean((0..=wanted.len()).flat_map(at_distance).take(NEIGHBOURS).map(|(_, load)| *load))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nearest_dates_count_first_and_then_the_latest() {
        let mut examples: Vec<(Date, f32)> = (1..=20).map(|day| ([5, day, 9, 0], f32::from(day))).rev().collect();
        examples.insert(0, ([5, 21, 3, 30], 900.0));
        examples.push(([4, 25, 9, 0], 56.0));
        assert_eq!(on_similar_dates(&examples, [6, 25, 9, 0]), Some((56 + (12..=20).sum::<i32>()) as f32 / 10.0));
    }
}
