//! Finds the header, the rows of data and the column of times in a grid.

use std::{cmp::Reverse, collections::HashSet};

use super::{
    BadTrace, MAX_COLUMNS, bad, dates,
    grid::{Cells, Grid},
    numbers, quoted, roles, times, words,
};

/// The header is looked for in this many rows, and a column is judged by about as many.
pub const LOOK_AHEAD: usize = 100;
const TIME_NAMES: [&str; 9] = ["time", "timestamp", "date", "datetime", "ts", "t", "ds", "epoch", "zeit"];

pub struct ColumnLayout<'a> {
    grid: &'a Grid,
    /// One for each column, if there is a header.
    pub names: Option<Vec<&'a str>>,
    pub width: usize,
    data: Vec<u32>,
}

impl<'a> ColumnLayout<'a> {
    pub fn of(grid: &'a Grid) -> Result<Self, BadTrace> {
        let start = first_data_row(grid)?;
        let header = start.checked_sub(1).map(|index| grid.row(index)).filter(|header| header.len() > 1);
        // Exports that were joined end to end repeat their header.
        let repeats = |index: &usize| header.is_some_and(|header| header.iter().eq(grid.row(*index).iter()));
        let data = (start..grid.len()).filter(|index| !repeats(index)).map(|index| index as u32).collect();

        let first = grid.row(start);
        let mut names: Option<Vec<&str>> = header.map(|header| header.iter().collect());
        // Between spaces, a date and its clock are two cells under one name.
        let split_time = if grid.delimiter == Some(b' ') { first.iter().position(dates::is_clock) } else { None };
        if let Some((names, clock)) = names.as_mut().filter(|names| names.len() + 1 == first.len()).zip(split_time) {
            names.insert(clock, "clock");
        }
        let width = names.as_ref().map_or(first.len(), Vec::len);
        let layout = Self { grid, names, width, data };
        layout.check_widths(header.map_or(width, Cells::filled))?;
        Ok(layout)
    }

    fn check_widths(&self, least: usize) -> Result<(), BadTrace> {
        let (width, place) = (self.width, self.grid.place);
        if width > MAX_COLUMNS {
            return bad(format!("it has {width} columns, and at most {MAX_COLUMNS} are read; export the total alone"));
        }
        match self.rows().find(|row| row.filled() > width || row.len() < least) {
            Some(row) => bad(format!(
                "{place} {} has {} cells where {width} are expected; correct or remove it",
                row.place,
                row.len()
            )),
            None => Ok(()),
        }
    }

    pub fn rows(&self) -> impl ExactSizeIterator<Item = Cells<'a>> + Clone {
        self.data.iter().map(|&index| self.grid.row(index as usize))
    }

    pub fn name(&self, column: usize) -> Option<&'a str> {
        self.names.as_ref().map(|names| names[column])
    }

    /// Cells from all over a column, without gaps.
    pub fn sample(&self, column: usize) -> Vec<&'a str> {
        let filled = self.rows().map(|row| row.get(column)).filter(|cell| !numbers::is_gap(cell));
        let stride = filled.clone().count() / LOOK_AHEAD + 1;
        filled.step_by(stride).collect()
    }

    /// The column of times, and the one with their clocks if they are bare dates.
    pub fn time_columns(&self) -> (usize, Option<usize>) {
        let samples: Vec<Vec<&str>> = (0..self.width).map(|column| self.sample(column)).collect();
        let clock = samples.iter().position(|sample| mostly(sample, dates::is_clock));
        let ranked = (0..self.width).filter_map(|column| {
            let name = self.name(column).unwrap_or_default();
            let rank = time_rank(&samples[column], name, column == 0, clock.is_some())?;
            Some((rank, Reverse(column)))
        });
        let time = ranked.max().map_or(0, |(_, Reverse(column))| column);
        (time, if mostly(&samples[time], dates::is_bare_date) { clock } else { None })
    }
}

pub fn mostly(sample: &[&str], holds: impl Fn(&str) -> bool) -> bool {
    2 * sample.iter().filter(|cell| holds(cell)).count() >= sample.len().max(1)
}

