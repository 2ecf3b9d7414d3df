//! The demand on a workload's pods, and what that figure is worth.

use std::collections::BTreeSet;

use super::{
    FRESH, Measurement, PodMetric, Samples,
    census::{Census, Member, Standing},
    idle::{IdleDetector, Usage, Verdict},
    metric::{DECISIVE_SHARE, SATURATED, no_ready_pods},
    sample::silence,
    tally::Tally,
};
use crate::{
    fault::Fault,
    policy::{Certainty, Idle, Overhead, Reading, Supply},
    series::Span,
};

/// A total that falls below this share as pods drop out has gone with them.
const SHED: f64 = 0.8;

/// What one metric remembers from one pass to the next.
#[derive(Default)]
pub struct PodGauge {
    /// The demand and certainty of the last reading.
    last: Option<(f64, Certainty)>,
    /// The last exact demand, and whether it was above the threshold.
    last_exact: Option<(f64, bool)>,
    /// The time and the exact demand of the last two samples, the newer first. Passes may read one sample many times.
    recent: [Option<(i64, f64)>; 2],
    /// The ready pods that have had a sample, and so have no excuse for lacking one.
    sampled: BTreeSet<String>,
    /// New pods have been seen to take an even share of the load.
    shares_evenly: bool,
    idle: IdleDetector,
}

impl PodGauge {
    pub fn measure(&mut self, metric: &PodMetric<'_>, census: &Census, samples: &Samples) -> Measurement {
        let supply = match metric.supply(census) {
            Ok(supply) => supply,
            Err(fault) => return patiently(fault, metric, census),
        };
        let tally = Tally::of(metric, census, samples);
        self.shares_evenly = tally.newcomers_share.unwrap_or(self.shares_evenly);
        let silent = self.count_silent(&tally, census);
        let fault = match census.serving() as usize {
            0 => Some(no_ready_pods()),
            serving => silence(silent, serving, "pods"),
        };
        let all_gone = census.serving() == 0 && self.last_exact.is_some();
        if (tally.counted.pods == 0 && !all_gone) || tally.possible.is_infinite() {
            return patiently(fault.unwrap_or_else(warming_up), metric, census);
        }

        let mut reading = self.read(&tally, supply, metric, census);
        if let Some(load) = self.shed_load(&reading, &tally, census) {
            reading.certainty = Certainty::LowerBound;
            reading.hidden = reading.hidden.max(load - reading.demand);
            reading.shed = true;
        }
        if fault.is_some() {
            reading.certainty = Certainty::Unknown;
        }
        reading.hidden = reading.hidden.max(self.rise_to_come(&reading, tally.sampled_at));
        self.last = Some((reading.demand, reading.certainty));
        if reading.certainty == Certainty::Exact {
            let above = reading.demand > metric.threshold * reading.supply.capacity(census.serving());
            self.last_exact = Some((reading.demand, above));
        }
        match fault {
            Some(fault) => Measurement { reading: Some(reading), ..patiently(fault, metric, census) },
            None => reading.into(),
        }
    }

    /// The ready pods that should have a sample by now, and have none.
    fn count_silent(&mut self, tally: &Tally<'_>, census: &Census) -> usize {
        let overdue = |Member { pod, .. }: &Member| {
            self.sampled.contains(&pod.name) || census.now - pod.readiness_changed > FRESH.secs()
        };
        let (silent, awaited): (Vec<&Member>, Vec<&Member>) =
            tally.unsampled.iter().partition(|member| overdue(member));
        self.sampled = census.with(Standing::Serving).map(|member| member.pod.name.clone()).collect();
        for member in awaited {
            self.sampled.remove(&member.pod.name);
        }
        silent.len()
    }

