//! The load that the demo plays, in bins of ten minutes, and what `foresail backtest` makes of it.

use std::{f64::consts::TAU, process::Command};

use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde_json::Value;

use crate::support::{foresail, run};

pub const DAY: usize = 144;
const LIVE: usize = 2 * DAY;
pub const LONGEST_HISTORY: usize = 14 * DAY;
/// The load is scaled to this many cores on average. A pod requests one, and a node has four.
pub const MEAN_CORES: f64 = 16.0;

#[derive(Clone)]
pub struct History {
    pub cores: Vec<f64>,
    /// How many bins come before the two days that are played.
    pub earlier: usize,
}

impl History {
    pub fn of(trace: Option<&str>) -> Result<Self, String> {
        let cores = trace.map_or_else(|| Ok(generated()), recorded)?;
        let earlier = cores.len().checked_sub(LIVE).filter(|earlier| *earlier >= 2 * DAY);
        Ok(Self { earlier: earlier.ok_or("the demo needs a trace of at least four days")?, cores })
    }

    pub fn played(&self) -> &[f64] {
        &self.cores[self.earlier..]
    }

    /// The counts in force during the played days. Each was asked for after the bin before.
    pub fn replayed(&self) -> Result<Vec<f64>, String> {
        let counts = planned(backtest("-", "auto"), &csv(&self.cores), "replicas")?;
        Ok(counts[self.earlier - 1..].to_vec())
    }

    /// Its target in percent, and its minimum.
    pub fn cheapest_hpa(&self) -> Result<(u32, u32), String> {
        let result = run(backtest("-", "peak").args(["--warmup", "1d"]), &csv(&self.cores[..self.earlier]))?;
        let result: Value = serde_json::from_str(&result).map_err(|error| error.to_string())?;
        let setting = |name: &str| result["cheapestHpa"][name].as_u64().map(|value| value as u32);
        Ok((setting("targetPercent").unwrap_or(50), setting("minReplicas").unwrap_or(1)))
    }
}

fn generated() -> Vec<f64> {
    let mut random = StdRng::seed_from_u64(1);
    let bin = |bin: usize| {
        let hour = (bin % DAY) as f64 / 6.0;
        let office = if (8.0..18.0).contains(&hour) && bin / DAY % 7 < 5 { 0.6 } else { 0.0 };
        (1.0 - 0.5 * (TAU * (hour - 3.0) / 24.0).cos() + office) * random.random_range(0.96..1.04)
    };
    scaled((0..LONGEST_HISTORY + LIVE).map(bin).collect())
}

/// The end of a trace, as `foresail` reads it.
fn recorded(path: &str) -> Result<Vec<f64>, String> {
    let mut loads = planned(backtest(path, "none"), "", "load")?;
    loads.drain(..loads.len().saturating_sub(LONGEST_HISTORY + LIVE));
    Ok(scaled(loads))
}

fn scaled(loads: Vec<f64>) -> Vec<f64> {
    let mean = loads.iter().sum::<f64>() / loads.len() as f64;
    loads.iter().map(|load| (1e3 * load * MEAN_CORES / mean).round() / 1e3).collect()
}

fn backtest(trace: &str, model: &str) -> Command {
    let mut command = Command::new(foresail());
    command.args(["backtest", trace, "--model", model]);
    command.args(["--step=10m", "--startup=10m", "--unit-capacity=1", "--output=json"]);
    command
}

/// One column of a backtest's plan. A gap repeats the value before it.
fn planned(mut backtest: Command, input: &str, column: &str) -> Result<Vec<f64>, String> {
    let plan = tempfile::NamedTempFile::new().map_err(|error| error.to_string())?;
    run(backtest.arg("--plan").arg(plan.path()), input)?;
    let plan = std::fs::read_to_string(plan.path()).map_err(|error| error.to_string())?;
    let mut rows = plan.lines();
    let index = rows.next().and_then(|names| names.split(',').position(|name| name == column));
    let bridge = |last: &mut f64, row: &str| {
        *last = row.split(',').nth(index?)?.parse().unwrap_or(*last);
        Some(*last)
    };
    Ok(rows.scan(0.0, bridge).collect())
}

fn csv(cores: &[f64]) -> String {
    let rows = cores.iter().enumerate().map(|(bin, cores)| format!("{},{cores}\n", 1_700_000_400 + 600 * bin));
    std::iter::once("time,cores\n".to_owned()).chain(rows).collect()
}
