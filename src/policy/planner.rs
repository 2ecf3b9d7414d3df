//! The state machine that the operator and `backtest` both drive. Times are Unix seconds.

mod scheduled;
mod sizes;

use std::ops::Range;

use super::{
    Cause, Decision, Event, HoldReason, Limit, PlannerState, PodReport, Reading, Room, ScaleUpLimits, SeenCapacity,
    Settings,
    behavior::Pacer,
    promise::Promise,
    room::{DemandForecast, RoomKeeper},
    track::{Need, Track, TrackKind, further_key},
};
use crate::{
    forecast::{MAX_HORIZON, Predictor, Trained, Training},
    series::{Bin, History, Span},
};

/// A smaller change of the clock leaves a short gap, or costs a few samples.
pub const CLOCK_JUMP: Span = Span::minutes(1);

#[derive(Clone, Copy, Debug, Default)]
pub struct ReplicaStatus {
    /// The count that is asked for now.
    pub current: u32,
    /// The workload's own count, where `current` is only a minimum for it. A rise up to this adds nothing.
    pub in_place: u32,
    /// The units that serve. `None` when decisions are not carried out, so that the promise is judged as if they were.
    pub ready: Option<u32>,
    /// Units that hold a place in the count and plainly do not serve, where others like them do.
    pub broken: u32,
    /// Units that do not serve now, and that a scale-in might keep in place of ones that do.
    pub unavailable: u32,
    /// The fewest nodes that hold what pods request.
    pub requested: u32,
    /// The count to keep while the spec is invalid.
    pub held: Option<u32>,
    /// The target's own least and greatest count, which narrow the scaler's.
    pub bounds: Option<(u32, u32)>,
    /// How long the present units say they took to start.
    pub startup_hint: Option<Span>,
}

pub struct Planner {
    settings: Settings,
    state: PlannerState,
    pacer: Pacer,
    room: RoomKeeper,
    startup_hint: Option<Span>,
    scale_up_limits: ScaleUpLimits,
    events: Vec<Event>,
    /// The units that there were at the last decision.
    units: u32,
    is_restoring: bool,
}

impl Planner {
    pub fn new(settings: Settings, state: PlannerState, now: i64) -> Self {
        let mut planner = Self {
            settings,
            state,
            pacer: Pacer::default(),
            room: RoomKeeper::default(),
            startup_hint: None,
            scale_up_limits: ScaleUpLimits::default(),
            events: Vec::new(),
            units: 0,
            is_restoring: false,
        };
        planner.match_tracks_to_settings(now);
        planner
    }

    /// Keeps whatever still applies under the new settings.
    pub fn configure(&mut self, settings: Settings, now: i64) {
        if settings.forecast.keep < self.settings.forecast.keep {
            self.keep_for_undo(now);
        }
        let before = std::mem::replace(&mut self.settings, settings);
        self.match_tracks_to_settings(now);
        if before.forecast != self.settings.forecast {
            self.state.all_mut().for_each(|track| track.predictor.request_replay());
        }
        if (before.threshold, before.forecast.confidence)
            != (self.settings.threshold, self.settings.forecast.confidence)
        {
            self.restart_promise();
        }
    }

    /// Retires a copy of each history, which will outgrow a shorter length if it has not yet.
    pub fn keep_for_undo(&mut self, now: i64) {
        let PlannerState { tracks, sizes, retired, .. } = &mut self.state;
        let histories = tracks[..self.settings.metrics.len()].iter().chain(&*sizes);
        histories.for_each(|track| retired.put(now, track.series()));
    }

    /// The present count may be there for a forecast that only the saved state has, so scale-in waits for that.
    pub fn set_restoring(&mut self, is_restoring: bool) {
        self.is_restoring = is_restoring;
    }

    pub fn set_scale_up_limits(&mut self, scale_up_limits: ScaleUpLimits) {
        self.scale_up_limits = scale_up_limits;
    }

