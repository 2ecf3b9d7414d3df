//! One metric in the planner: what it last read, how far that is trusted, and what it asks for.

mod ahead;
mod kind;
mod need;
mod size;

use std::{collections::VecDeque, ops::Range};

pub use kind::{TrackKind, further_key};
pub use size::PodSize;

use super::{
    Cause, Certainty, HoldReason, Metric, Reading, RetiredHistories, SavedHistory, SeenCapacity, Settings, Supply,
    guards::{CapacityGuard, FreshnessGuard, SharingGuard, Surges, allow_for_slump, surge},
    room::DemandForecast,
};
use crate::{
    forecast::{self, Predictor},
    series::{Bin, History, Span, stats},
};

const AGES_KEPT: usize = 9;

#[derive(Clone)]
pub struct Track {
    pub key: String,
    pub kind: TrackKind,
    pub covariates: Vec<String>,
    pub predictor: Predictor,
    live: Live,
}

/// What is not worth keeping across a restart.
#[derive(Clone, Default)]
struct Live {
    freshness: FreshnessGuard,
    surges: Surges,
    capacity: CapacityGuard,
    sharing: SharingGuard,
    reading: Option<Reading>,
    /// What the units can serve. It outlives a failed reading, as do the next two, so that a forecast can still be sized.
    supply: Option<Supply>,
    /// The total may only follow the count, so its forecast would buy pods for pods.
    follows_count: bool,
    /// The metric is the CPU of pods.
    is_cpu: bool,
    /// What the units could serve at the last reading: as granted, and had every size taken effect.
    granted: Option<Supply>,
    decided: Option<Supply>,
    /// The capacity of a unit, while Foresail decides that too.
    sized: Option<PodSize>,
    /// While the forecast decides a size: the load that stands for a whole unit.
    grain: Option<f64>,
    /// For a size: the most that a pod has lately used to start.
    startup: f64,
    ages: VecDeque<Span>,
    /// The bins that only repeat the means of a longer step.
    coarse: Option<Range<Bin>>,
}

/// What has been found out about a metric's pods.
#[derive(Clone, Copy, Default)]
pub struct PodReport {
    pub seen: SeenCapacity,
    /// The use at which the pods stand however many there are.
    pub stuck_at: Option<f64>,
    /// The pods are under the threshold at that use, so the count is only held.
    pub is_held: bool,
    /// The total may only follow the count.
    pub follows_count: bool,
}

impl PodReport {
    /// The reading's certainty, unless the pods are at a ceiling that no limit declares.
    pub fn certainty(&self, reading: Option<&Reading>) -> Certainty {
        match reading.map_or(Certainty::Unknown, Reading::certainty) {
            Certainty::Exact if self.stuck_at.is_some() && !self.is_held => Certainty::LowerBound,
            certainty => certainty,
        }
    }
}

/// A count, and what asks for it.
pub type Need = (u32, Cause);

impl Track {
    pub fn new(key: String, covariates: Vec<String>, predictor: Predictor) -> Self {
        Self { kind: TrackKind::of(&key), key, covariates, predictor, live: Live::default() }
    }

    /// A second track of the same metric, which starts from this one's history.
    pub fn twin(&self, key: String, horizon: usize) -> Self {
        Self::new(key, self.covariates.clone(), Predictor::new(self.predictor.history().clone(), horizon))
    }

    /// The track's history, without its models.
    pub fn series(&self) -> SavedHistory {
        let key = self.key.clone();
        let covariates = self.covariates.clone();
        let history = self.predictor.history().clone();
        SavedHistory { key, covariates, history, caches: Default::default() }
    }

    pub fn rename(&mut self, renamed: &[(String, String)]) {
        for key in std::iter::once(&mut self.key).chain(&mut self.covariates) {
            if let Some((_, present)) = renamed.iter().find(|(former, _)| former == key) {
                key.clone_from(present);
            }
        }
    }

    /// Carries the history over to a new step, length or covariates, and takes back what was retired for those.
    /// Says whether that left the models behind.
    pub fn conform(
        &mut self,
        metric: &Metric,
        forecast: &forecast::Settings,
        retired: &mut RetiredHistories,
        now: i64,
    ) -> bool {
        let before = self.predictor.history();
        let has_new_shape = before.step() != forecast.step || self.covariates != metric.covariates;
        let mut history =
            before.with_covariates(metric.covariates_among(&self.covariates)).resampled(forecast.step, forecast.keep);
        let mut coarse = (forecast.step < before.step()).then(|| history.first()..history.end());
        let mut is_reshaped = has_new_shape;
        for mut earlier in retired.find(metric, forecast) {
            coarse = coarse.map(|bins| earlier.end().max(bins.start)..bins.end);
            earlier.extend_to(history.end(), forecast.keep);
            earlier.fill_from(&history);
            earlier.extend_to(earlier.end(), forecast.keep);
            if has_new_shape || stats::seen(earlier.load()).count() > stats::seen(history.load()).count() {
                (history, is_reshaped) = (earlier, true);
            }
        }
        if has_new_shape || before.len() > forecast.keep {
            retired.put(now, self.series());
        }
        if is_reshaped {
            self.predictor.reshape(history);
            self.covariates.clone_from(&metric.covariates);
            self.live.coarse = coarse;
        }
        is_reshaped
    }

