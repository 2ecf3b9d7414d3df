//! One workload's stage under its policy: what earns a promotion, and what takes it back. No I/O and no clock.

use super::rules::Rules;
use crate::{
    api::{
        Enrolment, Mode, PolicyMode, PredictiveScalerStatus, PromiseState, Setback, Stage, Trouble, TroubleKind,
        ValidatedSpec,
    },
    policy::sizes::day,
    series::Span,
};

/// The wait after harm doubles so many times. Harm is forgotten after as long a time of being Active.
const MAX_DOUBLINGS: u32 = 4;
/// In periods of observation: trouble that is this recent at a promotion was already so.
const RECENT_PERIODS: i64 = 2;
pub const FOR_ITS_WAVE: &str = "NextWave";

#[derive(Clone, Copy)]
pub struct Facts<'a> {
    pub rules: &'a Rules,
    pub now: i64,
    pub is_paused: bool,
    /// The scaler's spec and status, if it exists and its status is for its present spec.
    pub scaler: Option<(&'a ValidatedSpec, &'a PredictiveScalerStatus)>,
    /// Whether the admin's check finds it unwell. `None` if the check has failed.
    pub is_unwell: Option<bool>,
    /// What keeps every workload from being promoted: a word and a sentence.
    pub obstacle: Option<(&'a str, &'a str)>,
}

