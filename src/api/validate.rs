//! From a spec to settings that need no further checks. `backtest --scaler` has no API server in front of it, so
//! nothing here leans on the schema.

use jiff::tz::TimeZone;

use super::{
    About, AdapterMetric, AdapterQuery, Baseline, Forecast, Metric, Mode, NodePool, Placeholder, PredictiveScalerSpec,
    Resource, ResourceMetric, SizedRequest, Source, Strategy, TargetRef, quantity::Quantity, selector::sound_selector,
};
use crate::{
    forecast::{self, MAX_HORIZON, Pacing},
    policy::{self, Schedule, nodes::Selector},
    series::{Span, Unit},
};

pub(super) const ONE_SOURCE: &str = "set one of resource, prometheus, pods, object and external";
const LONGEST_HISTORY: Span = Span::days(90);
/// A scaler keeps no more values than this in all its channels, so that its state fits in one object.
pub(super) const MAX_VALUES: usize = 160_000;

#[derive(Clone, Debug)]
pub struct ValidatedSpec {
    pub settings: policy::Settings,
    pub mode: Mode,
    pub target: Option<TargetRef>,
    /// One for each of the settings' metrics.
    pub metric_specs: Vec<MetricSpec>,
    pub covariates: Vec<Signal>,
    /// One for each of the settings' sizes.
    pub sized: Vec<SizedRequest>,
    pub leaves_replicas: bool,
    pub warmup: Span,
    pub pool: Option<PoolSettings>,
    pub baseline: Option<Baseline>,
}

#[derive(Clone, Debug)]
pub struct MetricSpec {
    pub signal: Signal,
    /// `None` takes it from requests or allocatable.
    pub capacity: Option<f64>,
}

