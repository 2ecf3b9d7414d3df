//! What one pass found and did, from which status, events and metrics are made.

use super::sizing::PodRequests;
use crate::{
    actuation::Suspension,
    api::{Mode, PoolStatus, RequestStatus, SavingsStatus, Sets},
    controller::Listed,
    fault::{Class, Fault},
    policy::{Decision, Reading, Settings},
    source::measure::Measurement,
};

#[derive(Default)]
pub struct Findings {
    pub is_active: bool,
    /// What makes the spec invalid.
    pub flaw: Option<Fault>,
    /// Why the target was not, or could not be, resized.
    pub obstacle: Option<Fault>,
    /// One for each metric.
    pub measurements: Vec<Measurement>,
    /// Why some kind of object is not known as it is now.
    pub watch_fault: Option<Fault>,
    pub ignored_event: Option<String>,
    pub covariate_fault: Option<Fault>,
    /// Set if a query was written for more series than its namespace may read.
    pub narrowing: Option<Fault>,
    pub sets: Option<Sets>,
    /// The count that the target asks for after this pass.
    pub current: Option<u32>,
    pub ready: Option<u32>,
    /// How many pods or nodes were asked for and have not come, and why.
    pub shortfall: Option<(u32, Fault)>,
    pub unsound_signal: Option<Fault>,
    pub interference: Option<Fault>,
    pub no_eviction: Option<Fault>,
    /// Why the count cannot be compared with that of the HPA beside it.
    pub other_bounds: Option<Fault>,
    pub suspension: Option<Suspension>,
    pub decision: Option<Decision>,
    /// In Publish mode.
    pub published: Option<u32>,
    pub change: Option<Resize>,
    pub requests: Vec<RequestStatus>,
    pub size_changes: Vec<Resize>,
    /// What else has a claim on the requests, and any other reason why they are not sized.
    pub size_conflict: Option<Fault>,
    pub size_fault: Option<Fault>,
    pub size_exemption: Option<Fault>,
    /// How many pods have not been given the size that they should have, and why.
    pub ungranted: Option<(u32, Fault)>,
    pub footprint: PodRequests,
    /// The target is at zero by Foresail's doing, or is about to be.
    pub scaled_to_zero: bool,
    /// What the scaler has long waited for, because others have their turn.
    pub held_back: Option<Fault>,
    pub placeholders: Option<u32>,
    /// Why spare room is not held as it should be.
    pub room_fault: Option<Fault>,
    pub pool: Option<PoolStatus>,
    pub savings: Option<SavingsStatus>,
    /// `None` when there is no Prometheus to load from, or no answer yet.
    pub history: Option<Result<(), Fault>>,
    /// The size of the saved state. `None` before the first save.
    pub saved: Option<Result<usize, Fault>>,
    /// Reasons and messages for events.
    pub notices: Vec<(&'static str, String)>,
    pub warnings: Vec<(&'static str, String)>,
}

pub struct Resize {
    pub reason: &'static str,
    pub message: String,
}

impl Findings {
    /// Nothing is decided, and what the scaler holds stays as it is.
    pub fn of_unusable(flaw: Fault, scaler: &Listed, scaled_to_zero: bool) -> Self {
        let published = scaler.status.published_replicas.filter(|_| scaler.mode == Mode::Publish);
        Self {
            flaw: Some(flaw),
            published: published.and_then(|count| count.try_into().ok()),
            scaled_to_zero,
            requests: scaler.status.requests.clone(),
            ..Self::default()
        }
    }

    pub fn describe(&self, decision: &Decision, settings: &Settings) -> String {
        let noun = if self.sets == Some(Sets::Minimum) { "minimum " } else { "" };
        format!("{noun}{}", decision.describe(settings))
    }

    /// A write that fails once does not count: it is no reason to give nodes back.
    pub fn is_held_off(&self) -> bool {
        self.obstacle.as_ref().is_some_and(|fault| fault.class != Class::Transient)
    }

    pub fn is_near_ceiling(&self) -> bool {
        self.measurements.iter().filter_map(|measurement| measurement.reading.as_ref()).any(Reading::is_near_ceiling)
    }

    pub fn metric_fault(&self) -> Option<&Fault> {
        self.measurements.iter().find_map(|measurement| measurement.fault.as_ref())
    }

    /// Why the scaler is not Ready. A workload that its owner has stopped has nothing to measure.
    pub fn fault(&self) -> Option<&Fault> {
        let conflict = self.size_conflict.as_ref().filter(|_| self.is_active);
        self.flaw
            .as_ref()
            .or(self.obstacle.as_ref())
            .or(conflict)
            .or(self.metric_fault().filter(|_| self.suspension.is_none()))
    }

    /// Why not every pod has the size that was decided.
    pub fn why_not_sized(&self) -> Option<&Fault> {
        let ungranted = self.ungranted.as_ref().map(|(_, fault)| fault);
        self.size_conflict.as_ref().or(self.size_fault.as_ref()).or(ungranted).or(self.size_exemption.as_ref())
    }

    /// Of the count and of sizes.
    pub fn changes(&self) -> impl Iterator<Item = &Resize> {
        self.size_changes.iter().chain(&self.change)
    }

    pub fn faults(&self) -> impl Iterator<Item = &Fault> {
        let others = [
            self.watch_fault.as_ref(),
            self.covariate_fault.as_ref(),
            self.shortfall.as_ref().map(|(_, fault)| fault),
            self.unsound_signal.as_ref(),
            self.interference.as_ref(),
            self.no_eviction.as_ref(),
            self.other_bounds.as_ref(),
            self.room_fault.as_ref(),
            self.why_not_sized(),
            self.history.as_ref().and_then(|loaded| loaded.as_ref().err()),
            self.saved.as_ref().and_then(|saved| saved.as_ref().err()),
        ];
        let metrics = self.measurements.iter().filter_map(|measurement| measurement.fault.as_ref());
        let metrics = metrics.filter(|_| self.suspension.is_none());
        self.flaw.iter().chain(&self.obstacle).chain(metrics).chain(others.into_iter().flatten())
    }
}
