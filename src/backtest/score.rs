//! Prices a plan: the count asked for after each bin.
//!
//! A count is paid for from the next bin. Added replicas serve after the start-up time, and removed ones go at once.

use serde::Serialize;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Score {
    /// The mean number of replicas paid for.
    #[serde(rename = "meanReplicas")]
    pub bill: f64,
    /// The share of bins in which demand was above the threshold.
    pub breach: f64,
    /// The most replicas that were missing in any bin.
    pub worst_shortfall: u32,
    pub changes: usize,
}

pub struct Scorer {
    /// The replicas that would sit exactly at the threshold, or NaN for a gap.
    need: Vec<f64>,
    warmup: usize,
    startup_bins: usize,
    /// The size of a replica in each bin, as a share of today's. Empty if that never changes.
    sizes: Vec<f64>,
}

/// The load is held in single precision, whose noise must not count as a breach.
const NOISE: f64 = 1.0 - 1e-7;

impl Scorer {
    pub fn new(need: Vec<f64>, warmup: usize, startup_bins: usize) -> Self {
        Self { need, warmup, startup_bins, sizes: Vec::new() }
    }

    /// Scores replicas that take these shares of today's size, each from the bin after the one that it was chosen in.
    pub fn resized(mut self, chosen: impl Iterator<Item = f64>) -> Self {
        self.sizes = std::iter::once(1.0).chain(chosen).collect();
        self.need.iter_mut().zip(&self.sizes).for_each(|(need, size)| *need /= size);
        self
    }

    pub fn size(&self, bin: usize) -> f64 {
        self.sizes.get(bin).copied().unwrap_or(1.0)
    }

    pub fn need(&self) -> &[f64] {
        &self.need
    }

    /// The measured bins after the warm-up, each with the whole replicas that it needs.
    pub fn scored(&self) -> impl Iterator<Item = (usize, u32)> {
        self.need.iter().enumerate().skip(self.warmup + 1).filter_map(|(bin, &need)| Some((bin, whole(need)?)))
    }

    /// The replicas that serve during `bin`.
    pub fn ready(&self, plan: &[u32], bin: usize) -> u32 {
        plan[bin.saturating_sub(self.startup_bins + 1)..bin.max(1)].iter().copied().min().unwrap_or(0)
    }

    pub fn score(&self, plan: &[u32]) -> Score {
        let mut score = Score::default();
        let mut bins = 0.0_f64;
        for (bin, need) in self.scored() {
            let shortfall = need.saturating_sub(self.ready(plan, bin));
            score.bill += f64::from(plan[bin - 1]) * self.size(bin);
            score.breach += f64::from(shortfall > 0);
            score.worst_shortfall = score.worst_shortfall.max(shortfall);
            bins += 1.0;
        }
        let changes = plan.windows(2).skip(self.warmup).filter(|pair| pair[0] != pair[1]).count();
        Score { bill: score.bill / bins.max(1.0), breach: score.breach / bins.max(1.0), changes, ..score }
    }

    /// The smallest count that falls short in at most `share` of the scored bins.
    pub fn need_exceeded_by(&self, share: f64) -> u32 {
        let mut needs: Vec<u32> = self.scored().map(|(_, need)| need).collect();
        needs.sort_unstable();
        needs.iter().rev().nth((share * needs.len() as f64) as usize).or(needs.first()).copied().unwrap_or(0)
    }

    /// The share of the scored bins of which this holds, given the bin and its need.
    pub fn share(&self, holds: impl Fn(usize, u32) -> bool) -> f64 {
        self.mean(|bin, need| holds(bin, need).into())
    }

    pub fn mean(&self, value: impl Fn(usize, u32) -> f64) -> f64 {
        self.scored().fold(0.0, |sum, (bin, need)| sum + value(bin, need)) / self.scored().count().max(1) as f64
    }

    /// The cheapest plan that never falls short.
    pub fn foresight_plan(&self) -> Vec<u32> {
        let ahead = |bin: usize| {
            self.need.iter().skip(bin + 1).take(self.startup_bins + 1).filter_map(|&need| whole(need)).max()
        };
        (0..self.need.len()).map(|bin| ahead(bin).unwrap_or(0)).collect()
    }

    /// Equation 7 of the esDNN paper: the mean of the last five counts that were needed.
    pub fn recent_mean_plan(&self) -> Vec<u32> {
        let mut counts = Vec::new();
        let mean_after = |&need: &f64| {
            counts.extend(whole(need).map(f64::from));
            let recent = &counts[counts.len().saturating_sub(5)..];
            (recent.iter().sum::<f64>() / recent.len().max(1) as f64).ceil() as u32
        };
        self.need.iter().map(mean_after).collect()
    }
}

fn whole(need: f64) -> Option<u32> {
    (!need.is_nan()).then(|| (need * NOISE).ceil() as u32)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn added_replicas_serve_late_and_removed_ones_go_at_once() {
        let scorer = Scorer::new(vec![1.0, 1.0, 4.0, 4.0, f64::NAN, 2.5], 0, 1);
        let score = scorer.score(&[1, 4, 4, 4, 2, 2]);
        assert_eq!(score, Score { bill: 11.0 / 4.0, breach: 0.5, worst_shortfall: 3, changes: 2 });
    }

    #[test]
    fn foresight_never_falls_short() {
        let scorer = Scorer::new((0..200).map(|bin| f64::from(bin * 37 % 23)).collect(), 10, 3);
        assert_eq!(scorer.score(&scorer.foresight_plan()).breach, 0.0);
    }

    #[test]
    fn the_recent_mean_is_of_five_counts_and_skips_gaps() {
        let scorer = Scorer::new(vec![10.0, 0.0, f64::NAN, 0.0, 0.0, 0.0, 0.0], 0, 1);
        assert_eq!(scorer.recent_mean_plan(), [10, 5, 5, 4, 3, 2, 0]);
    }
}
