//! A scaler's validated settings.

use super::{Behavior, Schedule, SizeRule};
use crate::{
    forecast,
    series::{Span, Unit},
};

#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    pub min: u32,
    pub max: u32,
    /// The share of ready capacity that demand should stay under.
    pub threshold: f64,
    /// The time that a unit takes to start. `None` learns it, starting from `assumed_startup`.
    pub startup: Option<Span>,
    pub assumed_startup: Span,
    /// The time that a node takes to start. With it, each metric is also forecast that much further.
    pub node_startup: Option<Span>,
    /// How long after a start or an outage scale-in stays blocked.
    pub recovery: Span,
    pub metrics: Vec<Metric>,
    /// The keys under which an earlier release stored these metrics and covariates, each with its present one.
    pub renamed: Vec<(String, String)>,
    pub forecast: forecast::Settings,
    pub behavior: Behavior,
    pub schedules: Vec<Schedule>,
    pub sizes: Vec<SizeRule>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Metric {
    pub name: String,
    pub unit: Unit,
    /// Says what is measured: a history is kept for as long as its key stays the same.
    pub key: String,
    /// The keys of its covariates.
    pub covariates: Vec<String>,
}

impl Metric {
    /// Where each of its covariates is among `known`.
    pub fn covariates_among(&self, known: &[String]) -> impl Iterator<Item = Option<usize>> {
        self.covariates.iter().map(|key| known.iter().position(|known| known == key))
    }
}

impl Settings {
    /// The present load is looked at this often.
    pub fn tick(&self) -> Span {
        self.forecast.step.min(Span::seconds(15))
    }

    /// How long a glitch can last: a windowed query spreads one bad sample over its window.
    pub fn probation(&self) -> Span {
        Self::default_recovery(self.forecast.step)
    }

    pub fn default_recovery(step: Span) -> Span {
        step.times(5).min(Span::minutes(5))
    }
}
