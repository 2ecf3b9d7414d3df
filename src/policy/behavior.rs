//! The HPA's `behavior`: tolerances, stabilisation windows and rate limits.

use std::{cmp::Ordering, collections::VecDeque};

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
    pub fn of_hpa() -> Self {
        Self::default().with_tolerance(HPA_TOLERANCE)
    }

    pub fn with_tolerance(mut self, tolerance: f64) -> Self {
        (self.up.tolerance, self.down.tolerance) = (tolerance, tolerance);
        self
    }

    /// A replay decides once for each bin, and what it wants stands all through that bin. So a window of one step must
    /// still reach the decision before.
    pub fn for_replay(&self) -> Self {
        let mut behavior = self.clone();
        behavior.down.window = Span::seconds(self.down.window.secs() + 1);
        behavior
    }

    /// `wanted`, unless that is too small a change to make.
    pub fn tolerate(&self, current: u32, wanted: u32) -> u32 {
        let is_small =
            f64::from(wanted.abs_diff(current)) <= self.towards(current, wanted).tolerance * f64::from(current);
        if is_small { current } else { wanted }
    }

    fn towards(&self, current: u32, wanted: u32) -> &Direction {
        if wanted > current { &self.up } else { &self.down }
    }
}

/// The recommendations and changes that the windows and rate limits look back on, each with its time.
#[derive(Clone, Default)]
pub struct Pacer {
    recommended: VecDeque<Recommendation>,
    changes: VecDeque<(i64, i64)>,
}

#[derive(Clone, Copy)]
struct Recommendation {
    at: i64,
    count: u32,
    /// No metric could be read, so it holds scale-in and says nothing against a scale-out.
    is_blind: bool,
}

impl Pacer {
    /// How far the windows and rates let `current` move towards `wanted` now, and which stopped it short.
    pub fn pace(&mut self, behavior: &Behavior, now: i64, current: u32, wanted: u32) -> (u32, Option<Limit>) {
        let stable = self.stabilise(behavior, now, current, wanted);
        let direction = behavior.towards(current, stable);
        match if stable == current { current } else { self.rate_limit(direction, now, current, stable) } {
            allowed if allowed != stable => (allowed, Some(Limit::Rate)),
            allowed => (allowed, (stable != wanted).then_some(Limit::Stabilisation)),
        }
    }

    /// The latest call of `pace` rested on no metric.
    pub fn was_blind(&mut self) {
        self.recommended.back_mut().into_iter().for_each(|latest| latest.is_blind = true);
    }

    pub fn changed(&mut self, now: i64, from: u32, to: u32) {
        const LONGEST_PERIOD: i64 = 1_800;
        while self.changes.pop_front_if(|(at, _)| now - *at >= LONGEST_PERIOD).is_some() {}
        self.changes.extend((from != to).then(|| (now, i64::from(to) - i64::from(from))));
    }

    fn stabilise(&mut self, behavior: &Behavior, now: i64, current: u32, wanted: u32) -> u32 {
        if self.recommended.is_empty() {
            // What was wanted before this process started is unknown, so the present count stands in for it.
            self.recommended.push_back(Recommendation { at: now, count: current, is_blind: false });
        }
        let longest = behavior.up.window.max(behavior.down.window);
        while self.recommended.pop_front_if(|oldest| now - oldest.at >= longest.secs()).is_some() {}
        let within = |window: Span| self.recommended.iter().rev().take_while(move |it| now - it.at < window.secs());
        let stable = match wanted.cmp(&current) {
            Ordering::Greater => within(behavior.up.window)
                .filter(|it| !it.is_blind)
                .map(|it| it.count)
                .fold(wanted, u32::min)
                .max(current),
            Ordering::Less => within(behavior.down.window).map(|it| it.count).fold(wanted, u32::max).min(current),
            Ordering::Equal => current,
        };
        self.recommended.push_back(Recommendation { at: now, count: wanted, is_blind: false });
        stable
    }

    fn rate_limit(&self, direction: &Direction, now: i64, current: u32, wanted: u32) -> u32 {
        let sign = (i64::from(wanted) - i64::from(current)).signum();
        let room = direction.rates.iter().map(|rate| {
            let recent = self.changes.iter().rev().take_while(|(at, _)| now - at < rate.period.secs());
            let moved: i64 = recent.map(|(_, change)| change).sum();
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
            let (count, _) = pacer.pace(behavior, tick as i64 * 15, current, behavior.tolerate(current, wanted));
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
