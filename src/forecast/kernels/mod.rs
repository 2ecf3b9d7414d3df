//! The arithmetic of dense and recurrent layers on the CPU, over plain slices. It needs no Burn.
//!
//! Each layer takes its parameters as one matrix, so that an optimiser has one tensor to update:
//!
//! - dense: `[inputs + 1, outputs]`, the last row being the bias;
//! - recurrent: `[inputs + 1 + units + 1, gates * units]`, a dense layer on the input above one on the state.

pub mod cells;
mod dense;
mod matrix;
mod recurrence;

pub use dense::Dense;
pub use recurrence::{Recurrence, Sizes};
