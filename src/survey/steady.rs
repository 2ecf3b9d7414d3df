//! The request that a template should state: the operator's steady size, for a pod that nothing will resize. No I/O.

use serde::Serialize;

use super::{
    bounds::Route,
    case::Case,
    past::{ContainerUse, measured},
    today::Today,
    workload::Shape,
};
use crate::{
    actuation::requests::Allowance,
    api::Resource,
    policy::{
        Autoscaling, BEYOND_A_KILL, MEMORY_MARGIN, Settings, SizeBounds, SizeContext, SizeRule, SizedUsage,
        sizes::{cpu, memory},
        thresholds::{HIDDEN_LOAD, SATURATED},
    },
    series::{History, Span, Unit, stats},
};

/// A request that is within this share of the right one is left as it is.
pub const CLOSE_ENOUGH: f64 = 0.1;

/// In cores or bytes. `None` is no request.
#[derive(Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct RequestAdvice {
    pub now: Option<f64>,
    pub advised: Option<f64>,
    /// The pod is Guaranteed, and stays so.
    pub moves_limit: bool,
    pub reason: String,
    /// The reason is one that the workload's row should give.
    #[serde(skip)]
    pub is_notable: bool,
}

pub struct Sizer<'a> {
    pub case: &'a Case,
    /// The survey's promise, with no bounds on the count.
    pub settings: &'a Settings,
    /// The CPU utilisation that a patch gives the autoscaler.
    pub new_target: Option<f64>,
}

/// A size, and what it is for.
struct Wanted {
    amount: f64,
    reason: String,
    is_notable: bool,
    /// Why the evidence is too thin for a smaller request.
    doubt: Option<String>,
    is_capped: bool,
}

impl RequestAdvice {
    pub fn unchanged(now: Option<f64>, reason: String) -> Self {
        Self { now, advised: now, moves_limit: false, reason, is_notable: false }
    }

    pub fn change(&self) -> Option<f64> {
        if self.advised == self.now { None } else { self.advised }
    }

    pub fn rises(&self) -> bool {
        self.advised > self.now
    }
}

