//! One metric in the planner: what it last read, how far that is trusted, and what it asks for.

use std::collections::VecDeque;

use super::{
    Cause, Certainty, Doubt, Fleet, Metric, Reading, Settings, Supply,
    doubt::Trust,
    room::Prospect,
    surge::{self, SurgeFilter},
};
use crate::{
    forecast::Predictor,
    series::{History, Span, stats},
};

/// With no load at all, a bound under this share of one unit lets the count fall to zero.
const IDLE: f64 = 0.1;
const AGES_KEPT: usize = 9;

#[derive(Clone)]
pub struct Track {
    pub key: String,
    pub covariates: Vec<String>,
    pub predictor: Predictor,
    live: Live,
}

/// What is not worth keeping across a restart.
#[derive(Clone, Default)]
struct Live {
    trust: Trust,
    surges: SurgeFilter,
    reading: Option<Reading>,
    /// Outlives a failed reading, so that a forecast can still be sized.
    supply: Option<Supply>,
    ages: VecDeque<Span>,
}

/// A count, and what asks for it.
pub type Need = (u32, Cause);

impl Track {
    pub fn new(metric: &Metric, predictor: Predictor) -> Self {
        Self { key: metric.key.clone(), covariates: metric.covariates.clone(), predictor, live: Live::default() }
    }

    pub fn restored(key: String, covariates: Vec<String>, predictor: Predictor) -> Self {
        Self { key, covariates, predictor, live: Live::default() }
    }

    /// A second track of the same metric, which starts from this one's history.
    pub fn twin(&self, key: String, horizon: usize) -> Self {
        let predictor = Predictor::new(self.predictor.history().clone(), horizon);
        Self { key, covariates: self.covariates.clone(), predictor, live: Live::default() }
    }

    /// Carries the history over to a new step or new covariates.
    pub fn conform(&mut self, metric: &Metric, settings: &Settings) {
        let (history, forecast) = (self.predictor.history(), &settings.forecast);
        if history.step() == forecast.step && self.covariates == metric.covariates {
            return;
        }
        let sources = metric.covariates.iter().map(|key| self.covariates.iter().position(|known| known == key));
        self.predictor.reshape(history.with_covariates(sources).resampled(forecast.step, forecast.keep));
        self.covariates.clone_from(&metric.covariates);
    }

    /// Only an exact and credible reading is learned. `units` is the count in force.
    pub fn record(&mut self, now: i64, reading: Option<Reading>, units: u32, settings: &Settings) {
        let Self { live, predictor, .. } = self;
        live.reading = reading.filter(Reading::is_sound);
        let trusted = live.trust.admit(now, live.reading.as_ref(), settings);
        let Some(reading) = &live.reading else { return };
        live.supply = Some(reading.supply.clone());
        live.ages.push_front(reading.age);
        live.ages.truncate(AGES_KEPT);
        predictor.set_unit(reading.supply.each * settings.threshold);

        let credible =
            live.surges.admit(now, reading.demand, reading.supply.each, units, predictor.history(), settings);
        match reading.certainty {
            Certainty::Exact if trusted && credible => {
                let row = [&[reading.demand], reading.covariates.as_slice()].concat();
                predictor.record(now, &row, &settings.forecast);
            }
            Certainty::LowerBound if credible => {
                predictor.record_at_least(now, reading.demand, reading.estimate(), &settings.forecast);
            }
            _ => {}
        }
    }

    /// Calibration follows the count that is really asked for, whatever decided it.
    pub fn asked_for(&mut self, units: u32, settings: &Settings) {
        if let Some(supply) = &self.live.supply {
            self.predictor.asked_for(supply.capacity(units) * settings.threshold);
        }
    }

    pub fn backfill(&mut self, earlier: &History, settings: &Settings) {
        let each = self.live.supply.as_ref().map_or(0.0, |supply| supply.each);
        self.predictor.backfill(&surge::without_glitches(earlier, each, settings), &settings.forecast);
    }

    pub fn follow_clock(&mut self, jump: Span) {
        self.predictor.shift(jump);
        self.live = Live { supply: self.live.supply.take(), ..Live::default() };
    }

    /// The median, since the age of a scraped sample rises and falls like a saw's teeth.
    pub fn age(&self) -> Span {
        let mut ages = Vec::from(self.live.ages.clone());
        ages.sort_unstable();
        ages.get(ages.len() / 2).copied().unwrap_or_default()
    }

