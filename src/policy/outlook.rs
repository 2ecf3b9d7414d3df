//! What a scaler expects of the coming hours or days.

use super::{
    Event, Settings, Supply,
    event::{MAX_HEADROOM, usual_history, usual_load},
};
use crate::series::{History, Span};

/// One metric's history, and what a unit serves of it.
pub struct Known<'a> {
    pub history: &'a History,
    /// What one pod serves, at the largest size that comes before more replicas.
    pub each: f64,
    /// At the most replicas, its pods are made larger.
    pub can_grow: bool,
    /// The factor by which its present bound is above its forecast.
    pub headroom: f64,
}

pub struct Expectation {
    pub at: i64,
    /// One for each metric. `None` where it has no history.
    pub loads: Vec<Option<f64>>,
    /// The count that the load, schedules and events need, and what the bounds leave of it.
    pub wanted: u32,
    pub count: u32,
    /// The schedules and events that are in force.
    pub occasions: Vec<String>,
}

/// One for each step from `now` on.
pub fn expect(settings: &Settings, metrics: &[Known<'_>], events: &[Event], now: i64, ahead: Span) -> Vec<Expectation> {
    let (step, zone) = (settings.forecast.step, &settings.forecast.zone);
    let histories: Vec<History> = metrics.iter().map(|metric| usual_history(metric.history, events)).collect();
    let expectation = |at: i64| {
        let events = events.iter().filter(|event| event.period.contains(&at));
        let schedules: Vec<_> =
            settings.schedules.iter().filter(|it| it.start(at).is_some_and(|start| start <= at)).collect();
        let factor = events.clone().filter_map(|event| event.factor).fold(1.0, f64::max);
        let load = |history: &History| {
            let seasons: Vec<usize> = settings.forecast.seasons.iter().map(|it| it.steps(history.step())).collect();
            Some(factor * usual_load(history.past(zone), &seasons, at)?)
        };
        let loads: Vec<Option<f64>> = histories.iter().map(load).collect();
        let units = |(load, metric): (&Option<f64>, &Known<'_>)| {
            let bound = (*load)? * metric.headroom.clamp(1.0, MAX_HEADROOM);
            let units = Supply::equal(metric.each).units_for(bound, settings.threshold);
            Some(if metric.can_grow { units.min(settings.max) } else { units })
        };
        let floors = schedules.iter().map(|schedule| schedule.min).chain(events.clone().map(|event| event.min));
        let wanted = loads.iter().zip(metrics).filter_map(units).chain(floors).max().unwrap_or(0);
        let schedules = schedules.iter().map(|schedule| format!("schedule \"{}\"", schedule.text));
        let occasions = schedules.chain(events.map(|event| format!("event {}", event.name))).collect();
        Expectation { at, loads, wanted, count: wanted.clamp(settings.min, settings.max), occasions }
    };
    let first = now.div_euclid(step.secs()) * step.secs();
    (first..now + ahead.secs()).step_by(step.secs() as usize).map(expectation).collect()
}
