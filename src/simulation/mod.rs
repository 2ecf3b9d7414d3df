//! The whole operator against a cluster in memory, on a paused clock. A run depends on nothing but its seed.
//!
//! `worlds` holds random clusters to the rules in `docs/manual/workloads.md`, and `scripts` has the cases that are written out.

mod api;
mod app;
mod cluster;
mod contract;
mod contract_yaml;
mod fleet;
mod kubelet;
mod link;
pub mod manifests;
mod metrics;
mod nodes;
mod pool;
mod process;
mod scripts;
mod stage;
#[path = "../../tests/support/mod.rs"]
mod support;
pub mod workload;
mod worlds;

const NAMESPACE: &str = "shop";
/// A midnight in UTC, in Unix seconds.
const START: i64 = 1_800_057_600;

fn timestamp(seconds: i64) -> serde_json::Value {
    jiff::Timestamp::from_second(seconds).unwrap().to_string().into()
}
