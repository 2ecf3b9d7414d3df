//! The fused layers against Burn's stock ones, in outputs and in every gradient.

use burn::{
    module::Param,
    nn::{GateController, GruConfig, Linear, LstmConfig, RnnConfig},
    tensor::{Device, Tensor, activation::relu, module::conv1d, ops::ConvOptions},
};
use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::*;
use crate::forecast::network::{RandomSource, layers::causal_windows, weights::numbers};

fn devices() -> Vec<Device> {
    vec![
        Device::flex(),
        #[cfg(feature = "wgpu")]
        crate::forecast::Compute::open(crate::forecast::DeviceChoice::Gpu).expect("a WGPU adapter").device(),
    ]
}

type Layer<'a> = &'a dyn Fn(Tensor<3>, Tensor<2>) -> Tensor<3>;

/// The output, and the gradients of a random weighting of it.
fn outcome(device: &Device, input: [usize; 3], weights: [usize; 2], layer: Layer<'_>) -> Vec<f32> {
    let mut random = RandomSource::new(7, &device.clone().autodiff());
    let input = random.uniform(input, 1.0).require_grad();
    let weights = random.uniform(weights, 0.4).require_grad();
    let output = layer(input.clone(), weights.clone());
    let gradients = (output.clone() * random.uniform(output.dims(), 0.3)).sum().backward();
    [numbers(output), numbers(input.grad(&gradients).unwrap()), numbers(weights.grad(&gradients).unwrap())].concat()
}

/// The stock layer runs on the CPU, so this also shows that the two backends agree.
fn assert_same(input: [usize; 3], weights: [usize; 2], fused: Layer<'_>, stock: Layer<'_>) {
    let expected = outcome(&Device::flex(), input, weights, stock);
    for device in devices() {
        let actual = outcome(&device, input, weights, fused);
        assert_eq!(actual.len(), expected.len());
        let close = |(a, b): &(&f32, &f32)| (*a - *b).abs() <= 1e-4 * b.abs().max(1.0);
        assert_eq!(actual.iter().zip(&expected).find(|pair| !close(pair)), None, "{input:?} {weights:?} on {device:?}");
    }
}

/// Batch, steps, inputs and units: esDNN's own, the smallest, and random ones that fill no vector.
fn shapes() -> Vec<[usize; 4]> {
    let mut random = StdRng::seed_from_u64(5);
    let mut shapes = vec![[72, 30, 32, 32], [1, 1, 1, 1]];
    shapes.extend((0..6).map(|_| [15, 9, 21, 40].map(|most| random.random_range(1..most))));
    shapes
}

fn stock_linear(weights: Tensor<2>) -> Linear {
    let [rows, columns] = weights.dims();
    let weight = weights.clone().narrow(0, 0, rows - 1);
    let bias = weights.narrow(0, rows - 1, 1).reshape([columns]);
    Linear {
        weight: Param::initialized(Default::default(), weight),
        bias: Some(Param::initialized(Default::default(), bias)),
    }
}

fn stock_recur(input: Tensor<3>, weights: Tensor<2>, cell: Cell) -> Tensor<3> {
    let device = input.device();
    let inputs = input.dims()[2];
    let units = weights.dims()[1] / cell.gates();
    let gate = |index: usize| {
        let columns = weights.clone().narrow(1, index * units, units);
        GateController {
            input_transform: stock_linear(columns.clone().narrow(0, 0, inputs + 1)),
            hidden_transform: stock_linear(columns.narrow(0, inputs + 1, units + 1)),
        }
    };
    match cell {
        Cell::Rnn => {
            let mut rnn = RnnConfig::new(inputs, units, true).init(&device);
            rnn.gate = gate(0);
            rnn.forward(input, None).0
        }
        Cell::Gru => {
            let mut gru = GruConfig::new(inputs, units, true).init(&device);
            [gru.reset_gate, gru.update_gate, gru.new_gate] = [0, 1, 2].map(gate);
            gru.forward(input, None)
        }
        Cell::Lstm => {
            let mut lstm = LstmConfig::new(inputs, units, true).init(&device);
            [lstm.input_gate, lstm.cell_gate, lstm.output_gate] = [0, 2, 3].map(gate);
            lstm.forget_gate = Some(gate(1));
            lstm.forward(input, None).0
        }
    }
}

#[test]
fn recurrent_layers_match_the_stock_ones() {
    for cell in [Cell::Rnn, Cell::Gru, Cell::Lstm] {
        for (index, [batch, steps, inputs, units]) in shapes().into_iter().enumerate() {
            // A plain RNN with weights this large is chaotic over a long sequence.
            let steps = if cell == Cell::Rnn { steps.min(6) } else { steps };
            let (keep, kept) = if index % 2 == 0 { (Keep::Last, 1) } else { (Keep::All, steps) };
            let stock = |input, weights| stock_recur(input, weights, cell).narrow(1, steps - kept, kept);
            assert_same(
                [batch, steps, inputs],
                [inputs + units + 2, cell.gates() * units],
                &|input, weights| recur(input, weights, cell, keep),
                &stock,
            );
        }
    }
}

#[test]
fn dense_layers_match_the_stock_one() {
    for [batch, steps, inputs, outputs] in shapes() {
        let fused =
            |input: Tensor<3>, weights| dense(input.flatten(0, 1), weights, false).reshape([batch, steps, outputs]);
        assert_same([batch, steps, inputs], [inputs + 1, outputs], &fused, &|input, weights| {
            stock_linear(weights).forward(input)
        });
    }
}

#[test]
fn the_causal_convolution_matches_the_stock_one() {
    for [batch, steps, inputs, filters] in shapes().into_iter().skip(1) {
        let fused = |input, weights| dense(causal_windows(input, 5), weights, true).reshape([batch, steps, filters]);
        let stock = |input: Tensor<3>, weights| {
            let Linear { weight, bias } = stock_linear(weights);
            let kernel = weight.val().reshape([5, inputs, filters]).swap_dims(0, 2);
            let options = ConvOptions::new([1], [4], [1], 1);
            relu(
                conv1d(input.swap_dims(1, 2), kernel, bias.map(|bias| bias.val()), options)
                    .narrow(2, 0, steps)
                    .swap_dims(1, 2),
            )
        };
        assert_same([batch, steps, inputs], [5 * inputs + 1, filters], &fused, &stock);
    }
}
