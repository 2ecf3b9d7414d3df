//! A CPU request rises at once, and falls only after a rest and only by room that the workload can get back.

use super::{Size, SizeBounds, SizeContext, SizeRule, day, learning};
use crate::{
    forecast::{self, Pacing},
    policy::Settings,
    series::{History, Span, Unit, stats},
};

/// A rest is a quarter of an hour. A resize is worth as much as running the pods for that long.
const RESTS_A_DAY: i64 = 96;
/// The rests for which a steady size keeps what a rise has needed.
const RESTS_AFTER_A_RISE: usize = 4;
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

/// In the unit of the size's history. Each load to provide for comes with where that figure is from.
pub struct Demand {
    /// The load to provide for that would have kept the promise on the recent days, and covers the last hour and a new revision.
    pub steady: (f64, String),
    pub forecast: Option<(f64, String)>,
    /// What the latest samples show, and the most that it may be. That is infinite while no fall is safe.
    pub present: f64,
    pub top: f64,
    pub highest: f64,
    pub history: Span,
}

/// How a load is spread over pods.
struct Sharing {
    utilisation: f64,
    fewest: u32,
    most: u32,
}

/// The pacing of a forecast that decides a size.
pub fn pacing(forecast: &forecast::Settings) -> Pacing {
    Pacing { change_cost: Some(quarter_hour(forecast)), ..Pacing::default() }
}

fn quarter_hour(forecast: &forecast::Settings) -> Span {
    Span::seconds(day(forecast).secs() / RESTS_A_DAY)
}

/// The step in which load is bought for. Smaller changes are noise beside the load's usual swings, and would use up both
/// the resizes and the breaches that are allowed. It stays as it was `before` while that is about right.
pub fn grain(history: &History, before: Option<f64>) -> Option<f64> {
    let mean = stats::mean_of(history.load())?;
    let swing = stats::mean_of(&history.load().iter().map(|load| (load - mean).abs()).collect::<Vec<_>>())?;
    let ideal = f64::from((swing / GRAINS.0).max(mean / GRAINS.1)).max(1e-3);
    before.filter(|before| (ideal / 1.5..1.5 * ideal).contains(before)).or(Some(ideal))
}

/// The least time from a resize to a fall.
fn rest(forecast: &forecast::Settings) -> Span {
    quarter_hour(forecast).max(forecast.step.times(3))
}

/// An hour.
pub fn lately(forecast: &forecast::Settings) -> Span {
    rest(forecast).times(RESTS_AFTER_A_RISE)
}

/// What would have kept the promise over the last `days` of this load, and covers the last hour and a young revision. It
/// comes with where that figure is from.
pub fn steady_load(
    load: &[f32],
    days: Span,
    revision_age: Option<Span>,
    forecast: &forecast::Settings,
) -> Option<(f64, String)> {
    let recent = |span: Span| &load[load.len().saturating_sub(span.steps(forecast.step))..];
    let peak = |span: Span, source: String| Some((f64::from(stats::peak_of(recent(span))?), source));
    let usual = stats::quantile_of(recent(days), forecast.confidence as f32)
        .map(|load| (f64::from(load), format!("the steady load of {days}")));
    // It takes a while for a new revision's needs to weigh in that quantile.
    let young = revision_age.filter(|age| *age < day(forecast));
    let of_revision = young.and_then(|age| peak(age, "the peak of the new revision".to_owned()));
    let of_late = peak(lately(forecast), format!("the peak of {}", lately(forecast)));
    [of_revision, of_late, usual].into_iter().flatten().max_by(|(a, _), (b, _)| a.total_cmp(b))
}

/// The request that serves a steady `load`, and the cores of a `startup` as far as the template's did.
pub fn steady_size(load: f64, startup: f64, rule: &SizeRule, context: &SizeContext, settings: &Settings) -> f64 {
    let for_start = rule.bounded(startup.min(context.bounds.template), &context.bounds);
    Sharing::of(rule, context, settings).size_for(load, rule, &context.bounds).max(for_start)
}

impl Sharing {
    /// Beside an autoscaler, the load must keep that at its minimum.
    fn of(rule: &SizeRule, context: &SizeContext, settings: &Settings) -> Self {
        let utilisation = context.autoscaler.map_or(settings.threshold, |other| other.target.min(settings.threshold));
        let (least, most) = context.autoscaler.map_or((1, settings.max), |other| (other.min, other.max));
        match rule.usage.is_shared() {
            true => Self { utilisation, fewest: settings.min.min(most).max(least), most: most.max(1) },
            false => Self { utilisation, fewest: 1, most: 1 },
        }
    }

    fn each(&self, load: f64, pods: u32) -> f64 {
        load / self.utilisation / f64::from(pods)
    }

    /// The load that the fewest pods of this size serve.
    fn served(&self, amount: f64) -> f64 {
        amount * self.utilisation * f64::from(self.fewest)
    }

    /// Past the template's size, a replica is surer to find room than a larger pod is.
    fn size_for(&self, load: f64, rule: &SizeRule, bounds: &SizeBounds) -> f64 {
        let largest = if rule.max.is_none() { bounds.template.max(self.each(load, self.most)) } else { f64::MAX };
        rule.bounded(self.each(load, self.fewest).min(largest), bounds)
    }
}

