//! Chooses what a pool loses: its dead nodes, its Machines without a node, and then the surplus, as one plan.

use kube::ResourceExt;

use super::{drain::Drainer, marks, view::PoolView};
use crate::{
    fault::Fault,
    policy::nodes::{NodeFacts, Stage},
};

/// Bounds the requests of one pass. The next adds to the plan.
const MAX_PLANNED: usize = 100;

impl<'a> Drainer<'a> {
    /// The nodes that go whatever the count should be. Only a Machine can be removed.
    pub(super) fn dead_nodes(&self) -> Vec<&'a NodeFacts> {
        let Some(machines) = self.machines else { return Vec::new() };
        let names: Vec<String> = self.nodes.with_pool(|pool| {
            let provisioning = &self.memory.provisioning;
            let failing_since = provisioning.streak.as_ref().map(|streak| streak.since);
            pool.dead(provisioning.patience(pool), failing_since).iter().map(|node| node.name.clone()).collect()
        });
        self.nodes.pool_nodes().filter(|node| names.contains(&node.name) && machines.of(node).is_some()).collect()
    }

    /// A Machine without a node costs as much as any other, and serves nothing. Says whether one was removed.
    pub(super) async fn remove_nodeless(&mut self, is_surplus: bool, current: &mut u32) -> Result<bool, Fault> {
        let exists = |name: &str| self.nodes.nodes.iter().any(|node| node.name == name);
        let Some((machines, machine)) = self.machines.and_then(|all| Some((all, all.without_node(exists)?))) else {
            return Ok(false);
        };
        let age = machine.creation_timestamp().map_or(0, |created| self.nodes.now - created.0.as_second());
        // An old Machine's Node may be about to register again.
        let has_waited = |since: &i64| self.nodes.now - since >= self.nodes.startup.secs();
        let is_given_up = self.memory.provisioning.asked.first().is_some_and(has_waited)
            && age >= self.nodes.with_pool(|pool| self.memory.provisioning.patience(pool)).secs()
            && machines.are_of_this_cluster(exists);
        if !(is_surplus || is_given_up) {
            return Ok(false);
        }
        machines.remove(self.cluster, machine).await?;
        self.memory.provisioning.note_removal(self.nodes.now);
        self.removed(
            current,
            "MachineReleased",
            format!("Machine {} has no node, and is marked to go", machine.name_any()),
        );
        Ok(true)
    }

    pub(super) async fn taint(&mut self, node: &NodeFacts, why: &str) -> Result<(), Fault> {
        marks::write(self.cluster, node, Some(&self.mark(Stage::Tainted))).await?;
        self.outcome.notices.push(("DrainStarted", format!("node {} is {why} and will be drained", node.name)));
        Ok(())
    }

    /// All are tainted before the first is drained, so that no pod moves to a node that goes next.
    pub(super) async fn plan(&mut self, mut view: PoolView<'a>, count: usize) -> Result<(), Fault> {
        let (now, memory) = (self.nodes.now, &mut *self.memory);
        memory.resting.retain(|_, (until, _)| now < *until);
        let is_eligible = |node: &NodeFacts| {
            node.mark.is_none()
                && self.nodes.selector.matches(&node.labels)
                && !memory.resting.contains_key(&node.name)
                && self.machines.is_none_or(|machines| machines.of(node).is_some())
        };
        // The cached pods choose the nodes, and their pods as the API has them must then choose them again.
        let (chosen, blocker) = loop {
            let (names, blocker) = view.with_planner(|cluster| {
                let candidates = cluster.nodes.iter().copied().filter(|node| is_eligible(node)).collect();
                let plan = cluster.plan(candidates, count.min(MAX_PLANNED));
                let blocker = plan.blocked.map(|(node, why)| format!("node {} cannot go: {why}", node.name));
                (plan.nodes.iter().map(|node| node.name.clone()).collect::<Vec<_>>(), blocker)
            });
            let chosen: Vec<&NodeFacts> = self.nodes.pool_nodes().filter(|node| names.contains(&node.name)).collect();
            let unseen: Vec<&NodeFacts> = chosen.iter().copied().filter(|node| !view.has_inspected(node)).collect();
            if unseen.is_empty() {
                break (chosen, blocker);
            }
            for node in unseen {
                view.inspect(&self.cluster.client, node).await?;
            }
        };
        if chosen.is_empty() && memory.blocker.is_none() {
            let resting = memory.resting.values().next().map(|(_, why)| why.clone());
            let unmatched = || "no node of the pool can be matched to a Machine of the target".to_owned();
            memory.blocker = Some(blocker.or(resting).unwrap_or_else(unmatched));
        }
        for node in chosen {
            self.taint(node, "surplus").await?;
        }
        Ok(())
    }
}
