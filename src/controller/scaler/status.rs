//! Builds a scaler's status, and judges whether it is worth a write.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};

use super::{conditions, report::Report};
use crate::{
    api::{Change, ForecastStatus, MetricStatus, PredictiveScalerStatus},
    controller::Listed,
    forecast::{Choice, Outlook, Predictor, Rationale},
    policy::{Metric, Planner, PodReport, Reading},
    series::{Unit, stats},
    source::measure::Measurement,
};

pub const DECISIONS_KEPT: usize = 10;
const FORECAST_VALUES: usize = 12;
/// The API's limit on the note of an Event, used for every message.
const LONGEST_MESSAGE: usize = 1_024;

pub fn next(
    before: &PredictiveScalerStatus,
    scaler: &Listed,
    report: &Report,
    planner: Option<&Planner>,
    now: i64,
) -> PredictiveScalerStatus {
    let planner = if scaler.spec.is_ok() { planner } else { None };
    let condition = |finding| condition(finding, &before.conditions, scaler.generation, now);
    let mut decisions = before.decisions.clone();
    decisions.extend(changes(report, now));
    decisions.drain(..decisions.len().saturating_sub(DECISIONS_KEPT));
    let mut troubles: Vec<_> = before.troubles.iter().chain(&report.diagnosis.troubles).cloned().collect();
    troubles.sort_by_key(|trouble| (trouble.kind, std::cmp::Reverse(trouble.time.0)));
    troubles.dedup_by_key(|trouble| trouble.kind);
    let decision = report.decided.decision.as_ref();
    PredictiveScalerStatus {
        observed_generation: Some(scaler.generation),
        mode: Some(scaler.mode),
        troubles,
        sets: report.decided.sets,
        current_replicas: report.acted.current.map(i64::from),
        ready_replicas: report.decided.ready.map(i64::from),
        desired_replicas: decision.map(|decision| decision.desired.into()),
        published_replicas: report.acted.published.map(i64::from),
        reactive_replicas: decision.and_then(|decision| decision.reactive).map(i64::from),
        reason: decision
            .zip(planner)
            .map(|(decision, planner)| clipped(&report.decided.describe(decision, planner.settings()))),
        startup_time: planner.map(|planner| planner.startup().to_string()),
        promise_kept: planner.and_then(Planner::promise_kept).map(|kept| (kept * 1e4).round() / 100.0),
        savings: report.upkeep.savings.clone().or_else(|| before.savings.clone()),
        metrics: planner.map(|planner| metrics(before, report, planner, now)).unwrap_or_default(),
        requests: report.sizing.requests.clone(),
        decisions,
        placeholders: report.acted.placeholders.map(i64::from),
        // A pool at zero is known only by this, so a pass that fails must not wipe it.
        node_pool: report
            .acted
            .pool
            .clone()
            .or_else(|| if report.decided.decision.is_some() { None } else { before.node_pool.clone() }),
        conditions: conditions::of(report, planner, scaler).into_iter().map(condition).collect(),
    }
}

pub fn changes(report: &Report, now: i64) -> impl Iterator<Item = Change> {
    report.changes().map(move |change| Change { time: time(now), message: clipped(&change.entry()) })
}

/// Figures that move at every pass wait for the heartbeat.
pub fn differs_materially(a: &PredictiveScalerStatus, b: &PredictiveScalerStatus) -> bool {
    fn gist(status: &PredictiveScalerStatus) -> impl PartialEq {
        let conditions: Vec<_> = status
            .conditions
            .iter()
            .map(|condition| (&condition.type_, &condition.status, &condition.reason))
            .collect();
        let failing: Vec<_> = status
            .metrics
            .iter()
            .map(|metric| (metric.error.is_some(), &metric.certainty, metric.idle_per_pod))
            .collect();
        (
            (status.observed_generation, status.mode, &status.troubles),
            status.current_replicas,
            status.desired_replicas,
            status.published_replicas,
            status.decisions.last(),
            status.placeholders,
            status
                .requests
                .iter()
                .map(|it| (it.template, it.desired, it.initial, it.applied, &it.last_kill_time, &it.revision))
                .collect::<Vec<_>>(),
            status.savings.as_ref().map(|savings| &savings.since),
            &status.node_pool,
            conditions,
            failing,
        )
    }
    gist(a) != gist(b)
}

