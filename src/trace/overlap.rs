//! Series that run side by side, such as one for each pod, whose samples need not share their times.

use std::collections::{BTreeMap, HashMap};

use super::Row;

/// Whether the series run side by side. A label may also just change along one series, as a weekday does.
///
/// `rows` are in order of time. With `at_all`, the moment in which one pod hands over to the next is enough.
pub fn side_by_side(rows: &[Row], at_all: bool) -> bool {
    let changes = rows.windows(2).filter(|pair| pair[0].series != pair[1].series);
    let apart = changes.map(|pair| pair[1].time - pair[0].time);
    let gaps = gaps_within_series(rows);
    let short_gap = gaps.get(gaps.len() / 4).copied().unwrap_or(0);
    let close = apart.clone().filter(|apart| 4 * apart < 3 * short_gap).count();
    apart.clone().any(|apart| apart == 0) || 5 * close > rows.len() || (at_all && close > 0)
}

/// Shortest first.
fn gaps_within_series(rows: &[Row]) -> Vec<i64> {
    let mut latest = HashMap::new();
    let gaps = rows.iter().filter_map(|row| Some(row.time - latest.insert(row.series, row.time)?));
    let mut gaps: Vec<i64> = gaps.filter(|&gap| gap > 0).collect();
    gaps.sort_unstable();
    gaps
}

/// The rounds in which each series was sampled once. Adding up whole bins instead would count a pod and its
/// successor twice.
pub struct Rounds {
    /// One for each round, in order of time.
    pub rows: Vec<Row>,
    /// The round and series of each of the original rows.
    members: Vec<(usize, u32)>,
}

impl Rounds {
    /// `rows` are in order of time.
    pub fn of(rows: &[Row]) -> Self {
        let gaps = gaps_within_series(rows);
        let usual = gaps.get(gaps.len() / 2).copied().unwrap_or(1_000);
        let period = if usual < 1_000 { usual } else { (usual + 500) / 1_000 * 1_000 };

        let mut firsts = HashMap::new();
        let number_of = |row: &Row| {
            // Counted from the series' own first sample, jitter cannot push a sample into the next round.
            let first = *firsts.entry(row.series).or_insert(row.time);
            (first + period / 20) / period + (row.time - first + period / 2) / period
        };
        let numbers: Vec<i64> = rows.iter().map(number_of).collect();

        let mut rounds = BTreeMap::new();
        for (&number, row) in numbers.iter().zip(rows) {
            rounds.entry(number).or_insert(Row { time: row.time.max(number * period), series: 0, ..*row });
        }
        let known: Vec<i64> = rounds.keys().copied().collect();
        let member = |(number, row): (&i64, &Row)| (known.partition_point(|known| known < number), row.series);
        Self { members: numbers.iter().zip(rows).map(member).collect(), rows: rounds.into_values().collect() }
    }

    /// The total of each round. A series that was sampled twice in one gives its mean.
    pub fn add_up(&self, values: &[f64]) -> Vec<f64> {
        let members = self.members.iter().copied().zip(values.iter().copied());
        let mut samples: Vec<_> = members.filter(|(_, value)| !value.is_nan()).collect();
        samples.sort_by_key(|(member, _)| *member);
        let mut totals = vec![f64::NAN; self.rows.len()];
        for own in samples.chunk_by(|a, b| a.0 == b.0) {
            let ((round, _), _) = own[0];
            let mean = own.iter().map(|(_, value)| value).sum::<f64>() / own.len() as f64;
            totals[round] = plus(totals[round], mean);
        }
        totals
    }
}

/// A total is a gap only where all its parts are.
pub fn plus(total: f64, part: f64) -> f64 {
    match (total.is_nan(), part.is_nan()) {
        (true, _) => part,
        (_, true) => total,
        _ => total + part,
    }
}
