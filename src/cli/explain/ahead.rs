//! `foresail explain --ahead`

use jiff::Timestamp;
use serde_json::{Value, json};

use crate::{
    api::{PredictiveScalerStatus, Resource, ValidatedSpec},
    cli::{chart, output},
    policy::{
        Event, Settings, SizedUsage,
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
    /// The histories are one for each metric.
    pub fn new(
        ValidatedSpec { settings, sized, .. }: &'a ValidatedSpec,
        status: &PredictiveScalerStatus,
        histories: &[History],
        events: &[Event],
        now: i64,
        ahead: Span,
    ) -> Self {
        let known = status.metrics.iter().zip(histories).enumerate().map_while(|(metric, (measured, history))| {
            let headroom = measured.forecast.as_ref().map_or(1.0, |forecast| {
                forecast.upper_bound / forecast.values.iter().copied().fold(f64::MIN_POSITIVE, f64::max)
            });
            let mut known = Known { history, each: measured.unit_capacity?, can_grow: false, headroom };
            // A sized pod grows back before replicas are added.
            let shared = sized.iter().filter(|sized| sized.usage == SizedUsage::SharedCpu { metric });
            for sized in shared {
                let mut requests = status.requests.iter();
                let Some(request) = requests.find(|it| it.container == sized.container && it.resource == Resource::Cpu)
                else {
                    continue;
                };
                known.each += sized.bounds.1.unwrap_or(request.template) - request.granted;
                known.can_grow |= sized.bounds.1.is_none();
            }
            Some(known)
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
        notes.extend(self.shortages().take(10).map(|shortage| format!("Warning: {shortage}.")));
        sections.extend(
            (!notes.is_empty())
                .then(|| notes.iter().map(|note| output::printable(note)).collect::<Vec<_>>().join("\n")),
        );
        sections.join("\n\n")
    }

    /// The times at which it would run out of replicas.
    pub fn shortages(&self) -> impl Iterator<Item = String> {
        let max = self.settings.max;
        let capped = self.spans(move |step| step.wanted > max).filter(|(is_capped, ..)| *is_capped);
        capped.map(move |(_, when, most)| format!("{when} needs up to {most}, and maxReplicas is {max}; raise it"))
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::{PredictiveScalerSpec, yaml};

    #[test]
    fn a_sized_workload_is_counted_at_the_size_that_its_pods_will_have() {
        let size =
            "workload: web, container: app, resource: cpu, template: 1, desired: 0.1, granted: 0.1, applied: true";
        let size = format!("{{{size}, since: '2027-01-01T00:00:00Z', reason: ''}}");
        let status = format!("{{metrics: [{{name: CPU, unitCapacity: 0.1, history: 2d}}], requests: [{size}]}}");
        let history = History::from_channels(Span::minutes(1), 0, vec![3.0; 2_880], Vec::new());
        for (fields, needed) in [("maxReplicas: 9", 4), ("maxReplicas: 3", 3)] {
            let target = "scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: web}";
            let spec = format!("{{{target}, {fields}, requests: {{containers: [{{name: app, cpu: {{}}}}]}}}}");
            let spec = yaml::read::<PredictiveScalerSpec>(&spec).unwrap().validate().unwrap();
            let outlook = OutlookChart::new(
                &spec,
                &yaml::read(&status).unwrap(),
                std::slice::from_ref(&history),
                &[],
                history.time(2_880),
                Span::DAY,
            );
            assert!(outlook.steps.iter().all(|step| step.wanted == needed) && !outlook.text().contains("raise it"));
        }
    }
}
