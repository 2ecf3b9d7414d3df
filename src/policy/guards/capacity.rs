//! What a workload's pods have been seen to serve. A request is no proof that a pod can use it.
//!
//! A single thread or a small pool of workers caps a pod's CPU, and no limit says so. Such pods stand flat at one level
//! whatever the load. So do pods under a steady load, and only more pods tell the two apart: a steady load spreads out.

use crate::{
    policy::{
        HoldReason, PodUse, Reading,
        thresholds::{DECISIVE_SHARE, HIDDEN_LOAD, SATURATED},
    },
    series::{Span, stats},
};

/// The share of its request that any pod is trusted with. An HPA at 50% trusts it too.
const ASSUMED_SHARE: f64 = 0.5;
/// How much more than they have served pods may be given.
const STEP: f64 = 1.05;
/// Two figures within this factor are the same. It is under half a step, so that a step shows.
const FLAT: f64 = 1.02;
/// The share by which a constant load may differ from itself. Any more would let a step that just meets a ceiling pass.
const STILL: f64 = 0.001;
/// Three scrapes. Pods that stand at their highest level for so long may be saturated.
const FLAT_FOR: Span = Span::seconds(45);
/// The growth of the count that is put to them. It is far beyond `FLAT`, so that no ramp passes for a ceiling.
const TRIAL: f64 = 1.2;
/// A trial whose pods have not come by then, as at `maxReplicas` or in Observe mode, is given up.
const TRIAL_TIMEOUT: Span = Span::minutes(10);
/// In cores: the uses of a busy single thread, which is the commonest ceiling.
const ONE_THREAD: std::ops::RangeInclusive<f64> = 0.99..=1.01;
/// The most that a step may put on pods that have yet to show more than one thread.
const BEYOND_ONE_THREAD: f64 = 1.1;
/// For how long no scale-in goes to a level that a trial has neither cleared nor shown to be a ceiling.
const AVOIDED_FOR: Span = Span::minutes(6 * 60);

/// In cores a pod. The status keeps it across a restart.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct SeenCapacity {
    /// The most that the pods have used, in the mean.
    pub served: f64,
    /// A use that more pods did not lower.
    pub ceiling: Option<f64>,
}

impl SeenCapacity {
    /// The most that a plan may put on a pod with this request.
    pub fn trusted(self, request: f64) -> f64 {
        (ASSUMED_SHARE * request).max(STEP * self.served)
    }
}

#[derive(Clone, Default)]
pub struct CapacityGuard {
    seen: SeenCapacity,
    /// The last three samples, oldest first. A figure counts once all bear it out, so that no glitch is proof.
    recent: Vec<PodUse>,
    /// The last sample for which the count was certain.
    settled: Option<PodUse>,
    /// The lowest level of such samples. Idle pods use no more than that.
    lowest: Option<f64>,
    /// A total that a change of the count left as it was, so that it is all of the load. Noise can do that by chance, so
    /// it holds only until the total moves.
    whole_load: Option<f64>,
    revision: Revision,
    plateau: Option<Plateau>,
    /// The sample that began the last trial, until its level is cleared. A total that rose in the trial may tell of a
    /// slight saturation or of a ramp, so no scale-in goes quite to that level.
    avoided: Option<PodUse>,
}

/// The levels at which pods of one template and size have stood.
#[derive(Clone, Default)]
struct Revision {
    id: u64,
    request: f64,
    highest: f64,
}

#[derive(Clone, Copy)]
struct Plateau {
    first: PodUse,
    finding: Finding,
}

#[derive(Clone, Copy, PartialEq)]
enum Finding {
    None,
    /// Whether this many pods lower the level will show whether it is a ceiling.
    Trial(u32),
    /// The same, for pods so far above the threshold that they get that many anyway.
    Growing(u32),
    /// The total fell with the count, and the pods have never used less: they are idle, or were saturated all along.
    Unexplained,
}

impl CapacityGuard {
    pub fn seen(&self) -> SeenCapacity {
        self.seen
    }

    /// Adds what an earlier process saw, or what Prometheus holds.
    pub fn recall(&mut self, earlier: SeenCapacity) {
        self.seen.served = self.seen.served.max(earlier.served);
        self.seen.ceiling = self.seen.ceiling.or(earlier.ceiling);
    }

