//! The rules that every world must keep, judged by the true load, which the operator never sees.

use std::collections::VecDeque;

use serde_json::Value;

use super::{
    rival::Rival,
    scenario::{MESSAGES_EACH, Mishap, Role, Scenario},
    size_rules::SizeReferee,
};
use crate::{
    api::PredictiveScalerSpec,
    policy::{HPA_SYNC, HPA_TOLERANCE, HpaController, HpaMetric, HpaRule, Settings, Snapshot},
    series::{History, Span},
    simulation::{
        app::{App, Lie},
        stage::condition,
    },
};

/// In seconds, with one for the requests of a pass and one for the controller that follows it.
pub const ONE_PASS: i64 = 15 + 2;
/// So long after the last change of anything, a count must have come to rest.
pub const SETTLING: i64 = 25 * 60;
/// The scale-in window, and a step of five minutes.
const MARGIN_LASTS: i64 = 10 * 60;
/// For so long, the samples and pods of a mishap are still about.
pub const AFTERMATH: i64 = 3 * 60;
/// Samples give the load only this nearly while pods come and go, or where the load is uneven.
const ACCURACY: f64 = 0.97;
/// Over the highest load: a bound may be half as much again, in a band of up to a quarter.
pub const MAX_BOUND: f64 = 1.5 * 1.25;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rule {
    AsSoonAsAnHpa,
    NeverBelowTheNeed,
    RestsAtTheNeed,
    SaysWherePodsDoNotHelp,
    KeepsItsHistory,
    SizesCoverTheNeed,
    NoOutageThatAnHpaAvoids,
    CostsLittleMoreThanAnHpa,
    NeverPanics,
}

pub type Breach = (Rule, String);

pub struct Referee {
    settings: Settings,
    /// What one pod should take, and what it uses of that with no load.
    each: f64,
    idle: f64,
    half_request: f64,
    reads_query: bool,
    /// A copy of the workload, under an HPA at the threshold.
    pub twin: App,
    /// A published count takes a second to reach the pods, so the twin's does too. Both then get the same samples.
    published: Option<u32>,
    role: Role,
    pub rival: Rival,
    /// The pods cannot reach the threshold, so no count follows from it.
    is_capped: bool,
    hpa: (HpaRule, HpaController),
    /// The second at which the HPA looks, which is that of the operator's passes: which comes first is luck.
    pub phase: i64,
    /// The counts that the HPA has reached, and by when the scaler must have.
    due: Vec<(i64, u32)>,
    /// The bounds of the forecast in the time that a scale-in may lag behind them, in pods.
    margins: VecDeque<(i64, u32)>,
    /// The factor by which a sample that is credible enough to be learned may be too high.
    wildest: f64,
    /// When the last trial for a ceiling began, and the least that each pod had been using.
    trial: Option<(i64, f64)>,
    need: u32,
    count: Option<u32>,
    /// The workload's in the last second. They follow a published count a second later.
    replicas: u32,
    /// When the load last changed, or anything went wrong.
    disturbed_at: i64,
    mishap_at: i64,
    /// When the count last moved towards the need, which rate limits and idle usage can draw out.
    approached_at: i64,
    /// Takes the place of the rules for counts.
    sizes: Option<SizeReferee>,
    /// How often each rule was put to the test.
    pub checks: [u64; 7],
}

/// What an HPA sees that aims at `target` of a pod's capacity.
pub fn metric_for_hpa(app: &App, reads_query: bool, target: f64, now: i64) -> Option<HpaMetric> {
    if reads_query { app.total_for_hpa(target * MESSAGES_EACH, now) } else { app.cpu_for_hpa(target, now) }
}

/// The least that the newest sample may give for the load, and the seconds since that sample began.
pub fn load_that_samples_show(app: &App, now: i64) -> (f64, i64) {
    let unseen = app.scrape(now - 2).map_or(AFTERMATH, |scrape| now - scrape.began + 2);
    ((0..unseen).map(|ago| ACCURACY * app.load.at(now - ago)).fold(f64::INFINITY, f64::min), unseen)
}

/// Where pods are also throttled, the reason names that.
fn may_be_trial(reason: &str) -> bool {
    reason.contains("stands flat") || reason.contains("near their ceiling")
}

