//! What the pretrained network reads and answers. Nothing in it depends on the load's unit, the step or the horizon.
//!
//! Time is counted in strides, of which `LEADS` cover the horizon. Loads are differences from the last one, in units of
//! the load's usual change, and squashed so that one spike cannot saturate the gates. The network answers with
//! corrections to the steadiest season's profile, since a small one cannot copy a sharp shape exactly.

use std::array;

use crate::{
    forecast::model::{Forecast, Peak},
    series::{
        Past, Span,
        stats::{self, asinh, sinh},
    },
};

/// The strides that are read, and those that are forecast.
pub const WINDOW: usize = 16;
const LEADS: usize = 4;
/// The usual change and level are taken over this many strides.
const LONG_RUN: usize = 256;
const CYCLES: usize = 7;

/// One season under a day, one under a week, and one longer.
const SEASONS: usize = 3;
const OF_A_SEASON: usize = 5;
const OF_THE_LOAD: usize = 10;
pub const CHANNELS: usize = OF_THE_LOAD + SEASONS * OF_A_SEASON;

/// For each lead: the median of its mean, and then the peak up to its end at each of `Peak::TAILS`.
const OF_A_LEAD: usize = 1 + Peak::TAILS.len();
pub const OUTPUTS: usize = LEADS * OF_A_LEAD;

pub struct Features {
    /// `[WINDOW, CHANNELS]`
    pub input: Vec<f32>,
    horizon: usize,
    /// What the outputs correct, for each lead.
    base: [f32; LEADS],
    /// 0 for a load that has never been seen to change.
    scale: f32,
}

/// The window and the leads after it. NaN where nothing was measured.
struct Strides {
    means: [f32; WINDOW + LEADS],
    peaks: [f32; WINDOW + LEADS],
}

/// What earlier cycles of a season did around this point, each less the mean of its own window.
struct Profile {
    median: [f32; WINDOW + LEADS],
    highest: [f32; WINDOW + LEADS],
    cycles: usize,
    /// The share of the median's changes that is likely to come again, and the share of their variance that it leaves.
    trust: f32,
    unexplained: f32,
}

/// The quantile that each output is trained to be.
pub fn quantiles() -> Vec<f32> {
    [&[0.5], &Peak::TAILS.map(|tail| 1.0 - tail)[..]].concat().repeat(LEADS)
}

/// The bins that the leads cover.
pub fn reach(horizon: usize) -> usize {
    horizon.next_multiple_of(LEADS)
}

impl Features {
    /// `None` if the window holds no load.
    pub fn of(past: Past<'_>, horizon: usize, seasons: &[usize]) -> Option<Self> {
        let stride = horizon.div_ceil(LEADS);
        let own = Strides::around(past, past.len(), stride);
        let level = own.level()?;
        let last = past.last()?;
        let profiles = by_length(seasons, past.step()).map(|season| Profile::of(past, season?, stride, &own));
        let steadiest = profiles.iter().flatten().min_by(|a, b| a.unexplained.total_cmp(&b.unexplained));
        let expected = |at: usize| {
            let change = steadiest.map_or(0.0, |it| it.trust * (it.median[at] - it.median[WINDOW - 1]));
            if change.is_nan() { 0.0 } else { change.max(-last.abs()) }
        };
        let base = array::from_fn(|lead| last + expected(WINDOW + lead));

        let long_run = past.recent(LONG_RUN * stride);
        let [lately, usually] = [past.recent(WINDOW * stride), long_run].map(|loads| usual_change(loads, stride));
        let seasonal = profiles.iter().flatten().map(Profile::range).fold(0.0, f32::max);
        let known = stats::seen(long_run).count() as f32 / stride as f32;
        // A handful of samples can be alike by chance.
        let presumed = if usually > 0.0 { level.abs() * (1e-3 + 0.05 / (1.0 + known)) } else { 0.0 };
        let scale = f32::midpoint(lately, usually) + 0.01 * seasonal + presumed;
        if scale == 0.0 || !scale.is_finite() {
            return Some(Self { input: vec![0.0; WINDOW * CHANNELS], horizon, base: [last; LEADS], scale: 0.0 });
        }

        let squash = |difference: f32| if difference.is_nan() { 0.0 } else { asinh(difference / scale) / 2.0 };
        let whole = [
            (lately - usually) / scale / 2.0,
            (scale / (last.abs() + scale)).ln() / 4.0,
            known.ln_1p() / (LONG_RUN as f32).ln() - 1.0,
            steadiest.map_or(0.0, |profile| profile.trust),
            squash(stats::mean_of(long_run)? - last),
            squash(stats::peak(stats::seen(long_run))? - last),
        ];
        let mut input = Vec::with_capacity(WINDOW * CHANNELS);
        for (at, (mean, peak)) in own.means.into_iter().zip(own.peaks).enumerate().take(WINDOW) {
            input.extend([
                squash(mean - last),
                squash(peak - mean),
                f32::from(mean.is_nan()),
                squash(expected(at + LEADS)),
            ]);
            input.extend(whole);
            for profile in &profiles {
                input.extend(profile.as_ref().map_or(
                    [0.0; OF_A_SEASON],
                    |Profile { median, highest, cycles, .. }| {
                        let ahead = median[at + LEADS];
                        [
                            squash(ahead - median[WINDOW - 1]),
                            squash(ahead + level - last),
                            squash(highest[at + LEADS] - ahead),
                            squash(mean - level - median[at]),
                            (*cycles as f32 / CYCLES as f32).sqrt(),
                        ]
                    },
                ));
            }
        }
        Some(Self { input, horizon, base, scale })
    }