    /// `request` is what a pod has been granted, and `declared` what it had before Foresail made it smaller.
    pub fn observe(&mut self, now: PodUse, request: f64, declared: f64, threshold: f64) {
        if self.recent.last().is_some_and(|last| last.sampled_at == now.sampled_at) {
            return;
        }
        self.follow_template(now, request);
        self.note_levels(now);
        let left = self.plateau.take_if(|plateau| now.is_throttled || !is_same(plateau.first.level, now.level));
        // A level that was left before a trial's first pod came is like any other that pods have passed through.
        let was_on_trial = left.is_some_and(|plateau| matches!(plateau.finding, Finding::Trial(_)));
        self.avoided.take_if(|avoided| was_on_trial && avoided.most == now.most);
        if now.is_throttled {
            return;
        }
        if now.fewest == now.most {
            self.compare_totals(now);
        }
        let plateau = self.plateau.unwrap_or(Plateau { first: now, finding: Finding::None });
        let finding = self.judge(plateau, now, threshold * request, ASSUMED_SHARE * declared);
        self.plateau = Some(Plateau { finding, ..plateau });
    }

    fn follow_template(&mut self, now: PodUse, request: f64) {
        let Revision { id, request: before, .. } = self.revision;
        let is_resized = !is_same(before, request);
        // A larger request is the remedy for idle pods, which were taken to be at a ceiling.
        if is_resized && before > 0.0 {
            self.seen.ceiling.take_if(|ceiling| !ONE_THREAD.contains(ceiling));
            self.lowest = None;
        }
        if is_resized || id != now.revision {
            self.revision = Revision { id: now.revision, request, ..Revision::default() };
        }
    }

    fn note_levels(&mut self, now: PodUse) {
        self.recent.drain(..self.recent.len().saturating_sub(2));
        self.recent.push(now);
        let lasting = |figure: fn(&PodUse) -> f64| self.recent.iter().map(figure).fold(f64::INFINITY, f64::min);
        let mean = lasting(|sample| sample.mean);
        let level = lasting(|sample| sample.level);
        if self.recent.len() == 3 {
            self.seen.served = self.seen.served.max(mean);
            self.revision.highest = self.revision.highest.max(level);
            self.seen.ceiling.take_if(|ceiling| level > STEP * *ceiling);
        }
        let is_over = |avoided: &mut PodUse| now.sampled_at - avoided.sampled_at > AVOIDED_FOR.secs();
        self.avoided.take_if(|avoided| level > FLAT * avoided.level || is_over(avoided));
    }

    fn compare_totals(&mut self, now: PodUse) {
        self.lowest = Some(self.lowest.map_or(now.level, |lowest| lowest.min(now.level)));
        let is_still = |total: f64| (total - now.total()).abs() <= STILL * total;
        let has_spread =
            |other: &PodUse| other.most != now.most && is_still(other.total()) && !is_same(other.mean, now.mean);
        // A single thread that serves just all of its load would be cleared too.
        let tried = self
            .avoided
            .take_if(|tried| now.most > tried.most && has_spread(tried) && !ONE_THREAD.contains(&tried.level));
        let is_whole = self.settled.replace(now).filter(has_spread).or(tried).is_some();
        self.whole_load = self.whole_load.filter(|total| is_still(*total)).or(is_whole.then(|| now.total()));
    }

    /// `allowed` is what a pod may use under the threshold, and `assumed` what it is trusted with.
    fn judge(&mut self, Plateau { first, finding }: Plateau, now: PodUse, allowed: f64, assumed: f64) -> Finding {
        let trial = |from: PodUse| (TRIAL * f64::from(from.most) - 1e-9).ceil() as u32;
        let differs = |fewer: u32, more: u32| f64::from(more) > FLAT * FLAT * f64::from(fewer);
        // Among uneven pods the level may stay by chance, so the total must have followed the count too.
        let has_grown = differs(first.most, now.fewest) && is_same(first.mean, now.mean);
        let has_shrunk = differs(now.most, first.fewest) && is_same(first.mean, now.mean);
        let has_lasted = now.sampled_at - first.sampled_at >= FLAT_FOR.secs();
        let is_one_thread = ONE_THREAD.contains(&now.level);
        let may_be_ceiling = FLAT * now.level >= self.revision.highest && (now.level > assumed || is_one_thread);
        let may_be_idle = self.lowest.is_none_or(|lowest| now.level <= FLAT * lowest) && !is_one_thread;
        let is_cleared = self.whole_load.is_some() && !is_one_thread;
        let is_overdue = self.avoided.is_some_and(|tried| now.sampled_at - tried.sampled_at > TRIAL_TIMEOUT.secs());

        match finding {
            Finding::Trial(count) | Finding::Growing(count) if now.fewest >= count => {
                // Had the load only spread out, the mean would have fallen by all of the trial.
                if TRIAL * now.mean > STEP * first.mean {
                    (self.seen.ceiling, self.avoided) = (Some(now.level), None);
                }
                Finding::None
            }
            Finding::Trial(_) if is_overdue && now.mean <= allowed => {
                (self.whole_load, self.avoided) = (Some(now.total()), None);
                Finding::None
            }
            Finding::Trial(_) | Finding::Growing(_) | Finding::Unexplained => finding,
            _ if self.is_at_ceiling(now.level) => Finding::None,
            _ if (f64::from(now.fewest) * now.mean / allowed).ceil() as u32 >= trial(now) => {
                Finding::Growing(trial(now))
            }
            _ if now.mean > allowed && has_grown => Finding::Trial(trial(now)),
            _ if now.mean > allowed || !may_be_ceiling => Finding::None,
            _ if may_be_idle && has_shrunk => Finding::Unexplained,
            _ if !may_be_idle && (has_shrunk || (has_lasted && !is_cleared && now.fewest == now.most)) => {
                // A sample that lacks a pod which has just gone has a wrong mean where pods are uneven.
                let mean = stats::median(self.recent.iter().map(|sample| sample.mean as f32));
                self.avoided = Some(PodUse { mean: mean.map_or(now.mean, f64::from), ..now });
                Finding::Trial(trial(if has_shrunk { first } else { now }))
            }
            _ => Finding::None,
        }
    }

