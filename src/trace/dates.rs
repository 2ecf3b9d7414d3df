//! One date and time, however it is spelt: ISO 8601, a spreadsheet's, a browser's or a log's.

use jiff::{
    civil::{Date, Time},
    tz::Offset,
};

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const FILLERS: [&str; 8] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday", "at"];
/// Hours from UTC. Those that stand for several zones, such as CST and IST, are left out.
#[rustfmt::skip]
const ZONES: [(&str, i8); 16] = [
    ("z", 0), ("utc", 0), ("gmt", 0), ("wet", 0), ("west", 1), ("cet", 1), ("cest", 2), ("eet", 2), ("eest", 3),
    ("jst", 9), ("est", -5), ("edt", -4), ("mst", -7), ("mdt", -6), ("pst", -8), ("pdt", -7),
];
const LONGEST: usize = 100;

#[derive(Clone, Copy, PartialEq)]
pub enum Order {
    DayMonthYear,
    MonthDayYear,
    YearMonthDay,
}

pub const ORDERS: [Order; 3] = [Order::DayMonthYear, Order::MonthDayYear, Order::YearMonthDay];

#[derive(Clone, Copy)]
pub struct Written {
    numbers: [i16; 3],
    /// The order of day and month. `None` when only the rest of the column can tell.
    pub order: Option<Order>,
    pub clock: Option<Time>,
    pub offset: Option<Offset>,
}

impl Written {
    /// `order` counts only where the spelling leaves it open.
    pub fn date(&self, order: Order) -> Option<Date> {
        let (year, month, day) = match (self.order.unwrap_or(order), self.numbers) {
            (Order::DayMonthYear, [day, month, year])
            | (Order::MonthDayYear, [month, day, year])
            | (Order::YearMonthDay, [year, month, day]) => (year, month, day),
        };
        let century = match year {
            0..70 => 2000,
            70..100 => 1900,
            1970.. => 0,
            _ => return None,
        };
        Date::new(century + year, month.try_into().ok()?, day.try_into().ok()?).ok()
    }
}

pub fn is_bare_date(cell: &str) -> bool {
    read(cell).is_some_and(|written| written.clock.is_none())
}

pub fn is_clock(cell: &str) -> bool {
    cell.len() < LONGEST && take_clock(&cell.to_lowercase()).is_some_and(|(_, _, rest)| rest.trim().is_empty())
}

pub fn read(cell: &str) -> Option<Written> {
    if cell.len() > LONGEST || !cell.contains(['-', '/', '.', ' ']) {
        return None;
    }
    // A browser ends with the zone's name in brackets.
    let text = cell.split(" (").next()?.trim_matches(['[', ']']).to_lowercase();
    let (clock, offset, date) = match text.contains(':') {
        true => take_clock(&text).map(|(clock, offset, rest)| (Some(clock), offset, rest))?,
        false => (None, None, text),
    };
    let (numbers, order) = date_numbers(&date)?;
    let written = Written { numbers, order, clock, offset };
    ORDERS.iter().any(|&order| written.date(order).is_some()).then_some(written)
}

/// The time of day, its offset, and the text without them.
fn take_clock(text: &str) -> Option<(Time, Option<Offset>, String)> {
    let is_digit = |c: char| c.is_ascii_digit();
    let colon = text.find(':')?;
    let digits = colon - text[..colon].trim_end_matches(is_digit).len();
    // A web server's log joins the year to the hour with a colon.
    let start = if digits == 4 { colon + 1 } else { colon - digits };
    let after = text[start..].trim_start_matches(|c: char| is_digit(c) || ":.,".contains(c));
    let clock = text[start..text.len() - after.len()].trim_end_matches(',').replace(',', ".");

    let mut rest = text[..start].trim_end_matches(['t', ':']).to_owned();
    let (mut half, mut offset) = (None, None);
    for word in after.split_whitespace() {
        match (word.replace('.', ""), offset_of(word)) {
            (word, _) if word == "am" || word == "pm" => half = Some(word),
            // Go writes the number and then the name.
            (_, Some(named)) => offset = offset.or(Some(named)),
            _ if offset.is_some() && word.chars().all(char::is_alphabetic) => {}
            _ => rest.extend([" ", word]),
        }
    }
    let (clock, formats) = match half {
        Some(half) => (format!("{clock} {half}"), ["%I:%M:%S%.f %p", "%I:%M %p"]),
        None => (clock, ["%H:%M:%S%.f", "%H:%M"]),
    };
    let time = formats.iter().find_map(|format| Time::strptime(format, &clock).ok())?;
    Some((time, offset, rest))
}

/// Such as UTC, CEST, +02:00 or GMT+0200.
fn offset_of(word: &str) -> Option<Offset> {
    if let Some((_, hours)) = ZONES.iter().find(|(name, _)| *name == word) {
        return Offset::from_hours(*hours).ok();
    }
    let signed = word.trim_start_matches("gmt").trim_start_matches("utc");
    let digits = signed.strip_prefix(['+', '-'])?.replace(':', "");
    let number = i32::from(digits.parse::<u16>().ok()?);
    let minutes = if digits.len() <= 2 { 60 * number } else { 60 * (number / 100) + number % 100 };
    Offset::from_seconds(if signed.starts_with('-') { -60 * minutes } else { 60 * minutes }).ok()
}

fn date_numbers(text: &str) -> Option<([i16; 3], Option<Order>)> {
    let abbreviates = |word: &str, name: &str| word == name || (word.len() >= 3 && name.starts_with(word));
    let mut numbers = Vec::new();
    let mut month = None;
    for word in text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()) {
        let digits = ["st", "nd", "rd", "th"].iter().find_map(|ending| word.strip_suffix(ending)).unwrap_or(word);
        if let Ok(number) = digits.parse::<i16>() {
            numbers.push((number, digits.len()));
        } else if let Some(index) = MONTHS.iter().position(|name| abbreviates(word, name)) {
            month = Some(index as i16 + 1);
        } else if !FILLERS.iter().any(|name| abbreviates(word, name)) {
            return None;
        }
    }
    match (month, numbers.as_slice()) {
        (Some(month), &[(year, 4), (day, ..=2)] | &[(day, ..=2), (year, 2 | 4)]) => {
            Some(([year, month, day], Some(Order::YearMonthDay)))
        }
        (None, &[(year, 4), (month, ..=2), (day, ..=2)]) => Some(([year, month, day], Some(Order::YearMonthDay))),
        // Only those who put the day first write points.
        (None, &[(first, ..=2), (second, ..=2), (last, 2 | 4)]) => {
            Some(([first, second, last], text.contains('.').then_some(Order::DayMonthYear)))
        }
        _ => None,
    }
}
