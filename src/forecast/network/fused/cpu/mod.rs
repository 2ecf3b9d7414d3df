//! The fused operations on Burn's CPU backend.

mod cells;
mod matrix;
mod recurrence;

use std::borrow::Cow;

use burn::{
    backend::{Flex, TensorMetadata, flex::FlexTensor},
    tensor::TensorData,
};
use matrix::{Aligned, Left, Onto, Product, padded, resize_rows, transposed};
use recurrence::Recurrence;

use super::{Cell, Fused, Gradients, Keep, Kernels, Operands, Sizes};

/// The rows of a dense layer's backward pass that stay in the cache together.
const BLOCK: usize = 96;

fn values(tensor: &FlexTensor) -> Cow<'_, [f32]> {
    tensor.as_slice().map_or_else(|| tensor.to_contiguous().storage().to_vec().into(), Cow::Borrowed)
}

fn tensor<const D: usize>(values: impl Into<Vec<f32>>, shape: [usize; D]) -> FlexTensor {
    FlexTensor::from_data(TensorData::new(values.into(), shape))
}

/// Binds `$layer` to the recurrence of a cell, whose type differs from cell to cell.
macro_rules! with_recurrence {
    ($operands:expr, $cell:expr, |$layer:ident| $work:expr) => {{
        let (sizes, input, weights) =
            (Sizes::of($operands, $cell), values(&$operands.input), values(&$operands.weights));
        match $cell {
            Cell::Rnn => {
                let $layer = Recurrence::new(cells::Rnn, sizes, &input, &weights);
                $work
            }
            Cell::Gru => {
                let $layer = Recurrence::new(cells::Gru, sizes, &input, &weights);
                $work
            }
            Cell::Lstm => {
                let $layer = Recurrence::new(cells::Lstm, sizes, &input, &weights);
                $work
            }
        }
    }};
}

impl Fused for Flex {
    fn fused_dense(input: FlexTensor, weights: FlexTensor, rectify: bool) -> FlexTensor {
        let ([rows, inputs], [height, outputs]) = (input.shape().dims(), weights.shape().dims());
        assert_eq!(height, inputs + 1, "the weights do not fit the input");
        let (input, width) = (values(&input), padded(outputs));
        let right = Aligned::padded_rows(&values(&weights), outputs);
        let mut output = vec![0.0; rows * width];
        let (left, onto) = (Left::new(&input, rows, inputs, inputs), Onto::Bias(&right[inputs * width..]));
        Product { left, right: &right, width, onto, output: &mut output, stride: width }.compute();
        if rectify {
            output.iter_mut().for_each(|value| *value = if *value > 0.0 { *value } else { 0.0 });
        }
        tensor(resize_rows(output.into(), width, outputs), [rows, outputs])
    }

    fn fused_recur(input: FlexTensor, weights: FlexTensor, cell: Cell, keep: Keep) -> FlexTensor {
        let operands = Operands::<Self> { input, weights, input_tracked: false };
        let sizes = Sizes::of(&operands, cell);
        let output = with_recurrence!(&operands, cell, |layer| layer.forward(sizes.kept(keep)));
        tensor(output, [sizes.batch, sizes.kept(keep), sizes.units])
    }
}

impl Kernels for Flex {
    fn recur_saving(operands: Operands<Self>, cell: Cell, keep: Keep) -> (FlexTensor, FlexTensor) {
        let sizes = Sizes::of(&operands, cell);
        let (output, saved) = with_recurrence!(&operands, cell, |layer| layer.forward_saving(sizes.kept(keep)));
        let count = saved.len();
        (tensor(output, [sizes.batch, sizes.kept(keep), sizes.units]), tensor(saved, [count]))
    }

    fn recur_backward(
        operands: Operands<Self>,
        cell: Cell,
        saved: FlexTensor,
        gradient: FlexTensor,
    ) -> Gradients<Self> {
        let (saved, gradient) = (values(&saved), values(&gradient));
        let (input, weights) =
            with_recurrence!(&operands, cell, |layer| layer.backward(&saved, &gradient, operands.input_tracked));
        Gradients {
            input: input.map(|input| tensor::<3>(input, operands.input.shape().dims())),
            weights: tensor::<2>(weights, operands.weights.shape().dims()),
        }
    }

    fn dense_backward(
        operands: Operands<Self>,
        rectified: Option<FlexTensor>,
        gradient: FlexTensor,
    ) -> Gradients<Self> {
        let ([rows, inputs], [_, outputs]) = (operands.input.shape().dims(), operands.weights.shape().dims());
        let (input, mut gradient, width) = (values(&operands.input), values(&gradient), padded(outputs));
        if let Some(output) = rectified {
            gradient = gradient
                .iter()
                .zip(values(&output).iter())
                .map(|(&gradient, &output)| if output > 0.0 { gradient } else { 0.0 })
                .collect();
        }
        let gradient = resize_rows(gradient, outputs, width);

        let mut d_weights = vec![0.0; (inputs + 1) * width];
        for (input, right) in input.chunks(BLOCK * inputs).zip(gradient.chunks(BLOCK * width)) {
            let rows = right.len() / width;
            let (d_matrix, d_bias) = d_weights.split_at_mut(inputs * width);
            for (left, output) in [
                (Left::new(input, rows, inputs, inputs).transpose(), d_matrix),
                (Left::new(&[1.0; BLOCK], 1, rows, 0), d_bias),
            ] {
                Product { left, right, width, onto: Onto::Output, output, stride: width }.compute();
            }
        }
        let d_input = operands.input_tracked.then(|| {
            let right = transposed(&values(&operands.weights)[..inputs * outputs], outputs);
            let (left, width) = (Left::new(&gradient, rows, outputs, width), padded(inputs));
            let mut output = vec![0.0; rows * width];
            Product { left, right: &right, width, onto: Onto::Zero, output: &mut output, stride: width }.compute();
            tensor(resize_rows(output.into(), width, inputs), [rows, inputs])
        });
        Gradients {
            input: d_input,
            weights: tensor(resize_rows(d_weights.into(), width, outputs), [inputs + 1, outputs]),
        }
    }
}
