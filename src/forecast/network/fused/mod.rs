//! Two operations added to Burn's backends, each with its own backward pass: a dense layer, and a recurrent layer
//! over a whole sequence. Burn's stock layers spend their time on hundreds of small operations instead.
//!
//! Each takes its parameters as one matrix, so that the optimiser has one tensor to update:
//!
//! - dense: `[inputs + 1, outputs]`, the last row being the bias;
//! - recurrent: `[inputs + 1 + units + 1, gates * units]`, a dense layer on the input above one on the state.
//!
//! On a GPU the matrix may be a stack of several, one below the other. The input's rows are then shared out evenly.

mod autodiff;
mod cpu;
#[cfg(feature = "wgpu")]
mod gpu;
#[cfg(test)]
mod tests;

use burn::{
    backend::{Backend, Dispatch, backend_extension, tensor::FloatTensor},
    tensor::Tensor,
};

/// Gates are in PyTorch's order: reset, update, new; and input, forget, cell, output.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Cell {
    Rnn,
    Gru,
    Lstm,
}

impl Cell {
    pub const fn gates(self) -> usize {
        match self {
            Self::Rnn => 1,
            Self::Gru => 3,
            Self::Lstm => 4,
        }
    }
}

/// Which states a recurrent layer returns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keep {
    All,
    Last,
}

/// `[rows, inputs]` to `[rows, outputs]`, through a ReLU if `rectify`.
pub fn dense(input: Tensor<2>, weights: Tensor<2>, rectify: bool) -> Tensor<2> {
    Tensor::from_dispatch(Dispatch::fused_dense(input.into_dispatch(), weights.into_dispatch(), rectify))
}

/// `[batch, steps, inputs]` to `[batch, steps or 1, units]`, from a state of zeros.
pub fn recur(input: Tensor<3>, weights: Tensor<2>, cell: Cell, keep: Keep) -> Tensor<3> {
    Tensor::from_dispatch(Dispatch::fused_recur(input.into_dispatch(), weights.into_dispatch(), cell, keep))
}

#[backend_extension(Flex, Cube: cfg(feature = "wgpu"), Autodiff)]
trait Fused: Backend {
    fn fused_dense(input: FloatTensor<Self>, weights: FloatTensor<Self>, rectify: bool) -> FloatTensor<Self>;
    fn fused_recur(input: FloatTensor<Self>, weights: FloatTensor<Self>, cell: Cell, keep: Keep) -> FloatTensor<Self>;
}

/// What a backend supplies so that the operations can be differentiated.
trait Kernels: Fused {
    /// The output, and the gate values that the backward pass needs, in a layout of the backend's own.
    fn recur_saving(operands: Operands<Self>, cell: Cell, keep: Keep) -> (FloatTensor<Self>, FloatTensor<Self>);
    fn recur_backward(
        operands: Operands<Self>,
        cell: Cell,
        saved: FloatTensor<Self>,
        gradient: FloatTensor<Self>,
    ) -> Gradients<Self>;
    /// `rectified` is the output, if it went through a ReLU.
    fn dense_backward(
        operands: Operands<Self>,
        rectified: Option<FloatTensor<Self>>,
        gradient: FloatTensor<Self>,
    ) -> Gradients<Self>;
}

#[derive(Clone, Debug)]
struct Operands<B: Backend> {
    input: FloatTensor<B>,
    weights: FloatTensor<B>,
    /// A first layer's input is data, whose gradient nobody wants.
    input_tracked: bool,
}

struct Gradients<B: Backend> {
    input: Option<FloatTensor<B>>,
    weights: FloatTensor<B>,
}

#[derive(Clone, Copy)]
struct Sizes {
    /// Of all members of a stack together.
    batch: usize,
    steps: usize,
    inputs: usize,
    units: usize,
}

impl Sizes {
    fn of<B: Backend>(operands: &Operands<B>, cell: Cell) -> Self {
        use burn::backend::TensorMetadata;
        let ([batch, steps, inputs], [_, columns]) = (operands.input.shape().dims(), operands.weights.shape().dims());
        let units = columns / cell.gates();
        Self { batch, steps, inputs, units }
    }

    fn kept(self, keep: Keep) -> usize {
        if keep == Keep::All { self.steps } else { 1 }
    }
}
