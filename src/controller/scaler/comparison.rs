//! Keeps `status.savings`: which HPA a workload's scaler is compared with, and the totals so far.

use super::status::time;
use crate::{
    actuation::{Autoscaler, Target},
    api::{Baseline, Mode, SavingsStatus, Signal, Usage, ValidatedSpec},
    policy::{Hours, Moment, Savings},
};

const GIVEN: &str = "spec.baseline";
const ASSUMED: &str = "an HPA at the threshold";
const FIXED: &str = "its fixed count";
const GIBIBYTE: f64 = (1 << 30) as f64;

pub struct SavingsTracker {
    savings: Savings,
    latest: Option<SavingsStatus>,
    /// The count that the workload's owner has set, if nothing scales it.
    fixed_count: Option<u32>,
    last_count: Option<u32>,
}

impl SavingsTracker {
    /// The status is where the totals are stored.
    pub fn resume(stored: Option<SavingsStatus>) -> Self {
        let mut savings = Savings::default();
        if let Some(stored) = &stored {
            savings.hours = Hours {
                counted: stored.hours,
                own_replicas: stored.replica_hours,
                hpa_replicas: stored.hpa_replica_hours,
                hpa_breached: stored.hours * (1.0 - stored.hpa_promise_kept.unwrap_or(100.0) / 100.0),
                own_requests: [stored.core_hours, GIBIBYTE * stored.gibibyte_hours],
                hpa_requests: [stored.hpa_core_hours, GIBIBYTE * stored.hpa_gibibyte_hours],
            };
        }
        Self { savings, latest: stored, fixed_count: None, last_count: None }
    }

    /// Notes the count before the scaler first changes it, and follows its owner's edits while the scaler only observes.
    pub async fn note_fixed_count(&mut self, spec: &ValidatedSpec, target: &Target) {
        let has_changed = self.last_count.replace(target.replicas.current) != Some(target.replicas.current);
        let is_observed = |latest: &SavingsStatus| spec.mode == Mode::Observe && latest.compared_with == FIXED;
        if spec.leaves_replicas {
            self.fixed_count = Some(target.replicas.current.max(1));
        } else if has_changed && self.latest.as_ref().is_none_or(is_observed) {
            self.fixed_count = target.owners_count().await.or(self.fixed_count);
        }
    }

    pub fn latest(&self) -> Option<SavingsStatus> {
        self.latest.clone()
    }

    pub fn pause(&mut self) {
        self.savings.pause();
    }

    /// `beside` is the autoscaler that the workload has now, if any.
    pub fn observe(
        &mut self,
        spec: &ValidatedSpec,
        beside: Option<&Autoscaler>,
        moment: &Moment<'_>,
        gpus: Option<f64>,
    ) {
        let (compared_with, baseline) = self.choose(spec, beside, moment);
        let Ok(mut hpa) = baseline.validate(&spec.settings) else { return };
        // Lower bounds are the user's saving, and not the scaler's.
        let mut moment = *moment;
        if ![GIVEN, FIXED].contains(&compared_with.as_str()) {
            hpa.rule.max = hpa.rule.max.min(spec.settings.max).max(hpa.rule.min);
            moment.replicas = moment.replicas.max(hpa.rule.min);
        }
        let goes_on = |latest: &&SavingsStatus| latest.mode == spec.mode && latest.baseline == baseline;
        let since = self.latest.as_ref().filter(goes_on).map(|latest| latest.since.clone());
        let so_far = if since.is_some() { SavingsStatus::earlier } else { SavingsStatus::totals };
        let earlier = self.latest.as_ref().map(so_far).unwrap_or_default();
        if since.is_none() {
            self.savings = Savings::default();
        }
        self.savings.observe(&hpa, &moment);
        let hours = self.savings.hours;
        let period = SavingsStatus {
            since: since.unwrap_or_else(|| time(moment.now)),
            mode: spec.mode,
            hours: rounded(hours.counted),
            replica_hours: rounded(hours.own_replicas),
            hpa_replica_hours: rounded(hours.hpa_replicas),
            core_hours: rounded(hours.own_requests[0]),
            hpa_core_hours: rounded(hours.hpa_requests[0]),
            gibibyte_hours: rounded(hours.own_requests[1] / GIBIBYTE),
            hpa_gibibyte_hours: rounded(hours.hpa_requests[1] / GIBIBYTE),
            gpus_per_pod: gpus.or(self.latest.as_ref().and_then(|latest| latest.gpus_per_pod)),
            hpa_replicas: self.savings.hpa_replicas().map(i64::from),
            hpa_promise_kept: (hours.counted > 0.0)
                .then(|| rounded(100.0 - 100.0 * hours.hpa_breached / hours.counted)),
            compared_with,
            baseline,
            totals: None,
        };
        self.latest = Some(period.after(earlier));
    }

