//! What the present way of scaling does with a history, and what an HPA with a better target would do.

use serde::Serialize;

use crate::{
    api::Rule,
    backtest::{Backtest, Hpa, Score},
    policy::HpaRule,
};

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
    let behavior = rule.and_then(|rule| rule.behavior.clone()).unwrap_or_default().of_hpa()?;
    Ok(Hpa { target: 1.0, rule: HpaRule { min, max, behavior } })
}

/// The counts of the backtest's HPA, given its target for each metric.
pub fn plan(backtest: &Backtest<'_>, target: impl Fn(usize) -> f64) -> Vec<u32> {
    backtest.hpa.rule.replay(backtest.need_at(target), backtest.history.step())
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
