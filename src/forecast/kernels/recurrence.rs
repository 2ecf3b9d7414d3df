//! A recurrent layer's loops over time. Nothing is allocated inside them.
//!
//! The saved values are `[steps + 1, batch, SLOTS, padded units]`, and step 0 is the initial state of zeros.

use std::marker::PhantomData;

use pulp::{Arch, Simd, WithSimd};

use super::{
    cells::{Arithmetic, Lanes},
    matrix::{Aligned, Left, Onto, Product, padded, resize_rows, transposed},
};

/// The sequences that a forecast takes through all steps together, so that their states stay in the cache.
const BLOCK: usize = 24;

#[derive(Clone, Copy)]
pub struct Sizes {
    pub batch: usize,
    pub steps: usize,
    pub inputs: usize,
    pub units: usize,
}

pub struct Recurrence<'a, A, const GATES: usize, const SLOTS: usize> {
    sizes: Sizes,
    input: &'a [f32],
    /// The layer's weights, with each gate's units padded.
    weights: Aligned,
    units: usize,
    arithmetic: PhantomData<A>,
}

impl<'a, A: Arithmetic<GATES, SLOTS>, const GATES: usize, const SLOTS: usize> Recurrence<'a, A, GATES, SLOTS> {
    pub fn new(_: A, sizes: Sizes, input: &'a [f32], weights: &'a [f32]) -> Self {
        let rows = sizes.inputs + sizes.units + 2;
        assert_eq!(weights.len(), rows * GATES * sizes.units, "the weights do not fit the input");
        let units = padded(sizes.units);
        Self { sizes, input, weights: Aligned::padded_rows(weights, sizes.units), units, arithmetic: PhantomData }
    }

