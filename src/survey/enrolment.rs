//! The survey's scaler and its replay for one workload, as a ScalingPolicy needs them.

use std::sync::Arc;

use super::{
    Hints, Terms, Verdict,
    bounds::Route,
    case::{Case, CaseResult, why_no_scaler},
    conversion::Conversion,
    history::Reader,
    loads,
    past::WorkloadHistory,
    pods::PodProfile,
    study::scaler_for,
    template::RESOURCES,
    verdict::{Judgement, share},
    workload::SurveyedWorkload,
};
use crate::{
    api::{Approved, PredictiveScalerSpec, Resource},
    backtest::WORTHWHILE,
    fault::Fault,
    source::prometheus::Server,
};

/// All that follows from a workload's objects.
pub struct Proposal {
    /// The scaler's spec, without sizes.
    pub spec: PredictiveScalerSpec,
    /// Each container and resource that could be sized, with its template's request.
    pub sizable: Vec<(String, Resource, f64)>,
}

/// The error says why it is left alone.
pub fn propose(workload: &SurveyedWorkload, terms: &Arc<Terms>) -> Result<Proposal, String> {
    let case = case_of(workload, terms)?;
    if let Some(why) = why_no_scaler(&case.found, None) {
        return Err(why);
    }
    let spec = match loads::of(&workload.id(), &case.found.today, &case.pod, &case.hints, terms.spec.threshold) {
        Ok(loads) => scaler_for(&case, &loads, &[], &mut Vec::new()),
        Err(why) => match Conversion::of(why, &case) {
            (_, Some(conversion)) => conversion.spec,
            (judgement, None) => return Err(judgement.reason),
        },
    };
    let requests = case.pod.containers(None).into_iter().flat_map(|name| RESOURCES.map(|it| (name.clone(), it)));
    let sizable = requests.filter_map(|(name, resource)| {
        let allowance = case.allowance(&name, resource, Route::InPlace).ok()?;
        Some((name, resource, allowance.bounds.template))
    });
    Ok(Proposal { sizable: sizable.collect(), spec })
}

fn case_of(workload: &SurveyedWorkload, terms: &Arc<Terms>) -> Result<Case, String> {
    let found = workload.found.clone().map_err(|judgement| judgement.reason)?;
    let pod = PodProfile::of(workload.pods.clone(), &found)?;
    let (terms, target, past) = (terms.clone(), workload.target.clone(), WorkloadHistory::none(terms.step));
    let paid = if pod.has_accelerator() { 0.0 } else { 1.0 };
    Ok(Case { terms, target, found, hints: Hints::default(), pod, past, paid, largest_node: None, is_proven: true })
}

/// Reads the history, and returns the replay, which takes long. That says what it found, and approves a scaler that
/// keeps the promise, has no worse a daily peak, and saves enough.
pub async fn prepare_replay(
    server: &Server,
    workload: &SurveyedWorkload,
    terms: &Arc<Terms>,
) -> Result<impl FnOnce() -> (String, Option<Approved>) + use<>, Fault> {
    let mut case = case_of(workload, terms).map_err(|why| Fault::waiting("LeftAlone", why))?;
    let loads = loads::of(&workload.id(), &case.found.today, &case.pod, &case.hints, terms.spec.threshold);
    let reader = Reader { server, workload, found: &case.found, pod: &case.pod, terms };
    let past = reader.past(loads.as_deref().unwrap_or_default()).await?;
    let loads = match loads {
        Ok(loads) => Ok((loads, past.loads?)),
        Err(_) => Err(Judgement::unknown("its metrics have no history to replay".to_owned())),
    };
    case.past = past.workload;
    Ok(move || judge(case.conclude(loads)))
}

fn judge(CaseResult { judgement, study, .. }: CaseResult) -> (String, Option<Approved>) {
    let (Verdict::Adopt, Some((study, length))) = (judgement.verdict, study) else {
        return (judgement.reason, None);
    };
    let ((now, before), (then, after)) = (study.now, study.foresail);
    let saving = 1.0 - after.cost_per_month / before.cost_per_month;
    let summary = format!(
        "a replay of {length} {} {}, is above the threshold {} of the time against {} today, and has a daily peak of {} against {}",
        if saving < 0.0 { "costs another" } else { "saves" },
        share(saving.abs()),
        share(then.score.breach),
        share(now.score.breach),
        share(then.strain.daily_peak),
        share(now.strain.daily_peak),
    );
    let sized = study.spec.validate().map(|valid| valid.sized).unwrap_or_default();
    let approved = Approved {
        saving_per_month: (before.cost_per_month - after.cost_per_month).round(),
        confidence: study.spec.confidence,
        sized: sized.into_iter().map(|it| (it.container, it.resource)).collect(),
    };
    (summary, (study.is_safe && saving >= WORTHWHILE).then_some(approved))
}
