//! Which nodes can go without harm.

use std::{borrow::Cow, collections::BTreeSet};

use super::{
    Budget, Health, Mark, Namespaces, NodeFacts, Pod, Role, Stage, Waivers,
    fit::{Layout, largest_first},
    protection::{defies_evaluation, forbids_eviction},
};

pub struct DrainPlanner<'a> {
    pub nodes: &'a [&'a NodeFacts],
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
    #[error("pod {0} is still shutting down")]
    Exiting(String),
    #[error("the volume {0} is still attached")]
    Attached(String),
}

/// The nodes that can all go, and what blocks the first that cannot.
pub struct RemovalPlan<'a> {
    pub nodes: Vec<&'a NodeFacts>,
    pub blocked: Option<(&'a NodeFacts, Blocker)>,
}

impl<'a> DrainPlanner<'a> {
    /// Up to `count` of the candidates, those that move least, whose pods all fit on the nodes that stay.
    pub fn plan(&self, mut candidates: Vec<&'a NodeFacts>, count: usize) -> RemovalPlan<'a> {
        candidates.sort_by_cached_key(|node| {
            let moved = self.movers(node);
            let millicores: f64 = moved.iter().map(|pod| pod.requests.get("cpu") * 1e3).sum();
            // A pinned node can never go, so its blocker is the least useful one to report.
            (node.pinned.is_some(), millicores as u64, moved.len(), node.name.clone())
        });
        let mut plan = RemovalPlan { nodes: Vec::new(), blocked: None };
        let (mut layout, _) = self.rehearse(&[]);
        for node in candidates {
            if plan.nodes.len() == count {
                break;
            }
            let no_room = || layout.vacate(&node.name).err().map(|pod| Blocker::NoRoom(pod.id()));
            match self.own_blocker(node).or_else(|| self.exhausted_budget(node)).or_else(no_room) {
                None => plan.nodes.push(node),
                Some(blocker) => plan.blocked = plan.blocked.or(Some((node, blocker))),
            }
        }
        // Each drain checks the plan as a whole, which packs in another order.
        while let Some((blocker, node)) = self.lack_of_room(&plan.nodes).and_then(|it| Some((it, plan.nodes.pop()?))) {
            plan.blocked = Some((node, blocker));
        }
        plan
    }

    /// Budgets are not among these: a drain uses them up itself, and then waits for them to recover.
    pub fn blocker(&self, node: &NodeFacts) -> Option<Blocker> {
        self.own_blocker(node).or_else(|| self.lack_of_room(&[node]))
    }

    fn own_blocker(&self, node: &NodeFacts) -> Option<Blocker> {
        match node {
            NodeFacts { pinned: Some(why), .. } => Some(Blocker::Pinned(why)),
            NodeFacts { cordoned: true, .. } => Some(Blocker::Cordoned),
            NodeFacts { ready: false, .. } => Some(Blocker::NotReady),
            _ => self.movers(node).iter().find_map(|pod| self.pod_blocker(pod)),
        }
    }

    pub fn exhausted_budget(&self, node: &NodeFacts) -> Option<Blocker> {
        self.movers(node).into_iter().find_map(|pod| {
            let budget = self.budgets.iter().find(|budget| budget.keeps(pod))?;
            Some(Blocker::Budget { pod: pod.id(), budget: budget.name.clone() })
        })
    }

    /// A host that is powered off with a volume attached keeps it from the pod that has moved.
    pub fn attachment(&self, node: &NodeFacts) -> Option<Blocker> {
        let residents = self.pods.iter().filter(|pod| pod.role == Role::Resident && pod.is_on(node));
        let theirs: BTreeSet<_> = residents.flat_map(|pod| &pod.placement.volumes).collect();
        let left = node.attached.iter().find(|volume| !theirs.contains(volume));
        if self.parking { left.map(|volume| Blocker::Attached(volume.handle.clone())) } else { None }
    }

    pub fn movers(&self, node: &NodeFacts) -> Vec<&'a Pod> {
        self.pods.iter().copied().filter(|pod| pod.movable() && pod.is_on(node)).collect()
    }

    /// The pods whose going a drain waits for. As in Cluster Autoscaler, these are not the ones that hang in
    /// Terminating, nor those that have come through the taint since the evictions began: they go with the node.
    pub fn occupants(&self, node: &NodeFacts) -> Vec<&'a Pod> {
        let hangs = |pod: &Pod| pod.given_up.is_some_and(|at| self.now >= at);
        let came_late = |pod: &Pod| match &node.mark {
            Some(Mark { stage: Stage::Evicting, since, .. }) => pod.created >= *since,
            Some(Mark { stage: Stage::Releasing, .. }) => true,
            _ => false,
        };
        let has_returned = |pod: &Pod| pod.placement.tolerates_drain() && came_late(pod);
        let present = self.pods.iter().copied().filter(|pod| pod.role == Role::Workload && pod.is_on(node));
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
        (budgets > 1 && pod.health != Health::Pending).then(|| Blocker::SeveralBudgets(pod.id()))
    }

    /// Names a pod that would find no place once these nodes, and those already draining, are emptied.
    pub fn lack_of_room(&self, nodes: &[&NodeFacts]) -> Option<Blocker> {
        // A pending pod that would have no place if every drain were undone loses nothing.
        let could_serve = |node: &NodeFacts| node.is_sound() && node.is_member();
        let has_a_stake = |pod: &&'a Pod| pod.node.is_some() || self.layout(&[], could_serve).place(pod);
        self.rehearse(nodes).1.into_iter().find(has_a_stake).map(|pod| Blocker::NoRoom(pod.id()))
    }

    /// The cluster after that, and the pods that are left over.
    fn rehearse(&self, nodes: &[&NodeFacts]) -> (Layout<'a>, Vec<&'a Pod>) {
        let is_going = |other: &&NodeFacts| {
            nodes.iter().any(|node| node.name == other.name) || other.mark.as_ref().is_some_and(Mark::leaving)
        };
        let going: Vec<&NodeFacts> = self.nodes.iter().copied().filter(is_going).collect();
        let movers = going.iter().flat_map(|node| self.movers(node));
        let mut pods = largest_first(movers.chain(self.waiting.iter().copied()).collect());
        let mut layout = self.layout(&going, NodeFacts::serving);
        pods.retain(|pod| !layout.place(pod));
        (layout, pods)
    }

    /// The emptied nodes stay in it, since the scheduler counts them as domains to spread over until they are deleted.
    fn layout(&self, emptied: &[&NodeFacts], takes_pods: impl Fn(&NodeFacts) -> bool) -> Layout<'a> {
        let emptied: BTreeSet<&str> = emptied.iter().map(|node| node.name.as_str()).collect();
        let is_open = |node: &NodeFacts| takes_pods(node) && !emptied.contains(node.name.as_str());
        let stays = |pod: &&Pod| pod.node.as_deref().is_some_and(|node| !emptied.contains(node));
        let nodes = self.nodes.iter().map(|node| (Cow::Borrowed(*node), is_open(node)));
        Layout::new(nodes, self.pods.iter().copied().filter(stays), self.namespaces)
    }
}
