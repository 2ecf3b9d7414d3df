//! One pass over one scaler: look, measure, decide, act.

use std::sync::Arc;

use tokio::{sync::OnceCell, time::Instant};

use super::{
    background::Background,
    comparison::Comparison,
    conflicts, diagnosis,
    findings::{Findings, Resize},
};
use crate::{
    actuation::{Reverts, Target, Wish, WorkloadMemory, pool::PoolMemory, room::RoomMemory},
    api::{Mode, Valid},
    controller::{
        Context, Listed,
        storage::store::{Occasion, Store},
    },
    fault::{Class, Fault, OUTDATED},
    policy::{CLOCK_JUMP, Decision, Fleet, Memory, Moment, OwnersPace, Planner},
    series::Span,
    source::{
        measure::Debounce,
        meter::{Instruments, Meter, Subject},
    },
};

pub struct Scaler {
    context: Arc<Context>,
    planner: Planner,
    store: Store,
    background: Background,
    /// The generation and mode of the spec that the planner has.
    configured: Option<(i64, Mode)>,
    /// The count that would be in force, while decisions are not written to a count.
    shadow: Option<u32>,
    reverts: Reverts,
    pool: PoolMemory,
    room: RoomMemory,
    workload: WorkloadMemory,
    owners_pace: OwnersPace,
    instruments: Instruments,
    shortfall: Debounce,
    comparison: Comparison,
    /// The time of the last pass, by the wall clock and by the monotonic one.
    last_pass: (i64, Instant),
}

/// What the steps of a pass share.
#[derive(Clone, Copy)]
struct Pass<'a> {
    listed: &'a Listed,
    spec: &'a Valid,
    target: &'a Target,
    now: i64,
    recorded_zero: bool,
    /// The count is 0 by Foresail's doing.
    own_zero: bool,
}

impl Scaler {
    pub fn new(context: Arc<Context>, listed: &Listed, spec: &Valid, store: Store) -> Self {
        let now = context.unix_now();
        let planner = Planner::new(spec.settings.clone(), Memory::default(), now);
        Self {
            background: Background::new(context.clone()),
            context,
            planner,
            store,
            configured: None,
            // What was published before a restart is in force, and may fall only as any count does.
            shadow: listed.status.published_replicas.and_then(|count| count.try_into().ok()),
            reverts: Reverts::default(),
            pool: PoolMemory::default(),
            room: RoomMemory::default(),
            workload: WorkloadMemory::default(),
            owners_pace: OwnersPace::default(),
            instruments: Instruments::default(),
            shortfall: Debounce::default(),
            comparison: Comparison::resume(listed.status.savings.clone()),
            last_pass: (now, Instant::now()),
        }
    }

    pub fn planner(&self) -> &Planner {
        &self.planner
    }

    /// `recorded_zero` is whether the stored status says that a count of zero is Foresail's doing.
    pub async fn pass(&mut self, listed: &Listed, spec: &Valid, recorded_zero: bool) -> Findings {
        let (context, now) = (self.context.clone(), self.context.unix_now());
        self.follow_clock(now);
        self.configure(listed.generation, spec, now);
        if let Some(saved) = self.store.load(&spec.settings.forecast).await {
            self.planner.restore(saved, now);
        }
        self.planner.set_restoring(self.store.is_restoring());

        let startup = self.planner.startup();
        let target = Target::observe(&context.cluster, &listed.owner, spec, &mut self.workload, startup, now);
        let target = context.read_turns.in_turn(target).await;
        let mut target = target.map(|target| target.beside(&conflicts::rivals(&context, listed, spec)));
        if let (Ok(Target { subject: Subject::Nodes(nodes), .. }), Some(_)) = (&mut target, spec.placeholder()) {
            let remembered = listed.status.node_pool.as_ref().and_then(|pool| pool.node.as_ref());
            nodes.measure_requests(remembered, self.room.held.is_some_and(|held| held > 0));
        }
        let meter = Meter {
            sources: &context.sources,
            namespace: &listed.owner.namespace,
            spec,
            subject: target.as_ref().map(|target| &target.subject),
            now,
            usages: OnceCell::new(),
        };
        let mut findings = Findings { scaled_to_zero: recorded_zero, ..self.measure(&meter).await };
        let acted = match &target {
            Ok(target) => {
                let own_zero = target.is_own_zero(recorded_zero).await;
                let pass = Pass { listed, spec, target, now, recorded_zero, own_zero };
                let acted = self.act(&pass, &mut findings).await;
                self.hold_room(&pass, &acted, &mut findings).await;
                self.diagnose(&pass, &mut findings).await;
                self.compare(&pass, &acted, &findings);
                acted
            }
            Err(fault) => Err(fault.clone()),
        };
        if spec.mode == Mode::Publish {
            findings.published = self.shadow;
        }
        findings.obstacle = acted.err().filter(|fault| fault.reason != OUTDATED);
        findings.pool = target.ok().and_then(|target| target.pool_status(&self.pool));
        if let (Some(pool), Some(fault)) = (&mut findings.pool, &findings.room_fault) {
            pool.blocker = Some(fault.message.clone());
        }

        if self.background.take_milestone() {
            self.save(Occasion::Milestone).await;
        } else if self.store.is_due() {
            self.save(Occasion::Interval).await;
        }
        findings.warnings.extend(self.background.take_warnings());
        findings.savings = self.comparison.latest();
        Findings { history: self.background.history(), saved: self.store.outcome(), ..findings }
    }

