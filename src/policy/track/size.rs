//! A metric's track as the evidence for a size.

use super::Track;
use crate::{
    policy::{
        Cause, Certainty, Event, Reading, ReplicaStatus, Settings, Supply,
        sizes::cpu::{self, Demand},
    },
    series::{History, stats},
};

/// What a pod is worth while Foresail decides its size.
#[derive(Clone, Copy)]
pub struct PodSize {
    pub each: f64,
    /// The most that its owner has said it can use, in the template or in the scaler's bounds.
    pub declared: f64,
}

impl Track {
    /// From now on, a unit counts as having this capacity, whatever a reading says. `None` ends that.
    pub fn set_capacity(&mut self, size: Option<PodSize>, settings: &Settings) {
        self.live.sized = size;
        let Some(PodSize { each, .. }) = size else { return };
        self.live.reading.iter_mut().for_each(|reading| reading.supply = Supply::equal(each));
        self.live.supply = Some(Supply::equal(each));
        self.predictor.set_unit(each * settings.threshold);
    }

    /// What the count for `load` goes by. A pod may be unable to use more than was declared, as a single thread is, so
    /// a larger size stands in only for the pods beyond `maxReplicas`.
    pub(super) fn counted(&self, supply: &Supply, load: f64, settings: &Settings) -> Supply {
        let Some(PodSize { each, declared }) = self.live.sized else { return supply.clone() };
        let ceiling = self.live.capacity.seen().ceiling.unwrap_or(f64::INFINITY);
        Supply::equal(each.min(ceiling).min(declared.max(load / settings.threshold / f64::from(settings.max))))
    }

    pub fn record_cpu(&mut self, now: i64, reading: Option<Reading>, pods: u32, settings: &Settings) {
        self.live.grain = cpu::grain(self.predictor.history(), self.live.grain);
        self.record(now, reading, pods, settings);
    }

    /// `None` while nothing is known.
    pub fn cpu_demand(&self, events: &[Event], now: i64, settings: &Settings) -> Option<Demand> {
        let (history, rest) = (self.predictor.history(), cpu::rest(&settings.forecast));
        let lately = || history.past(&settings.forecast.zone).recent(rest.steps(history.step()));
        let usual = match self.predictor.outlook() {
            Some(outlook) => Some((outlook.bound.into(), outlook.label(history.step()))),
            None => stats::peak(stats::seen(lately())).map(|peak| (peak.into(), format!("the peak of {rest}"))),
        };
        let soon = now..now + settings.probation().secs();
        let announced =
            self.event_needs(0, events, soon, &ReplicaStatus::default(), settings).into_iter().filter_map(|need| {
                let (_, (_, Cause::Event { name, load: Some((_, load, _)) })) = need else { return None };
                Some((load, format!("the event {name}")))
            });
        let (bound, source) = announced.chain(usual).max_by(|(a, _), (b, _)| a.total_cmp(b))?;
        let bound = self.live.grain.map_or(bound, |grain| (bound / grain - 1e-6).ceil() * grain);
        let reading = self.live.reading.as_ref().filter(|_| !self.live.surges.is_unconfirmed(now, settings));
        Some(Demand {
            bound,
            source,
            present: reading.map_or(0.0, |reading| reading.likely().0),
            top: reading.filter(|_| self.why_held(now).is_none()).map_or(f64::INFINITY, |reading| reading.top().0),
            highest: stats::peak(stats::seen(history.load())).map_or(0.0, f64::from),
            history: history.step().times(self.predictor.measured()),
        })
    }

    /// For a history that holds the highest sample of each bin, the present one included.
    pub fn record_peak(&mut self, now: i64, reading: Option<Reading>, settings: &Settings) {
        self.predictor.advance(now + settings.forecast.step.secs(), &settings.forecast);
        self.live.reading = reading.filter(Reading::is_sound);
        let Some(reading) = &self.live.reading else { return };
        if self.live.surges.admit(now, reading, 1, self.predictor.history(), settings) {
            self.predictor.raise(now, reading.demand);
        }
    }

    pub fn backfill_peaks(&mut self, earlier: &History, settings: &Settings) {
        self.predictor.backfill(earlier, &settings.forecast);
        for (index, peak) in earlier.load().iter().enumerate() {
            self.predictor.raise(earlier.time(index), (*peak).into());
        }
    }

    pub fn is_read(&self) -> bool {
        self.live.reading.as_ref().is_some_and(|reading| reading.certainty() == Certainty::Exact)
    }
}
