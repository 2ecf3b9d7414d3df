//! The result of a backtest in plain words.

use super::{Backtest, Comparison, Score, percent};
use crate::policy::keeps;

/// A smaller saving is within the luck of one history.
pub const WORTHWHILE: f64 = 0.05;
/// A minimum that covers the load for this share of the time leaves a scaler nothing to decide.
pub const NEARLY_ALWAYS: f64 = 0.99;
/// With fewer scored bins, one of them is more than the usual promise allows.
const FEWEST_SCORED: usize = 100;

#[derive(Clone, Default)]
struct Facts {
    promised_breach: f64,
    ours: Score,
    configured_hpa: Score,
    cheapest_hpa: Option<Score>,
    /// The best fixed size, which is the rival of a sized request.
    fixed_size: Option<Score>,
    /// Set if the daily peak of utilisation is worse than under the HPA as configured.
    worse_peak: Option<String>,
    scored_bins: usize,
    /// The shares of the time in which the load needed more than the maximum, and no more than the minimum.
    above_maximum: f64,
    within_minimum: f64,
    reached_maximum: bool,
}

impl Backtest<'_> {
    pub fn verdict(&self, comparison: &Comparison) -> String {
        let scorer = self.scorer();
        let settings = &self.settings;
        // A size can make up for either bound of the count.
        let bounds_bind = comparison.sized.is_none();
        let facts = Facts {
            promised_breach: self.promised_breach(),
            ours: comparison.foresail.score,
            configured_hpa: comparison.configured_hpa.score,
            cheapest_hpa: comparison.cheapest_hpa.as_ref().map(|hpa| hpa.score),
            fixed_size: comparison.sized.as_ref().map(|(_, fixed)| fixed.score),
            worse_peak: comparison.foresail.strain.worse_peak(comparison.configured_hpa.strain, settings.threshold),
            scored_bins: scorer.scored().count(),
            above_maximum: scorer.share(|_, need| bounds_bind && need > settings.max),
            within_minimum: scorer.share(|_, need| bounds_bind && need <= settings.min),
            reached_maximum: bounds_bind && comparison.replay.plan[self.warmup..].contains(&settings.max),
        };
        facts.verdict()
    }
}

impl Facts {
    fn verdict(&self) -> String {
        let comparison = match self.obstacle() {
            Some(obstacle) => vec![Some(obstacle)],
            None => vec![self.advice(), Some(self.cost()), self.configured_hpa()],
        };
        let sentences = [vec![Some(self.promise())], comparison, vec![self.caution()]].concat();
        sentences.into_iter().flatten().collect::<Vec<_>>().join(" ")
    }

    fn is_kept(&self, score: Score) -> bool {
        keeps(score.breach, self.promised_breach)
    }

    fn promise(&self) -> String {
        let outcome = match self.ours.breach <= self.promised_breach {
            true => "keeps",
            false if self.is_kept(self.ours) => "comes close to",
            false => "misses",
        };
        let breach = percent(self.ours.breach);
        let promised = percent(self.promised_breach);
        format!(
            "Foresail {outcome} the promise: {breach} of the time above the threshold, where {promised} is allowed."
        )
    }

    /// When a bound decides the count, the bills say nothing about prediction.
    fn obstacle(&self) -> Option<String> {
        if self.above_maximum > self.promised_breach && !self.is_kept(self.ours) {
            return Some(format!(
                "No scaler could keep it, because the load needs more than maxReplicas for {} of the time. Raise maxReplicas, or correct --unit-capacity.",
                percent(self.above_maximum)
            ));
        }
        (self.within_minimum >= NEARLY_ALWAYS && self.within_minimum >= 1.0 - self.promised_breach).then(|| {
            format!(
                "minReplicas alone covers the load for {} of the time, which leaves a scaler nothing to save. Lower it, or correct --unit-capacity.",
                percent(self.within_minimum)
            )
        })
    }

    fn advice(&self) -> Option<String> {
        let maximum = if self.reached_maximum { "maxReplicas, which it reached, or " } else { "" };
        (!self.is_kept(self.ours)).then(|| format!("Raise {maximum}the confidence or minReplicas."))
    }

