//! Carries out what `policy::nodes` decides: moves each drain on.

use kube::ResourceExt;

use super::{PoolState, cluster_api::Machines, marks, own, view::PoolView};
use crate::{
    actuation::eviction::evict,
    actuation::{Cluster, Outcome, Owner},
    api,
    fault::Fault,
    policy::nodes::{
        Blocker, DrainFacts, DrainTurn, Mark, NodeFacts, Pod, Release, Stage, Step, Streak, Undo, largest_first,
        next_step,
    },
    series::Span,
    source::cluster::ClusterView,
};

/// Cluster Autoscaler waits as long for the scheduler to notice a taint.
const SETTLE: Span = Span::seconds(5);

pub struct Drainer<'a> {
    pub cluster: &'a Cluster,
    pub owner: &'a Owner,
    pub nodes: &'a ClusterView,
    pub waiting: &'a [Pod],
    pub settings: &'a api::PoolSettings,
    /// The Machines behind the pool. `None` for a fixed fleet.
    pub machines: Option<&'a Machines>,
    pub tick: Span,
    pub memory: &'a mut PoolState,
    pub outcome: Outcome,
}

/// How many nodes the pool should lose.
#[derive(Clone, Copy, Default)]
pub struct Surplus {
    pub now: usize,
    /// The count that the pool is to have once the rate limits allow it.
    pub eventually: usize,
}

impl<'a> Drainer<'a> {
    /// Moves each drain on by one step, and then starts those that are lacking.
    pub async fn advance(&mut self, surplus: Surplus, mut current: u32) -> Result<(), Fault> {
        let dead = self.dead_nodes();
        let is_dead = |node: &NodeFacts| dead.iter().any(|dead| dead.name == node.name);
        // The count has just been raised, and so is not as it was read.
        let has_grown = self.outcome.resized.is_some() && self.machines.is_some();
        let mut leaving: Vec<_> = own(self.nodes, self.owner)
            .filter(|(node, mark)| (mark.draining() || mark.stage == Stage::Released) && !(has_grown && is_dead(node)))
            .collect();
        if leaving.is_empty() && surplus.eventually == 0 {
            return if has_grown { Ok(()) } else { self.clear_away(&dead, false, &mut current).await.map(drop) };
        }
        // The furthest along are the last to be called off.
        leaving.sort_by_key(|(_, mark)| (std::cmp::Reverse(mark.stage as u8), mark.since));
        let mut view = PoolView::new(self.cluster, self.nodes, self.waiting, self.machines.is_none()).await?;
        let living: Vec<_> = leaving.iter().filter(|(node, mark)| mark.draining() && !is_dead(node)).collect();
        if let [_, .., (last, _)] = living[..]
            && surplus.eventually >= living.len()
            && let Some(crowding) = view.with_planner(|cluster| cluster.lack_of_room(&[]))
        {
            return self.undo(last, &Undo::Blocked(crowding)).await;
        }

        let halt = self.halt(&leaving);
        let mut counted = 0;
        let mut under_way = 0;
        let mut releasing = false;
        for &(node, mark) in &leaving {
            let is_dead = is_dead(node);
            let is_queued = mark.stage == Stage::Tainted;
            let turn = match &halt {
                _ if is_dead || !is_queued => DrainTurn::Now,
                Some(why) => DrainTurn::Never(why.clone()),
                None if counted < surplus.now && under_way < self.settings.parallel_drains => DrainTurn::Now,
                None => DrainTurn::Later,
            };
            if turn == DrainTurn::Now {
                view.inspect(&self.cluster.client, node).await?;
            }
            let wanted = is_dead || counted < if is_queued { surplus.eventually } else { surplus.now };
            counted += usize::from(mark.draining() && !is_dead);
            under_way += usize::from(turn == DrainTurn::Now && !is_dead);
            let mut facts = self.facts(&view, node, wanted, turn);
            facts.blocker.take_if(|_| is_dead);
            let step = next_step(mark, &facts);
            if let Some(delay) = facts.delay
                && !is_queued
                && matches!(step, Step::Wait | Step::Evict)
            {
                self.memory.blocker = Some(format!("node {} is waiting: {delay}", node.name));
            }
            // With two Machines marked, either might go.
            if !(releasing && matches!(step, Step::Enter(Stage::Releasing) | Step::LowerCount)) {
                releasing |= self.machines.is_some_and(|machines| machines.of(node).is_some())
                    && (step == Step::Enter(Stage::Releasing)
                        || matches!(mark.stage, Stage::Releasing | Stage::Released));
                self.take(step, node, mark, &view, &mut current).await?;
            }
        }
        // What was just written is not in the snapshot that a plan would go by.
        if has_grown || releasing || !self.outcome.notices.is_empty() || !self.outcome.warnings.is_empty() {
            return Ok(());
        }
        if self.clear_away(&dead, counted < surplus.now, &mut current).await? || counted >= surplus.eventually {
            return Ok(());
        }
        match halt.or_else(|| self.machines?.unsettled()) {
            Some(why) => self.memory.blocker = self.memory.blocker.take().or(living.is_empty().then_some(why)),
            None if counted > 0 || surplus.now > 0 => self.plan(view, surplus.eventually - counted).await?,
            None => {}
        }
        Ok(())
    }

