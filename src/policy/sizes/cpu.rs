//! A CPU request follows a forecast that counts each change as dear. It rises at once, and falls only after a rest.

use super::{Leeway, Size, SizeRule, SizedUsage};
use crate::{
    forecast::{self, Pacing},
    policy::Settings,
    series::{History, Span, Unit, stats},
};

/// A resize is worth as much as running the pods for so many steps, of at most a minute each.
const CHANGE_COST: usize = 15;
/// The rests that make up the time of learning.
const RESTS: i64 = 96;
/// The least change of a size that has long rested, and the recent resizes that double it. So a smooth wave is followed
/// in a few large steps, and a jump is still answered.
const MIN_STEP: f64 = 0.05;
const RESIZES_TO_DOUBLE: f64 = 1.8;
/// In cores. A smaller fall frees nothing that another pod could use.
const MIN_FALL: f64 = 0.025;
/// No rise goes further beyond the need to spare a resize, nor beyond the highest load so far.
const MAX_OVERSHOOT: f64 = 1.25;
/// The grains that make up the load's usual distance from its mean, and at most the mean itself.
const GRAINS: (f32, f32) = (6.0, 50.0);

/// In the unit of the size's history.
pub struct Demand {
    /// The load to provide for, and where that figure comes from.
    pub bound: f64,
    pub source: String,
    /// What the latest samples show, and the most that it may be. That is infinite while no fall is safe.
    pub present: f64,
    pub top: f64,
    pub highest: f64,
    pub history: Span,
}

pub fn slow_forecast(scaler: &forecast::Settings) -> forecast::Settings {
    let change_cost = Some(scaler.step.min(Span::minutes(1)).times(CHANGE_COST));
    forecast::Settings { pacing: Pacing { change_cost, ..Pacing::default() }, ..scaler.clone() }
}

/// The step in which load is bought for. Smaller changes are noise beside the load's usual swings, and would use up both
/// the resizes and the breaches that are allowed. It stays as it was `before` while that is about right.
pub fn grain(history: &History, before: Option<f64>) -> Option<f64> {
    let mean = stats::mean_of(history.load())?;
    let swing = stats::mean(stats::seen(history.load()).map(|load| (load - mean).abs()))?;
    let ideal = f64::from((swing / GRAINS.0).max(mean / GRAINS.1)).max(1e-3);
    before.filter(|before| (ideal / 1.5..1.5 * ideal).contains(before)).or(Some(ideal))
}

/// No size falls before it has this much history: a day, or half of what is kept.
pub fn learning(forecast: &forecast::Settings) -> Span {
    Span::DAY.min(forecast.step.times(forecast.keep / 2))
}

/// The least time from a resize to a fall.
pub fn rest(forecast: &forecast::Settings) -> Span {
    Span::seconds(learning(forecast).secs() / RESTS).max(forecast.step.times(3))
}

pub fn next(size: Size, rule: &SizeRule, leeway: &Leeway, demand: &Demand, settings: &Settings, now: i64) -> Size {
    let is_shared = rule.usage == SizedUsage::SharedCpu;
    let pods = if is_shared { settings.min.max(1) } else { 1 };
    let served = |amount: f64| amount * settings.threshold * f64::from(pods);
    let for_load = |load: f64| {
        let each = |pods: u32| load / settings.threshold / f64::from(pods);
        // Past the template's size, a replica is surer to find room than a larger pod is.
        let largest = if is_shared && rule.max.is_none() { leeway.template.max(each(settings.max)) } else { f64::MAX };
        rule.bounded(each(pods).min(largest), leeway)
    };
    // Samples are noisier than bins, so only one that the whole request would not cover is answered at once.
    let is_overloaded = demand.present > demand.bound.max(size.amount * f64::from(pods));
    let (load, source) = if is_overloaded { (demand.present, "now") } else { (demand.bound, &*demand.source) };
    let wanted = for_load(load);
    let safe = wanted.max(if demand.top.is_finite() { for_load(demand.top) } else { size.amount });
    let (learning, rest) = (learning(&settings.forecast), rest(&settings.forecast));

    // A resize is forgotten over half the time of learning.
    let recent = size.recent_resizes * (-2.0 * (now - size.since).max(0) as f64 / learning.secs() as f64).exp();
    let step = 1.0 + (MIN_STEP * (recent / RESIZES_TO_DOUBLE).exp2()).min(1.0);
    let is_worth_a_fall = |to: f64| size.amount >= (step * to).max(to + MIN_FALL);
    let count_can_answer = is_shared && wanted * f64::from(pods) < size.amount * f64::from(settings.max);

    let held = |why: String| (size.amount, format!("; that needs {}, but {why}", Unit::Cores.show(wanted)));
    let (amount, caveat) = match wanted {
        _ if !rule.allows(size.amount, leeway) || wanted > step * size.amount => (wanted, String::new()),
        _ if wanted > size.amount && count_can_answer && wanted < leeway.template => {
            held("the count answers so small a rise".to_owned())
        }
        _ if wanted > size.amount => {
            (wanted.max(for_load(served(step.min(MAX_OVERSHOOT) * size.amount).min(demand.highest))), String::new())
        }
        _ if !is_worth_a_fall(wanted) => (size.amount, String::new()),
        _ if demand.history < learning => held(format!("no size falls before it has {learning} of history")),
        _ if !is_worth_a_fall(safe) => held("the samples do not show that it is safe".to_owned()),
        _ if now - size.since < rest.secs() => held(format!("a size rests for {rest} before it falls")),
        _ => (safe, String::new()),
    };
    let among = if pods > 1 { format!(" over {pods} pods") } else { String::new() };
    let limit = if served(wanted) < load * (1.0 - 1e-6) { ", as far as a size may go" } else { "" };
    let (load, percent) = (Unit::Cores.show(load), 100.0 * settings.threshold);
    let recent_resizes = if amount == size.amount { size.recent_resizes } else { Unit::round(recent + 1.0) };
    Size { recent_resizes, ..size }.moved(
        amount,
        now,
        format!("up to {load} ({source}){among} at {percent:.0}%{limit}{caveat}"),
    )
}