    fn choose(&self, spec: &ValidatedSpec, beside: Option<&Autoscaler>, moment: &Moment<'_>) -> (String, Baseline) {
        let given = spec.baseline.clone().map(|baseline| (GIVEN.to_owned(), baseline));
        let was_real = |latest: &&SavingsStatus| ![GIVEN, ASSUMED, FIXED].contains(&latest.compared_with.as_str());
        let still_fits = |latest: &&SavingsStatus| latest.baseline.validate(&spec.settings).is_ok();
        let remembered = self.latest.as_ref().filter(was_real).filter(still_fits);
        let remembered = remembered.map(|latest| (latest.compared_with.clone(), latest.baseline.clone()));
        let live = beside.and_then(|other| Some((other.reference.to_string(), baseline_of(other, spec, moment)?)));
        // An HPA that is fed gets a higher target, and the saving is against the one that it had.
        let real = if spec.mode == Mode::Observe { live.or(remembered) } else { remembered.or(live) };
        given.or(real).or_else(|| self.fixed(spec)).unwrap_or_else(|| (ASSUMED.to_owned(), at_threshold(spec)))
    }

    fn fixed(&self, spec: &ValidatedSpec) -> Option<(String, Baseline)> {
        let stored = self.latest.as_ref().filter(|latest| latest.compared_with == FIXED);
        let count =
            Some(self.fixed_count.and_then(|count| count.try_into().ok()).or_else(|| stored?.baseline.min_replicas)?);
        Some((FIXED.to_owned(), Baseline { min_replicas: count, max_replicas: count, ..at_threshold(spec) }))
    }
}

/// `None` if it reads none of the scaler's metrics, or one of those has no reading to tell its pods' size.
fn baseline_of(other: &Autoscaler, spec: &ValidatedSpec, moment: &Moment<'_>) -> Option<Baseline> {
    let mut baseline = Baseline {
        min_replicas: other.rule.min.try_into().ok(),
        max_replicas: other.rule.max.try_into().ok(),
        behavior: other.rule.behavior.clone(),
        ..Baseline::default()
    };
    for ((metric_spec, metric), reading) in spec.metric_specs.iter().zip(&spec.settings.metrics).zip(moment.readings) {
        let target = match metric_spec.signal.clone() {
            Signal::Usage { resource, container, .. } => {
                other.rule.target(&Usage { resource, container }, reading.as_ref()?.supply.each)
            }
            Signal::Adapter { asked, .. } => {
                other.rule.adapter_amount(&asked).zip(metric_spec.capacity).map(|(amount, capacity)| amount / capacity)
            }
            Signal::Query(_) | Signal::Requests { .. } | Signal::Busiest(_) => None,
        };
        baseline.targets.extend(target.map(|share| (metric.name.clone(), (1e3 * share).round() / 10.0)));
    }
    baseline.validate(&spec.settings).is_ok().then_some(baseline)
}

fn at_threshold(spec: &ValidatedSpec) -> Baseline {
    let percent = (100.0 * spec.settings.threshold).round();
    let targets = spec.settings.metrics.iter().map(|metric| (metric.name.clone(), percent)).collect();
    Baseline { targets, ..Baseline::default() }
}

fn rounded(figure: f64) -> f64 {
    (figure * 1e4).round() / 1e4
}
