//! One workload's result. The fields are those of `--output json`, so their names must stay.

use std::cmp::Ordering;

use serde::Serialize;

use super::{
    advice::{Advice, ContainerAdvice, describe},
    baseline::BetterHpa,
    case::CaseResult,
    conversion::Conversion,
    footprint::{Amount, Footprint, GIB, Tariff},
    nodes::Effect,
    replay,
    study::Study,
    timeline::Timeline,
    verdict::{Judgement, Ran, Verdict, share},
    workload::{Found, SurveyedWorkload},
};
use crate::{
    api::{PredictiveScalerSpec, Resource},
    backtest::Strain,
    series::Span,
};

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Row {
    pub namespace: String,
    pub kind: String,
    pub name: String,
    #[serde(flatten)]
    pub judgement: Judgement,
    /// What its pods on the nodes request now.
    pub requested: Amount,
    #[serde(flatten)]
    pub footprint: Option<Footprint>,
    #[serde(flatten)]
    pub figures: Option<Figures>,
    /// What its advice saves: the patch, or a scaler that is to be adopted and saves more. `None` if neither was tried.
    pub saving_per_month: Option<f64>,
    /// What the patch alone saves. `None` without a patch.
    pub patch_saves: Option<Amount>,
    pub containers: Vec<ContainerAdvice>,
    pub fixed_requests: Option<FixedRequests>,
    pub helm_release: Option<String>,
    /// Its value of the label that totals are grouped by.
    pub group: Option<String>,
    /// Its reason without the figures of the requests, for where those stand beside it.
    #[serde(skip)]
    pub(super) brief: String,
    #[serde(skip)]
    pub(super) advice: Advice,
    #[serde(skip)]
    pub(super) conversion: Option<Conversion>,
    #[serde(skip)]
    pub(super) workload: SurveyedWorkload,
}

/// What the patch sets.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct FixedRequests {
    containers: Vec<FixedRequest>,
    hpa_target_percent: Option<u32>,
}