    pub async fn attend_background(&mut self) {
        self.background.attend(&mut self.planner).await;
    }

    pub async fn save(&mut self, occasion: Occasion) {
        self.store.save(self.planner.memory(), occasion).await;
    }

    fn follow_clock(&mut self, now: i64) {
        let (then, instant) = std::mem::replace(&mut self.last_pass, (now, Instant::now()));
        let jump = now - then - instant.elapsed().as_secs() as i64;
        if jump.abs() > CLOCK_JUMP.secs() {
            tracing::warn!(seconds = jump, "the clock was set; the history moves with it");
            self.planner.follow_clock(Span::seconds(jump));
            (self.workload, self.owners_pace, self.instruments, self.shortfall, self.reverts) = Default::default();
        }
    }

    async fn measure(&mut self, meter: &Meter<'_>) -> Findings {
        let (measurements, covariate_fault) = meter.measure(&mut self.instruments).await;
        let readings: Vec<_> = measurements.iter().map(|measurement| measurement.reading.clone()).collect();
        let mut metrics = meter.spec.settings.metrics.iter().zip(&readings);
        let unsound_signal = metrics.find_map(|(metric, reading)| diagnosis::unsound_signal(metric, reading.as_ref()?));
        self.planner.record(meter.now, readings);
        // A bin that will get no further sample is closed now, so that its forecast is acted on a tick sooner.
        self.planner.advance(meter.now + meter.spec.settings.tick().secs());
        // It would fetch and learn what is about to be restored.
        if !self.store.is_restoring() {
            self.background.plan(meter, &measurements, &self.planner);
        }
        Findings { measurements, covariate_fault, unsound_signal, ..Findings::default() }
    }

    async fn hold_room(&mut self, pass: &Pass<'_>, acted: &Result<(), Fault>, findings: &mut Findings) {
        let Pass { listed, spec, target, now, .. } = *pass;
        let room = match &target.subject {
            Subject::Nodes(_) => self.planner.room_in_pool(now),
            Subject::Pods(workload) => {
                let resized = findings.current.filter(|_| target.scaled_object().is_some());
                let replicas = resized.unwrap_or(workload.census.asked.max(findings.current.unwrap_or(0)));
                let utilisation = target.utilisation_target().unwrap_or(f64::INFINITY).min(spec.settings.threshold);
                let most = target.fleet.bounds.map_or(u32::MAX, |(_, most)| most);
                self.planner.room_for_replicas(now, replicas, utilisation, most)
            }
        };
        let acting = spec.mode != Mode::Observe && !is_held_off(acted);
        let outcome =
            self.room.reconcile(&self.context.cluster, &listed.owner, spec, &target.subject, room, acting).await;
        findings.notices.extend(outcome.notices);
        findings.placeholders = self.room.held;
        findings.room_fault = self.room.obstacle.clone().filter(|fault| fault.reason != OUTDATED);
    }

    async fn diagnose(&mut self, Pass { listed, spec, target, now, .. }: &Pass<'_>, findings: &mut Findings) {
        findings.ready = target.fleet.ready;
        let Subject::Pods(workload) = &target.subject else { return };
        findings.interference = diagnosis::interference(&self.context.cluster, &listed.owner.namespace, spec, workload);
        // A controller takes a moment to create the pods that it is asked for.
        if let Some(shortfall) = self.shortfall.lasting(target.shortfall(), spec.settings.tick().times(3), *now) {
            findings.shortfall = Some((workload.census.missing(), target.explain(shortfall).await));
        }
    }

    fn compare(&mut self, pass: &Pass<'_>, acted: &Result<(), Fault>, findings: &Findings) {
        let Pass { listed, spec, target, now, .. } = pass;
        if findings.deference.is_some() {
            self.comparison.pause();
        }
        let (Subject::Pods(workload), Some(decision)) = (&target.subject, &findings.decision) else { return };
        let beside = self.context.cluster.autoscalers.scaling(&listed.owner.namespace, &workload.reference);
        let is_fed = spec.mode == Mode::Publish || (spec.mode == Mode::Active && target.floor().is_some());
        let readings: Vec<_> = findings.measurements.iter().map(|measurement| measurement.reading.clone()).collect();
        let moment = Moment {
            now: *now,
            readings: &readings,
            replicas: if is_fed { workload.census.asked.max(decision.desired) } else { decision.desired },
            threshold: spec.settings.threshold,
            startup: self.planner.startup(),
        };
        self.comparison.observe(spec, beside.as_deref(), &moment);
        if is_held_off(acted) {
            self.comparison.pause();
        }
    }

