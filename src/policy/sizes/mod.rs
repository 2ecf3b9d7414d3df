//! The size of a container's requests. It follows totals that neither a resize nor a change of count moves, and the
//! count then follows the size, so the two cannot chase each other.

pub(super) mod cpu;
pub(super) mod memory;
#[cfg(test)]
mod tests;

pub use memory::MARGIN as MEMORY_MARGIN;

use super::{Metric, Settings, track::TrackKind};
use crate::series::Span;

/// These begin the keys of the sizes' histories, and so are stored.
pub const CPU_KEY: &str = "request cpu ";
pub const MEMORY_KEY: &str = "request memory ";
const MIN_CPU: f64 = 0.025;
const MIN_MEMORY: f64 = 32.0 * memory::MEBIBYTE;

/// One resource of one container.
#[derive(Clone, Debug, PartialEq)]
pub struct SizeRule {
    pub metric: Metric,
    pub usage: SizedUsage,
    pub min: Option<f64>,
    pub max: Option<f64>,
}

/// Each is the use of the busiest pod, since any pod may be that one after a failover.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SizedUsage {
    /// The count goes by this request, so the use is multiplied by the number of pods.
    SharedCpu,
    OwnCpu,
    Memory,
}

/// What the workload's pods allow, whatever the scaler's bounds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Leeway {
    pub template: f64,
    pub least: f64,
    pub most: f64,
    /// When a container was last killed for lack of memory, and how much it could have at that time.
    pub killed: Option<(i64, f64)>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Size {
    pub amount: f64,
    /// The template's request that it stands in for.
    pub template: f64,
    pub since: i64,
    /// A fading count, as it was then.
    pub recent_resizes: f64,
    /// The time of the last kill that it has answered.
    pub killed_at: Option<i64>,
    pub reason: String,
}

impl Leeway {
    pub fn any(template: f64) -> Self {
        Self { template, least: 0.0, most: f64::INFINITY, killed: None }
    }
}

impl SizedUsage {
    /// Up to whole millicores or mebibytes.
    pub fn rounded(self, amount: f64) -> f64 {
        match self {
            Self::Memory => (amount / memory::MEBIBYTE).ceil() * memory::MEBIBYTE,
            _ => (amount * 1e3 - 1e-6).ceil() / 1e3,
        }
    }

    pub fn usual_least(self) -> f64 {
        if self == Self::Memory { MIN_MEMORY } else { MIN_CPU }
    }
}

impl SizeRule {
    /// The scaler's settings, as they apply to this size.
    pub(super) fn settings(&self, scaler: &Settings) -> Settings {
        let forecast = TrackKind::of(&self.metric.key).forecast(&scaler.forecast).into_owned();
        Settings { metrics: Vec::new(), sizes: Vec::new(), schedules: Vec::new(), forecast, ..scaler.clone() }
    }

    /// The scaler's bounds give way to what the cluster allows.
    fn bounded(&self, amount: f64, leeway: &Leeway) -> f64 {
        let own = self.usage.rounded(amount).max(self.least(leeway.template)).min(self.max.unwrap_or(f64::INFINITY));
        own.max(leeway.least).min(leeway.most)
    }

    pub fn least(&self, template: f64) -> f64 {
        self.min.unwrap_or(self.usage.usual_least().min(template))
    }

    /// An edit can leave a size outside its bounds.
    fn allows(&self, amount: f64, leeway: &Leeway) -> bool {
        (self.bounded(0.0, leeway)..=self.bounded(f64::INFINITY, leeway)).contains(&amount)
    }
}

impl Size {
    /// A new template may be for a program with other needs, so it holds for a while.
    pub(super) fn under(before: Option<&Self>, template: f64, now: i64) -> Self {
        match before {
            Some(before) if before.template == template => before.clone(),
            _ => Self {
                amount: template,
                template,
                since: if before.is_some() { now } else { now - Span::DAY.secs() },
                recent_resizes: 0.0,
                killed_at: before.and_then(|before| before.killed_at),
                reason: String::new(),
            },
        }
    }

    fn moved(self, amount: f64, now: i64, reason: String) -> Self {
        Self { amount, since: if amount == self.amount { self.since } else { now }, reason, ..self }
    }
}
