//! Cases that are written out. Unless one says otherwise, a pod requests one core and is sampled every second.

mod accounts;
mod ahead;
mod capacity;
mod deciding;
mod edits;
mod forecasts;
mod lease;
mod metrics;
mod pods;
mod policies;
mod pools;
mod sizes;
mod state;
mod watches;
mod workloads;
