//! An API server in memory: as much of one as the operator uses. `contract` holds it against the real one.

pub mod admission;
mod kinds;
mod requests;
mod store;

pub use requests::{Request, Response, is_guaranteed, serve};
pub use store::{Key, Store};
