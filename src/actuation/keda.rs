//! What the owner of a ScaledObject has asked of KEDA, or that of an HPA with a minimum of 0, which a raised minimum must not override.

use kube::{ResourceExt, api::DynamicObject};
use serde_json::Value;

use crate::api::quantity::Quantity;

const PAUSED: &str = "autoscaling.keda.sh/paused";
const PAUSED_AT_COUNT: &str = "autoscaling.keda.sh/paused-replicas";
const SCALE_OUT_PAUSED: &str = "autoscaling.keda.sh/paused-scale-out";
const USUAL_COOLDOWN_SECONDS: i64 = 300;

/// Why Foresail leaves the count to KEDA for now.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Suspension {
    Paused,
    Idle,
    /// The same for an HPA.
    Unloaded,
}

impl Suspension {
    /// `keeps_from_zero` is whether Foresail's least count is above an owner's minimum of 0.
    pub fn of(object: &DynamicObject, keeps_from_zero: bool, now: i64) -> Option<Self> {
        if is_set(object, PAUSED) || object.annotations().contains_key(PAUSED_AT_COUNT) {
            return Some(Self::Paused);
        }
        let has_idle_count = !object.data["spec"]["idleReplicaCount"].is_null();
        ((has_idle_count || keeps_from_zero) && has_cooled_down(&object.data, now)).then_some(Self::Idle)
    }

    /// Only a total can wake an HPA, so it would sleep once all of those are zero. Its own window still applies.
    pub fn of_hpa(hpa: &DynamicObject, keeps_from_zero: bool) -> Option<Self> {
        let totals = |metrics: &Value| {
            let kinds = metrics.as_array().into_iter().flatten().flat_map(|it| [&it["external"], &it["object"]]);
            kinds.filter(|total| total.is_object()).cloned().collect::<Vec<_>>()
        };
        let asked = totals(&hpa.data["spec"]["metrics"]);
        let read = totals(&hpa.data["status"]["currentMetrics"]);
        let is_zero = |total: &Value| {
            let amounts = ["value", "averageValue"].map(|field| Quantity(total["current"][field].clone()).amount());
            amounts.into_iter().flatten().reduce(f64::max) == Some(0.0)
        };
        let is_unloaded = !read.is_empty() && read.len() == asked.len() && read.iter().all(is_zero);
        (keeps_from_zero && is_unloaded).then_some(Self::Unloaded)
    }

    /// The reason and the message that the Ready condition gives.
    pub fn describe(self) -> (&'static str, &'static str) {
        match self {
            Self::Paused => ("OwnerPaused", "the ScaledObject is paused, so Foresail asks for nothing"),
            Self::Unloaded => ("OwnerIdle", "the HPA's metrics are zero, so Foresail lets it scale to zero"),
            Self::Idle => {
                ("OwnerIdle", "no trigger of the ScaledObject is active, so Foresail lets KEDA scale it down")
            }
        }
    }
}

pub fn is_scale_out_paused(object: &DynamicObject) -> bool {
    is_set(object, SCALE_OUT_PAUSED)
}

/// The name of the ScaledObject for which KEDA made this HPA.
pub fn maker_of(hpa: &DynamicObject) -> Option<&str> {
    hpa.owner_references().iter().find(|owner| owner.kind == "ScaledObject").map(|owner| owner.name.as_str())
}

/// KEDA takes anything that Go does not read as false for true.
fn is_set(object: &DynamicObject, annotation: &str) -> bool {
    const FALSE: [&str; 6] = ["0", "f", "F", "false", "False", "FALSE"];
    object.annotations().get(annotation).is_some_and(|value| !FALSE.contains(&value.as_str()))
}

