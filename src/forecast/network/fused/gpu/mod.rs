//! The fused operations as CubeCL kernels.

mod matrix;
mod recurrence;

use burn::{
    backend::{
        TensorMetadata,
        ops::ActivationOps,
        wgpu::{CubeBackend, CubeTensor},
    },
    tensor::DType,
};
use burn_cubecl::{kernel::into_contiguous, ops::numeric::empty_device_contiguous_dtype};
use cubecl::{CubeCount, CubeDim};
use matrix::{Form, View, multiply};
use recurrence::{ExtentLaunch, Layer};

use super::{Cell, Fused, Gradients, Keep, Kernels, Operands, Sizes};

fn empty<const D: usize>(beside: &CubeTensor, shape: [usize; D]) -> CubeTensor {
    empty_device_contiguous_dtype(beside.client.clone(), beside.device.clone(), shape.into(), DType::F32)
}

/// How many networks the weights are a stack of, if each has `rows`.
fn members(weights: &CubeTensor, rows: usize) -> usize {
    let height = weights.shape()[0];
    assert!(height.is_multiple_of(rows), "the weights do not fit the input");
    height / rows
}

/// The gradient of a dense layer's input, from that of its output.
fn input_gradient(input: &CubeTensor, weights: &CubeTensor, gradient: &CubeTensor, members: usize) -> CubeTensor {
    let output = empty_device_contiguous_dtype(input.client.clone(), input.device.clone(), input.shape(), DType::F32);
    let whole = |tensor| View::whole(tensor, members);
    let inputs = input.shape()[input.shape().num_dims() - 1];
    multiply(whole(gradient), whole(weights).rows(0, inputs).transpose(), Form::Plain, whole(&output));
    output
}

/// How a recurrent kernel is launched: a cube for each sample, and a unit for each hidden unit.
fn grid(sizes: Sizes, kept: usize, members: usize, cell: Cell) -> (CubeCount, CubeDim, ExtentLaunch) {
    let Sizes { batch, steps, inputs, units } = sizes;
    let width = cell.gates() * sizes.units;
    let extent = ExtentLaunch::new(steps, kept, batch / members, (inputs + units + 2) * width, (inputs + 1) * width);
    (CubeCount::new_1d(batch as u32), CubeDim::new_1d(units as u32), extent)
}

impl Fused for CubeBackend {
    fn fused_dense(input: CubeTensor, weights: CubeTensor, rectify: bool) -> CubeTensor {
        let [rows, inputs] = input.shape().dims();
        let [_, outputs] = weights.shape().dims();
        let input = into_contiguous(input);
        let weights = into_contiguous(weights);
        let members = members(&weights, inputs + 1);
        let output = empty(&input, [rows, outputs]);
        let whole = |tensor| View::whole(tensor, members);
        let form = if rectify { Form::BiasedRectified } else { Form::Biased };
        multiply(whole(&input), whole(&weights).rows(0, inputs), form, whole(&output));
        output
    }

    fn fused_recur(input: CubeTensor, weights: CubeTensor, cell: Cell, keep: Keep) -> CubeTensor {
        Self::recur_saving(Operands { input, weights, input_tracked: false }, cell, keep).0
    }
}

impl Kernels for CubeBackend {
    fn recur_saving(operands: Operands<Self>, cell: Cell, keep: Keep) -> (CubeTensor, CubeTensor) {
        let sizes @ Sizes { batch, steps, inputs, units } = operands.sizes(cell);
        let input = into_contiguous(operands.input);
        let weights = into_contiguous(operands.weights);
        let layer = Layer { cell, units };
        let kept = keep.of(sizes.steps);
        let members = members(&weights, inputs + units + 2);
        let from_input = empty(&input, [batch * steps, cell.gates() * units]);
        let whole = |tensor| View::whole(tensor, members);
        multiply(whole(&input), whole(&weights).rows(0, inputs), Form::Biased, whole(&from_input));

        let saved = empty(&input, [batch * steps, layer.slots() * units]);
        let output = empty(&input, [batch, kept, units]);
        let [a, b, c, d] = [&from_input, &weights, &saved, &output].map(|tensor| tensor.clone().into_buffer_arg());
        let (count, cube, extent) = grid(sizes, kept, members, cell);
        recurrence::forward::launch(&input.client, count, cube, a, b, c, d, extent, layer);
        (output, saved)
    }

    fn recur_backward(
        operands: Operands<Self>,
        cell: Cell,
        saved: CubeTensor,
        gradient: CubeTensor,
    ) -> Gradients<Self> {
        let sizes @ Sizes { batch, steps, inputs, units } = operands.sizes(cell);
        let [input, weights, gradient] = [operands.input, operands.weights, gradient].map(into_contiguous);
        let members = members(&weights, inputs + units + 2);
        let [by_input, by_state] = [(); 2].map(|()| empty(&input, [batch * steps, cell.gates() * units]));
        let [a, b, c, d, e] =
            [&gradient, &weights, &saved, &by_input, &by_state].map(|tensor| tensor.clone().into_buffer_arg());
        let (count, cube, extent) = grid(sizes, gradient.shape()[1], members, cell);
        recurrence::backward::launch(&input.client, count, cube, a, b, c, d, e, extent, Layer { cell, units });

        let d_weights = empty::<2>(&input, weights.shape().dims());
        let whole = |tensor| View::whole(tensor, members);
        let states = whole(&saved).first_columns(units);
        let all = whole(&d_weights);
        multiply(whole(&input).transpose(), whole(&by_input), Form::WithSums, all.rows(0, inputs + 1));
        multiply(states.transpose(), whole(&by_state), Form::WithSums, all.rows(inputs + 1, units + 1));
        let d_input = operands.input_tracked.then(|| input_gradient(&input, &weights, &by_input, members));
        Gradients { input: d_input, weights: d_weights }
    }

    fn dense_backward(
        operands: Operands<Self>,
        rectified: Option<CubeTensor>,
        gradient: CubeTensor,
    ) -> Gradients<Self> {
        let gradient = match rectified {
            Some(output) => Self::relu_backward(output, gradient),
            None => gradient,
        };
        let [input, weights, gradient] = [operands.input, operands.weights, gradient].map(into_contiguous);
        let members = members(&weights, input.shape()[1] + 1);
        let d_weights = empty::<2>(&input, weights.shape().dims());
        let whole = |tensor| View::whole(tensor, members);
        multiply(whole(&input).transpose(), whole(&gradient), Form::WithSums, whole(&d_weights));
        let d_input = operands.input_tracked.then(|| input_gradient(&input, &weights, &gradient, members));
        Gradients { input: d_input, weights: d_weights }
    }
}
