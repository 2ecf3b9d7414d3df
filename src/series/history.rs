//! Demand and its covariates, one value a bin.

use std::ops::Range;

use jiff::tz::TimeZone;

use super::{Past, Span};

/// The number of steps since the Unix epoch.
pub type Bin = i64;

/// Channel 0 is the load and the rest are covariates. All have the same length, and a gap is NaN.
#[derive(Clone, Debug)]
pub struct History {
    step: Span,
    first: Bin,
    channels: Vec<Vec<f32>>,
}

impl History {
    pub fn new(step: Span, first: Bin, covariates: usize) -> Self {
        Self { step, first, channels: vec![Vec::new(); covariates + 1] }
    }

    /// Covariates are cut or padded with gaps to the load's length.
    pub fn from_channels(step: Span, first: Bin, load: Vec<f32>, covariates: Vec<Vec<f32>>) -> Self {
        let len = load.len();
        let mut channels = vec![load];
        channels.extend(covariates);
        channels.iter_mut().for_each(|channel| channel.resize(len, f32::NAN));
        Self { step, first, channels }
    }

    pub fn step(&self) -> Span {
        self.step
    }

    pub fn first(&self) -> Bin {
        self.first
    }

    /// The bin after the last.
    pub fn end(&self) -> Bin {
        self.first + self.len() as Bin
    }

    pub fn len(&self) -> usize {
        self.load().len()
    }

    pub fn load(&self) -> &[f32] {
        &self.channels[0]
    }

    pub fn channels(&self) -> &[Vec<f32>] {
        &self.channels
    }

    /// The Unix second at which the bin at `index` starts.
    pub fn time(&self, index: usize) -> i64 {
        (self.first + index as Bin) * self.step.secs()
    }

    pub fn past<'a>(&'a self, zone: &'a TimeZone) -> Past<'a> {
        Past::new(self, zone)
    }

    /// Appends a bin, and forgets all but the last `keep`. Channels that `row` does not reach get a gap.
    pub fn push(&mut self, row: &[f32], keep: usize) {
        self.extend_to(self.end() + 1, keep);
        for (newest, value) in self.channels.iter_mut().filter_map(|channel| channel.last_mut()).zip(row) {
            *newest = *value;
        }
    }

    /// Appends gaps up to `end`, and forgets all but the last `keep` bins.
    pub fn extend_to(&mut self, end: Bin, keep: usize) {
        let end = end.max(self.end());
        let first = self.first.max(end - keep as Bin);
        let len = (end - first) as usize;
        // These are the operator's largest allocations, so they never double, and never outgrow what is kept.
        let room = keep.min(len + len / 16 + 64);
        for channel in &mut self.channels {
            channel.drain(..channel.len().min((first - self.first) as usize));
            if channel.capacity() < len {
                channel.reserve_exact(room - channel.len());
            }
            channel.resize(len, f32::NAN);
            channel.shrink_to(room);
        }
        self.first = first;
    }

    /// Fills gaps, and the time before the first bin, from a history of the same step.
    pub fn fill_from(&mut self, other: &Self) {
        let first = self.first.min(other.first);
        let end = self.end();
        let value = |history: &Self, channel: usize, bin: Bin| {
            let value = history.channels.get(channel)?.get(usize::try_from(bin - history.first).ok()?)?;
            Some(*value).filter(|value| !value.is_nan())
        };
        let merged = |channel, bin| value(self, channel, bin).or_else(|| value(other, channel, bin));
        let first = (first..self.first).find(|&bin| merged(0, bin).is_some()).unwrap_or(self.first);
        self.channels = (0..self.channels.len())
            .map(|channel| (first..end).map(|bin| merged(channel, bin).unwrap_or(f32::NAN)).collect())
            .collect();
        self.first = first;
    }

    /// The same values, `bins` later.
    pub fn shift(&mut self, bins: Bin) {
        self.first += bins;
    }

    /// Makes the load of a bin at least `load`, if the bin is still kept.
    pub fn raise(&mut self, bin: Bin, load: f32) {
        if let Some(value) = usize::try_from(bin - self.first).ok().and_then(|index| self.channels[0].get_mut(index)) {
            *value = value.max(load);
        }
    }

    /// A copy with gaps for these bins.
    pub fn without(&self, bins: Range<Bin>) -> Self {
        self.without_periods([&(bins.start * self.step.secs()..bins.end * self.step.secs())])
    }