    /// Takes a reading, and learns it if it is credible and has a top. `units` is the count in force.
    pub fn record(&mut self, now: i64, reading: Option<Reading>, units: u32, settings: &Settings) {
        let size_step = self.size_step(settings);
        let Self { live, predictor, .. } = self;
        live.reading = reading.filter(Reading::is_sound);
        live.freshness.check(now, live.reading.as_mut(), settings);
        let Some(reading) = &mut live.reading else { return };
        if let Some(pods) = reading.pods {
            if let Some(steady) = pods.steady {
                live.sharing.observe(steady, reading.supply.each * settings.threshold);
                if pods.is_cpu {
                    let granted = reading.supply.each;
                    live.capacity.observe(steady, granted, PodSize::trusted(live.sized, granted), settings.threshold);
                }
            }
            (live.is_cpu, live.follows_count) = (pods.is_cpu, live.sharing.follows_count(pods.is_cpu));
            live.capacity.allow_for_ceiling(reading);
        }
        live.granted = Some(reading.supply.clone());
        if let Some(size) = live.sized {
            reading.supply = Supply::equal(size.each);
        }
        allow_for_slump(reading, predictor, settings);
        live.supply = Some(reading.supply.clone());
        live.decided.clone_from(&live.supply);
        live.ages.push_front(reading.age);
        live.ages.truncate(AGES_KEPT);
        predictor.set_unit(size_step.unwrap_or(reading.supply.each * settings.threshold));

        let is_credible = live.surges.admit(now, reading, units, predictor.history(), settings);
        match reading.certainty() {
            Certainty::Exact if is_credible => {
                let row = [&[reading.demand], reading.covariates.as_slice()].concat();
                predictor.record(now, &row, &settings.forecast);
            }
            Certainty::LowerBound if is_credible => {
                predictor.record_at_least(now, reading.demand, &settings.forecast);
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

    /// The bins from the first that is missing or coarse to the present.
    pub fn unmeasured(&self, keep: usize) -> Range<Bin> {
        let history = self.predictor.history();
        let oldest = history.end() - keep as Bin;
        let first_gap = history.first() + history.load().iter().take_while(|value| !value.is_nan()).count() as Bin;
        let first = if history.first() > oldest { oldest } else { first_gap.max(oldest) };
        self.live.coarse.as_ref().map_or(first, |coarse| coarse.start.clamp(oldest, first))..history.end()
    }

    pub fn backfill(&mut self, earlier: &History, settings: &Settings) {
        let each = self.live.supply.as_ref().map_or(0.0, |supply| supply.each);
        let earlier = surge::without_glitches(earlier, each, settings);
        if let Some(coarse) = self.live.coarse.take() {
            let mut detailed = self.predictor.history().without(coarse);
            detailed.fill_from(&earlier);
            detailed.fill_from(self.predictor.history());
            self.predictor.reshape(detailed);
        }
        self.predictor.backfill(&earlier, &settings.forecast);
    }

    pub fn follow_clock(&mut self, jump: Span) {
        self.predictor.shift(jump);
        let seen = self.live.capacity.seen();
        self.live = Live { supply: self.live.supply.take(), ..Live::default() };
        self.recall(seen);
    }

    pub fn recall(&mut self, earlier: SeenCapacity) {
        self.live.capacity.recall(earlier);
    }

    pub fn pod_report(&self) -> PodReport {
        let Live { capacity, follows_count, .. } = &self.live;
        PodReport {
            seen: capacity.seen(),
            stuck_at: capacity.stuck_at(),
            is_held: capacity.is_unexplained(),
            follows_count: *follows_count,
        }
    }

    /// The median, since the age of a scraped sample rises and falls like a saw's teeth.
    pub fn age(&self) -> Span {
        let mut ages = Vec::from(self.live.ages.clone());
        ages.sort_unstable();
        ages.get(ages.len() / 2).copied().unwrap_or_default()
    }

    /// The reading, unless it is a surge that may yet turn out to be a glitch.
    fn credible_reading(&self, now: i64, settings: &Settings) -> Option<&Reading> {
        if self.live.surges.is_unconfirmed(now, settings) { None } else { self.live.reading.as_ref() }
    }

    /// Why no scale-in is safe at all.
    pub fn why_held(&self, now: i64) -> Option<HoldReason> {
        let Some(reading) = &self.live.reading else { return Some(HoldReason::Missing) };
        reading.why_open().or(self.live.freshness.hold(now))
    }

    /// Whether demand is above the threshold of `ready` units. `None` if the reading cannot tell. A size that is
    /// decided in answer to the reading came too late for it.
    pub fn breached(&self, now: i64, ready: u32, is_carried_out: bool, settings: &Settings) -> Option<bool> {
        let supply = if is_carried_out { &self.live.granted } else { &self.live.decided }.as_ref()?;
        let reading = self.credible_reading(now, settings)?;
        let load = if reading.certainty() == Certainty::Exact { reading.demand } else { reading.likely().0 };
        let above = load > supply.capacity(ready) * settings.threshold * (1.0 + 1e-9);
        (above || reading.certainty() != Certainty::Unknown).then_some(above)
    }

    /// The demand, in units that are each `utilisation` full. Without a forecast, the load is taken to stay as it is.
    pub fn demand_forecast(&self, now: i64, utilisation: f64, settings: &Settings) -> Option<DemandForecast> {
        let reading = self.credible_reading(now, settings)?;
        let units = |load: f64| load / (reading.supply.each * utilisation);
        let present = units(reading.likely().0);
        let or_present = |load: Option<f32>| load.map_or(present, |load| units(load.into()));
        // Room buys whole nodes, which is too dear for a forecast that has no record yet.
        let outlook = if self.predictor.is_calibrated() { self.predictor.outlook() } else { None };
        Some(DemandForecast {
            present,
            recent: or_present(stats::seen(self.predictor.history().load()).next_back()),
            expected: or_present(outlook.and_then(|outlook| stats::peak(outlook.path.iter().copied()))),
            bound: or_present(outlook.map(|outlook| outlook.calibrated)),
        })
    }
}
