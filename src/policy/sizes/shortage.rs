//! What a container suffers when it has too little, and how a size answers that.

use super::{Size, SizeBounds};
use crate::series::Span;

/// A container that was killed needed more than it had, by an unknown amount.
pub const BEYOND_A_KILL: f64 = 1.25;
/// The wait after a setback doubles so many times. One that is followed by as long a calm is forgotten.
const MAX_DOUBLINGS: u32 = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shortage {
    pub kind: ShortageKind,
    pub at: i64,
    /// The memory that the container is known to have needed, or 0.
    pub needed: f64,
    /// The container had less than its template asks for.
    pub was_shrunk: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ShortageKind {
    OomKill,
    /// By a node that was short of memory.
    Eviction,
    Throttling,
    Restart,
}

/// The harm that has followed smaller sizes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Setbacks {
    /// The time of the last shortage that was answered. No earlier one counts again.
    pub answered: Option<i64>,
    pub count: u32,
    /// The time before which no size is under the template's.
    pub until: Option<i64>,
}

impl ShortageKind {
    fn describe(self) -> &'static str {
        match self {
            Self::OomKill => "a container was killed for its memory",
            Self::Eviction => "a node evicted a pod for its memory",
            Self::Throttling => "pods were throttled at their lowered limit",
            Self::Restart => "a container was restarted",
        }
    }
}

impl Setbacks {
    pub fn is_new(&self, shortage: &Shortage) -> bool {
        Some(shortage.at) > self.answered
    }

    /// Keeps a size at the template's until the wait is over.
    pub fn narrow(&self, bounds: SizeBounds, now: i64) -> SizeBounds {
        match self.until {
            Some(until) if now < until => SizeBounds { least: bounds.least.max(bounds.template), ..bounds },
            _ => bounds,
        }
    }
}

impl Size {
    /// Takes note of the new `shortages`. If one has followed a shrink, it says what happened and how long the size
    /// will stay. That is `first_wait` after the first setback.
    pub(in crate::policy) fn answer(&mut self, shortages: &[Shortage], first_wait: Span, now: i64) -> Option<String> {
        let before = self.setbacks;
        let new = || shortages.iter().filter(|shortage| before.is_new(shortage));
        self.setbacks.answered = new().map(|shortage| shortage.at).max().or(before.answered);
        let harm = new().find(|shortage| shortage.was_shrunk && self.amount < self.template)?;
        let is_forgotten = before.until.is_none_or(|until| now - until > first_wait.secs() << MAX_DOUBLINGS);
        let earlier = if is_forgotten { 0 } else { before.count };
        let wait = first_wait.times(1 << earlier.min(MAX_DOUBLINGS));
        (self.setbacks.count, self.setbacks.until) = (earlier.saturating_add(1), Some(now + wait.secs()));
        Some(format!("{} after a shrink, so the template's size is back for at least {wait}", harm.kind.describe()))
    }
}
