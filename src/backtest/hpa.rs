//! An HPA with one target, and a search for its best settings.

use std::fmt;

use super::{Score, percent, score::Scorer};
use crate::{policy::HpaRule, series::Span};

/// A lower target costs more, except that rounding and the tolerance can make it cheaper by less than this factor.
const BILL_WOBBLE: f64 = 1.05;

#[derive(Clone, Debug, PartialEq)]
pub struct Hpa {
    /// The utilisation aimed at, as a share.
    pub target: f64,
    pub rule: HpaRule,
}

impl Hpa {
    /// `need` is in replicas at `threshold`.
    pub fn plan(&self, need: &[f64], threshold: f64, step: Span) -> Vec<u32> {
        self.rule.replay(need.iter().map(|need| need * threshold / self.target), step)
    }

    /// The cheapest settings that breach in no more than the share `allowed` of the bins.
    pub fn cheapest(&self, scorer: &Scorer, threshold: f64, step: Span, allowed: f64) -> Option<Self> {
        let (mut best, mut least_bill) = (None, f64::INFINITY);
        for targets in self.variants(scorer, threshold) {
            for hpa in targets {
                let Score { bill, breach, .. } = scorer.score(&hpa.plan(scorer.need(), threshold, step));
                if bill > BILL_WOBBLE * least_bill {
                    break;
                } else if breach <= allowed && bill < least_bill {
                    (best, least_bill) = (Some(hpa), bill);
                }
            }
        }
        best
    }

    /// The settings that no others beat on both bill and breach, cheapest first.
    pub fn frontier(&self, scorer: &Scorer, threshold: f64, step: Span) -> Vec<Score> {
        let score = |hpa: Self| scorer.score(&hpa.plan(scorer.need(), threshold, step));
        let mut tried: Vec<Score> = self.variants(scorer, threshold).flatten().map(score).collect();
        tried.sort_by(|a, b| a.bill.total_cmp(&b.bill));
        tried.dedup_by(|dearer, cheaper| dearer.breach >= cheaper.breach);
        tried
    }

    /// For each of a range of minimums, every whole target from the threshold down.
    fn variants(&self, scorer: &Scorer, threshold: f64) -> impl Iterator<Item = impl Iterator<Item = Self>> {
        let mut minimums = [1.0, 0.75, 0.5, 0.25, 0.1, 0.05, 0.02, 0.01, 0.001]
            .map(|share| scorer.need_exceeded_by(share).clamp(self.rule.min, self.rule.max))
            .to_vec();
        minimums[0] = self.rule.min;
        minimums.dedup();
        let percents = (5..=(threshold * 100.0).round().max(5.0) as u32).rev();
        let with =
            |percent, min| Self { target: f64::from(percent) / 100.0, rule: HpaRule { min, ..self.rule.clone() } };
        minimums.into_iter().map(move |min| percents.clone().map(move |percent| with(percent, min)))
    }
}

impl fmt::Display for Hpa {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "target {}, minimum {}", percent(self.target), self.rule.min)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn along_the_frontier_a_higher_bill_always_buys_less_breach() {
        let scorer = Scorer::new((0..2_000).map(|bin| 10.0 + f64::from(bin * bin % 97) / 9.0).collect(), 100, 2);
        let frontier = Hpa { target: 0.4, rule: HpaRule::new(1, 50) }.frontier(&scorer, 0.8, Span::minutes(1));
        assert!(frontier.len() > 3);
        assert!(frontier.windows(2).all(|pair| pair[0].bill <= pair[1].bill && pair[0].breach > pair[1].breach));
    }

    #[test]
    fn the_search_that_stops_early_finds_the_frontiers_cheapest() {
        let (hpa, step) = (Hpa { target: 0.8, rule: HpaRule::new(1, 500) }, Span::minutes(1));
        for (level, noise) in [(2.0, 0.02), (6.0, 0.3), (50.0, 0.1), (50.0, 1.0)] {
            let need =
                |bin: i32| level * (1.2 + (f64::from(bin) / 40.0).sin() + noise * f64::from(bin * bin % 97) / 97.0);
            let scorer = Scorer::new((0..1_500).map(need).collect(), 100, 2);
            let frontier = hpa.frontier(&scorer, 0.8, step);
            for allowed in [0.0, 0.01, 0.1] {
                let found = hpa.cheapest(&scorer, 0.8, step, allowed).unwrap().plan(scorer.need(), 0.8, step);
                let best = frontier.iter().find(|score| score.breach <= allowed).unwrap();
                assert_eq!(scorer.score(&found).bill, best.bill, "{level} {noise} {allowed}");
            }
        }
    }
}