    pub fn doubt(&self, now: i64) -> Option<Doubt> {
        let Some(reading) = &self.live.reading else { return Some(Doubt::Missing) };
        match reading.certainty {
            Certainty::Unknown => Some(Doubt::Partial),
            Certainty::LowerBound => Some(Doubt::Saturated),
            Certainty::Exact => self.live.trust.hold(now),
        }
    }

    /// Whether demand is above the threshold of `ready` units. `None` if the reading cannot tell.
    pub fn breached(&self, now: i64, ready: u32, settings: &Settings) -> Option<bool> {
        let reading = self.live.reading.as_ref().filter(|_| !self.live.surges.is_unconfirmed(now, settings))?;
        let load = if reading.certainty == Certainty::Exact { reading.demand } else { reading.estimate() };
        let above = load > reading.supply.capacity(ready) * settings.threshold * (1.0 + 1e-9);
        (above || reading.certainty != Certainty::Unknown).then_some(above)
    }

    pub fn present_need(&self, metric: usize, now: i64, fleet: &Fleet, settings: &Settings) -> Option<Need> {
        let reading = self.live.reading.as_ref()?;
        let (demand, each) = (reading.demand, reading.supply.each);
        if self.live.surges.is_unconfirmed(now, settings) {
            return Some((fleet.current.max(1), Cause::Surge { metric, demand }));
        }
        let cause = if reading.shed || reading.hidden > 0.0 {
            Cause::HiddenLoad { metric, demand, estimate: reading.estimate(), each, shed: reading.shed }
        } else {
            Cause::Present { metric, demand, each }
        };
        Some((self.units_for(reading.estimate(), &reading.supply, fleet, settings), cause))
    }

    pub fn forecast_need(&self, metric: usize, fleet: &Fleet, settings: &Settings) -> Option<Need> {
        let (outlook, supply) = (self.predictor.outlook()?, self.live.supply.as_ref()?);
        let bound = f64::from(outlook.bound);
        if self.live.reading.as_ref().is_none_or(|reading| reading.demand == 0.0) && bound < IDLE * supply.each {
            return None;
        }
        let history = self.predictor.history();
        let until = history.time(history.len() + outlook.path.len());
        let cause = Cause::Forecast { metric, bound, until, model: outlook.label(history.step()), each: supply.each };
        Some((self.units_for(bound, supply, fleet, settings), cause))
    }

    /// In units that are each `utilisation` full. Without a forecast, the load is taken to stay as it is.
    pub fn prospect(&self, now: i64, utilisation: f64, settings: &Settings) -> Option<Prospect> {
        let reading = self.live.reading.as_ref().filter(|_| !self.live.surges.is_unconfirmed(now, settings))?;
        let units = |load: f64| load / (reading.supply.each * utilisation);
        let present = units(reading.estimate());
        let or_present = |load: Option<f32>| load.map_or(present, |load| units(load.into()));
        let outlook = self.predictor.outlook();
        Some(Prospect {
            present,
            recent: or_present(stats::seen(self.predictor.history().load()).next_back()),
            expected: or_present(outlook.and_then(|outlook| stats::peak(outlook.path.iter().copied()))),
            bound: or_present(outlook.map(|outlook| outlook.calibrated)),
        })
    }

    /// The serving units that the highest load which the samples allow would need.
    pub fn safe_units(&self, settings: &Settings) -> u32 {
        let units = |reading: &Reading| reading.supply.units_for(reading.at_most + reading.hidden, settings.threshold);
        self.live.reading.as_ref().map_or(0, units)
    }

    fn units_for(&self, load: f64, supply: &Supply, fleet: &Fleet, settings: &Settings) -> u32 {
        let serving = supply.units_for(load, settings.threshold);
        // The replacements may break too, so the allowance has a limit.
        let units = serving.saturating_add(fleet.broken.min(serving.div_ceil(2)));
        let useful = self.live.reading.as_ref().and_then(|reading| reading.useful_units(settings.threshold));
        // Idle usage is inferred, and could be mistaken. So it stops growth, and never takes a unit away.
        useful.map_or(units, |useful| units.min(useful.max(fleet.current)))
    }
}