    /// Begins to drain the nodes that serve nothing. Returns whether there were any.
    async fn clear_away(&mut self, dead: &[&NodeFacts], is_surplus: bool, current: &mut u32) -> Result<bool, Fault> {
        if self.memory.paused.is_some() || self.machines.is_none_or(|machines| machines.unsettled().is_some()) {
            return Ok(false);
        }
        let unmarked: Vec<_> = dead.iter().filter(|node| node.mark.is_none()).collect();
        for node in &unmarked {
            self.taint(node, "dead").await?;
        }
        Ok(!unmarked.is_empty() || self.remove_nodeless(is_surplus, current).await?)
    }

    /// Why no further node that serves is drained.
    fn halt(&self, leaving: &[(&NodeFacts, &Mark)]) -> Option<String> {
        let (now, timeout) = (self.nodes.now, self.settings.drain_timeout);
        let failed = self.memory.failed_drains.as_ref().filter(|streak| streak.is_waiting(timeout, now));
        let lingers =
            leaving.iter().find(|(_, mark)| mark.stage == Stage::Released && now - mark.since >= timeout.secs());
        (self.memory.paused.clone())
            .or(failed.map(|streak| format!("{}; the next drain waits longer after each such failure", streak.cause)))
            .or(lingers.map(|(node, _)| format!("node {} was released, and has not gone within {timeout}", node.name)))
            .or_else(|| self.machines?.marked_by_another())
    }

    fn facts(&self, view: &PoolView<'_>, node: &NodeFacts, wanted: bool, turn: DrainTurn) -> DrainFacts {
        view.with_planner(|cluster| {
            let occupants = cluster.occupants(node);
            let exiting = || occupants.iter().find(|pod| pod.terminating).map(|pod| Blocker::Exiting(pod.id()));
            DrainFacts {
                now: self.nodes.now,
                settle: SETTLE.min(self.tick),
                timeout: self.settings.drain_timeout,
                wanted,
                blocker: (turn == DrainTurn::Now).then(|| cluster.blocker(node)).flatten(),
                turn,
                occupied: occupants.iter().any(|pod| !pod.terminating),
                delay: cluster.exhausted_budget(node).or_else(exiting).or_else(|| cluster.attachment(node)),
                release: self.machines.map_or(Release::Standby, |machines| machines.release(node)),
            }
        })
    }

