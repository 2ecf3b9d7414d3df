//! The operator's Prometheus metrics. A figure that is not known is left out, never shown stale or as zero.

use std::{
    collections::BTreeMap,
    fmt,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use prometheus_client::{
    collector::Collector,
    encoding::DescriptorEncoder,
    metrics::{MetricType, counter::Counter, family::Family, gauge::Gauge, histogram::Histogram},
    registry::Registry,
};

use super::{Listed, scaler::report::Report};
use crate::{
    actuation::Owner,
    api::{Mode, PredictiveScalerStatus, ValidatedSpec},
    policy::{Certainty, Planner, Reading, sizes::day},
};

/// Every gauge of a scaler, with its help text.
const GAUGES: [(&str, &str); 39] = [
    ("ready", "1 if the scaler's Ready condition is true."),
    ("needs_attention", "1 while something is wrong with the scaler, by the reason that foresail explain -A gives."),
    ("replicas_current", "The count that the target asks for."),
    ("replicas_ready", "The pods or nodes that serve."),
    (
        "replicas_missing",
        "The pods that were asked for and are overdue, by the reason of the CapacityAvailable condition.",
    ),
    ("replicas_desired", "The count that Foresail wants."),
    ("replicas_published", "In Publish mode, the count that other autoscalers are told."),
    ("replicas_reactive", "The count that the present load alone needs."),
    ("placeholders", "The placeholders that hold spare room."),
    ("replicas_max", "The scaler's maxReplicas."),
    ("promise_kept_ratio", "The share of about the last week in which demand was under the threshold."),
    ("promise_state", "1, with the state that foresail explain -A gives: kept, broken or young."),
    ("promise_ratio", "The share that the scaler's confidence asks for."),
    ("replica_hours", "What the workload has used since status.savings.since, or in Observe mode would have."),
    ("hpa_replica_hours", "What the HPA of status.savings would have used in that time."),
    ("core_hours", "The cores that the workload's pods have requested in that time, times the hours."),
    ("hpa_core_hours", "The same for that HPA, whose pods would have the template's size."),
    ("gibibyte_hours", "The GiB of memory that the workload's pods have requested in that time, times the hours."),
    ("hpa_gibibyte_hours", "The same for that HPA."),
    ("saved_core_hours", "The core-hours saved over the scaler's life, by mode. Observe is what could have been."),
    ("saved_gibibyte_hours", "The same in GiB of memory."),
    ("saved_replica_hours", "The same in replicas."),
    ("saving_cores", "The mean of the cores saved in the scaler's present mode."),
    ("saving_gibibytes", "The same in GiB of memory."),
    ("saved_gpu_hours", "For pods with GPUs, the GPU-hours saved over the scaler's life."),
    ("saving_gpus", "Their mean, in the scaler's present mode."),
    ("request_template", "What a container requests in a new pod, in cores or bytes."),
    ("request_desired", "The request that Foresail wants for it."),
    ("request_granted", "The mean of what its pods have been granted."),
    ("resizes_ungranted", "The pods that lack the size asked for, by the reason of the RequestsSized condition."),
    ("hpa_replicas", "The count that this HPA would have now."),
    ("hpa_promise_kept_ratio", "The share of that time that this HPA would have kept demand under the threshold."),
    ("state_bytes", "The size of the saved state; -1 while it cannot be loaded or saved."),
    ("demand", "The present total of a metric, in cores, bytes or the query's own unit."),
    ("demand_saturated", "1 while pods are saturated, so that the total is only a lower bound."),
    ("demand_unknown", "1 while all or part of the total is not reported."),
    ("demand_overhead", "The usage of pods that are starting, which is no part of the demand."),
    ("demand_bound", "What the total should stay under until the end of the forecast."),
    ("forecast_error_ratio", "The mean absolute error of the model in use, as a share of the mean load."),
];

pub struct Metrics {
    registry: Registry,
    scalers: Arc<Scalers>,
    leader: Gauge,
    unlisted: Gauge,
    forced_observe: Gauge,
    pass_intervals: Histogram,
    training_times: Histogram,
    training_failures: Counter,
    resizes: Family<[(&'static str, &'static str); 1], Counter>,
}

/// By namespace, name and UID, since a successor of the same name may start before its forerunner has stopped.
#[derive(Debug, Default)]
struct Scalers(Mutex<BTreeMap<[String; 3], Vec<Sample>>>);

#[derive(Debug)]
struct Sample {
    gauge: &'static str,
    label: Option<(&'static str, String)>,
    value: f64,
}

impl Default for Metrics {
    fn default() -> Self {
        let mut metrics = Self {
            registry: Registry::with_prefix("foresail"),
            scalers: Arc::default(),
            leader: Gauge::default(),
            unlisted: Gauge::default(),
            forced_observe: Gauge::default(),
            pass_intervals: Histogram::new([2.0, 10.0, 16.0, 20.0, 30.0, 60.0]),
            training_times: Histogram::new([0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0]),
            training_failures: Counter::default(),
            resizes: Family::default(),
        };
        let registry = &mut metrics.registry;
        registry.register("leader", "1 while this process may write", metrics.leader.clone());
        registry.register(
            "namespaces_unlisted",
            "Served namespaces whose lists fail; 1 for all",
            metrics.unlisted.clone(),
        );
        registry.register(
            "forced_observe",
            "1 while an admin has every scaler observe",
            metrics.forced_observe.clone(),
        );
        registry.register(
            "pass_interval_seconds",
            "The time between two passes over one scaler",
            metrics.pass_intervals.clone(),
        );
        registry.register(
            "training_seconds",
            "The time that one metric's models took to train",
            metrics.training_times.clone(),
        );
        registry.register("training_failures", "Trainings in which a model failed", metrics.training_failures.clone());
        registry.register("resizes", "Changes of size, by the reason of their Event", metrics.resizes.clone());
        registry.register_collector(Box::new(metrics.scalers.clone()));
        metrics
    }
}

impl Metrics {
    pub fn text(&self) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &self.registry);
        text
    }

    pub fn set_leader(&self, leader: bool) {
        self.leader.set(leader.into());
    }

    pub fn set_forced_observe(&self, is_on: bool) {
        self.forced_observe.set(is_on.into());
    }

    pub fn set_unlisted(&self, namespaces: usize) {
        self.unlisted.set(namespaces as i64);
    }

    pub fn passed_after(&self, interval: Duration) {
        self.pass_intervals.observe(interval.as_secs_f64());
    }

    pub fn trained(&self, took: Duration, succeeded: bool) {
        self.training_times.observe(took.as_secs_f64());
        self.training_failures.inc_by((!succeeded).into());
    }

    pub fn update(&self, scaler: &Listed, status: &PredictiveScalerStatus, report: &Report, planner: Option<&Planner>) {
        for change in report.changes() {
            self.resizes.get_or_create(&[("reason", change.reason)]).inc();
        }
        self.scalers.lock().insert(key(&scaler.owner), samples(scaler.spec.as_ref().ok(), status, report, planner));
    }

    pub fn forget(&self, owner: &Owner) {
        self.scalers.lock().remove(&key(owner));
    }
}

