//! The state machine that the operator and `backtest` both drive. Times are Unix seconds.

use serde::{Deserialize, Serialize};

use super::{
    Cause, Decision, Limit, Metric, Settings, Supply, behavior::Pacer, doubt::Trust, promise::Promise,
    runaway::Runaway, startup::StartupTimer,
};
use crate::{
    forecast::{MOST_HORIZON, Predictor, Trained, Training},
    series::{History, Span},
};

/// With no load at all, a bound under this share of one unit lets the count fall to zero.
const IDLE: f64 = 0.1;

#[derive(Clone, Debug)]
pub struct Reading {
    pub demand: f64,
    pub covariates: Vec<f64>,
    pub supply: Supply,
    /// Some units did not report, so the true demand may be higher.
    pub partial: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Fleet {
    /// The count that is asked for now.
    pub current: u32,
    /// `None` when decisions are not carried out, so that the promise is judged as if they were.
    pub ready: Option<u32>,
    /// The fewest nodes that hold what pods request.
    pub requested: u32,
    /// The target's own least and greatest count, which narrow the scaler's.
    pub bounds: Option<(u32, u32)>,
    /// How long the present units say they took to start.
    pub startup_hint: Option<Span>,
}

/// All that is worth keeping across a restart.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Memory {
    tracks: Vec<Track>,
    startup: StartupTimer,
    promise: Promise,
}

#[derive(Clone, Serialize, Deserialize)]
struct Track {
    key: String,
    covariates: Vec<String>,
    predictor: Predictor,
    #[serde(skip)]
    trust: Trust,
    #[serde(skip)]
    reading: Option<Reading>,
    /// Outlives a failed reading, so that a forecast can still be sized.
    #[serde(skip)]
    supply: Option<Supply>,
    #[serde(skip)]
    runaway: Runaway,
}

impl Memory {
    pub fn histories(&self) -> impl Iterator<Item = &History> {
        self.tracks.iter().map(|track| track.predictor.history())
    }

    pub fn shed_fits_over(&mut self, bytes: usize) {
        self.tracks.iter_mut().for_each(|track| track.predictor.shed_fits_over(bytes));
    }
}

pub struct Planner {
    settings: Settings,
    memory: Memory,
    pacer: Pacer,
    startup_hint: Option<Span>,
}

impl Planner {
    pub fn new(settings: Settings, memory: Memory, now: i64) -> Self {
        let mut planner = Self { settings, memory, pacer: Pacer::default(), startup_hint: None };
        planner.match_tracks_to_settings(now);
        planner
    }

    /// Keeps whatever still applies under the new settings.
    pub fn configure(&mut self, settings: Settings, now: i64) {
        let before = std::mem::replace(&mut self.settings, settings);
        self.match_tracks_to_settings(now);
        if before.forecast != self.settings.forecast {
            self.memory.tracks.iter_mut().for_each(|track| track.predictor.request_replay());
        }
        if (before.threshold, before.forecast.confidence)
            != (self.settings.threshold, self.settings.forecast.confidence)
        {
            self.restart_promise();
        }
    }

    /// Takes over a saved memory, and adds to it what has been measured since this planner began.
    pub fn restore(&mut self, saved: Memory, now: i64) {
        let live = std::mem::replace(&mut self.memory, saved);
        self.match_tracks_to_settings(now);
        for (track, mut live) in self.memory.tracks.iter_mut().zip(live.tracks) {
            std::mem::swap(&mut track.predictor, &mut live.predictor);
            live.predictor.absorb(&track.predictor, &self.settings.forecast);
            *track = live;
        }
    }

    pub fn restart_promise(&mut self) {
        self.memory.promise = Promise::default();
    }