/// The reason and the message of an Event.
pub type Step = (&'static str, String);

/// All but a promotion, which waits for its wave.
pub fn advance(record: &mut Enrolment, facts @ &Facts { rules, now, .. }: &Facts<'_>) -> Option<Step> {
    let was_active = record.stage == Stage::Active;
    let is_to_be_noted = record.check_failed.is_none_or(|at| now - at > rules.observe_for.secs() / 4);
    if facts.is_unwell == Some(true) && !was_active && is_to_be_noted {
        record.check_failed = Some(now);
    }
    let step = match rules.mode {
        _ if facts.is_paused => (record.stage != Stage::Paused)
            .then(|| observe(record, Stage::Paused, now, "Paused", "an annotation has paused it")),
        PolicyMode::Active => (!was_active).then(|| promote(record, facts, "its policy is Active".to_owned())),
        PolicyMode::Automatic if was_active => harm(record, facts).map(|harm| back_off(record, harm, rules, now)),
        _ if was_active => Some(observe(record, Stage::Observing, now, "Demoted", "its policy only observes")),
        _ => {
            let is_waiting = record.setback.as_ref().is_some_and(|setback| now < setback.until);
            record.stage = if is_waiting { Stage::BackedOff } else { Stage::Observing };
            None
        }
    };
    record.waiting =
        (record.stage != Stage::Active).then(|| waiting(record, facts)).map(|(reason, why)| (reason.to_owned(), why));
    step
}

/// The evidence was about another scaler.
pub fn begin_again(record: &mut Enrolment, basis: u32, mode: PolicyMode, now: i64) -> Option<Step> {
    (record.basis, record.replay) = (basis, None);
    let why = "its autoscaler or its promise has changed, so the evidence is gathered again";
    let is_demoted = record.stage == Stage::Active && mode != PolicyMode::Active;
    is_demoted.then(|| observe(record, Stage::Observing, now, "Demoted", why))
}

pub fn promote(record: &mut Enrolment, facts: &Facts<'_>, why: String) -> Step {
    let period = facts.rules.observe_for.secs();
    // The harm that set it back, and what followed from that, was not already so.
    let recovered = record.setback.as_ref().map_or(i64::MIN, |setback| setback.at + period / 4);
    let recent = (facts.now - RECENT_PERIODS * period).max(recovered);
    let troubles = facts.scaler.iter().flat_map(|(_, status)| &status.troubles);
    record.known = troubles.filter(|it| it.time.0.as_second() >= recent).map(|it| it.kind).collect();
    record.check_failed = record.check_failed.filter(|at| *at >= recent);
    (record.stage, record.since, record.waiting) = (Stage::Active, facts.now, None);
    ("Promoted", format!("it is now Active: {why}"))
}

/// The evidence that the Event of a promotion gives.
pub fn evidence(record: &Enrolment, facts: &Facts<'_>) -> String {
    let kept = facts.scaler.and_then(|(_, status)| status.promise_kept).unwrap_or_default();
    let replay = record.replay.as_ref().map_or("", |replay| &replay.summary);
    format!(
        "{replay}; in {} of observing, it kept the promise {kept}% of the time",
        Span::seconds(facts.now - record.since)
    )
}

fn observe(record: &mut Enrolment, stage: Stage, now: i64, reason: &'static str, why: &str) -> Step {
    record.since = if record.stage == Stage::Active { now } else { record.since };
    record.stage = stage;
    (reason, format!("it only observes, with its template's requests: {why}"))
}

fn back_off(record: &mut Enrolment, harm: String, rules: &Rules, now: i64) -> Step {
    let is_forgotten = now - record.since > rules.observe_for.secs() << MAX_DOUBLINGS;
    let earlier = if is_forgotten { 0 } else { record.setback.as_ref().map_or(0, |setback| setback.count) };
    let wait = rules.observe_for.times(1 << earlier.min(MAX_DOUBLINGS));
    let why = format!("{harm}, {} after its promotion, so it waits for {wait}", Span::seconds(now - record.since));
    record.setback = Some(Setback { at: now, harm, count: earlier.saturating_add(1), until: now + wait.secs() });
    record.replay = None;
    observe(record, Stage::BackedOff, now, "BackedOff", &why)
}

fn harm(record: &Enrolment, facts: &Facts<'_>) -> Option<String> {
    if facts.is_unwell == Some(true) && record.check_failed.is_none() {
        return Some("the policy's check has found it unwell".to_owned());
    }
    let (spec, status) = facts.scaler?;
    let is_new = |it: &&Trouble| it.time.0.as_second() > record.since && !record.known.contains(&it.kind);
    if let Some(Trouble { kind, pod, .. }) = status.troubles.iter().find(is_new) {
        let what = match kind {
            TroubleKind::OomKilled => "was killed for its memory",
            TroubleKind::Evicted => "was evicted by its node",
            TroubleKind::Restarted => "was restarted",
            TroubleKind::NotReady => "is not ready",
        };
        return Some(format!("pod {pod} {what}"));
    }
    let savings = status.savings.as_ref().filter(|savings| savings.mode == Mode::Active)?;
    let kept = status.promise_kept?;
    let without = savings.hpa_promise_kept.unwrap_or(100.0);
    // A surge that the template's pods would not have served either is no harm of the scaler's.
    let is_worse = without - kept > 100.0 * (1.0 - spec.settings.forecast.confidence);
    let is_broken = status.promise_over(spec, day(&spec.settings.forecast)) == PromiseState::Broken;
    (is_broken && is_worse)
        .then(|| format!("it has kept the promise {kept}% of the time, against {without}% without the scaler"))
}

/// The sentences hold no figure that moves with each pass, since each change is a write.
fn waiting<'a>(record: &Enrolment, facts @ &Facts { rules, now, .. }: &Facts<'a>) -> (&'a str, String) {
    let time = |seconds: i64| jiff::Timestamp::from_second(seconds).unwrap_or_default();
    let observed_at = record.since + rules.observe_for.secs();
    let ready = facts.scaler.and_then(|(_, status)| status.conditions.iter().find(|it| it.type_ == "Ready"));
    let promise = facts.scaler.map(|(spec, status)| status.promise_over(spec, rules.observe_for.max(Span::seconds(1))));
    match (&record.setback, facts.obstacle, &record.replay) {
        _ if record.stage == Stage::Paused => {
            ("Paused", "an annotation on it or its namespace has paused it".to_owned())
        }
        (Some(Setback { harm, until, .. }), ..) if now < *until => {
            ("BackedOff", format!("{harm}, so it waits until {}", time(*until)))
        }
        (_, _, Some(replay)) if replay.approved.is_none() => ("Replay", replay.summary.clone()),
        _ if rules.mode == PolicyMode::Observe => {
            ("Mode", "its policy only observes; set the mode to Automatic".to_owned())
        }
        (_, Some((reason, why)), _) => (reason, why.to_owned()),
        _ if now < observed_at => ("Observation", format!("it is observed until {}", time(observed_at))),
        (_, _, None) => ("Replay", "its history is yet to be replayed".to_owned()),
        _ if ready.is_none_or(|it| it.status != "True") => ("NotReady", "its scaler is not Ready".to_owned()),
        _ if promise == Some(PromiseState::Broken) => {
            ("Promise", "while it observed, it would not have kept the promise".to_owned())
        }
        _ if facts.is_unwell.is_none() => ("Check", "the policy's check cannot be run".to_owned()),
        _ => (FOR_ITS_WAVE, "it is ready, and waits for its wave".to_owned()),
    }
}
