//! Finds the scaler that would serve one workload best, and weighs it against what scales the workload today.

use super::{
    advice::{Advice, NewTarget},
    baseline::{self, BetterHpa},
    case::Case,
    footprint::Amount,
    loads::Load,
    past::burst,
    replay::{Beside, ReplayOutcome, ReplayPlan, Replayer},
    restraint::{self, FEWEST_REPLICAS},
    sizes::{self, Cpu, MemoryAdvice},
    steady::CLOSE_ENOUGH,
    timeline::Timeline,
    today::Today,
    verdict::{Judgement, Ran, Verdict, VerdictFacts},
};
use crate::{
    api::{Aim, Mode, PredictiveScalerSpec, Resource},
    backtest::{FEWEST_BINS, Score, Scorer},
    policy::keeps,
    series::{History, Span, stats},
};

/// The room to grow that a fixed count is given.
const FIXED_ROOM: f64 = 1.5;
/// Tried where the usual confidence would save, but not safely. At this one the median day has no breach.
const SAFER_CONFIDENCE: f64 = 99.9;
/// The kinds whose pods no other controller resizes or replaces for their size.
const RESIZABLE: [&str; 4] = ["Deployment", "StatefulSet", "ReplicaSet", "Rollout"];

pub struct Study {
    pub judgement: Judgement,
    /// The scaler that was replayed.
    pub spec: PredictiveScalerSpec,
    /// The outcomes today and under Foresail, each with what its pods request.
    pub now: (ReplayOutcome, Amount),
    pub foresail: (ReplayOutcome, Amount),
    /// The mean count that the load needs, within the scaler's bounds.
    pub enough: f64,
    /// It keeps the promise, with no worse a daily peak.
    pub is_safe: bool,
    pub better_hpa: Option<BetterHpa>,
    pub ran: Option<Ran>,
    pub startup: Option<Span>,
    pub scored: Span,
    pub timeline: Timeline,
}

/// One scaler's replay.
struct Trial<'a> {
    cpu: Option<&'a Cpu>,
    confidence: f64,
    plan: ReplayPlan,
    outcome: ReplayOutcome,
    requested: Amount,
    evidence: VerdictFacts,
}

struct Comparison<'a> {
    case: &'a Case,
    replayer: Replayer<'a>,
    today: ReplayPlan,
    now: ReplayOutcome,
    memory: MemoryAdvice,
    new_target: Option<NewTarget>,
}

impl Study {
    /// `histories` has one for each load. The advice for its template comes with it.
    pub fn of(case: &Case, loads: &[Load], histories: &[History]) -> Result<(Self, Advice), String> {
        let mut remarks = Vec::new();
        let spec = scaler_for(case, loads, histories, &mut remarks);
        let replayer =
            Replayer::new(loads, histories, &spec, case.found.today.rule(), case.pod.startup, case.past.served)?;
        let scorer = replayer.backtest.scorer();
        if scorer.scored().count() < FEWEST_BINS / 2 {
            return Err("too little history after the warm-up".to_owned());
        }
        let today = match case.found.today {
            Today::Fixed(replicas) => ReplayPlan::of(vec![replicas; histories[0].len()]),
            Today::Autoscaled(_) => replayer.autoscaled(|load| loads[load].target),
        };
        let now = replayer.judge(&today, None);
        let advice = advise(case, &replayer, &now);
        let memory = MemoryAdvice::default();
        let new_target = advice.target;
        let comparison = Comparison { case, now, today, replayer, memory, new_target };
        let comparison = Comparison { memory: comparison.memory(), ..comparison };
        let cpu = comparison.cpu(&mut remarks);
        let Trial { cpu, confidence, plan, outcome, requested, evidence } =
            comparison.best(cpu.as_ref(), spec.confidence);
        remarks.extend((confidence != spec.confidence).then(|| format!("that takes a confidence of {confidence}%")));
        remarks.extend(comparison.causes());

        let Comparison { replayer, today, now, memory, .. } = &comparison;
        let backtest = &replayer.backtest;
        let allowed = backtest.promised_breach().max(outcome.score.breach);
        let better_hpa = if comparison.is_fixed() { None } else { baseline::better_hpa(replayer, allowed) };
        let ran = evidence.ran;
        let is_safe = keeps(outcome.score.breach, backtest.promised_breach()) && evidence.worse_peak.is_none();
        let study = Self {
            judgement: VerdictFacts {
                better_hpa: if new_target.is_none() { better_hpa } else { None },
                remarks,
                ..evidence
            }
            .judge(),
            timeline: Timeline::of(replayer, cpu, today, &plan, &case.past.ran),
            spec: PredictiveScalerSpec { confidence, requests: sizes::block(case, cpu, memory), ..spec },
            now: (*now, case.tariff().of_pods(&case.pod.model, now.score.bill)),
            foresail: (outcome, requested),
            enough: scorer.mean(|_, need| need.max(backtest.settings.min).into()),
            startup: backtest.settings.startup.or(case.pod.startup),
            scored: histories[0].step().times(scorer.scored().count()),
            is_safe,
            better_hpa,
            ran,
        };
        Ok((study, advice))
    }
}

