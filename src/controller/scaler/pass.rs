//! One pass over one scaler: observe, measure, decide, act.

use std::{sync::Arc, time::Duration};

use tokio::time::Instant;

use super::{
    actions::{self, OutputMode, Situation},
    actor::Actor,
    background::Background,
    comparison::SavingsTracker,
    conflicts, diagnosis,
    report::Report,
    sizing,
    stages::{Acted, Decided, Diagnosis, Measured, Observed, Pass, PodRequests, Resize, Sizing, Upkeep},
};
use crate::{
    actuation::{Target, WorkloadState, requests::Sizes},
    api::{MetricStatus, Mode, RequestStatus, Sets, TargetRef, ValidatedSpec, events_for},
    controller::{
        Context, Listed,
        storage::store::{Occasion, Store},
    },
    fault::Fault,
    policy::{
        CLOCK_JUMP, Cause, Decision, Metric, Moment, OwnersPace, Planner, PlannerState, ReplicaStatus, Room,
        SeenCapacity, Supply,
    },
    series::{Span, Unit},
    source::{
        cluster::Freshness,
        instruments::Instruments,
        measure::Debounce,
        reader::{MetricReader, Subject},
    },
};

/// A target that hangs gives its turn up.
const LONGEST_READ_TURN: Duration = Duration::from_secs(1);

pub struct Scaler {
    context: Arc<Context>,
    planner: Planner,
    store: Store,
    background: Background,
    actor: Actor,
    /// The generation and mode of the spec that the planner has.
    configured: (i64, Mode),
    /// The spec was edited while no process ran, so what it was before is not known.
    has_missed_edit: bool,
    /// A target, and the name of the workload that was last seen behind it.
    measured: Option<(TargetRef, String)>,
    /// The count when the spec became invalid. What was left out of it may be what asks for that many.
    held: Option<u32>,
    /// The sizes that are in force.
    requests: Vec<RequestStatus>,
    /// The metrics in the status that an earlier process left, until the first pass takes them.
    stored_metrics: Vec<MetricStatus>,
    workload: WorkloadState,
    owners_pace: OwnersPace,
    instruments: Instruments,
    shortfall: Debounce,
    comparison: SavingsTracker,
    /// The time of the last pass, by the wall clock and by the monotonic one.
    last_pass: (i64, Instant),
}

impl Scaler {
    pub fn new(context: Arc<Context>, listed: &Listed, spec: &ValidatedSpec, store: Store) -> Self {
        let now = context.unix_now();
        Self {
            background: Background::new(context.clone(), &listed.owner.namespace),
            context,
            planner: Planner::new(spec.settings.clone(), PlannerState::default(), now),
            store,
            actor: Actor::resume(listed),
            configured: (listed.generation, spec.mode),
            has_missed_edit: listed
                .status
                .observed_generation
                .is_some_and(|seen| (1..listed.generation).contains(&seen)),
            measured: None,
            held: None,
            requests: listed.status.requests.clone(),
            stored_metrics: listed.status.metrics.clone(),
            workload: WorkloadState::default(),
            owners_pace: OwnersPace::default(),
            instruments: Instruments::default(),
            shortfall: Debounce::default(),
            comparison: SavingsTracker::resume(listed.status.savings.clone()),
            last_pass: (now, Instant::now()),
        }
    }

    pub fn planner(&self) -> &Planner {
        &self.planner
    }

