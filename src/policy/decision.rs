//! A count and the reasons for it, in words that a person can check.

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
            let amount = show(metric, amount);
            let each = show(metric, each);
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
                format!(
                    "{} stands flat in every pod, so more pods are added to see whether they are saturated",
                    name(*metric)
                )
            }
            Cause::Schedule { cron } => format!("the schedule \"{cron}\" sets a minimum"),
            Cause::Event { name, load: None } => format!("the event {name} sets a minimum"),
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
        match self.limit.map(|limit| self.explain(limit, settings)) {
            Some(limit) if self.cause == Cause::NoMetric => format!("{change}: {cause}; {limit}"),
            Some(limit) => format!("{change}: {cause}; that needs {}, but {limit}", self.wanted),
            None => format!("{change}: {cause}"),
        }
    }

    /// Says what keeps the count from the need, and what to do or how long to wait.
    fn explain(&self, limit: Limit, settings: &Settings) -> String {
        let (way, rules) = match self.wanted > self.desired {
            true => ("scaleUp", &settings.behavior.up),
            false => ("scaleDown", &settings.behavior.down),
        };
        match limit {
            Limit::Minimum => format!("the minimum is {}", self.desired),
            Limit::Maximum => format!("the maximum is {}; raise it to allow more", self.desired),
            Limit::Tolerance => format!("the change is within behavior.{way}.tolerance"),
            Limit::Stabilisation => format!("the need must last for the stabilisation window of {}", rules.window),
            Limit::Rate => format!("behavior.{way} limits the rate"),
            Limit::OwnersRate => "the other autoscaler's behavior.scaleUp limits the rate".to_owned(),
            Limit::SickNodes => "scale-out waits while new nodes fail; see the condition CapacityAvailable".to_owned(),
            Limit::Held(why) => explain_hold(why, settings.recovery),
        }
    }
}

fn explain_hold(why: HoldReason, recovery: Span) -> String {
    let until = match why {
        HoldReason::Starting => &format!("the operator has run for {recovery}"),
        HoldReason::Recovering => &format!("the metric has been back for {recovery}"),
        HoldReason::Restoring => "the saved history has loaded",
        HoldReason::Unsettled => "the samples show the pods as they are now, usually within a minute",
        HoldReason::Late => "samples come on time again; check metrics-server or Prometheus",
        HoldReason::Partial => "all of the load is reported; see the condition MetricsAvailable",
        HoldReason::Missing => "every metric can be read; see the condition MetricsAvailable",
        HoldReason::Saturated | HoldReason::Shed => "no pods are saturated, since those hide load",
        HoldReason::Uneven => return "with fewer pods the busiest would reach its CPU limit".to_owned(),
        HoldReason::Slump => return "the load is far below what is usual, so scale-in takes some hours".to_owned(),
        HoldReason::Unproven => {
            return "no pod has yet served that much, so scale-in tries a few pods fewer at a time".to_owned();
        }
    };
    format!("scale-in waits until {until}")
}

fn clock(time: i64, zone: &TimeZone, with_seconds: bool) -> String {
    let time = zone.to_datetime(Timestamp::from_second(time).unwrap_or_default());
    time.strftime(if with_seconds { "%H:%M:%S" } else { "%H:%M" }).to_string()
}