/// The load to size for. Room that is given up comes back as replicas or by moving the pod, or else it is kept.
fn load_to_serve<'a>(demand: &'a Demand, sharing: &Sharing, can_move: bool) -> (f64, &'a str) {
    let steady = demand.steady.0;
    let of_steady = demand.steady.1.as_str();
    let beyond_replicas = steady * f64::from(sharing.fewest) / f64::from(sharing.most);
    match &demand.forecast {
        Some((bound, source)) if can_move || (sharing.fewest < sharing.most && *bound >= beyond_replicas) => {
            (*bound, source)
        }
        Some(_) if sharing.fewest < sharing.most => (beyond_replicas, "what maxReplicas pods need for the steady load"),
        _ => (steady, of_steady),
    }
}

pub fn next(
    size: Size,
    rule: &SizeRule,
    context: &SizeContext,
    demand: &Demand,
    settings: &Settings,
    now: i64,
) -> Size {
    let sharing = Sharing::of(rule, context, settings);
    let bounds = &size.setbacks.narrow(context.bounds, now);
    let for_load = |load: f64| sharing.size_for(load, rule, bounds);
    let (expected, source) = load_to_serve(demand, &sharing, rule.allows_eviction && context.can_move);
    // Samples are noisier than bins, so only one that the whole request would not cover is answered at once.
    let is_overloaded = demand.present > expected.max(size.amount * f64::from(sharing.fewest));
    let (load, source) = if is_overloaded { (demand.present, "now") } else { (expected, source) };
    let wanted = for_load(load);
    let safe = wanted.max(if demand.top.is_finite() { for_load(demand.top) } else { size.amount });
    let learning = learning(&settings.forecast);
    let rest = rest(&settings.forecast);

    // A resize is forgotten over half a day.
    let days_since = (now - size.since).max(0) as f64 / day(&settings.forecast).secs() as f64;
    let recent = size.recent_resizes * (-2.0 * days_since).exp();
    let step = 1.0 + (MIN_STEP * (recent / RESIZES_TO_DOUBLE).exp2()).min(1.0);
    let is_worth_a_fall = |to: f64| size.amount >= (step * to).max(to + MIN_FALL);
    // Another replica adds more than a small resize would, unless there are many.
    let count_can_answer = context.autoscaler.is_none()
        && wanted * f64::from(sharing.fewest) < size.amount * f64::from(sharing.most)
        && 1.0 + 1.0 / f64::from(sharing.fewest) <= step;

    let held = |why: String| (size.amount, format!("; {} would do, but {why}", Unit::Cores.show(wanted)));
    let (amount, caveat) = match wanted {
        _ if !rule.allows(size.amount, bounds) || wanted > step * size.amount => (wanted, String::new()),
        _ if wanted > size.amount && count_can_answer && wanted < bounds.template => {
            (size.amount, "; so small a rise is left to more replicas".to_owned())
        }
        _ if wanted > size.amount => {
            let ahead = rule.bounded(step.min(MAX_OVERSHOOT) * size.amount, bounds).min(for_load(demand.highest));
            (wanted.max(ahead), String::new())
        }
        _ if !is_worth_a_fall(wanted) => (size.amount, String::new()),
        _ if demand.history < learning => held(format!("the request falls only once there is {learning} of history")),
        _ if !is_worth_a_fall(safe) => {
            held("the request falls only once all pods have reported that little for some minutes".to_owned())
        }
        _ if now - size.since < rest.secs() => held(format!("the request falls only {rest} after its last change")),
        _ => (safe, String::new()),
    };

    let among = if sharing.fewest > 1 { format!(" over {} pods", sharing.fewest) } else { String::new() };
    let is_capped = sharing.each(load, sharing.most) > bounds.most;
    let limit = if sharing.served(wanted) < load * (1.0 - 1e-6) {
        ", which needs more than the largest request allowed"
    } else {
        ""
    };
    let load = Unit::Cores.show(load);
    let percent = 100.0 * sharing.utilisation;
    let reason = format!("up to {load} ({source}){among} at {percent:.0}%{limit}{caveat}");
    let narrowed = SizeContext { autoscaler: context.autoscaler, ..SizeContext::within(*bounds) };
    let steady = steady_size(demand.steady.0, size.startup, rule, &narrowed, settings);
    let initial = initial(size.initial, amount, steady, |amount| rule.bounded(amount, bounds));
    let recent_resizes = if amount == size.amount { size.recent_resizes } else { Unit::round(recent + 1.0) };
    Size { initial, recent_resizes, is_capped, ..size }.moved(amount, now, reason)
}

/// What a new pod gets. The steady size drifts all the time, and is followed in steps.
fn initial(before: f64, amount: f64, steady: f64, bounded: impl Fn(f64) -> f64) -> f64 {
    let step = 1.0 + MIN_STEP;
    match steady {
        _ if steady <= step * amount => amount,
        _ if (steady / step..step * steady).contains(&before) => bounded(before).max(amount),
        _ => steady,
    }
}
