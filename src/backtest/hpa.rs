//! An HPA with one target, and a search for its best settings.

use std::{fmt, panic::resume_unwind};

use super::{Score, percent, score::Scorer};
use crate::{policy::HpaRule, series::Span};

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

    /// The settings that no others beat on both bill and breach, cheapest first. All are tried, since rounding and the
    /// tolerance can make a lower target the cheaper one.
    pub fn frontier(&self, scorer: &Scorer, threshold: f64, step: Span) -> Vec<(Self, Score)> {
        let scored = |hpa: Self| {
            let score = scorer.score(&hpa.plan(scorer.need(), threshold, step));
            (hpa, score)
        };
        let mut tried: Vec<(Self, Score)> = std::thread::scope(|scope| {
            let variants = self.variants(scorer, threshold);
            let threads: Vec<_> = variants.map(|hpas| scope.spawn(|| hpas.map(scored).collect::<Vec<_>>())).collect();
            threads.into_iter().flat_map(|it| it.join().unwrap_or_else(|panic| resume_unwind(panic))).collect()
        });
        tried.sort_by(|(_, a), (_, b)| a.bill.total_cmp(&b.bill));
        tried.dedup_by(|(_, dearer), (_, cheaper)| dearer.breach >= cheaper.breach);
        tried
    }

    /// The HPAs to try: for each of a range of minimums, every whole target from the threshold down.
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
        assert!(
            frontier.windows(2).all(|pair| pair[0].1.bill <= pair[1].1.bill && pair[0].1.breach > pair[1].1.breach)
        );
    }
}
