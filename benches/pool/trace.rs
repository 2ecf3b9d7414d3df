//! A recorded load in compressed time.

use std::path::Path;

use anyhow::{Result, ensure};

use crate::{
    recorded::{binned, usual_low},
    settings::{DAY, HISTORY, HPA_TARGET_PERCENT, PEAK_PODS},
};

const BIN_SECONDS: i64 = 86_400 / DAY as i64;

/// The cores used in each second: the earlier days, and then the scored one.
pub struct Trace {
    pub cores: Vec<f64>,
}

impl Trace {
    /// Reads rows of a Unix time and a load. The scored day is the last that runs from one usual low to the next.
    pub fn read(path: &Path) -> Result<Self> {
        let mut loads = binned(path, BIN_SECONDS)?;
        ensure!(loads.len() >= 4 * DAY, "the trace is shorter than four days");
        let low = usual_low(&loads, DAY);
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
