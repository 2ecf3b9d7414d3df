//! ARIMA(2, 1, 2) without drift, fitted by conditional least squares.

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use crate::{
    forecast::{
        model::{Forecaster, Model, TrainingSet, Unfit},
        ridge,
    },
    series::{Past, stats},
};

const MAX_BINS: usize = 10_000;
/// A forecast replays this many bins to recover the latest shocks.
const RUN_IN: usize = 300;
const ITERATIONS: usize = 40;

pub struct Arima;

#[derive(Serialize, Deserialize)]
pub struct Coefficients {
    values: Parameters,
    #[serde(deserialize_with = "crate::forecast::settings::saved_horizon")]
    horizon: usize,
}

/// Two autoregressive coefficients, then two of the moving average.
type Parameters = [f64; 4];

impl Model for Arima {
    type Fitted = Coefficients;

    /// Gauss-Newton steps, damped for as long as they fail to help (Levenberg-Marquardt).
    fn fit(&self, training_set: TrainingSet<'_>, _: Option<&Coefficients>) -> Result<Coefficients, Unfit> {
        training_set.require(64)?;
        let mut changes = changes(training_set.past.recent(MAX_BINS));
        let size = changes.iter().filter(|change| !change.is_nan()).fold(1e-12, |size, change| change.abs().max(size));
        changes.iter_mut().for_each(|change| *change /= size);
        let misfit =
            |parameters: &Parameters| shocks(parameters, &changes).iter().map(|shock| shock * shock).sum::<f64>();

        let (mut values, mut damping) = ([0.0; 4], 1e-2);
        for _ in 0..ITERATIONS {
            let step = newton_step(&values, &changes, damping)?;
            let tried = made_stable(std::array::from_fn(|index| values[index] + step[index]));
            if misfit(&tried) < misfit(&values) {
                (values, damping) = (tried, damping / 4.0);
            } else {
                damping *= 8.0;
            }
        }
        Ok(Coefficients { values, horizon: training_set.horizon })
    }
}

fn changes(load: &[f32]) -> Vec<f64> {
    load.windows(2).map(|pair| f64::from(pair[1]) - f64::from(pair[0])).collect()
}

/// The last two changes and the last two shocks, in the order of the parameters.
struct Filter([f64; 4]);

impl Filter {
    /// The first two changes are taken as given. As shocks, they could echo through all that follow.
    fn start(changes: &[f64]) -> (Self, &[f64]) {
        let given = |index: usize| changes.get(index).copied().filter(|change| !change.is_nan()).unwrap_or(0.0);
        (Self([given(1), given(0), 0.0, 0.0]), changes.get(2..).unwrap_or_default())
    }

    /// Returns the change and its shock. An unknown change is taken to be as expected.
    fn advance(&mut self, parameters: &Parameters, change: f64) -> (f64, f64) {
        let expected: f64 = parameters.iter().zip(self.0).map(|(parameter, value)| parameter * value).sum();
        let change = if change.is_nan() { expected } else { change };
        self.0 = [change, self.0[0], change - expected, self.0[2]];
        (change, change - expected)
    }
}

fn shocks(parameters: &Parameters, changes: &[f64]) -> Vec<f64> {
    let (mut filter, later) = Filter::start(changes);
    later.iter().map(|&change| filter.advance(parameters, change).1).collect()
}

fn newton_step(parameters: &Parameters, changes: &[f64], damping: f64) -> Result<DMatrix<f64>, Unfit> {
    const NUDGE: f64 = 1e-6;
    let present = shocks(parameters, changes);
    let slopes = (0..4).flat_map(|index| {
        let mut nudged = *parameters;
        nudged[index] += NUDGE;
        shocks(&nudged, changes).into_iter().zip(&present).map(|(after, before)| (before - after) / NUDGE)
    });
    let rows = present.len();
    ridge::solve(
        &DMatrix::from_iterator(rows, 4, slopes),
        &DMatrix::from_column_slice(rows, 1, &present),
        &vec![1.0; rows],
        damping,
    )
}

/// Stationary and invertible: both pairs are moved into the triangle in which a second-order recursion dies away.
/// The best fit to a cycle lies on its edge, where refusing such steps would end the search early.
fn made_stable([ar1, ar2, ma1, ma2]: Parameters) -> Parameters {
    const EDGE: f64 = 0.999;
    let inside = |first: f64, second: f64| {
        let second = second.clamp(-EDGE, EDGE);
        (first.abs().min(EDGE - second).copysign(first), second)
    };
    let (ar1, ar2) = inside(ar1, ar2);
    let (ma1, ma2) = inside(-ma1, -ma2);
    [ar1, ar2, -ma1, -ma2]
}

impl Forecaster for Coefficients {
    fn forecast(&self, past: Past<'_>) -> Option<Vec<f32>> {
        let recent = past.recent(RUN_IN);
        let changes = changes(recent);
        let (mut filter, later) = Filter::start(&changes);
        for &change in later {
            filter.advance(&self.values, change);
        }
        let mut level = f64::from(stats::seen(recent).next_back()?);
        let next = |_| {
            level += filter.advance(&self.values, f64::NAN).0;
            level as f32
        };
        Some((0..self.horizon).map(next).collect())
    }
}
