//! Counts against the need, as bars for the terminal.

use std::fmt::Write;

use super::{DAY, THRESHOLD};

/// Two hours.
const BINS_IN_ROW: usize = 12;
const WIDTH: usize = 30;

pub fn clock(bin: usize) -> String {
    format!("day {} {:02}:{}0", 1 + bin / DAY, bin % DAY / 6, bin % 6)
}

/// A column for each named series of counts. Like `cores`, each has a value for every bin.
pub fn draw(cores: &[f64], columns: &[(&str, &[f64])]) -> String {
    let needs: Vec<f64> = cores.iter().map(|cores| (cores / THRESHOLD).ceil()).collect();
    let top = columns.iter().flat_map(|(_, counts)| *counts).chain(&needs).copied().fold(1.0, f64::max);
    let cells = |count: f64| (count / top * WIDTH as f64).round() as usize;
    let mut chart = format!("Replicas: █ needed, ░ spare, ! lacking\n{:11}", "");
    columns.iter().for_each(|(name, _)| write!(chart, "      {name:WIDTH$}").unwrap());
    for bin in (0..needs.len()).step_by(BINS_IN_ROW) {
        write!(chart, "\n{}", clock(bin)).unwrap();
        for count in columns.iter().filter_map(|(_, counts)| counts.get(bin)) {
            let (had, needed) = (cells(*count), cells(needs[bin]));
            let difference = if had > needed { "░" } else { "!" }.repeat(had.abs_diff(needed));
            write!(chart, "{count:5} {:WIDTH$}", "█".repeat(had.min(needed)) + &difference).unwrap();
        }
    }
    chart
}
