//! The layers that the networks share: ordinary Burn modules over the fused operations.

use burn::{
    module::{Module, Param},
    tensor::Tensor,
};

use super::{
    RandomSource,
    fused::{self, Cell, Keep},
};

#[derive(Module, Debug)]
pub struct Dense {
    weights: Param<Tensor<2>>,
}

impl Dense {
    pub fn new(inputs: usize, outputs: usize, random: &mut RandomSource) -> Self {
        Self { weights: Param::from_tensor(random.uniform([inputs + 1, outputs], (inputs as f32).sqrt().recip())) }
    }

    pub fn forward(&self, input: Tensor<2>) -> Tensor<2> {
        fused::dense(input, self.weights.val(), false)
    }

    pub fn forward_rectified(&self, input: Tensor<2>) -> Tensor<2> {
        fused::dense(input, self.weights.val(), true)
    }

    /// Applies the layer to every step of a sequence.
    pub fn forward_each(&self, input: Tensor<3>) -> Tensor<3> {
        let [batch, steps, _] = input.dims();
        self.forward(input.flatten(0, 1)).reshape([batch, steps, self.weights.dims()[1]])
    }
}

/// A convolution over time that sees only the present and the past, followed by a ReLU.
#[derive(Module, Debug)]
pub struct CausalConvolution {
    filters: Dense,
    width: usize,
}

impl CausalConvolution {
    pub fn new(inputs: usize, filters: usize, width: usize, random: &mut RandomSource) -> Self {
        Self { filters: Dense::new(inputs * width, filters, random), width }
    }

    pub fn forward(&self, input: Tensor<3>) -> Tensor<3> {
        let [batch, steps, _] = input.dims();
        self.filters.forward_rectified(causal_windows(input, self.width)).reshape([
            batch,
            steps,
            self.filters.weights.dims()[1],
        ])
    }
}

/// For each step, the `width` steps that end with it, side by side: `[batch * steps, width * channels]`.
pub fn causal_windows(input: Tensor<3>, width: usize) -> Tensor<2> {
    let [batch, steps, channels] = input.dims();
    let before = Tensor::zeros([batch, (width - 1) * channels], &input.device());
    let windows: Tensor<3> =
        Tensor::cat(vec![before, input.reshape([batch, steps * channels])], 1).unfold(1, width * channels, channels);
    windows.reshape([batch * steps, width * channels])
}

#[derive(Module, Debug)]
pub struct Recurrent {
    weights: Param<Tensor<2>>,
    #[module(skip)]
    cell: Cell,
}

impl Recurrent {
    pub fn new(cell: Cell, inputs: usize, units: usize, random: &mut RandomSource) -> Self {
        Self {
            weights: Param::from_tensor(
                random.uniform([inputs + units + 2, cell.gates() * units], (units as f32).sqrt().recip()),
            ),
            cell,
        }
    }

    pub fn states(&self, input: Tensor<3>) -> Tensor<3> {
        fused::recur(input, self.weights.val(), self.cell, Keep::All)
    }

    pub fn last_state(&self, input: Tensor<3>) -> Tensor<2> {
        fused::recur(input, self.weights.val(), self.cell, Keep::Last).flatten(1, 2)
    }
}

#[derive(Module, Debug)]
pub struct Bidirectional {
    onward: Recurrent,
    backward: Recurrent,
}

impl Bidirectional {
    pub fn new(cell: Cell, inputs: usize, units: usize, random: &mut RandomSource) -> Self {
        Self {
            onward: Recurrent::new(cell, inputs, units, random),
            backward: Recurrent::new(cell, inputs, units, random),
        }
    }

    /// The states of both directions, each in the input's order.
    pub fn states(&self, input: Tensor<3>) -> [Tensor<3>; 2] {
        [self.onward.states(input.clone()), self.backward.states(input.flip([1])).flip([1])]
    }
}
