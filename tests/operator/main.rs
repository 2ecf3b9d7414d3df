//! The operator against a real API server, scheduler, controller manager, Helm and Prometheus.

mod adapters;
mod admission;
mod ahead;
mod bad_input;
mod chaos;
mod chart;
mod cluster_api;
mod drains;
mod handover;
mod incident;
mod karpenter;
mod keda;
mod lists;
mod lying_metrics;
mod neighbours;
mod new_pods;
mod other_stacks;
mod outside_text;
mod pools;
mod prometheus;
mod replacing;
mod requests;
mod room;
mod saving;
mod savings;
mod sick_pods;
mod sign_in;
mod state;
#[path = "../support/mod.rs"]
mod support;
mod survey;
mod tenants;
mod wave;
mod workloads;