    /// One step of whole sequences.
    fn input_at(&self, sequences: &'a [f32], step: usize) -> Left<'a> {
        let Sizes { steps, inputs, .. } = self.sizes;
        Left::new(&sequences[step * inputs..], sequences.len() / (steps * inputs), inputs, steps * inputs)
    }

    /// The state before a step. The first is all zeros, so it has no columns to multiply.
    fn state_in<'b>(&self, frame: &'b [f32], step: usize) -> Left<'b> {
        let stride = SLOTS * self.units;
        Left::new(frame, frame.len() / stride, if step == 0 { 0 } else { self.sizes.units }, stride)
    }

    /// The last `kept` states of each sequence.
    pub fn forward(&self, kept: usize) -> Vec<f32> {
        let Sizes { batch, steps, inputs, units } = self.sizes;
        if batch == 1 {
            return self.forward_one(kept);
        }
        let block = batch.min(BLOCK);
        let frame = SLOTS * self.units;
        let mut sums = [(); 2].map(|()| Aligned::zeros(block * GATES * self.units));
        let [mut before, mut after] = [(); 2].map(|()| Aligned::zeros(block * frame));
        let mut output = vec![0.0; batch * kept * units];
        for (sequences, output) in
            self.input.chunks(BLOCK * steps * inputs).zip(output.chunks_mut(BLOCK * kept * units))
        {
            let used = sequences.len() / (steps * inputs) * frame;
            before.fill(0.0);
            for step in 0..steps {
                self.step(sequences, step, &before[..used], &mut after[..used], &mut sums);
                self.keep(&after, step, kept, output);
                std::mem::swap(&mut before, &mut after);
            }
        }
        output
    }

    /// A lone sequence has its input multiplied for all steps at once, so that those weights are read only once.
    fn forward_one(&self, kept: usize) -> Vec<f32> {
        let (Sizes { steps, inputs, units, .. }, width) = (self.sizes, GATES * self.units);
        let [mut from_inputs, mut from_state] = [steps, 1].map(|rows| Aligned::zeros(rows * width));
        let [mut before, mut after] = [(); 2].map(|()| Aligned::zeros(SLOTS * self.units));
        let ([on_input, on_state], mut output) = (self.sides(), vec![0.0; kept * units]);
        self.multiply(Left::new(self.input, steps, inputs, inputs), on_input, &mut from_inputs);
        for (step, from_input) in from_inputs.chunks_exact(width).enumerate() {
            self.multiply(self.state_in(&before, step), on_state, &mut from_state);
            Arch::new().dispatch(Forward {
                layer: self,
                from_input,
                from_state: &from_state,
                before: &before,
                after: &mut after,
            });
            self.keep(&after, step, kept, &mut output);
            std::mem::swap(&mut before, &mut after);
        }
        output
    }

    /// As `forward`, with the values that `backward` needs.
    pub fn forward_saving(&self, kept: usize) -> (Vec<f32>, Vec<f32>) {
        let Sizes { batch, steps, units, .. } = self.sizes;
        let frame = batch * SLOTS * self.units;
        let mut sums = [(); 2].map(|()| Aligned::zeros(batch * GATES * self.units));
        let (mut output, mut saved) = (vec![0.0; batch * kept * units], Vec::with_capacity((steps + 1) * frame));
        saved.resize(frame, 0.0);
        for step in 0..steps {
            // Growing a frame at a time clears memory that is about to be used, while it is in the cache.
            saved.resize((step + 2) * frame, 0.0);
            let (before, after) = saved[step * frame..].split_at_mut(frame);
            self.step(self.input, step, before, after, &mut sums);
            self.keep(after, step, kept, &mut output);
        }
        (output, saved)
    }

    fn step(&self, sequences: &'a [f32], step: usize, before: &[f32], after: &mut [f32], sums: &mut [Aligned; 2]) {
        let [on_input, on_state] = self.sides();
        let [from_input, from_state] = sums;
        self.multiply(self.input_at(sequences, step), on_input, from_input);
        self.multiply(self.state_in(before, step), on_state, from_state);
        Arch::new().dispatch(Forward { layer: self, from_input, from_state, before, after });
    }

    /// The weights on the input, and those on the state. Each ends with its bias.
    fn sides(&self) -> [&[f32]; 2] {
        self.weights.split_at((self.sizes.inputs + 1) * GATES * self.units).into()
    }

    fn multiply(&self, left: Left<'_>, right: &[f32], output: &mut [f32]) {
        let width = GATES * self.units;
        Product { left, right, width, onto: Onto::Bias(&right[right.len() - width..]), output, stride: width }
            .compute();
    }

    /// Copies the states of `frame` out, if its step is among the last `kept`.
    fn keep(&self, frame: &[f32], step: usize, kept: usize, output: &mut [f32]) {
        let Sizes { steps, units, .. } = self.sizes;
        let Some(place) = (step + kept).checked_sub(steps) else { return };
        for (output, state) in output.chunks_exact_mut(kept * units).zip(frame.chunks_exact(SLOTS * self.units)) {
            output[place * units..][..units].copy_from_slice(&state[..units]);
        }
    }

    /// The gradients of the input, if wanted, and of the weights.
    pub fn backward(&self, saved: &[f32], gradient: &[f32], input_tracked: bool) -> (Option<Vec<f32>>, Vec<f32>) {
        let Sizes { batch, steps, inputs, units } = self.sizes;
        let width = GATES * self.units;
        let frame = batch * SLOTS * self.units;
        let kept = gradient.len() / (batch * units);
        let onto_input = transposed(&self.weights[..inputs * width], width);
        let onto_state = transposed(&self.weights[(inputs + 1) * width..][..units * width], width);
        let mut d_input = input_tracked.then(|| vec![0.0; batch * steps * padded(inputs)]);
        let mut d_weights = Aligned::zeros(self.weights.len());
        let (d_on_input, d_on_state) = d_weights.split_at_mut((inputs + 1) * width);
        let mut flow = Flow {
            gates: [(); 2].map(|()| Aligned::zeros(batch * width)),
            biases: [(); 2].map(|()| Aligned::zeros(width)),
            state: Aligned::zeros(batch * self.units),
            memory: Aligned::zeros(batch * self.units),
        };
        for step in (0..steps).rev() {
            if let Some(place) = (step + kept).checked_sub(steps) {
                for (state, outer) in flow.state.chunks_exact_mut(self.units).zip(gradient.chunks_exact(kept * units)) {
                    state.iter_mut().zip(&outer[place * units..][..units]).for_each(|(state, outer)| *state += outer);
                }
            }
            let (before, after) = saved[step * frame..][..2 * frame].split_at(frame);
            Arch::new().dispatch(Backward { layer: self, before, after, flow: &mut flow });

            let [by_input, by_state] = flow.gates.each_ref().map(|gates| Left::new(gates, batch, width, width));
            if step > 0 {
                let (width, output) = (self.units, &mut flow.state);
                Product { left: by_state, right: &onto_state, width, onto: Onto::Output, output, stride: width }
                    .compute();
            }
            if let Some(d_input) = &mut d_input {
                let width = padded(inputs);
                Product {
                    left: by_input,
                    right: &onto_input,
                    width,
                    onto: Onto::Zero,
                    output: &mut d_input[step * width..],
                    stride: steps * width,
                }
                .compute();
            }
            for (read, right, output) in [
                (self.input_at(self.input, step), &flow.gates[0], &mut *d_on_input),
                (self.state_in(before, step), &flow.gates[1], &mut *d_on_state),
            ] {
                Product { left: read.transpose(), right, width, onto: Onto::Output, output, stride: width }.compute();
            }
        }
        d_on_input[inputs * width..].copy_from_slice(&flow.biases[0]);
        d_on_state[units * width..].copy_from_slice(&flow.biases[1]);
        let d_input = d_input.map(|values| resize_rows(values.into(), padded(inputs), inputs).into_owned());
        (d_input, resize_rows((*d_weights).into(), self.units, units).into_owned())
    }
}