    async fn take(
        &mut self,
        step: Step,
        node: &NodeFacts,
        mark: &Mark,
        view: &PoolView<'_>,
        current: &mut u32,
    ) -> Result<(), Fault> {
        let machine = self.machines.and_then(|machines| Some((machines, machines.of(node)?)));
        match (step, machine) {
            (Step::Evict, _) => {
                let pods: Vec<Pod> = view.with_planner(|cluster| {
                    largest_first(cluster.occupants(node)).into_iter().filter(|pod| !pod.terminating).cloned().collect()
                });
                evict_largest(self.cluster, &pods).await?;
            }
            (Step::Enter(Stage::Releasing), Some((machines, machine))) => {
                let mark = Mark {
                    replicas: Some(*current),
                    machine: Some(machines.id(machine)),
                    ..self.mark(Stage::Releasing)
                };
                marks::write(self.cluster, node, Some(&mark)).await?;
            }
            (Step::LowerCount, Some((machines, machine))) => {
                machines.remove(self.cluster, machine).await?;
                let message =
                    format!("node {} is drained, and Machine {} is marked to go", node.name, machine.name_any());
                self.removed(current, "NodeReleased", message);
                match node.ready && !node.starting {
                    true => self.memory.failed_drains = None,
                    false => self.memory.provisioning.note_removal(self.nodes.now),
                }
                // If this fails, the lowered count tells the next pass where it stands.
                let _ = marks::write(
                    self.cluster,
                    node,
                    Some(&Mark { stage: Stage::Released, since: self.nodes.now, ..mark.clone() }),
                )
                .await;
            }
            (Step::Enter(stage), _) => {
                marks::write(self.cluster, node, Some(&Mark { stage, since: self.nodes.now, ..mark.clone() })).await?;
                if stage == Stage::Standby {
                    self.memory.parked.insert(node.name.clone());
                    self.memory.failed_drains = None;
                    self.removed(current, "NodeOnStandby", format!("node {} is drained and on standby", node.name));
                }
            }
            (Step::Undo(why), _) => self.undo(node, &why).await?,
            (Step::Wait | Step::LowerCount, _) => {}
        }
        Ok(())
    }

    pub(super) fn removed(&mut self, current: &mut u32, reason: &'static str, message: String) {
        *current = current.saturating_sub(1);
        self.outcome.resized = Some(*current);
        self.outcome.notices.push((reason, message));
    }

    async fn undo(&mut self, node: &NodeFacts, why: &Undo) -> Result<(), Fault> {
        self.outcome.restored = marks::clear(self.cluster, node).await?.or(self.outcome.restored);
        let message = format!("node {} stays: {why}", node.name);
        let (now, timeout) = (self.nodes.now, self.settings.drain_timeout);
        let has_evicted = node.stage() != Some(Stage::Tainted);
        match why {
            Undo::Overdue(_) => self.note_failure(node, message),
            Undo::Blocked(_) if has_evicted => self.note_failure(node, message),
            Undo::Needed if has_evicted && !self.waiting.is_empty() => self.note_failure(node, message),
            Undo::Needed | Undo::Rollout | Undo::Halted(_) => self.outcome.notices.push(("DrainUndone", message)),
            Undo::WrongMachine => {
                self.memory.paused = Some(format!("{message}; scale-in is off until the spec changes"));
                self.outcome.warnings.push(("WrongMachineDeleted", message));
            }
            Undo::Blocked(_) => {
                self.memory.resting.insert(node.name.clone(), (now + timeout.secs(), message.clone()));
                self.outcome.warnings.push(("DrainUndone", message));
            }
        }
        Ok(())
    }

    /// The drain has moved pods for nothing, and the next may well do the same. Another node is tried first.
    fn note_failure(&mut self, node: &NodeFacts, message: String) {
        let (now, timeout) = (self.nodes.now, self.settings.drain_timeout);
        let streak = Streak::after(self.memory.failed_drains.as_ref(), now, now, message.clone());
        self.memory.resting.insert(node.name.clone(), (now + 2 * streak.wait(timeout).secs(), message.clone()));
        self.memory.failed_drains = Some(streak);
        self.outcome.warnings.push(("DrainUndone", message));
    }

    pub(super) fn mark(&self, stage: Stage) -> Mark {
        Mark::new(&self.owner.id(), stage, self.nodes.now)
    }
}

/// The scheduler spreads pods out, which would leave no gap for a large one that came last. Replacements are made in any
/// order, so pods of at most half the size of one that has just been evicted wait for the next pass.
async fn evict_largest(cluster: &Cluster, largest_first: &[Pod]) -> Result<(), Fault> {
    let mut largest = 0.0_f64;
    for pod in largest_first {
        if (largest == 0.0 || 2.0 * pod.size() > largest) && evict(cluster, pod).await? {
            largest = largest.max(pod.size());
        }
    }
    Ok(())
}