    /// A copy with a gap for every bin that one of these periods of Unix seconds touches.
    pub fn without_periods<'a>(&self, periods: impl IntoIterator<Item = &'a Range<i64>>) -> Self {
        let mut history = self.clone();
        let step = self.step.secs();
        let index = |time: i64| (time.div_euclid(step) - self.first).clamp(0, self.len() as Bin) as usize;
        for period in periods.into_iter().filter(|period| !period.is_empty()) {
            let bins = index(period.start)..index(period.end + step - 1);
            history.channels.iter_mut().for_each(|channel| channel[bins.clone()].fill(f32::NAN));
        }
        history
    }

    pub fn with_gaps_above(&self, highest: f32) -> Self {
        let mut history = self.clone();
        history.channels[0].iter_mut().filter(|load| **load > highest).for_each(|load| *load = f32::NAN);
        history
    }

    /// Keeps the load, and for each entry of `sources` that covariate or, for `None`, an empty one.
    pub fn with_covariates(&self, sources: impl IntoIterator<Item = Option<usize>>) -> Self {
        let covariate = |source: Option<usize>| source.and_then(|index| self.channels.get(index + 1)).cloned();
        let covariates = sources.into_iter().map(|source| covariate(source).unwrap_or_default()).collect();
        Self::from_channels(self.step, self.first, self.load().to_vec(), covariates)
    }

    /// The same span of time in bins of `step`, newest `keep` only: longer bins average, shorter ones repeat.
    pub fn resampled(&self, step: Span, keep: usize) -> Self {
        let old = self.step.secs();
        let new = step.secs();
        let end = (self.end() * old).div_euclid(new);
        let first = (self.first * old).div_euclid(new).max(end - keep as Bin);
        let index = |time: i64| (time.div_euclid(old) - self.first).clamp(0, self.len() as Bin) as usize;
        let resample = |channel: &Vec<f32>| {
            let covered = |bin: Bin| &channel[index(bin * new)..index((bin + 1) * new + old - 1)];
            (first..end).map(|bin| super::stats::mean(super::stats::seen(covered(bin))).unwrap_or(f32::NAN)).collect()
        };
        Self { step, first, channels: self.channels.iter().map(resample).collect() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const GAP: f32 = f32::NAN;

    fn minutes(first: Bin, load: &[f32]) -> History {
        History::from_channels(Span::minutes(1), first, load.to_vec(), vec![])
    }

    fn shown(history: &History) -> String {
        format!("{} {:?}", history.first(), history.load())
    }

    #[test]
    fn a_long_absence_allocates_no_more_than_is_kept() {
        let mut history = minutes(0, &[1.0, 2.0, 3.0]);
        history.extend_to(4, 3);
        assert_eq!(shown(&history), "1 [2.0, 3.0, NaN]");
        history.extend_to(1_000_000_000_000, 2);
        assert_eq!(shown(&history), "999999999998 [NaN, NaN]");
    }

    #[test]
    fn a_history_takes_little_more_room_than_it_fills() {
        let (mut history, keep) = (minutes(0, &[1.0; 9_000]), 10_000);
        history.extend_to(9_001, keep);
        assert!(history.channels[0].capacity() < 9_700);
        (0..2_000).for_each(|bin| history.push(&[bin as f32], keep));
        assert_eq!((history.channels[0].capacity(), history.load()[keep - 1]), (keep, 1_999.0));
        history.push(&[], 100);
        assert_eq!(history.channels[0].capacity(), 100);
    }

    #[test]
    fn back_filling_never_replaces_what_was_measured() {
        let mut history = minutes(10, &[1.0, GAP, 3.0]);
        history.fill_from(&minutes(7, &[GAP, 7.0, 7.0, 7.0, 7.0, 7.0, 7.0]));
        assert_eq!(shown(&history), "8 [7.0, 7.0, 1.0, 7.0, 3.0]");
    }

    #[test]
    fn a_new_step_averages_or_repeats() {
        let history = minutes(2, &[1.0, 3.0, GAP, 5.0]);
        assert_eq!(shown(&history.resampled(Span::minutes(2), 99)), "1 [2.0, 5.0]");
        assert_eq!(shown(&history.resampled(Span::seconds(30), 5)), "7 [3.0, NaN, NaN, 5.0, 5.0]");
    }
}