    fn read(&mut self, tally: &Tally<'_>, supply: Supply, metric: &PodMetric<'_>, census: &Census) -> Reading {
        let verdict = self.judge_relief(tally, &supply, metric, census);
        let saturated = f64::from(tally.saturated.pods) > DECISIVE_SHARE * f64::from(tally.counted.pods);
        let was_saturated = self.last.is_some_and(|(_, certainty)| certainty == Certainty::LowerBound);
        let bounded = saturated || verdict == Verdict::Ceiling || (was_saturated && tally.possible > 0.0);
        let idle = match verdict {
            Verdict::Idle { each, found_at } if !saturated => {
                Some(Idle { each, total: each * f64::from(census.serving()), found_at })
            }
            _ => None,
        };
        Reading {
            certainty: if bounded { Certainty::LowerBound } else { Certainty::Exact },
            // Doubling finds any load in a few rounds, and never buys more than twice the need.
            hidden: if verdict == Verdict::Ceiling { tally.steady.usage } else { tally.saturated.usage },
            at_most: tally.certain + tally.possible,
            age: tally.age,
            ceiling: metric.ceiling(census),
            overhead: Overhead { starting: tally.starting, idle },
            ..Reading::exact(if saturated { tally.certain } else { self.likeliest(tally) }, supply)
        }
    }

    /// While load moves between pods the samples give only a range. Its ends would show each scale-out as a fall in
    /// load or as a rise, so the last demand stands for as long as it lies within.
    fn likeliest(&self, tally: &Tally<'_>) -> f64 {
        let least = tally.if_shared_evenly.filter(|_| self.shares_evenly).unwrap_or(0.0).max(tally.certain);
        let last = self.last.map_or(least, |(last, _)| last);
        last.max(least).min(tally.certain + tally.possible)
    }

    /// A step inside a sample's window shows only in part. Where as much again would reach the limits, waiting for the
    /// next sample would lose requests, so the rise is taken to go on.
    fn rise_to_come(&mut self, reading: &Reading, sampled_at: i64) -> f64 {
        let latest = (reading.certainty == Certainty::Exact).then_some((sampled_at, reading.demand));
        let [newer, older] = self.recent;
        self.recent = [latest, if newer.is_some_and(|(at, _)| at == sampled_at) { older } else { newer }];
        let [Some((_, demand)), Some((_, before))] = self.recent else { return 0.0 };
        let rise = (demand - before).max(0.0);
        if reading.ceiling.is_some_and(|ceiling| demand + rise >= SATURATED * ceiling) { rise } else { 0.0 }
    }

    fn judge_relief(&mut self, tally: &Tally<'_>, supply: &Supply, metric: &PodMetric<'_>, census: &Census) -> Verdict {
        let newest = census.with(Standing::Serving).max_by_key(|member| member.pod.created);
        let Some((newest, each)) = newest.zip(tally.steady.mean()) else { return Verdict::Unremarkable };
        let usage = Usage {
            pods: tally.sharers.max(1),
            each,
            above_threshold: each > metric.threshold * supply.each,
            full: each >= SATURATED * supply.each,
        };
        // At a declared limit, usage that does not fall needs no other explanation.
        if tally.saturated.pods == 0 {
            self.idle.observe(usage, metric.resource, newest.pod.revision(), census.asked);
        }
        self.idle.verdict(&usage, metric.resource)
    }

    /// The load to expect, if it has left with pods that dropped out and the rest have no room to take it.
    fn shed_load(&self, reading: &Reading, tally: &Tally<'_>, census: &Census) -> Option<f64> {
        let (before, was_overloaded) = self.last_exact?;
        let dropped_out = |member: &Member| match member.standing {
            Standing::Serving | Standing::Stuck => false,
            Standing::Starting => member.pod.restarts > 0,
            Standing::Lapsed | Standing::Broken => true,
        };
        let no_room = tally.steady.mean().is_none_or(|each| each >= SATURATED * reading.supply.each);
        let shed = census.members.iter().any(dropped_out) && no_room && tally.certain < SHED * before;
        shed.then_some(if was_overloaded && reading.at_most < SHED * before { 2.0 * before } else { before })
    }
}

fn warming_up() -> Fault {
    Fault::transient("WarmingUp", "every pod has only just started, or keeps restarting")
}

/// With as much patience as a healthy workload may take to get over the fault.
fn patiently(fault: Fault, metric: &PodMetric<'_>, census: &Census) -> Measurement {
    let all_starting = census.asked > 0 && census.members.iter().all(|member| member.standing == Standing::Starting);
    let patience = match fault.reason {
        "NoReadyPods" if all_starting => FRESH,
        "WarmingUp" => Span::seconds(FRESH.secs() + metric.warmup.secs()),
        "PartialSamples" => metric.tick.times(3),
        _ => Span::default(),
    };
    Measurement { patience, ..fault.into() }
}
