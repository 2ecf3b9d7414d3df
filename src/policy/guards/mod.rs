//! The guards that hold a reading against the earlier ones, whichever source it came from.

mod freshness;
mod slump;
pub mod surge;

pub use freshness::FreshnessGuard;
pub use slump::allow_for_slump;
pub use surge::Surges;
