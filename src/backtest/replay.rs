//! Feeds a history to the planner, one bin at a time, as the controller feeds it live samples.

use std::collections::BTreeMap;

use super::Backtest;
use crate::{
    forecast::{Choice, PLAIN, Predictor, Rationale},
    policy::{Limit, Planner, PlannerState, PodSize, Reading, ReplicaStatus, Settings, Size, SizeContext, Supply},
    series::History,
};

#[derive(Default)]
pub struct Replay {
    /// The count asked for once each bin had been seen.
    pub plan: Vec<u32>,
    /// The request asked for with it. Empty unless that is sized.
    pub requests: Vec<f64>,
    /// The counts and requests at each of the backtest's other confidences.
    pub other_plans: Vec<(Vec<u32>, Vec<f64>)>,
    /// The upper bound behind each count, or NaN where there was no forecast.
    pub bounds: Vec<f32>,
    /// For how many scored bins each model was in use.
    pub leaders: BTreeMap<String, usize>,
    /// Why the model that the user named was not in use, and for how many scored bins.
    absences: BTreeMap<String, usize>,
}

impl Backtest<'_> {
    pub fn replay(&self, progress: impl Fn()) -> Replay {
        let mut replay = Replay::default();
        let mut run = Run::new(self, self.settings.forecast.confidence);
        let mut others: Vec<Run> =
            self.other_confidences.iter().map(|&confidence| Run::new(self, confidence)).collect();
        for bin in 0..self.history.len() {
            // All see a bin before any is trained, so that each finds the forecasts that the first has just made.
            for run in std::iter::once(&mut run).chain(&mut others) {
                if !self.only_sizes() {
                    run.planner.record(self.history.time(bin), self.readings(bin));
                }
                let sized =
                    self.sized.as_ref().map(|(history, context)| reading(history, bin, context.bounds.template));
                run.planner.record_sizes(self.history.time(bin), sized.into_iter().collect());
                run.planner.advance(self.history.time(bin + 1));
            }
            let was_trained = self.train(&mut run.planner, &mut others);
            if !self.only_sizes() && (was_trained || bin % self.method.compute.forecast_batch() == 0) {
                self.prepare_forecasts(&run.planner);
            }
            for run in std::iter::once(&mut run).chain(&mut others) {
                self.sized.iter().for_each(|(_, context)| run.size(context, self.history.time(bin + 1)));
                run.settle(self.history.time(bin + 1));
            }
            let of_size = if self.only_sizes() { run.planner.size_predictors().next() } else { None };
            if let Some(predictor) = of_size.or(run.planner.predictors().next()) {
                replay.bounds.push(predictor.outlook().map_or(f32::NAN, |outlook| outlook.bound));
                if bin >= self.warmup {
                    replay.note_leader(predictor, self.absence(predictor));
                }
            }
            progress();
        }
        let other_plans = others.into_iter().map(|run| (run.plan, run.requests)).collect();
        Replay { plan: run.plan, requests: run.requests, other_plans, ..replay }
    }

    /// A count that cannot change needs no forecast.
    fn only_sizes(&self) -> bool {
        self.sized.is_some() && self.settings.min == self.settings.max
    }

    /// Says whether anything was due. No fit depends on the confidence, so the other runs share those of the first.
    fn train(&self, planner: &mut Planner, others: &mut [Run]) -> bool {
        let is_due = planner.training_due().is_some();
        for _ in 0..self.settings.metrics.len() + self.settings.sizes.len() {
            let Some(key) = planner.training_due().map(str::to_owned) else { break };
            let Some(training) = planner.training(&key) else { break };
            let mut trained = training.run(&self.method);
            for other in &mut *others {
                other.planner.adopt(&key, trained.share());
            }
            planner.adopt(&key, trained);
        }
        is_due
    }

    /// A prepared forecast is used only for the very input that it was made from, so no decision sees its future.
    fn prepare_forecasts(&self, planner: &Planner) {
        for (predictor, (whole, _)) in planner.predictors().zip(self.metrics()) {
            let (preparation, history) = predictor.preparation_within(whole, self.method.compute.forecast_batch());
            preparation.run(history.past(&self.settings.forecast.zone), &self.method.compute);
        }
    }

    fn readings(&self, bin: usize) -> Vec<Option<Reading>> {
        self.metrics().map(|(history, capacity)| reading(history, bin, capacity)).collect()
    }

    fn absence(&self, predictor: &Predictor) -> Option<String> {
        let Choice::Named(named) = &self.settings.forecast.choice else { return None };
        let unfit = predictor.unfit().iter().any(|(model, _)| model == named);
        let seasonless = named.spans(predictor.horizon(), &[]).is_empty() && predictor.seasons().next().is_none();
        let why = match predictor.outlook()?.rationale {
            Rationale::Cheapest | Rationale::Outdone | Rationale::Recurring | Rationale::Named => return None,
            Rationale::Replacement => "had cost more than reacting to the last value",
            Rationale::StandIn if seasonless => "had no season to follow",
            Rationale::StandIn if unfit => "could not be trained on the history so far",
            Rationale::StandIn => "had too short a record to be trusted",
        };
        Some(format!("{named} {why}"))
    }
}