    /// `recorded_zero` is whether the stored status says that a count of zero is Foresail's doing.
    pub async fn pass(&mut self, listed: &Listed, spec: &ValidatedSpec, recorded_zero: bool) -> Report {
        let context = self.context.clone();
        let now = self.context.unix_now();
        self.follow_clock(now);
        let saved = self.store.load(&spec.settings.forecast).await;
        let target = self.look(listed, spec, now).await;
        let spec = self.name_workload(spec, target.as_ref().ok());
        self.configure(listed, &spec, saved, now);
        let ignored_event = self.follow_events(listed, now);
        let watch_fault = context.cluster.reflectors.fault(Some(&listed.owner.namespace));

        let subject = target.as_ref().map(|target| target.subject.clone()).map_err(Fault::clone);
        let reader = Arc::new(MetricReader::new(context.sources.clone(), &listed.owner.namespace, spec, subject, now));
        let spec = &reader.spec;
        let measured = self.measure(&reader).await;

        let (sizing, decided, mut acted, diagnosis) = match &target {
            Ok(target) => {
                let own_zero = target.is_own_zero(recorded_zero).await;
                let output = OutputMode::of(spec.mode, target.is_advisory());
                let counter = conflicts::counter(&context, listed, spec, target, output);
                let counted_by = counter.as_ref();
                let pass =
                    Pass { context: &context, listed, spec, target, output, now, recorded_zero, own_zero, counted_by };
                self.scale(&pass, &measured).await
            }
            Err(fault) => {
                let sizing = Sizing { requests: self.requests.clone(), ..Sizing::default() };
                let acted = Acted { obstacle: Some(fault.clone()), scaled_to_zero: recorded_zero, ..Acted::default() };
                (sizing, Decided::default(), acted, Diagnosis::default())
            }
        };
        if let (Some(pool), Some(_)) = (&spec.pool, &acted.obstacle) {
            self.actor.undo_overdue_drains(&context, listed, pool.drain_timeout, &mut acted).await;
        }
        acted.published = if spec.mode == Mode::Publish { self.actor.shadow } else { None };

        let flaw = listed.flaw.as_ref().map(|flaw| diagnosis::salvaged(flaw, self.held));
        let observed = Observed { is_active: spec.mode == Mode::Active, flaw, watch_fault, ignored_event };
        Report { observed, measured, sizing, decided, acted, diagnosis, upkeep: self.keep_up().await }
    }

    /// The stages that need the target.
    async fn scale(&mut self, pass: &Pass<'_>, measured: &Measured) -> (Sizing, Decided, Acted, Diagnosis) {
        self.comparison.note_fixed_count(pass.spec, pass.target).await;
        let (sizing, sizes) = sizing::decide(pass, &mut self.planner, &mut self.actor.resizer, &self.requests).await;
        self.requests.clone_from(&sizing.requests);
        let decided = self.decide(pass);
        let acted = self.act(pass, &decided, sizes).await;
        let diagnosis = self.diagnose(pass, measured).await;
        let other_bounds = self.compare(pass, measured, &sizing.footprint, decided.decision.as_ref());
        if acted.is_held_off() {
            self.comparison.pause();
        }
        (sizing, decided, acted, Diagnosis { other_bounds, ..diagnosis })
    }

    async fn keep_up(&mut self) -> Upkeep {
        if self.background.take_milestone() {
            self.save(Occasion::Milestone).await;
        } else if self.store.is_due() {
            self.save(Occasion::Interval).await;
        }
        Upkeep {
            held_back: self.background.held_back(self.planner.settings().tick()),
            history: self.background.history(),
            saved: self.store.outcome(),
            savings: self.comparison.latest(),
            warnings: self.background.take_warnings().into_iter().chain(self.store.take_warning()).collect(),
        }
    }

    pub async fn attend_background(&mut self) {
        self.background.attend(&mut self.planner).await;
    }

    pub async fn save(&mut self, occasion: Occasion) {
        self.store.save(self.planner.state(), occasion).await;
    }

    fn follow_clock(&mut self, now: i64) {
        let (then, instant) = std::mem::replace(&mut self.last_pass, (now, Instant::now()));
        let jump = now - then - instant.elapsed().as_secs() as i64;
        if jump.abs() > CLOCK_JUMP.secs() {
            tracing::warn!(seconds = jump, "the clock was set, or the machine has slept");
            self.planner.follow_clock(Span::seconds(jump));
            (self.workload, self.owners_pace, self.instruments, self.shortfall, self.actor.reverts) =
                Default::default();
        }
    }