impl Referee {
    pub fn new(scenario: &Scenario, app: &App) -> Self {
        let spec: PredictiveScalerSpec = serde_json::from_value(scenario.scaler["spec"].clone()).unwrap();
        let settings = spec.validate().unwrap().settings;
        let template = app.workload.template;
        let behavior = settings.behavior.clone().with_tolerance(HPA_TOLERANCE);
        let is_wild = |(.., mishap): &(i64, i64, Mishap)| matches!(mishap, Mishap::Metrics(Lie::Wild(_)));
        Self {
            each: settings.threshold * if scenario.reads_query { MESSAGES_EACH } else { template.request },
            idle: if scenario.reads_query { 0.0 } else { template.idle },
            half_request: template.request / 2.0,
            reads_query: scenario.reads_query,
            twin: app.clone(),
            published: None,
            role: scenario.role,
            trial: None,
            rival: Rival::new(scenario, &settings, app),
            is_capped: template.ceiling < template.request,
            hpa: (HpaRule { min: settings.min, max: settings.max, behavior }, HpaController::default()),
            settings,
            phase: 0,
            due: Vec::new(),
            margins: VecDeque::new(),
            wildest: if scenario.mishaps.iter().any(is_wild) { 5.0 } else { 1.0 },
            need: 0,
            count: None,
            replicas: 0,
            disturbed_at: 0,
            mishap_at: 0,
            approached_at: 0,
            sizes: scenario.is_sized().then(|| SizeReferee::new(scenario)),
            checks: [0; 7],
        }
    }

    fn pods_help(&self) -> bool {
        self.idle < self.each
    }

    /// The fewest pods that keep this load under the threshold, within the bounds.
    pub fn need(&self, load: f64) -> u32 {
        let room = if self.pods_help() { self.each - self.idle } else { self.each };
        ((load / room - 1e-6).ceil() as u32).clamp(self.settings.min, self.settings.max)
    }

    /// The need, as far as a sample of so many `pods` shows it: it holds the idle usage of no others.
    fn need_shown(&self, load: f64, pods: usize) -> u32 {
        self.need(load).min(((load + self.idle * pods as f64) / self.each).ceil() as u32)
    }

    pub fn step(&self) -> Span {
        self.settings.forecast.step
    }

    pub fn note_disturbance(&mut self, now: i64) {
        (self.disturbed_at, self.mishap_at) = (now, now);
    }

    /// What the HPA saw a moment before the metrics failed, the scaler's pass did not.
    pub fn forgive(&mut self) {
        self.due.clear();
    }

    /// Passes can come every five seconds.
    pub fn wants_margin(&self, now: i64) -> bool {
        now - self.disturbed_at >= SETTLING - MARGIN_LASTS && now % 5 == 0
    }

    /// A forecast counts on no more for a pod than pods have served, which is at least what they serve now.
    pub fn note_margin(&mut self, now: i64, bound: f64, app: &App) {
        let present = self.idle + app.load.at(now) / app.workload.ready().max(1) as f64;
        let each = if self.reads_query { self.each } else { self.each.min(present.max(self.half_request)) };
        // The bound is the scaler's own word, so it counts only as far as the true load could ever justify.
        let highest = app.load.highest() + self.idle * f64::from(self.settings.max);
        let bound = bound.min(MAX_BOUND * self.wildest * highest);
        self.margins.retain(|(at, _)| now - at <= MARGIN_LASTS);
        self.margins.push_back((now, (bound / each).ceil() as u32));
    }

    /// `count` is what the scaler asks for. While no process can lead, the HPA's controller is taken to be down too.
    pub fn watch(&mut self, now: i64, app: &App, count: u32, is_up: bool, status: &Value) -> Result<(), Breach> {
        let need = self.need(app.load.at(now));
        self.need = need;
        if app.load.at(now) != app.load.at(now - 1) {
            self.disturbed_at = now;
        }
        if let Some(sizes) = &mut self.sizes {
            self.checks[Rule::SizesCoverTheNeed as usize] = sizes.checks;
            return sizes.watch(now, app, now - self.mishap_at, now - self.disturbed_at);
        }
        self.run_twin(now, app, is_up);
        self.check_lateness(now, app, count.max(app.workload.replicas))?;
        self.rival.watch(now, app, now - self.mishap_at)?;
        self.checks[Rule::NoOutageThatAnHpaAvoids as usize] = self.rival.answers;
        if self.is_capped {
            return Ok(());
        }
        let before = self.count.replace(count).unwrap_or(count);
        if count < before {
            self.check_lowering(now, app, before, count)?;
        } else if count > before && status["reason"].as_str().is_some_and(may_be_trial) {
            let load = (now - AFTERMATH..now).map(|time| app.load.at(time)).fold(f64::INFINITY, f64::min);
            self.trial = Some((now, self.idle + load / (app.workload.ready() as f64).max(before.into())));
        }
        // Pods that do not help are added up to the maximum, which a rate limit can draw out.
        if count.abs_diff(need) < before.abs_diff(need) || (count > before && !self.pods_help()) {
            self.approached_at = now;
        }
        let is_settled = now - self.disturbed_at >= SETTLING && now - self.approached_at >= SETTLING - MARGIN_LASTS;
        match is_settled && now % 60 == 0 {
            // The bound behind a count that was written in this very second has yet to be read.
            true if self.pods_help() => self.check_rest(now, app, before, status),
            true => self.check_stop(count, status),
            false => Ok(()),
        }
    }

