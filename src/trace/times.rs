//! A column of times as Unix milliseconds. What one cell leaves open, the others settle.

use std::{
    borrow::Cow,
    collections::{BTreeSet, HashMap},
    ops::Range,
};

use jiff::{
    Timestamp,
    civil::{Date, DateTime},
    tz::{Offset, TimeZone},
};

use super::{
    BadTrace, Row, bad,
    dates::{self, ORDERS, Order, Written},
    quoted,
};

/// 2200-01-01, in milliseconds.
const LATEST: i64 = 7_258_118_400_000;
/// From 2002 to 2100, in milliseconds. The nanoseconds of a second, taken for seconds, end in 2001.
const RECENT: Range<i64> = 1_009_843_200_000..4_102_444_800_000;
/// A spreadsheet's numbers for the days from 1982 to 2091, and for the first of 1970.
const SERIAL_DAYS: Range<f64> = 30_000.0..70_000.0;
const SERIAL_EPOCH: f64 = 25_569.0;

pub struct TimeCell<'a> {
    pub text: Cow<'a, str>,
    pub place: u32,
    pub series: u32,
}

#[derive(Clone, Copy)]
enum Stamp {
    Number(f64),
    Instant(i64),
    Written(Written),
}

/// Whether this could only be a time: a date, or an epoch number after 1973.
pub fn looks_absolute(cell: &str) -> bool {
    epoch(cell).map_or_else(|| roughly(cell).is_some(), |millis| millis >= 100_000_000_000)
}

/// Whether this is a date on which a load is likely to have been measured.
pub fn looks_recent(cell: &str) -> bool {
    roughly(cell).is_some_and(|millis| RECENT.contains(&millis))
}

/// Good enough to tell whether a column is in order.
pub fn roughly(cell: &str) -> Option<i64> {
    let stamp = stamp(cell)?;
    ORDERS.iter().find_map(|&order| Some(instants(stamp, order, None, &TimeZone::UTC)?[0]))
}

pub fn epoch(cell: &str) -> Option<i64> {
    number(cell).map(epoch_millis)
}

pub fn read_column<'a>(
    cells: impl Iterator<Item = TimeCell<'a>> + Clone,
    place: &str,
    zone: &TimeZone,
) -> Result<Vec<Row>, BadTrace> {
    let fault =
        |cell: &TimeCell<'_>, what: &str| BadTrace(format!("{place} {}: {} {what}", cell.place, quoted(&cell.text)));
    let not_a_time = |cell: &TimeCell<'_>| fault(cell, "is not a time; use ISO 8601, or Unix seconds or milliseconds");
    let mut stamps = Vec::new();
    for cell in cells.clone() {
        let stamp = stamp(&cell.text).ok_or_else(|| not_a_time(&cell))?;
        if matches!(stamp, Stamp::Number(_)) && cell.text.contains(['e', 'E']) && cell.text.len() < 13 {
            let time = quoted(&cell.text);
            return bad(format!(
                "{place} {}: the time {time} has lost digits, as in a spreadsheet; export it again",
                cell.place
            ));
        }
        stamps.push(stamp);
    }
    let order = order_of(&stamps);
    let serial = serial_precision(&stamps);

    let mut rows = Vec::with_capacity(stamps.len());
    let mut repeated = HashMap::new();
    for (cell, stamp) in cells.zip(stamps) {
        if order.is_none() && open_date(&stamp).is_some() {
            return Err(fault(
                &cell,
                "may have the day or the month first; export ISO times, such as 2024-01-31 09:00",
            ));
        }
        let read = instants(stamp, order.unwrap_or(Order::DayMonthYear), serial, zone);
        let [time, later] = read.filter(|[time, _]| (0..LATEST).contains(time)).ok_or_else(|| not_a_time(&cell))?;
        if later > time {
            repeated.insert(rows.len(), later);
        }
        rows.push(Row { time, place: cell.place, series: cell.series });
    }
    unfold(&mut rows, &repeated);
    Ok(rows)
}

fn number(cell: &str) -> Option<f64> {
    let parsed = cell.parse().or_else(|_| cell.replacen(',', ".", 1).parse::<f64>());
    parsed.ok().filter(|number| number.is_finite())
}

/// Seconds, milliseconds, microseconds or nanoseconds, told apart by size.
fn epoch_millis(number: f64) -> i64 {
    let sizes = [(1e11, 1e3), (1e14, 1.0), (1e17, 1e-3)];
    let per_unit = sizes.into_iter().find(|(below, _)| number < *below).map_or(1e-6, |(_, millis)| millis);
    (number * per_unit).round() as i64
}

fn stamp(cell: &str) -> Option<Stamp> {
    if let Some(compact) = compact(cell) {
        return dates::read(&compact.to_string()).map(Stamp::Written);
    }
    let instant = || cell.parse::<Timestamp>().ok().map(|instant| Stamp::Instant(instant.as_millisecond()));
    number(cell).map(Stamp::Number).or_else(instant).or_else(|| dates::read(cell).map(Stamp::Written))
}