#[derive(Clone, Debug)]
pub enum Signal {
    Usage {
        resource: Resource,
        container: Option<String>,
        source: Source,
        server: Option<String>,
        query: Option<String>,
    },
    /// What the pods of a pool request. The server and the query are for the history.
    Requests {
        resource: String,
        server: Option<String>,
        query: Option<String>,
    },
    Query(PromQuery),
    /// The use that a size follows.
    Busiest(SizedRequest),
    /// The server and the query are for the history.
    Adapter {
        asked: AdapterQuery,
        server: Option<String>,
        query: Option<String>,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct PromQuery {
    pub server: String,
    pub text: String,
    pub empty_means_zero: bool,
}

#[derive(Clone, Debug)]
pub struct PoolSettings {
    pub selector: Selector,
    pub strategy: Strategy,
    pub undrained_scale_in: bool,
    pub parallel_drains: usize,
    pub drain_timeout: Span,
    pub placeholder: Placeholder,
    /// The scaler lists no metrics of its own.
    pub every_resource: bool,
}

impl ValidatedSpec {
    /// Keys the metrics by this workload, which an autoscaler of another name may stand for.
    pub fn of_workload(&self, name: &str) -> Self {
        let mut valid = self.clone();
        valid.settings.metrics = metrics_of(&self.metric_specs, name, &self.covariates);
        valid.settings.sizes = self.sized.iter().map(|sized| sized.rule(name)).collect();
        let keys = |metrics: &[policy::Metric]| -> Vec<String> {
            metrics.iter().flat_map(|metric| std::iter::once(&metric.key).chain(&metric.covariates)).cloned().collect()
        };
        let pairs = keys(&self.settings.metrics).into_iter().zip(keys(&valid.settings.metrics));
        valid.settings.renamed = pairs.filter(|(former, present)| former != present).collect();
        valid
    }

    /// What holds spare room, if the scaler has any.
    pub fn placeholder(&self) -> Option<Placeholder> {
        match &self.pool {
            Some(pool) => (pool.strategy == Strategy::Headroom).then_some(pool.placeholder),
            None => self.settings.node_startup.map(|_| Placeholder::Pods),
        }
    }
}

impl PredictiveScalerSpec {
    pub fn validate(&self) -> Result<ValidatedSpec, String> {
        require(
            (0..=self.max_replicas).contains(&self.min_replicas) && self.max_replicas > 0,
            "minReplicas must be from 0 to maxReplicas",
        )?;
        require((1..=1_000).contains(&self.threshold), "threshold must be from 1 to 1000")?;
        require((50.0..=99.99).contains(&self.confidence), "confidence must be from 50 to 99.99")?;
        let pool = self.node_pool.as_ref().map(|pool| pool.validate(self.metrics.is_empty())).transpose()?;
        require(pool.is_none() || self.mode != Mode::Publish, "the Publish mode is for a workload")?;
        let metric_specs = self.metric_specs()?;
        let covariates: Vec<Signal> = self
            .forecast
            .covariates
            .iter()
            .map(|metric| Ok(metric.validate()?.signal))
            .collect::<Result<_, String>>()?;
        require(pool.is_none() || self.requests.is_none(), "requests is for a workload")?;
        let sized = self.requests.as_ref().map_or(Ok(Vec::new()), |requests| requests.validate(&metric_specs))?;
        let horizons = 1 + usize::from(self.node_room.is_some());
        let optional = |field: &str, text: &Option<String>| text.as_ref().map(|text| span(field, text)).transpose();
        let behavior = self.behavior.clone().unwrap_or_default().validate()?;
        let pacing = Pacing {
            change_cost: optional("changeCost", &self.change_cost)?,
            scale_in_window: behavior.down.window,
            least: self.min_replicas.unsigned_abs(),
        };
        let channels = horizons * metric_specs.len() * (1 + covariates.len())
            + sized.iter().filter(|sized| sized.resource == Resource::Cpu).count();
        let forecast = forecast::Settings { pacing, ..self.forecast.validate(self.confidence, channels)? };

        let startup = optional("startupTime", &self.startup_time)?;
        require(
            startup.is_none_or(|startup| startup.steps(forecast.step) < MAX_HORIZON),
            "startupTime can be at most 120 steps; choose a longer forecast.step",
        )?;
        let node_startup =
            self.node_room.as_ref().map(|room| span("nodeRoom.nodeStartupTime", &room.node_startup_time));
        let node_startup = node_startup.transpose()?;
        require(
            node_startup.is_none() || pool.is_none(),
            "nodeRoom is for a workload; a nodePool has the Headroom strategy",
        )?;
        require(
            node_startup.is_none_or(|time| time.steps(forecast.step) < MAX_HORIZON),
            "nodeRoom.nodeStartupTime can be at most 120 steps; choose a longer forecast.step",
        )?;
        let subject = pool
            .as_ref()
            .map(|pool| pool.selector.to_string())
            .or(self.scale_target_ref.as_ref().map(|target| target.name.clone()))
            .unwrap_or_default();
        let metrics = metrics_of(&metric_specs, &subject, &covariates);
        require(
            metrics
                .iter()
                .enumerate()
                .all(|(index, metric)| metrics[..index].iter().all(|other| other.key != metric.key)),
            "metrics: the same metric is listed twice",
        )?;
        let schedule = |(index, schedule): (usize, &super::Schedule)| {
            schedule.validate(&format!("schedules[{index}]"), &forecast.zone)
        };
        let settings = policy::Settings {
            min: self.min_replicas.unsigned_abs(),
            max: self.max_replicas.unsigned_abs(),
            threshold: f64::from(self.threshold) / 100.0,
            startup,
            node_startup,
            assumed_startup: if pool.is_some() { Span::minutes(5) } else { Span::minutes(1) }
                .min(forecast.step.times(10)),
            recovery: optional("recoveryTime", &self.recovery_time)?
                .unwrap_or(policy::Settings::default_recovery(forecast.step)),
            metrics,
            renamed: Vec::new(),
            behavior,
            schedules: self.schedules.iter().enumerate().map(schedule).collect::<Result<_, _>>()?,
            sizes: sized.iter().map(|sized| sized.rule(&subject)).collect(),
            forecast,
        };
        let warmup = optional("warmupTime", &self.warmup_time)?.unwrap_or_default();
        let target = self.scale_target_ref.clone();
        let baseline = self.baseline.clone();
        baseline.as_ref().map(|baseline| baseline.validate(&settings)).transpose()?;
        let leaves_replicas = self.leave_replicas && pool.is_none();
        Ok(ValidatedSpec {
            settings,
            mode: self.mode,
            target,
            metric_specs,
            covariates,
            sized,
            leaves_replicas,
            warmup,
            pool,
            baseline,
        })
    }

    fn metric_specs(&self) -> Result<Vec<MetricSpec>, String> {
        let usage =
            |name| Metric { resource: Some(ResourceMetric { name, ..ResourceMetric::default() }), ..Metric::default() };
        let defaults = [usage(Resource::Cpu), usage(Resource::Memory)];
        let metrics = if self.metrics.is_empty() {
            &defaults[..1 + usize::from(self.node_pool.is_some())]
        } else {
            &self.metrics
        };
        let metric_specs: Vec<MetricSpec> = metrics.iter().map(Metric::validate).collect::<Result<_, _>>()?;
        let sized = |metric_spec: &MetricSpec| {
            metric_spec.capacity.is_some() || matches!(metric_spec.signal, Signal::Usage { .. })
        };
        require(
            metric_specs.iter().all(sized),
            "metrics: all but a resource need a unitCapacity, the amount that one unit can serve",
        )?;
        let needs_pods = |metric_spec: &MetricSpec| matches!(&metric_spec.signal, Signal::Adapter { asked, .. } if asked.needs_pods());
        require(
            self.node_pool.is_none() || !metric_specs.iter().any(needs_pods),
            "metrics: pods and perPod are for a workload; a nodePool needs a total",
        )?;
        Ok(metric_specs)
    }
}

/// A name labels the metric's figures, so one that is taken gets the metric's position.
pub(super) fn metrics_of(metric_specs: &[MetricSpec], subject: &str, covariates: &[Signal]) -> Vec<policy::Metric> {
    let mut metrics: Vec<policy::Metric> = Vec::new();
    for (index, metric_spec) in metric_specs.iter().enumerate() {
        let mut metric = metric_spec.signal.metric(index, subject, covariates);
        if metrics.iter().any(|earlier| earlier.name == metric.name) {
            metric.name = format!("{} {}", metric.name, index + 1);
        }
        metrics.push(metric);
    }
    metrics
}

impl Metric {
    pub(super) fn validate(&self) -> Result<MetricSpec, String> {
        let adapter = |metric: AdapterMetric, about: About, per_pod: bool| {
            let asked = metric.validate(about, per_pod)?;
            Ok::<_, String>((
                Signal::Adapter { asked, server: metric.server, query: metric.query },
                metric.unit_capacity,
            ))
        };
        let Self { resource, prometheus, pods, object, external } = self.clone();
        let (signal, capacity) = match (resource, prometheus, pods, object, external) {
            (
                Some(ResourceMetric { name, container, unit_capacity, source, server, query }),
                None,
                None,
                None,
                None,
            ) => (Signal::Usage { resource: name, container, source, server, query }, unit_capacity),
            (None, Some(metric), None, None, None) => (
                Signal::Query(PromQuery {
                    server: metric.server,
                    text: metric.query,
                    empty_means_zero: metric.empty_means_zero,
                }),
                metric.unit_capacity,
            ),
            (None, None, Some(pods), None, None) => adapter(pods, About::Pods, false)?,
            (None, None, None, Some(object), None) => {
                adapter(object.value.metric, About::Object(object.described_object), object.value.per_pod)?
            }
            (None, None, None, None, Some(external)) => adapter(external.metric, About::External, external.per_pod)?,
            _ => return Err(format!("metrics: {ONE_SOURCE}")),
        };
        let amount = |quantity: Quantity| {
            quantity.amount().filter(|amount| *amount > 0.0).ok_or_else(|| {
                format!("metrics: the unitCapacity {} must be a quantity above 0, such as 200 or 500m", quantity.0)
            })
        };
        Ok(MetricSpec { signal, capacity: capacity.map(amount).transpose()? })
    }
}

impl Signal {
    /// Part of the stored format: a saved history is matched to its metric by this.
    fn key(&self, subject: &str) -> String {
        match self {
            Self::Usage { resource, container, .. } => {
                format!("{} {subject} {}", resource.name(), container.as_deref().unwrap_or_default())
            }
            Self::Requests { resource, .. } => format!("requests {resource} {subject}"),
            Self::Query(query) => format!("query {}", query.text.split_whitespace().collect::<Vec<_>>().join(" ")),
            Self::Adapter { asked, .. } => asked.key(subject),
            Self::Busiest(sized) => sized.metric(subject).key,
        }
    }

    fn metric(&self, index: usize, subject: &str, covariates: &[Self]) -> policy::Metric {
        let (name, unit) = match self {
            Self::Usage { resource, container, .. } => {
                let (name, unit) =
                    if *resource == Resource::Cpu { ("CPU", Unit::Cores) } else { ("memory", Unit::Bytes) };
                (container.as_ref().map_or_else(|| name.to_owned(), |container| format!("{container} {name}")), unit)
            }
            Self::Requests { resource, .. } if resource == "cpu" => ("requested CPU".to_owned(), Unit::Cores),
            Self::Requests { resource, .. } => {
                let in_bytes =
                    ["memory", "ephemeral-storage", "hugepages-"].iter().any(|name| resource.starts_with(name));
                (format!("requested {resource}"), if in_bytes { Unit::Bytes } else { Unit::Plain })
            }
            Self::Busiest(sized) => return sized.metric(subject),
            Self::Query(_) => (format!("query {}", index + 1), Unit::Plain),
            Self::Adapter { asked, .. } => (asked.name.clone(), Unit::Plain),
        };
        policy::Metric {
            name,
            unit,
            key: self.key(subject),
            covariates: covariates.iter().map(|signal| signal.key(subject)).collect(),
        }
    }
}

impl Forecast {
    pub fn validate(&self, confidence: f64, channels: usize) -> Result<forecast::Settings, String> {
        let step = span("forecast.step", &self.step)?;
        let history = span("forecast.history", &self.history)?;
        require((Span::seconds(1)..=Span::minutes(60)).contains(&step), "forecast.step must be from 1s to 1h")?;
        require(
            (step.times(30)..=LONGEST_HISTORY).contains(&history),
            "forecast.history must be from 30 steps to 90d",
        )?;
        Ok(forecast::Settings {
            choice: self.model.parse().map_err(|why| format!("forecast.model: {why}"))?,
            candidates: self
                .candidates
                .iter()
                .map(|name| name.parse())
                .collect::<Result<_, _>>()
                .map_err(|why| format!("forecast.candidates: {why}"))?,
            step,
            keep: history.steps(step).min(MAX_VALUES / channels.max(1)),
            seasons: self
                .seasons
                .iter()
                .map(|season| span("forecast.seasons", season))
                .filter(|season| *season != Ok(Span::default()))
                .collect::<Result<_, _>>()?,
            zone: zone("forecast.timeZone", &self.time_zone)?,
            retrain: span("forecast.retrainInterval", &self.retrain_interval)?,
            confidence: confidence / 100.0,
            pacing: Pacing::default(),
        })
    }
}

impl super::Schedule {
    pub(super) fn validate(&self, field: &str, usual_zone: &TimeZone) -> Result<Schedule, String> {
        let zone = self.time_zone.as_ref().map_or(Ok(usual_zone.clone()), |name| zone(field, name))?;
        Schedule::new(&self.cron, zone, span(field, &self.duration)?, self.min_replicas.unsigned_abs())
            .map_err(|why| format!("{field}: {why}"))
    }
}

impl NodePool {
    fn validate(&self, every_resource: bool) -> Result<PoolSettings, String> {
        Ok(PoolSettings {
            selector: sound_selector(&self.selector)
                .filter(|selector| !selector.0.is_empty())
                .ok_or("nodePool.selector must name valid labels, with In, NotIn, Exists or DoesNotExist")?,
            strategy: self.strategy,
            undrained_scale_in: self.allow_undrained_scale_in,
            parallel_drains: self.max_parallel_drains.max(1) as usize,
            drain_timeout: Some(span("nodePool.drainTimeout", &self.drain_timeout)?)
                .filter(|timeout| *timeout > Span::default())
                .ok_or("nodePool.drainTimeout must be above 0, or every drain would be undone as it begins")?,
            placeholder: self.placeholder,
            every_resource,
        })
    }
}

fn require(holds: bool, otherwise: &str) -> Result<(), String> {
    if holds { Ok(()) } else { Err(otherwise.to_owned()) }
}

fn span(field: &str, text: &str) -> Result<Span, String> {
    text.parse().map_err(|why| format!("{field}: {why}"))
}

fn zone(field: &str, name: &str) -> Result<TimeZone, String> {
    TimeZone::get(name)
        .map_err(|_| format!("{field}: {name:?} is not a time zone; use an IANA name, such as Europe/Berlin"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn validate(fields: &str) -> Result<ValidatedSpec, String> {
        let text = format!(
            "{{scaleTargetRef: {{apiVersion: apps/v1, kind: Deployment, name: web}}, maxReplicas: 50, {fields}}}"
        );
        crate::api::yaml::read::<PredictiveScalerSpec>(&text).unwrap().validate()
    }

    #[test]
    fn the_smallest_spec_scales_on_cpu_with_two_weeks_of_minutes() {
        let settings = validate("").unwrap().settings;
        assert_eq!(
            (settings.min, settings.threshold, settings.forecast.confidence, settings.forecast.keep),
            (1, 0.8, 0.99, 20_160)
        );
        assert_eq!(settings.metrics[0].key, "cpu web ");
    }

    #[test]
    fn a_pasted_behavior_keeps_the_defaults_that_it_leaves_out() {
        let behavior =
            validate("behavior: {scaleDown: {tolerance: 0.05, policies: [{type: Pods, value: 2, periodSeconds: 60}]}}")
                .unwrap()
                .settings
                .behavior;
        assert_eq!(
            (behavior.down.window, behavior.down.tolerance, behavior.down.rates[0].value),
            (Span::minutes(5), 0.05, 2)
        );
        assert_eq!(behavior.up, policy::Behavior::default().up);
    }

    #[test]
    fn a_fault_names_its_field() {
        let faults = [
            ("forecast: {timeZone: Mars/Olympus}", "forecast.timeZone"),
            ("forecast: {history: 91d}", "forecast.history"),
            ("forecast: {model: 'esdnn:huge'}", "forecast.model"),
            ("startupTime: 3h", "startupTime"),
            ("changeCost: soon", "changeCost"),
            ("baseline: {targets: {CPU: 0}}", "baseline.targets"),
            ("schedules: [{cron: daily, duration: 1h, minReplicas: 2}]", "schedules[0]"),
            ("metrics: [{prometheus: {query: up}}]", "unitCapacity"),
            ("metrics: [{prometheus: {query: up, unitCapacity: '0'}}]", "unitCapacity"),
            ("metrics: [{resource: {name: cpu}}, {resource: {name: cpu}}]", "twice"),
            ("metrics: [{pods: {name: rps}}]", "unitCapacity"),
            ("metrics: [{pods: {name: rps, unitCapacity: 1}, resource: {name: cpu}}]", "set one of"),
            ("metrics: [{external: {name: ../../secrets, unitCapacity: 1}}]", "is not a name"),
            ("metrics: [{external: {name: 'a?b', unitCapacity: 1}}]", "is not a name"),
            ("metrics: [{pods: {name: rps, unitCapacity: 1}}], nodePool: {selector: {matchLabels: {a: b}}}", "total"),
            ("nodePool: {selector: {matchLabels: {a: b}}, drainTimeout: 0s}", "nodePool.drainTimeout"),
            ("nodePool: {selector: {matchLabels: {pool: 'a,b=c'}}}", "nodePool.selector"),
            ("requests: {containers: []}", "requests.containers"),
            ("requests: {containers: [{name: app}]}", "set cpu, memory or both"),
            ("requests: {containers: [{name: app, cpu: {}}, {name: app, memory: {}}]}", "twice"),
            ("requests: {containers: [{name: app, cpu: {min: 2, max: 1}}]}", "containers[0].cpu: min"),
            ("requests: {containers: [{name: app, memory: {max: 512m}}]}", "is not a size"),
            (
                "requests: {containers: [{name: app, memory: {}}]}, metrics: [{resource: {name: memory}}]",
                "unitCapacity",
            ),
        ];
        for (fields, named) in faults {
            assert!(validate(fields).unwrap_err().contains(named), "{fields}");
        }
    }
}
