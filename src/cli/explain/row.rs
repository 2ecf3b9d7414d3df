//! Where one workload stands: its row in the fleet's view. No I/O.

use kube::{ResourceExt, api::DynamicObject};
use serde::{Deserialize, Serialize};

use crate::{
    api::{
        Concern, Enrolment, LeftAlone, Mode, PredictiveScalerSpec, PredictiveScalerStatus, PromiseState, Saved, Stage,
    },
    policy::{nodes::Labels, sizes::day},
    prices::Prices,
    series::Span,
};

/// Three times the longest wait between two writes of a status.
const SILENCE: Span = Span::minutes(15);

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct WorkloadRow {
    pub namespace: String,
    pub workload: String,
    /// `None` if a policy leaves the workload alone.
    pub scaler: Option<String>,
    pub policy: Option<String>,
    pub group: Option<String>,
    pub stage: &'static str,
    /// Why it is not Active.
    pub waits_for: Option<String>,
    pub is_observing: bool,
    /// In its present mode. `None` until it has a day of that.
    pub money_per_month: Option<f64>,
    pub saved: Saving,
    pub could_have_saved: Saving,
    pub promise: Option<PromiseState>,
    pub promise_kept: Option<f64>,
    pub risk: Option<Concern>,
    #[serde(skip)]
    pub labels: Labels,
}

/// Cores, GiB and money a month are means over each scaler's own hours.
#[derive(Clone, Copy, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Saving {
    pub cores: f64,
    pub memory_gib: f64,
    pub money_per_month: f64,
    pub core_hours: f64,
    pub gibibyte_hours: f64,
    pub money: f64,
}

impl WorkloadRow {
    pub fn of(scaler: &DynamicObject, prices: &Prices, now: i64) -> Self {
        let written = PredictiveScalerSpec::deserialize(&scaler.data["spec"]).ok();
        let spec = written.as_ref().and_then(|it| it.validate().ok());
        let status = PredictiveScalerStatus::deserialize(&scaler.data["status"]).unwrap_or_default();
        let record = Enrolment::of(scaler.annotations());
        let savings = status.savings.as_ref();
        let mode = status.mode.or(savings.map(|it| it.mode)).or(written.as_ref().map(|it| it.mode));
        let is_observing = mode == Some(Mode::Observe);

        let day = spec.as_ref().map_or(Span::DAY, |spec| day(&spec.settings.forecast));
        let sums = savings.map(|it| it.totals()).unwrap_or_default();
        let gpus = savings.and_then(|it| it.gpus_per_pod);
        let money = |it: Saved| {
            let of_gpus = gpus.map(|gpus| prices.gpu_per_month * gpus * it.replica_hours);
            of_gpus.unwrap_or_else(|| prices.per_month(it.core_hours, it.gibibyte_hours))
        };
        // A saving that has stopped stays in the sums, and leaves the rates.
        let saving = |it: Saved, goes_on: bool| {
            let rate = |hours: f64| if goes_on { it.rate(hours, day).unwrap_or(0.0) } else { 0.0 };
            Saving {
                cores: rate(it.core_hours),
                memory_gib: rate(it.gibibyte_hours),
                money_per_month: rate(money(it)),
                core_hours: it.core_hours,
                gibibyte_hours: it.gibibyte_hours,
                money: money(it) / Prices::HOURS_IN_A_MONTH,
            }
        };
        let present = if is_observing { sums.could_have_saved } else { sums.saved };
        let target = written.and_then(|it| it.scale_target_ref).map(|it| it.name);
        let sized = status.requests.first().map(|it| it.workload.clone());
        Self {
            namespace: scaler.namespace().unwrap_or_default(),
            workload: record.as_ref().map(|it| it.workload.1.clone()).or(sized).or(target).unwrap_or(scaler.name_any()),
            scaler: Some(scaler.name_any()),
            group: None,
            stage: match (record.as_ref().map(|it| it.stage), mode) {
                (Some(Stage::BackedOff), _) => "BackedOff",
                (Some(Stage::Paused), _) => "Paused",
                (_, Some(Mode::Active)) => "Active",
                (_, Some(Mode::Publish)) => "Publishing",
                _ => "Observing",
            },
            waits_for: record.as_ref().and_then(|it| it.waiting.clone()).map(|(_, why)| why),
            policy: record.map(|it| it.policy),
            is_observing,
            money_per_month: present.rate(money(present), day),
            saved: saving(sums.saved, !is_observing),
            could_have_saved: saving(sums.could_have_saved, is_observing),
            promise: Some(status.promise(spec.as_ref())),
            promise_kept: status.promise_kept,
            risk: neglect(&status, now).or_else(|| status.concern(spec.as_ref())),
            labels: scaler.labels().clone(),
        }
    }

    pub fn left_alone(policy: &str, LeftAlone { namespace, name, reason, .. }: LeftAlone) -> Self {
        let policy = Some(policy.to_owned());
        let waits_for = Some(reason);
        Self { namespace, workload: name, policy, stage: "LeftAlone", waits_for, ..Self::default() }
    }
}

impl std::ops::AddAssign for Saving {
    fn add_assign(&mut self, other: Self) {
        self.cores += other.cores;
        self.memory_gib += other.memory_gib;
        self.money_per_month += other.money_per_month;
        self.core_hours += other.core_hours;
        self.gibibyte_hours += other.gibibyte_hours;
        self.money += other.money;
    }
}

/// An operator that is down leaves a status that looks well.
fn neglect(status: &PredictiveScalerStatus, now: i64) -> Option<Concern> {
    let samples = status.metrics.iter().filter(|it| it.error.is_none()).filter_map(|it| it.last_sample_time.as_ref());
    let is_stale = samples.map(|time| time.0.as_second()).max().is_some_and(|at| now - at > SILENCE.secs());
    (status.conditions.is_empty() || is_stale).then(|| Concern {
        reason: "Unattended".to_owned(),
        message: "no operator has reported on it lately; check that Foresail runs and serves this namespace".to_owned(),
    })
}
