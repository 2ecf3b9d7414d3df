//! ScalingPolicies. Each round gives every selected workload its scaler, and moves it between Observe and Active.

mod members;
mod replays;
mod rules;
mod status;
mod trust;
mod watches;
mod waves;
mod writes;

use std::{
    collections::{BTreeMap, BTreeSet},
    panic::AssertUnwindSafe,
    sync::Arc,
    time::Duration,
};

use futures::FutureExt;
use members::{Member, Membership, record_of};
use replays::{Job, Replays};
use rules::{Policy, Rules};
use serde_json::json;
use status::{Outcome, WAVES_STOPPED};
use tokio::time::Instant;
use trust::{Facts, Step};
pub use watches::Watches;
use writes::Wanted;

use super::{
    Context,
    scaler::events::{Severity, publish},
};
use crate::{
    api::{Enrolment, HarmCheck, Mode, Stage},
    fault::{ApiError, Fault},
    source::cluster::Freshness,
};

const INTERVAL: Duration = Duration::from_secs(10);
/// In a large fleet, the pause after a round is so many times what it took to work it out.
const REST: u32 = 10;
/// Of each policy in one round, so that a flood of new workloads delays no answer to harm.
const MAX_WRITES: usize = 250;

/// What a process remembers between rounds.
struct Rounds<'a> {
    context: &'a Arc<Context>,
    replays: &'a Replays,
    /// When each policy last promoted a wave, which the watch may not show yet.
    last_waves: BTreeMap<String, i64>,
}

/// One workload in one round.
struct Move<'a> {
    member: &'a Member,
    facts: Facts<'a>,
    record: Enrolment,
    steps: Vec<Step>,
}

pub async fn run(context: Arc<Context>) {
    if !context.fleet.is_on {
        return;
    }
    let replays = Replays::default();
    let mut rounds = Rounds { context: &context, replays: &replays, last_waves: BTreeMap::new() };
    let repeat = async {
        let mut pause = INTERVAL / 5;
        loop {
            tokio::time::sleep(pause).await;
            if context.cluster.gate.is_open() && context.fleet.policies.freshness("") == Freshness::Current {
                // A panic has been logged, and must not end the watch for harm.
                pause = INTERVAL.max(REST * AssertUnwindSafe(rounds.play()).catch_unwind().await.unwrap_or_default());
            }
        }
    };
    tokio::join!(replays.run(&context), repeat);
}

