//! Sorts the pods' samples by what they say about the load.
//!
//! A sample is a mean over a window. When pods join or leave, the windows see the load shared out in different ways, and
//! a new pod's holds its start-up work too. A plain sum would count some load twice, and some not at all.

use super::{
    Sample, Samples,
    metric::{Observed, PodMetric},
    pod_set::{Member, PodSet, PodState},
    sample::median,
};
use crate::{
    api::Resource,
    policy::{
        RawSamples,
        thresholds::{DECISIVE_SHARE, FRESH},
    },
    series::Span,
};

/// Traffic reaches a pod a moment after it turns Ready, and that time is rounded down to a second.
const ROUTING_DELAY: i64 = 2;

#[derive(Default)]
pub struct UsageSummary<'a> {
    pub raw: RawSamples,
    /// The load that is known to be served, and how much more may be. That is infinite if nothing bounds it.
    pub certain: f64,
    pub possible: f64,
    /// What the busiest steady pod uses, over their mean. A pod that has not shown its share may be as busy.
    pub unevenness: f64,
    /// The least that the busiest quarter of the steady pods use.
    pub level: f64,
    /// The total if every ready pod takes an even share. Only while some have yet to show theirs.
    pub if_shared_evenly: Option<f64>,
    /// The same if a pod takes its share the moment that it is ready, which gives a higher total.
    pub if_shared_at_once: Option<f64>,
    pub starting: f64,
    /// What the ready pods used whose samples are too old to count.
    pub stale: f64,
    /// The pods whose samples show load and nothing else, and those of them that are saturated.
    pub counted: Group,
    pub saturated: Group,
    /// The counted pods that were ready all through their window, and so show what a share of the load is.
    pub steady: Group,
    /// The pods that were ready all through the usual window, whether or not they have warmed up or reported.
    pub sharers: u32,
    /// The pods that have a sample, and may have turned ready since they were seen.
    pub unforeseen: u32,
    /// The pods that have stopped serving since the usual window began.
    pub departed: u32,
    /// Whether pods that lately joined older ones have taken their share, if there are any.
    pub newcomers_share: Option<bool>,
    /// The ready pods that have no valid sample.
    pub unsampled: Vec<&'a Member>,
    /// When the usual window ended, and how long ago its middle was.
    pub sampled_at: i64,
    pub age: Span,
}

#[derive(Clone, Copy, Default)]
pub struct Group {
    pub pods: u32,
    pub usage: f64,
}

/// A pod that has served, with its sample.
struct Entry<'a> {
    member: &'a Member,
    since: i64,
    seen: Observed<'a>,
    window: Window,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Window {
    began: i64,
    ended: i64,
}

impl<'a> UsageSummary<'a> {
    pub fn of(metric: &PodMetric<'_>, pod_set: &'a PodSet, samples: &'a Samples) -> Self {
        let mut summary = Self::default();
        let mut entries = Vec::new();
        // The pods were seen before the samples were read, and any that is starting or unheard of may serve by now.
        let mut unforeseen = samples.keys().filter(|name| !pod_set.selected.contains(*name)).count();
        for member in metric.members(pod_set) {
            let mut seen = metric.observe(&member.pod, samples);
            summary.note_raw(metric, member, seen.as_ref());
            if let Some(stale) = seen.take_if(|seen| !seen.sample.is_fresh(pod_set.now))
                && member.pod.ready
            {
                summary.stale += stale.amount;
            }
            match (seen, member.serving_since) {
                (Some(seen), Some(since)) => {
                    let window = Window { began: seen.sample.began, ended: seen.sample.ended };
                    entries.push(Entry { member, since, seen, window });
                }
                (Some(seen), None) => {
                    summary.starting += seen.amount;
                    unforeseen += usize::from(member.state == PodState::Starting);
                }
                (None, _) => summary.unsampled.extend(member.pod.ready.then_some(member)),
            }
        }

        // Memory is read at an instant, and does not warm up.
        let follows = |window: Window, time: i64| metric.resource == Resource::Memory || window.follows(time);
        let is_warm = |entry: &Entry<'_>| follows(entry.window, entry.since + metric.warmup.secs());
        let warm = || entries.iter().filter(|entry| is_warm(entry));
        let usual =
            median(warm().map(|entry| entry.window)).unwrap_or(Window { began: pod_set.now, ended: pod_set.now });
        summary.sampled_at = usual.ended;
        summary.age = median(warm().map(|entry| entry.seen.sample.age(pod_set.now))).unwrap_or_default();

        // Load that a pod took over after the usual window began is still in the samples of the others.
        let (counted, young): (Vec<_>, Vec<_>) =
            entries.iter().partition(|entry| is_warm(entry) && (follows(usual, entry.since) || entry.seen.saturated));
        let was_ready =
            |entry: &&Entry<'_>| entry.member.pod.ready && follows(entry.window, entry.member.pod.readiness_changed);
        let steady: Vec<_> = counted.iter().copied().filter(was_ready).collect();
        summary.counted = Group::of(counted.iter().copied());
        summary.saturated = Group::of(counted.iter().copied().filter(|entry| entry.seen.saturated));
        summary.steady = Group::of(steady.iter().copied());
        summary.certain = summary.counted.usage;
        let ready = metric.members(pod_set).filter(|member| member.pod.ready);
        summary.sharers = ready.filter(|member| usual.began >= member.pod.readiness_changed).count() as u32;

        // A new pod takes no more than an even share of the load. Whatever it burns beyond that is start-up work.
        let share = summary.steady.mean().unwrap_or(f64::INFINITY);
        summary.unevenness = steady.iter().map(|entry| entry.seen.amount / share).fold(1.0, f64::max);
        let mut amounts: Vec<f64> = steady.iter().map(|entry| entry.seen.amount).collect();
        amounts.sort_unstable_by(|a, b| b.total_cmp(a));
        let quarter = (DECISIVE_SHARE * amounts.len() as f64).ceil() as usize;
        summary.level = amounts.get(quarter.saturating_sub(1)).copied().unwrap_or(0.0);
        for entry in &young {
            let load = entry.seen.amount.min(share);
            // What the routing delay takes from its sample is in the others'.
            let joined = entry.since - ROUTING_DELAY.min(usual.ended.saturating_sub(usual.began));
            let whole = follows(entry.window, joined) && follows(usual, joined) && share.is_finite();
            *(if whole { &mut summary.certain } else { &mut summary.possible }) += load;
            summary.starting += entry.seen.amount - load;
        }
        summary.unforeseen = unforeseen as u32;
        let departed = pod_set.departures.iter().filter(|at| **at > usual.began).count();
        summary.departed = departed as u32;
        summary.possible +=
            (departed + unforeseen) as f64 * summary.steady.mean().or(summary.counted.mean()).unwrap_or(0.0);
        summary.possible += summary.unsampled.iter().map(|_| share).sum::<f64>();

        if metric.resource == Resource::Cpu {
            summary.newcomers_share = newcomers_share(&steady, pod_set.now - metric.warmup.secs());
            let total = |delay| {
                (summary.possible > 0.0).then(|| if_shared_evenly(&steady, pod_set, metric.tick, delay)).flatten()
            };
            (summary.if_shared_evenly, summary.if_shared_at_once) = (total(ROUTING_DELAY), total(0));
        }
        summary
    }

