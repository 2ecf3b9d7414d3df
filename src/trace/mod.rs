//! Load histories in the files that people export.
//!
//! A file is read into a `SampleTable`. The `LoadSeries` is picked from that, and averaged into the bins of a `Trace`.

mod binning;
mod columns;
mod counter;
mod dates;
mod delimited;
mod grid;
mod json;
mod layout;
mod numbers;
mod overlap;
mod roles;
mod selection;
#[cfg(test)]
mod tests;
mod times;

use std::io::Read;

pub use binning::{MAX_BINS, Trace};
pub use counter::check as check_for_counter;
use jiff::tz::TimeZone;
pub use selection::Wanted;

const MAX_BYTES: u64 = 256 << 20;
const MAX_COLUMNS: usize = 256;
const MAX_ROWS: usize = 2 * MAX_BINS;
const MAX_CELLS: usize = 32_000_000;
const NOT_UTF_8: &str = "is not in UTF-8; save the file in UTF-8";

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct BadTrace(String);

fn bad<T>(message: impl Into<String>) -> Result<T, BadTrace> {
    Err(BadTrace(message.into()))
}

/// Samples as they stand in a file, in any order.
pub struct SampleTable {
    rows: Vec<Row>,
    /// What a row's `place` counts, such as lines.
    place: &'static str,
    columns: Vec<Column>,
    /// What tells the rows of one pod or host from those of another.
    series: Vec<Labels>,
}

#[derive(Clone, Copy)]
struct Row {
    /// Unix milliseconds.
    time: i64,
    place: u32,
    /// An index into the table's series.
    series: u32,
}

/// A fault in a column matters only if that column is used. A gap is NaN.
struct Column {
    name: String,
    values: Result<Vec<f64>, BadTrace>,
}

/// Pairs of a name and a value.
type Labels = Vec<(String, String)>;

impl SampleTable {
    /// Times without an offset are in `zone`.
    pub fn read(input: impl Read, zone: &TimeZone) -> Result<Self, BadTrace> {
        let mut bytes = Vec::new();
        input.take(MAX_BYTES + 1).read_to_end(&mut bytes).map_err(|error| BadTrace(error.to_string()))?;
        Self::check_size(bytes.len() as u64)?;
        let mut text = encoding_rs::UTF_8.decode(&bytes).0.into_owned();
        drop(bytes);
        if text.contains('\0') {
            return bad(
                "it is not text in UTF-8; unpack it if it is compressed, and save a spreadsheet as CSV in UTF-8",
            );
        }
        // Text that was copied from a chat or a wiki ends in a fence.
        text.truncate(text.trim_end().strip_suffix("```").map_or(text.len(), str::len));
        if text.trim_start().is_empty() {
            return bad("it is empty");
        }
        if let Some(start) = json::start(&text) {
            return json::read(&text, start, zone);
        }
        let grid = delimited::read(&text)?;
        drop(text);
        columns::read(&grid, zone)
    }

    pub fn check_size(bytes: u64) -> Result<(), BadTrace> {
        if bytes > MAX_BYTES { too_large(&format!("{} MiB", MAX_BYTES >> 20)) } else { Ok(()) }
    }
}

fn too_large<T>(limit: &str) -> Result<T, BadTrace> {
    bad(format!("it is larger than {limit}; export a shorter time or a longer step"))
}

fn check_shape(rows: usize, cells: usize) -> Result<(), BadTrace> {
    match (rows > MAX_ROWS, cells > MAX_CELLS) {
        (true, _) => too_large(&format!("{MAX_ROWS} rows")),
        (_, true) => too_large(&format!("{MAX_CELLS} cells")),
        _ => Ok(()),
    }
}

/// A cell as an error shows it.
fn quoted(cell: &str) -> String {
    format!("{:?}", cell.chars().take(80).collect::<String>())
}

/// The first few names, whole, so that they can be given to `--column`.
fn listed<'a>(names: impl ExactSizeIterator<Item = &'a str>) -> String {
    const SHOWN: usize = 8;
    const LONGEST: usize = 1_000;
    let more = names.len().saturating_sub(SHOWN);
    let shown: Vec<String> =
        names.take(SHOWN).map(|name| format!("{:?}", &name[..name.floor_char_boundary(LONGEST)])).collect();
    if more > 0 { format!("{} and {more} more", shown.join(", ")) } else { shown.join(", ") }
}

/// The words of a column's name, in lower case.
fn words(name: &str) -> Vec<String> {
    name.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).map(str::to_lowercase).collect()
}
