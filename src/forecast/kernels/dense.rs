//! A dense layer's forward and backward pass.

use std::borrow::Cow;

use super::matrix::{Aligned, Left, Onto, Product, padded, resize_rows, transposed};

/// The rows of a backward pass that stay in the cache together.
const BLOCK: usize = 96;

#[derive(Clone, Copy)]
pub struct Dense<'a> {
    weights: &'a [f32],
    inputs: usize,
    outputs: usize,
}

impl<'a> Dense<'a> {
    pub fn new(weights: &'a [f32], inputs: usize, outputs: usize) -> Self {
        assert_eq!(weights.len(), (inputs + 1) * outputs, "the weights do not fit the input");
        Self { weights, inputs, outputs }
    }

    /// `[rows, inputs]` to `[rows, outputs]`, through a ReLU if `rectify`.
    pub fn forward(self, input: &[f32], rectify: bool) -> Vec<f32> {
        let Self { weights, inputs, outputs } = self;
        let rows = input.len() / inputs;
        let width = padded(outputs);
        let right = Aligned::padded_rows(weights, outputs);
        let left = Left::new(input, rows, inputs, inputs);
        let onto = Onto::Bias(&right[inputs * width..]);
        let mut output = vec![0.0; rows * width];
        Product { left, right: &right, width, onto, output: &mut output, stride: width }.compute();
        if rectify {
            output.iter_mut().for_each(|value| *value = if *value > 0.0 { *value } else { 0.0 });
        }
        resize_rows(output.into(), width, outputs).into_owned()
    }

    /// The gradients of the input, if it is tracked, and of the weights. `gradient` is that of the output before any ReLU.
    pub fn backward(
        self,
        input: &[f32],
        gradient: Cow<'_, [f32]>,
        input_tracked: bool,
    ) -> (Option<Vec<f32>>, Vec<f32>) {
        let Self { weights, inputs, outputs } = self;
        let width = padded(outputs);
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
        let d_input = input_tracked.then(|| {
            let rows = input.len() / inputs;
            let right = transposed(&weights[..inputs * outputs], outputs);
            let left = Left::new(&gradient, rows, outputs, width);
            let width = padded(inputs);
            let mut output = vec![0.0; rows * width];
            Product { left, right: &right, width, onto: Onto::Zero, output: &mut output, stride: width }.compute();
            resize_rows(output.into(), width, inputs).into_owned()
        });
        (d_input, resize_rows(d_weights.into(), width, outputs).into_owned())
    }
}
