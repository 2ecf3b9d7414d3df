//! The saved state of a scaler.

pub mod format;
pub(super) mod store;
