//! CSV, TSV and columns set apart by spaces.

use csv::{ReaderBuilder, StringRecord};

use super::{
    BadTrace, bad,
    grid::Grid,
    layout::{self, LOOK_AHEAD},
};

/// No history has a line as long, and the reader would hold several copies of it.
const LONGEST_LINE: usize = 1 << 20;

pub fn read(text: &str) -> Result<Grid, BadTrace> {
    if text.split('\n').flat_map(pieces).any(|line| line.len() > LONGEST_LINE) {
        return bad(format!("it has a line of more than {} MiB; export it as CSV or JSON", LONGEST_LINE >> 20));
    }
    split(text, delimiter(text), usize::MAX)
}

/// Old files end their lines with a carriage return alone.
fn pieces(line: &str) -> impl Iterator<Item = &str> {
    line.split('\r')
}

/// The one that a `sep=` line names, or else the one that yields the most rows of data.
fn delimiter(text: &str) -> u8 {
    if let Some(&[named, ..]) = text.trim_start_matches('"').strip_prefix("sep=").map(str::as_bytes) {
        return named;
    }
    let head = &text[..text.floor_char_boundary(4 * LONGEST_LINE)];
    let data_rows = |delimiter: u8| {
        let grid = split(head, delimiter, LOOK_AHEAD);
        grid.map_or(0, |grid| grid.rows().filter_map(layout::time_cell).count())
    };
    // The last wins a tie: a comma may also be a decimal mark.
    let usual = [b',', b'|', b';', b'\t'].map(|delimiter| (data_rows(delimiter), delimiter));
    match usual.into_iter().max_by_key(|(rows, _)| *rows) {
        Some((1.., delimiter)) => delimiter,
        // Dates and units hold spaces too, so those come into question last.
        _ => usual.iter().map(|(_, delimiter)| *delimiter).find(|&it| is_on_most_lines(head, it)).unwrap_or(b' '),
    }
}

fn is_on_most_lines(text: &str, delimiter: u8) -> bool {
    let lines = text.lines().take(LOOK_AHEAD);
    2 * lines.clone().filter(|line| line.as_bytes().contains(&delimiter)).count() > lines.count()
}

/// The rows that are neither blank nor comments.
fn split(text: &str, delimiter: u8, most_rows: usize) -> Result<Grid, BadTrace> {
    let mut reader =
        ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes());
    let mut grid = Grid::new("line", Some(delimiter));
    let mut lines = LineCounter::new(text);
    let mut record = StringRecord::new();
    while grid.len() < most_rows && reader.read_record(&mut record).or_else(|error| bad(error.to_string()))? {
        let line = lines.line_after(record.position().map_or(0, |position| position.byte() as usize));
        let cells = || record.iter().map(str::trim).filter(|cell| delimiter != b' ' || !cell.is_empty());
        let is_comment = cells().next().is_some_and(|first| first.starts_with('#') && first != "#")
            || (delimiter == b' ' && cells().next() == Some("#"));
        if !is_comment && cells().any(|cell| !cell.is_empty()) {
            grid.push(line, cells())?;
        }
    }
    Ok(grid)
}

/// The reader's own line numbers miss blank lines and lone carriage returns.
struct LineCounter<'a> {
    text: &'a [u8],
    ending: u8,
    line: usize,
    counted: usize,
}

impl<'a> LineCounter<'a> {
    fn new(text: &'a str) -> Self {
        Self { text: text.as_bytes(), ending: if text.contains('\n') { b'\n' } else { b'\r' }, line: 1, counted: 0 }
    }

    /// The number of the first line with any text from this byte on.
    fn line_after(&mut self, byte: usize) -> usize {
        let byte = byte.clamp(self.counted, self.text.len());
        let start = byte + self.text[byte..].iter().take_while(|byte| b"\r\n".contains(byte)).count();
        self.line += self.text[self.counted..start].iter().filter(|&&byte| byte == self.ending).count();
        self.counted = start;
        self.line
    }
}
