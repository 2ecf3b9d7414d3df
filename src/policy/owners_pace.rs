//! An HPA jumps to a raised minimum whatever its rules for scale-out say, so the minimum itself has to keep to them.

use super::{Behavior, Decision, Direction, Limit, Pacer};
use crate::series::Span;

#[derive(Default)]
pub struct OwnersPace {
    pacer: Pacer,
    /// The time of the last pass, and the count that it saw.
    last: Option<(i64, u32)>,
}

impl OwnersPace {
    /// `replicas` is the workload's count, up to which a minimum changes nothing. The HPA's own moves use up its rate too.
    pub fn limit(&mut self, rules: &Direction, now: i64, replicas: u32, decision: Decision) -> Decision {
        let count = replicas.max(decision.current);
        if let Some((then, last)) = self.last.replace((now, count)).filter(|(_, last)| *last != count) {
            // What the minimum explains was done in that pass. Dated later, every round would take a pass longer.
            let own = decision.current.clamp(last.min(count), count);
            self.pacer.changed(then, last, own);
            self.pacer.changed(now, own, count);
        }
        let mut behavior = Behavior { up: rules.clone(), ..Behavior::default() };
        behavior.down.window = Span::default();
        let (allowed, _) = self.pacer.pace(&behavior, now, count, decision.desired.max(count));
        if allowed >= decision.desired {
            return decision;
        }
        Decision { desired: allowed, limit: Some(Limit::OwnersRate), ..decision }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::{Cause, Rate, RateKind};

    #[test]
    fn a_minimum_adds_no_more_pods_than_the_owner_has_left_in_each_period() {
        let rates = vec![Rate { kind: RateKind::Units, value: 2, period: Span::minutes(1) }];
        let rules = Direction { rates, ..Behavior::default().up };
        let mut pace = OwnersPace::default();
        let mut minimum = 1;
        let steps = [(0, 5, 20), (15, 7, 20), (75, 8, 20), (90, 9, 20), (105, 9, 3)].map(|(now, replicas, desired)| {
            let (reactive, cause) = (None, Cause::Requests);
            let (limit, late) = (None, None);
            let wish = Decision { current: minimum, desired, reactive, wanted: desired, cause, limit, broken: 0, late };
            minimum = pace.limit(&rules, now, replicas, wish).desired;
            minimum
        });
        assert_eq!(steps, [7, 7, 9, 9, 3]);
    }
}