impl Sizer<'_> {
    pub fn advise(&self, one: &ContainerUse, resource: Resource) -> RequestAdvice {
        let now = self.case.request(&one.name, resource);
        let Allowance { bounds, ceiling } = match self.case.allowance(&one.name, resource, Route::Template) {
            Ok(allowance) => allowance,
            Err(why) => return RequestAdvice::unchanged(now, why),
        };
        let wanted = if resource == Resource::Cpu { self.cpu(one, &bounds) } else { self.memory(one, &bounds) };
        let Some(Wanted { amount, mut reason, mut is_notable, doubt, is_capped }) = wanted else {
            return RequestAdvice::unchanged(now, "Prometheus has no history of it".to_owned());
        };
        let is_young = self.case.past.revision_seen.is_some_and(|seen| seen < cpu::lately(&self.settings.forecast));
        let doubt = doubt.or(is_young.then(|| "its newest revision has run for under an hour".to_owned()));
        if let Some(why) = doubt
            && amount <= bounds.template
        {
            return RequestAdvice { is_notable: is_notable || is_young, ..RequestAdvice::unchanged(now, why) };
        }
        if is_capped {
            let ceiling = ceiling.map_or("its limit allows".to_owned(), |ceiling| ceiling.to_string());
            reason += &format!(", which needs more than {ceiling}");
            is_notable = true;
        }
        let is_close = (amount - bounds.template).abs() <= CLOSE_ENOUGH * bounds.template;
        let advised = if is_close { now } else { Some(amount) };
        RequestAdvice { now, advised, moves_limit: self.case.pod.model.is_guaranteed, reason, is_notable }
    }

    /// What a scaler must keep as a least size, where the history has needs that its own `kept` time would forget.
    pub fn beyond_memory_of(&self, one: &ContainerUse, resource: Resource, kept: Span) -> Option<f64> {
        if self.case.terms.last <= kept {
            return None;
        }
        let history = if resource == Resource::Cpu { &one.cpu } else { &one.peak_memory };
        let need = |load: &[f32]| match resource {
            Resource::Cpu => stats::quantile_of(load, self.settings.forecast.confidence as f32),
            Resource::Memory => stats::peak(stats::seen(load)),
        };
        let periods = history.load().windows(kept.steps(history.step()).max(1));
        let lowest = periods.step_by(Span::DAY.steps(history.step()).max(1)).filter_map(need).reduce(f32::min)?;
        let is_forgotten = f64::from(lowest) < (1.0 - CLOSE_ENOUGH) * f64::from(need(history.load())?);
        if is_forgotten { self.advise(one, resource).advised } else { None }
    }

    fn cpu(&self, one: &ContainerUse, bounds: &SizeBounds) -> Option<Wanted> {
        let Self { case, settings, .. } = *self;
        let autoscaler = self.sharing(&one.name, bounds.template);
        let (history, usage) = match autoscaler {
            Some(_) => (&one.cpu, SizedUsage::SharedCpu { metric: 0 }),
            None => (&one.busiest, SizedUsage::OwnCpu),
        };
        let steady = cpu::steady_load(history.load(), case.terms.last, case.past.revision_age, &settings.forecast)?;
        // The operator would rise to it each day, which a template cannot.
        let daily = daily_peak(history).filter(|peak| *peak > steady.0);
        let (load, source) = daily.map_or(steady, |peak| (peak, "the peak of the median day".to_owned()));
        let rule = self.rule(usage);
        let context = SizeContext { autoscaler, ..SizeContext::within(*bounds) };
        let size = |load, startup| cpu::steady_size(load, startup, &rule, &context, settings);
        let mut amount = size(load, one.startup);
        let has_replicas = autoscaler.is_some_and(|it| it.min < it.max);
        // Under an autoscaler, the remedy for a rare peak is a higher maximum, and not larger pods all the time.
        amount = if has_replicas { amount.min(bounds.template) } else { amount };
        let is_for_start = amount > (1.0 + CLOSE_ENOUGH) * size(load, 0.0);
        if case.pod.model.is_guaranteed {
            // A limit also cuts off the bursts within a bin, and whole cores may be pinned.
            let highest = HIDDEN_LOAD * settings.threshold * f64::from(stats::peak(stats::seen(history.load()))?);
            amount = amount.max(size(highest, one.startup).min(bounds.template));
            amount =
                if amount > 1.0 && bounds.template.fract() == 0.0 { amount.ceil().min(bounds.most) } else { amount };
        }
        let pods = autoscaler.map_or(1, |it| it.max);
        let over = autoscaler.filter(|it| it.min > 1).map(|it| format!(" over {} pods", it.min)).unwrap_or_default();
        let throttling = self.throttling(one);
        let reason = match &throttling {
            Some(throttling) => throttling.clone(),
            None if is_for_start => format!("a pod has used {} to start", Unit::Cores.show(one.startup)),
            None => format!("it uses up to {}{over} ({source})", Unit::Cores.show(load)),
        };
        let is_short = self.case.require_history(history).is_err();
        Some(Wanted {
            amount,
            reason,
            is_notable: is_for_start || throttling.is_some(),
            is_capped: throttling.is_none()
                && !has_replicas
                && load / settings.threshold / f64::from(pods) > bounds.most,
            doubt: throttling.or(is_short.then(|| "it has too little history".to_owned())),
        })
    }

    /// How the load is spread over pods, if a total says what each needs.
    fn sharing(&self, container: &str, template: f64) -> Option<Autoscaling> {
        let found = &self.case.found;
        let fixed =
            Autoscaling { target: self.settings.threshold, min: found.replicas.max(1), max: found.replicas.max(1) };
        match (&found.today, &found.scaler) {
            _ if found.shape != Shape::Replicas => None,
            // Without a request, an autoscaler has had nothing to go by.
            _ if template == 0.0 => Some(fixed),
            (Today::Autoscaled(scaling), _) => {
                let target = scaling.rule.utilisation_of(Resource::Cpu, container)?;
                Some(Autoscaling {
                    target: self.new_target.unwrap_or(target),
                    min: scaling.rule.min,
                    max: scaling.rule.max,
                })
            }
            (Today::Fixed(_), Some((_, aim))) => Some(*aim),
            (Today::Fixed(_), None) => Some(fixed),
        }
    }

    fn throttling(&self, one: &ContainerUse) -> Option<String> {
        let limit = self.case.pod.model.limit(Resource::Cpu, Some(&one.name))?;
        let uses = stats::seen(one.busiest.load());
        let share =
            uses.clone().filter(|cores| f64::from(*cores) >= SATURATED * limit).count() as f64 / uses.count() as f64;
        (share > 1.0 - self.settings.forecast.confidence).then(|| {
            let limit = Unit::Cores.show(limit);
            format!(
                "it is at its CPU limit of {limit} for {:.0}% of the time, which hides its need; raise the limit",
                100.0 * share
            )
        })
    }

    fn memory(&self, one: &ContainerUse, bounds: &SizeBounds) -> Option<Wanted> {
        let case = self.case;
        let rule = self.rule(SizedUsage::Memory);
        let peak = case.shortages(&one.name).map(|it| it.needed).fold(one.highest_memory()?, f64::max);
        // A limit kills at a peak that no scrape saw, and a pod that gets more load than it has had may need more memory.
        let for_limit = if case.pod.model.is_guaranteed { BEYOND_A_KILL } else { 1.0 };
        let each = self.new_target.map(|target| target * case.pod.request(Resource::Cpu));
        let for_load = each.map_or(1.0, |each| (each / case.past.served).clamp(1.0, HIDDEN_LOAD));
        let careful = memory::steady_size(for_limit * for_load * peak, &rule, bounds).min(bounds.template);
        let kills = match case.kills(one) {
            0 => None,
            1 => Some("it was killed for its memory".to_owned()),
            kills => Some(format!("it was killed for its memory, and restarted {kills} times")),
        };
        let is_short = measured(&one.peak_memory, case.found.shape.is_batch()) < Span::WEEK;
        Some(Wanted {
            amount: memory::steady_size(peak, &rule, bounds).max(careful),
            reason: kills.clone().unwrap_or(format!("its highest peak is {}", Unit::Bytes.show(peak))),
            is_notable: kills.is_some(),
            is_capped: kills.is_none() && MEMORY_MARGIN * peak > bounds.most,
            doubt: kills.or(is_short.then(|| "memory falls only after a whole week of peaks".to_owned())),
        })
    }

    fn rule(&self, usage: SizedUsage) -> SizeRule {
        SizeRule { metric: self.settings.metrics[0].clone(), usage, min: None, max: None, allows_eviction: false }
    }
}

fn daily_peak(history: &History) -> Option<f64> {
    let days = history.load().chunks(Span::DAY.steps(history.step()).max(1));
    stats::median(days.filter_map(|day| stats::peak(stats::seen(day)))).map(f64::from)
}