fn key(owner: &Owner) -> [String; 3] {
    [&owner.namespace, &owner.reference.name, &owner.reference.uid].map(String::clone)
}

fn samples(
    spec: Option<&ValidatedSpec>,
    status: &PredictiveScalerStatus,
    report: &Report,
    planner: Option<&Planner>,
) -> Vec<Sample> {
    let decision = report.decided.decision.as_ref();
    let settings = planner.map(Planner::settings);
    let mut samples = Vec::new();
    let mut add = |gauge, label: Option<(&'static str, &str)>, value: Option<f64>| {
        let label = label.map(|(name, text)| (name, text.to_owned()));
        samples.extend(value.map(|value| Sample { gauge, label, value }))
    };
    add("ready", None, Some(report.fault().is_none().into()));
    add("promise_state", Some(("state", status.promise(spec).name())), Some(1.0));
    if let Some(concern) = status.concern(spec) {
        add("needs_attention", Some(("reason", &concern.reason)), Some(1.0));
    }
    add("replicas_current", None, report.acted.current.map(f64::from));
    add("replicas_ready", None, report.decided.ready.map(f64::from));
    if let Some((missing, cause)) = report.shortfall() {
        add("replicas_missing", Some(("reason", cause.reason)), Some((*missing).into()));
    }
    add("replicas_desired", None, decision.map(|decision| decision.desired.into()));
    add("replicas_published", None, report.acted.published.map(f64::from));
    add("replicas_reactive", None, decision.and_then(|decision| decision.reactive).map(f64::from));
    add("placeholders", None, report.acted.placeholders.map(f64::from));
    add("replicas_max", None, settings.map(|settings| settings.max.into()));
    add("promise_kept_ratio", None, planner.and_then(Planner::promise_kept));
    add("promise_ratio", None, settings.map(|settings| settings.forecast.confidence));
    if let Some(savings) = &report.upkeep.savings {
        add("replica_hours", None, Some(savings.replica_hours));
        add("hpa_replica_hours", None, Some(savings.hpa_replica_hours));
        add("core_hours", None, Some(savings.core_hours));
        add("hpa_core_hours", None, Some(savings.hpa_core_hours));
        add("gibibyte_hours", None, Some(savings.gibibyte_hours));
        add("hpa_gibibyte_hours", None, Some(savings.hpa_gibibyte_hours));
        add("hpa_replicas", None, savings.hpa_replicas.map(|count| count as f64));
        add("hpa_promise_kept_ratio", None, savings.hpa_promise_kept.map(|percent| percent / 100.0));
        let totals = savings.totals();
        let is_observing = savings.mode == Mode::Observe;
        for (mode, saved, goes_on) in
            [("Active", totals.saved, !is_observing), ("Observe", totals.could_have_saved, is_observing)]
        {
            let label = Some(("mode", mode));
            let total = |hours: f64| (goes_on || saved.hours > 0.0).then_some(hours);
            let mean = |hours: f64| if goes_on { saved.rate(hours, day(&settings?.forecast)) } else { None };
            let gpu_hours = savings.gpus_per_pod.map(|gpus| gpus * saved.replica_hours);
            add("saved_gpu_hours", label, gpu_hours.and_then(total));
            add("saving_gpus", label, gpu_hours.and_then(mean));
            add("saved_core_hours", label, total(saved.core_hours));
            add("saved_gibibyte_hours", label, total(saved.gibibyte_hours));
            add("saved_replica_hours", label, total(saved.replica_hours));
            add("saving_cores", label, mean(saved.core_hours));
            add("saving_gibibytes", label, mean(saved.gibibyte_hours));
        }
    }
    for request in &report.sizing.requests {
        let name = format!("{} {}", request.container, request.resource.name());
        add("request_template", Some(("request", &name)), Some(request.template));
        add("request_desired", Some(("request", &name)), Some(request.desired));
        add("request_granted", Some(("request", &name)), Some(request.granted));
    }
    if let Some((pods, cause)) = &report.sizing.ungranted {
        add("resizes_ungranted", Some(("reason", cause.reason)), Some((*pods).into()));
    }
    add(
        "state_bytes",
        None,
        report.upkeep.saved.as_ref().map(|saved| saved.as_ref().map_or(-1.0, |bytes| *bytes as f64)),
    );
    let metrics = planner.into_iter().flat_map(|planner| planner.settings().metrics.iter().zip(planner.predictors()));
    let pod_reports = planner.into_iter().flat_map(Planner::pod_reports);
    for (((metric, predictor), pods), measurement) in metrics.zip(pod_reports).zip(&report.measured.metrics) {
        let label = Some(("metric", metric.name.as_str()));
        let reading = measurement.reading.as_ref();
        let certainty = pods.certainty(reading);
        add("demand", label, reading.and_then(Reading::measured));
        add("demand_saturated", label, Some((certainty == Certainty::LowerBound).into()));
        add(
            "demand_unknown",
            label,
            Some((certainty == Certainty::Unknown && report.decided.suspension.is_none()).into()),
        );
        add("demand_overhead", label, reading.map(|reading| reading.starting));
        add("demand_bound", label, predictor.outlook().map(|outlook| outlook.bound.into()));
        add("forecast_error_ratio", label, predictor.error().map(f64::from));
    }
    samples
}

impl Scalers {
    fn lock(&self) -> MutexGuard<'_, BTreeMap<[String; 3], Vec<Sample>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Collector for Scalers {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let scalers = self.lock();
        for (gauge, help) in GAUGES {
            let mut family = encoder.encode_descriptor(gauge, help, None, MetricType::Gauge)?;
            for ([namespace, name, _], samples) in scalers.iter() {
                for sample in samples.iter().filter(|sample| sample.gauge == gauge) {
                    let mut labels = vec![("namespace", namespace.as_str()), ("scaler", name.as_str())];
                    labels.extend(sample.label.as_ref().map(|(name, text)| (*name, text.as_str())));
                    family.encode_family(&labels)?.encode_gauge(&sample.value)?;
                }
            }
        }
        Ok(())
    }
}
