//! A recorded load in compressed time.

use std::{collections::BTreeMap, path::Path};

use anyhow::{Context, Result, ensure};

use crate::settings::{DAY, HISTORY, HPA_TARGET_PERCENT, PEAK_PODS};

const BIN_SECONDS: i64 = 86_400 / DAY as i64;

/// The cores used in each second: the earlier days, and then the scored one.
pub struct Trace {
    pub cores: Vec<f64>,
}

impl Trace {
    /// Reads rows of a Unix time and a load. The scored day is the last that runs from one usual low to the next.
    pub fn read(path: &Path) -> Result<Self> {
        let mut loads = binned(path)?;
        ensure!(loads.len() >= 4 * DAY, "the trace is shorter than four days");
        let low = usual_low(&loads);
        loads.truncate(loads.len() - (loads.len() - low) % DAY);
        loads.drain(..loads.len().saturating_sub(HISTORY + DAY));

        let peak = loads[loads.len() - DAY..].iter().copied().fold(0.0, f64::max);
        ensure!(peak > 0.0, "the last day has no load");
        let peak_cores = f64::from(PEAK_PODS * HPA_TARGET_PERCENT) / 100.0;
        Ok(Self { cores: loads.iter().map(|load| (1e3 * load * peak_cores / peak).round() / 1e3).collect() })
    }

    pub fn earlier(&self) -> &[f64] {
        &self.cores[..self.cores.len() - DAY]
    }
}

/// The mean of each bin. A gap repeats the bin before it.
fn binned(path: &Path) -> Result<Vec<f64>> {
    let mut bins: BTreeMap<i64, Vec<f64>> = BTreeMap::new();
    for row in csv::Reader::from_path(path)?.records() {
        let row = row?;
        let time: i64 = row[0].parse().context("the first column is not a Unix time")?;
        let load: f64 = row.get(1).unwrap_or_default().parse().context("the second column is not a number")?;
        bins.entry(time / BIN_SECONDS).or_default().push(load);
    }
    let first = *bins.keys().next().context("the trace has no rows")?;
    let mut loads = Vec::new();
    for (bin, samples) in bins {
        let previous = loads.last().copied().unwrap_or_default();
        loads.resize((bin - first) as usize, previous);
        loads.push(samples.iter().sum::<f64>() / samples.len() as f64);
    }
    Ok(loads)
}

/// The bin of the day with the least load over all days.
fn usual_low(loads: &[f64]) -> usize {
    let total = |bin: usize| loads.chunks_exact(DAY).map(|day| day[bin]).sum::<f64>();
    (0..DAY).min_by(|a, b| total(*a).total_cmp(&total(*b))).expect("a day has bins")
}
