//! Finds out whether more pods relieve the others, from what each added pod adds to the total.
//!
//! On a steady ramp, each pod's use stands as still as that of idle pods does. So a suspicion is put to a trial: one
//! step larger than the load asks for. Real load spreads out, and idle usage does not. The trial errs by buying.

use crate::{
    api::Resource,
    policy::{
        HPA_TOLERANCE, Relief,
        thresholds::{LARGEST_TRIAL, LONG_TRIAL, RECHECK_PASSES, SAME, SATURATED, STILL, TRIAL},
    },
};

/// The pods whose usage is settled, at one moment.
#[derive(Clone, Copy)]
pub struct PodUse {
    pub each: f64,
    /// While pods start, it is not known how many shared the load in the samples' windows.
    pub fewest: u32,
    pub most: u32,
}

#[derive(Default)]
pub struct ReliefTest {
    revision: String,
    /// The least that a pod of this revision has used, and the count when it was last under the threshold.
    lightest: Option<f64>,
    relieved_at: Option<u32>,
    /// Its pods have been so far above the threshold that an HPA would add more.
    was_beyond_tolerance: bool,
    /// The most that its pods have been found able to use, although no limit says so.
    ceiling: Option<f64>,
    /// Whether each pod's use moved against the count when that last changed.
    is_shared: bool,
    /// The last use at a count that was certain.
    last: Option<PodUse>,
    state: State,
}

#[derive(Clone, Copy, Default)]
enum State {
    #[default]
    Clear,
    /// Each pod's use has been above the threshold, and the same, since `start`.
    Suspect { start: PodUse, is_tried: bool, has_wavered: bool },
    /// A use that wavered may have been a ramp that outran the trial. So many passes later, that one is over.
    Idle { each: f64, recheck_in: Option<u32> },
    /// The step that the use at `start` asks for is under way, and would relieve real load.
    Recheck { start: PodUse, count: u32 },
}

impl ReliefTest {
    /// `idle` is what an earlier process found.
    pub fn resume(idle: Option<f64>) -> Self {
        Self { state: idle.map_or(State::Clear, |each| State::Idle { each, recheck_in: None }), ..Self::default() }
    }

    /// Whether to bet that the usage is load. Idle pods are never under the threshold, and beyond its tolerance an HPA
    /// would make the same bet.
    pub fn is_probably_load(&self) -> bool {
        self.relieved_at.is_some() || self.was_beyond_tolerance
    }

    /// Whether a pod that uses this much is held back by a ceiling that was found earlier.
    pub fn is_at_ceiling(&self, usage: f64) -> bool {
        self.ceiling.is_some_and(|ceiling| is_within(STILL, usage, ceiling))
    }

    /// What is taken to be so while nothing speaks against it.
    pub fn usual(&self, resource: Resource) -> Relief {
        let may_be_idle = matches!(self.state, State::Suspect { .. }) && !self.is_probably_load();
        if (resource == Resource::Cpu && !may_be_idle) || self.is_shared { Relief::Likely } else { Relief::Unseen }
    }

    /// `allowed` is what a pod may use under the threshold, and `revision` that of the newest pod.
    pub fn observe(&mut self, now: PodUse, resource: Resource, allowed: f64, revision: &str) -> Relief {
        if revision != self.revision {
            (self.revision, self.lightest, self.relieved_at) = (revision.to_owned(), None, None);
            (self.was_beyond_tolerance, self.ceiling) = (false, None);
        }
        self.was_beyond_tolerance |= now.each > allowed * (1.0 + HPA_TOLERANCE);
        self.ceiling.take_if(|ceiling| now.each > SAME * *ceiling);
        self.lightest = Some(self.lightest.map_or(now.each, |lightest| lightest.min(now.each)));
        if now.fewest == now.most
            && let Some(last) = self.last.replace(now).filter(|last| last.most != now.most)
        {
            self.is_shared = use_of_added_pod(last, now) < now.each / 2.0;
        }
        if now.each <= allowed {
            (self.state, self.relieved_at) = (State::Clear, Some(now.most));
            return self.usual(resource);
        }
        let found;
        (self.state, found) = self.next(now, resource, allowed);
        if let Some(Relief::Hidden { each }) = found {
            self.ceiling = Some(self.ceiling.map_or(each, |known| known.max(each)));
        }
        match self.state {
            State::Idle { each, .. } => Relief::Absent { each, pods: now.most },
            State::Recheck { count, .. } => Relief::OnTrial { count },
            _ => found.unwrap_or(self.usual(resource)),
        }
    }

