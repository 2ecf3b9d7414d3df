//! What the stages of one pass returned, from which status, events and metrics are made.

use super::stages::{Acted, Decided, Diagnosis, Measured, Notice, Observed, Resize, Sizing, Upkeep};
use crate::{api::Mode, controller::Listed, fault::Fault};

#[derive(Default)]
pub struct Report {
    pub observed: Observed,
    pub measured: Measured,
    pub sizing: Sizing,
    pub decided: Decided,
    pub acted: Acted,
    pub diagnosis: Diagnosis,
    pub upkeep: Upkeep,
}

impl Report {
    /// Nothing is decided, and what the scaler holds stays as it is.
    pub fn of_unusable(flaw: Fault, scaler: &Listed, scaled_to_zero: bool) -> Self {
        let published = if scaler.mode == Mode::Publish { scaler.status.published_replicas } else { None };
        let published = published.and_then(|count| count.try_into().ok());
        Self {
            observed: Observed { flaw: Some(flaw), ..Observed::default() },
            sizing: Sizing { requests: scaler.status.requests.clone(), ..Sizing::default() },
            acted: Acted { published, scaled_to_zero, ..Acted::default() },
            ..Self::default()
        }
    }

    /// Why the scaler is not Ready.
    pub fn fault(&self) -> Option<&Fault> {
        let conflict = if self.observed.is_active { self.sizing.conflict.as_ref() } else { None };
        self.observed.flaw.as_ref().or(self.acted.obstacle.as_ref()).or(conflict).or(self.metric_faults().next())
    }

    /// A workload that its owner has stopped has nothing to measure.
    fn metric_faults(&self) -> impl Iterator<Item = &Fault> {
        self.decided.suspension.is_none().then(|| self.measured.faults()).into_iter().flatten()
    }

    /// How many pods or nodes were asked for and have not come, and why.
    pub fn shortfall(&self) -> Option<&(u32, Fault)> {
        self.diagnosis.missing_pods.as_ref().or(self.decided.missing_nodes.as_ref())
    }

    /// Why not every pod has the size that was decided.
    pub fn why_not_sized(&self) -> Option<&Fault> {
        let Sizing { conflict, fault, ungranted, exemption, .. } = &self.sizing;
        let faults = [conflict, &self.acted.size_fault, fault, &self.measured.size_fault];
        faults.into_iter().flatten().chain(ungranted.iter().map(|(_, fault)| fault)).chain(exemption).next()
    }

    /// The pass's changes of count and of size.
    pub fn changes(&self) -> impl Iterator<Item = &Resize> {
        self.sizing.changes.iter().chain(&self.acted.change)
    }

    pub fn warnings(&self) -> impl Iterator<Item = &Notice> {
        self.sizing.warnings.iter().chain(&self.acted.warnings).chain(&self.upkeep.warnings)
    }

    pub fn faults(&self) -> impl Iterator<Item = &Fault> {
        let Self { observed, measured, acted, diagnosis, upkeep, .. } = self;
        let others = [
            observed.watch_fault.as_ref(),
            measured.covariate_fault.as_ref(),
            self.shortfall().map(|(_, fault)| fault),
            diagnosis.unsound_signal.as_ref(),
            diagnosis.interference.as_ref(),
            diagnosis.no_eviction.as_ref(),
            diagnosis.other_bounds.as_ref(),
            acted.room_fault.as_ref(),
            self.why_not_sized(),
            upkeep.history.as_ref().and_then(|loaded| loaded.as_ref().err()),
            upkeep.saved.as_ref().and_then(|saved| saved.as_ref().err()),
        ];
        observed.flaw.iter().chain(&acted.obstacle).chain(self.metric_faults()).chain(others.into_iter().flatten())
    }
}