    fn configure(&mut self, generation: i64, spec: &Valid, now: i64) {
        let Some((known, mode)) = self.configured.replace((generation, spec.mode)) else { return };
        // A pool gains a metric when another resource comes to limit it.
        if known != generation || self.planner.settings().metrics != spec.settings.metrics {
            self.planner.configure(spec.settings.clone(), now);
            self.background.reconsider_history();
            (self.reverts, self.pool, self.room) = Default::default();
        }
        if mode != spec.mode {
            self.planner.restart_promise();
            self.shadow = None;
        }
    }

    async fn act(&mut self, pass: &Pass<'_>, findings: &mut Findings) -> Result<(), Fault> {
        let (context, Pass { listed, spec, target, now, .. }) = (self.context.clone(), *pass);
        if let Some(deference) = target.deference(spec.settings.min, now).filter(|_| spec.mode != Mode::Observe) {
            (findings.deference, findings.current) = (Some(deference), Some(target.fleet.current));
            self.shadow = Some(0);
            let Some(floor) = target.floor() else { return Ok(()) };
            self.reverts = Reverts::default();
            return floor.release(&context.cluster, &listed.owner.id()).await;
        }
        let shadowed = spec.mode != Mode::Active || target.is_advisory();
        let current = self.shadow.filter(|_| shadowed).unwrap_or(target.fleet.current);
        let ready = target.fleet.ready.filter(|_| spec.mode != Mode::Observe);
        let mut decision = self.planner.decide(now, Fleet { current, ready, ..target.fleet });
        if let Some((rules, replicas)) = target.scale_out_rules().filter(|_| !shadowed) {
            decision = self.owners_pace.limit(&rules, now, replicas, decision);
        }
        (findings.current, findings.decision) = (Some(target.fleet.current), Some(decision.clone()));
        findings.scaled_to_zero = pass.own_zero;

        let hold = if spec.mode == Mode::Active { self.hold(pass).await } else { None };
        let outcome = if spec.mode != Mode::Active || hold.is_some() {
            target.stand_down(&context.cluster, &listed.owner).await?
        } else {
            // Not every kind keeps a record of who set its count, so the status says so before a zero is written.
            findings.scaled_to_zero |= decision.desired == 0 && target.scaled_object().is_some();
            let unrecorded = decision.desired == 0 && findings.scaled_to_zero && !pass.recorded_zero;
            let desired = if unrecorded { decision.current } else { decision.desired };
            let wish = Wish { desired, tick: spec.settings.tick() };
            target.resize(&context.cluster, &listed.owner, wish, &mut self.pool).await?
        };
        if let Some(count) = outcome.restored {
            self.reverts.wrote(count);
        }
        (findings.notices, findings.warnings) = (outcome.notices, outcome.warnings);
        hold.map_or(Ok(()), Err)?;

        self.shadow = shadowed.then_some(decision.desired);
        if let Some(count) = self.shadow.or(outcome.resized).filter(|count| *count != decision.current) {
            self.planner.applied(now, decision.current, count);
            let reason = match (spec.mode, shadowed, count > decision.current) {
                (Mode::Observe, ..) => "WouldScale",
                (Mode::Publish, ..) => "Published",
                (_, true, _) => "HeadroomChanged",
                (_, _, true) => "ScaledUp",
                (_, _, false) => "ScaledDown",
            };
            findings.change =
                Some(Resize { reason, message: Decision { desired: count, ..decision }.describe(&spec.settings) });
            if !shadowed {
                self.reverts.wrote(count);
                findings.current = Some(count);
                findings.scaled_to_zero &= count == 0;
            }
        }
        Ok(())
    }

    /// Why an Active scaler must leave its target alone.
    async fn hold(&mut self, Pass { listed, spec, target, now, own_zero, .. }: &Pass<'_>) -> Option<Fault> {
        if let Some(conflict) = conflicts::find(&self.context, listed, spec, target).or_else(|| target.objection()) {
            return Some(conflict);
        }
        if let Some(object) = target.scaled_object().filter(|_| target.fleet.current == 0 && !own_zero) {
            return Some(Fault::waiting(
                "ScalingDisabled",
                format!("{object} was set to 0 by someone else, so it stays there; scale it to 1 or more to resume"),
            ));
        }
        let reverted =
            spec.target.as_ref().filter(|_| target.is_field() && self.reverts.observe(*now, target.fleet.current))?;
        Some(self.reverts.fault(&self.context.cluster, &listed.owner.namespace, reverted).await)
    }
}

/// A write that fails once does not count: it is no reason to give nodes back.
fn is_held_off(acted: &Result<(), Fault>) -> bool {
    acted.as_ref().is_err_and(|fault| fault.class != Class::Transient)
}
