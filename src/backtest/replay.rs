//! Feeds a history to the planner, one bin at a time, as the controller feeds it live samples.

use std::collections::BTreeMap;

use super::Backtest;
use crate::{
    forecast::{Choice, Predictor, Standing},
    policy::{Fleet, Limit, Memory, Planner, Reading, Settings, Supply},
    series::History,
};

#[derive(Default)]
pub struct Replay {
    /// The count asked for once each bin had been seen.
    pub plan: Vec<u32>,
    /// The upper bound behind each count, or NaN where there was no forecast.
    pub bounds: Vec<f32>,
    /// For how many scored bins each model was in charge.
    pub leaders: BTreeMap<String, usize>,
    /// Why the model that the user named was not in charge, and for how many scored bins.
    absences: BTreeMap<String, usize>,
}

impl Backtest<'_> {
    pub fn replay(&self, progress: impl Fn()) -> Replay {
        let settings = Settings { startup: Some(self.startup), ..self.settings.clone() };
        let mut planner = Planner::new(settings, Memory::default(), self.history.time(0));
        let mut replay = Replay::default();
        let needed = |first: Reading| first.supply.units_for(first.demand, self.settings.threshold);
        let mut current = self.readings(0).into_iter().flatten().map(needed).max().unwrap_or(0).min(self.settings.max);
        for bin in 0..self.history.len() {
            let end = self.history.time(bin + 1);
            planner.record(self.history.time(bin), self.readings(bin));
            planner.advance(end);
            self.train(&mut planner);
            current = settle(&mut planner, end, current);

            let outlook = planner.predictors().next().and_then(|predictor| predictor.outlook());
            replay.plan.push(current);
            replay.bounds.push(outlook.map_or(f32::NAN, |outlook| outlook.bound));
            if let Some(outlook) = outlook.filter(|_| bin >= self.warmup) {
                *replay.leaders.entry(outlook.leader.model.to_string()).or_default() += 1;
            }
            let absence = planner.predictors().next().and_then(|predictor| self.absence(predictor));
            if let Some(absence) = absence.filter(|_| bin >= self.warmup) {
                *replay.absences.entry(absence).or_default() += 1;
            }
            progress();
        }
        replay
    }

    fn train(&self, planner: &mut Planner) {
        for _ in &self.settings.metrics {
            let Some(key) = planner.training_due().map(str::to_owned) else { return };
            if let Some(training) = planner.training(&key) {
                planner.adopt(&key, training.run(&self.method));
            }
        }
    }

    fn readings(&self, bin: usize) -> Vec<Option<Reading>> {
        self.metrics().map(|(history, capacity)| reading(history, bin, capacity)).collect()
    }

    fn absence(&self, predictor: &Predictor) -> Option<String> {
        let Choice::Named(named) = &self.settings.forecast.choice else { return None };
        let unfit = predictor.unfit().iter().any(|(model, _)| model == named);
        let seasonless = named.spans(predictor.horizon(), &[]).is_empty() && predictor.seasons().next().is_none();
        let why = match predictor.outlook()?.standing {
            Standing::Cheapest | Standing::Named => return None,
            Standing::Replacement => "had cost more than reacting to the last value",
            Standing::StandIn if seasonless => "had no season to follow",
            Standing::StandIn if unfit => "could not be trained on the history so far",
            Standing::StandIn => "had too short a record to be trusted",
        };
        Some(format!("{named} {why}"))
    }
}

fn reading(history: &History, bin: usize, capacity: f64) -> Option<Reading> {
    let mut values = history.channels().iter().map(|channel| f64::from(channel[bin]));
    let demand = values.next().filter(|demand| !demand.is_nan())?;
    Some(Reading { covariates: values.collect(), ..Reading::exact(demand, Supply::equal(capacity)) })
}

/// The operator decides several times within a long step, so a rate limit does not hold it back for all of it.
fn settle(planner: &mut Planner, from: i64, mut current: u32) -> u32 {
    let (step, tick) = (planner.settings().forecast.step, planner.settings().tick());
    for now in (from..from + step.secs()).step_by(tick.secs() as usize) {
        let decision = planner.decide(now, Fleet { current, ..Fleet::default() });
        if decision.desired != current {
            planner.applied(now, current, decision.desired);
            current = decision.desired;
        }
        if decision.limit != Some(Limit::Rate) {
            break;
        }
    }
    current
}

impl Replay {
    /// Such as "linear 61%, esdnn 30%, last 9%", and why a named model gave way.
    pub fn time_in_charge(&self) -> Option<String> {
        let total: usize = self.leaders.values().sum();
        let mut leaders: Vec<(&String, &usize)> = self.leaders.iter().collect();
        leaders.sort_by_key(|(_, bins)| std::cmp::Reverse(**bins));
        let shares: Vec<String> = leaders
            .iter()
            .take(4)
            .map(|(model, bins)| format!("{model} {:.0}%", 100.0 * **bins as f64 / total as f64))
            .collect();
        let absence = |(why, bins): (&String, &usize)| {
            format!("; for {:.0}% of the time {why}", (100.0 * *bins as f64 / total as f64).max(1.0))
        };
        let absences: String = self.absences.iter().map(absence).collect();
        (total > 0).then(|| shares.join(", ") + &absences)
    }
}