/// Such as 20240131090000. As epoch numbers, these would be in 1976 or 2611.
fn compact(cell: &str) -> Option<DateTime> {
    let format = match cell.len() {
        _ if !cell.starts_with("20") || cell.contains(['-', '.', ':']) => return None,
        12 => "%Y%m%d%H%M",
        14 => "%Y%m%d%H%M%S",
        15 => "%Y%m%dT%H%M%S",
        _ => return None,
    };
    DateTime::strptime(format, cell).ok()
}

/// The two differ in the hour that comes twice when the clocks go back.
fn instants(stamp: Stamp, order: Order, serial: Option<f64>, zone: &TimeZone) -> Option<[i64; 2]> {
    let (civil, offset) = match (stamp, serial) {
        (Stamp::Instant(millis), _) => return Some([millis; 2]),
        (Stamp::Number(number), None) => return Some([epoch_millis(number); 2]),
        (Stamp::Number(days), Some(precision)) => {
            let seconds = ((days - SERIAL_EPOCH) * 86_400.0 / precision).round() * precision;
            (Offset::UTC.to_datetime(Timestamp::from_second(seconds as i64).ok()?), None)
        }
        (Stamp::Written(written), _) => {
            (written.date(order)?.to_datetime(written.clock.unwrap_or_default()), written.offset)
        }
    };
    if let Some(offset) = offset {
        return Some([offset.to_timestamp(civil).ok()?.as_millisecond(); 2]);
    }
    let local = zone.to_ambiguous_timestamp(civil);
    Some([local.compatible().ok()?, local.later().ok()?].map(Timestamp::as_millisecond))
}

fn open_date(stamp: &Stamp) -> Option<&Written> {
    match stamp {
        Stamp::Written(written) if written.order.is_none() => Some(written),
        _ => None,
    }
}

/// The one order in which most dates exist, or among several the one in which the days follow each other.
fn order_of(stamps: &[Stamp]) -> Option<Order> {
    let readings = ORDERS.map(|order| {
        let dates = stamps.iter().filter_map(open_date).filter_map(|written| written.date(order));
        (order, dates.clone().count(), dates.collect::<BTreeSet<Date>>())
    });
    let most = readings.iter().map(|(_, valid, _)| *valid).max()?;
    let mut possible: Vec<_> = readings.iter().filter(|(_, valid, _)| *valid == most).collect();
    // Without a second day to show it, a year of two digits is taken to stand last.
    if possible.len() > 1 && possible[0].2.len() == 1 {
        possible.retain(|(order, ..)| *order != Order::YearMonthDay);
    }
    if possible.len() > 1 {
        let follows =
            |days: &BTreeSet<Date>| days.iter().filter_map(|day| day.tomorrow().ok()).any(|next| days.contains(&next));
        possible.retain(|(.., days)| follows(days));
    }
    if let [(order, ..)] = possible[..] { Some(*order) } else { None }
}

/// If the numbers are a spreadsheet's days, the seconds to round them to.
fn serial_precision(stamps: &[Stamp]) -> Option<f64> {
    let day = |stamp: &Stamp| match stamp {
        Stamp::Number(number) if SERIAL_DAYS.contains(number) => Some(*number),
        _ => None,
    };
    let days: Vec<f64> = stamps.iter().map(day).collect::<Option<_>>()?;
    let whole_days: BTreeSet<i64> = days.iter().map(|day| *day as i64).collect();
    // Seconds since some start would not come several to a whole number.
    let several_a_day = days.len() > 2 * whole_days.len() && days.iter().any(|day| day.fract() != 0.0);
    // Four decimals of a day are 9 seconds.
    let coarse = days.iter().all(|day| (day * 1e4 - (day * 1e4).round()).abs() < 1e-4);
    several_a_day.then_some(if coarse { 60.0 } else { 1.0 })
}

/// Moves rows to the second of two hours with the same name, where the order of the file says so.
fn unfold(rows: &mut [Row], repeated: &HashMap<usize, i64>) {
    if repeated.is_empty() {
        return;
    }
    let mut oldest_first: Vec<usize> = (0..rows.len()).collect();
    let falls = rows.windows(2).filter(|pair| pair[0].time > pair[1].time).count();
    let rises = rows.windows(2).filter(|pair| pair[0].time < pair[1].time).count();
    if falls > rises {
        oldest_first.reverse();
    }
    let mut reached: HashMap<u32, i64> = HashMap::new();
    for index in oldest_first {
        let Some(&later) = repeated.get(&index) else { continue };
        let row = &mut rows[index];
        if reached.get(&row.series).is_some_and(|&time| row.time <= time) {
            row.time = later;
        }
        reached.insert(row.series, row.time);
    }
}
