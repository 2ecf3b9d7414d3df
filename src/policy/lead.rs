//! How long it takes from asking for a count until all its units serve.

use super::{Behavior, Direction, Pacer};
use crate::series::Span;

/// Nothing is begun earlier than this.
pub const LONGEST_LEAD: Span = Span::minutes(120);

/// For the controllers between a new count and its pods, which a pod's own start-up time leaves out.
const RELAY: Span = Span::seconds(3);

/// What slows a target, beside the scaler's own `behavior`.
#[derive(Clone, Default)]
pub struct ScaleUpLimits {
    /// The rules for scale-out of the autoscaler whose minimum is raised.
    pub owners_rules: Option<Direction>,
    /// Each pod is created only when the one before it has been ready for this long.
    pub starts_in_turn: Option<Span>,
}

pub struct Lead<'a> {
    pub rules: &'a Direction,
    pub scale_up_limits: &'a ScaleUpLimits,
    pub tick: Span,
    /// The start-up time of a usual scale-out, and of one unit by itself.
    pub startup: Span,
    pub one_start: Span,
}

impl Lead<'_> {
    /// How long a higher count must have been wanted before anything happens.
    pub fn wait(&self) -> Span {
        Span::seconds(self.all_rules().map(|rules| rules.window.secs()).sum())
    }

    /// Once that wait is over. `ready` of the `asked` units serve.
    pub fn growth(&self, ready: u32, asked: u32, count: u32) -> Span {
        let climb = self.all_rules().map(|rules| self.climb(rules, asked, count)).max().unwrap_or_default();
        // Its controller takes a moment between two pods.
        let turn = self.scale_up_limits.starts_in_turn.map_or(0, |pause| self.one_start.secs() + pause.secs() + 1);
        Span::seconds((climb.secs() + self.startup.secs()).max(turn * i64::from(count.saturating_sub(ready))))
    }

    /// The whole lead of a count, with the pass that may have just been missed.
    pub fn of(&self, from: u32, count: u32) -> Span {
        let parts = [self.tick, RELAY.min(self.tick), self.wait(), self.growth(from, from, count)];
        Span::seconds(parts.map(Span::secs).into_iter().sum()).min(LONGEST_LEAD)
    }

    fn all_rules(&self) -> impl Iterator<Item = &Direction> {
        std::iter::once(self.rules).chain(&self.scale_up_limits.owners_rules)
    }

    /// The time from the first step that the rate limits allow to the last. A climb that never ends takes twice the
    /// longest lead.
    fn climb(&self, rules: &Direction, mut count: u32, goal: u32) -> Span {
        let behavior = Behavior { up: Direction { window: Span::default(), ..rules.clone() }, ..Behavior::default() };
        let shortest = rules.rates.iter().map(|rate| rate.period).min().unwrap_or(LONGEST_LEAD);
        let round = self.tick.times(shortest.steps(self.tick).max(1));
        let mut pacer = Pacer::default();
        let mut taken = 0;
        while count < goal && taken < 2 * LONGEST_LEAD.secs() {
            let (next, _) = pacer.pace(&behavior, taken, count, goal);
            pacer.changed(taken, count, next);
            count = next;
            taken += if count < goal { round.secs() } else { 0 };
        }
        Span::seconds(taken)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::{Rate, RateKind, Select};

    fn seconds(rules: &Direction, scale_up_limits: &ScaleUpLimits, from: u32, count: u32) -> i64 {
        let [tick, startup, one_start] = [15, 30, 20].map(Span::seconds);
        Lead { rules, scale_up_limits, tick, startup, one_start }.of(from, count).secs() - 18
    }

    #[test]
    fn a_lead_covers_rates_windows_the_owners_rules_and_pods_that_start_in_turn() {
        let usual = Behavior::default().up;
        let none = ScaleUpLimits::default();
        let rates = vec![Rate { kind: RateKind::Units, value: 4, period: Span::minutes(1) }];
        let slow = Direction { rates, window: Span::seconds(100), ..usual.clone() };
        assert_eq!([seconds(&usual, &none, 2, 6), seconds(&usual, &none, 2, 30)], [30, 75]);
        assert_eq!(seconds(&slow, &none, 2, 30), 100 + 360 + 30);
        assert_eq!(seconds(&usual, &ScaleUpLimits { owners_rules: Some(slow), ..none.clone() }, 2, 30), 490);
        assert_eq!(
            seconds(&usual, &ScaleUpLimits { starts_in_turn: Some(Span::seconds(5)), ..none.clone() }, 2, 30),
            728
        );
        assert_eq!(seconds(&Direction { select: Select::Disabled, ..usual }, &none, 2, 3), LONGEST_LEAD.secs() - 18);
    }
}
