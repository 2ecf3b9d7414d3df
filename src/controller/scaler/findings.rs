//! What one pass found and did, from which status, events and metrics are made.

use crate::{api::PoolStatus, fault::Fault, policy::Decision};

#[derive(Default)]
pub struct Findings {
    /// Why the target was not, or could not be, resized.
    pub obstacle: Option<Fault>,
    /// The present total of each metric.
    pub demands: Vec<Result<f64, Fault>>,
    pub covariate_fault: Option<Fault>,
    /// The count that the target asks for after this pass.
    pub current: Option<u32>,
    pub decision: Option<Decision>,
    pub change: Option<Resize>,
    /// The target is at zero by Foresail's doing, or is about to be.
    pub scaled_to_zero: bool,
    pub pool: Option<PoolStatus>,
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
    pub fn of_invalid(fault: Fault) -> Self {
        Self { obstacle: Some(fault), ..Self::default() }
    }

    pub fn metric_fault(&self) -> Option<&Fault> {
        self.demands.iter().find_map(|demand| demand.as_ref().err())
    }

    /// Why the scaler is not Ready.
    pub fn fault(&self) -> Option<&Fault> {
        self.obstacle.as_ref().or(self.metric_fault())
    }

    pub fn faults(&self) -> impl Iterator<Item = &Fault> {
        let background = [
            self.history.as_ref().and_then(|loaded| loaded.as_ref().err()),
            self.saved.as_ref().and_then(|saved| saved.as_ref().err()),
        ];
        let metrics = self.demands.iter().filter_map(|demand| demand.as_ref().err());
        self.obstacle.iter().chain(metrics).chain(&self.covariate_fault).chain(background.into_iter().flatten())
    }
}
