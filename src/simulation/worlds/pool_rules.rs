//! The rules that every pool must keep, judged by its pods and machines.

use serde_json::Value;

use super::pool_scenario::{DURATION, Happening, PoolApp, PoolScenario};
use crate::{
    api::Strategy,
    simulation::{
        START,
        pool::{Pods, name_of, takes_pods},
        stage::*,
    },
};

/// The seconds between two looks.
pub const INTERVAL: i64 = 5;
/// As a share of what pods would wait in a known rise if it were not known. A rise within a step is seen up to a step late.
const MAX_WAITING: f64 = 0.25;
/// In seconds: the end of a world, in which nothing may change any more.
const AT_REST: i64 = 1_800;
/// The nodes that a pool at rest may have beyond its need: a margin, and the rounding of nodes of several sizes.
const SPARE_NODES: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PoolRule {
    ServesWaitingPodsOrSaysWhyNot,
    IsReadyForRisesThatRepeat,
    BuysLittleMoreThanTheNeed,
    EvictsOnlyIntoRoom,
    ComesToRest,
    GivesNodesBack,
    NeverPanics,
}

pub type PoolBreach = (PoolRule, String);

pub struct PoolReferee<'a> {
    scenario: &'a PoolScenario,
    /// The most nodes that the pods have needed so far.
    peak_need: usize,
    /// Since when a pod has waited in silence, or behind placeholders.
    neglected_since: Option<i64>,
    /// The pod-seconds spent Pending in rises that were known.
    waited: i64,
    lacked_nodes_at: i64,
}

impl<'a> PoolReferee<'a> {
    pub fn new(scenario: &'a PoolScenario) -> Self {
        Self { scenario, peak_need: scenario.nodes, neglected_since: None, waited: 0, lacked_nodes_at: 0 }
    }

    /// `now` counts from the start of the world. `has_changed` is about its nodes and evictions.
    pub fn watch(&mut self, now: i64, stage: &Stage, status: &Value, has_changed: bool) -> Result<(), PoolBreach> {
        let PoolScenario { strategy, foreseeable_from, .. } = *self.scenario;
        self.check_waiting(now, stage, status)?;
        self.check_buying(stage)?;
        if let Some(pod) = stage.site(|site| Some(site.pods.evictions.iter().find(|it| !it.had_room)?.pod.clone())) {
            return Err((PoolRule::EvictsOnlyIntoRoom, format!("pod {pod} was evicted with no place to go")));
        }
        let pending = stage.pending_pods();
        if condition(status, "CapacityAvailable")["status"] == "False" {
            self.lacked_nodes_at = now;
        }
        // A pool whose new nodes have failed tries again, however late.
        let is_restless = has_changed && now - self.lacked_nodes_at > 2 * self.scenario.startup;
        match foreseeable_from {
            Some(from) if now >= from => self.check_foresight(from, pending),
            None if now > DURATION - AT_REST && (is_restless || (pending > 0 && strategy == Strategy::Scale)) => {
                Err((PoolRule::ComesToRest, format!("it has not come to rest under a constant load: {status}")))
            }
            None if now == DURATION => self.check_giving_back(stage),
            _ => Ok(()),
        }
    }

    fn check_waiting(&mut self, now: i64, stage: &Stage, status: &Value) -> Result<(), PoolBreach> {
        self.neglected_since = self.is_neglecting(stage, status).then(|| self.neglected_since.unwrap_or(now));
        // A takeover of the Lease and a pass, and for a new node its time to come and its time to turn Ready.
        let patience = 60 + if self.scenario.strategy == Strategy::Headroom { 0 } else { 6 * self.scenario.startup };
        if self.neglected_since.is_some_and(|since| now - since > patience) {
            let story = format!("a pod has waited for {patience} s, and the status does not say why: {status}");
            return Err((PoolRule::ServesWaitingPodsOrSaysWhyNot, story));
        }
        Ok(())
    }

    /// Whether the same pod has been waiting all along is not asked: another that came later would have its node too.
    fn is_neglecting(&self, stage: &Stage, status: &Value) -> bool {
        let cluster = stage.cluster();
        let pods = &cluster.site.as_ref().unwrap().pods;
        let now = cluster.store.now;
        let mut waiting = pods.pending().filter(|pod| !pod.is_placeholder());
        if self.scenario.strategy == Strategy::Headroom {
            return waiting.any(|pod| pods.roomiest(pod.cores, false, &cluster.store).is_some());
        }
        let is_told = condition(status, "CapacityAvailable")["status"] == "False"
            || status["nodePool"]["blocker"].as_str().is_some_and(|blocker| blocker.contains("no standby host"));
        !is_told && waiting.any(|pod| now - pod.created.max(START) > self.scenario.startup)
    }

    /// A pool that only reacts has each pod of a rise wait for a node's start-up.
    fn check_foresight(&mut self, from: i64, pending: usize) -> Result<(), PoolBreach> {
        let PoolScenario { happenings, apps, startup, .. } = self.scenario;
        let rise = |(at, happening): &(i64, Happening)| match happening {
            Happening::Scale(_, count) if *at >= from => i64::from(count - apps[0].replicas),
            _ => 0,
        };
        let by_reacting = happenings.iter().map(rise).sum::<i64>() * startup;
        self.waited += pending as i64 * INTERVAL;
        if self.waited as f64 > MAX_WAITING * by_reacting as f64 {
            let story = format!(
                "pods have waited {} s in known rises, and would {by_reacting} s with no forecast",
                self.waited
            );
            return Err((PoolRule::IsReadyForRisesThatRepeat, story));
        }
        Ok(())
    }

    fn check_buying(&mut self, stage: &Stage) -> Result<(), PoolBreach> {
        self.peak_need = self.peak_need.max(stage.site(|site| need(&site.pods, self.scenario.sizes[0])));
        let machines = stage.cluster().store.list("machines").count();
        if self.scenario.strategy == Strategy::Scale && machines > 2 * self.peak_need + SPARE_NODES {
            let story = format!("it has {machines} nodes, and the pods have never needed over {}", self.peak_need);
            return Err((PoolRule::BuysLittleMoreThanTheNeed, story));
        }
        Ok(())
    }

    /// Under `Headroom` that is the other autoscaler's job, and placeholders must not keep it from that.
    fn check_giving_back(&self, stage: &Stage) -> Result<(), PoolBreach> {
        let cluster = stage.cluster();
        let pods = &cluster.site.as_ref().unwrap().pods;
        let is_fixed = |app: &str| {
            let cannot_move = |it: &&PoolApp| it.budget == Some(0);
            self.scenario.strategy == Strategy::Headroom
                || self.scenario.apps.iter().filter(cannot_move).any(|it| it.name == app)
        };
        let is_pinned = |node: &&Value| {
            pods.all.values().any(|pod| !pod.is_placeholder() && pod.is_on(name_of(node)) && is_fixed(&pod.app))
        };
        let serving = || cluster.store.list("nodes").filter(|node| takes_pods(node));
        let free = serving().filter(|node| !is_pinned(node)).count();
        let need = need(pods, self.scenario.sizes[0]);
        if free > need + SPARE_NODES {
            return Err((PoolRule::GivesNodesBack, format!("{free} nodes could go, and all the pods need {need}")));
        }
        Ok(())
    }
}

/// The nodes of one size that hold the pods, those that are shutting down included, if none is packed with care.
fn need(pods: &Pods, size: f64) -> usize {
    let real = pods.all.values().filter(|pod| !pod.is_placeholder());
    real.map(|pod| 1.0 / (size / pod.cores).floor()).sum::<f64>().ceil() as usize
}
