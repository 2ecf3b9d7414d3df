//! `foresail pretrain`, which `make pretrain` runs.

use std::path::PathBuf;

use anyhow::Context;

use crate::forecast::{Compute, DeviceChoice, pretrain};

#[derive(clap::Args)]
pub struct Arguments {
    /// Where to write the weights
    output: PathBuf,
    #[arg(long, default_value_t = 16_000)]
    steps: usize,
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[arg(long, value_enum, default_value_t)]
    device: DeviceChoice,
}

impl Arguments {
    pub fn run(self) -> anyhow::Result<()> {
        let weights = pretrain(self.steps, self.seed, &Compute::open(self.device)?)?;
        std::fs::write(&self.output, weights).with_context(|| format!("cannot write {}", self.output.display()))
    }
}
