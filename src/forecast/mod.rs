//! Models, their training, and the contest that turns their forecasts into a calibrated bound.

#![cfg_attr(not(feature = "burn"), allow(dead_code, reason = "what only training uses is linted in the default build"))]

pub mod accuracy;
mod any_model;
mod budget;
#[cfg(feature = "burn")]
mod clustering;
mod compute;
mod contest;
mod cores;
mod kernels;
mod model;
mod models;
#[cfg(feature = "burn")]
pub mod network;
mod predictor;
mod preparation;
pub mod recurrence;
mod registry;
mod relief;
mod ridge;
mod settings;
mod training;
pub mod usual;

pub use budget::TrainingBudget;
pub use compute::{Compute, DeviceChoice};
pub use contest::{Outlook, PLAIN, Rationale};
pub use cores::cpus;
pub use model::{Method, Recipe, TrainingSet, Unfit};
#[cfg(feature = "burn")]
pub use models::esdnn::{EsDnn, pretrain};
pub use predictor::{Cache, Predictor};
pub use preparation::Preparation;
pub use registry::{Fitted, ModelName};
pub use settings::{Choice, MAX_HORIZON, Pacing, Settings};
pub use training::{Trained, Training};
