//! Whether a workload should adopt Foresail, and why.

use serde::Serialize;

use super::baseline::BetterHpa;
use crate::backtest::{NEARLY_ALWAYS, WORTHWHILE};
use crate::{backtest::Score, policy::keeps};

/// Each percent of the time that is no longer above the threshold is worth at most so many percent of the bill.
const PRICE_OF_BREACH: f64 = 10.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Adopt,
    Keep,
    Unknown,
}

impl Verdict {
    pub fn name(self) -> &'static str {
        match self {
            Self::Adopt => "adopt",
            Self::Keep => "keep",
            Self::Unknown => "unknown",
        }
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Judgement {
    pub verdict: Verdict,
    pub reason: String,
    /// Something that bears on it could not be read.
    pub partial: bool,
}

impl Judgement {
    pub fn new(verdict: Verdict, reason: impl Into<String>) -> Self {
        Self { verdict, reason: reason.into(), partial: false }
    }

    pub fn unknown(reason: String) -> Self {
        Self::new(Verdict::Unknown, reason)
    }
}

/// What really ran, by kube-state-metrics.
#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Ran {
    pub mean_replicas: f64,
    pub breach: f64,
}

#[derive(Clone, Default)]
pub struct VerdictFacts {
    pub promised_breach: f64,
    /// The scores today and under Foresail, with bills in pods of today's size.
    pub now: Score,
    pub foresail: Score,
    /// Foresail's mean count.
    pub replicas: f64,
    pub better_hpa: Option<BetterHpa>,
    pub ran: Option<Ran>,
    pub worse_peak: Option<String>,
    pub is_autoscaled: bool,
    /// The scaler's bounds are the same.
    pub is_fixed: bool,
    /// The shares of the time in which the load needed more than the maximum, and no more than the minimum.
    pub above_maximum: f64,
    pub within_minimum: f64,
    /// Remarks that follow any reason.
    pub remarks: Vec<String>,
}

impl VerdictFacts {
    pub fn judge(&self) -> Judgement {
        let Judgement { verdict, reason, .. } = self.weigh();
        Judgement::new(verdict, [&[reason], &self.remarks[..]].concat().join("; "))
    }

    pub fn saves_unsafely(&self) -> bool {
        self.saving(self.foresail) >= WORTHWHILE && self.weigh().verdict != Verdict::Adopt
    }

    fn weigh(&self) -> Judgement {
        let saving = self.saving(self.foresail);
        let is_kept = self.keeps(self.foresail.breach);
        // The replay of an HPA is a model, so what really happened overrules it.
        let is_broken = !self.keeps(self.now.breach) && self.ran.is_none_or(|ran| !self.keeps(ran.breach));
        if let Some(peak) = self.worse_peak.as_ref()
            && saving >= WORTHWHILE
            && is_kept
        {
            let reason = format!("would cost {} less, but raise {peak}", share(saving));
            return Judgement::new(Verdict::Keep, reason);
        }
        let mut reasons = Vec::new();
        if saving >= WORTHWHILE && self.worse_peak.is_none() && (is_kept || self.foresail.breach <= self.now.breach) {
            reasons.push(format!("saves {}{}", share(saving), self.means()));
        }
        let gain = self.now.breach - self.foresail.breach;
        if is_broken && is_kept && gain >= self.promised_breach && -saving <= PRICE_OF_BREACH * gain {
            let price = if saving <= -0.005 { format!(", for {} more", share(-saving)) } else { String::new() };
            reasons.push(format!("keeps a promise that is broken {} of the time today{price}", share(self.now.breach)));
        }
        if reasons.is_empty() {
            return Judgement::new(Verdict::Keep, self.why_not(saving));
        }
        let remarks = [self.better_target(), self.less_really_ran()];
        let parts: Vec<String> = std::iter::once(reasons.join(" and ")).chain(remarks.into_iter().flatten()).collect();
        Judgement::new(Verdict::Adopt, parts.join("; "))
    }

    fn keeps(&self, breach: f64) -> bool {
        keeps(breach, self.promised_breach)
    }

    fn saving(&self, other: Score) -> f64 {
        if self.now.bill > 0.0 { 1.0 - other.bill / self.now.bill } else { 0.0 }
    }

    fn why_not(&self, saving: f64) -> String {
        if !self.keeps(self.above_maximum) && !self.is_fixed {
            return format!("the load needs more than maxReplicas {} of the time; raise it", share(self.above_maximum));
        }
        if !self.keeps(self.foresail.breach) {
            return format!("Foresail would be above the threshold {} of the time", share(self.foresail.breach));
        }
        match saving {
            0.005.. => format!("saves only {}", share(saving)),
            _ if self.within_minimum >= NEARLY_ALWAYS && !self.is_fixed => {
                "its fewest replicas already cover the load".to_owned()
            }
            ..-0.005 => format!("Foresail would cost {} more", share(-saving)),
            _ => "Foresail would cost the same".to_owned(),
        }
    }

