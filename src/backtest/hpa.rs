//! A model of the HorizontalPodAutoscaler's rule, without its rate limits, and a search for its best settings.

use std::{collections::VecDeque, fmt};

use super::{Score, percent, score::Scorer};
use crate::series::Span;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Hpa {
    /// The utilisation aimed at, as a share.
    pub target: f64,
    pub min: u32,
    pub max: u32,
    /// The stabilisation window for scale-in.
    pub window: Span,
    /// The shares of the count by which the need may be lower and higher without a change.
    pub tolerance: [f64; 2],
}

impl Hpa {
    pub const DEFAULT_WINDOW: Span = Span::minutes(5);

    /// `need` is in replicas at `threshold`.
    pub fn plan(&self, need: &[f64], threshold: f64, step: Span) -> Vec<u32> {
        let reach = (self.window.secs() / step.secs()) as usize;
        // Recommendations within the window that no later one has matched, so the highest is first.
        let mut highest: VecDeque<(usize, u32)> = VecDeque::new();
        let mut current = self.min;
        let decide = |(bin, need): (usize, &f64)| {
            if !need.is_nan() {
                let exact = need * threshold / self.target;
                let tolerance = self.tolerance[usize::from(exact > f64::from(current))];
                let recommended = if (exact - f64::from(current)).abs() <= tolerance * f64::from(current) {
                    current
                } else {
                    exact.ceil() as u32
                };
                while highest.pop_back_if(|(_, count)| *count <= recommended).is_some() {}
                while highest.pop_front_if(|(at, _)| bin - *at > reach).is_some() {}
                highest.push_back((bin, recommended));
                current = current.clamp(recommended, highest[0].1).clamp(self.min, self.max);
            }
            current
        };
        need.iter().enumerate().map(decide).collect()
    }

    /// Tries every whole target up to the threshold with a range of minimums. Returns those that no other beats on
    /// both bill and breach, cheapest first.
    pub fn search(&self, scorer: &Scorer, threshold: f64, step: Span) -> Vec<(Self, Score)> {
        let mut minimums = [1.0, 0.75, 0.5, 0.25, 0.1, 0.05, 0.02, 0.01, 0.001]
            .map(|share| scorer.need_exceeded_by(share).clamp(self.min, self.max))
            .to_vec();
        minimums[0] = self.min;
        minimums.dedup();
        let targets = (5..=(threshold * 100.0).round().max(5.0) as u32).rev().map(|percent| f64::from(percent) / 100.0);
        let settings =
            minimums.iter().flat_map(|&min| targets.clone().map(move |target| Self { target, min, ..*self }));
        let mut tried: Vec<(Self, Score)> =
            settings.map(|hpa| (hpa, scorer.score(&hpa.plan(scorer.need(), threshold, step)))).collect();
        tried.sort_by(|(_, a), (_, b)| a.bill.total_cmp(&b.bill));
        tried.dedup_by(|(_, dearer), (_, cheaper)| dearer.breach >= cheaper.breach);
        tried
    }
}

impl fmt::Display for Hpa {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "target {}, minimum {}", percent(self.target), self.min)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HPA: Hpa = Hpa { target: 0.4, min: 1, max: 50, window: Span::minutes(2), tolerance: [0.1; 2] };

    #[test]
    fn it_rises_at_once_ignores_a_tenth_and_falls_after_its_window() {
        let need = [5.0, 5.4, 10.0, 2.0, 2.0, f64::NAN, 2.0, 90.0];
        assert_eq!(HPA.plan(&need, 0.8, Span::minutes(1)), [10, 10, 20, 20, 20, 20, 4, 50]);
    }

    #[test]
    fn along_the_frontier_a_higher_bill_always_buys_less_breach() {
        let scorer = Scorer::new((0..2_000).map(|bin| 10.0 + f64::from(bin * bin % 97) / 9.0).collect(), 100, 2);
        let frontier = HPA.search(&scorer, 0.8, Span::minutes(1));
        assert!(frontier.len() > 3);
        assert!(
            frontier.windows(2).all(|pair| pair[0].1.bill <= pair[1].1.bill && pair[0].1.breach > pair[1].1.breach)
        );
    }
}
