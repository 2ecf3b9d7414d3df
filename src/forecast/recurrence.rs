//! Rises that repeat. Each lasts minutes, so a promise about the share of the time would never pay for it.

use crate::series::{Past, stats};

/// Stands where a model's name would, while such a rise decides.
pub const NAME: &str = "recurring";
/// A week of days, so that weekdays are known on a Monday too.
const CYCLES: usize = 7;
/// The bins whose mean a rise is measured from, and those that show how busy the day is.
const BASE: usize = 6;
const BUSYNESS: usize = 24;
/// A rise must be this share of the forecast's margin, and of the load. A smaller one overloads nothing.
const OF_THE_MARGIN: f32 = 0.7;
const OF_THE_LOAD: f32 = 0.2;
/// The shares of the rise and of the margin that are added, since the next rise may be the highest.
const SPARE: (f32, f32) = (0.1, 0.5);

/// What to buy for if, within `leads` bins of this point, two earlier cycles of a season rose by about the
/// `margin` that is kept anyway, or more. One such rise is an accident. `shorter` is a period that was found in the load.
pub fn bound(past: Past<'_>, seasons: &[usize], shorter: Option<usize>, leads: usize, margin: f32) -> Option<f32> {
    let (last, now) = (past.last()?, past.len());
    let level = |end: usize, bins: usize| stats::mean_of(past.until(end).recent(bins));
    let today = level(now, BASE)?;
    // The oldest cycle may begin where the history does.
    let rise_at = |end: usize| {
        let peak = stats::peak(stats::seen(past.until(end + leads).load().get(end..)?))?;
        Some(peak - level(end, BASE).unwrap_or(today))
    };
    // An hourly job is known better from the last hours than from last week.
    let habit = |end: usize| {
        let period = shorter.filter(|period| *period > leads)?;
        stats::peak(past.cycles_before(end, period).take(2).filter_map(rise_at))
    };
    let (present_habit, busyness) = (habit(now), level(now, BUSYNESS));
    let as_today = |end: usize| {
        let faded = habit(end).zip(present_habit).map_or(0.0, |(then, now)| (then - now.max(0.0)).max(0.0));
        // A rush grows with the day's load, and a job does not, so half of that is taken.
        let busier = busyness.zip(level(end, BUSYNESS)).map(|(now, then)| now / then);
        let busier = busier.filter(|ratio| *ratio > 1.0).map_or(1.0, |ratio| ratio.min(4.0));
        Some((rise_at(end)? - faded) * busier.sqrt())
    };
    let repeated = |&season: &usize| second_highest(past.cycles_before(now, season).take(CYCLES).filter_map(as_today));
    let rise = stats::peak(seasons.iter().filter(|season| **season > leads).filter_map(repeated))?;
    let expected = today + rise;
    (rise > OF_THE_MARGIN * margin && rise > OF_THE_LOAD * today && expected > last)
        .then(|| expected + SPARE.0 * rise + SPARE.1 * margin)
}

fn second_highest(values: impl Iterator<Item = f32>) -> Option<f32> {
    let rank = |[first, second]: [Option<f32>; 2], value: f32| match Some(value) {
        value if value > first => [value, first],
        value if value > second => [first, value],
        _ => [first, second],
    };
    values.fold([None; 2], rank)[1]
}
