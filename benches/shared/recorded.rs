//! Reads a trace: rows of a Unix time and a load.

use std::{collections::BTreeMap, path::Path};

use anyhow::{Context, Result};

/// The mean of each bin. A gap repeats the bin before it.
pub fn binned(path: &Path, bin_seconds: i64) -> Result<Vec<f64>> {
    let mut bins: BTreeMap<i64, Vec<f64>> = BTreeMap::new();
    for row in csv::Reader::from_path(path)?.records() {
        let row = row?;
        let time: i64 = row[0].parse().context("the first column is not a Unix time")?;
        let load: f64 = row.get(1).unwrap_or_default().parse().context("the second column is not a number")?;
        bins.entry(time / bin_seconds).or_default().push(load);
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
pub fn usual_low(loads: &[f64], day: usize) -> usize {
    let total = |bin: usize| loads.chunks_exact(day).map(|loads| loads[bin]).sum::<f64>();
    (0..day).min_by(|a, b| total(*a).total_cmp(&total(*b))).expect("a day has bins")
}
