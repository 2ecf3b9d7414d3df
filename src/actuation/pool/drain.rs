//! Carries out what `policy::nodes` decides: starts drains and moves them on.

use k8s_openapi::api::core::v1 as core;
use kube::{Api, ResourceExt, api::PostParams};
use serde_json::{Value, json};

use super::{PoolMemory, cluster_api::Machines, marks, own, survey::Survey};
use crate::{
    actuation::{Cluster, Outcome, Owner},
    api,
    fault::Fault,
    policy::nodes::{DrainFacts, Host, Mark, Pod, Release, Stage, Step, Undo, next_step},
    series::Span,
    source::cluster::Snapshot,
};

/// Cluster Autoscaler waits as long for the scheduler to notice a taint.
const SETTLE: Span = Span::seconds(5);

pub struct Drainer<'a> {
    pub cluster: &'a Cluster,
    pub owner: &'a Owner,
    pub nodes: &'a Snapshot,
    pub waiting: &'a [Pod],
    pub settings: &'a api::Pool,
    /// `None` for a fixed fleet.
    pub machines: Option<&'a Machines>,
    pub tick: Span,
    pub memory: &'a mut PoolMemory,
    pub outcome: Outcome,
}

impl<'a> Drainer<'a> {
    /// Moves each drain on by one step, and starts another if `surplus` nodes are not yet on their way.
    pub async fn advance(&mut self, surplus: usize, mut current: u32) -> Result<(), Fault> {
        let mut leaving: Vec<_> =
            own(self.nodes, self.owner).filter(|(_, mark)| mark.draining() || mark.stage == Stage::Released).collect();
        if leaving.is_empty() && surplus == 0 {
            return Ok(());
        }
        // The furthest along are the last to be called off.
        leaving.sort_by_key(|(_, mark)| std::cmp::Reverse(mark.stage as u8));
        let mut survey = Survey::new(self.cluster, self.nodes, self.waiting, self.machines.is_none()).await?;
        let (mut counted, mut releasing) = (0, false);
        for &(host, mark) in &leaving {
            survey.inspect(&self.cluster.client, host).await?;
            let step = next_step(mark, &self.facts(&survey, host, counted < surplus));
            counted += usize::from(mark.draining());
            // With two Machines marked, either might go.
            if !(releasing && matches!(step, Step::Enter(Stage::Releasing) | Step::LowerCount)) {
                releasing |=
                    step == Step::Enter(Stage::Releasing) || matches!(mark.stage, Stage::Releasing | Stage::Released);
                self.take(step, host, mark, &survey, &mut current).await?;
            }
        }
        if counted >= surplus || leaving.len() >= self.settings.parallel_drains {
            return Ok(());
        }
        if let Some(why) = self.memory.paused.clone().or_else(|| self.machines?.unsettled()) {
            self.memory.blocker = self.memory.blocker.take().or(leaving.is_empty().then_some(why));
            return Ok(());
        }
        // A Machine without a node costs as much as any other, and serves nothing.
        let exists = |name: &str| self.nodes.hosts.iter().any(|host| host.name == name);
        match self.machines.and_then(|machines| Some((machines, machines.without_node(exists)?))) {
            Some(_) if releasing => {}
            Some((machines, machine)) => {
                machines.remove(self.cluster, machine).await?;
                let message = format!("Machine {} has no node, and is marked to go", machine.name_any());
                self.removed(&mut current, "MachineReleased", message);
            }
            None => self.start(survey).await?,
        }
        Ok(())
    }

    fn facts(&self, survey: &Survey<'_>, host: &Host, wanted: bool) -> DrainFacts {
        survey.with_cluster(|cluster| DrainFacts {
            now: self.nodes.now,
            settle: SETTLE.min(self.tick),
            timeout: self.settings.drain_timeout,
            wanted,
            blocker: cluster.blocker(host),
            budget: cluster.exhausted_budget(host),
            occupied: !cluster.occupants(host).is_empty(),
            release: self.machines.map_or(Release::Standby, |machines| machines.release(host)),
        })
    }

