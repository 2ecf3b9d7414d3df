//! What a metric asks for beyond the horizon of its forecast.

use std::ops::Range;

use super::{Need, Track, need::units_for};
use crate::{
    forecast::{MAX_HORIZON, recurrence},
    policy::{
        Cause, Event, ReplicaStatus, Settings,
        event::{MAX_HEADROOM, usual_history, usual_load},
    },
};

impl Track {
    /// The rises that repeat and begin by `until`, each with its time.
    pub fn rises_beyond_horizon(
        &self,
        metric: usize,
        until: i64,
        replicas: &ReplicaStatus,
        settings: &Settings,
    ) -> Vec<(i64, Need)> {
        if settings.forecast.confidence <= 0.5 {
            return Vec::new();
        }
        let Some((outlook, supply)) = self.forecast() else { return Vec::new() };
        let history = self.predictor.studied();
        let seasons = settings.forecast.season_bins();
        let past = history.past(&settings.forecast.zone);
        let end = |leads| history.time(history.len() + leads);
        let need = |leads: usize| {
            let bound = f64::from(recurrence::bound(
                past,
                &seasons,
                self.predictor.found_period(&seasons),
                leads,
                outlook.margin,
            )?);
            let model = recurrence::NAME.to_owned();
            let supply = &self.planned(supply, bound, bound, settings);
            let cause = Cause::Forecast { metric, bound, until: end(leads), model, each: supply.each };
            Some((end(leads - 1), (units_for(bound, supply, replicas, settings), cause)))
        };
        (outlook.path.len() + 1..=MAX_HORIZON).take_while(|leads| end(leads - 1) <= until).filter_map(need).collect()
    }

    /// The need in each bin of `times` that an event has a factor for.
    pub fn event_needs(
        &self,
        metric: usize,
        events: &[Event],
        times: Range<i64>,
        replicas: &ReplicaStatus,
        settings: &Settings,
    ) -> Vec<(i64, Need)> {
        let during = |event: &Event| event.period.start.max(times.start)..event.period.end.min(times.end);
        let due =
            events.iter().filter(|event| !during(event).is_empty()).filter_map(|event| Some((event, event.factor?)));
        if self.live.follows_count || due.clone().next().is_none() {
            return Vec::new();
        }
        let Some(supply) = &self.live.supply else { return Vec::new() };
        let history = usual_history(self.predictor.history(), events);
        let seasons = settings.forecast.season_bins();
        let headroom = self.predictor.outlook().map_or(1.0, |outlook| f64::from(outlook.headroom()).min(MAX_HEADROOM));
        let mut needs = Vec::new();
        for (event, factor) in due {
            for at in during(event).step_by(history.step().secs() as usize).take(MAX_HORIZON) {
                let Some(usual) = usual_load(history.past(&settings.forecast.zone), &seasons, at) else { continue };
                let bound = factor * usual * headroom;
                let supply = &self.planned(supply, bound, bound, settings);
                let cause = Cause::Event { name: event.name.clone(), load: Some((metric, bound, supply.each)) };
                needs.push((at, (units_for(bound, supply, replicas, settings), cause)));
            }
        }
        needs
    }
}
