//! What an HPA with a better target would do.

use serde::Serialize;

use super::{
    advice::NewTarget,
    replay::{ReplayOutcome, Replayer},
    steady::CLOSE_ENOUGH,
};
use crate::{
    api::{Aim, Resource, Rule},
    backtest::Score,
};

const LOWEST_TARGET: u32 = 5;

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct BetterHpa {
    pub target_percent: u32,
    #[serde(flatten)]
    pub score: Score,
}

/// The highest comes first, since that is the cheapest.
fn targets(replayer: &Replayer<'_>) -> impl Iterator<Item = u32> {
    let highest = replayer.backtest.settings.threshold.min(replayer.trusted / replayer.loads[0].capacity);
    (LOWEST_TARGET..=(100.0 * highest).round() as u32).rev()
}

/// The cheapest that breaches no more than is allowed.
pub fn better_hpa(replayer: &Replayer<'_>, allowed_breach: f64) -> Option<BetterHpa> {
    let scorer = replayer.backtest.scorer();
    let tried = |target_percent: u32| {
        let plan = replayer.autoscaled(|_| Some(f64::from(target_percent) / 100.0));
        BetterHpa { target_percent, score: scorer.score(&plan.counts) }
    };
    targets(replayer).map(tried).find(|hpa| hpa.score.breach <= allowed_breach)
}

/// The highest CPU target at which the present autoscaler keeps the promise, if that is worth a patch. It is tried on
/// the present requests, so that it is safe without their patch too.
pub fn new_target(replayer: &Replayer<'_>, rule: &Rule, now: &ReplayOutcome) -> Option<NewTarget> {
    let mut of_cpu = rule.aims.iter().filter(|(usage, _)| usage.resource == Resource::Cpu);
    let (Some((_, Aim::ShareOfRequest(share))), None, true) = (of_cpu.next(), of_cpu.next(), replayer.goes_by_cpu())
    else {
        return None;
    };
    let from = (100.0 * share).round() as u32;
    let backtest = &replayer.backtest;
    let tried = |to: u32| (to, replayer.judge(&replayer.retargeted(Some(NewTarget { from, to }), |_| 1.0), None));
    let (to, then) = targets(replayer).take_while(|to| *to > from).map(tried).find(|(_, then)| {
        let is_peak_worse = then.strain.worse_peak(now.strain, backtest.settings.threshold).is_some();
        then.score.breach <= backtest.promised_breach() && !is_peak_worse
    })?;
    (then.score.bill < (1.0 - CLOSE_ENOUGH) * now.score.bill).then_some(NewTarget { from, to })
}