    /// The right outputs for the `reach` bins that came next. `None` if they teach nothing.
    pub fn targets(&self, future: &[f32]) -> Option<Vec<f32>> {
        let future = if self.scale > 0.0 { future.get(..reach(self.horizon))? } else { return None };
        let squash = |excess: f32| asinh(excess / self.scale);
        let mut targets = Vec::with_capacity(OUTPUTS);
        let mut peak = 0.0_f32;
        for (lead, loads) in future.chunks(future.len() / LEADS).enumerate() {
            peak = stats::seen(loads).fold(peak, f32::max);
            targets.push(squash(stats::mean_of(loads)? - self.base[lead]));
            targets.extend([squash(peak - self.base_peak(lead)); Peak::TAILS.len()]);
        }
        Some(targets)
    }

    pub fn forecast(&self, outputs: &[f32]) -> Forecast {
        let stride = self.horizon.div_ceil(LEADS);
        let correction = |lead: usize, output: usize| self.scale * sinh(outputs[lead * OF_A_LEAD + output]);
        let last = (self.horizon - 1) / stride;
        Forecast {
            path: (0..self.horizon).map(|bin| self.base[bin / stride] + correction(bin / stride, 0)).collect(),
            peak: Some(Peak(array::from_fn(|tail| self.base_peak(last) + correction(last, 1 + tail)))),
        }
    }

    fn base_peak(&self, lead: usize) -> f32 {
        self.base[..=lead].iter().copied().fold(f32::MIN, f32::max)
    }
}

impl Strides {
    /// The window ends before the bin at `end`.
    fn around(past: Past<'_>, end: usize, stride: usize) -> Self {
        let load = past.load();
        let edge = |at: usize| (end + at * stride).saturating_sub(WINDOW * stride).min(load.len());
        let mut strides = Self { means: [f32::NAN; _], peaks: [f32::NAN; _] };
        for (at, (mean, peak)) in strides.means.iter_mut().zip(&mut strides.peaks).enumerate() {
            (*mean, *peak) = match &load[edge(at)..edge(at + 1)] {
                [only] => (*only, *only),
                bins => {
                    stats::mean(stats::seen(bins)).zip(stats::peak(stats::seen(bins))).unwrap_or((f32::NAN, f32::NAN))
                }
            };
        }
        strides
    }

    fn level(&self) -> Option<f32> {
        stats::mean_of(&self.means[..WINDOW])
    }
}

impl Profile {
    fn of(past: Past<'_>, season: usize, stride: usize, own: &Strides) -> Option<Self> {
        let cycles = past.cycles_before(past.len(), season).take(CYCLES).map(|end| Strides::around(past, end, stride));
        let cycles: Vec<(f32, Strides)> = cycles.filter_map(|cycle| Some((cycle.level()?, cycle))).collect();
        let means = |at: usize| cycles.iter().map(move |(level, cycle)| cycle.means[at] - level);
        let peaks = |at: usize| cycles.iter().map(move |(level, cycle)| cycle.peaks[at] - level);
        let shared = agreement(cycles.iter().map(|(_, cycle)| cycle).chain([own]));
        let trust = shared / (shared + (1.0 - shared) / cycles.len() as f32);
        (!cycles.is_empty()).then(|| Self {
            trust,
            unexplained: 1.0 - trust * shared,
            median: array::from_fn(|at| {
                stats::median_of_few::<CYCLES>(means(at).filter(|mean| !mean.is_nan())).unwrap_or(f32::NAN)
            }),
            highest: array::from_fn(|at| peaks(at).fold(f32::NAN, f32::max)),
            cycles: cycles.len(),
        })
    }

    fn range(&self) -> f32 {
        stats::seen(&self.median).fold(0.0, |range, load| load.abs().max(range))
    }
}

/// The part of the variance of their changes that these cycles have in common.
fn agreement<'a>(cycles: impl Iterator<Item = &'a Strides> + Clone) -> f32 {
    let (mut shared, mut whole) = (0.0, 0.0);
    for at in 1..WINDOW + LEADS {
        let changes = cycles.clone().map(|cycle| f64::from(cycle.means[at] - cycle.means[at - 1]));
        let add = |(count, sum, squares): (f64, f64, f64), change: f64| {
            (count + 1.0, sum + change, squares + change * change)
        };
        let (count, sum, squares) = changes.filter(|change| !change.is_nan()).fold((0.0, 0.0, 0.0), add);
        if count > 1.0 {
            shared += (sum * sum - squares) / (count * (count - 1.0));
            whole += squares / count;
        }
    }
    if whole > 0.0 { (shared / whole).clamp(0.0, 1.0) as f32 } else { 0.0 }
}

fn by_length(seasons: &[usize], step: Span) -> [Option<usize>; SEASONS] {
    let kind = |season: usize| [Span::DAY, Span::WEEK].iter().filter(|limit| step.times(season) >= **limit).count();
    array::from_fn(|wanted| seasons.iter().copied().find(|season| kind(*season) == wanted))
}

fn usual_change(loads: &[f32], stride: usize) -> f32 {
    let lag = stride.min(loads.len() / 2).max(1);
    let changes = loads.iter().zip(loads.iter().skip(lag)).map(|(before, after)| (after - before).abs());
    stats::mean(changes.filter(|change| !change.is_nan())).unwrap_or(0.0)
}
