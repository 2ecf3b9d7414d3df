//! From a load's samples to a regular grid.

use jiff::Timestamp;

use super::{BadTrace, Row, bad, counter};
use crate::series::{History, Span};

pub const MAX_BINS: usize = 2_000_000;

/// One series, in order of time.
pub struct LoadSeries {
    pub(super) rows: Vec<Row>,
    pub(super) place: &'static str,
    /// The load and then its covariates, each with its name.
    pub(super) channels: Vec<(String, Vec<f64>)>,
    pub(super) warnings: Vec<String>,
}

pub struct Trace {
    pub history: History,
    /// The load's column, then those of the covariates.
    pub names: Vec<String>,
    /// Reasons to doubt that this is the load that the user meant.
    pub warnings: Vec<String>,
}

impl LoadSeries {
    /// The usual time between rows.
    pub fn spacing(&self) -> Span {
        let mut gaps: Vec<i64> = self.rows.windows(2).map(|pair| pair[1].time - pair[0].time).collect();
        gaps.sort_unstable();
        Span::seconds(gaps.get(gaps.len().saturating_sub(1) / 2).map_or(1, |millis| (millis + 500) / 1_000).max(1))
    }

    pub fn length(&self) -> Span {
        length(&self.rows)
    }

    /// Averages rows into bins.
    pub fn bin(mut self, step: Span) -> Result<Trace, BadTrace> {
        let (Some(earliest), Some(latest)) = (self.rows.first(), self.rows.last()) else {
            return bad("it has no rows of data");
        };
        self.refuse_stray_time()?;
        let bin_of = |row: &Row| row.time.div_euclid(1_000 * step.secs());
        let first = bin_of(earliest);
        let bins = (bin_of(latest) - bin_of(earliest)) as usize + 1;
        if bins > MAX_BINS {
            return bad(format!(
                "from {} to {} there are {bins} bins of {step}, and the limit is {MAX_BINS}; choose a longer --step",
                self.show(earliest),
                self.show(latest)
            ));
        }
        if 10 * step.secs() < 9 * self.spacing().secs() {
            return bad(format!(
                "its rows are {} apart, so most bins of {step} would be empty; choose a longer --step",
                self.spacing()
            ));
        }
        let average = |values: &[f64]| {
            let mut sums = vec![(0.0, 0.0); bins];
            for (row, value) in self.rows.iter().zip(values).filter(|(_, value)| value.abs() < 1e30) {
                let (sum, count) = &mut sums[(bin_of(row) - first) as usize];
                (*sum, *count) = (*sum + value, *count + 1.0);
            }
            sums.into_iter().map(|(sum, count)| (sum / count) as f32).collect::<Vec<_>>()
        };
        let (names, mut channels): (Vec<_>, Vec<_>) =
            self.channels.iter().map(|(name, values)| (name.clone(), average(values))).unzip();
        let load = channels.remove(0);
        self.warnings.extend(counter::check(&names[0], &load)?);
        Ok(Trace { history: History::from_channels(step, first, load, channels), names, warnings: self.warnings })
    }

    /// Keeps each time once.
    pub(super) fn without_repeats(mut self) -> Result<Self, BadTrace> {
        let load = &self.channels[0].1;
        let mut kept: Vec<usize> = Vec::new();
        for (index, row) in self.rows.iter().enumerate() {
            match kept.last_mut().filter(|last| self.rows[**last].time == row.time) {
                None => kept.push(index),
                Some(last) if load[*last].is_nan() => *last = index,
                Some(last) if load[*last] == load[index] || load[index].is_nan() => {}
                Some(last) => {
                    return bad(format!(
                        "{} has the time of {} {} and another value; if the clocks went back, give --time-zone, and if they are two series, name each in a column and give --sum",
                        self.show(row),
                        self.place,
                        self.rows[*last].place
                    ));
                }
            }
        }
        self.rows = kept.iter().map(|&index| self.rows[index]).collect();
        for (_, values) in &mut self.channels {
            *values = kept.iter().map(|&index| values[index]).collect();
        }
        Ok(self)
    }

    /// A few rows far from the rest would stretch the history, and leave all the others in the warm-up.
    fn refuse_stray_time(&self) -> Result<(), BadTrace> {
        let rows = &self.rows;
        let fringe = rows.len() / 20;
        let bulk = length(&rows[fringe..rows.len() - fringe]).max(self.spacing().times(100));
        let anywhere = Span::days(90).max(Span::seconds(self.length().secs() / 10 * 9));
        let gap = |index: usize| length(&rows[index - 1..=index]);
        let is_stray = |&index: &usize| {
            let at_the_fringe = index <= fringe || index >= rows.len() - fringe;
            gap(index) > anywhere || (at_the_fringe && gap(index) > bulk)
        };
        let Some(index) = (1..rows.len()).filter(is_stray).max_by_key(|&index| gap(index)) else { return Ok(()) };
        let stray = if 2 * index <= rows.len() { &rows[index - 1] } else { &rows[index] };
        let distance = match gap(index).secs() / Span::DAY.secs() {
            0 | 1 => gap(index).to_string(),
            days => format!("{days} days"),
        };
        bad(format!("{} is {distance} away from the other rows; correct or remove it", self.show(stray)))
    }

    fn show(&self, row: &Row) -> String {
        format!("{} {} ({:.0})", self.place, row.place, Timestamp::from_millisecond(row.time).unwrap_or_default())
    }
}

fn length(rows: &[Row]) -> Span {
    Span::seconds(rows.last().zip(rows.first()).map_or(0, |(last, first)| (last.time - first.time) / 1_000))
}