/// Under an autoscaler, a patch also changes the number of pods.
fn advise(case: &Case, replayer: &Replayer<'_>, now: &ReplayOutcome) -> Advice {
    let Some(rule) = case.found.today.rule() else { return Advice::of(case, None) };
    let new_target = if case.terms.may_patch { baseline::new_target(replayer, rule, now) } else { None };
    let mut advice = Advice::of(case, new_target);
    let size = |only| {
        let [old, new] = advice.pods_of_template()?.map(|pod| pod.request(Resource::Cpu, only).ok());
        let goes_by_request =
            rule.aims.iter().any(|(it, aim)| it.resource == Resource::Cpu && matches!(aim, Aim::ShareOfRequest(_)));
        goes_by_request.then_some(new? / old?)
    };
    let size = replayer.loads[0].by_requests(Resource::Cpu).and_then(size).unwrap_or(1.0);
    let then = replayer.backtest.scorer().score(&replayer.retargeted(advice.target, |_| size).counts);
    advice.pods = [now.score.bill, then.bill];
    advice
}

/// The workload's scaler, with no sizes yet.
pub fn scaler_for(
    case: &Case,
    loads: &[Load],
    histories: &[History],
    remarks: &mut Vec<String>,
) -> PredictiveScalerSpec {
    let found = &case.found;
    let mut spec = case.terms.spec.clone();
    let is_untouched = found.today.scaling().is_some_and(|scaling| scaling.is_untouched(&case.terms));
    let fed = found.today.scaling().filter(|scaling| scaling.stays(&case.terms) && !is_untouched);
    spec.scale_target_ref = Some(fed.map_or(&case.target, |scaling| &scaling.reference).clone());
    spec.mode = Mode::Observe;
    spec.metrics = loads.iter().map(|load| load.metric.clone()).collect();
    let (min, max) = match &found.today {
        Today::Autoscaled(scaling) => {
            spec.behavior.clone_from(&scaling.rule.behavior);
            // Whoever aims above the request does not treat it as the pod's capacity.
            let of_usage = loads.iter().filter(|load| load.metric.resource.is_some());
            let highest = of_usage.filter_map(|load| load.target).fold(0.0, f64::max);
            if highest > 1.0 {
                spec.threshold = spec.threshold.max((100.0 * highest).round() as i32).min(1_000);
            }
            let (min, max) = (scaling.rule.min, scaling.rule.max);
            let budget =
                found.policies.budget.as_ref().filter(|it| (min + 1..=max).contains(&it.fewest_pods) && !is_untouched);
            remarks.extend(
                budget.map(|it| format!("PodDisruptionBudget {} needs a minimum of {}", it.name, it.fewest_pods)),
            );
            (budget.map_or(min, |budget| budget.fewest_pods), max)
        }
        Today::Fixed(replicas) if !case.terms.scales_fixed => {
            remarks.push(format!("its count stays at {replicas}"));
            (*replicas, *replicas)
        }
        Today::Fixed(replicas) => {
            let is_load_given = loads.iter().any(|load| load.metric.prometheus.is_some());
            let restraint = restraint::on_count(found, &case.pod, &case.past, is_load_given);
            let peak = |(history, load): (&History, &Load)| {
                Some(f64::from(stats::peak(stats::seen(history.load()))?) / load.capacity)
            };
            let needed =
                histories.iter().zip(loads).filter_map(peak).fold(0.0, f64::max) * 100.0 / f64::from(spec.threshold);
            let free = ((*replicas).min(FEWEST_REPLICAS), (*replicas).max((FIXED_ROOM * needed).ceil() as u32));
            let (bounds, remark) = restraint.map_or((free, "check that its count may change".to_owned()), |why| {
                ((*replicas, *replicas), format!("its count stays at {replicas}, since {why}"))
            });
            remarks.push(remark);
            bounds
        }
    };
    spec.leave_replicas = is_untouched || (min == max && found.today.rule().is_none());
    [spec.min_replicas, spec.max_replicas] = [min, max].map(|count| count.try_into().unwrap_or(i32::MAX));
    spec
}

