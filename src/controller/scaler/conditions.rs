//! The conditions of a scaler. `Ready` sums up; the others explain.

use super::report::Report;
use crate::{
    api::{Mode, Sets, ValidatedSpec},
    controller::{Listed, process::switch},
    fault::{Class, Fault},
    forecast::{Choice, Predictor},
    policy::{Decision, Limit, Planner},
};

pub const READY: &str = "Ready";
pub const SCALED_TO_ZERO: &str = "ScaledToZero";

pub struct Finding {
    pub kind: &'static str,
    pub holds: bool,
    pub reason: &'static str,
    pub message: String,
}

pub fn finding(kind: &'static str, holds: bool, reason: &'static str, message: impl Into<String>) -> Finding {
    Finding { kind, holds, reason, message: message.into() }
}

/// True with `reason` and `message`, unless there is a fault.
pub fn unless(kind: &'static str, fault: Option<&Fault>, reason: &'static str, message: &str) -> Finding {
    fault.map_or_else(
        || finding(kind, true, reason, message),
        |fault| finding(kind, false, fault.reason, &fault.message),
    )
}

pub fn of(report: &Report, planner: Option<&Planner>, scaler: &Listed) -> Vec<Finding> {
    let (reason, message) = match (report.decided.suspension, scaler.mode) {
        (Some(suspension), _) => suspension.describe(),
        (None, Mode::Active) => ("Scaling", "the target follows the decisions"),
        (None, Mode::Observe) => ("Observing", "decisions are reported, and nothing is written"),
        (None, Mode::Publish) => ("Publishing", "the count is served for another autoscaler to read"),
    };
    let stalled = report.fault().filter(|fault| fault.class == Class::Stalled);
    let metric_fault = report.measured.faults().next().or(report.measured.covariate_fault.as_ref());
    let shortfall = report.shortfall().map(|(_, fault)| fault);
    let conditions = [
        Some(unless(READY, report.fault(), reason, message)),
        scaler.forced_observe.as_deref().map(|note| forced_observe(note, report, scaler)),
        stalled.map(|fault| finding("Stalled", true, fault.reason, &fault.message)),
        planner.map(|_| unless("MetricsAvailable", metric_fault, "Read", "every metric was read")),
        report.measured.narrowing.as_ref().map(|fault| finding("QueriesNarrowed", true, fault.reason, &fault.message)),
        planner.map(forecasting),
        report.decided.decision.as_ref().map(|decision| limited(decision.limit)),
        report.decided.decision.as_ref().and_then(late),
        report.observed.watch_fault.as_ref().map(|fault| finding("CachesSynced", false, fault.reason, &fault.message)),
        report.observed.ignored_event.as_ref().map(|why| finding("EventsValid", false, "InvalidEvent", why)),
        report.upkeep.history.as_ref().map(|loaded| {
            unless("HistoryLoaded", loaded.as_ref().err(), "Loaded", "the history in Prometheus has been loaded")
        }),
        report.upkeep.saved.as_ref().map(|saved| {
            unless("StateSaved", saved.as_ref().err(), "Saved", "history and models are in the scaler's ForecastStates")
        }),
        report.acted.scaled_to_zero.then(|| at_zero(report)),
        shortfall.map(|fault| finding("CapacityAvailable", false, fault.reason, &fault.message)),
        report
            .diagnosis
            .unsound_signal
            .as_ref()
            .map(|fault| finding("SignalSound", false, fault.reason, &fault.message)),
        report.diagnosis.interference.as_ref().map(|fault| finding("Interference", true, fault.reason, &fault.message)),
        report
            .diagnosis
            .no_eviction
            .as_ref()
            .map(|fault| finding("EvictionAllowed", false, fault.reason, &fault.message)),
        report.diagnosis.other_bounds.as_ref().map(|fault| finding("Comparable", false, fault.reason, &fault.message)),
        report.acted.room_fault.as_ref().map(|fault| finding("RoomHeld", false, fault.reason, &fault.message)),
        report.upkeep.held_back.as_ref().map(|fault| finding("HeldBack", true, fault.reason, &fault.message)),
        sized(report, scaler),
    ];
    conditions.into_iter().flatten().collect()
}

