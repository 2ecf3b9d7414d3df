//! One workload's result. The fields are those of `--output json`, so their names must stay.

use std::cmp::Ordering;

use serde::Serialize;

use super::{
    Conversion, Judgement, Study, Verdict, baseline::BetterHpa, inventory::Workload, report::Timeline, today::Today,
    verdict::Ran,
};
use crate::{
    api::PredictiveScalerSpec,
    backtest::{Score, Strain},
    series::Span,
};

const GIB: f64 = (1 << 30) as f64;

/// What a requested core and GiB cost in a month.
#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Prices {
    pub core_per_month: f64,
    pub gib_per_month: f64,
}

#[derive(Serialize)]
pub struct Row {
    pub namespace: String,
    pub kind: String,
    pub name: String,
    #[serde(flatten)]
    pub judgement: Judgement,
    #[serde(flatten)]
    pub figures: Option<Figures>,
    #[serde(skip)]
    pub(super) conversion: Option<Conversion>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Figures {
    /// `None` for a fixed count.
    pub scaled_by: Option<String>,
    pub saving_per_month: f64,
    pub now: Outcome,
    pub foresail: Outcome,
    pub ran: Option<Ran>,
    pub better_hpa: Option<BetterHpa>,
    pub threshold: i32,
    /// `None` if it had to be assumed.
    pub startup_seconds: Option<i64>,
    pub history_seconds: i64,
    #[serde(skip)]
    pub spec: PredictiveScalerSpec,
    #[serde(skip)]
    pub timeline: Timeline,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Outcome {
    pub mean_replicas: f64,
    pub cores: f64,
    pub memory_gib: f64,
    pub breach: f64,
    pub changes_per_day: f64,
    pub cost_per_month: f64,
    #[serde(flatten)]
    pub strain: Strain,
}

impl Row {
    pub(super) fn new(workload: Workload, study: Result<Study, Judgement>, prices: &Prices) -> Self {
        let (judgement, figures) = match study {
            Ok(study) => (study.judgement.clone(), Some(Figures::of(study, prices))),
            Err(judgement) => (judgement, None),
        };
        Self {
            namespace: workload.namespace,
            kind: workload.target.kind,
            name: workload.target.name,
            judgement,
            figures,
            conversion: None,
        }
    }

    pub fn is_adopted(&self) -> bool {
        self.judgement.verdict == Verdict::Adopt
    }

    pub(super) fn rank(&self, other: &Self) -> Ordering {
        let saving = |row: &Self| row.figures.as_ref().map_or(f64::NEG_INFINITY, |figures| figures.saving_per_month);
        let by_name = || (&self.namespace, &self.name, &self.kind).cmp(&(&other.namespace, &other.name, &other.kind));
        saving(other).total_cmp(&saving(self)).then_with(by_name)
    }
}

impl Figures {
    fn of(study: Study, prices: &Prices) -> Self {
        let days = study.scored.secs() as f64 / Span::DAY.secs() as f64;
        let outcome = |score: Score, strain: Strain| {
            let (cores, memory_gib) = (score.bill * study.cores, score.bill * study.bytes / GIB);
            Outcome {
                mean_replicas: score.bill,
                cores,
                memory_gib,
                breach: score.breach,
                changes_per_day: score.changes as f64 / days,
                cost_per_month: cores * prices.core_per_month + memory_gib * prices.gib_per_month,
                strain,
            }
        };
        let (now, foresail) = (outcome(study.now, study.strains[0]), outcome(study.foresail, study.strains[1]));
        Self {
            scaled_by: if let Today::Autoscaled { owner, .. } = study.today { Some(owner) } else { None },
            saving_per_month: now.cost_per_month - foresail.cost_per_month,
            now,
            foresail,
            ran: study.ran,
            better_hpa: study.better_hpa,
            threshold: study.spec.threshold,
            startup_seconds: study.startup.map(Span::secs),
            history_seconds: study.measured.secs(),
            spec: study.spec,
            timeline: study.timeline,
        }
    }
}

/// The savings are those of the workloads to adopt, less what keeping their promises costs.
#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Totals {
    pub adopt: usize,
    pub keep: usize,
    pub unknown: usize,
    /// Of all that could be replayed.
    pub cost_per_month: f64,
    pub saving_per_month: f64,
    pub cores_saved: f64,
    pub memory_gib_saved: f64,
}

impl Totals {
    pub fn of(rows: &[Row]) -> Self {
        let count = |verdict| rows.iter().filter(|row| row.judgement.verdict == verdict).count();
        let [adopt, keep, unknown] = [Verdict::Adopt, Verdict::Keep, Verdict::Unknown].map(count);
        let mut totals = Self { adopt, keep, unknown, ..Self::default() };
        for row in rows {
            let Some(Figures { now, foresail, saving_per_month, .. }) = &row.figures else { continue };
            totals.cost_per_month += now.cost_per_month;
            if row.is_adopted() {
                totals.saving_per_month += saving_per_month;
                totals.cores_saved += now.cores - foresail.cores;
                totals.memory_gib_saved += now.memory_gib - foresail.memory_gib;
            }
        }
        totals
    }
}
