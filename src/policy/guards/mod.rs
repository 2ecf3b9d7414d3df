//! The guards that hold a reading against the earlier ones, whichever source it came from.

mod freshness;
mod slump;
pub mod surge;

pub use freshness::Freshness;
pub use slump::allow_for_slump;
pub use surge::Surges;