fn metrics(before: &PredictiveScalerStatus, report: &Report, planner: &Planner, now: i64) -> Vec<MetricStatus> {
    let status =
        |metric: &Metric, predictor: &Predictor, pods: PodReport, Measurement { reading, fault, .. }: &Measurement| {
            let certainty = pods.certainty(reading.as_ref());
            let known = before.metrics.iter().find(|known| known.name == metric.name);
            let demand = reading.as_ref().and_then(Reading::measured);
            MetricStatus {
                name: metric.name.clone(),
                demand: demand.map(Unit::round),
                unit_capacity: reading.as_ref().map(|it| Unit::round(it.supply.each)).or_else(|| known?.unit_capacity),
                certainty: Some(format!("{certainty:?}")),
                served_per_pod: (pods.seen.served > 0.0).then(|| Unit::round(pods.seen.served)),
                idle_per_pod: pods.seen.ceiling.map(Unit::round),
                last_sample_time: demand.map(|_| time(now)).or_else(|| known?.last_sample_time.clone()),
                error: fault.as_ref().map(|fault| clipped(&fault.message)),
                history: predictor.history().step().times(predictor.measured()).to_string(),
                seasons: predictor.seasons().map(|season| season.to_string()).collect(),
                forecast: predictor
                    .outlook()
                    .map(|outlook| forecast(outlook, predictor, &planner.settings().forecast.choice)),
            }
        };
    let tracks = planner.settings().metrics.iter().zip(planner.predictors()).zip(planner.pod_reports());
    tracks
        .zip(&report.measured.metrics)
        .map(|(((metric, predictor), pods), it)| status(metric, predictor, pods, it))
        .collect()
}

fn forecast(outlook: &Outlook, predictor: &Predictor, choice: &Choice) -> ForecastStatus {
    let history = predictor.history();
    let unfit = predictor.unfit().iter().find(|(model, _)| matches!(choice, Choice::Named(named) if named == model));
    let reason = match (outlook.rationale, unfit) {
        (Rationale::Cheapest, _) => "its decisions have cost least, counting both the bill and shortfalls".to_owned(),
        (Rationale::Outdone, _) => {
            "no forecast has been cheaper on this load than a fixed minimum, or a margin over the recent peak"
                .to_owned()
        }
        (Rationale::Recurring, _) => {
            "the load has risen at this time before, by more than any model expects".to_owned()
        }
        (Rationale::Named, _) => "forecast.model names it".to_owned(),
        (Rationale::StandIn, Some((_, why))) => format!("it stands in for {choice}: {why}"),
        (Rationale::StandIn, None) => format!("it stands in for {choice}, which has no record yet"),
        (Rationale::Replacement, _) => {
            format!("{choice} has done worse than reacting, and is set aside until it recovers")
        }
    };
    let parts = outlook.path.chunks(outlook.path.len().div_ceil(FORECAST_VALUES).max(1));
    ForecastStatus {
        model: outlook.label(history.step()),
        reason,
        error_percent: predictor.error().map(|error| Unit::round(100.0 * f64::from(error.min(1e6)))),
        until: time(history.time(history.len() + outlook.path.len())),
        values: parts
            .filter_map(|part| stats::mean(part.iter().copied()))
            .map(|value| Unit::round(value.into()))
            .collect(),
        upper_bound: Unit::round(outlook.bound.into()),
    }
}

/// Builds a condition, which keeps the time of its last transition from `before`.
pub fn condition(finding: conditions::Finding, before: &[Condition], generation: i64, now: i64) -> Condition {
    let status = if finding.holds { "True" } else { "False" }.to_owned();
    let unchanged = before.iter().find(|known| known.type_ == finding.kind && known.status == status);
    Condition {
        type_: finding.kind.to_owned(),
        status,
        reason: finding.reason.to_owned(),
        message: clipped(&finding.message),
        observed_generation: Some(generation),
        last_transition_time: unchanged.map_or_else(|| time(now), |known| known.last_transition_time.clone()),
    }
}

pub fn time(seconds: i64) -> Time {
    Time(jiff::Timestamp::from_second(seconds).unwrap_or_default())
}

pub fn clipped(message: &str) -> String {
    message[..message.floor_char_boundary(LONGEST_MESSAGE)].to_owned()
}
