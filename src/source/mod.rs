//! Where demand is read: the metrics APIs and Prometheus.

mod adapters;
pub mod backfill;
pub mod cluster;
pub mod instruments;
pub mod listing;
pub mod measure;
pub mod metrics_api;
pub mod prometheus;
pub mod promql;
pub mod reader;
