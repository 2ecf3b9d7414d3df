//! The HorizontalPodAutoscaler's rule. The savings, the backtest, the survey and the simulation all use this one.

use super::{Behavior, Limit, Pacer};
use crate::series::Span;

/// How often the controller looks.
pub const HPA_SYNC: Span = Span::seconds(15);

#[derive(Clone, Debug, PartialEq)]
pub struct HpaRule {
    pub min: u32,
    pub max: u32,
    pub behavior: Behavior,
}

/// One metric, as the controller sees it.
#[derive(Clone, Copy, Debug, Default)]
pub struct HpaMetric {
    /// The pods that the samples would fill to the target, before rounding.
    pub need: f64,
    pub sampled: u32,
    pub unready: u32,
    /// The ready pods that have no sample, and what they would add to `need` if they used all that they request.
    pub silent: u32,
    pub silent_need: f64,
}

/// What the controller remembers of one HPA.
#[derive(Clone, Default)]
pub struct HpaController {
    pacer: Pacer,
}

impl HpaMetric {
    /// A total that `pods` share.
    pub fn total(need: f64, pods: u32) -> Self {
        Self { need, sampled: pods, ..Self::default() }
    }

    /// What it asks for, with these tolerances for a rise and a fall. They apply before the count is rounded up.
    pub fn recommend(self, current: u32, [up, down]: [f64; 2]) -> u32 {
        let is_rise = self.need > f64::from(self.sampled);
        // Pods without a usable sample are taken to be whatever speaks against the change.
        let (tolerance, need, pods) = if is_rise {
            (up, self.need, self.sampled + self.silent + self.unready)
        } else {
            (down, self.need + self.silent_need, self.sampled + self.silent)
        };
        let change = if is_rise { need - f64::from(pods) } else { f64::from(pods) - need };
        let count = need.ceil() as u32;
        match (change > tolerance * f64::from(pods), pods == self.sampled) {
            (false, _) => current,
            (true, true) => count,
            (true, false) if is_rise => count.max(current),
            (true, false) => count.min(current),
        }
    }
}

impl HpaRule {
    /// A rule with the HPA's default `behavior`.
    pub fn new(min: u32, max: u32) -> Self {
        Self { min, max, behavior: Behavior::of_hpa() }
    }

    /// The count after each bin of `needs`, in which NaN is a gap. It starts at rest, on the first need.
    pub fn replay(&self, needs: impl IntoIterator<Item = f64>, step: Span) -> Vec<u32> {
        let rule = Self { behavior: self.behavior.for_replay(), ..self.clone() };
        let mut controller = HpaController::default();
        let mut count = None;
        let decide = |(bin, need): (i64, f64)| {
            let current = count.get_or_insert((need.ceil() as u32).clamp(self.min, self.max));
            for now in (bin * step.secs()..(bin + 1) * step.secs()).step_by(HPA_SYNC.secs() as usize) {
                let metric = (!need.is_nan()).then(|| HpaMetric::total(need, *current));
                let (next, limit) = controller.sync(&rule, now, *current, [metric]);
                *current = next;
                if limit != Some(Limit::Rate) {
                    break;
                }
            }
            *current
        };
        (0..).zip(needs).map(decide).collect()
    }
}

impl HpaController {
    /// The new count, and what stopped it short. A metric that failed is `None`, and blocks scale-in.
    pub fn sync(
        &mut self,
        rule: &HpaRule,
        now: i64,
        current: u32,
        metrics: impl IntoIterator<Item = Option<HpaMetric>>,
    ) -> (u32, Option<Limit>) {
        let tolerances = [rule.behavior.up.tolerance, rule.behavior.down.tolerance];
        let (mut wanted, mut has_failure) = (None, false);
        for metric in metrics {
            wanted = wanted.max(metric.map(|metric| metric.recommend(current, tolerances)));
            has_failure |= metric.is_none();
        }
        let is_in_bounds = (rule.min..=rule.max).contains(&current);
        let (count, limit) = match wanted.filter(|wanted| is_in_bounds && (!has_failure || *wanted >= current)) {
            Some(wanted) => self.pacer.pace(&rule.behavior, now, current, wanted.clamp(rule.min, rule.max)),
            None => (current.clamp(rule.min, rule.max), None),
        };
        self.pacer.changed(now, current, count);
        (count, limit)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::{Rate, RateKind, Select};

    #[test]
    fn it_rises_at_once_ignores_a_tenth_and_falls_after_its_window() {
        let mut rule = HpaRule::new(1, 50);
        rule.behavior.down.window = Span::minutes(2);
        let needs = [10.0, 10.8, 20.0, 4.0, 4.0, f64::NAN, 4.0, 180.0];
        assert_eq!(rule.replay(needs, Span::minutes(1)), [10, 10, 20, 20, 20, 20, 4, 50]);
    }

    #[test]
    fn its_rate_limits_hold_it_back() {
        let mut rule = HpaRule::new(1, 50);
        rule.behavior.down.window = Span::default();
        let replay = |rule: &HpaRule| rule.replay([2.0, 40.0, 40.0, 4.0, 4.0], Span::minutes(5));
        assert_eq!(replay(&rule), [2, 40, 40, 4, 4]);
        rule.behavior.down.rates = vec![Rate { kind: RateKind::Units, value: 2, period: Span::minutes(1) }];
        assert_eq!(replay(&rule), [2, 40, 40, 30, 20]);
        rule.behavior.down.select = Select::Disabled;
        assert_eq!(replay(&rule), [2, 40, 40, 40, 40]);
    }
}