/// The greatest is the time. Others that pass for one are the bounds of a query, row numbers, ids, nanoseconds and
/// very large loads.
fn time_rank(sample: &[&str], name: &str, first: bool, has_clock: bool) -> Option<impl Ord + use<>> {
    let named = names_time(name);
    let absolute = mostly(sample, times::looks_absolute);
    let recent = mostly(sample, times::looks_recent);
    let instants: Vec<i64> = sample.iter().filter_map(|cell| times::roughly(cell)).collect();
    if !(absolute || named || (first && !instants.is_empty())) {
        return None;
    }
    let written = mostly(sample, |cell| dates::read(cell).is_some() && (has_clock || !dates::is_bare_date(cell)));
    let rises = instants.windows(2).filter(|pair| pair[0] < pair[1]).count();
    let falls = instants.windows(2).filter(|pair| pair[0] > pair[1]).count();
    let ordered = rises.max(falls) > 4 * rises.min(falls);
    let distinct = sample.iter().collect::<HashSet<_>>().len();
    // The rows of one day share its date, and something else must tell them apart.
    let varies =
        if mostly(sample, dates::is_bare_date) { has_clock || 2 * distinct > sample.len() } else { distinct > 1 };
    // Of a period's start and end, the start is taken wherever it stands.
    let earliest = Reverse(instants.iter().min().copied());
    let in_order = [named && ordered, recent && ordered, absolute && ordered];
    let is_no_id = named || !roles::names_an_identity(name);
    Some(([varies, written, is_no_id], in_order, [named, ordered, recent, absolute], distinct, earliest))
}

fn first_data_row(grid: &Grid) -> Result<usize, BadTrace> {
    let found = grid.rows().take(LOOK_AHEAD).enumerate().find_map(|(index, row)| Some((index, time_cell(row)?)));
    let Some((start, time)) = found else { return no_data(grid) };
    // A row with a time is data, not a header, even if its value is faulty.
    let timed = |index: &usize| grid.row(*index).len() > 1 && times::roughly(grid.row(*index).get(time)).is_some();
    let start = start - (0..start).rev().take_while(timed).count();

    let is_header = |index: usize| grid.row(index).len() > 1 && names_time(grid.row(index).get(time));
    if start >= 2 && is_header(start - 2) && !is_header(start - 1) {
        let header = grid.row(start - 2);
        return bad(format!(
            "the row after the header on {} {} has no time under {}; correct or remove it",
            grid.place,
            header.place,
            quoted(header.get(time))
        ));
    }
    Ok(start)
}

fn no_data<T>(grid: &Grid) -> Result<T, BadTrace> {
    let example = grid.rows().take(LOOK_AHEAD).skip(1).last().map_or_else(String::new, |row| {
        let cells: Vec<String> = row.iter().take(4).map(quoted).collect();
        format!(", and {} {} has {}", grid.place, row.place, cells.join(", "))
    });
    bad(format!(
        "no {} has both a time and a number; it needs rows such as 2024-01-31T09:00:00Z,12.5{example}",
        grid.place
    ))
}

/// Where a time is, if this is a row of data. Small numbers count as times in the first column only.
pub fn time_cell(row: Cells<'_>) -> Option<usize> {
    let column = row.iter().position(times::looks_absolute).or_else(|| times::epoch(row.get(0)).map(|_| 0))?;
    let mut others = row.iter().enumerate().filter(|(index, _)| *index != column).map(|(_, cell)| cell);
    let titled = column > 0 && !others.clone().any(numbers::looks_numeric);
    (!titled && others.any(|cell| numbers::looks_numeric(cell) || numbers::is_gap(cell))).then_some(column)
}

fn names_time(name: &str) -> bool {
    match words(name).as_slice() {
        // Zabbix's name. With more words it is a frequency.
        [only] if only == "clock" => true,
        // A letter may as well begin the name of a pod.
        [first, _, ..] if first.len() < 4 => false,
        [first, ..] => TIME_NAMES.contains(&first.as_str()),
        [] => false,
    }
}
