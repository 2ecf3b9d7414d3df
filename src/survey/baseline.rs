//! What an HPA with a better target would do.

use serde::Serialize;

use super::replay::Replayer;
use crate::backtest::Score;

const LOWEST_TARGET: u32 = 5;

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct BetterHpa {
    pub target_percent: u32,
    #[serde(flatten)]
    pub score: Score,
}

/// For pods of this capacity. The highest comes first, since that is the cheapest.
pub fn targets(replayer: &Replayer<'_>, capacity: f64) -> impl Iterator<Item = u32> {
    let highest = replayer.backtest.settings.threshold.min(replayer.trusted / capacity);
    (LOWEST_TARGET..=(100.0 * highest).round() as u32).rev()
}

/// The cheapest that breaches no more than is allowed.
pub fn better_hpa(replayer: &Replayer<'_>, allowed_breach: f64) -> Option<BetterHpa> {
    let scorer = replayer.backtest.scorer();
    let tried = |target_percent: u32| {
        let plan = replayer.autoscaled(|_| Some(f64::from(target_percent) / 100.0));
        BetterHpa { target_percent, score: scorer.score(&plan.counts) }
    };
    targets(replayer, replayer.loads[0].capacity).map(tried).find(|hpa| hpa.score.breach <= allowed_breach)
}
