//! The size of a container's requests. It follows totals that neither a resize nor a change of count moves, and the
//! count then follows the size, so the two cannot chase each other.

pub mod cpu;
pub mod memory;
mod shortage;
#[cfg(test)]
mod tests;

pub use memory::MARGIN as MEMORY_MARGIN;
pub use shortage::{BEYOND_A_KILL, Setbacks, Shortage, ShortageKind};

use super::{Metric, Settings, track::TrackKind};
use crate::{forecast, series::Span};

/// These begin the keys of the sizes' histories, and so are stored.
pub const CPU_KEY: &str = "request cpu ";
pub const MEMORY_KEY: &str = "request memory ";
const MIN_CPU: f64 = 0.025;
const MIN_MEMORY: f64 = 32.0 * memory::MEBIBYTE;
/// Those of the default history, and those that a steady size would have served.
pub(super) const DAYS_OF_HISTORY: usize = 14;

/// One resource of one container.
#[derive(Clone, Debug, PartialEq)]
pub struct SizeRule {
    pub metric: Metric,
    pub usage: SizedUsage,
    pub min: Option<f64>,
    pub max: Option<f64>,
    pub allows_eviction: bool,
}

/// Each is the use of the busiest pod, since any pod may be that one after a failover.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SizedUsage {
    /// The count goes by this request, in the metric at this position. So the use is multiplied by the number of pods.
    SharedCpu {
        metric: usize,
    },
    OwnCpu,
    Memory,
}

/// What a container may request, whatever the scaler's own bounds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SizeBounds {
    pub template: f64,
    pub least: f64,
    pub most: f64,
}

/// What the cluster adds to the history, for one decision on a size.
#[derive(Clone, Debug)]
pub struct SizeContext {
    pub bounds: SizeBounds,
    /// The revision of the newest pod.
    pub revision: String,
    pub shortages: Vec<Shortage>,
    /// The CPU limit follows the request, so that a smaller pod can be throttled.
    pub moves_limit: bool,
    /// A pod that cannot grow could be moved to another node.
    pub can_move: bool,
    /// An autoscaler that goes by the utilisation of this request.
    pub autoscaler: Option<Autoscaling>,
}

#[derive(Clone, Copy, Debug)]
pub struct Autoscaling {
    pub target: f64,
    pub min: u32,
    pub max: u32,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Size {
    /// What a pod that has settled should request, and what a new one should.
    pub amount: f64,
    pub initial: f64,
    /// The template's request that both stand in for.
    pub template: f64,
    pub since: i64,
    /// A fading count of the resizes, as it was at the last one.
    pub recent_resizes: f64,
    /// The most CPU that a pod has used to start.
    pub startup: f64,
    /// The newest revision, and when it took the place of another.
    pub revision: String,
    pub released: Option<i64>,
    pub setbacks: Setbacks,
    /// The load needs more than the cluster allows.
    pub is_capped: bool,
    pub reason: String,
}

impl SizeBounds {
    pub fn any(template: f64) -> Self {
        Self { template, least: 0.0, most: f64::INFINITY }
    }
}

impl SizeContext {
    /// The context of a replay, in which every node has room and nothing goes wrong.
    pub fn within(bounds: SizeBounds) -> Self {
        let (revision, shortages) = Default::default();
        Self { bounds, revision, shortages, moves_limit: false, can_move: true, autoscaler: None }
    }
}

impl SizedUsage {
    /// Up to whole millicores or mebibytes. The noise of single precision adds none.
    pub fn rounded(self, amount: f64) -> f64 {
        match self {
            Self::Memory => (amount / memory::MEBIBYTE).ceil() * memory::MEBIBYTE,
            _ => (amount * 1e3 * (1.0 - 1e-6)).ceil() / 1e3,
        }
    }

    pub fn usual_least(self) -> f64 {
        if self == Self::Memory { MIN_MEMORY } else { MIN_CPU }
    }

    pub fn is_shared(self) -> bool {
        matches!(self, Self::SharedCpu { .. })
    }
}

impl SizeRule {
    /// The scaler's settings, as they apply to this size.
    pub(super) fn settings(&self, scaler: &Settings) -> Settings {
        let forecast = TrackKind::of(&self.metric.key).forecast(&scaler.forecast).into_owned();
        Settings { metrics: Vec::new(), sizes: Vec::new(), schedules: Vec::new(), forecast, ..scaler.clone() }
    }

    /// The metric whose forecast decides both this size and the count.
    pub(super) fn joint_metric(&self, settings: &Settings) -> Option<usize> {
        match self.usage {
            SizedUsage::SharedCpu { metric } if settings.min < settings.max => Some(metric),
            _ => None,
        }
    }

    /// Whether the size follows a forecast of its own. With no count to answer a rise, only pods that can be moved do.
    pub(super) fn has_own_forecast(&self, settings: &Settings) -> bool {
        self.usage != SizedUsage::Memory && self.allows_eviction && self.joint_metric(settings).is_none()
    }

    /// The scaler's bounds give way to what the cluster allows.
    fn bounded(&self, amount: f64, bounds: &SizeBounds) -> f64 {
        let own = self.usage.rounded(amount).max(self.least(bounds.template)).min(self.max.unwrap_or(f64::INFINITY));
        own.max(bounds.least).min(bounds.most)
    }

    pub fn least(&self, template: f64) -> f64 {
        self.min.unwrap_or(self.usage.usual_least().min(template))
    }

    /// An edit can leave a size outside its bounds.
    fn allows(&self, amount: f64, bounds: &SizeBounds) -> bool {
        (self.bounded(0.0, bounds)..=self.bounded(f64::INFINITY, bounds)).contains(&amount)
    }
}

impl Size {
    /// A new request in the template may be for a program with other needs, so it holds for a while.
    pub(super) fn under(before: Option<&Self>, context: &SizeContext, now: i64) -> Self {
        let template = context.bounds.template;
        let size = match before {
            Some(before) if before.template == template => before.clone(),
            _ => Self {
                amount: template,
                initial: template,
                template,
                since: if before.is_some() { now } else { now - Span::DAY.secs() },
                recent_resizes: 0.0,
                startup: 0.0,
                revision: before.map(|before| before.revision.clone()).unwrap_or_default(),
                released: None,
                setbacks: before.map(|before| before.setbacks).unwrap_or_default(),
                is_capped: false,
                reason: String::new(),
            },
        };
        let is_release = !size.revision.is_empty() && size.revision != context.revision;
        Self {
            revision: context.revision.clone(),
            released: if is_release { Some(now) } else { size.released },
            ..size
        }
    }

    fn moved(self, amount: f64, now: i64, reason: String) -> Self {
        Self { amount, since: if amount == self.amount { self.since } else { now }, reason, ..self }
    }
}

/// What the times of sizing are fractions and multiples of. It is shorter than a day only with a short history.
pub fn day(forecast: &forecast::Settings) -> Span {
    Span::seconds(forecast.step.times(forecast.keep).secs() / DAYS_OF_HISTORY as i64).clamp(Span::seconds(1), Span::DAY)
}

/// No CPU request falls before it has this much history: a day, or half of what is kept.
pub(super) fn learning(forecast: &forecast::Settings) -> Span {
    Span::DAY.min(forecast.step.times(forecast.keep / 2))
}
