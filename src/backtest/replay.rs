//! Feeds a history to the planner, one bin at a time, as the controller feeds it live samples.

use std::collections::BTreeMap;

use super::Backtest;
use crate::policy::{Fleet, Limit, Memory, Planner, Reading, Settings, Supply};

#[derive(Default)]
pub struct Replay {
    /// The count asked for once each bin had been seen.
    pub plan: Vec<u32>,
    /// The upper bound behind each count, or NaN where there was no forecast.
    pub bounds: Vec<f32>,
    /// For how many scored bins each model was in charge.
    pub leaders: BTreeMap<String, usize>,
}

impl Backtest<'_> {
    pub fn replay(&self, progress: impl Fn()) -> Replay {
        let settings = Settings { startup: Some(self.startup), ..self.settings.clone() };
        let mut planner = Planner::new(settings, Memory::default(), self.history.time(0));
        let mut replay = Replay::default();
        let mut current = self
            .reading(0)
            .map_or(0, |first| first.supply.units_for(first.demand, self.settings.threshold))
            .min(self.settings.max);
        for bin in 0..self.history.len() {
            let end = self.history.time(bin + 1);
            planner.record(self.history.time(bin), vec![self.reading(bin)]);
            planner.advance(end);
            if let Some(training) = planner.training_due().and_then(|metric| planner.training(metric)) {
                planner.adopt(&self.settings.metrics[0].key, training.run(&self.method));
            }
            current = settle(&mut planner, end, current);

            let outlook = planner.predictors().next().and_then(|predictor| predictor.outlook());
            replay.plan.push(current);
            replay.bounds.push(outlook.map_or(f32::NAN, |outlook| outlook.bound));
            if let Some(outlook) = outlook.filter(|_| bin >= self.warmup) {
                *replay.leaders.entry(outlook.leader.model.to_string()).or_default() += 1;
            }
            progress();
        }
        replay
    }

    fn reading(&self, bin: usize) -> Option<Reading> {
        let mut values = self.history.channels().iter().map(|channel| f64::from(channel[bin]));
        let demand = values.next().filter(|demand| !demand.is_nan())?;
        Some(Reading { covariates: values.collect(), ..Reading::exact(demand, Supply::equal(self.unit_capacity)) })
    }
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
    /// Such as "linear 61%, esdnn 30%, last 9%".
    pub fn time_in_charge(&self) -> Option<String> {
        let total: usize = self.leaders.values().sum();
        let mut leaders: Vec<(&String, &usize)> = self.leaders.iter().collect();
        leaders.sort_by_key(|(_, bins)| std::cmp::Reverse(**bins));
        let shares: Vec<String> = leaders
            .iter()
            .take(4)
            .map(|(model, bins)| format!("{model} {:.0}%", 100.0 * **bins as f64 / total as f64))
            .collect();
        (total > 0).then(|| shares.join(", "))
    }
}