impl Rounds<'_> {
    /// Returns how long it took to work the members out.
    async fn play(&mut self) -> Duration {
        let context = self.context;
        let started = Instant::now();
        let policies = context.fleet.policies.all();
        let (membership, fault) = context.config.platform.in_place(|| membership(context, &policies));
        let took = started.elapsed();
        let mut due = Vec::new();
        for policy in &policies {
            let members: Vec<&Member> =
                membership.members.iter().filter(|it| Arc::ptr_eq(&it.policy, policy)).collect();
            let mut outcome = match &policy.rules {
                Ok(rules) => self.steer(policy, rules, &members, &mut due).await,
                Err(why) => Outcome { fault: Some(Fault::stalled("InvalidSpec", why)), ..Outcome::default() },
            };
            outcome.fault = outcome.fault.or(fault.clone());
            outcome.last_wave = self.last_wave(policy);
            outcome.left_alone =
                membership.left_alone.iter().filter(|it| it.0 == policy.name()).map(|it| &it.1).collect();
            report(context, policy, &outcome).await;
        }
        self.replays.plan(due, context.unix_now());
        for scaler in membership.unwanted.iter().take(MAX_WRITES) {
            log("delete a scaler", writes::delete(context, scaler).await);
        }
        for scaler in membership.taken_over.iter().take(MAX_WRITES) {
            if log("release a scaler", writes::release(context, scaler).await) == Some(true) {
                let message = "someone has edited it, so its policy leaves it to them; delete it to hand it back";
                publish(context, &scaler.owner, Severity::Normal, "Released", message).await;
            }
        }
        took
    }

    /// Adds the replays that are `due`.
    async fn steer<'a>(
        &mut self,
        policy: &Policy,
        rules: &Rules,
        members: &[&'a Member],
        due: &mut Vec<Job>,
    ) -> Outcome<'a> {
        let context = self.context;
        let unwell = unwell(self.context, rules.check.as_ref()).await;
        let mut moves: Vec<Move<'_>> =
            members.iter().map(|member| self.advance(member, rules, unwell.as_ref().ok(), due)).collect();
        let stop = self.promote(policy, rules, &mut moves);
        let mut fault = unwell.err();

        let mut unwritten: Vec<_> =
            moves.iter().map(|one| (one, one.wanted())).filter(|(_, it)| !it.is_written(context)).collect();
        // Answers to harm come first, and new scalers before mere notes.
        unwritten.sort_by_key(|(one, _)| (one.steps.is_empty(), one.member.scaler.is_none()));
        for (one, wanted) in unwritten.into_iter().take(MAX_WRITES) {
            let owner = wanted.write(context).await.unwrap_or_else(|error| {
                fault.get_or_insert(
                    error.fault(format_args!("write the scaler of {}", one.member.listed.workload.id())),
                );
                None
            });
            let Some(owner) = &owner else { continue };
            for (reason, message) in &one.steps {
                let severity = if *reason == "BackedOff" { Severity::Warning } else { Severity::Normal };
                tracing::info!(scaler = owner.id(), reason, "{message}");
                publish(context, owner, severity, reason, message).await;
            }
        }
        let namespaces = members.iter().map(|member| member.listed.workload.namespace.as_str());
        Outcome {
            records: namespaces.zip(moves.into_iter().map(|one| one.record)).collect(),
            fault,
            stop,
            ..Outcome::default()
        }
    }

    fn advance<'a>(
        &self,
        member: &'a Member,
        rules: &'a Rules,
        unwell: Option<&BTreeSet<String>>,
        due: &mut Vec<Job>,
    ) -> Move<'a> {
        let now = self.context.unix_now();
        let workload = &member.listed.workload;
        let scaler = member.scaler.as_deref();
        let spec = &member.proposal.spec;
        let basis = json!([spec.scale_target_ref, spec.metrics, spec.threshold, spec.confidence]).to_string();
        let basis = crc32fast::hash(basis.as_bytes());
        let mut steps = Vec::new();
        let mut record = scaler.and_then(record_of).cloned().unwrap_or_else(|| {
            steps
                .push(("Enrolled", format!("ScalingPolicy {} has selected {}", member.policy.name(), workload.target)));
            let workload = (workload.target.kind.clone(), workload.target.name.clone());
            Enrolment { version: Enrolment::VERSION, workload, since: now, basis, ..Enrolment::default() }
        });
        member.policy.name().clone_into(&mut record.policy);
        if record.basis != basis {
            steps.extend(trust::begin_again(&mut record, basis, rules.mode, now));
        }
        let is_old = record.replay.as_ref().is_none_or(|replay| replay.until <= now);
        if let Some(scaler) = scaler
            && is_old
            && record.stage == Stage::Observing
        {
            let key = (scaler.owner.reference.uid.clone(), basis);
            record.replay = self.replays.result(&key).or(record
                .replay
                .filter(|replay| replay.approved.is_none() || now - replay.until < rules.observe_for.secs()));
            due.extend(Job::of(member, key));
        }
        let current = scaler.filter(|it| it.status.observed_generation == Some(it.generation));
        let facts = Facts {
            rules,
            now,
            is_paused: member.is_paused,
            scaler: current.and_then(|it| Some((it.spec.as_ref().ok()?, &it.status))),
            is_unwell: unwell.map(|unwell| unwell.contains(&workload.id())),
            obstacle: obstacle(self.context),
        };
        steps.extend(trust::advance(&mut record, &facts));
        Move { member, facts, record, steps }
    }

    /// Says why waves are stopped, if they are.
    fn promote(&mut self, policy: &Policy, rules: &Rules, moves: &mut [Move<'_>]) -> Option<String> {
        let now = self.context.unix_now();
        let records: Vec<_> =
            moves.iter().map(|one| (one.member.listed.workload.namespace.as_str(), &one.record)).collect();
        let wave = waves::next(&records, rules, self.last_wave(policy), now);
        for index in wave.promoted {
            let Move { facts, record, steps, .. } = &mut moves[index];
            steps.push(trust::promote(record, facts, trust::evidence(record, facts)));
            self.last_waves.insert(policy.name().to_owned(), now);
        }
        for index in wave.held {
            moves[index].record.waiting = wave.stop.clone().map(|why| (WAVES_STOPPED.to_owned(), why));
        }
        wave.stop
    }

    fn last_wave(&self, policy: &Policy) -> Option<i64> {
        let stored = policy.status.last_wave.as_ref().map(|time| time.0.as_second());
        stored.max(self.last_waves.get(policy.name()).copied())
    }
}

