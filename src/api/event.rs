//! The LoadEvent resource. Doc comments here are the field descriptions that `kubectl explain` shows.

use std::ops::Range;

use jiff::{Timestamp, civil::DateTime, tz::TimeZone};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use kube::{CustomResource, ResourceExt, api::DynamicObject};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::selector::sound_selector;
use crate::policy::{
    Event,
    nodes::{Labels, Selector},
};

const TIME: &str = "^[0-9]{4}-[0-9]{2}-[0-9]{2}([T ][0-9]{2}:[0-9]{2}(:[0-9]{2})?(Z|[+-][0-9]{2}:[0-9]{2})?)?$";
/// Of one scaler: those that end last.
const MAX_EVENTS: usize = 64;

/// A period in which the load is not the usual one, such as a sale or a load test. Scalers do not learn from it.
#[derive(CustomResource, Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[kube(group = "foresail.dev", version = "v1alpha1", kind = "LoadEvent", namespaced, status = "LoadEventStatus")]
#[kube(
    doc = "A dated event that the PredictiveScalers of its namespace prepare for, and do not learn as the usual load."
)]
#[serde(rename_all = "camelCase")]
pub struct LoadEventSpec {
    /// When it begins, such as 2027-11-26T08:00. Without an offset, it is in each scaler's forecast.timeZone.
    #[schemars(regex(pattern = TIME), length(max = 32))]
    pub start: String,
    /// When it is over.
    #[schemars(regex(pattern = TIME), length(max = 32))]
    pub end: String,
    /// The load will be this many times what is usual at those hours.
    #[schemars(range(min = 1, max = 1000))]
    pub factor: Option<f64>,
    /// A floor for the count of each scaler.
    #[schemars(range(min = 0))]
    pub min_replicas: Option<i32>,
    /// Chooses scalers by their labels. By default it is for all in its namespace.
    #[schemars(with = "Option<super::schemas::LabelSelector>")]
    pub selector: Option<LabelSelector>,
}

/// Which scalers it reaches.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct LoadEventStatus {
    /// The names of the first 100.
    #[serde(default)]
    pub scalers: Vec<String>,
}

/// An event as it was listed.
pub struct Announcement {
    pub namespace: String,
    pub name: String,
    /// `None` before it is first written.
    pub status: Option<LoadEventStatus>,
    spec: LoadEventSpec,
    /// `None` if it is invalid.
    selector: Option<Selector>,
}

impl Announcement {
    pub fn of(object: &DynamicObject) -> Option<Self> {
        let spec = LoadEventSpec::deserialize(&object.data["spec"]).ok()?;
        let selector = spec.selector.as_ref().map_or(Some(Selector(Vec::new())), sound_selector);
        let status = LoadEventStatus::deserialize(&object.data["status"]).ok();
        Some(Self {
            namespace: object.namespace().unwrap_or_default(),
            name: object.name_any(),
            status,
            spec,
            selector,
        })
    }

    /// Whether a scaler with these labels and this zone prepares for it.
    pub fn reaches(&self, labels: &Labels, zone: &TimeZone) -> bool {
        self.selector.as_ref().is_some_and(|it| it.matches(labels)) && self.validate(zone).is_ok()
    }

    fn validate(&self, zone: &TimeZone) -> Result<Event, String> {
        let LoadEventSpec { start, end, factor, min_replicas, .. } = &self.spec;
        self.selector.as_ref().ok_or("selector must name valid labels, with In, NotIn, Exists or DoesNotExist")?;
        let period = period(start, end, zone)?;
        let min = min_replicas.unwrap_or(0).max(0).unsigned_abs();
        Ok(Event { name: self.name.clone(), period, factor: *factor, min })
    }
}

/// The events for a scaler with these labels, and what is wrong with the first that it cannot use.
pub fn events_for<'a>(
    announced: impl IntoIterator<Item = &'a Announcement>,
    labels: &Labels,
    zone: &TimeZone,
) -> (Vec<Event>, Option<String>) {
    let mut events = Vec::new();
    let mut flaw = None;
    for one in announced.into_iter().filter(|one| one.selector.as_ref().is_none_or(|it| it.matches(labels))) {
        match one.validate(zone) {
            Ok(event) => events.push(event),
            Err(why) => flaw = flaw.or(Some(format!("LoadEvent {} is ignored: {why}", one.name))),
        }
    }
    events.sort_by_key(|event| event.period.end);
    let surplus = events.drain(..events.len().saturating_sub(MAX_EVENTS)).next();
    let too_many =
        |first: Event| format!("LoadEvent {} is ignored: a scaler takes {MAX_EVENTS}; delete old ones", first.name);
    (events, flaw.or(surplus.map(too_many)))
}

/// In Unix seconds. A time without an offset is in `zone`.
pub fn period(start: &str, end: &str, zone: &TimeZone) -> Result<Range<i64>, String> {
    let time = |text: &str| {
        let local = || text.parse::<DateTime>().and_then(|time| zone.to_timestamp(time));
        let time = text.parse::<Timestamp>().or_else(|_| local());
        time.map(Timestamp::as_second)
            .map_err(|_| format!("{text:?} is not a time; write one such as 2027-11-26T08:00"))
    };
    let period = time(start)?..time(end)?;
    if period.is_empty() { Err(format!("the end, {end}, must come after the start, {start}")) } else { Ok(period) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_without_an_offset_is_local_and_a_bad_one_is_named() {
        let berlin = TimeZone::get("Europe/Berlin").unwrap();
        let seconds = |start, end| period(start, end, &berlin).map(|period| period.end - period.start);
        assert_eq!(seconds("2027-11-26T08:00", "2027-11-26T08:00Z"), Ok(3_600));
        assert_eq!(seconds("2027-11-26 08:00:30", "2027-11-26T08:01+01:00"), Ok(30));
        assert_eq!(seconds("2027-10-31", "2027-11-01"), Ok(25 * 3_600));
        assert!(seconds("2027-02-30", "2027-03-01").unwrap_err().contains("\"2027-02-30\" is not a time"));
        assert!(seconds("2027-03-01", "2027-03-01").unwrap_err().contains("must come after"));
    }
}
