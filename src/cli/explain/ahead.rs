//! `foresail explain --ahead`

use jiff::Timestamp;
use serde_json::{Value, json};

use crate::{
    api::MetricStatus,
    cli::{chart, output},
    policy::{
        Event, Settings,
        outlook::{Expectation, Known, expect},
    },
    series::{History, Span},
};

const COLUMNS: usize = 72;

pub struct OutlookChart<'a> {
    settings: &'a Settings,
    steps: Vec<Expectation>,
}

impl<'a> OutlookChart<'a> {
    /// The statuses and the histories are one for each metric.
    pub fn new(
        settings: &'a Settings,
        statuses: &[MetricStatus],
        histories: &[&History],
        events: &[Event],
        now: i64,
        ahead: Span,
    ) -> Self {
        let known = statuses.iter().zip(histories).map_while(|(status, history)| {
            let headroom = status.forecast.as_ref().map_or(1.0, |forecast| {
                forecast.upper_bound / forecast.values.iter().copied().fold(f64::MIN_POSITIVE, f64::max)
            });
            Some(Known { history, each: status.unit_capacity?, headroom })
        });
        Self { settings, steps: expect(settings, &known.collect::<Vec<_>>(), events, now, ahead) }
    }

    pub fn json(&self) -> Value {
        let step = |step: &Expectation| json!({"time": step.at, "loads": step.loads, "neededReplicas": step.wanted, "replicas": step.count, "occasions": step.occasions});
        self.steps.iter().map(step).collect()
    }

    pub fn text(&self) -> String {
        let zone = self.settings.forecast.zone.iana_name().unwrap_or("UTC");
        let mut sections = Vec::new();
        for (index, metric) in self.settings.metrics.iter().enumerate() {
            let load = |step: &Expectation| step.loads.get(index).copied().flatten().unwrap_or(f64::NAN);
            sections.push(match self.steps.iter().all(|step| load(step).is_nan()) {
                true => format!(
                    "{} has no saved history yet, so the outlook leaves it out.",
                    output::printable(&metric.name)
                ),
                false => self.chart(&format!("Expected {}, by the clock of {zone}", metric.name), load, |it| {
                    metric.unit.show(it)
                }),
            });
        }
        sections.push(self.chart("Expected count", |step| step.count.into(), |count| count.to_string()));

        let occasions = self.spans(|step| step.occasions.join(", ")).filter(|(what, ..)| !what.is_empty());
        let mut notes: Vec<String> = occasions.map(|(what, when, _)| format!("{when}: {what}")).collect();
        let max = self.settings.max;
        for (_, when, most) in self.spans(|step| step.wanted > max).filter(|(is_capped, ..)| *is_capped).take(10) {
            notes.push(format!("Warning: {when} needs up to {most}, and maxReplicas is {max}; raise it."));
        }
        sections.extend(
            (!notes.is_empty())
                .then(|| notes.iter().map(|note| output::printable(note)).collect::<Vec<_>>().join("\n")),
        );
        sections.join("\n\n")
    }

    fn chart(&self, title: &str, value: impl Fn(&Expectation) -> f64, show: impl Fn(f64) -> String) -> String {
        let columns = self.steps.chunks(self.steps.len().div_ceil(COLUMNS).max(1));
        let peaks: Vec<f64> = columns.clone().map(|steps| steps.iter().map(&value).fold(f64::NAN, f64::max)).collect();
        let times: String = columns.step_by(12).map(|steps| format!("{:12}", self.clock(steps[0].at))).collect();
        let bars = chart::draw(&peaks, &[], None, show).replace('┊', "");
        format!("{}\n{bars}\n{:14}{}", output::printable(title), "", times.trim_end())
    }

    /// The runs of steps that are alike, each with its times and the greatest count that it needs.
    fn spans<T: PartialEq>(&self, of: impl Fn(&Expectation) -> T + Copy) -> impl Iterator<Item = (T, String, u32)> {
        self.steps.chunk_by(move |a, b| of(a) == of(b)).map(move |run| {
            let end = run[run.len() - 1].at + self.settings.forecast.step.secs();
            let most = run.iter().map(|step| step.wanted).max().unwrap_or(0);
            (of(&run[0]), format!("{} to {}", self.clock(run[0].at), self.clock(end)), most)
        })
    }

    fn clock(&self, time: i64) -> String {
        let time = self.settings.forecast.zone.to_datetime(Timestamp::from_second(time).unwrap_or_default());
        time.strftime("%a %H:%M").to_string()
    }
}
