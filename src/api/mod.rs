//! The custom resources, and their conversion to validated settings.

mod adapter;
mod autoscaler;
mod baseline;
mod behavior;
mod budget;
mod concern;
mod crd;
mod enrolment;
mod event;
mod fields;
mod headroom;
mod initial_sizes;
mod policy;
pub mod quantity;
mod requests;
mod salvage;
mod schemas;
mod selector;
mod spec;
mod state;
mod status;
mod validate;
pub mod yaml;

pub use adapter::{About, AdapterMetric, AdapterQuery, ExternalMetric, ObjectMetric};
pub use autoscaler::{Aim, Rule, Usage};
pub use baseline::Baseline;
pub use behavior::Behavior;
pub use budget::MinAvailable;
pub use concern::{Concern, PromiseState};
pub use crd::definitions;
pub use enrolment::*;
pub use event::{Announcement, LoadEvent, LoadEventStatus, events_for, period};
pub use fields::dropped_field;
pub use initial_sizes::{InitialRequest, InitialSizeTable, InitialSizeTableSpec, WorkloadSizes};
pub use policy::*;
pub use requests::{
    ContainerRequests, CpuBounds, MAX_CONTAINERS, MemoryBounds, Original, RequestStatus, Requests, ResizeRecord,
    ResizeRecordSpec, SizedRequest,
};
pub use selector::{requirement, selector_of, sound_selector};
pub use spec::*;
pub use state::{ForecastState, ForecastStateSpec};
pub use status::*;
pub use validate::{MetricSpec, PoolSettings, PromQuery, Signal, ValidatedSpec};

/// The label that assigns a scaler to a shard of the operator.
pub const SHARD_LABEL: &str = "foresail.dev/shard";
