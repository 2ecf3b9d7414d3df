//! The saved state of a scaler: a checkpoint, and a journal of what has changed since.
//!
//! All but `decisions`, `objects`, `restoration` and `store` are pure.

mod catalog;
pub mod decisions;
mod encoding;
mod format1;
mod format2;
mod journal;
mod migration;
mod objects;
mod part;
mod recovery;
mod restoration;
pub(super) mod store;

pub use objects::read;

#[cfg(test)]
mod tests;
