//! The guards that hold a reading against the earlier ones, whichever source it came from.

mod capacity;
mod freshness;
mod sharing;
mod slump;
pub mod surge;

pub use capacity::{CapacityGuard, SeenCapacity};
pub use freshness::FreshnessGuard;
pub use sharing::SharingGuard;
pub use slump::allow_for_slump;
pub use surge::Surges;
