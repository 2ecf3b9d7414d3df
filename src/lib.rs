//! Foresail, a predictive autoscaler for Kubernetes.
//!
//! The product is the `foresail` command. This library exists for that command, and has no other stable interface.

// `text::terminal` keeps outside text from steering the terminal.
#![cfg_attr(not(test), deny(clippy::print_stdout, clippy::print_stderr))]

mod actuation;
mod api;
mod backoff;
mod backtest;
mod bounded;
mod cli;
mod controller;
mod fair_semaphore;
mod fault;
mod forecast;
#[cfg(test)]
mod fuzz;
mod policy;
mod prices;
mod series;
#[cfg(test)]
mod simulation;
mod source;
mod survey;
mod text;
mod trace;

pub use cli::main;

/// What the benchmarks need. It is not an interface, and changes without notice.
#[doc(hidden)]
pub mod for_benchmarks {
    #[cfg(feature = "burn")]
    pub use crate::forecast::{Compute, DeviceChoice, EsDnn, TrainingSet, network};
    pub use crate::{policy::HpaRule, series::Span};
}
