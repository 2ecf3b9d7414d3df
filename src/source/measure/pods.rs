//! The demand on a workload's pods, and how much more it may be.

use std::{
    collections::BTreeSet,
    hash::{BuildHasher, BuildHasherDefault, DefaultHasher},
};

use super::{
    Measurement, PodMetric, Samples,
    metric::no_ready_pods,
    pod_set::{Member, PodSet, PodState},
    sample::silence,
    summary::UsageSummary,
};
use crate::{
    api::Resource,
    fault::Fault,
    policy::{
        Certainty, HoldReason, PodUsage, PodUse, Reading,
        thresholds::{
            DECISIVE_SHARE, FRESH, HIDDEN_LOAD, LARGEST_GUESS, LOSS, SATURATED, SPIKE_FACTOR, STILL, UNTHROTTLED,
        },
    },
    series::Span,
};

/// What one metric remembers from one pass to the next.
#[derive(Default)]
pub struct PodEstimator {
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
    unevenness: f64,
    /// For a size: what a starting pod has used since the last reading. The start of an only pod gives none.
    pub(super) startup: f64,
}

impl PodEstimator {
    pub fn measure(&mut self, metric: &PodMetric<'_>, pod_set: &PodSet, samples: &Samples) -> Measurement {
        let supply = match metric.supply(pod_set) {
            Ok(supply) => supply,
            Err(fault) => return patiently(fault, metric, pod_set),
        };
        let summary = UsageSummary::of(metric, pod_set, samples);
        self.shares_evenly = summary.newcomers_share.or(self.shares_evenly);
        self.unevenness = if summary.steady.pods > 0 { summary.unevenness } else { self.unevenness };
        let silent = self.count_silent(&summary, pod_set);
        let is_blind = summary.counted.pods == 0 && (pod_set.serving() > 0 || self.last_exact.is_none());
        let fault = match pod_set.serving() as usize {
            0 => Some(no_ready_pods()),
            serving => {
                silence(silent, serving, "pods").or((is_blind || summary.possible.is_infinite()).then(warming_up))
            }
        };

        // While most pods have room, the total still moves with the load, and is worth learning.
        let is_saturated = 2 * summary.saturated.pods > summary.counted.pods;
        let mut reading = Reading::exact(if is_saturated { summary.certain } else { self.likeliest(&summary) }, supply);
        (reading.age, reading.ceiling, reading.starting) = (summary.age, metric.ceiling(pod_set), summary.starting);
        let is_cpu = metric.resource == Resource::Cpu;
        reading.pods = Some(PodUsage { is_cpu, raw: summary.raw, steady: steady_use(&summary, is_cpu, pod_set) });
        reading.raise_upper_bound(summary.certain + summary.possible * summary.unevenness, HoldReason::Unsettled);
        if let Some(even) = summary.if_shared_at_once
            && self.shares_evenly.is_none()
        {
            // New pods probably hide a rise. Long-lived connections would look the same, so the guess has a limit.
            // Where the pods that are left carry more than all did before, those that have gone had their share of a rise.
            let has_risen = summary.certain >= reading.demand;
            let departed =
                if has_risen { f64::from(summary.departed) * summary.steady.mean().unwrap_or(0.0) } else { 0.0 };
            let guess = even.min(LARGEST_GUESS * reading.demand + departed);
            reading.raise_estimate(if guess > STILL * reading.demand { guess } else { 0.0 }, HoldReason::Unsettled);
        }
        if let Some(share) = summary.steady.mean()
            && silent > 0
        {
            // A pod that has fallen silent still takes its share. The others may be the busiest, so the guess has a limit.
            let guess = (summary.certain + silent as f64 * share).min(HIDDEN_LOAD * summary.certain);
            reading.raise_estimate(guess, HoldReason::Partial);
        }
        // An HPA would scale out on these.
        reading.raise_estimate(summary.certain + summary.stale, HoldReason::Partial);
        if fault.is_some() {
            reading.mark_unbounded(if is_blind { HoldReason::Missing } else { HoldReason::Partial });
        }
        self.allow_for_saturation(&mut reading, &summary, is_saturated);
        allow_for_busiest(&mut reading, &summary, metric.threshold, pod_set);
        self.allow_for_shed_load(&mut reading, &summary, pod_set);
        self.allow_for_rise(&mut reading, summary.sampled_at);

        if !is_blind {
            self.last = Some((reading.demand, reading.certainty()));
        }
        if reading.certainty() == Certainty::Exact {
            let above = reading.demand > metric.threshold * reading.supply.capacity(pod_set.serving());
            self.last_exact = Some((reading.demand, above));
        }
        let reading = (!is_blind || summary.stale > 0.0).then_some(reading);
        match fault {
            Some(fault) => Measurement { reading, ..patiently(fault, metric, pod_set) },
            None => Measurement { reading, fault, patience: Span::default() },
        }
    }

    /// What the busiest pod used over the mean, when that was last seen.
    pub fn unevenness(&self) -> f64 {
        self.unevenness.max(1.0)
    }

