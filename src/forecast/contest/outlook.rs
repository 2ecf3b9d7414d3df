//! What the contest expects, and why.

use serde::{Deserialize, Serialize};

use super::Candidate;
use crate::{forecast::recurrence, series::Span};

/// Stands where a model's name would, while a plain policy decides.
pub const PLAIN: &str = "plain";

#[derive(Clone, Serialize, Deserialize)]
pub struct Outlook {
    /// The point forecast of the model in use.
    pub path: Vec<f32>,
    /// What demand should stay under until the end of the horizon, by the forecast alone.
    pub calibrated: f32,
    /// What that adds to the expected peak.
    pub margin: f32,
    /// The load to buy for, which also weighs whole units, the price of a change and the plain policies.
    pub bound: f32,
    pub leader: Candidate,
    pub rationale: Rationale,
    /// The leader's mean absolute error out of sample, as a share of the mean load.
    pub error: f32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Rationale {
    /// Its decisions have cost least.
    Cheapest,
    /// A floor, or headroom over the recent peak, has cost less than any forecast.
    Outdone,
    /// Earlier cycles rose at this point by more than any forecast expects.
    Recurring,
    Named,
    /// The named model has no record yet.
    StandIn,
    /// The named model has done worse than reacting.
    Replacement,
}

impl Outlook {
    /// What the bound follows.
    pub fn label(&self, step: Span) -> String {
        self.overruled_by().map_or_else(|| self.leader.label(step), str::to_owned)
    }

    /// The same without a model's span.
    pub fn name(&self) -> String {
        self.overruled_by().map_or_else(|| self.leader.model.to_string(), str::to_owned)
    }

    /// The calibrated bound over the expected peak.
    pub fn headroom(&self) -> f32 {
        (self.calibrated / (self.calibrated - self.margin).max(f32::MIN_POSITIVE)).max(1.0)
    }

    fn overruled_by(&self) -> Option<&'static str> {
        match self.rationale {
            Rationale::Outdone => Some(PLAIN),
            Rationale::Recurring => Some(recurrence::NAME),
            _ => None,
        }
    }
}
