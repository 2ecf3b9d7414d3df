//! All that a model may see.

use jiff::{Timestamp, civil::DateTime, tz::TimeZone};

use super::{Bin, History, Span, stats};

const PROFILE_CYCLES: usize = 7;

/// A history up to some bin. Models get nothing else, so none can see its future.
#[derive(Clone, Copy)]
pub struct Past<'a> {
    history: &'a History,
    zone: &'a TimeZone,
    /// The zone's clocks change.
    follows_clock: bool,
    len: usize,
}

impl<'a> Past<'a> {
    pub(super) fn new(history: &'a History, zone: &'a TimeZone) -> Self {
        Self { history, zone, follows_clock: zone.to_fixed_offset().is_err(), len: history.len() }
    }

    /// The past as it was when it had `len` bins.
    pub fn until(self, len: usize) -> Self {
        Self { len: len.min(self.len), ..self }
    }

    pub fn len(self) -> usize {
        self.len
    }

    /// The bin after its last.
    pub fn end(self) -> Bin {
        self.history.first() + self.len as Bin
    }

    pub fn step(self) -> Span {
        self.history.step()
    }

    pub fn channels(self) -> usize {
        self.history.channels().len()
    }

    pub fn channel(self, index: usize) -> &'a [f32] {
        self.history.channels().get(index).map_or(&[], |channel| &channel[..self.len])
    }

    pub fn load(self) -> &'a [f32] {
        self.channel(0)
    }

    /// The load in the last `count` bins.
    pub fn recent(self, count: usize) -> &'a [f32] {
        &self.load()[self.len.saturating_sub(count)..]
    }

    /// The latest load that was measured.
    pub fn last(self) -> Option<f32> {
        stats::seen(self.load()).next_back()
    }

    pub fn at(self, index: usize) -> Option<f32> {
        self.load().get(index).copied().filter(|value| !value.is_nan())
    }

    /// The last `count` bins of a channel, each gap bridged by the value before it, or at the start by the one after.
    pub fn window(self, channel: usize, count: usize) -> Option<Vec<f32>> {
        let values = &self.channel(channel).get(self.len.checked_sub(count)?..)?;
        let mut held = stats::seen(values).next()?;
        let bridge = |&value: &f32| {
            held = if value.is_nan() { held } else { value };
            held
        };
        Some(values.iter().map(bridge).collect())
    }

    /// The wall clock at the start of a bin, which may lie ahead.
    pub fn clock(self, index: usize) -> DateTime {
        self.zone.to_datetime(self.instant(index))
    }

    /// The bins one, two, … seasons before the bin at `index`. Seasons of whole days follow the wall clock, so a
    /// 09:00 peak stays at 09:00 when the clocks change.
    pub fn cycles_before(self, index: usize, season: usize) -> impl Iterator<Item = usize> + use<'a> {
        let step = self.step().secs();
        let by_clock = self.follows_clock && season as i64 * step % Span::DAY.secs() == 0;
        let offset = move |index| i64::from(self.zone.to_offset(self.instant(index)).seconds());
        let present = by_clock.then(|| offset(index));
        let earlier = std::iter::successors(index.checked_sub(season), move |bin| bin.checked_sub(season.max(1)));
        earlier.filter_map(move |bin| match present {
            Some(present) => bin.checked_add_signed(((present - offset(bin)) / step) as isize),
            None => Some(bin),
        })
    }

    /// The median load at this point of the last few seasons, which one odd day cannot move.
    pub fn profile(self, index: usize, season: usize) -> Option<f32> {
        let earlier = self.cycles_before(index, season).take(PROFILE_CYCLES);
        stats::median_of_few::<PROFILE_CYCLES>(earlier.filter_map(|bin| self.at(bin)))
    }

    fn instant(self, index: usize) -> Timestamp {
        Timestamp::from_second(self.history.time(index)).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_window_bridges_gaps_without_looking_ahead_of_its_end() {
        let history = History::from_channels(Span::minutes(1), 0, vec![f32::NAN, 2.0, f32::NAN, 9.0], vec![]);
        let zone = TimeZone::UTC;
        let past = history.past(&zone).until(3);
        assert_eq!(past.window(0, 3), Some(vec![2.0, 2.0, 2.0]));
        assert_eq!((past.at(3), past.window(0, 1), past.window(0, 4)), (None, None, None));
    }

    #[test]
    fn daily_seasons_follow_the_wall_clock_through_both_changes() {
        let berlin = TimeZone::get("Europe/Berlin").unwrap();
        for start in ["2026-03-26T00:00Z", "2026-10-22T00:00Z"] {
            let first = start.parse::<Timestamp>().unwrap().as_second() / 3_600;
            let history = History::from_channels(Span::minutes(60), first, vec![0.0; 24 * 6], vec![]);
            let past = history.past(&berlin);
            let nine = (24 * 5..).find(|&index| past.clock(index).hour() == 9).unwrap();
            let hours: Vec<_> = past.cycles_before(nine, 24).map(|index| past.clock(index).hour()).collect();
            assert_eq!(hours, [9; 5]);
        }
    }
}