    /// For pods above the threshold.
    fn next(&self, now: PodUse, resource: Resource, allowed: f64) -> (State, Option<Relief>) {
        // Within its tolerance an HPA would add no pod either.
        let tolerated = allowed * (1.0 + HPA_TOLERANCE);
        let may_be_starved = resource == Resource::Cpu && now.each > tolerated;
        // Pods that were under the threshold are likelier on a ramp, so until the count has doubled no noise is allowed.
        let is_unlikely = !may_be_starved && self.relieved_at.is_some_and(|pods| now.fewest < 2 * pods);
        let goes_on = |start: PodUse, factor: f64| now.most >= start.most && is_within(factor, now.each, start.each);
        let step = grown(now, now.each / allowed);
        let still_idle = |each: f64| each / SAME..=if each <= tolerated { tolerated } else { each * SAME };
        let state = match self.state {
            State::Idle { each, recheck_in } if still_idle(each).contains(&now.each) => match recheck_in {
                Some(0) => State::Recheck { start: now, count: step },
                passes => State::Idle { each, recheck_in: passes.map(|passes| passes - 1) },
            },
            State::Recheck { start, count } if goes_on(start, SAME) && now.fewest < count => self.state,
            State::Recheck { start, .. } if goes_on(start, SAME) && use_of_added_pod(start, now) > now.each / 2.0 => {
                State::Idle { each: now.each, recheck_in: None }
            }
            State::Suspect { start, is_tried, has_wavered }
                if goes_on(start, if is_unlikely { STILL } else { SAME }) =>
            {
                let has_wavered = has_wavered || !goes_on(start, STILL);
                return match may_be_starved {
                    true => self.test_starved(start, now, allowed, State::Suspect { start, is_tried, has_wavered }),
                    false => test(start, now, allowed, is_tried, has_wavered),
                };
            }
            // The step that this use asks for may be a trial in itself.
            _ => State::Suspect { start: now, is_tried: step >= grown(now, TRIAL), has_wavered: false },
        };
        (state, None)
    }

    /// An HPA would add pods for ever, and being wrong about busy pods loses requests, so this takes more proof.
    fn test_starved(&self, start: PodUse, now: PodUse, allowed: f64, state: State) -> (State, Option<Relief>) {
        // A whole core may be a single thread.
        let is_busy = self.lightest.is_some_and(|lightest| lightest * SAME * SAME < now.each) || now.each >= SATURATED;
        match now.fewest {
            pods if pods < grown(start, TRIAL) => (state, None),
            _ if use_of_added_pod(start, now) <= allowed => (State::Clear, None),
            _ if is_busy => (state, Some(Relief::Hidden { each: now.each })),
            pods if pods < grown(start, LONG_TRIAL) => (state, None),
            _ => (State::Idle { each: now.each, recheck_in: None }, None),
        }
    }
}

fn test(start: PodUse, now: PodUse, allowed: f64, is_tried: bool, has_wavered: bool) -> (State, Option<Relief>) {
    let suspect = |is_tried| State::Suspect { start, is_tried, has_wavered };
    let is_due = f64::from(now.fewest) * now.each / allowed >= f64::midpoint(1.0, TRIAL) * f64::from(start.most);
    let added = use_of_added_pod(start, now);
    if now.fewest >= grown(start, TRIAL) {
        let idle = State::Idle { each: now.each, recheck_in: has_wavered.then_some(RECHECK_PASSES) };
        (if is_tried && added > allowed { idle } else { State::Clear }, None)
    } else if is_tried && now.most >= grown(start, TRIAL) {
        // Its pods are there, and have yet to show their use.
        (suspect(true), Some(Relief::OnTrial { count: now.most }))
    } else if now.fewest <= start.most || !is_due {
        (suspect(is_tried), None)
    } else if is_tried || added > now.each / 2.0 {
        (suspect(true), Some(Relief::OnTrial { count: grown(start, LARGEST_TRIAL) }))
    } else {
        // A later trial would be no larger than the load asks for anyway.
        (State::Clear, None)
    }
}

fn is_within(factor: f64, a: f64, b: f64) -> bool {
    a < factor * b && b < factor * a
}

fn grown(from: PodUse, factor: f64) -> u32 {
    (factor * f64::from(from.most) - 1e-9).ceil() as u32
}

fn use_of_added_pod(before: PodUse, after: PodUse) -> f64 {
    let [fewer, more] = [before.most, after.fewest].map(f64::from);
    (more * after.each - fewer * before.each) / (more - fewer)
}