    fn note_raw(&mut self, metric: &PodMetric<'_>, member: &Member, seen: Option<&Observed<'_>>) {
        let warm_at = member.serving_since.map_or(i64::MAX, |since| since + metric.warmup.secs());
        let is_warm = |sample: &Sample| member.pod.ready && sample.began >= warm_at.max(member.pod.readiness_changed);
        match seen.filter(|seen| metric.resource == Resource::Memory || is_warm(seen.sample)) {
            Some(seen) => {
                self.raw.usage += seen.amount;
                self.raw.sampled += 1;
            }
            None => self.raw.others += 1,
        }
    }
}

/// Long-lived connections stay with the old pods, and then a new pod has no share to speak of.
fn newcomers_share(steady: &[&Entry<'_>], warm_by: i64) -> Option<bool> {
    let is_new = |entry: &&Entry<'_>| warm_by - entry.since <= FRESH.secs();
    let new = Group::of(steady.iter().copied().filter(is_new)).mean()?;
    let old = Group::of(steady.iter().copied().filter(|entry| !is_new(entry))).mean()?;
    Some(new >= 0.8 * old)
}

/// Each steady pod has had one part in so many as were ready, second by second. That gives the total from its sample.
fn if_shared_evenly(steady: &[&Entry<'_>], pod_set: &PodSet, tick: Span, delay: i64) -> Option<f64> {
    let ready = pod_set.members.iter().filter(|member| member.pod.ready);
    let mut joined: Vec<i64> = ready.map(|member| member.pod.readiness_changed + delay).collect();
    joined.sort_unstable();
    // A pod that was found gone served until the pass before, at least.
    let yet_to_leave = |second: i64| {
        pod_set.departures.len() - pod_set.departures.partition_point(|at| at - tick.secs() <= second + 1)
    };
    let part_at = |second: i64| 1.0 / (joined.partition_point(|at| *at <= second) + yet_to_leave(second)).max(1) as f64;
    let total = |Entry { seen, window, .. }: &&Entry<'_>| {
        let length = window.ended.saturating_sub(window.began).clamp(1, FRESH.secs());
        let parts: f64 = (window.ended - length..window.ended).map(part_at).sum();
        seen.amount * length as f64 / parts
    };
    (!steady.is_empty()).then(|| steady.iter().map(total).sum::<f64>() / steady.len() as f64)
}

impl Group {
    fn of<'a>(entries: impl Iterator<Item = &'a Entry<'a>>) -> Self {
        entries.fold(Self::default(), |sum, entry| Self { pods: sum.pods + 1, usage: sum.usage + entry.seen.amount })
    }

    pub fn mean(self) -> Option<f64> {
        (self.pods > 0).then(|| self.usage / f64::from(self.pods))
    }
}

impl Window {
    /// Whether it lies wholly after a pod began to take load at `time`.
    fn follows(self, time: i64) -> bool {
        self.began >= time + ROUTING_DELAY.min(self.ended.saturating_sub(self.began))
    }
}
