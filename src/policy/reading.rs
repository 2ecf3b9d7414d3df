//! What one look at a metric found, and what that figure is worth.

use super::Supply;
use crate::series::Span;

#[derive(Clone, Debug)]
pub struct Reading {
    /// The best figure for the total that is being served.
    pub demand: f64,
    pub certainty: Certainty,
    /// A guess at the load that cannot be seen, because pods are at or nearing their ceiling, or have dropped out.
    pub hidden: f64,
    /// Load has left with pods that dropped out.
    pub shed: bool,
    /// The most that the samples allow. It is above `demand` while load is moving between pods.
    pub at_most: f64,
    /// How long ago the load was as it is given here.
    pub age: Span,
    pub supply: Supply,
    /// The total at which the serving pods are throttled, if they have CPU limits.
    pub ceiling: Option<f64>,
    pub overhead: Overhead,
    pub covariates: Vec<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Certainty {
    Exact,
    /// The units can take no more, so the load is at least this.
    LowerBound,
    /// Part of the load was not reported.
    Unknown,
}

/// The usage that more pods cannot relieve.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Overhead {
    /// What pods spend on starting. It is no part of the demand.
    pub starting: f64,
    /// Known once added pods have been seen to take nothing off the others.
    pub idle: Option<Idle>,
}

/// What a pod uses by merely existing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Idle {
    pub each: f64,
    /// The part of the demand that this explains.
    pub total: f64,
    /// The count at which it was found.
    pub found_at: u32,
}

impl Overhead {
    pub fn total(&self) -> f64 {
        self.starting + self.idle.map_or(0.0, |idle| idle.total)
    }
}

impl Reading {
    pub fn exact(demand: f64, supply: Supply) -> Self {
        Self {
            demand,
            certainty: Certainty::Exact,
            hidden: 0.0,
            shed: false,
            at_most: demand,
            age: Span::default(),
            supply,
            ceiling: None,
            overhead: Overhead::default(),
            covariates: Vec::new(),
        }
    }

    /// The load to have capacity for.
    pub fn estimate(&self) -> f64 {
        self.demand + self.hidden
    }

    /// Whether an ordinary burst would be throttled, so that every second until more pods come loses requests.
    pub fn is_near_ceiling(&self) -> bool {
        self.ceiling.is_some_and(|ceiling| ceiling < 2.5 * self.demand)
    }

    pub fn is_sound(&self) -> bool {
        let sound = |value: f64| (0.0..1e30).contains(&value);
        [self.demand, self.hidden, self.at_most, self.supply.each].into_iter().all(sound) && self.supply.each > 0.0
    }

    /// The most pods that are of any use, when idle pods are already above the threshold.
    pub fn useful_units(&self, threshold: f64) -> Option<u32> {
        /// Idle usage wavers by about this factor.
        const NOISE: f64 = 1.05;
        /// No count can meet the threshold, so each pod is given this share of it for real work.
        const ROOM: f64 = 0.25;
        let idle = self.overhead.idle?;
        let work = (self.estimate() - NOISE * idle.total).max(0.0);
        Some(idle.found_at.saturating_add(self.supply.units_for(work, ROOM * threshold)))
    }
}