/// In cores and bytes. `None` stays as it is.
#[derive(Serialize)]
struct FixedRequest {
    name: String,
    cpu: Option<f64>,
    memory: Option<f64>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Figures {
    /// The autoscaler that sets its count. `None` for a fixed count.
    pub scaled_by: Option<String>,
    pub now: ReplayScore,
    pub foresail: ReplayScore,
    pub ran: Option<Ran>,
    pub better_hpa: Option<BetterHpa>,
    pub threshold: i32,
    /// The time that a pod takes to start. `None` if it had to be assumed.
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
    pub(super) fn new(workload: SurveyedWorkload, result: CaseResult) -> Self {
        let CaseResult { judgement, footprint, study, conversion, advice } = result;
        let found = workload.found.as_ref().ok();
        let scaled_by = found.and_then(|found| Some(found.today.scaling()?.reference.to_string()));
        Self {
            namespace: workload.namespace.clone(),
            kind: workload.target.kind.clone(),
            name: workload.target.name.clone(),
            judgement,
            requested: Amount::default(),
            footprint,
            figures: study.map(|(study, measured)| Figures::of(study, scaled_by, measured)),
            saving_per_month: None,
            patch_saves: None,
            containers: advice.containers.clone(),
            fixed_requests: None,
            helm_release: found.and_then(|found| found.helm_release.clone()),
            group: None,
            brief: String::new(),
            advice,
            conversion,
            workload,
        }
    }

    /// Prices and describes the patch, once it is known how much of it the cluster admits.
    pub(super) fn settle(&mut self, tariff: Tariff<'_>) {
        let (advice, [pods, pods_then]) = (&self.advice, self.advice.pods);
        // Each with the figures of the requests, and without.
        let mut remarks: Vec<[String; 2]> = Vec::new();
        if let Some([old, new]) = advice.pods_of_template()
            && advice.has_patch()
        {
            let before = tariff.of_pods(&old, pods);
            let after = tariff.of_pods(&new, pods_then);
            // A scaler may have made the pods smaller than any template would.
            let before = match self.found().is_some_and(|found| found.scaler.is_some()) {
                true if self.requested.cost_per_month < after.cost_per_month => after,
                true => self.requested,
                false => before,
            };
            let effect = match 1.0 - after.cost_per_month / before.cost_per_month {
                saving @ 0.005.. => format!("saves {}", share(saving)),
                saving @ ..-0.005 if saving.is_finite() => format!("costs {} more", share(-saving)),
                _ => "saves nothing".to_owned(),
            };
            let target = advice.target.map(|it| format!("the autoscaler's CPU target {}% → {}%", it.from, it.to));
            let changes = Some(describe(advice.patched())).filter(|changes| !changes.is_empty());
            let all: Vec<_> = changes.into_iter().chain(target.clone()).collect();
            let brief = format!("a patch {effect}{}", target.map(|it| format!(", with {it}")).unwrap_or_default());
            remarks.push([format!("a patch {effect}: {}", all.join(", ")), brief]);
            self.patch_saves = Some(before - after);
            self.fixed_requests = Some(FixedRequests::of(advice));
        }
        let is_patched =
            |container, resource| advice.patched().any(|it| (it.container, it.resource) == (container, resource));
        let left = describe(advice.changes().filter(|it| !is_patched(it.container, it.resource)));
        let why = advice.obstacle.as_deref().unwrap_or("something other than its template sets them");
        let in_no_patch = (self.judgement.reason != why).then(|| format!("some advice is in no patch, since {why}"));
        let brief = in_no_patch.unwrap_or("other requests would do".to_owned());
        let full = if self.judgement.reason == why { "these requests would do" } else { &brief };
        remarks.extend((!left.is_empty()).then(|| [format!("{full}: {left}"), brief.clone()]));
        let release = if advice.has_patch() { self.helm_release.as_ref() } else { None };
        let release = release.map(|it| format!("it is in Helm release {it}"));
        remarks.extend(advice.remarks().chain(release).map(|remark| [remark.clone(), remark]));
        [self.judgement.reason, self.brief] = [0, 1].map(|form| {
            remarks.iter().fold(self.judgement.reason.clone(), |reason, remark| reason + "; " + &remark[form])
        });
        self.saving_per_month =
            (self.figures.is_some() || self.patch_saves.is_some()).then(|| self.saves().cost_per_month);
    }

    /// What all of its advice saves.
    pub fn saves(&self) -> Amount {
        let by_scaler = self.better_than_patch().map(|it| it.now.requested - it.foresail.requested);
        by_scaler.or(self.patch_saves).unwrap_or_default()
    }

    fn better_than_patch(&self) -> Option<&Figures> {
        let saving = |it: &Figures| it.now.requested.cost_per_month - it.foresail.requested.cost_per_month;
        self.adopted().filter(|it| self.patch_saves.is_none_or(|patch| saving(it) > patch.cost_per_month))
    }

    /// The row's figures, if it is to adopt Foresail.
    pub fn adopted(&self) -> Option<&Figures> {
        if self.judgement.verdict == Verdict::Adopt { self.figures.as_ref() } else { None }
    }

    pub(super) fn found(&self) -> Option<&Found> {
        self.workload.found.as_deref().ok()
    }

    pub(super) fn effect(&self) -> Effect {
        let pods = self.workload.pods.clone();
        let saves = self.saves();
        let counts = self.better_than_patch().map(|it| [it.now.mean_replicas, it.foresail.mean_replicas]);
        let [now, then] = counts.or(self.patch_saves.map(|_| self.advice.pods)).unwrap_or([1.0; 2]);
        let each = |resource| self.workload.placed().next().map_or(0.0, |pod| pod.reserved(resource));
        let growth = |resource, saved: f64| (now * each(resource) - saved) / then - each(resource);
        let cores = growth(Resource::Cpu, saves.cores);
        let bytes = growth(Resource::Memory, GIB * saves.memory_gib);
        match now > 0.0 && then > 0.0 {
            true => Effect { pods, count: then / now, cores, bytes },
            false => Effect { pods, count: 1.0, cores: 0.0, bytes: 0.0 },
        }
    }

    pub(super) fn rank(&self, other: &Self) -> Ordering {
        let saving = |row: &Self| row.saving_per_month.unwrap_or(f64::NEG_INFINITY);
        let by_name = || (&self.namespace, &self.name, &self.kind).cmp(&(&other.namespace, &other.name, &other.kind));
        saving(other).total_cmp(&saving(self)).then_with(by_name)
    }
}

impl FixedRequests {
    fn of(advice: &Advice) -> Self {
        let container = |one: &ContainerAdvice| {
            let to = |resource| advice.patched().find(|it| it.container == one.name && it.resource == resource);
            let [cpu, memory] = [Resource::Cpu, Resource::Memory].map(|resource| Some(to(resource)?.to));
            cpu.or(memory).map(|_| FixedRequest { name: one.name.clone(), cpu, memory })
        };
        let containers = advice.containers.iter().filter_map(container).collect();
        Self { containers, hpa_target_percent: advice.target.map(|target| target.to) }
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
        let now = outcome(study.now);
        let foresail = outcome(study.foresail);
        Self {
            scaled_by,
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