    async fn take(
        &mut self,
        step: Step,
        host: &Host,
        mark: &Mark,
        survey: &Survey<'_>,
        current: &mut u32,
    ) -> Result<(), Fault> {
        let machine = self.machines.and_then(|machines| Some((machines, machines.of(host)?)));
        match (step, machine) {
            (Step::Evict, _) => {
                let (pods, budget) = survey.with_cluster(|cluster| {
                    let running = cluster.occupants(host).into_iter().filter(|pod| !pod.terminating);
                    (running.cloned().collect::<Vec<_>>(), cluster.exhausted_budget(host))
                });
                self.memory.blocker = budget.map(|blocker| format!("node {} is waiting: {blocker}", host.name));
                for pod in &pods {
                    evict(self.cluster, pod).await?;
                }
            }
            (Step::Enter(Stage::Releasing), Some((machines, machine))) => {
                let mark = Mark {
                    replicas: Some(*current),
                    machine: Some(machines.id(machine)),
                    ..self.mark(Stage::Releasing)
                };
                marks::write(self.cluster, host, Some(&mark)).await?;
            }
            (Step::LowerCount, Some((machines, machine))) => {
                machines.remove(self.cluster, machine).await?;
                let message =
                    format!("node {} is drained, and Machine {} is marked to go", host.name, machine.name_any());
                self.removed(current, "NodeReleased", message);
                // If this fails, the lowered count tells the next pass where it stands.
                let _ = marks::write(
                    self.cluster,
                    host,
                    Some(&Mark { stage: Stage::Released, since: self.nodes.now, ..mark.clone() }),
                )
                .await;
            }
            (Step::Enter(stage), _) => {
                marks::write(self.cluster, host, Some(&Mark { stage, since: self.nodes.now, ..mark.clone() })).await?;
                if stage == Stage::Standby {
                    self.memory.parked.insert(host.name.clone());
                    self.removed(current, "NodeOnStandby", format!("node {} is drained and on standby", host.name));
                }
            }
            (Step::Undo(why), _) => self.undo(host, &why).await?,
            (Step::Wait | Step::LowerCount, _) => {}
        }
        Ok(())
    }

    fn removed(&mut self, current: &mut u32, reason: &'static str, message: String) {
        *current = current.saturating_sub(1);
        self.outcome.resized = Some(*current);
        self.outcome.notices.push((reason, message));
    }

    async fn undo(&mut self, host: &Host, why: &Undo) -> Result<(), Fault> {
        self.outcome.restored = marks::clear(self.cluster, host).await?.or(self.outcome.restored);
        let message = format!("node {} stays: {why}", host.name);
        let rest = (self.nodes.now + self.settings.drain_timeout.secs(), message.clone());
        match why {
            Undo::Needed | Undo::Rollout => self.outcome.notices.push(("DrainUndone", message)),
            Undo::WrongMachine => {
                self.memory.paused = Some(format!("{message}; scale-in is off until the spec changes"));
                self.outcome.warnings.push(("WrongMachineDeleted", message));
            }
            Undo::Blocked(_) | Undo::Overdue(_) => {
                self.memory.resting.insert(host.name.clone(), rest);
                self.outcome.warnings.push(("DrainUndone", message));
            }
        }
        Ok(())
    }

    async fn start(&mut self, mut survey: Survey<'a>) -> Result<(), Fault> {
        let (now, memory) = (self.nodes.now, &mut *self.memory);
        memory.resting.retain(|_, (until, _)| now < *until);
        let eligible = |host: &Host| {
            host.mark.is_none()
                && self.nodes.selector.matches(&host.labels)
                && !memory.resting.contains_key(&host.name)
                && self.machines.is_none_or(|machines| machines.of(host).is_some())
        };
        // The cached pods choose a node, and its pods as the API has them must then choose it again.
        let chosen = loop {
            let choice = survey.with_cluster(|cluster| {
                let choice = cluster
                    .cheapest_to_remove(cluster.hosts.iter().copied().filter(|host| eligible(host)).collect())?;
                Some(
                    choice
                        .map(|host| host.name.clone())
                        .map_err(|(host, why)| format!("node {} cannot go: {why}", host.name)),
                )
            });
            let resting =
                || {
                    memory.resting.values().next().map_or(
                        "no node of the pool can be matched to a Machine of the target".to_owned(),
                        |(_, why)| why.clone(),
                    )
                };
            match choice
                .unwrap_or_else(|| Err(resting()))
                .map(|name| self.nodes.pool_hosts().find(|host| host.name == name))
            {
                Ok(Some(host)) if !survey.has_inspected(host) => survey.inspect(&self.cluster.client, host).await?,
                other => break other,
            }
        };
        match chosen {
            Ok(Some(host)) => {
                marks::write(self.cluster, host, Some(&self.mark(Stage::Tainted))).await?;
                self.outcome
                    .notices
                    .push(("DrainStarted", format!("node {} is surplus and will be drained", host.name)));
            }
            other => self.memory.blocker = other.err(),
        }
        Ok(())
    }

    pub(super) fn mark(&self, stage: Stage) -> Mark {
        Mark::new(&self.owner.id(), stage, self.nodes.now)
    }
}

/// A refusal is not an error: the drain asks again until its deadline, and never deletes.
async fn evict(cluster: &Cluster, pod: &Pod) -> Result<(), Fault> {
    let eviction = json!({"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": pod.name}, "deleteOptions": {"preconditions": {"uid": pod.uid}}});
    let api = Api::<core::Pod>::namespaced(cluster.client.clone(), &pod.namespace);
    match cluster
        .gate
        .write(api.create_subresource::<Value, Value>("eviction", &pod.name, &PostParams::default(), &eviction))
        .await
    {
        Err(error) if !matches!(error.code, Some(404 | 409 | 429)) => {
            Err(error.fault(format!("evict pod {}", pod.id())))
        }
        _ => Ok(()),
    }
}
