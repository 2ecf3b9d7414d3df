//! Which node can go without harm.

use std::{borrow::Cow, collections::BTreeSet};

use super::{
    Budget, Host, Mark, Namespaces, Pod, Role, Stage, Waivers,
    fit::{Layout, largest_first},
    protection::{defies_evaluation, forbids_eviction},
};

pub struct Cluster<'a> {
    pub hosts: &'a [&'a Host],
    pub pods: &'a [&'a Pod],
    /// Pods that wait for room in the pool.
    pub waiting: &'a [&'a Pod],
    pub budgets: &'a [Budget],
    pub namespaces: &'a Namespaces,
    pub waivers: &'a Waivers,
    /// A drained node stays in the cluster, on standby.
    pub parking: bool,
    pub now: i64,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Blocker {
    #[error("it {0}")]
    Pinned(&'static str),
    #[error("it is cordoned by someone else")]
    Cordoned,
    #[error("it is not Ready, so its pods cannot be stopped safely")]
    NotReady,
    #[error("pod {pod} {why}")]
    Protected { pod: String, why: String },
    #[error("the disruption budget {budget} allows no eviction of pod {pod}")]
    Budget { pod: String, budget: String },
    #[error("pod {0} matches several disruption budgets, so it cannot be evicted")]
    SeveralBudgets(String),
    #[error("pod {0} tolerates every taint, so it could come back while the host is powered off")]
    Returns(String),
    #[error("pod {0} fits on no other node")]
    NoRoom(String),
}

impl<'a> Cluster<'a> {
    /// The candidate that moves least, or what blocks the one that would have.
    pub fn cheapest_to_remove(&self, mut candidates: Vec<&'a Host>) -> Option<Result<&'a Host, (&'a Host, Blocker)>> {
        candidates.sort_by_cached_key(|host| {
            let moved = self.movers(host);
            let millicores: f64 = moved.iter().map(|pod| pod.requests.get("cpu") * 1e3).sum();
            // A pinned node can never go, so its blocker is the least useful one to report.
            (host.pinned.is_some(), millicores as u64, moved.len(), host.name.clone())
        });
        let mut first_blocked = None;
        for host in candidates {
            match self.blocker(host).or_else(|| self.exhausted_budget(host)) {
                None => return Some(Ok(host)),
                Some(blocker) => first_blocked = first_blocked.or(Some((host, blocker))),
            }
        }
        first_blocked.map(Err)
    }

    /// Budgets are not among these: a drain uses them up itself, and then waits for them to recover.
    pub fn blocker(&self, host: &Host) -> Option<Blocker> {
        let movers = self.movers(host);
        let own = match host {
            Host { pinned: Some(why), .. } => Some(Blocker::Pinned(why)),
            Host { cordoned: true, .. } => Some(Blocker::Cordoned),
            Host { ready: false, .. } => Some(Blocker::NotReady),
            _ => None,
        };
        own.or_else(|| movers.iter().find_map(|pod| self.pod_blocker(pod)))
            .or_else(|| self.homeless(host).map(|pod| Blocker::NoRoom(pod.id())))
    }

    pub fn exhausted_budget(&self, host: &Host) -> Option<Blocker> {
        self.movers(host).into_iter().find_map(|pod| {
            let budget = self.budgets.iter().find(|budget| budget.covers(pod) && budget.allowed == 0)?;
            Some(Blocker::Budget { pod: pod.id(), budget: budget.name.clone() })
        })
    }

    pub fn movers(&self, host: &Host) -> Vec<&'a Pod> {
        self.pods.iter().copied().filter(|pod| pod.movable() && pod.is_on(host)).collect()
    }

    /// The pods whose going a drain waits for. As in Cluster Autoscaler, these are not the ones that hang in
    /// Terminating, nor those that have come through the taint since the evictions began: they go with the node.
    pub fn occupants(&self, host: &Host) -> Vec<&'a Pod> {
        let hangs = |pod: &Pod| pod.given_up.is_some_and(|at| self.now >= at);
        let came_late = |pod: &Pod| match &host.mark {
            Some(Mark { stage: Stage::Evicting, since, .. }) => pod.created >= *since,
            Some(Mark { stage: Stage::Releasing, .. }) => true,
            _ => false,
        };
        let has_returned = |pod: &Pod| pod.placement.tolerates_drain() && came_late(pod);
        let present = self.pods.iter().copied().filter(|pod| pod.role == Role::Workload && pod.is_on(host));
        present.filter(|pod| !hangs(pod) && !has_returned(pod)).collect()
    }

    fn pod_blocker(&self, pod: &Pod) -> Option<Blocker> {
        let budgets = self.budgets.iter().filter(|budget| budget.covers(pod)).count();
        let protected = forbids_eviction(pod, budgets > 0, self.waivers, self.now);
        if let Some(why) = protected.or_else(|| defies_evaluation(pod, self.waivers)) {
            return Some(Blocker::Protected { pod: pod.id(), why });
        }
        if self.parking && pod.placement.tolerates_drain() {
            return Some(Blocker::Returns(pod.id()));
        }
        (budgets > 1).then(|| Blocker::SeveralBudgets(pod.id()))
    }

    /// A pod that would find no place once this node, and those already draining, are emptied.
    fn homeless(&self, host: &Host) -> Option<&'a Pod> {
        let is_going = |other: &&Host| other.name == host.name || other.mark.as_ref().is_some_and(Mark::leaving);
        let going: Vec<&Host> = self.hosts.iter().copied().filter(is_going).collect();
        let movers = going.iter().flat_map(|host| self.movers(host));
        let pods = largest_first(movers.chain(self.waiting.iter().copied()).collect());
        let mut layout = self.layout(&going);
        // A pending pod that has no place as things are loses nothing.
        let has_a_stake = |pod: &'a Pod| pod.node.is_some() || self.layout(&[]).place(pod);
        pods.into_iter().find(|pod| !layout.place(pod) && has_a_stake(pod))
    }

    /// The emptied nodes stay in it, since the scheduler counts them as domains to spread over until they are deleted.
    fn layout(&self, emptied: &[&Host]) -> Layout<'a> {
        let emptied: BTreeSet<&str> = emptied.iter().map(|host| host.name.as_str()).collect();
        let is_open = |host: &Host| host.serving() && !emptied.contains(host.name.as_str());
        let stays = |pod: &&Pod| pod.node.as_deref().is_some_and(|node| !emptied.contains(node));
        let hosts = self.hosts.iter().map(|host| (Cow::Borrowed(*host), is_open(host)));
        Layout::new(hosts, self.pods.iter().copied().filter(stays), self.namespaces)
    }
}
