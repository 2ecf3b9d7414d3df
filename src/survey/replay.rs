//! A workload's history under a scaler, and under what scales it today.

use super::{advice::NewTarget, loads::Load, sizes::Cpu};
use crate::{
    api::{PredictiveScalerSpec, Resource, Rule},
    backtest::{Backtest, Hpa, Score, Scorer, Strain},
    forecast::Method,
    policy::{Autoscaling, CPU_KEY, HpaRule, Metric, SeenCapacity, Settings, SizeContext, SizeRule, SizedUsage},
    series::{History, Span},
};

const ASSUMED_STARTUP: Span = Span::minutes(1);

pub struct Replayer<'a> {
    pub loads: &'a [Load],
    /// One for each load.
    pub histories: &'a [History],
    /// A backtest with the scaler's settings but for its sizes, and the present autoscaler's bounds and behaviour.
    pub backtest: Backtest<'a>,
    /// The most of the first load that advice may put on one pod.
    pub trusted: f64,
}

/// What was asked for once each bin had been seen.
#[derive(Clone)]
pub struct ReplayPlan {
    pub counts: Vec<u32>,
    /// The CPU request of the containers that are sized. Empty if none is.
    pub requests: Vec<f64>,
}

#[derive(Clone, Copy)]
pub struct ReplayOutcome {
    pub score: Score,
    pub strain: Strain,
    /// The mean of the cores by which all pods together are smaller than the template.
    pub cores_freed: f64,
}

/// What scales the workload together with Foresail.
#[derive(Clone, Copy)]
pub enum Beside {
    Nothing,
    /// The present one, perhaps with a `new` target. Foresail may raise its minimum.
    Autoscaler {
        new: Option<NewTarget>,
        is_raised: bool,
    },
}

impl ReplayPlan {
    pub fn of(counts: Vec<u32>) -> Self {
        Self { counts, requests: Vec::new() }
    }
}

impl<'a> Replayer<'a> {
    /// `startup` is what the present pods took, and `served` the cores that each has been seen to use.
    pub fn new(
        loads: &'a [Load],
        histories: &'a [History],
        spec: &PredictiveScalerSpec,
        rule: Option<&Rule>,
        startup: Option<Span>,
        served: f64,
    ) -> Result<Self, String> {
        let history = &histories[0];
        let mut spec = spec.clone();
        let step = history.step();
        spec.forecast.step = step.to_string();
        let settings = spec.validate()?.settings;
        // A count already waits for the end of its bin. Rounding up would make a quick pod wait for a second one.
        let rounded =
            step.times(((startup.unwrap_or(ASSUMED_STARTUP).secs() + step.secs() / 2) / step.secs()) as usize);
        let behavior = rule.and_then(|rule| rule.behavior.clone()).unwrap_or_default().of_hpa()?;
        let (min, max) = rule.map_or((settings.min, settings.max), |rule| (rule.min, rule.max));
        let hpa = Hpa { target: 1.0, rule: HpaRule { min, max, behavior } };
        let backtest = Backtest {
            history,
            startup: settings.startup.unwrap_or(rounded),
            unit_capacity: loads[0].capacity,
            further: histories.iter().zip(loads.iter().map(|load| load.capacity)).skip(1).collect(),
            sized: None,
            warmup: Backtest::usual_warmup(history),
            hpa,
            fleet: None,
            method: Method::default(),
            other_confidences: Vec::new(),
            settings,
        };
        // What the present autoscaler aims at is no new risk.
        let Load { capacity, target, .. } = loads[0];
        let proven = SeenCapacity { served, ceiling: None }.trusted(capacity).max(target.unwrap_or(0.0) * capacity);
        let trusted = if loads[0].by_requests(Resource::Cpu).is_some() { proven } else { f64::INFINITY };
        Ok(Self { loads, histories, backtest, trusted })
    }

    /// The counts of the present autoscaler, given its target for each load.
    pub fn autoscaled(&self, target: impl Fn(usize) -> Option<f64>) -> ReplayPlan {
        let needs = self.backtest.need_at(|load| target(load).unwrap_or(f64::INFINITY));
        ReplayPlan::of(self.backtest.hpa.rule.replay(needs, self.backtest.history.step()))
    }

    /// The same with its own targets, or a `new` one for CPU. `size` is the CPU request in each bin, as a share of today's.
    pub fn retargeted(&self, new: Option<NewTarget>, size: impl Fn(usize) -> f64) -> ReplayPlan {
        let of = |wanted: &dyn Fn(usize) -> bool| {
            self.backtest.need_at(|load| match self.target(load, new) {
                Some(target) if wanted(load) => target,
                _ => f64::INFINITY,
            })
        };
        let first = of(&|load| load == 0);
        let others = of(&|load| load > 0);
        let needs = first.into_iter().zip(others).enumerate().map(|(bin, (first, other))| other.max(first / size(bin)));
        ReplayPlan::of(self.backtest.hpa.rule.replay(needs, self.backtest.history.step()))
    }

    fn target(&self, load: usize, new: Option<NewTarget>) -> Option<f64> {
        match new {
            Some(new) if load == 0 => Some(f64::from(new.to) / 100.0),
            _ => self.loads[load].target,
        }
    }

