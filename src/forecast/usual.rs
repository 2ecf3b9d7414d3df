//! The usual load at any time ahead, for outlooks and events that lie far beyond the contest's horizon.

use jiff::civil::Weekday;

use crate::series::{Past, Span, stats};

const CYCLES: usize = 7;

/// The usual load in the bin at `index`, which may lie ahead. With no cycle to go by, it is the mean of the last
/// measured hour.
pub fn load(past: Past<'_>, seasons: &[usize], index: usize) -> Option<f32> {
    let is_weekend = |bin: usize| matches!(past.clock(bin).weekday(), Weekday::Saturday | Weekday::Sunday);
    let earlier = |season: usize, is_like: &dyn Fn(usize) -> bool| -> Vec<f32> {
        let known = past.cycles_before(index, season).filter(|bin| *bin < past.len()).take(CYCLES);
        known.filter(|bin| is_like(*bin)).filter_map(|bin| past.at(bin)).collect()
    };
    let day = Span::DAY.steps(past.step());
    let mut profiles = Vec::new();
    let mut certain = 0.0_f32;
    // A day's profile already holds what repeats within the day.
    let has_day = seasons.contains(&day) && day <= past.len();
    for &season in seasons.iter().filter(|season| !has_day || **season >= day) {
        let like = earlier(season, &|bin| season != day || is_weekend(bin) == is_weekend(index));
        let loads = if like.is_empty() { earlier(season, &|_| true) } else { like };
        // A weekly job is no part of the other days, which would halve it.
        if loads.len() > 1 {
            certain = certain.max(loads.iter().copied().fold(f32::MAX, f32::min));
        }
        profiles.extend(stats::median(loads));
    }
    let lately = || stats::mean(stats::seen(past.load()).rev().take(Span::minutes(60).steps(past.step())));
    stats::mean(profiles).map(|load| load.max(certain)).or_else(lately)
}

#[cfg(test)]
mod tests {
    use jiff::tz::TimeZone;
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;
    use crate::{
        series::History,
        trace::{SampleTable, Wanted},
    };

    const DAY: usize = 288;
    const SEASONS: [usize; 2] = [DAY, 7 * DAY];

    #[test]
    fn it_knows_weekends_and_weekly_jobs_however_far_ahead_and_ignores_one_odd_day() {
        // Day 0 is a Thursday.
        let shop = |bin: usize| match (bin / DAY % 7, bin % DAY / 12) {
            (2 | 3, _) => 1.0,
            (4, 3) => 30.0,
            (_, 9..17) => 10.0,
            _ => 2.0,
        };
        let loads = (0..14 * DAY).map(|bin| if bin / DAY == 12 { 1.5 * shop(bin) } else { shop(bin) }).collect();
        let history = History::from_channels(Span::minutes(5), 0, loads, Vec::new());
        for bin in (14 * DAY..30 * DAY).step_by(7) {
            let usual = load(history.past(&TimeZone::UTC), &SEASONS, bin).unwrap();
            assert!((1.0..1.13).contains(&(usual / shop(bin))), "day {}: {usual}", bin as f32 / DAY as f32);
        }
    }

    /// Those of `FORESAIL_DATA`, or else one that is made up.
    fn histories() -> Vec<History> {
        let Some(folder) = std::env::var_os("FORESAIL_DATA") else {
            let random = &mut StdRng::seed_from_u64(1);
            let loads = (0..21 * DAY).map(|bin| (50 + bin % DAY) as f32 * random.random_range(0.8..1.2));
            return vec![History::from_channels(Span::minutes(5), 0, loads.collect(), Vec::new())];
        };
        let paths = std::path::Path::new(&folder).join("traces").read_dir().unwrap().map(|entry| entry.unwrap().path());
        let read = |path| {
            let table = SampleTable::read(std::fs::File::open(path).unwrap(), &TimeZone::UTC).unwrap();
            table.load(Wanted::default()).unwrap().bin(Span::minutes(5)).unwrap().history
        };
        paths.filter(|path| path.to_string_lossy().ends_with("m.csv")).map(read).collect()
    }

    /// With the real traces, it prints the figure in `docs/benchmarks.md`.
    #[test]
    fn a_day_ahead_it_errs_less_than_the_same_as_last_week() {
        let mut ratios = Vec::new();
        for history in histories() {
            let (loads, mut errors) = (history.load(), [0.0; 2]);
            for now in (8 * DAY..loads.len().saturating_sub(DAY).min(28 * DAY)).step_by(DAY + 37) {
                let first = now.saturating_sub(14 * DAY);
                let kept = loads[first..now].to_vec();
                let kept = History::from_channels(Span::minutes(5), history.first() + first as i64, kept, vec![]);
                for bin in (now..now + DAY).filter(|bin| !(loads[*bin] + loads[bin - 7 * DAY]).is_nan()) {
                    errors[0] += (loads[bin] - load(kept.past(&TimeZone::UTC), &SEASONS, bin - first).unwrap()).abs();
                    errors[1] += (loads[bin] - loads[bin - 7 * DAY]).abs();
                }
            }
            ratios.extend((errors[1] > 0.0).then(|| errors[0] / errors[1]));
        }
        let mean = stats::mean(ratios.iter().map(|ratio| ratio.ln())).unwrap().exp();
        let better = ratios.iter().filter(|ratio| **ratio < 1.0).count();
        let worst = stats::peak(ratios.clone()).unwrap();
        println!("{mean:.2} of the error; less on {better} of {} traces, and at worst {worst:.2}", ratios.len());
        assert!(mean < 1.0);
    }
}
