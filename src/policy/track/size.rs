//! A metric's track as the evidence for a size.

use super::Track;
use crate::{
    policy::{
        Cause, Certainty, Event, HoldReason, Reading, ReplicaStatus, Settings, Supply,
        sizes::{
            DAYS_OF_HISTORY,
            cpu::{self, Demand},
            day,
        },
    },
    series::{Bin, History, Span, stats},
};

const BINS_TO_A_GRAIN: Bin = 8;
const FEW_BINS: usize = 100;

/// What a pod is worth while Foresail decides its size.
#[derive(Clone, Copy)]
pub struct PodSize {
    pub each: f64,
    /// The most that its owner has said it can use, in the template or in the scaler's bounds.
    pub declared: f64,
    /// Another autoscaler answers the rises that pods of the declared size would have served.
    pub is_autoscaled: bool,
}

impl PodSize {
    /// The request of which a pod is trusted to use half. A shrink takes nothing from what it can use.
    pub(super) fn trusted(size: Option<Self>, each: f64) -> f64 {
        size.map_or(each, |size| size.declared.max(each))
    }
}

impl Track {
    /// Counts each unit as having this capacity, whatever a reading says. `None` ends that.
    pub fn set_capacity(&mut self, size: Option<PodSize>, settings: &Settings) {
        self.live.sized = size;
        // While the fewest pods can serve the load, the forecast is bought in sizes and not in whole pods.
        let load = self.predictor.outlook().map(|outlook| outlook.calibrated);
        let load = f64::from(load.or(self.predictor.history().past(&settings.forecast.zone).last()).unwrap_or(0.0));
        let is_small = |size: PodSize| load < size.declared * f64::from(settings.min) * settings.threshold;
        self.decide_size(size.is_some_and(is_small), settings);
        let Some(PodSize { each, .. }) = size else { return };
        self.live.reading.iter_mut().for_each(|reading| reading.supply = Supply::equal(each));
        self.live.supply = Some(Supply::equal(each));
        self.predictor.set_unit(self.size_step(settings).unwrap_or(each * settings.threshold));
    }

    /// The load in whose multiples a forecast is bought while a size follows it. Beyond the declared size that is still
    /// the load of a declared pod, or each resize would move the bound, and so cause the next.
    pub(super) fn size_step(&self, settings: &Settings) -> Option<f64> {
        let outgrown = self.live.sized.filter(|size| size.each > size.declared);
        self.live.grain.or(outgrown.map(|size| size.declared * settings.threshold))
    }

    /// While a forecast `decides` a size, it is bought in small steps, each of which is dear.
    pub fn decide_size(&mut self, decides: bool, settings: &Settings) {
        // It takes the whole history, and moves too slowly to be worth that in every bin.
        let history = self.predictor.history();
        let is_due = history.end() % BINS_TO_A_GRAIN == 0 || history.len() < FEW_BINS;
        let kept = if is_due { None } else { self.live.grain };
        self.live.grain = if decides { kept.or_else(|| cpu::grain(history, self.live.grain)) } else { None };
        self.predictor.set_pacing(self.live.grain.map(|_| cpu::pacing(&settings.forecast)));
    }

    /// What the count for `load` goes by. A pod may be unable to use more than was declared, as a single thread is, so
    /// a larger size stands in only for the pods beyond `maxReplicas`.
    pub(super) fn counted(&self, supply: &Supply, load: f64, settings: &Settings) -> Supply {
        let Some(PodSize { each, declared, is_autoscaled }) = self.live.sized else { return supply.clone() };
        let each = if is_autoscaled { each.max(declared) } else { each };
        let ceiling = self.live.capacity.seen().ceiling.unwrap_or(f64::INFINITY);
        Supply::equal(each.min(ceiling).min(declared.max(load / settings.threshold / f64::from(settings.max))))
    }