    /// While an event lasts, forecasts follow its load. Once it is over, all that was learned from it is forgotten.
    pub fn set_events(&mut self, events: Vec<Event>, now: i64) {
        let over = events.iter().map(|event| event.period.clone()).filter(|period| period.end <= now);
        self.state.all_mut().for_each(|track| track.predictor.leave_out(over.clone().collect()));
        self.events = events;
    }

    /// Takes over a saved state, and adds to it what has been measured since this planner began.
    pub fn restore(&mut self, saved: PlannerState, now: i64) {
        let live = std::mem::replace(&mut self.state, saved);
        self.match_tracks_to_settings(now);
        live.retired.0.iter().for_each(|(since, series)| self.state.retired.put(*since, (**series).clone()));
        for (track, mut live) in self.state.all_mut().zip(live.tracks.into_iter().chain(live.sizes)) {
            let forecast = track.kind.forecast(&self.settings.forecast);
            std::mem::swap(&mut track.predictor, &mut live.predictor);
            // A history that ends in the future was saved under a clock that ran ahead.
            let ahead = live.predictor.history().time(live.predictor.history().len()) - now;
            if ahead > CLOCK_JUMP.secs() + forecast.step.secs() {
                live.predictor.shift(Span::seconds(-ahead));
            }
            live.predictor.absorb(&track.predictor, &forecast);
            *track = live;
        }
    }

    /// Moves the history along with a clock that was set, and forgets whatever else was timed by it. A machine that has
    /// slept looks the same, so a jump ahead that leaves most of the history is a gap, and the seasons stay in place.
    pub fn follow_clock(&mut self, jump: Span) {
        let longest_sleep = self.settings.forecast.step.times(self.settings.forecast.keep / 2);
        let shift = if (Span::default()..longest_sleep).contains(&jump) { Span::default() } else { jump };
        self.state.all_mut().for_each(|track| track.follow_clock(shift));
        self.state.startup.forget_awaited();
        self.state.promise.forget_decided();
        self.pacer = Pacer::default();
    }

    pub fn restart_promise(&mut self) {
        self.state.promise = Promise::default();
    }

    fn match_tracks_to_settings(&mut self, now: i64) {
        let near = self.reach();
        let horizon = |lead: Span| horizon(near, lead, &self.settings);
        self.state.conform(&self.settings, horizon, now);
    }

    /// Drops the histories that edits displaced over a day ago.
    pub fn expire_retired(&mut self, now: i64) {
        self.state.retired.expire(now);
    }