    /// The ready pods that should have a sample by now, and have none.
    fn count_silent(&mut self, summary: &UsageSummary<'_>, pod_set: &PodSet) -> usize {
        let overdue = |Member { pod, .. }: &Member| {
            self.sampled.contains(&pod.name) || pod_set.now - pod.readiness_changed > FRESH.secs()
        };
        let (silent, awaited): (Vec<&Member>, Vec<&Member>) =
            summary.unsampled.iter().partition(|member| overdue(member));
        self.sampled = pod_set.with(PodState::Serving).map(|member| member.pod.name.clone()).collect();
        for member in awaited {
            self.sampled.remove(&member.pod.name);
        }
        silent.len()
    }

    /// While load moves between pods the samples give only a range. Its ends would show each scale-out as a fall in
    /// load or as a rise, so the last demand stands for as long as it lies within.
    fn likeliest(&self, summary: &UsageSummary<'_>) -> f64 {
        let even = if self.shares_evenly == Some(true) { summary.if_shared_evenly } else { None };
        let least = even.unwrap_or(0.0).max(summary.certain);
        let most = summary.certain + summary.possible;
        // A demand that is far beyond the range was a glitch, so the one before it stands.
        let mut earlier = self.last.map(|(last, _)| last).into_iter().chain(self.recent[1].map(|(_, before)| before));
        let last = earlier.find(|last| most.is_finite() && *last <= SPIKE_FACTOR * most);
        last.unwrap_or(least).max(least).min(most)
    }

    /// Pods at their limits hide load.
    fn allow_for_saturation(&self, reading: &mut Reading, summary: &UsageSummary<'_>, is_saturated: bool) {
        reading.raise_estimate(reading.demand + (HIDDEN_LOAD - 1.0) * summary.saturated.usage, HoldReason::Saturated);
        let was_saturated = self.last.is_some_and(|(_, certainty)| certainty == Certainty::LowerBound);
        if is_saturated || (was_saturated && summary.possible > 0.0) {
            reading.mark_unbounded(HoldReason::Saturated);
        }
    }

    /// Load leaves with pods that drop out, if the rest have no room to take it.
    fn allow_for_shed_load(&self, reading: &mut Reading, summary: &UsageSummary<'_>, pod_set: &PodSet) {
        let Some((before, was_overloaded)) = self.last_exact else { return };
        let dropped_out = |member: &Member| match member.state {
            PodState::Serving | PodState::Stuck => false,
            PodState::Starting => member.pod.restarts > 0,
            PodState::Lapsed | PodState::Broken => true,
        };
        let no_room = summary.steady.mean().is_none_or(|each| each >= SATURATED * reading.supply.each);
        if pod_set.members.iter().any(dropped_out) && no_room && summary.certain < LOSS * before {
            let was_overwhelmed = was_overloaded && summary.certain + summary.possible < LOSS * before;
            reading.raise_estimate(if was_overwhelmed { HIDDEN_LOAD * before } else { before }, HoldReason::Shed);
            reading.mark_unbounded(HoldReason::Shed);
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
        if reading.ceiling.is_some_and(|ceiling| next >= SATURATED * ceiling && demand < UNTHROTTLED * ceiling) {
            reading.raise_estimate(next, HoldReason::Saturated);
        }
    }
}

/// Keeps the busiest pod clear of the level at which it would count as saturated, and start a scale-out again.
const BELOW_SATURATION: f64 = 1.01;

/// The busiest of uneven pods reaches its limit before their mean reaches the threshold, so a scale-in stops short of that.
fn allow_for_busiest(reading: &mut Reading, summary: &UsageSummary<'_>, threshold: f64, pod_set: &PodSet) {
    let Some(ceiling) = reading.ceiling else { return };
    let at_threshold = threshold * reading.supply.capacity(pod_set.serving());
    let excess = BELOW_SATURATION * summary.unevenness * at_threshold / (SATURATED * ceiling);
    // More pods do not relieve one that has a job of its own, such as a leader.
    reading.raise_upper_bound(excess.min(LARGEST_GUESS) * reading.demand, HoldReason::Uneven);
}

fn steady_use(summary: &UsageSummary<'_>, is_cpu: bool, pod_set: &PodSet) -> Option<PodUse> {
    let mean = summary.steady.mean()?;
    let newest = pod_set.with(PodState::Serving).max_by_key(|member| member.pod.created)?;
    // Memory is read at an instant.
    let (fewest, present) =
        if is_cpu { (summary.sharers, pod_set.serving()) } else { (summary.steady.pods, summary.steady.pods) };
    Some(PodUse {
        mean,
        level: summary.level,
        fewest,
        most: present + summary.unforeseen + summary.departed,
        is_throttled: f64::from(summary.saturated.pods) > DECISIVE_SHARE * f64::from(summary.steady.pods),
        sampled_at: summary.sampled_at,
        revision: BuildHasherDefault::<DefaultHasher>::default().hash_one(newest.pod.revision()),
    })
}

fn warming_up() -> Fault {
    Fault::transient("WarmingUp", "every pod has only just started, or keeps restarting")
}

/// Reports a fault only after as long as a healthy workload may take to get over it.
fn patiently(fault: Fault, metric: &PodMetric<'_>, pod_set: &PodSet) -> Measurement {
    let all_starting = pod_set.asked > 0 && pod_set.members.iter().all(|member| member.state == PodState::Starting);
    let patience = match fault.reason {
        "NoReadyPods" if all_starting => FRESH,
        "WarmingUp" => Span::seconds(FRESH.secs() + metric.warmup.secs()),
        "PartialSamples" => metric.tick.times(3),
        _ => Span::default(),
    };
    Measurement { patience, ..fault.into() }
}