fn at_zero(report: &Report) -> Finding {
    let is_wanted = report.decided.decision.as_ref().is_some_and(|decision| decision.wanted > 0);
    let (reason, cause) = match report.acted.pool.is_some() && is_wanted {
        true => ("NoNodeLeft", "the pool's nodes were dead, and have been removed"),
        false => ("NoLoad", "there is no load"),
    };
    finding(SCALED_TO_ZERO, true, reason, format!("{cause}; Foresail will start the target again"))
}

fn forced_observe(note: &str, report: &Report, scaler: &Listed) -> Finding {
    let message = format!("every scaler only observes while the operator's Lease has {}={note:?}", switch::ANNOTATION);
    let can_change = |spec: &ValidatedSpec| spec.settings.min < spec.settings.max && spec.pool.is_none();
    let sets_count = report.decided.sets == Some(Sets::Count) && scaler.spec.as_ref().is_ok_and(can_change);
    if scaler.is_meant_to_act && sets_count && !report.diagnosis.has_autoscaler {
        let message =
            format!("nothing scales this workload now, so set its replicas by hand if the load rises; {message}");
        return finding("ForcedObserve", true, "NoAutoscaler", message);
    }
    finding("ForcedObserve", true, "AdminSwitch", message)
}

fn sized(report: &Report, scaler: &Listed) -> Option<Finding> {
    const KIND: &str = "RequestsSized";
    scaler.spec.as_ref().ok().filter(|spec| !spec.sized.is_empty())?;
    Some(match report.why_not_sized() {
        None if !report.observed.is_active => finding(KIND, false, "AdviceOnly", "only the Active mode resizes pods"),
        fault => unless(KIND, fault, "Sized", "pods that have settled get the sizes in status.requests"),
    })
}

fn late(decision: &Decision) -> Option<Finding> {
    let message = format!(
        "the count of {} will be ready about {} late, since it could not be asked for early enough; allow a faster behavior.scaleUp, or start a StatefulSet's pods in Parallel",
        decision.wanted, decision.late?
    );
    Some(finding("OnTime", false, "GrowsTooSlowly", message))
}

fn forecasting(planner: &Planner) -> Finding {
    const KIND: &str = "Forecasting";
    if planner.settings().forecast.choice == Choice::None {
        return finding(KIND, false, "Disabled", "forecast.model is none, so the count follows the present load");
    }
    match planner
        .settings()
        .metrics
        .iter()
        .zip(planner.predictors())
        .find(|(_, predictor)| predictor.outlook().is_none())
    {
        None if planner.predictors().all(Predictor::is_calibrated) => {
            finding(KIND, true, "Forecasting", "every metric has a calibrated forecast")
        }
        None => {
            finding(KIND, true, "Forecasting", "every metric has a forecast, with too short a record to calibrate it")
        }
        Some((metric, predictor)) => finding(
            KIND,
            false,
            "Learning",
            format!("{} {}; until then the count follows the present load", metric.name, lack(predictor)),
        ),
    }
}

fn lack(predictor: &Predictor) -> String {
    let is_young = predictor.measured() < Predictor::FIRST_BINS;
    let needed = if is_young { Predictor::FIRST_BINS } else { predictor.bins_to_first_bound() };
    let [have, need] = [predictor.measured(), needed].map(|bins| predictor.history().step().times(bins));
    if have < need {
        format!("has {have} of history and needs about {need}")
    } else {
        "is waiting for training or for fresh samples".to_owned()
    }
}

/// The condition `ScalingLimited`. As for the HPA, it is true only for the bounds, and passing limits are in
/// `status.reason`.
fn limited(limit: Option<Limit>) -> Finding {
    const KIND: &str = "ScalingLimited";
    match limit {
        Some(Limit::Maximum) => finding(KIND, true, "TooManyReplicas", "demand needs more than maxReplicas"),
        Some(Limit::Minimum) => finding(KIND, true, "TooFewReplicas", "demand needs fewer than minReplicas"),
        _ => finding(KIND, false, "DesiredWithinRange", "demand is within the bounds"),
    }
}
