//! The HPA's `behavior`: tolerances, stabilisation windows and rate limits.

use std::collections::VecDeque;

use super::Limit;
use crate::series::Span;

pub const HPA_TOLERANCE: f64 = 0.1;

#[derive(Clone, Debug, PartialEq)]
pub struct Behavior {
    pub up: Direction,
    pub down: Direction,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Direction {
    pub window: Span,
    pub select: Select,
    pub rates: Vec<Rate>,
    /// A change of no more than this share of the count is not made.
    pub tolerance: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Select {
    Max,
    Min,
    Disabled,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rate {
    pub kind: RateKind,
    pub value: u32,
    pub period: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RateKind {
    Units,
    Percent,
}

/// The HPA's defaults, except that there is no tolerance: it would eat into the promised threshold.
impl Default for Behavior {
    fn default() -> Self {
        let rate = |kind, value| Rate { kind, value, period: Span::seconds(15) };
        let direction = |window, rates| Direction { window, select: Select::Max, rates, tolerance: 0.0 };
        Self {
            up: direction(Span::seconds(0), vec![rate(RateKind::Units, 4), rate(RateKind::Percent, 100)]),
            down: direction(Span::minutes(5), vec![rate(RateKind::Percent, 100)]),
        }
    }
}

impl Behavior {
    pub fn without_tolerance(&self) -> Self {
        let mut behavior = self.clone();
        (behavior.up.tolerance, behavior.down.tolerance) = (0.0, 0.0);
        behavior
    }
}

/// The recommendations and changes that the windows and rate limits look back on.
#[derive(Clone, Default)]
pub struct Pacer {
    recommended: VecDeque<Recommendation>,
    changes: VecDeque<(i64, i64)>,
}

#[derive(Clone, Copy)]
struct Recommendation {
    at: i64,
    /// A forecast repeated at every check is no fresh evidence, so it holds scale-in from when it was issued.
    issued: i64,
    count: u32,
}

impl Pacer {
    /// How far `current` may move towards `wanted` now, and what stopped it short.
    pub fn pace(
        &mut self,
        behavior: &Behavior,
        now: i64,
        issued: i64,
        current: u32,
        wanted: u32,
    ) -> (u32, Option<Limit>) {
        let direction = if wanted > current { &behavior.up } else { &behavior.down };
        let tolerated = f64::from(wanted.abs_diff(current)) <= direction.tolerance * f64::from(current);
        let recommended = if tolerated { current } else { wanted };
        let stable = self.stabilise(behavior, current, Recommendation { at: now, issued, count: recommended });
        let allowed = self.rate_limit(direction, now, current, stable);
        let limit = [
            (allowed != stable, Limit::Rate),
            (stable != recommended, Limit::Stabilisation),
            (recommended != wanted, Limit::Tolerance),
        ];
        (allowed, limit.into_iter().find_map(|(applies, limit)| applies.then_some(limit)))
    }

    pub fn changed(&mut self, now: i64, from: u32, to: u32) {
        const LONGEST_PERIOD: i64 = 1_800;
        self.changes.retain(|(at, _)| now - at < LONGEST_PERIOD);
        self.changes.push_back((now, i64::from(to) - i64::from(from)));
    }

    fn stabilise(&mut self, behavior: &Behavior, current: u32, latest: Recommendation) -> u32 {
        let now = latest.at;
        if self.recommended.is_empty() {
            // What was wanted before this process started is unknown, so the present count stands in for it.
            self.recommended.push_back(Recommendation { at: now, issued: now, count: current });
        }
        let longest = behavior.up.window.max(behavior.down.window);
        self.recommended.retain(|earlier| now - earlier.at < longest.secs());
        let (mut lowest, mut highest) = (latest.count, latest.count);
        for earlier in &self.recommended {
            if now - earlier.at < behavior.up.window.secs() {
                lowest = lowest.min(earlier.count);
            }
            if now - earlier.issued < behavior.down.window.secs() {
                highest = highest.max(earlier.count);
            }
        }
        self.recommended.push_back(latest);
        current.clamp(lowest, highest)
    }

    fn rate_limit(&self, direction: &Direction, now: i64, current: u32, wanted: u32) -> u32 {
        let sign = (i64::from(wanted) - i64::from(current)).signum();
        let room = direction.rates.iter().map(|rate| {
            let moved: i64 =
                self.changes.iter().filter(|(at, _)| now - at < rate.period.secs()).map(|(_, change)| change).sum();
            let start = (i64::from(current) - moved).max(0).unsigned_abs();
            let step = match rate.kind {
                RateKind::Units => u64::from(rate.value),
                // A percentage of nothing would never leave zero.
                RateKind::Percent => (start.max(1) * u64::from(rate.value)).div_ceil(100),
            };
            step as i64 - moved * sign
        });
        let room = match direction.select {
            Select::Max => room.max(),
            Select::Min => room.min(),
            Select::Disabled => Some(0),
        };
        let distance = i64::from(wanted.abs_diff(current));
        (i64::from(current) + sign * room.unwrap_or(distance).clamp(0, distance)) as u32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The counts reached when each entry of `wanted` is asked for, 15 s apart.
    fn follow(behavior: &Behavior, mut current: u32, wanted: &[u32]) -> Vec<u32> {
        let mut pacer = Pacer::default();
        let next = |(tick, &wanted): (usize, &u32)| {
            let (count, _) = pacer.pace(behavior, tick as i64 * 15, tick as i64 * 15, current, wanted);
            pacer.changed(tick as i64 * 15, current, count);
            current = count;
            count
        };
        wanted.iter().enumerate().map(next).collect()
    }

    fn immediate() -> Behavior {
        let mut behavior = Behavior::default();
        behavior.down.window = Span::seconds(0);
        behavior
    }

    #[test]
    fn the_default_adds_four_or_doubles_every_fifteen_seconds() {
        assert_eq!(follow(&Behavior::default(), 2, &[20; 4]), [6, 12, 20, 20]);
    }

    #[test]
    fn noise_around_a_boundary_does_not_flap() {
        assert_eq!(follow(&Behavior::default(), 10, &[11, 10, 11, 10, 10, 11]), [11; 6]);
    }

    #[test]
    fn scale_in_waits_out_its_window_after_a_start() {
        let counts = follow(&Behavior::default(), 10, &[2; 21]);
        assert_eq!((counts[19], counts[20]), (10, 2));
    }

    #[test]
    fn a_rate_counts_from_the_start_of_its_period() {
        let mut behavior = immediate();
        behavior.down.rates = vec![Rate { kind: RateKind::Percent, value: 10, period: Span::seconds(30) }];
        assert_eq!(follow(&behavior, 80, &[10; 5]), [72, 72, 64, 64, 57]);
    }

    #[test]
    fn min_takes_the_gentler_rate_and_disabled_none() {
        let mut behavior = immediate();
        (behavior.up.select, behavior.down.select) = (Select::Min, Select::Disabled);
        assert_eq!(follow(&behavior, 2, &[20, 20, 20, 1]), [4, 8, 12, 12]);
    }

    #[test]
    fn each_direction_has_its_own_tolerance() {
        let mut behavior = immediate();
        (behavior.up.tolerance, behavior.down.tolerance) = (0.02, 0.1);
        assert_eq!(follow(&behavior, 100, &[102, 90, 103, 92]), [100, 100, 103, 92]);
    }
}
