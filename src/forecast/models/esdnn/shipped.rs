//! The forward pass of the network that ships, straight on the CPU's kernels. It computes what `EsDnn` does on Burn.

use std::sync::LazyLock;

use super::features::{CHANNELS, OUTPUTS, WINDOW};
use crate::forecast::kernels::{Dense, Recurrence, Sizes, cells::Gru};

pub const FILTERS: usize = 32;
pub const FILTER_WIDTH: usize = 5;
pub const GRU_UNITS: usize = 56;
pub const DENSE_UNITS: usize = 16;
/// A larger batch would outgrow the CPU's cache.
const MAX_BATCH: usize = 64;

/// How many weights the convolution, the GRU and the two dense layers have, in the order of `WEIGHTS`.
const LAYERS: [usize; 4] = [
    (FILTER_WIDTH * CHANNELS + 1) * FILTERS,
    (FILTERS + GRU_UNITS + 2) * 3 * GRU_UNITS,
    (GRU_UNITS + 1) * DENSE_UNITS,
    (DENSE_UNITS + 1) * OUTPUTS,
];

/// Little-endian `f32`, which `make pretrain` writes.
const FILE: &[u8] = include_bytes!("weights.bin");

pub static WEIGHTS: LazyLock<Vec<f32>> =
    LazyLock::new(|| FILE.as_chunks().0.iter().map(|bytes| f32::from_le_bytes(*bytes)).collect());

pub type Outputs = Vec<[f32; OUTPUTS]>;

/// `inputs` is `[forecasts, WINDOW, CHANNELS]`.
pub fn forward(inputs: &[f32]) -> Outputs {
    let mut rest = WEIGHTS.as_slice();
    let [filters, gru, hidden, output] = LAYERS.map(|count| rest.split_off(..count).unwrap_or_default());
    let filters = Dense::new(filters, FILTER_WIDTH * CHANNELS, FILTERS);
    let hidden = Dense::new(hidden, GRU_UNITS, DENSE_UNITS);
    let output = Dense::new(output, DENSE_UNITS, OUTPUTS);

    let batch = |inputs: &[f32]| {
        let sizes =
            Sizes { batch: inputs.len() / (WINDOW * CHANNELS), steps: WINDOW, inputs: FILTERS, units: GRU_UNITS };
        let filtered = filters.forward(&causal_windows(inputs), true);
        let state = Recurrence::new(Gru, sizes, &filtered, gru).forward(1);
        let activated: Vec<f32> = hidden.forward(&state, false).into_iter().map(silu).collect();
        output.forward(&activated, false).as_chunks().0.to_vec()
    };
    inputs.chunks(MAX_BATCH * WINDOW * CHANNELS).flat_map(batch).collect()
}

/// For each step, the `FILTER_WIDTH` steps that end with it, side by side. Steps before the first are zeros.
fn causal_windows(inputs: &[f32]) -> Vec<f32> {
    let mut windows = Vec::with_capacity(inputs.len() * FILTER_WIDTH);
    for sequence in inputs.chunks_exact(WINDOW * CHANNELS) {
        for end in 1..=WINDOW {
            let seen = end.min(FILTER_WIDTH);
            windows.resize(windows.len() + (FILTER_WIDTH - seen) * CHANNELS, 0.0);
            windows.extend_from_slice(&sequence[(end - seen) * CHANNELS..end * CHANNELS]);
        }
    }
    windows
}

/// The exponent is never positive, so it cannot overflow.
fn silu(value: f32) -> f32 {
    let decay = (-value.abs()).exp();
    let above = if value < 0.0 { decay } else { 1.0 };
    value * (above / (1.0 + decay))
}
