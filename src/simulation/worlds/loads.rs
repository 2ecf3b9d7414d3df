//! Random loads, in pods' worth at the threshold.

use std::sync::LazyLock;

use rand::{RngExt, rngs::StdRng, seq::IndexedRandom};

use crate::simulation::{START, app::Load};

/// In seconds.
const SPACING: usize = 5;
const MINUTE: usize = 60 / SPACING;
/// A load stays between these multiples of its usual level, but for bursts.
const RANGE: (f64, f64) = (0.3, 4.0);

/// The traces with a sample for each minute in the folder `FORESAIL_DATA`, each divided by its mean.
pub static TRACES: LazyLock<Vec<Vec<f64>>> = LazyLock::new(|| {
    let Some(folder) = std::env::var_os("FORESAIL_DATA") else { return Vec::new() };
    let mut paths: Vec<_> =
        std::path::Path::new(&folder).join("traces").read_dir().unwrap().map(|it| it.unwrap().path()).collect();
    paths.retain(|path| path.to_string_lossy().ends_with("_1m.csv"));
    paths.sort();
    let read = |path| {
        let text = std::fs::read_to_string(path).unwrap();
        let values: Vec<f64> = text.lines().filter_map(|row| row.split(',').nth(1)?.parse().ok()).collect();
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        values.iter().map(|value| value / mean).collect()
    };
    paths.iter().map(read).collect()
});

#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum Shape {
    Flat,
    /// Stretches of calm between ramps, steps, bursts and noise.
    Eventful,
    /// A queue that is mostly empty.
    Backlogs,
    Trace,
}

/// It repeats after `seconds`, so the past that Prometheus holds announces its rises.
pub fn generate(shape: Shape, usual: f64, seconds: i64, random: &mut StdRng) -> Load {
    let (length, mut values) = (seconds as usize / SPACING, vec![if shape == Shape::Backlogs { 0.0 } else { 1.0 }]);
    while values.len() < length {
        let level = values[values.len() - 1];
        values.extend(match shape {
            Shape::Flat => vec![level; length],
            Shape::Eventful => [event(level, random), calm(random)].concat(),
            Shape::Backlogs => [vec![0.0; random.random_range(5..40) * MINUTE], backlog(random)].concat(),
            Shape::Trace => trace(length, random),
        });
        // Calm goes on at whatever level the event has left.
        (1..values.len()).for_each(|index| {
            if values[index].is_nan() {
                values[index] = values[index - 1]
            }
        });
    }
    Load { start: START, spacing: SPACING as i64, values: values[..length].iter().map(|value| value * usual).collect() }
}

fn calm(random: &mut StdRng) -> Vec<f64> {
    vec![f64::NAN; [1, 5, 30, 40].choose(random).unwrap() * MINUTE]
}

fn event(level: f64, random: &mut StdRng) -> Vec<f64> {
    let next = RANGE.0 * (RANGE.1 / RANGE.0).powf(random.random());
    let length = random.random_range(2..30) * MINUTE;
    match random.random_range(0..5) {
        0 => vec![next],
        1 | 2 => (0..length).map(|index| level * (next / level).powf(index as f64 / length as f64)).collect(),
        3 => [vec![level * random.random_range(1.5..8.0); length / 5], vec![level]].concat(),
        _ => (0..length).map(|_| level * random.random_range(0.85..1.15)).chain([level]).collect(),
    }
}

/// It arrives at once, and drains evenly.
fn backlog(random: &mut StdRng) -> Vec<f64> {
    let size = 10_f64.powf(random.random_range(0.0..3.5));
    let length = random.random_range(3..20) * MINUTE;
    (0..=length).rev().map(|left| size * left as f64 / length as f64).collect()
}

fn trace(length: usize, random: &mut StdRng) -> Vec<f64> {
    let trace = TRACES.choose(random).unwrap();
    let minutes = trace.iter().cycle().skip(random.random_range(0..trace.len()));
    minutes.flat_map(|value| [*value; MINUTE]).take(length).collect()
}

/// A load in a file: each value with the seconds for which it lasts.
pub mod as_runs {
    use serde::{Deserialize, Deserializer, Serializer};

    use super::{Load, SPACING, START};

    pub fn serialize<S: Serializer>(load: &Load, out: S) -> Result<S::Ok, S::Error> {
        out.collect_seq(load.values.chunk_by(f64::eq).map(|run| (run[0] as f32, run.len() as i64 * load.spacing)))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Load, D::Error> {
        let runs = Vec::<(f64, usize)>::deserialize(input)?;
        let values = runs.into_iter().flat_map(|(value, seconds)| vec![value; seconds / SPACING]).collect();
        Ok(Load { start: START, spacing: SPACING as i64, values })
    }
}