    async fn look(&mut self, listed: &Listed, spec: &ValidatedSpec, now: i64) -> Result<Target, Fault> {
        let context = &self.context;
        let startup = self.planner.startup();
        let target = Target::observe(&context.cluster, &listed.owner, spec, &mut self.workload, startup, now);
        let target = context.read_turns.briefly(&listed.owner.namespace, LONGEST_READ_TURN, target).await?;
        let mut target = target.beside(&conflicts::rivals(context, listed, spec));
        if let (Subject::Nodes(nodes), Some(_)) = (&mut target.subject, spec.placeholder()) {
            let remembered = listed.status.node_pool.as_ref().and_then(|pool| pool.node.as_ref());
            nodes.measure_requests(remembered, self.actor.room.held.is_some_and(|held| held > 0));
        }
        Ok(target)
    }

    /// A history is the workload's, whether the target is that or its autoscaler.
    fn name_workload(&mut self, spec: &ValidatedSpec, target: Option<&Target>) -> ValidatedSpec {
        if let Some(Subject::Pods(workload)) = target.map(|target| &target.subject) {
            self.measured = spec.target.clone().map(|target| (target, workload.reference.name.clone()));
        }
        let known = self.measured.as_ref().filter(|(target, _)| spec.target.as_ref() == Some(target));
        known.map_or_else(|| spec.clone(), |(_, workload)| spec.of_workload(workload))
    }

    fn configure(&mut self, listed: &Listed, spec: &ValidatedSpec, saved: Option<PlannerState>, now: i64) {
        let (generation, mode) = std::mem::replace(&mut self.configured, (listed.generation, spec.mode));
        // A pool gains a metric when another resource comes to limit it.
        let known = self.planner.settings();
        if generation != listed.generation
            || known.metrics != spec.settings.metrics
            || known.sizes != spec.settings.sizes
        {
            self.planner.configure(spec.settings.clone(), now);
            self.background.reconsider_history();
            self.actor.room = Default::default();
        }
        if generation != listed.generation {
            (self.actor.reverts, self.actor.pool) = Default::default();
        }
        // The status is where the pods' capacity is stored.
        for stored in std::mem::take(&mut self.stored_metrics) {
            let seen = SeenCapacity { served: stored.served_per_pod.unwrap_or(0.0), ceiling: stored.idle_per_pod };
            let is_of_cpu = |metric: &&Metric| metric.name == stored.name && metric.unit == Unit::Cores;
            spec.settings.metrics.iter().filter(is_of_cpu).for_each(|metric| self.planner.recall(&metric.key, seen));
        }
        if let Some(saved) = saved {
            self.context.config.platform.in_place(|| self.planner.restore(saved, now));
            if self.has_missed_edit {
                self.planner.keep_for_undo(now);
            }
        }
        self.planner.set_restoring(self.store.is_restoring());
        if listed.flaw.is_none() {
            self.planner.expire_retired(now);
        }
        if mode != spec.mode {
            self.planner.restart_promise();
            self.actor.shadow = None;
        }
    }

    /// Says why an event cannot be used.
    fn follow_events(&mut self, listed: &Listed, now: i64) -> Option<String> {
        let (all, namespace) = (&self.context.events, &listed.owner.namespace);
        let announced = (all.freshness(namespace) != Freshness::Missing).then(|| all.select(namespace, |_| true))?;
        let zone = &self.planner.settings().forecast.zone;
        let (events, flaw) = events_for(announced.iter().map(Arc::as_ref), &listed.labels, zone);
        self.planner.set_events(events, now);
        flaw
    }

