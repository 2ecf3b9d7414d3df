//! The demand on a workload's pods, and how much more it may be.

use std::collections::BTreeSet;

use super::{
    Measurement, PodMetric, Samples,
    census::{Census, Member, Standing},
    metric::no_ready_pods,
    relief::{PodUse, ReliefTest},
    sample::silence,
    tally::Tally,
};
use crate::{
    api::Resource,
    fault::Fault,
    policy::{
        Certainty, Doubt, Reading, Relief,
        thresholds::{DECISIVE_SHARE, FRESH, HIDDEN_LOAD, LARGEST_TRIAL, LOSS, SATURATED, STILL},
    },
    series::Span,
};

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
    /// Whether new pods take an even share of the load, once that has been seen.
    shares_evenly: Option<bool>,
    relief: ReliefTest,
    unevenness: f64,
}

impl PodGauge {
    /// `idle` is what an earlier process found each pod to use by merely existing.
    pub fn resume(idle: Option<f64>) -> Self {
        Self { relief: ReliefTest::resume(idle), ..Self::default() }
    }

    pub fn measure(&mut self, metric: &PodMetric<'_>, census: &Census, samples: &Samples) -> Measurement {
        let supply = match metric.supply(census) {
            Ok(supply) => supply,
            Err(fault) => return patiently(fault, metric, census),
        };
        let tally = Tally::of(metric, census, samples);
        self.shares_evenly = tally.newcomers_share.or(self.shares_evenly);
        self.unevenness = if tally.steady.pods > 0 { tally.unevenness } else { self.unevenness };
        let silent = self.count_silent(&tally, census);
        let is_blind = tally.counted.pods == 0 && (census.serving() > 0 || self.last_exact.is_none());
        let fault = match census.serving() as usize {
            0 => Some(no_ready_pods()),
            serving => silence(silent, serving, "pods").or((is_blind || tally.possible.is_infinite()).then(warming_up)),
        };

        let is_saturated = f64::from(tally.saturated.pods) > DECISIVE_SHARE * f64::from(tally.counted.pods);
        let mut reading = Reading::exact(if is_saturated { tally.certain } else { self.likeliest(&tally) }, supply);
        (reading.age, reading.ceiling, reading.starting) = (tally.age, metric.ceiling(census), tally.starting);
        reading.relief = self.test_relief(&tally, reading.supply.each, metric, census);
        reading.allow(tally.certain + tally.possible * tally.unevenness, Doubt::Unsettled);
        if let Some(even) =
            tally.if_shared_evenly.filter(|_| self.shares_evenly.is_none() && self.relief.is_probably_load())
        {
            // New pods probably hide a rise. Long-lived connections would look the same, so the guess has a limit.
            let guess = even.min(LARGEST_TRIAL * reading.demand);
            reading.expect(if guess > STILL * reading.demand { guess } else { 0.0 }, Doubt::Unsettled);
        }
        // An HPA would scale out on these.
        reading.expect(tally.certain + tally.stale, Doubt::Partial);
        if fault.is_some() {
            reading.open(if is_blind { Doubt::Missing } else { Doubt::Partial });
        }
        self.allow_for_saturation(&mut reading, &tally, is_saturated);
        self.allow_for_shed_load(&mut reading, &tally, census);
        self.allow_for_rise(&mut reading, tally.sampled_at);

        if !is_blind {
            self.last = Some((reading.demand, reading.certainty()));
        }
        if reading.certainty() == Certainty::Exact {
            let above = reading.demand > metric.threshold * reading.supply.capacity(census.serving());
            self.last_exact = Some((reading.demand, above));
        }
        let reading = (!is_blind || tally.stale > 0.0).then_some(reading);
        match fault {
            Some(fault) => Measurement { reading, ..patiently(fault, metric, census) },
            None => Measurement { reading, fault, patience: Span::default() },
        }
    }