fn reading(history: &History, bin: usize, capacity: f64) -> Option<Reading> {
    let mut values = history.channels().iter().map(|channel| f64::from(channel[bin]));
    let demand = values.next().filter(|demand| !demand.is_nan())?;
    let mut reading = Reading::exact(demand, Supply::equal(capacity));
    reading.covariates = values.collect();
    Some(reading)
}

/// A planner, and the counts that it has asked for.
struct Run {
    planner: Planner,
    current: u32,
    plan: Vec<u32>,
    size: Option<Size>,
    requests: Vec<f64>,
}

impl Run {
    fn new(backtest: &Backtest<'_>, confidence: f64) -> Self {
        let mut settings = Settings { startup: Some(backtest.startup), ..backtest.settings.clone() };
        (settings.forecast.confidence, settings.behavior) = (confidence, settings.behavior.for_replay());
        let needed = |first: Reading| first.supply.units_for(first.demand, settings.threshold);
        let current = backtest.readings(0).into_iter().flatten().map(needed).max().unwrap_or(0).min(settings.max);
        let planner = Planner::new(settings, PlannerState::default(), backtest.history.time(0));
        Self { planner, current, plan: Vec::new(), size: None, requests: Vec::new() }
    }

    /// Every node has room, and every pod the size.
    fn size(&mut self, context: &SizeContext, now: i64) {
        let (size, _) = self.planner.size(0, self.size.as_ref(), context, now);
        let is_autoscaled = context.autoscaler.is_some();
        self.planner.set_capacity(0, Some(PodSize { each: size.amount, declared: size.template, is_autoscaled }));
        self.requests.push(size.amount);
        self.size = Some(size);
    }

    /// The operator decides several times within a long step, so a rate limit does not hold it back for all of it.
    fn settle(&mut self, from: i64) {
        let step = self.planner.settings().forecast.step;
        let tick = self.planner.settings().tick();
        for now in (from..from + step.secs()).step_by(tick.secs() as usize) {
            let decision =
                self.planner.decide(now, ReplicaStatus { current: self.current, ..ReplicaStatus::default() });
            if decision.desired != self.current {
                self.planner.applied(now, self.current, decision.desired);
                self.current = decision.desired;
            }
            if decision.limit != Some(Limit::Rate) {
                break;
            }
        }
        self.plan.push(self.current);
    }
}

impl Replay {
    fn note_leader(&mut self, predictor: &Predictor, absence: Option<String>) {
        if let Some(outlook) = predictor.outlook() {
            *self.leaders.entry(outlook.name()).or_default() += 1;
        }
        if let Some(absence) = absence {
            *self.absences.entry(absence).or_default() += 1;
        }
    }

    /// Such as "linear 61%, esdnn 30%, last 9%", and why a named model gave way.
    pub fn time_in_charge(&self) -> Option<String> {
        let total: usize = self.leaders.values().sum();
        let mut leaders: Vec<(&String, &usize)> = self.leaders.iter().collect();
        leaders.sort_by_key(|(_, bins)| std::cmp::Reverse(**bins));
        let shares: Vec<String> = leaders
            .iter()
            .take(4)
            .map(|(model, bins)| {
                let gloss = if *model == PLAIN { " (a margin, and no forecast)" } else { "" };
                format!("{model} {:.0}%{gloss}", 100.0 * **bins as f64 / total as f64)
            })
            .collect();
        let absence = |(why, bins): (&String, &usize)| {
            format!("; for {:.0}% of the time {why}", (100.0 * *bins as f64 / total as f64).max(1.0))
        };
        let absences: String = self.absences.iter().map(absence).collect();
        (total > 0).then(|| shares.join(", ") + &absences)
    }
}