/// A trigger that fails is inactive too, and says nothing about the load.
fn has_cooled_down(object: &Value, now: i64) -> bool {
    let status = &object["status"];
    let cooldown = object["spec"]["cooldownPeriod"].as_i64().unwrap_or(USUAL_COOLDOWN_SECONDS);
    let last_active = status["lastActiveTime"].as_str().and_then(|time| time.parse::<jiff::Timestamp>().ok());
    let is_silent = false_condition(status, "Active").is_some() && !has_failing_trigger(status);
    is_silent && last_active.is_none_or(|time| now - time.as_second() >= cooldown)
}

/// `Ready` is not enough. KEDA leaves it true on the way to a fallback, and resets it whenever it reconciles.
fn has_failing_trigger(status: &Value) -> bool {
    let is_unready = false_condition(status, "Ready").is_some();
    let hpa_lacks_metric =
        false_condition(status, "HPAActive").is_some_and(|condition| condition["reason"] == "FailedGetExternalMetric");
    let is_unhealthy =
        status["health"].as_object().is_some_and(|health| health.values().any(|metric| metric["status"] == "Failing"));
    is_unready || hpa_lacks_metric || is_unhealthy
}

fn false_condition<'a>(status: &'a Value, kind: &str) -> Option<&'a Value> {
    status["conditions"]
        .as_array()?
        .iter()
        .find(|condition| condition["type"] == kind && condition["status"] == "False")
}

#[cfg(test)]
mod tests {
    use super::{Suspension::*, *};

    #[test]
    fn an_hpa_with_a_minimum_of_zero_is_left_to_sleep_once_its_totals_are_zero() {
        let suspends = |read: &str, keeps_from_zero| {
            let hpa = format!("{{spec: {{metrics: [{{external: {{}}}}]}}, status: {{currentMetrics: [{read}]}}}}");
            Suspension::of_hpa(&crate::api::yaml::read(&hpa).unwrap(), keeps_from_zero).is_some()
        };
        let [idle, busy] = ["'0'", "200m"].map(|value| format!("{{external: {{current: {{averageValue: {value}}}}}}}"));
        assert!(suspends(&idle, true));
        assert!(!suspends(&idle, false) && !suspends(&busy, true) && !suspends("{type: ''}", true));
    }

    #[test]
    fn only_a_pause_or_a_sound_and_lasting_silence_makes_foresail_defer() {
        let inactive = "conditions: [{type: Active, status: 'False'}]";
        let since = |minute| format!("status: {{{inactive}, lastActiveTime: '1970-01-01T00:{minute}:00Z'}}");
        let annotated = |name, value| format!("metadata: {{annotations: {{{name}: '{value}'}}}}");
        let failing = "status: {conditions: [{type: Active, status: 'False'}, {type: Ready, status: 'False'}]}";
        let health = |health| format!("status: {{{inactive}, health: {{s0-jobs: {{status: {health}}}}}}}");
        let hpa_stopped = |reason| failing.replace("type: Ready", &format!("type: HPAActive, reason: {reason}"));
        let table = [
            (annotated(PAUSED, "yes"), false, Some(Paused)),
            (annotated(PAUSED, "False"), false, None),
            (annotated(PAUSED_AT_COUNT, "0"), false, Some(Paused)),
            (since(15), true, Some(Idle)),
            (since(16), true, None),
            (since(15), false, None),
            (format!("spec: {{idleReplicaCount: 0, cooldownPeriod: 60}}, {}", since(19)), false, Some(Idle)),
            (failing.to_owned(), true, None),
            (health("Failing"), true, None),
            (health("Happy"), true, Some(Idle)),
            (hpa_stopped("FailedGetExternalMetric"), true, None),
            (hpa_stopped("FailedGetResourceMetric"), true, Some(Idle)),
            ("status: {}".to_owned(), true, None),
        ];
        for (fields, keeps_from_zero, expected) in table {
            let object = crate::api::yaml::read(&format!("{{{fields}}}")).unwrap();
            assert_eq!(Suspension::of(&object, keeps_from_zero, 1_200), expected, "{fields}");
        }
    }
}