    fn cost(&self) -> String {
        if let Some(peak) = &self.worse_peak {
            return format!(
                "It is no saving, since it raises {peak}, against the HPA as configured. Raise the confidence."
            );
        }
        if let Some(fixed) = self.fixed_size.filter(|fixed| fixed.bill > 0.0) {
            let ratio = self.ours.bill / fixed.bill;
            return format!(
                "It requests {ratio:.2} times the cores of the best fixed size, which was chosen in hindsight."
            );
        }
        let Some(hpa) = self.cheapest_hpa else { return "No HPA does as well, whatever its target.".to_owned() };
        let held = match hpa.breach <= self.promised_breach {
            true => "held to the same promise",
            false => "that is above the threshold no more often",
        };
        let rival = format!("the cheapest HPA {held}, whose settings were chosen in hindsight");
        let saving = if hpa.bill > 0.0 { 1.0 - self.ours.bill / hpa.bill } else { 0.0 };
        match 100.0 * saving {
            less if saving >= WORTHWHILE => format!("It costs {less:.0}% less than {rival}."),
            less if saving <= -WORTHWHILE => {
                format!("It costs {:.0}% more than {rival}: prediction does not help this load.", -less)
            }
            _ => format!(
                "It costs about the same as {rival}: prediction does not help this load, beyond sparing you that choice."
            ),
        }
    }

    fn configured_hpa(&self) -> Option<String> {
        let hpa = self.configured_hpa;
        (hpa.bill < self.ours.bill && hpa.breach > self.ours.breach && !self.is_kept(hpa)).then(|| {
            format!(
                "The HPA as configured costs less by being above the threshold {} of the time.",
                percent(hpa.breach)
            )
        })
    }

    fn caution(&self) -> Option<String> {
        (self.scored_bins < FEWEST_SCORED).then(|| {
            format!("This rests on {} scored bins, too few to rely on; use a longer history.", self.scored_bins)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn score(bill: f64, breach: f64) -> Score {
        Score { bill, breach, ..Score::default() }
    }

    fn facts(bill: f64, breach: f64) -> Facts {
        let cheapest_hpa = Some(score(100.0, breach.max(0.01)));
        Facts { promised_breach: 0.01, ours: score(bill, breach), cheapest_hpa, scored_bins: 1_000, ..Facts::default() }
    }

    #[test]
    fn the_verdict_says_so_when_prediction_does_not_pay_or_the_promise_is_missed() {
        let said = |bill, breach| facts(bill, breach).verdict();
        assert!(said(70.0, 0.009).contains("keeps the promise") && said(70.0, 0.009).contains("30% less"));
        assert!(!said(70.0, 0.009).contains("does not help"));
        assert!(said(99.0, 0.01).contains("prediction does not help this load"));
        assert!(said(120.0, 0.01).contains("20% more"));
        assert!(said(70.0, 0.05).contains("misses the promise"));
    }

    #[test]
    fn an_hpa_that_breaks_the_promise_is_not_said_to_be_held_to_it() {
        assert!(facts(70.0, 0.009).verdict().contains("same promise"));
        assert!(!facts(70.0, 0.5).verdict().contains("same promise"));
        let reckless = Facts { configured_hpa: score(60.0, 0.48), ..facts(70.0, 0.009) };
        assert!(reckless.verdict().contains("above the threshold 48% of the time"));
    }

    #[test]
    fn a_bound_is_blamed_only_when_it_binds_and_then_prediction_is_not() {
        assert!(!facts(100.0, 0.5).verdict().contains("maxReplicas"));
        assert!(Facts { reached_maximum: true, ..facts(100.0, 0.5) }.verdict().contains("maxReplicas"));
        let capped = Facts { above_maximum: 0.5, ..facts(100.0, 0.5) }.verdict();
        assert!(capped.contains("more than maxReplicas for 50%") && !capped.contains("does not help"));
        let idle = Facts { within_minimum: 1.0, ..facts(100.0, 0.0) }.verdict();
        assert!(idle.contains("minReplicas alone") && !idle.contains("does not help"));
    }

    #[test]
    fn a_lower_bill_with_a_worse_daily_peak_is_no_saving() {
        let verdict = |ours, today| {
            let [ours, today] =
                [ours, today].map(|daily_peak| super::super::Strain { daily_peak, ..Default::default() });
            Facts { worse_peak: ours.worse_peak(today, 0.8), ..facts(70.0, 0.009) }.verdict()
        };
        assert!(verdict(1.04, 0.82).contains("no saving, since it raises the daily peak from 82% to 104%"));
        assert!(!verdict(1.04, 0.82).contains("30% less"));
        assert!(verdict(1.04, 1.2).contains("30% less") && verdict(0.85, 0.5).contains("30% less"));
    }

    #[test]
    fn a_result_from_a_few_bins_is_not_trusted() {
        assert!(Facts { scored_bins: 3, ..facts(70.0, 0.0) }.verdict().contains("3 scored bins"));
    }
}