    fn run_twin(&mut self, now: i64, app: &App, is_up: bool) {
        self.twin.step(now);
        self.twin.workload.replicas = self.published.take().unwrap_or(self.twin.workload.replicas);
        let before = self.twin.workload.replicas;
        if !is_up {
            (self.due, self.hpa.1) = Default::default();
        } else if now % HPA_SYNC.secs() == self.phase {
            let metric = metric_for_hpa(&self.twin, self.reads_query, self.settings.threshold, now);
            let (count, _) = self.hpa.1.sync(&self.hpa.0, now, before, [metric]);
            match self.role {
                Role::Publish => self.published = Some(count),
                Role::Replace | Role::Feed => self.twin.workload.replicas = count,
            }
            self.due.extend((count > before).then_some((now + ONE_PASS, count)));
        }
        // Pods that nothing needs would give it a head start on the next rise, so it goes on from the scaler's.
        let (replicas, own) = (self.twin.workload.replicas, app.workload.replicas);
        // The load may have jumped since the sample on which the scaler has scaled in, three seconds ago.
        let has_scaled_in = own < std::mem::replace(&mut self.replicas, own);
        let sampled = if has_scaled_in { app.scrape(now - 3).map(|scrape| self.need(scrape.load)) } else { None };
        let need = self.need.min(sampled.unwrap_or(u32::MAX));
        let is_ahead = replicas > own && (!is_up || (replicas > need && self.due.is_empty()));
        if self.pods_help() && is_ahead {
            self.twin = app.clone();
            self.published = None;
            // Its window would otherwise begin with the counts that it has just lost.
            self.hpa.1.sync(&self.hpa.0, now, own, [Some(HpaMetric::total(own.into(), own))]);
        }
    }

    fn check_lateness(&mut self, now: i64, app: &App, count: u32) -> Result<(), Breach> {
        if self.due.is_empty() {
            return Ok(());
        }
        // Beyond what the newest sample shows, the HPA is there by luck, or because it looked a moment earlier.
        let shown = self.twin.scrape(now).map_or(0, |scrape| {
            // Pods that the scaler has added before the HPA did take load out of that sample, and have none of their own yet.
            let ready_by = |app: &App, time: i64| {
                app.workload.pods.iter().filter(|pod| pod.state.ready && pod.state.readiness_changed < time).count()
            };
            let ahead = |time| ready_by(app, time).saturating_sub(ready_by(&self.twin, time));
            let early = (scrape.began..now).step_by(5).map(ahead).max().unwrap_or(0);
            let unseen = early.min(ready_by(app, now) - ready_by(app, scrape.began));
            // A window holds a scale-out to what its oldest sample showed.
            let oldest = self.twin.scrape(now - self.settings.behavior.up.window.secs()).unwrap_or(scrape);
            let load =
                ACCURACY * scrape.load.min(oldest.load) * (1.0 - unseen as f64 / app.workload.ready().max(1) as f64);
            // No sample shows what pods that are yet to come will use for idling.
            self.need_shown(load, ready_by(app, now))
        });
        self.due.iter_mut().for_each(|(_, owed)| *owed = self.need.min(shown).min(*owed));
        let met = self.due.extract_if(.., |(_, owed)| count >= *owed).count();
        self.checks[Rule::AsSoonAsAnHpa as usize] += met as u64;
        let Some((_, owed)) = self.due.iter().find(|(deadline, _)| now >= *deadline) else { return Ok(()) };
        Err((
            Rule::AsSoonAsAnHpa,
            format!("the HPA reached {owed} a pass ago, the load needs that, and the count is {count}"),
        ))
    }