    async fn measure(&mut self, reader: &Arc<MetricReader>) -> Measured {
        let (mut measurements, covariate_fault) = self.instruments.measure(reader).await;
        let mut readings: Vec<_> = measurements.iter().map(|measurement| measurement.reading.clone()).collect();
        self.planner.record_sizes(reader.now, readings.split_off(reader.spec.metric_specs.len()));
        self.planner.record(reader.now, readings);
        // A bin that will get no further sample is closed now, so that its forecast is acted on a tick sooner.
        let until = reader.now + reader.spec.settings.tick().secs();
        self.background.prepare_forecasts(&self.planner, until).await;
        if self.planner.closes_a_bin(until) {
            let _permit = self.context.forecasters.take(&reader.namespace).await;
            self.context.config.platform.in_place(|| self.planner.advance(until));
        }
        // It would fetch and learn what is about to be restored.
        if !self.store.is_restoring() {
            self.background.plan(reader, &measurements, &self.planner);
        }
        let size_fault = measurements.split_off(reader.spec.metric_specs.len()).into_iter().find_map(|it| it.fault);
        Measured { metrics: measurements, covariate_fault, size_fault, narrowing: reader.narrowing() }
    }

    fn decide(&mut self, pass: &Pass<'_>) -> Decided {
        let Pass { listed, spec, target, output, now, counted_by, .. } = *pass;
        let sets = Some(match counted_by {
            Some(_) => Sets::Requests,
            None if target.minimum().is_some() => Sets::Minimum,
            None => Sets::Count,
        });
        let suspension = if output != OutputMode::Nowhere { target.suspension(spec.settings.min, now) } else { None };
        let undecided = Decided { sets, ready: target.replicas.ready, suspension, ..Decided::default() };
        if suspension.is_some() {
            return undecided;
        }
        let shadow = if output != OutputMode::Target && counted_by.is_none() { self.actor.shadow } else { None };
        let current = shadow.unwrap_or(target.replicas.current);
        self.held = listed.flaw.as_ref().map(|_| self.held.unwrap_or(current));
        let mut replicas = ReplicaStatus { current, held: self.held, ..target.replicas };
        if output == OutputMode::Nowhere {
            // The pods of an autoscaler that would be fed are there in any mode.
            (replicas.ready, replicas.in_place) = (None, target.minimum().map_or(0, |_| replicas.in_place));
        }
        self.planner.set_scale_up_limits(target.scale_up_limits());
        replicas.bounds = counted_by.map(|_| (current, current)).or(replicas.bounds);
        let mut decision = self.planner.decide(now, replicas);
        if let Some(other) = counted_by {
            let cause = Cause::Autoscaler(other.to_string());
            decision = Decision { wanted: current, cause, limit: None, late: None, ..decision };
        }
        if let Some((rules, present)) = target.scale_out_rules()
            && output == OutputMode::Target
        {
            decision = self.owners_pace.limit(&rules, now, present, decision);
        }
        let missing_nodes = match output {
            OutputMode::Target => target.review_nodes(&mut decision, &mut self.actor.pool),
            _ => None,
        };
        Decided { decision: Some(decision), missing_nodes, ..undecided }
    }

    async fn act(&mut self, pass: &Pass<'_>, decided: &Decided, sizes: Option<Sizes>) -> Acted {
        let Pass { listed, spec, target, output, now, .. } = *pass;
        let decision = decided.decision.as_ref();
        let sets_count = output == OutputMode::Target && target.scaled_object().is_some() && pass.counted_by.is_none();
        let actions = actions::choose(Situation {
            decision,
            is_zero_unrecorded: sets_count && !pass.recorded_zero,
            has_sizes: sizes.is_some(),
            room: self.room(pass, decision),
            is_room_in_doubt: listed.flaw.is_some() && spec.placeholder().is_none() && output != OutputMode::Nowhere,
        });
        let (mut acted, count) = self.actor.carry_out(actions, sizes.as_ref(), decision, pass).await;
        acted.pool = target.pool_status(&self.actor.pool, acted.room_fault.as_ref());
        acted.current = Some(target.replicas.current);

        let Some(decision) = decision else { return Acted { scaled_to_zero: pass.recorded_zero, ..acted } };
        let aims_at_zero = sets_count && decision.desired == 0 && !acted.is_held_off();
        acted.scaled_to_zero = aims_at_zero || pass.own_zero;
        let Some(count) = count.filter(|count| *count != decision.current) else { return acted };
        self.planner.applied(now, decision.current, count);
        let message = decided.describe(&Decision { desired: count, ..decision.clone() }, &spec.settings);
        acted.change = Some(Resize { reason: output.event(decision.current, count), message });
        if output == OutputMode::Target {
            acted.current = Some(count);
            // The removal of a pool's last dead node leaves a zero too.
            acted.scaled_to_zero = sets_count && count == 0;
        }
        acted
    }

