//! One workload's result. The fields are those of `--output json`, so their names must stay.

use std::cmp::Ordering;

use serde::Serialize;

use super::{
    baseline::BetterHpa,
    case::CaseResult,
    conversion::Conversion,
    fixed::FixedRequests,
    footprint::{Amount, Footprint, GIB},
    inventory::{Found, SurveyedWorkload},
    nodes::Effect,
    replay,
    study::Study,
    timeline::Timeline,
    verdict::{Judgement, Ran, Verdict},
};
use crate::{api::PredictiveScalerSpec, backtest::Strain, policy::nodes::Selector, series::Span, text::FileName};

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Row {
    pub namespace: String,
    pub kind: String,
    pub name: String,
    #[serde(flatten)]
    pub judgement: Judgement,
    #[serde(flatten)]
    pub footprint: Option<Footprint>,
    #[serde(flatten)]
    pub figures: Option<Figures>,
    pub fixed_requests: Option<FixedRequests>,
    #[serde(skip)]
    pub(super) conversion: Option<Conversion>,
    #[serde(skip)]
    pub(super) workload: SurveyedWorkload,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Figures {
    /// `None` for a fixed count.
    pub scaled_by: Option<String>,
    pub saving_per_month: f64,
    pub now: ReplayScore,
    pub foresail: ReplayScore,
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
pub struct ReplayScore {
    pub mean_replicas: f64,
    #[serde(flatten)]
    pub requested: Amount,
    pub breach: f64,
    pub changes_per_day: f64,
    #[serde(flatten)]
    pub strain: Strain,
}

impl Row {
    pub(super) fn new(
        workload: SurveyedWorkload,
        CaseResult { judgement, footprint, study, conversion, fixed }: CaseResult,
    ) -> Self {
        let scaled_by =
            workload.found.as_ref().ok().and_then(|found| Some(found.today.scaling()?.reference.to_string()));
        Self {
            namespace: workload.namespace.clone(),
            kind: workload.target.kind.clone(),
            name: workload.target.name.clone(),
            judgement,
            footprint,
            figures: study.map(|(study, measured)| Figures::of(study, scaled_by, measured)),
            fixed_requests: fixed,
            conversion,
            workload,
        }
    }

    /// Its figures, if it is to adopt Foresail.
    pub fn adopted(&self) -> Option<&Figures> {
        self.figures.as_ref().filter(|_| self.judgement.verdict == Verdict::Adopt)
    }

    pub(super) fn found(&self) -> Option<&Found> {
        self.workload.found.as_ref().ok()
    }

    pub(super) fn file_name(&self, stem: &str) -> FileName {
        FileName::new(&format!("{}.{stem}", self.namespace), "yaml")
    }

    pub(super) fn effect(&self) -> Option<Effect> {
        let selector = Selector::parse(self.found()?.selector.as_ref()?)?;
        let none = Effect { namespace: self.namespace.clone(), selector, count: 1.0, cores: 0.0, bytes: 0.0 };
        let Some(Figures { now, foresail, .. }) = self.adopted() else { return Some(none) };
        let in_a_pod = |amount: fn(Amount) -> f64| {
            amount(foresail.requested) / foresail.mean_replicas - amount(now.requested) / now.mean_replicas
        };
        let (cores, bytes) = (in_a_pod(|it| it.cores), in_a_pod(|it| GIB * it.memory_gib));
        Some(Effect { count: foresail.mean_replicas / now.mean_replicas, cores, bytes, ..none })
    }

    pub(super) fn rank(&self, other: &Self) -> Ordering {
        let saving = |row: &Self| row.figures.as_ref().map_or(f64::NEG_INFINITY, |figures| figures.saving_per_month);
        let by_name = || (&self.namespace, &self.name, &self.kind).cmp(&(&other.namespace, &other.name, &other.kind));
        saving(other).total_cmp(&saving(self)).then_with(by_name)
    }
}

impl Figures {
    fn of(study: Study, scaled_by: Option<String>, measured: Span) -> Self {
        let days = study.scored.secs() as f64 / Span::DAY.secs() as f64;
        let outcome = |(replay::ReplayOutcome { score, strain, .. }, requested)| ReplayScore {
            mean_replicas: score.bill,
            requested,
            breach: score.breach,
            changes_per_day: score.changes as f64 / days,
            strain,
        };
        let (now, foresail) = (outcome(study.now), outcome(study.foresail));
        Self {
            scaled_by,
            saving_per_month: now.requested.cost_per_month - foresail.requested.cost_per_month,
            now,
            foresail,
            ran: study.ran,
            better_hpa: study.better_hpa,
            threshold: study.spec.threshold,
            startup_seconds: study.startup.map(Span::secs),
            history_seconds: measured.secs(),
            spec: study.spec,
            timeline: study.timeline,
        }
    }
}
