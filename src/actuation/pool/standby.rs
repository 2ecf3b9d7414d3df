//! Hosts that come back from standby.

use super::{drain::Drainer, marks, own};
use crate::{
    fault::Fault,
    policy::nodes::{NodeFacts, Stage},
};

impl Drainer<'_> {
    /// Calls back up to `count` standby hosts, and takes the mark off those that have arrived.
    pub async fn wake(&mut self, count: u32, current: u32) -> Result<(), Fault> {
        self.spare_reclaimed_hosts();
        let order: Vec<String> =
            self.nodes.with_pool(|pool| pool.spares().iter().map(|node| node.name.clone()).collect());
        let marked: Vec<_> = own(self.nodes, self.owner).collect();
        let spares =
            order.iter().filter_map(|name| marked.iter().find(|(node, _)| node.name == *name)).map(|(node, _)| *node);
        let spares: Vec<&NodeFacts> = spares.take(count as usize).collect();
        if spares.len() < count as usize {
            self.memory.blocker = Some("no standby host is left to call back".to_owned());
        }
        for (woken, node) in (1..).zip(spares) {
            marks::write(self.cluster, node, Some(&self.mark(Stage::Waking))).await?;
            self.memory.parked.remove(&node.name);
            self.outcome.notices.push(("NodeCalledBack", format!("node {} is called back from standby", node.name)));
            self.outcome.resized = Some(current + woken);
        }
        for (node, mark) in marked {
            if mark.stage == Stage::Waking && node.ready {
                marks::clear(self.cluster, node).await?;
                self.memory.provisioning.note_arrival();
            }
        }
        Ok(())
    }

    /// A host that somebody uncordoned is empty, and so would be the first to be parked again.
    fn spare_reclaimed_hosts(&mut self) {
        let on_standby = own(self.nodes, self.owner).filter(|(_, mark)| mark.stage == Stage::Standby);
        let parked_before =
            std::mem::replace(&mut self.memory.parked, on_standby.map(|(node, _)| node.name.clone()).collect());
        let until = self.nodes.now + self.settings.drain_timeout.secs();
        for node in self.nodes.pool_nodes().filter(|node| node.mark.is_none() && parked_before.contains(&node.name)) {
            let message = format!("node {} stays: someone took it off standby", node.name);
            self.memory.resting.insert(node.name.clone(), (until, message.clone()));
            self.outcome.notices.push(("NodeReclaimed", message));
        }
    }
}
