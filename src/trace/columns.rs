//! From a grid of text to a table: which columns are numbers, and which tell one series from another.

use std::{
    borrow::Cow,
    collections::{HashMap, HashSet},
};

use jiff::tz::TimeZone;

use super::{
    BadTrace, Column, Labels, NOT_UTF_8, SampleTable, bad, dates,
    grid::{Cells, Grid},
    layout::{ColumnLayout, mostly},
    numbers, quoted, roles, times, words,
};

/// In one column.
const MAX_SERIES: usize = 100_000;
/// Over all series.
const MAX_LABELS: usize = 1_000_000;

pub fn read(grid: &Grid, zone: &TimeZone) -> Result<SampleTable, BadTrace> {
    refuse_garbled_numbers(grid)?;
    let layout = ColumnLayout::of(grid)?;
    let (time, clock) = layout.time_columns();
    let mut columns = Vec::new();
    let mut labels = Vec::new();
    for index in (0..layout.width).filter(|&index| index != time && Some(index) != clock) {
        let name = name_of(&layout, index);
        let sample = layout.sample(index);
        // A column without a name is a table's row numbers.
        if name.is_empty() && index < time {
            continue;
        }
        let numeric = mostly(&sample, |cell| numbers::looks_numeric(cell) && dates::read(cell).is_none());
        if (!numeric || roles::names_an_identity(&name)) && is_label(&layout, index, &sample)? {
            labels.push((name.clone(), index));
        }
        if numeric {
            let cells = layout.rows().map(|row| (row.place as usize, row.get(index)));
            let values = numbers::read_column(&name, cells, grid.place, grid.delimiter);
            columns.push(Column { name, values });
        }
    }
    labels.sort();
    let (series, series_of_rows) = group(&layout, &labels)?;

    let says_utc = words(&name_of(&layout, time)).iter().any(|word| word == "utc");
    let zone = if says_utc { &TimeZone::UTC } else { zone };
    let cells = layout.rows().zip(series_of_rows).map(|(row, series)| times::TimeCell {
        text: time_text(row, time, clock),
        place: row.place,
        series,
    });
    Ok(SampleTable { rows: times::read_column(cells, grid.place, zone)?, place: grid.place, columns, series })
}

/// A byte that could not be decoded may have been a separator of thousands, or the µ of a unit.
fn refuse_garbled_numbers(grid: &Grid) -> Result<(), BadTrace> {
    let is_garbled = |cell: &&str| {
        cell.starts_with(|first: char| first.is_ascii_digit()) && cell.contains(char::REPLACEMENT_CHARACTER)
    };
    match grid.rows().find_map(|row| Some((row.place, row.iter().find(is_garbled)?))) {
        Some((place, cell)) => bad(format!("{} {place}: {} {NOT_UTF_8}", grid.place, quoted(cell))),
        None => Ok(()),
    }
}

fn name_of(layout: &ColumnLayout<'_>, index: usize) -> String {
    layout.name(index).map_or_else(|| format!("column {}", index + 1), str::to_owned)
}

fn time_text(row: Cells<'_>, time: usize, clock: Option<usize>) -> Cow<'_, str> {
    clock.map_or(row.get(time).into(), |clock| format!("{} {}", row.get(time), row.get(clock)).into())
}

/// A label has several values, and they recur. A note or a serial number does not, but a pod may last for one row.
fn is_label(layout: &ColumnLayout<'_>, index: usize, sample: &[&str]) -> Result<bool, BadTrace> {
    if mostly(sample, |cell| dates::read(cell).is_some() || dates::is_clock(cell)) {
        return Ok(false);
    }
    let name = name_of(layout, index);
    let names_sources = roles::names_a_source(&name) && !mostly(sample, numbers::looks_numeric);
    let most = if names_sources { usize::MAX } else { (layout.rows().len() / 2).max(2) };
    let mut values = HashSet::new();
    let recurs = layout.rows().all(|row| {
        values.insert(row.get(index));
        values.len() <= most
    });
    if recurs && values.len() > MAX_SERIES {
        let name = quoted(&name);
        return bad(format!("column {name} names over {MAX_SERIES} series, which is the limit; export their sum"));
    }
    Ok(recurs && values.len() > 1)
}

/// The label sets, and for each row the index of its own.
fn group(layout: &ColumnLayout<'_>, labels: &[(String, usize)]) -> Result<(Vec<Labels>, Vec<u32>), BadTrace> {
    let mut known: HashMap<Vec<&str>, u32> = HashMap::new();
    let mut series = Vec::new();
    let mut series_of_rows = Vec::new();
    for row in layout.rows() {
        let values = labels.iter().map(|(_, index)| row.get(*index)).collect();
        let index = *known.entry(values).or_insert_with(|| {
            series.push(labels.iter().map(|(name, index)| (name.clone(), row.get(*index).to_owned())).collect());
            series.len() as u32 - 1
        });
        series_of_rows.push(index);
        if series.len() * labels.len() > MAX_LABELS {
            return bad(format!("its series have over {MAX_LABELS} labels, which is the limit; export their sum"));
        }
    }
    Ok((series, series_of_rows))
}
