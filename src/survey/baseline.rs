//! What the present way of scaling does with a history, and what an HPA with a better target would do.

use serde::Serialize;

use crate::{
    api::Rule,
    backtest::{Backtest, Hpa, Score},
    policy::{Behavior, Limit, Pacer},
    series::Span,
};

/// The HPA looks this often.
const SYNC: Span = Span::seconds(15);
const LOWEST_TARGET: u32 = 5;

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct BetterHpa {
    pub target_percent: u32,
    #[serde(flatten)]
    pub score: Score,
}

/// An HPA with the bounds and behaviour of the scaler in a backtest, which took them from the real one.
pub fn hpa(min: u32, max: u32, rule: Option<&Rule>) -> Result<Hpa, String> {
    let Behavior { up, down } = rule.and_then(|rule| rule.behavior.clone()).unwrap_or_default().of_hpa()?;
    Ok(Hpa { target: 1.0, min, max, window: down.window, tolerance: [down.tolerance, up.tolerance] })
}

/// The counts of the backtest's HPA, given its target for each metric.
pub fn plan(backtest: &Backtest<'_>, target: impl Fn(usize) -> f64) -> Vec<u32> {
    let step = backtest.history.step();
    paced(&backtest.hpa.plan(&backtest.need_at(target), 1.0, step), &backtest.settings.behavior, step)
}

/// Adds what the model of the HPA's rule leaves out: the rate limits, and the window for scale-out.
fn paced(wanted: &[u32], behavior: &Behavior, step: Span) -> Vec<u32> {
    let mut behavior = behavior.without_tolerance();
    behavior.down.window = Span::default();
    let (mut pacer, mut current) = (Pacer::default(), wanted.first().copied().unwrap_or(0));
    let mut plan = Vec::with_capacity(wanted.len());
    for (bin, &wanted) in (0..).zip(wanted) {
        for now in (bin * step.secs()..(bin + 1) * step.secs()).step_by(SYNC.secs() as usize) {
            let (next, limit) = pacer.pace(&behavior, now, now, current, wanted);
            pacer.changed(now, current, next);
            current = next;
            if limit != Some(Limit::Rate) {
                break;
            }
        }
        plan.push(current);
    }
    plan
}

/// The highest target, and so the cheapest, at which the HPA breaches no more than is allowed.
pub fn better_hpa(backtest: &Backtest<'_>, allowed_breach: f64) -> Option<BetterHpa> {
    let scorer = backtest.scorer();
    let tried = |target_percent: u32| {
        let score = scorer.score(&plan(backtest, |_| f64::from(target_percent) / 100.0));
        BetterHpa { target_percent, score }
    };
    let highest = (100.0 * backtest.settings.threshold).round() as u32;
    (LOWEST_TARGET..=highest).rev().map(tried).find(|hpa| hpa.score.breach <= allowed_breach)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::{Rate, RateKind, Select};

    #[test]
    fn the_hpas_own_rate_limits_hold_it_back() {
        let (wanted, step, mut behavior) = ([2, 40, 40, 4, 4], Span::minutes(5), Behavior::default());
        assert_eq!(paced(&wanted, &behavior, step), wanted);
        behavior.down.rates = vec![Rate { kind: RateKind::Units, value: 2, period: Span::minutes(1) }];
        assert_eq!(paced(&wanted, &behavior, step), [2, 40, 40, 30, 20]);
        behavior.down.select = Select::Disabled;
        assert_eq!(paced(&wanted, &behavior, step), [2, 40, 40, 40, 40]);
    }
}
