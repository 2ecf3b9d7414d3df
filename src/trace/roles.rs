//! What a column of numbers is likely to be, judged by its name and its values.

use super::{Column, words};

/// Measures that come beside a load more often than they are one.
#[rustfmt::skip]
const COMPANIONS: [&str; 24] = [
    "mem", "memory", "avgmem", "disk", "net", "error", "errors", "failures", "latency", "duration", "idle", "replicas",
    "limit", "limits", "capacity", "threshold", "temperature", "min", "max", "minimum", "maximum", "samplecount",
    "p95", "p99",
];
/// What a load is measured on.
const SOURCES: [&str; 6] = ["pod", "host", "node", "instance", "machine", "item"];
const IDENTITIES: [&str; 6] = ["id", "table", "shard", "partition", "code", "port"];
#[rustfmt::skip]
const BOOKKEEPING: [&str; 17] = [
    "row", "index", "idx", "no", "year", "month", "week", "day", "weekday", "hour", "minute", "time", "timestamp",
    "ns", "nanos", "nsec", "usec",
];
/// What an export works out from its other columns.
const SUMMARIES: [&str; 10] =
    ["total", "sum", "average", "avg", "mean", "min", "max", "minimum", "maximum", "samplecount"];

/// The likeliest load comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum ColumnRole {
    Load,
    Companion,
    Constant,
    /// Row numbers, identities and parts of the time.
    Bookkeeping,
}

impl Column {
    pub(super) fn role(&self) -> ColumnRole {
        let words = words(&self.name);
        let values = self.values.as_deref().unwrap_or_default();
        if names_an_identity(&self.name) || is_one_of(&words, &BOOKKEEPING) || is_serial(values) {
            ColumnRole::Bookkeeping
        } else if is_constant(values) {
            ColumnRole::Constant
        } else if names_a_companion(&words) {
            ColumnRole::Companion
        } else {
            ColumnRole::Load
        }
    }

    pub(super) fn is_summary(&self) -> bool {
        is_one_of(&words(&self.name), &SUMMARIES)
    }
}

pub fn names_an_identity(name: &str) -> bool {
    let words = words(name);
    let is_camel_case_id =
        ["Id", "ID"].iter().filter_map(|id| name.strip_suffix(id)).any(|stem| stem.ends_with(char::is_lowercase));
    is_camel_case_id
        || names_a_source(name)
        || is_one_of(&words, &IDENTITIES)
        || words.last().is_some_and(|last| last == "id")
}

/// Such as `pod`, `pod_name` or `itemid`.
pub fn names_a_source(name: &str) -> bool {
    let name = words(name).concat();
    SOURCES.iter().filter_map(|source| name.strip_prefix(source)).any(|rest| ["", "id", "name"].contains(&rest))
}

/// Whether a label's value names a total.
pub fn names_a_total(value: &str) -> bool {
    is_one_of(&words(value), &["aggregated", "total", "sum"])
}

fn is_one_of(words: &[String], names: &[&str]) -> bool {
    matches!(words, [word] if names.contains(&word.as_str()))
}

/// `max_cpu` is a load and `cpu_limit` is not, so a word for a statistic counts only on its own.
fn names_a_companion(words: &[String]) -> bool {
    let measures = words.iter().filter(|word| words.len() == 1 || !SUMMARIES.contains(&word.as_str()));
    measures.into_iter().any(|word| COMPANIONS.contains(&word.as_str()))
}

fn is_constant(values: &[f64]) -> bool {
    let mut seen = values.iter().filter(|value| !value.is_nan());
    seen.next().is_some_and(|first| seen.all(|value| value == first))
}

/// Whole numbers that only rise or only fall, or that number the rows in any order.
fn is_serial(values: &[f64]) -> bool {
    const FEWEST: usize = 10;
    if values.len() < FEWEST || values.iter().any(|value| value.fract() != 0.0) {
        return false;
    }
    if values.is_sorted_by(|a, b| a < b) || values.is_sorted_by(|a, b| a > b) {
        return true;
    }
    let mut sorted = values.to_vec();
    sorted.sort_unstable_by(f64::total_cmp);
    sorted.is_sorted_by(|a, b| b - a == 1.0)
}
