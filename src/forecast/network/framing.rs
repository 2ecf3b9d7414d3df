//! Turns a history into a network's inputs and targets, and its outputs back into load: the esDNN paper's sliding
//! windows for multivariate time series forecasting (S-MTF).

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::plan::{Plan, Scale};
use crate::{
    forecast::TrainingSet,
    series::{Past, Scaling, stats},
};

/// A scrolling network predicts this many bins at a time.
const SCROLL: usize = 12;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Framing {
    #[serde(deserialize_with = "crate::bounded::count::<_, 512>")]
    pub window: usize,
    #[serde(deserialize_with = "crate::forecast::settings::saved_horizon")]
    pub horizon: usize,
    /// The bins of the horizon whose mean each output predicts.
    segments: Vec<Range<usize>>,
    inputs: Inputs,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
enum Inputs {
    /// Each channel scaled as a whole, with covariates held within `limits`.
    Scaled { scalings: Vec<Scaling>, limits: (f32, f32) },
    /// Each channel less its last value, in units of its usual change. Then two channels for each season: its
    /// profile one pass ahead, less the present profile and less the last value.
    Centred { changes: Vec<f32>, seasons: Vec<usize> },
}

impl Framing {
    /// Scales are fitted to the training set's past alone.
    pub fn new(training_set: &TrainingSet<'_>, plan: &Plan) -> Self {
        let TrainingSet { past, horizon, .. } = *training_set;
        let reach = if training_set.has("scroll") { horizon.min(SCROLL) } else { horizon };
        let channels = (0..past.channels().min(plan.channels)).map(|index| past.channel(index));
        let inputs = match plan.scale {
            Scale::MinMax(low, high) => Inputs::Scaled {
                scalings: channels.map(|values| Scaling::min_max(values, low, high)).collect(),
                limits: (low, high),
            },
            Scale::Standard => {
                Inputs::Scaled { scalings: channels.map(Scaling::standard).collect(), limits: (-5.0, 5.0) }
            }
            Scale::Centred => Inputs::Centred {
                changes: channels.map(|values| usual_change(values, reach)).collect(),
                seasons: training_set.practised_seasons(),
            },
        };
        let segments = if training_set.has("segments") {
            stats::doubling_segments(reach)
        } else {
            (0..reach).map(|bin| bin..bin + 1).collect()
        };
        Self { window: plan.window, horizon, segments, inputs }
    }

    /// Whether weights learned under `earlier` still suit this framing's data.
    pub fn can_reuse(&self, earlier: &Self) -> bool {
        let (Inputs::Centred { changes, seasons }, Inputs::Centred { changes: old, seasons: old_seasons }) =
            (&self.inputs, &earlier.inputs)
        else {
            return false;
        };
        let alike = changes.len() == old.len() && (0.25..4.0).contains(&(changes[0] / old[0]));
        alike && seasons == old_seasons && (self.window, &self.segments) == (earlier.window, &earlier.segments)
    }

    pub fn channels(&self) -> usize {
        match &self.inputs {
            Inputs::Scaled { scalings, .. } => scalings.len(),
            Inputs::Centred { changes, seasons } => changes.len() + 2 * seasons.len(),
        }
    }

    pub fn outputs(&self) -> usize {
        self.segments.len()
    }

    pub fn is_centred(&self) -> bool {
        matches!(self.inputs, Inputs::Centred { .. })
    }

    /// How many bins one pass of the network predicts.
    pub fn reach(&self) -> usize {
        self.segments.last().map_or(1, |segment| segment.end)
    }

    /// `[window, channels]`, or `None` if the window holds no load. A missing covariate is all zeros.
    pub fn input(&self, past: Past<'_>) -> Option<Vec<f32>> {
        self.scrolled_input(past, &[])
    }

    /// The input once the window has moved on over `predicted` loads, with the covariates as they last were.
    pub fn scrolled_input(&self, past: Past<'_>, predicted: &[f32]) -> Option<Vec<f32>> {
        let now = self.window - 1;
        let end = past.len() + predicted.len();
        let window = |channel: usize| {
            let mut values = past.window(channel, self.window)?;
            let held = values[now];
            for &load in predicted {
                values.rotate_left(1);
                values[now] = if channel == 0 { load } else { held };
            }
            Some(values)
        };
        let load = window(0)?;
        let channels = self.channels();
        let mut input = vec![0.0; self.window * channels];
        let windows = |count: usize| (0..count).filter_map(|channel| Some((channel, window(channel)?)));
        match &self.inputs {
            Inputs::Scaled { scalings, limits } => {
                for (channel, values) in windows(scalings.len()) {
                    let (low, high) = if channel == 0 { (f32::MIN, f32::MAX) } else { *limits };
                    fill(&mut input, channels, channel, |step| scalings[channel].apply(values[step]).clamp(low, high));
                }
            }
            Inputs::Centred { changes, seasons } => {
                for (channel, values) in windows(changes.len()) {
                    fill(&mut input, channels, channel, |step| soften((values[step] - values[now]) / changes[channel]));
                }
                for (index, &season) in seasons.iter().enumerate() {
                    let Some(present) = past.profile(end - 1, season) else { continue };
                    let first = end - self.window + self.reach();
                    let ahead: Vec<f32> =
                        (first..first + self.window).map(|bin| past.profile(bin, season).unwrap_or(present)).collect();
                    fill(&mut input, channels, changes.len() + 2 * index, |step| {
                        soften((ahead[step] - present) / changes[0])
                    });
                    fill(&mut input, channels, changes.len() + 2 * index + 1, |step| {
                        soften((ahead[step] - load[now]) / changes[0])
                    });
                }
            }
        }
        Some(input)
    }

    /// `future` is the load in the bins after `last`.
    pub fn targets(&self, last: f32, future: &[f32]) -> impl Iterator<Item = f32> {
        self.segments.iter().map(move |segment| {
            let load = stats::mean(future[segment.clone()].iter().copied()).unwrap_or(last);
            match &self.inputs {
                Inputs::Scaled { scalings, .. } => scalings[0].apply(load),
                Inputs::Centred { changes, .. } => (load - last) / changes[0],
            }
        })
    }

    pub fn loads(&self, last: f32, outputs: &[f32]) -> impl Iterator<Item = f32> {
        self.segments.iter().zip(outputs).flat_map(move |(segment, &output)| {
            let load = match &self.inputs {
                Inputs::Scaled { scalings, .. } => scalings[0].undo(output),
                Inputs::Centred { changes, .. } => last + output * changes[0],
            };
            std::iter::repeat_n(load, segment.len())
        })
    }
}

/// Sets one channel of `[window, channels]`.
fn fill(input: &mut [f32], channels: usize, channel: usize, value: impl Fn(usize) -> f32) {
    input.chunks_exact_mut(channels).enumerate().for_each(|(step, row)| row[channel] = value(step));
}

fn usual_change(values: &[f32], lag: usize) -> f32 {
    let changes = values.iter().zip(values.iter().skip(lag)).map(|(before, after)| (after - before).abs());
    let level = stats::mean(stats::seen(values)).unwrap_or(0.0).abs();
    (2.0 * stats::mean(changes.filter(|change| !change.is_nan())).unwrap_or(0.0)).max(1e-4 * level).max(1e-12)
}

/// Keeps a spike from saturating the gates.
fn soften(value: f32) -> f32 {
    value / (1.0 + value.abs() / 8.0)
}

#[cfg(test)]
mod tests {
    use jiff::tz::TimeZone;

    use super::*;
    use crate::{
        forecast::Method,
        series::{History, Span},
    };

    #[test]
    fn scrolling_over_true_predictions_gives_the_input_that_comes_later() {
        let load = (0..400).map(|bin| (bin % 50 + bin % 7) as f32).collect();
        let (history, zone) = (History::from_channels(Span::minutes(1), 0, load, vec![vec![3.0; 400]]), TimeZone::UTC);
        let past = history.past(&zone);
        let method = &Method::default();
        let training_set = TrainingSet { past, horizon: 36, seasons: &[50], span: 0, variants: &["scroll"], method };
        for plan in [Plan::operator(36, false), Plan { window: 8, ..Plan::esdnn() }] {
            let framing = Framing::new(&training_set, &plan);
            assert_eq!(framing.reach(), SCROLL);
            assert_eq!(
                framing.scrolled_input(past.until(300), &past.load()[300..324]).unwrap(),
                framing.input(past.until(324)).unwrap()
            );
        }
    }
}
