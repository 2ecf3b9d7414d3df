//! The arithmetic of one step of each cell, on a vector of units at a time.

use std::ops::{Add, Mul, Sub};

use pulp::Simd;

#[derive(Clone, Copy)]
pub struct Lanes<S: Simd>(pub S, pub S::f32s);

macro_rules! operator {
    ($trait:ident, $method:ident, $instruction:ident) => {
        impl<S: Simd> $trait for Lanes<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0, self.0.$instruction(self.1, other.1))
            }
        }
    };
}
operator!(Add, add, add_f32s);
operator!(Sub, sub, sub_f32s);
operator!(Mul, mul, mul_f32s);

impl<S: Simd> Lanes<S> {
    #[inline(always)]
    fn constant(self, value: f32) -> Self {
        Self(self.0, self.0.splat_f32s(value))
    }

    #[inline(always)]
    fn times_plus(self, factor: Self, term: f32) -> Self {
        Self(self.0, self.0.mul_add_e_f32s(self.1, factor.1, self.0.splat_f32s(term)))
    }

    #[inline(always)]
    fn complement(self) -> Self {
        self.constant(1.0) - self
    }

    /// Lambert's continued fraction, cut off where it reaches 1. It is within 1e-5 everywhere.
    #[inline(always)]
    pub fn tanh(self) -> Self {
        let (simd, limit) = (self.0, 6.29);
        let x = Self(simd, simd.max_f32s(simd.min_f32s(self.1, simd.splat_f32s(limit)), simd.splat_f32s(-limit)));
        let square = x * x;
        let above = (square + x.constant(990.0))
            .times_plus(square, 135_135.0)
            .times_plus(square, 4_729_725.0)
            .times_plus(square, 34_459_425.0);
        let below = x
            .constant(45.0)
            .times_plus(square, 13_860.0)
            .times_plus(square, 945_945.0)
            .times_plus(square, 16_216_200.0)
            .times_plus(square, 34_459_425.0);
        Self(simd, simd.div_f32s((x * above).1, below.1))
    }

    #[inline(always)]
    fn sigmoid(self) -> Self {
        let half = self.constant(0.5);
        (self * half).tanh().times_plus(half, 0.5)
    }
}

/// A cell with `GATES` gates that saves `SLOTS` values a step, of which the first is its state.
pub trait Arithmetic<const GATES: usize, const SLOTS: usize> {
    fn forward<S: Simd>(
        from_input: [Lanes<S>; GATES],
        from_state: [Lanes<S>; GATES],
        before: [Lanes<S>; SLOTS],
    ) -> [Lanes<S>; SLOTS];

    /// `state` and `memory` are the gradients of this step's state and of an LSTM's cell value.
    fn backward<S: Simd>(
        saved: [Lanes<S>; SLOTS],
        before: [Lanes<S>; SLOTS],
        state: Lanes<S>,
        memory: Lanes<S>,
    ) -> Back<S, GATES>;
}

/// The gradients of what a step read. `state` leaves out the path through the weights.
pub struct Back<S: Simd, const GATES: usize> {
    pub from_input: [Lanes<S>; GATES],
    pub from_state: [Lanes<S>; GATES],
    pub state: Lanes<S>,
    pub memory: Lanes<S>,
}

pub struct Rnn;

impl Arithmetic<1, 1> for Rnn {
    #[inline(always)]
    fn forward<S: Simd>([x]: [Lanes<S>; 1], [h]: [Lanes<S>; 1], _: [Lanes<S>; 1]) -> [Lanes<S>; 1] {
        [(x + h).tanh()]
    }

    #[inline(always)]
    fn backward<S: Simd>([h]: [Lanes<S>; 1], _: [Lanes<S>; 1], state: Lanes<S>, memory: Lanes<S>) -> Back<S, 1> {
        let gates = [state * (h * h).complement()];
        Back { from_input: gates, from_state: gates, state: state.constant(0.0), memory }
    }
}

pub struct Gru;

impl Arithmetic<3, 5> for Gru {
    #[inline(always)]
    fn forward<S: Simd>(x: [Lanes<S>; 3], h: [Lanes<S>; 3], [previous, ..]: [Lanes<S>; 5]) -> [Lanes<S>; 5] {
        let reset = (x[0] + h[0]).sigmoid();
        let update = (x[1] + h[1]).sigmoid();
        let new = (x[2] + reset * h[2]).tanh();
        [new + update * (previous - new), reset, update, new, h[2]]
    }

    #[inline(always)]
    fn backward<S: Simd>(
        saved: [Lanes<S>; 5],
        [previous, ..]: [Lanes<S>; 5],
        state: Lanes<S>,
        memory: Lanes<S>,
    ) -> Back<S, 3> {
        let [_, reset, update, new, recalled] = saved;
        let d_new = state * update.complement() * (new * new).complement();
        let d_reset = d_new * recalled * reset * reset.complement();
        let d_update = state * (previous - new) * update * update.complement();
        Back {
            from_input: [d_reset, d_update, d_new],
            from_state: [d_reset, d_update, d_new * reset],
            state: state * update,
            memory,
        }
    }
}

pub struct Lstm;

impl Arithmetic<4, 6> for Lstm {
    #[inline(always)]
    fn forward<S: Simd>(x: [Lanes<S>; 4], h: [Lanes<S>; 4], [_, previous, ..]: [Lanes<S>; 6]) -> [Lanes<S>; 6] {
        let input = (x[0] + h[0]).sigmoid();
        let forget = (x[1] + h[1]).sigmoid();
        let new = (x[2] + h[2]).tanh();
        let output = (x[3] + h[3]).sigmoid();
        let cell = forget * previous + input * new;
        [output * cell.tanh(), cell, input, forget, new, output]
    }

    #[inline(always)]
    fn backward<S: Simd>(
        saved: [Lanes<S>; 6],
        [_, previous, ..]: [Lanes<S>; 6],
        state: Lanes<S>,
        memory: Lanes<S>,
    ) -> Back<S, 4> {
        let [_, cell, input, forget, new, output] = saved;
        let shown = cell.tanh();
        let d_cell = memory + state * output * (shown * shown).complement();
        let gates = [
            d_cell * new * input * input.complement(),
            d_cell * previous * forget * forget.complement(),
            d_cell * input * (new * new).complement(),
            state * shown * output * output.complement(),
        ];
        Back { from_input: gates, from_state: gates, state: state.constant(0.0), memory: d_cell * forget }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tanh_is_accurate_and_saturates() {
        for x in (-2_000..=2_000).map(|hundredths| hundredths as f32 / 100.0).chain([f32::MAX, f32::MIN]) {
            assert!((Lanes(pulp::Scalar, x).tanh().1 - x.tanh()).abs() < 1e-5, "{x}");
        }
    }
}