    pub fn foresail(&self, cpu: Option<&Cpu>, confidence: f64, beside: Beside) -> ReplayPlan {
        let mut backtest = self.backtest.clone();
        backtest.settings.forecast.confidence = confidence;
        let (shared, own) = if self.goes_by_cpu() { (cpu, None) } else { (None, cpu) };
        if let Some(cpu) = shared {
            let HpaRule { min, max, .. } = backtest.hpa.rule;
            let target = if let Beside::Autoscaler { new, .. } = beside { self.target(0, new) } else { None };
            let autoscaler = target.map(|target| Autoscaling { target, min, max });
            backtest.settings.sizes = size_rule(&backtest.settings);
            backtest.sized = Some((&cpu.load, SizeContext { autoscaler, ..SizeContext::within(cpu.bounds) }));
        }
        let Settings { min, max, .. } = backtest.settings;
        let mut plan = ReplayPlan::of(vec![min; backtest.history.len()]);
        if min < max || shared.is_some() {
            let replay = backtest.replay(|| ());
            plan = ReplayPlan { counts: replay.plan, requests: replay.requests };
            for (count, (bound, load)) in plan.counts.iter_mut().zip(replay.bounds.iter().zip(self.histories[0].load()))
            {
                // As in the operator, a forecast is rounded down, or a small count could never take a step.
                let [ahead, present] = [bound, load].map(|load| f64::from(*load) / self.trusted);
                *count = (*count).max((ahead.floor().max(present.ceil()) as u32).min(max));
            }
        }
        if let Beside::Autoscaler { new, is_raised } = beside {
            let size =
                |bin: usize| plan.requests.get(bin.saturating_sub(1)).map_or(1.0, |it| it / self.loads[0].capacity);
            let floor = self.retargeted(new, size).counts;
            plan.counts
                .iter_mut()
                .zip(floor)
                .for_each(|(own, floor)| *own = floor.max(if is_raised { *own } else { 0 }));
        }
        if let Some(cpu) = own {
            plan.requests = self.own_sizes(backtest.settings, cpu, &plan.counts);
        }
        plan
    }

    /// Where the count goes by something else, each pod is sized for its share of the CPU.
    fn own_sizes(&self, settings: Settings, cpu: &Cpu, counts: &[u32]) -> Vec<f64> {
        let history = &self.share_of_each(&cpu.load, counts);
        let settings = Settings {
            min: 1,
            max: 1,
            sizes: size_rule(&settings),
            metrics: settings.metrics[..1].to_vec(),
            ..settings
        };
        let sized = Some((history, SizeContext::within(cpu.bounds)));
        let unit_capacity = cpu.bounds.template;
        Backtest { history, settings, sized, unit_capacity, further: Vec::new(), ..self.backtest.clone() }
            .replay(|| ())
            .requests
    }

    fn share_of_each(&self, total: &History, counts: &[u32]) -> History {
        let scorer = self.backtest.scorer();
        let each = total.load().iter().enumerate().map(|(bin, total)| total / scorer.ready(counts, bin).max(1) as f32);
        History::from_channels(total.step(), total.first(), each.collect(), Vec::new())
    }

    pub fn goes_by_cpu(&self) -> bool {
        self.loads[0].by_requests(Resource::Cpu).is_some()
    }

    /// `cpu` is what the plan's requests are for.
    pub fn judge(&self, plan: &ReplayPlan, cpu: Option<&Cpu>) -> ReplayOutcome {
        let threshold = self.backtest.settings.threshold;
        let size = |bin: usize| plan.requests[bin.saturating_sub(1)];
        let is_sized = |load: usize| load == 0 && cpu.is_some() && self.goes_by_cpu();
        let mut needs = self.backtest.need_at(|load| if is_sized(load) { f64::INFINITY } else { threshold });
        if let Some(cpu) = cpu {
            let cores = if self.goes_by_cpu() { &self.histories[0] } else { &cpu.load };
            for (bin, (need, cores)) in needs.iter_mut().zip(cores.load()).enumerate() {
                *need = need.max(f64::from(*cores) / (size(bin) * threshold));
            }
        }
        let scorer =
            Scorer::new(needs, self.backtest.warmup, self.backtest.startup.steps(self.backtest.history.step()));
        let freed =
            |bin: usize| cpu.map_or(0.0, |cpu| f64::from(plan.counts[bin - 1]) * (cpu.bounds.template - size(bin)));
        let is_resize = |bin: &usize| plan.requests[*bin] != size(*bin) && plan.counts[*bin] == plan.counts[bin - 1];
        let score = scorer.score(&plan.counts);
        let resizes = (self.backtest.warmup + 1..plan.requests.len()).filter(is_resize);
        ReplayOutcome {
            score: Score { changes: score.changes + resizes.count(), ..score },
            strain: self.backtest.strain(&scorer, &plan.counts),
            cores_freed: scorer.mean(|bin, _| freed(bin)),
        }
    }
}

/// The pod's bounds are all in its bounds.
fn size_rule(settings: &Settings) -> Vec<SizeRule> {
    let metric = Metric { key: CPU_KEY.to_owned(), ..settings.metrics[0].clone() };
    vec![SizeRule { metric, usage: SizedUsage::SharedCpu { metric: 0 }, min: None, max: None, allows_eviction: false }]
}
