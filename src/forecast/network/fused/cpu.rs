//! The fused operations on Burn's CPU backend.

use std::borrow::Cow;

use burn::{
    backend::{Flex, TensorMetadata, flex::FlexTensor},
    tensor::TensorData,
};

use super::{Cell, Fused, Gradients, Keep, Kernels, Operands};
use crate::forecast::kernels::{Dense, Recurrence, cells};

fn values(tensor: &FlexTensor) -> Cow<'_, [f32]> {
    tensor.as_slice().map_or_else(|| tensor.to_contiguous().storage().to_vec().into(), Cow::Borrowed)
}

fn tensor<const D: usize>(values: impl Into<Vec<f32>>, shape: [usize; D]) -> FlexTensor {
    FlexTensor::from_data(TensorData::new(values.into(), shape))
}

/// Binds `$layer` to the recurrence of a cell, whose type differs from cell to cell.
macro_rules! with_recurrence {
    ($operands:expr, $cell:expr, |$layer:ident| $work:expr) => {{
        let sizes = $operands.sizes($cell);
        let input = values(&$operands.input);
        let weights = values(&$operands.weights);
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
        let [rows, inputs] = input.shape().dims();
        let [_, outputs] = weights.shape().dims();
        tensor(Dense::new(&values(&weights), inputs, outputs).forward(&values(&input), rectify), [rows, outputs])
    }

    fn fused_recur(input: FlexTensor, weights: FlexTensor, cell: Cell, keep: Keep) -> FlexTensor {
        let operands = Operands::<Self> { input, weights, input_tracked: false };
        let sizes = operands.sizes(cell);
        let output = with_recurrence!(&operands, cell, |layer| layer.forward(keep.of(sizes.steps)));
        tensor(output, [sizes.batch, keep.of(sizes.steps), sizes.units])
    }
}

impl Kernels for Flex {
    fn recur_saving(operands: Operands<Self>, cell: Cell, keep: Keep) -> (FlexTensor, FlexTensor) {
        let sizes = operands.sizes(cell);
        let (output, saved) = with_recurrence!(&operands, cell, |layer| layer.forward_saving(keep.of(sizes.steps)));
        let count = saved.len();
        (tensor(output, [sizes.batch, keep.of(sizes.steps), sizes.units]), tensor(saved, [count]))
    }

    fn recur_backward(
        operands: Operands<Self>,
        cell: Cell,
        saved: FlexTensor,
        gradient: FlexTensor,
    ) -> Gradients<Self> {
        let saved = values(&saved);
        let gradient = values(&gradient);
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
        let [rows, inputs] = operands.input.shape().dims();
        let [_, outputs] = operands.weights.shape().dims();
        let mut gradient = values(&gradient);
        if let Some(output) = rectified {
            gradient = gradient
                .iter()
                .zip(values(&output).iter())
                .map(|(&gradient, &output)| if output > 0.0 { gradient } else { 0.0 })
                .collect();
        }
        let (input, weights) = Dense::new(&values(&operands.weights), inputs, outputs).backward(
            &values(&operands.input),
            gradient,
            operands.input_tracked,
        );
        Gradients {
            input: input.map(|input| tensor(input, [rows, inputs])),
            weights: tensor(weights, [inputs + 1, outputs]),
        }
    }
}
