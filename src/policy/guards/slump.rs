//! Load that falls far below all that it has been at this time is likelier cut off upstream than gone.

use crate::{
    forecast::Predictor,
    policy::{
        HoldReason, Reading, Settings,
        thresholds::{SLUMP_HALF_LIFE, SPIKE_FACTOR},
    },
    series::{Past, Span, stats},
};

/// By then, next to nothing is left of the earlier load.
const HALF_LIVES: usize = 8;

/// Lets the top of the reading sink slowly from where the load was. It reads only the history, so a restart changes nothing.
pub fn allow_for_slump(reading: &mut Reading, predictor: &Predictor, settings: &Settings) {
    let past = predictor.history().past(&settings.forecast.zone);
    let half_life = past.step().min(Span::minutes(1)).times(SLUMP_HALF_LIFE);
    let recent = past.recent(half_life.times(HALF_LIVES).steps(past.step()));
    let is_far_above = |load: &f32| f64::from(*load) > SPIKE_FACTOR * reading.demand;
    let Some(fell) = predictor.outlook().and(recent.iter().rposition(is_far_above)) else { return };
    let before = past.until(past.len() - recent.len() + fell);
    let is_known = stats::seen(before.load()).nth(half_life.steps(past.step())).is_some();
    if is_known && has_always_been(is_far_above, past, before, predictor) {
        // The last bins before the fall already hold part of it.
        let level = stats::peak(stats::seen(past.until(before.len() + 1).recent(3))).unwrap_or(0.0);
        let halvings = past.step().times(past.len() - before.len() - 1).secs() as f64 / half_life.secs() as f64;
        reading.raise_upper_bound(f64::from(level) * 0.5_f64.powf(halvings), HoldReason::Slump);
    }
}

/// Whether the load has always been `so` at this time, to within a twenty-fourth of the longest season up to a day, or
/// with no such season at any time.
fn has_always_been(so: impl Fn(&f32) -> bool, past: Past<'_>, before: Past<'_>, predictor: &Predictor) -> bool {
    let seasons = predictor.seasons().filter(|season| *season <= Span::DAY).map(|season| season.steps(past.step()));
    let Some(season) = seasons.filter(|season| *season < before.len()).max() else {
        return stats::seen(before.load()).all(|load| so(&load));
    };
    let around = |bin: usize| bin.saturating_sub(season.div_ceil(24))..=bin + season.div_ceil(24);
    let mut earlier =
        past.cycles_before(past.len(), season).flat_map(around).filter_map(|bin| before.at(bin)).peekable();
    earlier.peek().is_some() && earlier.all(|load| so(&load))
}
