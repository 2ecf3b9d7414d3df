//! The one place where a scaler's actions are carried out.

use super::{
    actions::{Action, OutputMode},
    conflicts,
    stages::{Acted, Pass},
};
use crate::{
    actuation::{
        Outcome, Recommendation, Reverts,
        pool::{self, PoolState},
        requests::{Resizer, Sizes},
        room::RoomState,
    },
    api::Mode,
    controller::{Context, Listed},
    fault::{Fault, OUTDATED},
    policy::{Decision, Limit},
    series::Span,
};

#[derive(Default)]
pub struct Actor {
    /// The count that is in force, while it is not written to the target.
    pub shadow: Option<u32>,
    pub reverts: Reverts,
    pub pool: PoolState,
    pub room: RoomState,
    pub resizer: Resizer,
}

impl Actor {
    /// What the status says was published or stopped before a restart is still in force.
    pub fn resume(listed: &Listed) -> Self {
        let status = &listed.status;
        let pool = if status.observed_generation == Some(listed.generation) { status.node_pool.as_ref() } else { None };
        Self {
            shadow: status.published_replicas.and_then(|count| count.try_into().ok()),
            pool: PoolState::resume(pool),
            ..Self::default()
        }
    }

    /// Carries out the actions, and returns the new count if one took effect. A scaler that observes or is held off
    /// takes back what it has begun.
    pub async fn carry_out(
        &mut self,
        actions: Vec<Action>,
        sizes: Option<&Sizes>,
        decision: Option<&Decision>,
        pass: &Pass<'_>,
    ) -> (Acted, Option<u32>) {
        let mut acted = Acted::default();
        let Pass { context, listed, spec, target, .. } = *pass;
        let cluster = &context.cluster;
        let owner = &listed.owner;
        let mut count = None;
        for action in actions {
            let done = match action {
                Action::Resize { to } => {
                    self.resize(to, decision, pass, &mut acted).await.map(|resized| count = resized)
                }
                Action::ReleaseMinimum => {
                    (self.shadow, self.reverts) = (Some(0), Reverts::default());
                    target.release_minimum(cluster, owner).await
                }
                Action::SizePods => {
                    if let Some((sizes, reference)) = sizes.zip(spec.target.as_ref()) {
                        let times = (pass.now, spec.settings.tick());
                        let (outcome, fault) = self.resizer.resize(cluster, owner, reference, sizes, times).await;
                        acted.size_fault = fault.filter(|fault| fault.reason != OUTDATED);
                        self.note(outcome, &mut acted);
                    }
                    Ok(())
                }
                Action::HoldRoom(room) => {
                    let may_act = spec.mode != Mode::Observe && !acted.is_held_off();
                    let outcome = self.room.reconcile(cluster, owner, spec, &target.subject, room, may_act).await;
                    acted.room_fault = self.room.obstacle.clone().filter(|fault| fault.reason != OUTDATED);
                    self.note(outcome, &mut acted);
                    Ok(())
                }
            };
            acted.obstacle = acted.obstacle.take().or(done.err().filter(|fault| fault.reason != OUTDATED));
        }
        acted.placeholders = self.room.held;
        (acted, count)
    }

    async fn resize(
        &mut self,
        to: u32,
        decision: Option<&Decision>,
        pass: &Pass<'_>,
        acted: &mut Acted,
    ) -> Result<Option<u32>, Fault> {
        let Pass { context, listed, spec, target, output, .. } = *pass;
        let objection = if spec.mode == Mode::Active { self.objection(pass).await } else { None };
        let outcome = if spec.mode == Mode::Active && objection.is_none() {
            let drawn_out = decision.filter(|decision| decision.limit == Some(Limit::Rate));
            let eventual = drawn_out.map_or(to, |decision| decision.wanted.max(spec.settings.min).min(to));
            let recommendation = Recommendation { desired: to, eventual, tick: spec.settings.tick() };
            target.resize(&context.cluster, &listed.owner, recommendation, &mut self.pool).await?
        } else {
            target.stand_down(&context.cluster, &listed.owner).await?
        };
        let resized = outcome.resized;
        self.note(outcome, acted);
        objection.map_or(Ok(()), Err)?;
        self.shadow = (output != OutputMode::Target).then_some(to);
        if let Some(count) = resized.filter(|count| output == OutputMode::Target && *count != target.replicas.current) {
            self.reverts.wrote(count);
        }
        Ok(self.shadow.or(resized))
    }

    pub async fn undo_overdue_drains(&mut self, context: &Context, listed: &Listed, timeout: Span, acted: &mut Acted) {
        let outcome = pool::undo_overdue_drains(&context.cluster, &listed.owner, timeout, context.unix_now()).await;
        self.note(outcome, acted);
    }

    fn note(&mut self, outcome: Outcome, acted: &mut Acted) {
        if let Some(count) = outcome.restored {
            self.reverts.wrote(count);
        }
        acted.notices.extend(outcome.notices);
        acted.warnings.extend(outcome.warnings);
    }

    /// Why an Active scaler must leave its target alone.
    async fn objection(
        &mut self,
        pass @ Pass { context, listed, spec, target, now, own_zero, counted_by, .. }: &Pass<'_>,
    ) -> Option<Fault> {
        if let Some(conflict) = conflicts::find(pass).or_else(|| target.objection()) {
            return Some(conflict);
        }
        if counted_by.is_some() {
            self.reverts = Reverts::default();
            return None;
        }
        if let Some(object) = target.scaled_object()
            && target.replicas.current == 0
            && !own_zero
        {
            return Some(Fault::waiting(
                "ScalingDisabled",
                format!("{object} was set to 0 by someone else, so it stays there; scale it to 1 or more to resume"),
            ));
        }
        let reverted = spec.target.as_ref()?;
        if !(target.is_field() && self.reverts.observe(*now, target.replicas.current)) {
            return None;
        }
        Some(self.reverts.fault(&context.cluster, &listed.owner.namespace, reverted).await)
    }
}