    fn is_at_ceiling(&self, usage: f64) -> bool {
        self.seen.ceiling.is_some_and(|ceiling| (SATURATED * ceiling..=STEP * ceiling).contains(&usage))
    }

    /// The use at which the pods stand although they are added or taken away, if they do.
    pub fn stuck_at(&self) -> Option<f64> {
        let now = self.recent.last()?;
        (self.is_at_ceiling(now.mean) || self.is_unexplained()).then_some(now.mean)
    }

    /// Pods that are at a ceiling, or above the threshold and have never used more, may be hiding any load. So may the
    /// sample after that, if the pods that bring relief came within it.
    pub fn may_be_saturated(&self, threshold: f64) -> bool {
        let Revision { request, highest, .. } = self.revision;
        let is_full = |sample: &PodUse| {
            self.is_at_ceiling(sample.mean)
                || (sample.mean > FLAT * threshold * request && FLAT * sample.level >= highest)
        };
        match &self.recent[..] {
            [.., before, now] if now.fewest != now.most => is_full(before) || is_full(now),
            recent => recent.last().is_some_and(is_full),
        }
    }

    pub fn is_unexplained(&self) -> bool {
        self.plateau.is_some_and(|plateau| plateau.finding == Finding::Unexplained)
    }

    /// Pods at a ceiling that was found hide load, just as those at their limits do.
    pub fn allow_for_ceiling(&self, reading: &mut Reading) {
        let Some(ceiling) = self.seen.ceiling else { return };
        reading.supply.each = reading.supply.each.min(ceiling);
        let Some(now) = self.recent.last().filter(|now| self.is_at_ceiling(now.level)) else { return };
        if self.is_at_ceiling(now.mean) {
            // The pods that have joined since are not in that sample, and may be what brings relief.
            reading.raise_estimate(HIDDEN_LOAD * now.mean * f64::from(now.fewest), HoldReason::Saturated);
            reading.mark_unbounded(HoldReason::Saturated);
        } else {
            reading.raise_estimate((1.0 + DECISIVE_SHARE) * reading.demand, HoldReason::Saturated);
        }
    }

    /// The count that a trial asks for, or the one to go back to.
    pub fn trial_count(&self) -> Option<u32> {
        let Plateau { first, finding } = self.plateau?;
        match finding {
            Finding::Trial(count) => Some(count),
            Finding::Unexplained => Some(first.fewest),
            Finding::None | Finding::Growing(_) => None,
        }
    }

    /// The fewest pods for a load that is forecast. It rounds down, or a small count could never take a step.
    pub fn pods_to_plan(&self, load: f64, request: f64) -> u32 {
        self.pods_for(load, ASSUMED_SHARE * request, 0.0)
    }

    /// The fewest pods that a scale-in may leave. It is stricter, since the user may have had no HPA that went as far.
    pub fn pods_to_keep(&self, load: f64, request: f64, threshold: f64) -> u32 {
        let may_be_one_thread = self.served() <= *ONE_THREAD.end();
        let for_threads = if may_be_one_thread { (load / BEYOND_ONE_THREAD).ceil() } else { 0.0 };
        let to_avoid = self.avoided.map_or(0, |avoided| (STEP * load / avoided.mean).ceil() as u32);
        self.pods_for(load, (ASSUMED_SHARE * request).min(threshold), for_threads).max(to_avoid)
    }

    fn pods_for(&self, load: f64, assumed: f64, least_by_proof: f64) -> u32 {
        let by_proof = (load / (STEP * self.served())).floor().max(least_by_proof);
        (load / assumed - 1e-6).ceil().min(by_proof) as u32
    }

    fn served(&self) -> f64 {
        self.recent.last().map_or(0.0, |now| now.mean).max(self.seen.served).max(f64::MIN_POSITIVE)
    }
}

fn is_same(a: f64, b: f64) -> bool {
    a <= FLAT * b && b <= FLAT * a
}
