//! Finds the periods at which a load repeats.

use super::stats::{quantile, seen};

/// A period must have come round this often to be believed.
const CYCLES: usize = 4;
const LONGEST_PERIOD: usize = 1_500;
const MAX_BINS: usize = 6_000;
const MIN_CORRELATION: f32 = 0.15;

/// The configured seasons that a forecast `horizon` bins ahead can use, and the strongest other one in the data.
pub fn find(load: &[f32], configured: &[usize], horizon: usize) -> Vec<usize> {
    let mut seasons: Vec<usize> =
        configured.iter().copied().filter(|&season| season > horizon && season + horizon < load.len()).collect();
    // The error in a period grows with it, so near a multiple of a known season is that season.
    let known = |period: usize| {
        configured.iter().any(|&season| (period + season / 8) % season <= season / 4 && 2 * period > season)
    };
    seasons.extend(strongest_period(load, horizon, known));
    seasons.sort_unstable();
    seasons.dedup();
    seasons
}

/// Correlates changes, not levels: every smooth load resembles itself at short lags.
fn strongest_period(load: &[f32], horizon: usize, known: impl Fn(usize) -> bool) -> Option<usize> {
    let changes = clipped_changes(&load[load.len().saturating_sub(MAX_BINS)..], horizon)?;
    let energy = dot(&changes, &changes);
    let correlations: Vec<f32> = (0..=(changes.len() / CYCLES).min(LONGEST_PERIOD))
        .map(|lag| dot(&changes, &changes[lag..]) / energy * changes.len() as f32 / (changes.len() - lag) as f32)
        .collect();
    let first_trough = correlations.iter().position(|&correlation| correlation < 0.0)?;
    // A ripple on the slope towards another season is no peak.
    let tops_its_neighbours = |lag: usize| {
        let reach = lag.div_ceil(16);
        correlations.iter().skip(lag - reach).take(2 * reach + 1).all(|other| *other <= correlations[lag])
    };
    let peaks =
        (first_trough.max(horizon + 1)..correlations.len() - 1).filter(|&lag| !known(lag) && tops_its_neighbours(lag));
    let best = peaks.clone().max_by(|&a, &b| correlations[a].total_cmp(&correlations[b]))?;
    let noise = 5.0 * (horizon as f32 / changes.len() as f32).sqrt();
    let believable = |lag: usize| correlations[lag] >= MIN_CORRELATION.max(noise);
    // Multiples of a period correlate about as well as the period itself, which has more cycles to learn from.
    peaks.filter(|&lag| believable(lag)).find(|&lag| correlations[lag] >= 0.7 * correlations[best])
}

/// Changes over `lag` bins, with gaps as no change and the largest cut down so that one spike cannot decide.
fn clipped_changes(load: &[f32], lag: usize) -> Option<Vec<f32>> {
    let changes: Vec<f32> = load.iter().zip(load.get(lag..)?).map(|(before, after)| after - before).collect();
    let limit = quantile(&mut seen(&changes).map(f32::abs).collect::<Vec<_>>(), 0.99).filter(|&limit| limit > 0.0)?;
    Some(changes.iter().map(|&change| if change.is_nan() { 0.0 } else { (change / limit).clamp(-1.0, 1.0) }).collect())
}

/// Separate running sums let the compiler use vector instructions.
fn dot(a: &[f32], b: &[f32]) -> f32 {
    let mut sums = [0.0; 16];
    for (a, b) in a.as_chunks::<16>().0.iter().zip(b.as_chunks::<16>().0) {
        for lane in 0..16 {
            sums[lane] += a[lane] * b[lane];
        }
    }
    sums.iter().sum()
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    fn noisy(shape: impl Fn(usize) -> f32) -> Vec<f32> {
        let mut random = StdRng::seed_from_u64(1);
        (0..2_000).map(|bin| shape(bin) + random.random_range(0.0..1.0)).collect()
    }

    #[test]
    fn a_smooth_day_has_no_season_beside_it() {
        let rounded = |bin: usize| (1e3 + 600.0 * (bin as f32 * std::f32::consts::TAU / 1_440.0).sin()).round();
        assert_eq!(find(&(0..20_000).map(rounded).collect::<Vec<_>>(), &[1_440], 2), [1_440]);
    }

    #[test]
    fn an_hourly_job_is_found_beside_the_configured_day() {
        let load =
            noisy(|bin| if bin % 12 == 5 { 8.0 } else { 2.0 } + (bin as f32 / 288.0 * std::f32::consts::TAU).sin());
        assert_eq!(find(&load, &[288, 2_016], 3), [12, 288]);
    }

    #[test]
    fn noise_a_trend_and_a_single_spike_have_no_season() {
        for load in [noisy(|_| 1.0), noisy(|bin| bin as f32), noisy(|bin| if bin == 900 { 500.0 } else { 1.0 })] {
            assert_eq!(find(&load, &[], 3), [0; 0]);
        }
        assert_eq!(find(&[0.0; 500], &[], 3), [0; 0]);
    }
}
