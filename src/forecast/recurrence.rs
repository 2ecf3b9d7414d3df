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
/// Bursts that come at any time also fall on the same time now and then. A rise repeats only if that is less likely than
/// this, going by so many other points of the history.
const COINCIDENCE: f32 = 0.01;
const SAMPLES: usize = 200;
/// The share of the rise that is added, since the next one may be the highest.
const SPARE: f32 = 0.15;

/// What to buy for if, within `leads` bins of this point, two earlier cycles of a season rose by about the
/// `margin` that is kept anyway, or more. One such rise is an accident. `shorter` is a period that was found in the load.
pub fn bound(past: Past<'_>, seasons: &[usize], shorter: Option<usize>, leads: usize, margin: f32) -> Option<f32> {
    let last = past.last()?;
    let now = past.len();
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
    let present_habit = habit(now);
    let busyness = level(now, BUSYNESS);
    let as_today = |end: usize| {
        let faded = habit(end).zip(present_habit).map_or(0.0, |(then, now)| (then - now.max(0.0)).max(0.0));
        // A rush grows with the day's load, and a job does not, so half of that is taken.
        let busier = busyness.zip(level(end, BUSYNESS)).map(|(now, then)| now / then);
        let busier = busier.filter(|ratio| *ratio > 1.0).map_or(1.0, |ratio| ratio.min(4.0));
        Some((rise_at(end)? - faded) * busier.sqrt())
    };
    let repeated = |&season: &usize| {
        let cycles = || past.cycles_before(now, season).take(CYCLES);
        let rise = second_highest(cycles().filter_map(as_today))?;
        if rise <= OF_THE_MARGIN * margin || rise <= OF_THE_LOAD * today || today + rise <= last {
            return None;
        }
        let alike = second_highest(cycles().filter_map(rise_at))? / 2.0;
        let count = |ends: &mut dyn Iterator<Item = usize>| {
            ends.filter_map(rise_at).fold((0, 0), |(risen, all), rise| (risen + u32::from(rise >= alike), all + 1))
        };
        // An irrational stride falls on every point of every season alike.
        let span = now.min(CYCLES * season) as f32;
        let mut anywhere =
            (1..=SAMPLES).map(|index| now - 1 - ((index as f32 * 0.618_034).fract() * (span - 1.0)) as usize);
        let (here, cycles) = count(&mut cycles());
        let (elsewhere, samples) = count(&mut anywhere);
        (chance_of_at_least(here, cycles, elsewhere as f32 / samples.max(1) as f32) < COINCIDENCE).then_some(rise)
    };
    let rise = stats::peak(seasons.iter().filter(|season| **season > leads).filter_map(repeated))?;
    Some(today + (1.0 + SPARE) * rise + margin)
}

/// The chance of at least `hits` in so many `tries`, each of which has the chance `each`.
fn chance_of_at_least(hits: u32, tries: u32, each: f32) -> f32 {
    let ways = |hits: u32| (0..hits).map(|index| (tries - index) as f32 / (index + 1) as f32).product::<f32>();
    (hits..=tries).map(|hits| ways(hits) * each.powi(hits as i32) * (1.0 - each).powi((tries - hits) as i32)).sum()
}

fn second_highest(values: impl Iterator<Item = f32>) -> Option<f32> {
    let rank = |[first, second]: [Option<f32>; 2], value: f32| match Some(value) {
        value if value > first => [value, first],
        value if value > second => [first, value],
        _ => [first, second],
    };
    values.fold([None; 2], rank)[1]
}