impl Move<'_> {
    fn wanted(&self) -> Wanted<'_> {
        let approved = self.record.replay.as_ref().and_then(|replay| replay.approved.as_ref());
        let mut spec = self.facts.rules.scaler(&self.member.proposal, approved);
        spec.mode = if self.record.stage == Stage::Active { Mode::Active } else { Mode::Observe };
        Wanted { member: self.member, spec, record: self.record.clone() }
    }
}

/// A namespace whose objects are not all known is left as it is, and the fault says so.
fn membership(context: &Context, policies: &[Arc<Policy>]) -> (Membership, Option<Fault>) {
    let mut membership = Membership::default();
    let mut fault = context.fleet.namespaces.fault("");
    for namespace in context.fleet.namespaces.all().iter().filter(|it| context.config.scope.contains(&it.name)) {
        let reflectors = &context.cluster.reflectors;
        match context.fleet.check(&namespace.name).err().or_else(|| reflectors.fault(Some(&namespace.name))) {
            None if reflectors.freshness(Some(&namespace.name)) == Freshness::Current => {
                membership.add(context, namespace, policies)
            }
            found => fault = fault.or(found),
        }
    }
    (membership, fault)
}

fn obstacle(context: &Context) -> Option<(&'static str, &'static str)> {
    let reasons = [
        (context.observe_switch.is_on(), ("AdminSwitch", "an admin's switch has every scaler observe")),
        (
            !context.config.may_resize_pods,
            ("RequestsDisabled", "the operator may not resize pods; set the chart's requests.enabled"),
        ),
    ];
    reasons.into_iter().find(|(holds, _)| *holds).map(|(_, reason)| reason)
}

/// The workloads that the check finds unwell, by namespace and name. The query is the admin's, so it reads all series.
async fn unwell(context: &Context, check: Option<&HarmCheck>) -> Result<BTreeSet<String>, Fault> {
    let Some(HarmCheck { query, server }) = check else { return Ok(BTreeSet::new()) };
    let failed = |why: String| {
        Fault::waiting("CheckFailed", format!("no workload is promoted, since the check has failed: {why}"))
    };
    let server = context
        .config
        .servers
        .get(server)
        .ok_or_else(|| failed(format!("there is no Prometheus server named {server}")))?;
    let series = server.vector(query).await.map_err(|fault| failed(fault.message))?;
    if series.iter().any(|it| it.label("namespace").is_empty() || it.label("workload").is_empty()) {
        return Err(failed(
            "its series need the labels namespace and workload; add them with label_replace".to_owned(),
        ));
    }
    Ok(series.iter().map(|it| format!("{}/{}", it.label("namespace"), it.label("workload"))).collect())
}

async fn report(context: &Context, policy: &Policy, outcome: &Outcome<'_>) {
    let status = status::of(policy, outcome, context.unix_now());
    if status == policy.status
        || log("write a policy's status", status::write(context, policy, &status).await).is_none()
    {
        return;
    }
    let was_stopped = policy.status.conditions.iter().any(|condition| condition.type_ == WAVES_STOPPED);
    if let Some(why) = outcome.stop.as_ref()
        && !was_stopped
    {
        publish(context, &policy.owner, Severity::Warning, WAVES_STOPPED, why).await;
    }
}

fn log<T>(doing: &str, outcome: Result<T, ApiError>) -> Option<T> {
    outcome.inspect_err(|error| tracing::warn!(error = error.message, "could not {doing}")).ok()
}
