//! AME-WPC (Cetinski and Jurič, 2015): a random forest on calendar attributes and on what followed similar days.

use serde::{Deserialize, Serialize};
use smartcore::{
    ensemble::{
        random_forest_classifier::{RandomForestClassifier, RandomForestClassifierParameters},
        random_forest_regressor::{RandomForestRegressor, RandomForestRegressorParameters},
    },
    linalg::basic::matrix::DenseMatrix,
};

use crate::{
    forecast::{
        model::{Forecaster, Model, Recipe, TrainingSet, Unfit},
        relief,
    },
    series::{Past, Scaling, stats},
};

/// Pattern matching keeps this many days by value, and then this many by fluctuation.
const ALIKE_IN_VALUE: usize = 8;
const MATCHES: usize = 3;
const MAX_DAYS: usize = 220;
/// A day is compared at no more points than the paper's 96.
const POINTS: usize = 96;
const BEST_ATTRIBUTES: usize = 6;
/// Month, day, hour and minute come first, and are the paper's basic attributes.
const BASIC_ATTRIBUTES: usize = 4;

pub struct AmeWpc;

#[derive(Serialize, Deserialize)]
pub struct Forest {
    attributes: Attributes,
    chosen: Vec<usize>,
    scaling: Scaling,
    trees: Trees,
}

#[derive(Serialize, Deserialize)]
enum Trees {
    Regression(RandomForestRegressor<f32, f32, DenseMatrix<f32>, Vec<f32>>),
    /// The library does not show a forest's votes, so each tree is a forest of its own. `levels` has the mean
    /// load of each class.
    Classes {
        voters: Vec<RandomForestClassifier<f32, u32, DenseMatrix<f32>, Vec<u32>>>,
        levels: Vec<f32>,
        confidence: bool,
    },
    /// A load that never left one class.
    Constant(f32),
}

#[derive(Serialize, Deserialize)]
struct Attributes {
    day: usize,
    #[serde(deserialize_with = "crate::forecast::settings::saved_horizon")]
    horizon: usize,
}

impl Attributes {
    /// A row for each bin of the horizon.
    fn of(&self, past: Past<'_>) -> Option<Vec<Vec<f32>>> {
        let last = past.last()?;
        let matches = self.similar_days(past);
        let row = |lead: usize| {
            let clock = past.clock(past.len() + lead);
            let weekday = clock.weekday().to_monday_zero_offset();
            let calendar = [
                clock.month(),
                clock.day(),
                clock.hour(),
                clock.minute(),
                weekday,
                i8::from(weekday >= 5),
                clock.hour() / 6,
            ];
            let followed: [f32; MATCHES] =
                std::array::from_fn(|rank| matches.get(rank).and_then(|end| past.at(end + lead)).unwrap_or(last));
            let typical = stats::mean(followed).unwrap_or(last);
            calendar.map(f32::from).into_iter().chain(followed).chain([typical, last, lead as f32]).collect()
        };
        Some((0..self.horizon).map(row).collect())
    }

    /// Two-phase pattern matching: the ends of the earlier days most like the last in value, then in fluctuation.
    fn similar_days(&self, past: Past<'_>) -> Vec<usize> {
        let pattern = |end: usize| -> Vec<f32> {
            past.load()[end.saturating_sub(self.day)..end]
                .iter()
                .rev()
                .step_by(self.day.div_ceil(POINTS))
                .copied()
                .collect()
        };
        let today = pattern(past.len());
        let ends = past
            .cycles_before(past.len(), self.day)
            .take(MAX_DAYS)
            .filter(|&end| end >= self.day && end + self.horizon <= past.len());
        let error = |day: &[f32]| {
            stats::mean(day.iter().zip(&today).map(|(a, b)| (a - b).abs()).filter(|error| !error.is_nan()))
        };
        let mut days: Vec<(f32, usize)> = ends.filter_map(|end| Some((error(&pattern(end))?, end))).collect();
        days.sort_by(|(a, _), (b, _)| a.total_cmp(b));
        days.truncate(ALIKE_IN_VALUE);

        let direction = |pair: &[f32]| pair[1].partial_cmp(&pair[0]).map_or(0, |order| order as i32);
        // The same direction scores 2, one of the two level scores 1, and opposite ones lose 1.
        let agreement = |(a, b): (&[f32], &[f32])| [2, 1, -1][direction(a).abs_diff(direction(b)) as usize];
        days.sort_by_cached_key(|&(_, end)| -pattern(end).windows(2).zip(today.windows(2)).map(agreement).sum::<i32>());
        days.into_iter().take(MATCHES).map(|(_, end)| end).collect()
    }
}

impl Model for AmeWpc {
    type Fitted = Forest;

