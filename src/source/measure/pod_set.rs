//! Which of a workload's pods serve, and since when.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use super::{Selected, sample::median};
use crate::{
    api::Resource,
    policy::{ReplicaStatus, thresholds::FRESH},
    series::Span,
    source::cluster::{CRASH_LOOP, PodFacts},
};

/// For a pod that is first seen in mid-life, the HPA's rules say whether it has served before: readiness that was lost
/// later than the first of these after its start, or gained later than the second.
const INITIAL_READINESS_DELAY: Span = Span::seconds(30);
const INITIALISATION_PERIOD: Span = Span::minutes(5);
/// A pod that is unready for longer is not merely shedding load for a moment.
const LONGEST_LAPSE: Span = Span::minutes(2);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PodState {
    Serving,
    /// It has served, and has only just turned unready.
    Lapsed,
    /// Pending or not yet ready, for no longer than is usual.
    Starting,
    /// Pending for longer than is usual. More pods would wait as well.
    Stuck,
    /// It crashes, or runs and stays unready.
    Broken,
}

#[derive(Clone)]
pub struct Member {
    pub pod: Arc<PodFacts>,
    pub state: PodState,
    /// When its present containers first took load.
    pub serving_since: Option<i64>,
}

/// A workload's own pods at one moment.
#[derive(Clone, Default)]
pub struct PodSet {
    pub members: Vec<Member>,
    /// The names of all pods that the selector matches, whoever owns them.
    pub selected: BTreeSet<String>,
    /// The count that the workload asks for.
    pub asked: u32,
    /// When each pod that lately stopped serving was found to have stopped.
    pub departures: Vec<i64>,
    pub now: i64,
}

/// What a pod's status cannot tell: it shows only the latest change of readiness, and nothing once the pod has gone.
#[derive(Default)]
pub struct PodTracker {
    known: BTreeMap<String, Known>,
    departures: Vec<i64>,
}

struct Known {
    started: Option<i64>,
    serving_since: Option<i64>,
    ready: bool,
}

impl PodTracker {
    pub fn count(&mut self, pods: &Selected, asked: u32, startup: Span, now: i64) -> PodSet {
        let member = |pod: &Arc<PodFacts>| {
            let serving_since = self.serving_since(pod);
            Member { pod: pod.clone(), state: state(pod, serving_since.is_some(), startup, now), serving_since }
        };
        let members: Vec<Member> = pods.own.iter().map(member).collect();
        let remember = |Member { pod, serving_since, .. }: &Member| {
            (pod.name.clone(), Known { started: pod.started, serving_since: *serving_since, ready: pod.ready })
        };
        let before = std::mem::replace(&mut self.known, members.iter().map(remember).collect());
        for (name, was) in before.iter().filter(|(_, was)| was.ready) {
            let still_serves = self.known.get(name).is_some_and(|is| is.ready && is.started == was.started);
            self.departures.extend((!still_serves).then_some(now));
        }
        self.departures.retain(|at| now - at <= FRESH.secs());
        let selected = pods.all().map(|pod| pod.name.clone()).collect();
        PodSet { members, selected, asked, departures: self.departures.clone(), now }
    }

    fn serving_since(&self, pod: &PodFacts) -> Option<i64> {
        let started = pod.started?;
        let first_ready = pod.ready.then_some(pod.readiness_changed.max(started));
        if let Some(known) = self.known.get(&pod.name).filter(|known| known.started.is_none_or(|at| at == started)) {
            return known.serving_since.or(first_ready);
        }
        let grace = if pod.ready { INITIALISATION_PERIOD } else { INITIAL_READINESS_DELAY };
        if pod.readiness_changed - started > grace.secs() { Some(started) } else { first_ready }
    }
}

fn state(pod: &PodFacts, has_served: bool, startup: Span, now: i64) -> PodState {
    let longer_than = |since: i64, span: Span| now - since > span.secs();
    let slow_start = startup.times(3).max(LONGEST_LAPSE);
    let backing_off = pod.obstacle.as_ref().is_some_and(|obstacle| obstacle.reason == CRASH_LOOP);
    match pod.started {
        _ if pod.ready => PodState::Serving,
        // Waiting for a new node is part of a usual start in some clusters.
        None if longer_than(pod.created, if pod.obstacle.is_some() { startup } else { slow_start }) => PodState::Stuck,
        None => PodState::Starting,
        // Between two back-offs, a pod in a crash loop runs for a moment.
        Some(_) if backing_off || (pod.restarts > 1 && !has_served) => PodState::Broken,
        Some(_) if has_served && longer_than(pod.readiness_changed, LONGEST_LAPSE) => PodState::Broken,
        Some(_) if has_served => PodState::Lapsed,
        Some(started) if longer_than(started, slow_start) => PodState::Broken,
        Some(_) => PodState::Starting,
    }
}

impl PodSet {
    pub fn replicas(&self) -> ReplicaStatus {
        // Pods whose readiness has changed since their start would make it look longer.
        let startups = self.members.iter().filter_map(|member| member.pod.startup());
        ReplicaStatus {
            current: self.asked,
            in_place: self.asked,
            ready: Some(self.serving()),
            broken: self.broken(),
            unavailable: self.unavailable(),
            startup_hint: median(startups.filter(|time| *time <= Span::minutes(15))),
            ..ReplicaStatus::default()
        }
    }

    pub fn with(&self, state: PodState) -> impl Iterator<Item = &Member> + Clone {
        self.members.iter().filter(move |member| member.state == state)
    }

    pub fn serving(&self) -> u32 {
        self.with(PodState::Serving).count() as u32
    }

    /// The broken pods that more pods could make up for. Those of a revision that serves nowhere are not among them.
    fn broken(&self) -> u32 {
        let working: BTreeSet<&str> = self.with(PodState::Serving).map(|member| member.pod.revision()).collect();
        let broken = self.with(PodState::Broken).filter(|member| working.contains(member.pod.revision()));
        (broken.count() as u32).min(self.missing())
    }

    /// The pods that do not serve and might outlive a scale-in. A lone ReplicaSet removes those still starting first;
    /// a rollout shrinks every revision, and a StatefulSet goes by ordinal.
    fn unavailable(&self) -> u32 {
        let lone_replica_set = self.members.iter().all(|Member { pod, .. }| {
            let first = &self.members[0].pod;
            pod.revision() == first.revision() && pod.controller.as_ref().is_some_and(|by| by.kind == "ReplicaSet")
        });
        let outlives = |member: &&Member| match member.state {
            PodState::Serving => false,
            PodState::Lapsed | PodState::Broken => true,
            PodState::Starting | PodState::Stuck => !lone_replica_set,
        };
        (self.members.iter().filter(outlives).count() as u32).min(self.missing())
    }

    /// What the scheduler sets aside for a pod, in the mean.
    pub fn mean_request(&self, resource: Resource) -> f64 {
        self.members.iter().map(|member| member.pod.reserved(resource)).sum::<f64>() / self.members.len().max(1) as f64
    }

    /// How many fewer pods serve than were asked for.
    pub fn missing(&self) -> u32 {
        self.asked.saturating_sub(self.serving())
    }
}