    fn room(&mut self, Pass { spec, target, output, now, .. }: &Pass<'_>, decision: Option<&Decision>) -> Option<Room> {
        let Subject::Pods(workload) = &target.subject else { return self.planner.room_in_pool(*now) };
        let count = match (decision, output) {
            (Some(decision), OutputMode::Target) => decision.desired,
            _ => target.replicas.current,
        };
        let replicas = if target.scaled_object().is_some() { count } else { count.max(workload.pod_set.asked) };
        let utilisation = target.utilisation_target().unwrap_or(f64::INFINITY).min(spec.settings.threshold);
        let most = target.replicas.bounds.map_or(u32::MAX, |(_, most)| most);
        self.planner.room_for_replicas(*now, replicas, utilisation, most)
    }

    async fn diagnose(&mut self, pass: &Pass<'_>, measured: &Measured) -> Diagnosis {
        let Pass { context, listed, spec, target, now, .. } = *pass;
        let Subject::Pods(workload) = &target.subject else { return Diagnosis::default() };
        let least = spec.settings.min.max(target.replicas.bounds.map_or(0, |(least, _)| least));
        // A controller takes a moment to create the pods that it is asked for.
        let missing_pods = match self.shortfall.lasting(target.shortfall(), spec.settings.tick().times(3), now) {
            Some(shortfall) => Some((workload.pod_set.missing(), target.explain(shortfall).await)),
            None => None,
        };
        Diagnosis {
            missing_pods,
            unsound_signal: diagnosis::unsound_signal(&self.planner, &measured.metrics, workload.pod_set.asked),
            interference: diagnosis::interference(&context.cluster, &listed.owner.namespace, spec, workload),
            no_eviction: diagnosis::no_eviction(&context.budgets, &listed.owner.namespace, least, workload),
            other_bounds: None,
            troubles: diagnosis::troubles(workload),
            has_autoscaler: context.cluster.autoscalers.scaling(&listed.owner.namespace, &workload.reference).is_some(),
        }
    }

    /// Counts the savings, and says why they leave some out, if they do.
    fn compare(
        &mut self,
        Pass { context, listed, spec, target, output, now, counted_by, .. }: &Pass<'_>,
        measured: &Measured,
        footprint: &PodRequests,
        decision: Option<&Decision>,
    ) -> Option<Fault> {
        let (Subject::Pods(workload), Some(decision)) = (&target.subject, decision) else {
            self.comparison.pause();
            return None;
        };
        let beside = context.cluster.autoscalers.scaling(&listed.owner.namespace, &workload.reference);
        let is_fed = *output == OutputMode::Published || (*output == OutputMode::Target && target.minimum().is_some());
        let mut readings: Vec<_> = measured.metrics.iter().map(|measurement| measurement.reading.clone()).collect();
        for (reading, each) in readings.iter_mut().zip(&footprint.capacities) {
            reading.iter_mut().zip(*each).for_each(|(reading, each)| reading.supply = Supply::equal(each));
        }
        let moment = Moment {
            own_pod: footprint.own,
            hpa_pod: footprint.template,
            now: *now,
            readings: &readings,
            replicas: if is_fed { workload.pod_set.asked.max(decision.desired) } else { decision.desired },
            threshold: spec.settings.threshold,
            startup: self.planner.startup(),
        };
        let gpus = workload.pods.own.first().map(|pod| pod.gpus).filter(|gpus| *gpus > 0.0);
        self.comparison.observe(spec, beside.as_deref(), &moment, gpus);
        let would_replace = if target.minimum().is_none() && *output != OutputMode::Published && counted_by.is_none() {
            beside
        } else {
            None
        };
        would_replace.and_then(|other| diagnosis::other_bounds(&spec.settings, &other))
    }
}