    /// The tracks that decide the count.
    fn near(&self) -> &[Track] {
        &self.state.tracks[..self.settings.metrics.len()]
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn state(&self) -> &PlannerState {
        &self.state
    }

    /// One for each metric, in order.
    pub fn predictors(&self) -> impl Iterator<Item = &Predictor> {
        self.near().iter().map(|track| &track.predictor)
    }

    /// One for each metric, in order.
    pub fn pod_reports(&self) -> impl Iterator<Item = PodReport> {
        self.near().iter().map(Track::pod_report)
    }

    /// Adds what the pods of the metric with this key were seen to serve before this planner began.
    pub fn recall(&mut self, key: &str, earlier: SeenCapacity) {
        self.state.tracks.iter_mut().filter(|track| track.key == key).for_each(|track| track.recall(earlier));
    }

    pub fn promise_kept(&self) -> Option<f64> {
        self.state.promise.kept()
    }

    pub fn startup(&self) -> Span {
        let learned = self.state.startup.learned().or(self.startup_hint);
        self.settings.startup.or(learned).unwrap_or(self.settings.assumed_startup)
    }

    /// A forecast starts from the time of its readings, and must reach until a unit asked for now is ready.
    fn reach(&self) -> Span {
        Span::seconds(self.age().secs() + self.lead().wait().secs() + self.startup().secs())
    }

    fn horizon(&self, lead: Span) -> usize {
        horizon(self.reach(), lead, &self.settings)
    }

    fn age(&self) -> Span {
        self.state.tracks.iter().map(Track::age).max().unwrap_or_default()
    }

    /// Step 1: takes one reading for each metric, `None` where it could not be read.
    pub fn record(&mut self, now: i64, readings: Vec<Option<Reading>>) {
        for (track, reading) in self.state.tracks.iter_mut().zip(readings.iter().cloned().cycle()) {
            track.record(now, reading, self.units, &self.settings);
        }
    }

    /// Step 2: closes the bins that end by `until`, and forecasts from them.
    pub fn advance(&mut self, until: i64) {
        for track in self.state.all_mut() {
            track.predictor.advance(until, &track.kind.forecast(&self.settings.forecast));
        }
    }

    pub fn closes_a_bin(&self, until: i64) -> bool {
        self.state.all().map(|track| track.predictor.history()).any(|history| history.time(history.len() + 1) <= until)
    }

    /// The predictors of the near tracks, and of those that look further.
    pub fn all_predictors(&self) -> impl Iterator<Item = &Predictor> {
        self.state.tracks.iter().map(|track| &track.predictor)
    }

    /// Step 3. The count is the greatest of what the HPA's rule asks for, what is planned, and what is held in doubt.
    /// `behavior` and the bounds come last.
    pub fn decide(&mut self, now: i64, replicas: ReplicaStatus) -> Decision {
        self.keep_accounts(now, replicas);
        let current = replicas.current;
        let (least, most) = replicas.bounds.unwrap_or((0, u32::MAX));
        let [min, max] = [self.settings.min, self.settings.max].map(|bound| bound.min(most).max(least));
        let by_hpa = self.hpa_need(&replicas);
        let reactive = self.present_needs(now, &replicas).chain(by_hpa.clone()).map(|(units, _)| units).max();
        let (planned, due) = self.greatest_need(now, &replicas);
        let late = due.and_then(|at| self.lateness(now, at, planned.0.min(max), &replicas));
        let (wanted, cause) = by_hpa.filter(|(units, _)| *units > planned.0).unwrap_or(planned);
        let hold = self.hold(now, current).filter(|(held, _)| *held > wanted.max(min));
        let doubt = hold.map(|(_, why)| why);

        let bounded = hold.map_or(wanted, |(held, _)| held).clamp(min, max);
        let tolerated = self.settings.behavior.tolerate(current, bounded);
        let from = current.max(replicas.in_place.min(tolerated));
        let (paced, pace_limit) = self.pacer.pace(&self.settings.behavior, now, from, tolerated);
        if self.near().iter().all(|track| track.why_held(now) == Some(HoldReason::Missing)) {
            self.pacer.was_blind();
        }
        let pace_limit = pace_limit.or((tolerated != bounded).then_some(Limit::Tolerance));
        // This comes after the pacer, so that a moment of uncertainty does not start the whole window again.
        let (safe, why_safe) = self.safe_count(&replicas);
        let desired = paced.max(safe).clamp(min, max);
        let limit = match desired {
            _ if desired == wanted => None,
            _ if desired == max && wanted.max(current) > max => Some(Limit::Maximum),
            _ if desired == min && wanted.min(current) < min => Some(Limit::Minimum),
            _ if safe > paced => Some(Limit::Held(why_safe)),
            _ => doubt.map(Limit::Held).or(pace_limit),
        };
        let startup = self.startup();
        self.state.promise.decided(now, desired, startup);
        let near = &mut self.state.tracks[..self.settings.metrics.len()];
        near.iter_mut().for_each(|track| track.asked_for(desired, &self.settings));
        self.units = current.max(replicas.in_place);
        Decision { current, desired, reactive, wanted, cause, limit, broken: replicas.broken, late }
    }

    fn hpa_need(&self, replicas: &ReplicaStatus) -> Option<Need> {
        let tracks = self.near().iter().enumerate();
        tracks.filter_map(|(metric, track)| track.hpa_need(metric, replicas, &self.settings)).max_by_key(|need| need.0)
    }

    /// The count under which no scale-in may go for now, and why. It is never above the `current` one.
    fn hold(&self, now: i64, current: u32) -> Option<(u32, HoldReason)> {
        let doubt = self.state.tracks.iter().filter_map(|track| track.why_held(now)).max();
        if let Some(doubt) = doubt.or(self.is_restoring.then_some(HoldReason::Restoring)) {
            return Some((current, doubt));
        }
        let proven = self.near().iter().map(|track| track.proven_units(&self.settings)).max()?;
        Some((proven.min(current), HoldReason::Unproven))
    }

    fn present_needs(&self, now: i64, replicas: &ReplicaStatus) -> impl Iterator<Item = Need> {
        let tracks = self.near().iter().enumerate();
        tracks.filter_map(move |(metric, track)| track.present_need(metric, now, replicas, &self.settings))
    }

    /// The greatest need, with the time that it is for, if that may lie ahead.
    fn greatest_need(&self, now: i64, replicas: &ReplicaStatus) -> (Need, Option<i64>) {
        let tracks = self.near().iter().enumerate();
        let forecasts = tracks.filter_map(|(metric, track)| track.forecast_need(metric, replicas, &self.settings));
        let requests = (replicas.requested > 0).then_some((replicas.requested, Cause::Requests));
        let held = replicas.held.map(|count| (count, Cause::InvalidSpec));
        let trials = self.near().iter().enumerate().filter_map(|(metric, track)| track.trial_need(metric));
        // Among equals the last wins, so a forecast is credited only with what the present does not explain.
        let needs = held.into_iter().chain(trials).chain(forecasts).chain(requests);
        let needs = needs.chain(self.present_needs(now, replicas));
        let need = needs.max_by_key(|(units, _)| *units).unwrap_or((0, Cause::NoMetric));

        let scheduled_demands = self.scheduled_demands(now, Span::default(), need.0, replicas).into_iter();
        match (scheduled_demands.max_by_key(|it| (it.need.0, -it.at)), &need.1) {
            (Some(scheduled), _) => (scheduled.need, Some(scheduled.at)),
            (None, &Cause::Forecast { until, .. }) => (need, Some(until)),
            (None, _) => (need, None),
        }
    }

    /// No scale-in goes below this, which serves the top of every reading.
    fn safe_count(&self, replicas: &ReplicaStatus) -> (u32, HoldReason) {
        match self.near().iter().filter_map(|track| track.safe_units(&self.settings)).max() {
            None | Some((0, _)) => (0, HoldReason::Unsettled),
            Some((serving, why)) => (serving.saturating_add(replicas.unavailable).min(replicas.current), why),
        }
    }

    /// The room for a pool's growth, beyond what its pods request now. `None` while a metric cannot be read.
    pub fn room_in_pool(&mut self, now: i64) -> Option<Room> {
        let demand_forecast = self.demand_forecast(now, self.settings.threshold)?;
        let extra =
            self.room.hold(now, demand_forecast.level(), demand_forecast.present, self.settings.behavior.down.window);
        let least = self.scheduled(now, Span::default()).max(self.settings.min);
        Some(Room { extra, least, most: self.settings.max })
    }

    /// The room for the replicas that a workload will have beyond its present ones, when they are `utilisation` full.
    pub fn room_for_replicas(&mut self, now: i64, present: u32, utilisation: f64, most: u32) -> Option<Room> {
        let lead = self.settings.node_startup?;
        let forecast = self.demand_forecast(now, utilisation)?.level().map_or(0.0, f64::ceil);
        let most = most.min(self.settings.max);
        let level = forecast.max(self.scheduled(now, lead).into()).min(most.into());
        let extra = self.room.hold(now, Some(level), present.into(), self.settings.behavior.down.window);
        Some(Room { extra, least: 0, most })
    }

    /// The demand that the tracks which look furthest forecast.
    fn demand_forecast(&self, now: i64, utilisation: f64) -> Option<DemandForecast> {
        let mut furthest = self.state.tracks.iter().rev().take(self.settings.metrics.len());
        furthest.try_fold(DemandForecast::default(), |all, track| {
            Some(all.max(track.demand_forecast(now, utilisation, &self.settings)?))
        })
    }

    /// The highest count that is known to be asked for by `earlier` from now.
    fn scheduled(&self, now: i64, earlier: Span) -> u32 {
        let replicas = ReplicaStatus { current: self.units, ..ReplicaStatus::default() };
        self.scheduled_demands(now, earlier, 0, &replicas).iter().map(|it| it.need.0).max().unwrap_or(0)
    }

    /// Tells the rate limits and the start-up timer that a decision was carried out.
    pub fn applied(&mut self, now: i64, from: u32, to: u32) {
        let from = from.max(self.units.min(to));
        self.pacer.changed(now, from, to);
        if to > from {
            self.state.startup.asked(now, to);
        }
    }

    fn keep_accounts(&mut self, now: i64, replicas: ReplicaStatus) {
        self.startup_hint = self.startup_hint.or(replicas.startup_hint);
        let PlannerState { tracks, startup, promise, .. } = &mut self.state;
        // Nothing starts when decisions are not carried out, so there is nothing to time.
        startup.observe(now, replicas.ready.map_or(0, |_| replicas.current), replicas.ready.unwrap_or(0));
        let Some(ready) = replicas.ready.or(promise.would_be_ready().map(|count| count.max(replicas.in_place))) else {
            return;
        };
        let breached = |track: &Track| track.breached(now, ready, replicas.ready.is_some(), &self.settings);
        if let Some(breached) = tracks.iter().filter_map(breached).max() {
            promise.check(now, breached);
        }
    }

    /// What is measured wavers, and each new horizon costs a replay, so a shorter one must be much shorter.
    fn horizon_for(&self, track: &Track) -> usize {
        let lead = match track.kind {
            TrackKind::Further => self.settings.node_startup.unwrap_or_default(),
            _ => Span::default(),
        };
        // A resize needs no start-up.
        let wanted =
            if track.kind.is_request() { horizon(track.age(), lead, &self.settings) } else { self.horizon(lead) };
        let present = track.predictor.horizon();
        let measured = self.settings.startup.is_none() || self.age() > Span::default();
        let settled = measured && wanted <= present && 3 * wanted > 2 * present;
        if settled { present } else { wanted }
    }

    /// The key of the first track whose models are due for training.
    pub fn training_due(&self) -> Option<&str> {
        let due = |track: &&Track| track.predictor.training_due(&self.settings.forecast, self.horizon_for(track));
        self.state.tracks.iter().chain(self.forecasting_sizes()).find(due).map(|track| track.key.as_str())
    }

    pub fn training(&self, key: &str) -> Option<Training> {
        let track = self.state.all().find(|track| track.key == key)?;
        Some(track.predictor.training(&track.kind.forecast(&self.settings.forecast), self.horizon_for(track)))
    }

    pub fn adopt(&mut self, key: &str, trained: Trained) {
        if let Some(track) = self.state.all_mut().find(|track| track.key == key) {
            track.predictor.adopt(trained, &track.kind.forecast(&self.settings.forecast));
        }
    }

    /// The bins of a history that Prometheus may know better.
    pub fn unmeasured(&self, key: &str) -> Range<Bin> {
        let track = self.state.all().find(|track| track.key == key);
        track.map_or(0..0, |track| track.unmeasured(track.kind.forecast(&self.settings.forecast).keep))
    }

    pub fn backfill(&mut self, key: &str, earlier: &History) {
        let own = self.settings.sizes.iter().find(|rule| rule.metric.key == key).map(|it| it.settings(&self.settings));
        let is_of_metric = |track: &&mut Track| track.key == key || track.key == further_key(key);
        let tracks = self.state.all_mut().filter(is_of_metric);
        let settings = own.as_ref().unwrap_or(&self.settings);
        for track in tracks.filter(|track| track.predictor.history().step() == earlier.step()) {
            if track.kind == TrackKind::MemoryRequest {
                track.backfill_peaks(earlier, settings);
            } else {
                track.backfill(earlier, settings);
            }
        }
    }
}

fn horizon(reach: Span, lead: Span, settings: &Settings) -> usize {
    (Span::seconds(reach.secs() + lead.secs()).steps(settings.forecast.step) + 1).min(MAX_HORIZON)
}

#[cfg(test)]
mod tests;
