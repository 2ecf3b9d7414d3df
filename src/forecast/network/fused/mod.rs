//! Two operations added to Burn's backends, each with its own backward pass: a dense layer, and a recurrent layer
//! over a whole sequence. Burn's stock layers spend their time on hundreds of small operations instead.
//!
//! Each takes its parameters as one matrix, laid out as for the [CPU's kernels](crate::forecast::kernels).
//! On a GPU the matrix may be a stack of several, one below the other. The input's rows are then shared out evenly.

mod autodiff;
mod cpu;
#[cfg(feature = "wgpu")]
mod gpu;
#[cfg(test)]
mod tests;

use burn::{
    backend::{Backend, Dispatch, TensorMetadata, backend_extension, tensor::FloatTensor},
    tensor::Tensor,
};

use crate::forecast::kernels::Sizes;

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

impl Keep {
    fn of(self, steps: usize) -> usize {
        if self == Self::All { steps } else { 1 }
    }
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
    /// Whether the input needs a gradient. A first layer's input is data, and needs none.
    input_tracked: bool,
}

struct Gradients<B: Backend> {
    input: Option<FloatTensor<B>>,
    weights: FloatTensor<B>,
}

impl<B: Backend> Operands<B> {
    /// The batch is that of all members of a stack together.
    fn sizes(&self, cell: Cell) -> Sizes {
        let [batch, steps, inputs] = self.input.shape().dims();
        let [_, columns] = self.weights.shape().dims();
        Sizes { batch, steps, inputs, units: columns / cell.gates() }
    }
}
