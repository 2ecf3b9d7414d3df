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
            self.nodes.with_pool(|pool| pool.spares().iter().map(|host| host.name.clone()).collect());
        let marked: Vec<_> = own(self.nodes, self.owner).collect();
        let spares =
            order.iter().filter_map(|name| marked.iter().find(|(host, _)| host.name == *name)).map(|(host, _)| *host);
        let spares: Vec<&NodeFacts> = spares.take(count as usize).collect();
        if spares.len() < count as usize {
            self.memory.blocker = Some("no standby host is left to call back".to_owned());
        }
        for (woken, host) in (1..).zip(spares) {
            marks::write(self.cluster, host, Some(&self.mark(Stage::Waking))).await?;
            self.memory.parked.remove(&host.name);
            self.outcome.notices.push(("NodeCalledBack", format!("node {} is called back from standby", host.name)));
            self.outcome.resized = Some(current + woken);
        }
        for (host, mark) in marked {
            if mark.stage == Stage::Waking && host.ready {
                marks::clear(self.cluster, host).await?;
                self.memory.provisioning.note_arrival();
            }
        }
        Ok(())
    }

    /// A host that somebody uncordoned is empty, and so would be the first to be parked again.
    fn spare_reclaimed_hosts(&mut self) {
        let on_standby = own(self.nodes, self.owner).filter(|(_, mark)| mark.stage == Stage::Standby);
        let parked_before =
            std::mem::replace(&mut self.memory.parked, on_standby.map(|(host, _)| host.name.clone()).collect());
        let until = self.nodes.now + self.settings.drain_timeout.secs();
        for host in self.nodes.pool_hosts().filter(|host| host.mark.is_none() && parked_before.contains(&host.name)) {
            let message = format!("node {} stays: someone took it off standby", host.name);
            self.memory.resting.insert(host.name.clone(), (until, message.clone()));
            self.outcome.notices.push(("NodeReclaimed", message));
        }
    }
}