    fn better_target(&self) -> Option<String> {
        let hpa = self.better_hpa?;
        let saving = self.saving(self.foresail);
        let change = if self.is_autoscaled { "an HPA target of" } else { "a plain HPA with a target of" };
        let change = format!("{change} {}%", hpa.target_percent);
        if saving >= WORTHWHILE {
            let alone = self.saving(hpa.score);
            return (alone > saving / 2.0).then(|| format!("{change} alone gives most of that, {}", share(alone)));
        }
        (self.foresail.bill > (1.0 - WORTHWHILE) * hpa.score.bill).then(|| format!("{change} alone does as well"))
    }

    fn less_really_ran(&self) -> Option<String> {
        let ran = self.ran.filter(|ran| ran.mean_replicas < self.replicas && self.replicas < self.now.bill)?;
        Some(format!("but only {:.1} replicas really ran, so its settings may be new", ran.mean_replicas))
    }

    fn means(&self) -> &'static str {
        let is_less = |after: f64, before: f64| after < (1.0 - WORTHWHILE) * before;
        match (is_less(self.replicas, self.now.bill), is_less(self.foresail.bill, self.replicas)) {
            (true, true) => " with fewer replicas and smaller requests",
            (false, true) => " with smaller requests",
            (_, false) => "",
        }
    }
}

pub fn share(share: f64) -> String {
    format!("{:.*}%", usize::from(share < 0.095), 100.0 * share)
}

#[cfg(test)]
mod tests {
    use super::{Verdict::*, *};

    fn score((bill, breach): (f64, f64)) -> Score {
        Score { bill, breach, ..Score::default() }
    }

    fn evidence(now: (f64, f64), foresail: (f64, f64)) -> VerdictFacts {
        let now = score(now);
        let foresail = score(foresail);
        VerdictFacts {
            promised_breach: 0.01,
            now,
            foresail,
            replicas: foresail.bill,
            is_autoscaled: true,
            ..VerdictFacts::default()
        }
    }

    #[test]
    fn a_saving_counts_from_a_twentieth_and_never_at_the_promises_expense() {
        let cases = [
            ((100.0, 0.0), (94.0, 0.01), Adopt, "saves 6.0%"),
            ((100.0, 0.0), (96.0, 0.01), Keep, "saves only 4.0%"),
            ((100.0, 0.0), (120.0, 0.0), Keep, "Foresail would cost 20% more"),
            ((100.0, 0.0), (50.0, 0.04), Keep, "Foresail would be above the threshold 4.0% of the time"),
            ((100.0, 0.05), (50.0, 0.04), Adopt, "saves 50%"),
            ((100.0, 0.3), (120.0, 0.01), Adopt, "keeps a promise that is broken 30% of the time today, for 20% more"),
            ((100.0, 0.016), (140.0, 0.0149), Keep, "Foresail would cost 40% more"),
            ((100.0, 0.03), (140.0, 0.01), Keep, "Foresail would cost 40% more"),
            ((100.0, 0.3), (120.0, 0.1), Keep, "Foresail would be above the threshold 10% of the time"),
        ];
        for (now, foresail, verdict, reason) in cases {
            let judgement = evidence(now, foresail).judge();
            assert_eq!((judgement.verdict, judgement.reason.as_str()), (verdict, reason));
        }
    }

    #[test]
    fn a_better_target_is_named_only_when_it_gives_most_of_the_gain() {
        let reason = |now, bill| {
            let better_hpa = Some(BetterHpa { target_percent: 65, score: score((bill, 0.01)) });
            VerdictFacts { better_hpa, ..evidence(now, (60.0, 0.01)) }.judge().reason
        };
        assert_eq!(reason((100.0, 0.0), 70.0), "saves 40%; an HPA target of 65% alone gives most of that, 30%");
        assert_eq!(reason((100.0, 0.0), 90.0), "saves 40%");
        assert!(reason((50.0, 0.3), 61.0).ends_with("65% alone does as well"));
        assert!(!reason((50.0, 0.3), 80.0).contains("65%"));
    }

    #[test]
    fn a_promise_that_was_really_kept_is_not_called_broken() {
        let ran = Some(Ran { mean_replicas: 100.0, breach: 0.0 });
        assert_eq!(VerdictFacts { ran, ..evidence((100.0, 0.3), (120.0, 0.01)) }.judge().verdict, Keep);
    }

    #[test]
    fn a_lower_bill_with_a_worse_daily_peak_is_no_reason_to_adopt() {
        let worse_peak = Some("the daily peak from 82% to 104%".to_owned());
        let judgement = VerdictFacts { worse_peak, ..evidence((100.0, 0.0), (70.0, 0.01)) }.judge();
        assert!(judgement.verdict == Keep && judgement.reason.contains("30% less, but raise the daily peak"));
    }

    #[test]
    fn a_maximum_that_binds_is_named() {
        let judgement = VerdictFacts { above_maximum: 0.2, ..evidence((10.0, 0.2), (10.0, 0.2)) }.judge();
        assert!(judgement.verdict == Keep && judgement.reason.contains("maxReplicas 20%"));
    }
}
