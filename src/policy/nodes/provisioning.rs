//! The nodes that a pool has asked for, and how it holds back while they fail to come.

use std::collections::BTreeSet;

use super::{NodeFacts, NodeFault, NodePhase, Pool};
use crate::{fault::Fault, series::Span};

/// Cluster Autoscaler's longest wait, and the time after which it forgets a failure.
const LONGEST_WAIT: Span = Span::minutes(30);
const FORGOTTEN_AFTER: Span = Span::minutes(180);
/// A `startupTime` that is too short must not have every node removed before it is up, so patience grows to this.
const MAX_TIMEOUT: Span = Span::minutes(60);
/// A failure is looked for at least this long after a node's deadline, so that it does not fall between two passes.
const MIN_NOTICE: Span = Span::minutes(2);
/// The sick nodes that are made up for in any pool, and the failed ones where those cannot be removed.
const SPARE_NODES: u32 = 2;

/// Failures in a row.
#[derive(Clone, Debug, PartialEq)]
pub struct Streak {
    pub failures: u32,
    /// When the first attempt that failed began, and when the last ended.
    pub since: i64,
    pub last: i64,
    pub cause: String,
}

#[derive(Clone, Debug, Default)]
pub struct Provisioning {
    /// For each node that the count has and the cluster lacks, when that was first seen. Oldest first.
    pub asked: Vec<i64>,
    pub streak: Option<Streak>,
    /// The young nodes that have served. Whatever ails them later says nothing of the next one.
    pub proven: BTreeSet<String>,
}

impl Streak {
    pub fn after(before: Option<&Self>, began: i64, now: i64, cause: String) -> Self {
        let before = before.filter(|before| !before.is_forgotten(now));
        let failures = before.map_or(1, |before| before.failures.saturating_add(1));
        Self { failures, since: before.map_or(began, |before| before.since), last: now, cause }
    }

    /// The wait is `first` after one failure, and doubles with each further one.
    pub fn wait(&self, first: Span) -> Span {
        self.doubled(first, LONGEST_WAIT)
    }

    pub fn is_waiting(&self, first: Span, now: i64) -> bool {
        now - self.last < self.wait(first).secs()
    }

    pub fn is_forgotten(&self, now: i64) -> bool {
        now - self.last >= FORGOTTEN_AFTER.secs()
    }

    fn doubled(&self, first: Span, most: Span) -> Span {
        first.times(1 << self.failures.saturating_sub(1).min(12)).min(most).max(first)
    }
}

impl Provisioning {
    /// Takes note of what has become of the `count` nodes that are asked for.
    pub fn review(&mut self, pool: &Pool<'_>, count: u32) {
        let missing = (count as usize).saturating_sub(pool.members().count());
        self.asked.drain(..self.asked.len().saturating_sub(missing));
        self.asked.resize(missing, pool.now);

        let came_since =
            |last: i64| pool.nodes.iter().any(|it| it.created > last && pool.phase(it) == NodePhase::Serving);
        self.streak.take_if(|streak| streak.is_forgotten(pool.now) || came_since(streak.last));
        // What was under way at the last failure belongs to that one.
        let is_news = |began: i64| self.streak.as_ref().is_none_or(|streak| began > streak.last);
        let notice = pool.time_to_join().secs() + pool.time_to_join().max(MIN_NOTICE).secs();
        let is_young = |node: &NodeFacts| pool.now - node.born() < notice;
        let has_served = |node: &&NodeFacts| self.proven.contains(&node.name) || pool.phase(node) == NodePhase::Serving;
        let proven = pool.members().filter(|node| is_young(node)).filter(has_served);
        self.proven = proven.map(|node| node.name.clone()).collect();
        let failed = unwell(pool).filter(|(node, _)| is_young(node) && !self.proven.contains(&node.name));
        let failed = failed.map(|(node, fault)| (node.born(), format!("the new node {} {fault}", node.name)));
        let absent = self.overdue(pool).map(|since| (since, "a node that was asked for has not come".to_owned()));
        if let Some((began, cause)) = failed.chain(absent).filter(|(began, _)| is_news(*began)).min() {
            self.streak = Some(Streak::after(self.streak.as_ref(), began, pool.now, cause));
        }
    }

    /// A host that was called back from standby is as old as it was, so `review` cannot tell that it is new.
    pub fn note_arrival(&mut self) {
        self.streak = None;
    }

    /// The wait before the next try begins when the last has been cleared away.
    pub fn note_removal(&mut self, now: i64) {
        self.streak.iter_mut().for_each(|streak| streak.last = now);
    }

    /// How long a node may be down, or a Machine without one, before it is removed.
    pub fn patience(&self, pool: &Pool<'_>) -> Span {
        let first = pool.time_to_join().times(2);
        self.streak.as_ref().map_or(first, |streak| streak.doubled(first, MAX_TIMEOUT))
    }

    /// The most that the count may rise to. `wanted` makes up for every sick node.
    pub fn ceiling(&self, pool: &Pool<'_>, wanted: u32, can_remove: bool) -> u32 {
        let sick = pool.sick().count() as u32;
        let failed = self.failed(pool).count() as u32;
        let retries = match &self.streak {
            Some(streak) if streak.is_waiting(pool.startup.times(2), pool.now) => return 0,
            Some(streak) if !can_remove => streak.failures.min(SPARE_NODES),
            _ => 0,
        };
        let need = wanted.saturating_sub(sick);
        need + failed.min(retries) + (sick - failed).min(need.max(SPARE_NODES))
    }

    /// How many nodes do not serve that should, and why. `wanted` is the count that the load asks for.
    pub fn shortfall(&self, pool: &Pool<'_>, wanted: u32, count: u32) -> Option<(u32, Fault)> {
        let overdue = self.overdue(pool).count();
        let limit = pool.time_to_join();
        let summary = format!("{} of {} nodes serve", pool.ready(), wanted.max(count));
        let (reason, cause) = match (unwell(pool).max_by_key(|(node, _)| node.born()), &self.streak) {
            _ if overdue > 0 => (
                "NodesNotCreated",
                format!("{overdue} did not come within {limit}; read the provider's events, or raise startupTime"),
            ),
            (Some((node, fault)), _) => ("NodesNotReady", format!("node {} {fault}; read its conditions", node.name)),
            (None, Some(streak)) if pool.ready() < wanted => (
                "NodesFailing",
                format!("{} tries to add nodes have failed, the last since {}", streak.failures, streak.cause),
            ),
            _ => return None,
        };
        let advice = self.streak.as_ref().map_or("", |_| "; each try to add nodes waits longer, until one serves");
        let missing = wanted.max(count).saturating_sub(pool.ready()).max(1);
        Some((missing, Fault::waiting(reason, format!("{summary}; {cause}{advice}"))))
    }

    fn overdue(&self, pool: &Pool<'_>) -> impl Iterator<Item = i64> {
        self.asked.iter().copied().filter(|since| !pool.is_recent(*since))
    }

    fn failed<'a>(&self, pool: &Pool<'a>) -> impl Iterator<Item = (&'a NodeFacts, NodeFault)> {
        unwell(pool).filter(|(node, _)| self.streak.as_ref().is_some_and(|streak| node.born() >= streak.since))
    }
}

/// A cordon is somebody's doing, and no failure.
fn unwell<'a>(pool: &Pool<'a>) -> impl Iterator<Item = (&'a NodeFacts, NodeFault)> {
    pool.sick().filter(|(_, fault)| *fault != NodeFault::Cordoned)
}
