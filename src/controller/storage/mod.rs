//! The saved state of a scaler: a checkpoint, a journal of what has changed since, and a copy in format 1.
//!
//! All but `decisions`, `objects`, `restoration` and `store` are pure.

mod catalog;
pub mod decisions;
mod encoding;
mod format1;
mod format2;
mod journal;
mod merge;
mod objects;
mod part;
mod recovery;
mod restoration;
pub(super) mod store;

pub use objects::read;

#[cfg(test)]
mod tests;