/// The gradients that pass from one step to the one before. Pairs are for the input's and the state's side.
struct Flow {
    gates: [Aligned; 2],
    biases: [Aligned; 2],
    state: Aligned,
    memory: Aligned,
}

/// A vector of units of one sample, in an array of `[batch, N, vectors]`.
#[derive(Clone, Copy)]
struct Place<S> {
    simd: S,
    sample: usize,
    vector: usize,
    vectors: usize,
}

impl<S: Simd> Place<S> {
    #[inline(always)]
    fn read<const N: usize>(self, array: &[f32]) -> [Lanes<S>; N] {
        let row = &S::as_simd_f32s(array).0[self.sample * N * self.vectors + self.vector..];
        let mut values = [Lanes(self.simd, row[0]); N];
        for (index, value) in values.iter_mut().enumerate() {
            value.1 = row[index * self.vectors];
        }
        values
    }

    #[inline(always)]
    fn write<const N: usize>(self, array: &mut [f32], values: [Lanes<S>; N]) {
        let row = &mut S::as_mut_simd_f32s(array).0[self.sample * N * self.vectors + self.vector..];
        for (index, value) in values.iter().enumerate() {
            row[index * self.vectors] = value.1;
        }
    }
}

struct Forward<'a, A, const GATES: usize, const SLOTS: usize> {
    layer: &'a Recurrence<'a, A, GATES, SLOTS>,
    from_input: &'a [f32],
    from_state: &'a [f32],
    before: &'a [f32],
    after: &'a mut [f32],
}

impl<A: Arithmetic<GATES, SLOTS>, const GATES: usize, const SLOTS: usize> WithSimd for Forward<'_, A, GATES, SLOTS> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let vectors = self.layer.units / S::F32_LANES;
        for sample in 0..self.after.len() / (SLOTS * self.layer.units) {
            for vector in 0..vectors {
                let at = Place { simd, sample, vector, vectors };
                at.write(
                    self.after,
                    A::forward(at.read(self.from_input), at.read(self.from_state), at.read(self.before)),
                );
            }
        }
    }
}

struct Backward<'a, A, const GATES: usize, const SLOTS: usize> {
    layer: &'a Recurrence<'a, A, GATES, SLOTS>,
    before: &'a [f32],
    after: &'a [f32],
    flow: &'a mut Flow,
}

impl<A: Arithmetic<GATES, SLOTS>, const GATES: usize, const SLOTS: usize> WithSimd for Backward<'_, A, GATES, SLOTS> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (vectors, Flow { gates, biases, state, memory }) = (self.layer.units / S::F32_LANES, self.flow);
        for vector in 0..vectors {
            let first = Place { simd, sample: 0, vector, vectors };
            let mut sums = [first.read::<GATES>(&biases[0]), first.read(&biases[1])];
            for sample in 0..self.layer.sizes.batch {
                let at = Place { sample, ..first };
                let back = A::backward(
                    at.read(self.after),
                    at.read(self.before),
                    at.read::<1>(state)[0],
                    at.read::<1>(memory)[0],
                );
                at.write(state, [back.state]);
                at.write(memory, [back.memory]);
                for (side, values) in [back.from_input, back.from_state].into_iter().enumerate() {
                    at.write(&mut gates[side], values);
                    for gate in 0..GATES {
                        sums[side][gate] = sums[side][gate] + values[gate];
                    }
                }
            }
            first.write(&mut biases[0], sums[0]);
            first.write(&mut biases[1], sums[1]);
        }
    }
}