    fn match_tracks_to_settings(&mut self, now: i64) {
        let (forecast, horizon) = (&self.settings.forecast, self.horizon());
        let mut before = std::mem::take(&mut self.memory.tracks);
        for Metric { key, covariates, .. } in &self.settings.metrics {
            let known = before.iter().position(|track| track.key == *key).map(|index| before.swap_remove(index));
            let mut track = known.unwrap_or_else(|| {
                let history = History::new(forecast.step, now.div_euclid(forecast.step.secs()), covariates.len());
                let predictor = Predictor::new(history, horizon);
                Track {
                    key: key.clone(),
                    covariates: covariates.clone(),
                    predictor,
                    trust: Trust::default(),
                    reading: None,
                    supply: None,
                    runaway: Runaway::default(),
                }
            });
            let history = track.predictor.history();
            if history.step() != forecast.step || track.covariates != *covariates {
                let sources = covariates.iter().map(|key| track.covariates.iter().position(|known| known == key));
                track.predictor.reshape(history.with_covariates(sources).resampled(forecast.step, forecast.keep));
                track.covariates.clone_from(covariates);
            }
            self.memory.tracks.push(track);
        }
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn memory(&self) -> &Memory {
        &self.memory
    }

    /// One for each metric, in order.
    pub fn predictors(&self) -> impl Iterator<Item = &Predictor> {
        self.memory.tracks.iter().map(|track| &track.predictor)
    }

    pub fn promise_kept(&self) -> Option<f64> {
        self.memory.promise.kept()
    }

    /// The first metric whose total has been seen to follow the number of units.
    pub fn runaway_metric(&self) -> Option<&Metric> {
        self.settings
            .metrics
            .iter()
            .zip(&self.memory.tracks)
            .find_map(|(metric, track)| track.runaway.is_proven().then_some(metric))
    }

    pub fn startup(&self) -> Span {
        let learned = self.memory.startup.learned().or(self.startup_hint);
        self.settings.startup.or(learned).unwrap_or(self.settings.assumed_startup)
    }

    fn horizon(&self) -> usize {
        (self.startup().steps(self.settings.forecast.step) + 1).min(MOST_HORIZON)
    }

    /// Step 1: takes one reading for each metric, `None` where it could not be read.
    pub fn record(&mut self, now: i64, readings: Vec<Option<Reading>>) {
        let sound = |value: f64| (0.0..1e30).contains(&value);
        for (track, reading) in self.memory.tracks.iter_mut().zip(readings) {
            track.reading = reading
                .filter(|reading| sound(reading.demand) && sound(reading.supply.each) && reading.supply.each > 0.0);
            let believed = track.trust.admit(now, track.reading.as_ref(), &self.settings);
            let Some(reading) = &track.reading else { continue };
            track.supply = Some(reading.supply.clone());
            track.predictor.set_unit(reading.supply.each * self.settings.threshold);
            if believed {
                track.predictor.record(
                    now,
                    &[&[reading.demand], reading.covariates.as_slice()].concat(),
                    &self.settings.forecast,
                );
            }
        }
    }

    /// Step 2: closes the bins that end by `until`, and forecasts from them.
    pub fn advance(&mut self, until: i64) {
        self.memory.tracks.iter_mut().for_each(|track| track.predictor.advance(until, &self.settings.forecast));
    }

    /// Steps 3 to 5.
    pub fn decide(&mut self, now: i64, fleet: Fleet) -> Decision {
        self.keep_accounts(now, fleet);
        self.watch_for_runaways(fleet);
        let (current, (least, most)) = (fleet.current, fleet.bounds.unwrap_or((0, u32::MAX)));
        let [min, max] = [self.settings.min, self.settings.max].map(|bound| bound.min(most).max(least));
        let present =
            || self.memory.tracks.iter().enumerate().filter_map(|(metric, track)| self.present_need(metric, track));
        let forecast =
            self.memory.tracks.iter().enumerate().filter_map(|(metric, track)| self.forecast_need(metric, track));
        let schedules = self.settings.schedules.iter().filter(|schedule| schedule.applies(now, self.startup()));
        let floors = schedules.map(|schedule| (schedule.min, Cause::Schedule { cron: schedule.text.clone() }));
        let requests = (fleet.requested > 0).then_some((fleet.requested, Cause::Requests));
        // Among equals the last wins, so a forecast is credited only with what the present does not explain.
        let needs = floors.chain(forecast).chain(requests).chain(present());
        let (wanted, cause) = needs.max_by_key(|(units, _)| *units).unwrap_or((0, Cause::NoMetric));
        let reactive = present().map(|(units, _)| units).max();

        let doubt = self.memory.tracks.iter().find_map(|track| track.trust.doubt(now, track.reading.as_ref()));
        let doubt = doubt.filter(|_| wanted < current && current > min);
        let bounded = if doubt.is_some() { current } else { wanted }.clamp(min, max);
        let issued = match cause {
            Cause::Forecast { .. } if doubt.is_none() => now - now.rem_euclid(self.settings.forecast.step.secs()),
            _ => now,
        };
        let (paced, pace_limit) = self.pacer.pace(&self.settings.behavior, now, issued, current, bounded);
        let desired = paced.clamp(min, max);
        let limit = match desired {
            _ if desired == wanted => None,
            _ if desired == max && wanted.max(current) > max => Some(Limit::Maximum),
            _ if desired == min && wanted.min(current) < min => Some(Limit::Minimum),
            _ => doubt.map(Limit::Doubt).or(pace_limit),
        };
        let startup = self.startup();
        self.memory.promise.decided(now, desired, startup);
        Decision { current, desired, reactive, wanted, cause, limit }
    }

    /// Tells the rate limits and the start-up timer that a decision was carried out.
    pub fn applied(&mut self, now: i64, from: u32, to: u32) {
        self.pacer.changed(now, from, to);
        if to > from {
            self.memory.startup.asked(now, to);
        }
    }

    fn keep_accounts(&mut self, now: i64, fleet: Fleet) {
        self.startup_hint = self.startup_hint.or(fleet.startup_hint);
        let Memory { tracks, startup, promise } = &mut self.memory;
        // Nothing starts when decisions are not carried out, so there is nothing to time.
        startup.observe(now, fleet.ready.map_or(0, |_| fleet.current), fleet.ready.unwrap_or(0));
        let Some(ready) = fleet.ready.or(promise.would_be_ready()) else { return };
        let over = |reading: &Reading| {
            reading.demand > reading.supply.capacity(ready) * self.settings.threshold * (1.0 + 1e-9)
        };
        if let Some(breached) = tracks.iter().filter_map(|track| track.reading.as_ref()).map(over).max() {
            promise.check(breached);
        }
    }

    fn watch_for_runaways(&mut self, fleet: Fleet) {
        for (track, _) in
            self.memory.tracks.iter_mut().zip(&self.settings.metrics).filter(|(_, metric)| metric.may_follow_units)
        {
            if let (Some(reading), Some(ready)) = (&track.reading, fleet.ready) {
                track.runaway.observe(
                    reading.demand,
                    ready,
                    fleet.current,
                    reading.supply.units_for(reading.demand, self.settings.threshold),
                );
            }
        }
    }

    fn present_need(&self, metric: usize, track: &Track) -> Option<(u32, Cause)> {
        let Reading { demand, supply, .. } = track.reading.as_ref()?;
        Some((
            track.runaway.cap(supply.units_for(*demand, self.settings.threshold)),
            Cause::Present { metric, demand: *demand, each: supply.each },
        ))
    }

    fn forecast_need(&self, metric: usize, track: &Track) -> Option<(u32, Cause)> {
        let (outlook, supply, history) =
            (track.predictor.outlook()?, track.supply.as_ref()?, track.predictor.history());
        let bound = f64::from(outlook.bound);
        if track.reading.as_ref().is_none_or(|reading| reading.demand == 0.0) && bound < IDLE * supply.each {
            return None;
        }
        let (until, model) = (history.time(history.len() + outlook.path.len()), outlook.leader.label(history.step()));
        Some((
            track.runaway.cap(supply.units_for(bound, self.settings.threshold)),
            Cause::Forecast { metric, bound, until, model, each: supply.each },
        ))
    }

    /// A learned start-up time wavers, and each new horizon costs a replay, so a shorter one must be much shorter.
    fn horizon_for(&self, predictor: &Predictor) -> usize {
        let (wanted, present) = (self.horizon(), predictor.horizon());
        let settled = self.settings.startup.is_none() && wanted <= present && 3 * wanted > 2 * present;
        if settled { present } else { wanted }
    }

    /// The first metric whose models are due for training.
    pub fn training_due(&self) -> Option<usize> {
        self.predictors()
            .position(|predictor| predictor.training_due(&self.settings.forecast, self.horizon_for(predictor)))
    }

    pub fn training(&self, metric: usize) -> Option<Training> {
        let predictor = &self.memory.tracks.get(metric)?.predictor;
        Some(predictor.training(&self.settings.forecast, self.horizon_for(predictor)))
    }

    pub fn adopt(&mut self, key: &str, trained: Trained) {
        if let Some(track) = self.memory.tracks.iter_mut().find(|track| track.key == key) {
            track.predictor.adopt(trained, &self.settings.forecast);
        }
    }

    pub fn backfill(&mut self, key: &str, earlier: &History) {
        let fits = |track: &&mut Track| track.key == key && track.predictor.history().step() == earlier.step();
        if let Some(track) = self.memory.tracks.iter_mut().find(fits) {
            track.predictor.backfill(earlier, &self.settings.forecast);
        }
    }
}

#[cfg(test)]
mod tests;
