//! A whole sequence in one launch: a cube for each sample, a unit for each hidden unit, and the state in shared
//! memory. The saved values are `[batch, steps, slots, units]`, and slot 0 is the state before the step.

use cubecl::prelude::*;

use crate::forecast::network::fused::Cell;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Layer {
    pub cell: Cell,
    pub units: usize,
}

impl Layer {
    pub const fn slots(self) -> usize {
        self.cell.gates() + if matches!(self.cell, Cell::Rnn) { 1 } else { 2 }
    }
}

/// The sizes that change from launch to launch.
#[derive(CubeLaunch, CubeType)]
pub struct Extent {
    pub steps: usize,
    pub kept: usize,
    /// The samples and the weights that each member of a stack has.
    pub samples: usize,
    pub weights: usize,
    /// Where a member's weights on the state start.
    pub offset: usize,
}

/// Where the weights on the state start for this cube's sample.
#[cube]
fn own_weights(extent: &Extent) -> usize {
    CUBE_POS / extent.samples * extent.weights + extent.offset
}

#[cube]
fn sigmoid(x: f32) -> f32 {
    1.0f32 / (1.0f32 + (-clamp(x, -30.0f32, 30.0f32)).exp())
}

/// Some drivers' own tanh gives NaN for large arguments.
#[cube]
fn tanh(x: f32) -> f32 {
    2.0f32 * sigmoid(2.0f32 * x) - 1.0f32
}

/// `from_input` is the input's share of every gate.
#[cube(launch)]
pub fn forward(
    from_input: &[f32],
    weights: &[f32],
    saved: &mut [f32],
    output: &mut [f32],
    extent: &Extent,
    #[comptime] layer: Layer,
) {
    let offset = own_weights(extent);
    let steps = extent.steps;
    let kept = extent.kept;
    let units = comptime!(layer.units);
    let gates = comptime!(layer.cell.gates());
    let unit = UNIT_POS as usize;
    let mut shared = Shared::<[f32]>::new_slice(units);
    let mut recalled = Array::<f32>::new(4usize);
    let mut state = 0.0f32;
    let mut memory = 0.0f32;
    for step in 0..steps {
        shared[unit] = state;
        sync_cube();
        #[unroll]
        for gate in 0..gates {
            recalled[gate] = weights[offset + (units * gates + gate) * units + unit];
        }
        for k in 0..units {
            let value = shared[k];
            #[unroll]
            for gate in 0..gates {
                recalled[gate] += value * weights[offset + (k * gates + gate) * units + unit];
            }
        }
        sync_cube();

        let x = (CUBE_POS * steps + step) * gates * units + unit;
        let slot = (CUBE_POS * steps + step) * comptime!(layer.slots()) * units + unit;
        saved[slot] = state;
        if comptime!(layer.cell == Cell::Rnn) {
            state = tanh(from_input[x] + recalled[0]);
            saved[slot + units] = state;
        } else if comptime!(layer.cell == Cell::Gru) {
            let reset = sigmoid(from_input[x] + recalled[0]);
            let update = sigmoid(from_input[x + units] + recalled[1]);
            let new = tanh(from_input[x + 2 * units] + reset * recalled[2]);
            state = new + update * (state - new);
            saved[slot + units] = reset;
            saved[slot + 2 * units] = update;
            saved[slot + 3 * units] = new;
            saved[slot + 4 * units] = recalled[2];
        } else {
            let input = sigmoid(from_input[x] + recalled[0]);
            let forget = sigmoid(from_input[x + units] + recalled[1]);
            let new = tanh(from_input[x + 2 * units] + recalled[2]);
            let shown = sigmoid(from_input[x + 3 * units] + recalled[3]);
            saved[slot + units] = input;
            saved[slot + 2 * units] = forget;
            saved[slot + 3 * units] = new;
            saved[slot + 4 * units] = shown;
            saved[slot + 5 * units] = memory;
            memory = forget * memory + input * new;
            state = shown * tanh(memory);
        }
        if step + kept >= steps {
            output[(CUBE_POS * kept + step + kept - steps) * units + unit] = state;
        }
    }
}

/// Writes the gradients of every gate, on the input's side and on the state's. Matrix products do the rest.
#[cube(launch)]
pub fn backward(
    gradient: &[f32],
    weights: &[f32],
    saved: &[f32],
    by_input: &mut [f32],
    by_state: &mut [f32],
    extent: &Extent,
    #[comptime] layer: Layer,
) {
    let offset = own_weights(extent);
    let steps = extent.steps;
    let kept = extent.kept;
    let units = comptime!(layer.units);
    let gates = comptime!(layer.cell.gates());
    let unit = UNIT_POS as usize;
    let mut shared = Shared::<[f32]>::new_slice(gates * units);
    let mut d_gates = Array::<f32>::new(4usize);
    let mut state = 0.0f32;
    let mut memory = 0.0f32;
    for back in 0..steps {
        let row = CUBE_POS * steps + steps - 1 - back;
        let slot = row * comptime!(layer.slots()) * units + unit;
        if back < kept {
            state += gradient[(CUBE_POS * kept + kept - 1 - back) * units + unit];
        }
        let first = saved[slot + units];
        if comptime!(layer.cell == Cell::Rnn) {
            d_gates[0] = state * (1.0f32 - first * first);
            state = 0.0f32;
        } else if comptime!(layer.cell == Cell::Gru) {
            let update = saved[slot + 2 * units];
            let new = saved[slot + 3 * units];
            d_gates[2] = state * (1.0f32 - update) * (1.0f32 - new * new);
            d_gates[0] = d_gates[2] * saved[slot + 4 * units] * first * (1.0f32 - first);
            d_gates[1] = state * (saved[slot] - new) * update * (1.0f32 - update);
            state *= update;
        } else {
            let forget = saved[slot + 2 * units];
            let new = saved[slot + 3 * units];
            let shown = saved[slot + 4 * units];
            let previous = saved[slot + 5 * units];
            let squashed = tanh(forget * previous + first * new);
            memory += state * shown * (1.0f32 - squashed * squashed);
            d_gates[0] = memory * new * first * (1.0f32 - first);
            d_gates[1] = memory * previous * forget * (1.0f32 - forget);
            d_gates[2] = memory * first * (1.0f32 - new * new);
            d_gates[3] = state * squashed * shown * (1.0f32 - shown);
            memory *= forget;
            state = 0.0f32;
        }
        #[unroll]
        for gate in 0..gates {
            let mut value = d_gates[gate];
            by_input[(row * gates + gate) * units + unit] = value;
            // A GRU's reset gate stands between the state and the new value.
            if comptime!(layer.cell == Cell::Gru && gate == 2) {
                value *= first;
            }
            by_state[(row * gates + gate) * units + unit] = value;
            shared[gate * units + unit] = value;
        }
        sync_cube();
        for k in 0..gates * units {
            state += shared[k] * weights[offset + unit * gates * units + k];
        }
        sync_cube();
    }
}
