//! A count and the reasons for it, in words that a person can check.

use std::fmt;

use jiff::{Timestamp, tz::TimeZone};

use super::{HoldReason, Settings};
use crate::series::Span;

#[derive(Clone, Debug, PartialEq)]
pub struct Decision {
    pub current: u32,
    pub desired: u32,
    /// What the present load alone asks for, if any metric could be read.
    pub reactive: Option<u32>,
    /// What `cause` asks for, before `limit`.
    pub wanted: u32,
    pub cause: Cause,
    pub limit: Option<Limit>,
    /// The units that are broken, for which `wanted` makes allowance.
    pub broken: u32,
    /// By how much the units will miss the time that they are wanted for.
    pub late: Option<Span>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Cause {
    Forecast {
        metric: usize,
        bound: f64,
        until: i64,
        model: String,
        each: f64,
    },
    Present {
        metric: usize,
        demand: f64,
        each: f64,
    },
    HiddenLoad {
        metric: usize,
        demand: f64,
        estimate: f64,
        each: f64,
        why: HoldReason,
    },
    Trial {
        metric: usize,
    },
    Schedule {
        cron: String,
    },
    /// With the metric, its expected load and the capacity of a unit, unless the event's floor decides.
    Event {
        name: String,
        load: Option<(usize, f64, f64)>,
    },
    Requests,
    /// Another autoscaler, by its kind and name, has the count.
    Autoscaler(String),
    InvalidSpec,
    NoMetric,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    Minimum,
    Maximum,
    Tolerance,
    Stabilisation,
    Rate,
    /// That of the autoscaler whose minimum is raised.
    OwnersRate,
    SickNodes,
    Held(HoldReason),
}

impl Decision {
    /// Such as "12 -> 17: CPU forecast up to 6.7 cores by 09:05 (esdnn), 500m each at 80%".
    pub fn describe(&self, settings: &Settings) -> String {
        let name = |metric: usize| settings.metrics.get(metric).map_or("", |metric| &metric.name);
        let show = |metric: usize, amount: f64| {
            settings.metrics.get(metric).map(|metric| metric.unit.show(amount)).unwrap_or_default()
        };
        let rule = |metric: usize, what: &str, amount: f64, detail: &str, each: f64| {
            let (amount, each) = (show(metric, amount), show(metric, each));
            format!("{} {what} {amount}{detail}, {each} each at {:.0}%", name(metric), settings.threshold * 100.0)
        };
        let cause = match &self.cause {
            Cause::Forecast { metric, bound, until, model, each } => {
                let by = clock(*until, &settings.forecast.zone, settings.forecast.step.secs() % 60 != 0);
                rule(*metric, "forecast up to", *bound, &format!(" by {by} ({model})"), *each)
            }
            Cause::Present { metric, demand, each } => rule(*metric, "now at", *demand, "", *each),
            Cause::HiddenLoad { metric, demand, estimate, each, why } => {
                let why = match why {
                    HoldReason::Saturated => "with pods at or near their ceiling",
                    HoldReason::Shed => "after pods dropped out",
                    HoldReason::Unsettled => "while pods come and go",
                    _ => "without the pods that do not report",
                };
                let detail = format!(" {why}, so taken as {}", show(*metric, *estimate));
                rule(*metric, "now at", *demand, &detail, *each)
            }
            Cause::Trial { metric } => {
                format!("{} stands flat at one level in each pod, so the pods may be unable to use more", name(*metric))
            }
            Cause::Schedule { cron } => format!("the schedule \"{cron}\" sets a floor"),
            Cause::Event { name, load: None } => format!("the event {name} sets a floor"),
            Cause::Event { name, load: Some((metric, bound, each)) } => {
                rule(*metric, "expected at up to", *bound, &format!(" in the event {name}"), *each)
            }
            Cause::Requests => "pod requests need that many nodes".to_owned(),
            Cause::Autoscaler(other) => format!("{other} sets the count, and this scaler only the requests"),
            Cause::InvalidSpec => "the count is kept while the spec is invalid".to_owned(),
            Cause::NoMetric => "no metric has a usable sample".to_owned(),
        };
        let cause = match (&self.cause, self.broken) {
            (Cause::Forecast { .. } | Cause::Present { .. } | Cause::HiddenLoad { .. }, broken @ 1..) => {
                format!("{cause}, allowing for {broken} that cannot serve")
            }
            _ => cause,
        };
        let change = if self.desired == self.current {
            format!("staying at {}", self.current)
        } else {
            format!("{} -> {}", self.current, self.desired)
        };
        match self.limit {
            Some(limit) if self.cause == Cause::NoMetric => format!("{change}: {cause}; {limit}"),
            Some(limit) => format!("{change}: {cause}; that needs {}, but {limit}", self.wanted),
            None => format!("{change}: {cause}"),
        }
    }
}

fn clock(time: i64, zone: &TimeZone, with_seconds: bool) -> String {
    let time = zone.to_datetime(Timestamp::from_second(time).unwrap_or_default());
    time.strftime(if with_seconds { "%H:%M:%S" } else { "%H:%M" }).to_string()
}

impl fmt::Display for Limit {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Minimum => "minReplicas applies",
            Self::Maximum => "maxReplicas applies",
            Self::Tolerance => "the change is within the tolerance",
            Self::Stabilisation => "the stabilisation window applies",
            Self::Rate => "the behavior policies limit the rate",
            Self::OwnersRate => "the other autoscaler's rules for scale-out apply",
            Self::SickNodes => "scale-out is held back while nodes fail",
            Self::Held(HoldReason::Unsettled) => "scale-in is held while pods change or late samples may still come",
            Self::Held(HoldReason::Uneven) => "with fewer pods the busiest would reach its CPU limit",
            Self::Held(HoldReason::Missing) => "scale-in is held while a metric is missing",
            Self::Held(HoldReason::Partial) => "scale-in is held while part of the load is not reported",
            Self::Held(HoldReason::Late) => "scale-in is held while samples are much older than usual",
            Self::Held(HoldReason::Slump) => "scale-in is slow while the load is far below what is usual",
            Self::Held(HoldReason::Saturated | HoldReason::Shed) => "scale-in is held while pods are saturated",
            Self::Held(HoldReason::Recovering) => "scale-in is held while a metric recovers",
            Self::Held(HoldReason::Starting) => "scale-in is held just after a start",
            Self::Held(HoldReason::Unproven) => {
                "scale-in takes small steps until pods have been seen to serve that much"
            }
            Self::Held(HoldReason::Restoring) => "scale-in is held until the saved forecast is back",
        })
    }
}