    /// A rise that no sample can show yet is not held against it.
    fn check_lowering(&mut self, now: i64, app: &App, from: u32, to: u32) -> Result<(), Breach> {
        self.checks[Rule::NeverBelowTheNeed as usize] += 1;
        let (load, unseen) = load_that_samples_show(app, now);
        // Nor is the idle usage of pods that did not serve all through that sample.
        let sampled =
            app.workload.pods.iter().filter(|pod| pod.state.ready && pod.state.readiness_changed <= now - unseen);
        let need = self.need_shown(load, sampled.count());
        let message = || format!("the count fell from {from} to {to}, and the load needs {need}");
        if to < need { Err((Rule::NeverBelowTheNeed, message())) } else { Ok(()) }
    }

    /// A load that throttles some pods is not constant to the operator.
    fn check_rest(&mut self, now: i64, app: &App, count: u32, status: &Value) -> Result<(), Breach> {
        let is_throttled = !self.reads_query && now - app.workload.throttled_at < SETTLING;
        self.checks[Rule::RestsAtTheNeed as usize] += 1;
        let need = self.need;
        let calibrated = self.margins.iter().map(|(_, pods)| *pods).max().unwrap_or(0);
        // As for an HPA, what the present pods use for idling is part of the total.
        let measured = ((app.load.at(now) + self.idle * f64::from(count)) / self.each + 1e-6).ceil() as u32;
        let least = if is_throttled { self.need(ACCURACY * app.load.at(now)) } else { need };
        // A slump is let go slowly, so the count is not at rest yet.
        let is_slump = status["reason"].as_str().is_some_and(|reason| reason.contains("far below what is usual"));
        let has_fallen = || (now - 4 * 3_600..now).any(|time| app.load.at(time) > 2.5 * app.load.at(now));
        let careful = self.kept_after_a_trial(now, app, count);
        // The busiest of uneven pods reaches its limit before their mean reaches the threshold.
        let would_throttle = !self.reads_query && app.workload.busiest_with_one_fewer(now) > 0.93;
        let spared = if would_throttle { count } else { 0 };
        let usual = need.max(measured).max(calibrated).max(careful).max(spared);
        let most = if is_throttled || (is_slump && has_fallen()) { u32::MAX } else { usual };
        let message =
            || format!("the load is constant and needs {need}, the margin {calibrated}, and the count is {count}");
        if (least..=most).contains(&count) { Ok(()) } else { Err((Rule::RestsAtTheNeed, message())) }
    }

    /// Where the total moved in a trial, as idle usage makes it, that level may be a ceiling and is stayed under.
    fn kept_after_a_trial(&self, now: i64, app: &App, count: u32) -> u32 {
        let Some((began, level)) = self.trial else { return 0 };
        let has_moved = (began - AFTERMATH..began + MARGIN_LASTS).any(|time| app.load.at(time) != app.load.at(began));
        let total = app.load.at(now) + self.idle * f64::from(count);
        if has_moved || self.idle > 0.0 { (total / ACCURACY / (0.95 * level)).ceil() as u32 } else { 0 }
    }

    fn check_stop(&mut self, count: u32, status: &Value) -> Result<(), Breach> {
        self.checks[Rule::SaysWherePodsDoNotHelp as usize] += 1;
        if condition(status, "SignalSound")["status"] != "False" && count < self.settings.max {
            return Err((Rule::SaysWherePodsDoNotHelp, "more pods do not help, and no condition says so".to_owned()));
        }
        Ok(())
    }

    /// Every bin that was saved under the first spec must still be there at the end, when that spec is back. One
    /// in which pods were saturated may have been raised.
    pub fn check_history(&mut self, earlier: &Snapshot, last: &Snapshot) -> Result<(), Breach> {
        let Some(earlier) = earlier.series.first().map(|series| &series.history) else { return Ok(()) };
        self.checks[Rule::KeepsItsHistory as usize] += 1;
        let last = last.series.first().map(|series| &series.history).filter(|last| last.step() == earlier.step());
        let at =
            |history: &History, bin: i64| history.load().get(usize::try_from(bin - history.first()).ok()?).copied();
        let is_lost = |(bin, load): &(i64, &f32)| {
            !load.is_nan() && !last.and_then(|last| at(last, *bin)).is_some_and(|kept| kept >= **load)
        };
        match (earlier.first()..).zip(earlier.load()).filter(is_lost).count() {
            0 => Ok(()),
            lost => Err((Rule::KeepsItsHistory, format!("{lost} of {} saved bins are gone or lower", earlier.len()))),
        }
    }
}