    pub fn record_cpu(&mut self, now: i64, reading: Option<Reading>, pods: u32, settings: &Settings) {
        self.note_startup(reading.as_ref().map_or(0.0, |reading| reading.starting));
        self.record(now, reading, pods, settings);
    }

    pub fn note_startup(&mut self, cores: f64) {
        self.live.startup = self.live.startup.max(cores);
    }

    /// The most that a pod has used to start, since this was last asked.
    pub fn take_startup(&mut self) -> f64 {
        std::mem::take(&mut self.live.startup)
    }

    pub fn is_saturated(&self) -> bool {
        self.live.reading.as_ref().is_some_and(|reading| reading.why_open() == Some(HoldReason::Saturated))
    }

    /// `None` while nothing is known. `forecaster` is this track or that of the count.
    pub fn cpu_demand(
        &self,
        forecaster: &Self,
        released: Option<i64>,
        events: &[Event],
        now: i64,
        settings: &Settings,
    ) -> Option<Demand> {
        let history = self.predictor.history();
        let soon = now..now + settings.probation().secs();
        let announced = self.event_needs(0, events, soon, &ReplicaStatus::default(), settings).into_iter();
        let announced = highest(announced.filter_map(|need| {
            let (_, (_, Cause::Event { name, load: Some((_, load, _)) })) = need else { return None };
            Some((load, format!("the event {name}")))
        }));
        let with_events = |usual: (f64, String)| highest(announced.clone().into_iter().chain([usual]));
        let reading = self.credible_reading(now, settings);
        let days = day(&settings.forecast).times(DAYS_OF_HISTORY);
        let revision_age = released.map(|at| Span::seconds((now - at).max(0)));
        let steady = cpu::steady_load(self.predictor.studied().load(), days, revision_age, &settings.forecast)?;
        // No size serves more than the most pods can use.
        let ceiling = forecaster.live.capacity.seen().ceiling;
        let usable = |load: f64| ceiling.map_or(load, |each| load.min(each * f64::from(settings.max)));
        let forecast = self.forecast_by(forecaster, settings).and_then(with_events);
        Some(Demand {
            steady: with_events(steady)?,
            forecast: forecast.map(|(load, source)| (usable(load), source)),
            present: reading.map_or(0.0, |reading| usable(reading.likely().0)),
            top: match reading {
                Some(reading) if self.why_held(now).is_none() => reading.top().0,
                _ => f64::INFINITY,
            },
            highest: stats::peak_of(history.load()).map_or(0.0, f64::from),
            history: history.step().times(self.predictor.measured()),
        })
    }

    /// The forecaster's bound in this track's unit. The count's is that of all containers, and takes no pod to be
    /// busier than another.
    fn forecast_by(&self, forecaster: &Self, settings: &Settings) -> Option<(f64, String)> {
        let (outlook, _) = forecaster.forecast()?;
        let bound = f64::from(outlook.bound);
        let bound = forecaster.size_step(settings).map_or(bound, |step| (bound / step - 1e-6).ceil() * step);
        let ratio = |span: Span| {
            let [own, other] = [self, forecaster].map(|track| track.predictor.history().load().iter().rev());
            let pairs = own.zip(other).take(span.steps(settings.forecast.step)).filter(|(a, b)| !(*a + *b).is_nan());
            let (own, other) = pairs.fold((0.0, 0.0), |(own, other), (a, b)| (own + a, other + b));
            (other > 0.0).then(|| own / other)
        };
        let ratio =
            stats::peak([cpu::lately(&settings.forecast), day(&settings.forecast)].into_iter().filter_map(ratio));
        Some((f64::from(ratio?) * bound, outlook.label(settings.forecast.step)))
    }

    /// Takes a reading into a history that holds the highest sample of each bin, the present one included.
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

/// The highest load, with its source. Among equals the last wins.
fn highest(loads: impl Iterator<Item = (f64, String)>) -> Option<(f64, String)> {
    loads.max_by(|(a, _), (b, _)| a.total_cmp(b))
}