    fn fit(&self, training_set: TrainingSet<'_>, _: Option<&Forest>) -> Result<Forest, Unfit> {
        let TrainingSet { past, horizon, .. } = training_set;
        let paper = training_set.method.recipe == Recipe::Paper;
        // The season nearest to a day, so that compressed time has its days too.
        let real_day = crate::series::Span::DAY.steps(past.step());
        let day = training_set
            .seasons
            .iter()
            .copied()
            .rfind(|&season| !paper && season <= real_day && 3 * season <= past.len())
            .unwrap_or(real_day);
        training_set.require(2 * day + horizon + 32)?;

        let attributes = Attributes { day, horizon };
        let mut rows = Vec::new();
        let mut loads = Vec::new();
        for len in training_set.origins(2 * day, (if paper { 20_000 } else { 1_500 } / horizon).max(16))? {
            rows.extend(attributes.of(past.until(len)).ok_or(Unfit::TooManyGaps)?);
            loads.extend_from_slice(&past.load()[len..len + horizon]);
        }
        let scaling = Scaling::min_max(&loads, 0.0, 1.0);
        let loads: Vec<f32> = loads.into_iter().map(|load| scaling.apply(load)).collect();
        let chosen = if training_set.has("basic") {
            (0..BASIC_ATTRIBUTES).collect()
        } else {
            relief::best(&rows, &loads, BEST_ATTRIBUTES)
        };
        let trees = Trees::grow(&table(&rows, &chosen).ok_or(Unfit::TooManyGaps)?, loads, &training_set)
            .map_err(|error| Unfit::Failed(error.to_string()))?;
        Ok(Forest { attributes, chosen, scaling, trees })
    }
}

fn table(rows: &[Vec<f32>], columns: &[usize]) -> Option<DenseMatrix<f32>> {
    let values = columns.iter().flat_map(|&column| rows.iter().map(move |row| row.get(column).copied()));
    DenseMatrix::new(rows.len(), columns.len(), values.collect::<Option<_>>()?, true).ok()
}

impl Trees {
    /// `loads` run from 0 to 1. The operator's forest is small enough to store.
    fn grow(
        table: &DenseMatrix<f32>,
        loads: Vec<f32>,
        training_set: &TrainingSet<'_>,
    ) -> Result<Self, smartcore::error::Failed> {
        let (count, depth): (u16, u16) = if training_set.method.recipe == Recipe::Paper { (50, 12) } else { (12, 7) };
        let seed = training_set.method.seed;
        // Only classes have confidence factors to leave out, and the paper prefers 11.
        let Some(classes) = [("11-classes", 11), ("17-classes", 17), ("no-confidence", 11)]
            .into_iter()
            .find_map(|(name, count)| training_set.has(name).then_some(count))
        else {
            let parameters = RandomForestRegressorParameters::default()
                .with_n_trees(count.into())
                .with_max_depth(depth)
                .with_min_samples_leaf(5)
                .with_m(3)
                .with_seed(seed);
            return RandomForestRegressor::fit(table, &loads, parameters).map(Self::Regression);
        };
        let labels: Vec<u32> = loads.iter().map(|load| ((load * classes as f32) as u32).min(classes - 1)).collect();
        let level = |class: u32| {
            stats::mean(loads.iter().zip(&labels).filter(|(_, label)| **label == class).map(|(load, _)| *load))
        };
        let levels: Vec<f32> = (0..classes).map(|class| level(class).unwrap_or(0.0)).collect();
        if labels.iter().all(|label| *label == labels[0]) {
            return Ok(Self::Constant(levels[labels[0] as usize]));
        }
        let parameters =
            RandomForestClassifierParameters::default().with_n_trees(1).with_max_depth(depth).with_min_samples_leaf(5);
        let voter = |tree: u16| {
            RandomForestClassifier::fit(table, &labels, parameters.clone().with_seed(seed.wrapping_add(tree.into())))
        };
        Ok(Self::Classes {
            voters: (0..count).map(voter).collect::<Result<_, _>>()?,
            levels,
            confidence: !training_set.has("no-confidence"),
        })
    }

    fn predict(&self, table: &DenseMatrix<f32>, rows: usize) -> Option<Vec<f32>> {
        match self {
            Self::Regression(forest) => forest.predict(table).ok(),
            Self::Constant(level) => Some(vec![*level; rows]),
            Self::Classes { voters, levels, confidence } => {
                let ballots: Vec<Vec<u32>> =
                    voters.iter().map(|voter| voter.predict(table).ok()).collect::<Option<_>>()?;
                let load = |row: usize| {
                    let votes = |class: u32| ballots.iter().filter(|ballot| ballot[row] == class).count() as f32;
                    let mut ranked: Vec<(f32, f32)> = (0..).map(votes).zip(levels.iter().copied()).collect();
                    ranked.sort_by(|(a, _), (b, _)| b.total_cmp(a));
                    // The confidence factor moves the likeliest class towards its rivals by their share of the vote.
                    ranked.truncate(if *confidence { 3 } else { 1 });
                    ranked.iter().map(|(vote, level)| vote * level).sum::<f32>()
                        / ranked.iter().map(|(vote, _)| vote).sum::<f32>()
                };
                Some((0..rows).map(load).collect())
            }
        }
    }
}

impl Forecaster for Forest {
    fn forecast(&self, past: Past<'_>) -> Option<Vec<f32>> {
        let loads = self.trees.predict(&table(&self.attributes.of(past)?, &self.chosen)?, self.attributes.horizon)?;
        Some(loads.into_iter().map(|load| self.scaling.undo(load)).collect())
    }
}