impl Comparison<'_> {
    fn is_fixed(&self) -> bool {
        self.replayer.backtest.settings.min == self.replayer.backtest.settings.max
    }

    fn may_size(&self) -> bool {
        self.case.paid > 0.0 && RESIZABLE.contains(&self.case.target.kind.as_str())
    }

    /// The peaks of a count that was fixed say nothing of fewer pods.
    fn memory(&self) -> MemoryAdvice {
        let is_newly_scaled = self.case.found.today.rule().is_none() && !self.is_fixed();
        if self.may_size() && !is_newly_scaled { MemoryAdvice::of(self.case) } else { MemoryAdvice::default() }
    }

    /// A load that always fills the fewest pods is left to the count.
    fn cpu(&self, remarks: &mut Vec<String>) -> Option<Cpu> {
        let (replayer, backtest) = (&self.replayer, &self.replayer.backtest);
        let needs = backtest.need_at(|load| if load == 0 { backtest.settings.threshold } else { f64::INFINITY });
        let leaves_room = |bin: usize| needs[bin] < (1.0 - CLOSE_ENOUGH) * f64::from(backtest.settings.min);
        let could_help = self.is_fixed()
            || !replayer.goes_by_cpu()
            || backtest.scorer().share(|bin, _| leaves_room(bin)) > CLOSE_ENOUGH;
        if !(could_help && self.may_size()) {
            return None;
        }
        let cpu = Cpu::of(self.case, replayer.loads[0].by_requests(Resource::Cpu).flatten());
        cpu.map_err(|why| remarks.push(format!("its CPU request is not sized: {why}"))).ok()
    }

    /// The first scaler that is worth adopting, or else the first that was tried.
    fn best<'a>(&self, cpu: Option<&'a Cpu>, confidence: f64) -> Trial<'a> {
        let is_adopted = |trial: &Trial<'_>| trial.evidence.judge().verdict == Verdict::Adopt;
        let first = self.try_out(cpu, confidence);
        if is_adopted(&first) {
            return first;
        }
        let is_unsafe = first.evidence.saves_unsafely();
        let safer = (is_unsafe && confidence < SAFER_CONFIDENCE).then_some((cpu, SAFER_CONFIDENCE));
        let without_cpu = (cpu.is_some() && (is_unsafe || self.is_fixed())).then_some((None, confidence));
        let mut others = safer.into_iter().chain(without_cpu).map(|(cpu, confidence)| self.try_out(cpu, confidence));
        others.find(is_adopted).unwrap_or(first)
    }

    fn try_out<'a>(&self, cpu: Option<&'a Cpu>, confidence: f64) -> Trial<'a> {
        let Self { case, replayer, now, memory, new_target, .. } = self;
        let beside = match case.found.today.scaling().filter(|scaling| scaling.stays(&case.terms)) {
            Some(scaling) => Beside::Autoscaler { new: *new_target, is_raised: !scaling.is_untouched(&case.terms) },
            None => Beside::Nothing,
        };
        let plan = replayer.foresail(cpu, confidence / 100.0, beside);
        let outcome = replayer.judge(&plan, cpu);
        let tariff = case.tariff();
        let replicas = outcome.score.bill;
        let requested = tariff.of_pods(&case.pod.model, replicas)
            + tariff.price(-outcome.cores_freed, -replicas * memory.freed, 0.0);
        let one_pod = tariff.of_pods(&case.pod.model, 1.0).cost_per_month;
        let scorer = replayer.backtest.scorer();
        let settings = &replayer.backtest.settings;
        let evidence = VerdictFacts {
            promised_breach: replayer.backtest.promised_breach(),
            now: now.score,
            foresail: Score {
                bill: if one_pod > 0.0 { requested.cost_per_month / one_pod } else { replicas },
                ..outcome.score
            },
            replicas,
            ran: ran(&scorer, &case.past.ran),
            worse_peak: outcome.strain.worse_peak(now.strain, settings.threshold),
            is_autoscaled: case.found.today.rule().is_some(),
            is_fixed: self.is_fixed(),
            above_maximum: scorer.share(|_, need| need > settings.max),
            within_minimum: scorer.share(|_, need| need <= settings.min),
            ..VerdictFacts::default()
        };
        Trial { cpu, confidence, plan, outcome, requested, evidence }
    }

    /// What lies behind the figures.
    fn causes(&self) -> impl Iterator<Item = String> {
        let Replayer { loads, histories, backtest, .. } = &self.replayer;
        let zone = &backtest.settings.forecast.zone;
        let burst = burst(&histories[0]).map(|(period, factor)| {
            let clock = |time| {
                zone.to_datetime(jiff::Timestamp::from_second(time).unwrap_or_default()).strftime("%FT%R").to_string()
            };
            let period = format!("{}/{}", clock(period.start), clock(period.end));
            format!("one burst reaches {factor:.1} times any other load; if it was a load test, add --ignore {period}")
        });
        let is_memory =
            |load: usize| loads[load].metric.resource.as_ref().is_some_and(|it| it.name == Resource::Memory);
        let without_memory = self.replayer.autoscaled(|load| if is_memory(load) { None } else { loads[load].target });
        let pinned = backtest.scorer().share(|bin, _| without_memory.counts[bin] < self.today.counts[bin]);
        let memory = ((0..loads.len()).any(is_memory) && pinned > 0.5).then(|| {
            format!(
                "its memory metric holds the count up {:.0}% of the time; drop that metric if pods keep their memory whatever the load, as a JVM does",
                100.0 * pinned
            )
        });
        let on_gpu_nodes = self.case.paid == 0.0 && !self.case.pod.has_accelerator();
        let unpaid = on_gpu_nodes.then(|| "its nodes are bought for their GPUs, so no money is counted".to_owned());
        [burst, memory, unpaid].into_iter().flatten()
    }
}

/// `None` unless the count is known for most of the scored time.
fn ran(scorer: &Scorer, counts: &[f32]) -> Option<Ran> {
    let known = |(bin, need): (usize, u32)| Some((*counts.get(bin).filter(|count| !count.is_nan())?, need as f32));
    let known: Vec<(f32, f32)> = scorer.scored().filter_map(known).collect();
    let mean_replicas = stats::mean(known.iter().map(|(count, _)| *count))?.into();
    let breach = known.iter().filter(|(count, need)| need > count).count() as f64 / known.len() as f64;
    (2 * known.len() > scorer.scored().count()).then_some(Ran { mean_replicas, breach })
}