    /// What the busiest pod used over the mean, when that was last seen.
    pub fn unevenness(&self) -> f64 {
        self.unevenness.max(1.0)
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

    /// While load moves between pods the samples give only a range. Its ends would show each scale-out as a fall in
    /// load or as a rise, so the last demand stands for as long as it lies within.
    fn likeliest(&self, tally: &Tally<'_>) -> f64 {
        let least =
            tally.if_shared_evenly.filter(|_| self.shares_evenly == Some(true)).unwrap_or(0.0).max(tally.certain);
        let last = self.last.filter(|_| tally.possible.is_finite()).map_or(least, |(last, _)| last);
        last.max(least).min(tally.certain + tally.possible)
    }

    /// At a declared limit, usage that does not fall needs no other explanation.
    fn test_relief(&mut self, tally: &Tally<'_>, capacity: f64, metric: &PodMetric<'_>, census: &Census) -> Relief {
        let newest = census.with(Standing::Serving).max_by_key(|member| member.pod.created);
        let Some((newest, each)) = newest.zip(tally.steady.mean()).filter(|_| tally.saturated.pods == 0) else {
            return self.relief.usual(metric.resource);
        };
        // Memory is read at an instant.
        let (fewest, most) = match metric.resource {
            Resource::Cpu => (tally.sharers, census.serving() + tally.unforeseen),
            Resource::Memory => (tally.steady.pods, tally.steady.pods + tally.unforeseen),
        };
        let allowed = metric.threshold * capacity;
        self.relief.observe(PodUse { each, fewest, most }, metric.resource, allowed, newest.pod.revision())
    }

    /// Pods that can take no more hide load: at their limits, or at a ceiling that none declares.
    fn allow_for_saturation(&self, reading: &mut Reading, tally: &Tally<'_>, is_saturated: bool) {
        let hides_load = |usage: f64| usage >= SATURATED * reading.supply.each && self.relief.is_at_ceiling(usage);
        let each = tally.steady.mean().unwrap_or(0.0);
        let (is_at_ceiling, busiest_is) = (hides_load(each), hides_load(each * tally.unevenness));
        if busiest_is {
            reading.allow(HIDDEN_LOAD * reading.demand, Doubt::Saturated);
        }
        let held_back = if is_at_ceiling { tally.steady.usage } else { tally.saturated.usage };
        reading.expect(reading.demand + (HIDDEN_LOAD - 1.0) * held_back, Doubt::Saturated);
        let was_saturated = self.last.is_some_and(|(_, certainty)| certainty == Certainty::LowerBound);
        if is_saturated || is_at_ceiling || (was_saturated && tally.possible > 0.0) {
            reading.open(Doubt::Saturated);
        }
    }

    /// Load leaves with pods that drop out, if the rest have no room to take it.
    fn allow_for_shed_load(&self, reading: &mut Reading, tally: &Tally<'_>, census: &Census) {
        let Some((before, was_overloaded)) = self.last_exact else { return };
        let dropped_out = |member: &Member| match member.standing {
            Standing::Serving | Standing::Stuck => false,
            Standing::Starting => member.pod.restarts > 0,
            Standing::Lapsed | Standing::Broken => true,
        };
        let no_room = tally.steady.mean().is_none_or(|each| each >= SATURATED * reading.supply.each);
        if census.members.iter().any(dropped_out) && no_room && tally.certain < LOSS * before {
            let was_overwhelmed = was_overloaded && tally.certain + tally.possible < LOSS * before;
            reading.expect(if was_overwhelmed { HIDDEN_LOAD * before } else { before }, Doubt::Shed);
            reading.open(Doubt::Shed);
        }
    }

    /// A step inside a sample's window shows only in part. Where as much again would reach the limits, waiting for the
    /// next sample would lose requests, so the rise is taken to go on.
    fn allow_for_rise(&mut self, reading: &mut Reading, sampled_at: i64) {
        let latest = (reading.certainty() == Certainty::Exact).then_some((sampled_at, reading.demand));
        let [newer, older] = self.recent;
        self.recent = [latest, if newer.is_some_and(|(at, _)| at == sampled_at) { older } else { newer }];
        let [Some((_, demand)), Some((_, before))] = self.recent else { return };
        let next = demand + (demand - before);
        if reading.ceiling.is_some_and(|ceiling| next >= SATURATED * ceiling) {
            reading.expect(next, Doubt::Saturated);
        }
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
