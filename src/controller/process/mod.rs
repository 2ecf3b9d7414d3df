//! What a process runs once, however many scalers it serves.

pub mod cleanup;
pub mod http;
pub mod lease;
pub mod platform;
pub mod reach;
pub mod supervisor;
pub mod switch;
