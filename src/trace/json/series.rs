//! From a service's series to a table: a column for each metric, and rows for each set of labels.

use std::collections::HashMap;

use jiff::tz::TimeZone;

use super::{
    super::{
        BadTrace, Column, Labels, MAX_COLUMNS, Row, SampleTable, bad, check_shape, numbers, quoted, selection::joined,
        times,
    },
    tree::Json,
};

/// A time and a value.
pub type JsonPoint<'a> = (&'a Json<'a>, &'a Json<'a>);

pub struct JsonSeries<'a> {
    /// The metric's name. Empty where the labels say it all.
    metric: &'a str,
    labels: Labels,
    pub samples: Vec<JsonPoint<'a>>,
}

impl<'a> JsonSeries<'a> {
    pub fn new(metric: &'a str, mut labels: Labels, samples: Vec<JsonPoint<'a>>) -> Self {
        labels.sort();
        Self { metric, labels, samples }
    }

    fn read(&self, series: u32, zone: &TimeZone) -> Result<impl Iterator<Item = (Row, f64)>, BadTrace> {
        let numbered = (1..).zip(&self.samples);
        let cells = numbered.clone().map(|(place, (time, _))| times::TimeCell { text: time.cell(), place, series });
        let rows = times::read_column(cells, "sample", zone)?;
        let value = |(place, (_, value)): (u32, &JsonPoint<'_>)| {
            number(value).ok_or_else(|| {
                let name = quoted(format!("{} {}", self.metric, joined(self.labels.iter())).trim());
                BadTrace(format!("sample {place} of {name}: {} is not a number", quoted(&value.cell())))
            })
        };
        Ok(rows.into_iter().zip(numbered.map(value).collect::<Result<Vec<_>, _>>()?))
    }
}

fn number(value: &Json<'_>) -> Option<f64> {
    match value {
        Json::Number(number) => Some(*number),
        _ if numbers::is_gap(&value.cell()) => Some(f64::NAN),
        _ => value.as_str().parse().ok(),
    }
}

pub fn table(all: &[JsonSeries<'_>], zone: &TimeZone) -> Result<SampleTable, BadTrace> {
    let metrics = metrics(all)?;
    let (mut rows, mut columns) = (Vec::<Row>::new(), vec![Vec::new(); metrics.len()]);
    let mut label_sets = Vec::new();
    let mut indexes = HashMap::new();
    let mut row_at: HashMap<(u32, i64), usize> = HashMap::new();
    for series in all {
        let column = metrics.iter().position(|metric| *metric == series.metric).unwrap_or(0);
        let index = *indexes.entry(&series.labels).or_insert_with(|| {
            label_sets.push(series.labels.clone());
            label_sets.len() as u32 - 1
        });
        check_shape(series.samples.len(), 0)?;
        for (row, value) in series.read(index, zone)? {
            // Several metrics share a row. A second value of one metric gets its own, and is judged as a repeat.
            let shared = (metrics.len() > 1).then(|| *row_at.entry((index, row.time)).or_insert(rows.len()));
            let at = shared.filter(|&at| columns[column].get(at).is_some_and(|cell: &f64| cell.is_nan()));
            let at = at.unwrap_or(rows.len());
            if at == rows.len() {
                rows.push(row);
                check_shape(rows.len(), rows.len() * metrics.len())?;
                columns.iter_mut().for_each(|values| values.push(f64::NAN));
            }
            columns[column][at] = value;
        }
    }
    let column = |(metric, values): (&&str, Vec<f64>)| Column { name: name(metric, &label_sets), values: Ok(values) };
    let columns = metrics.iter().zip(columns).map(column).collect();
    Ok(SampleTable { rows, place: "sample", columns, series: label_sets })
}

fn metrics<'a>(all: &[JsonSeries<'a>]) -> Result<Vec<&'a str>, BadTrace> {
    let mut metrics = Vec::new();
    for series in all {
        if !metrics.contains(&series.metric) {
            metrics.push(series.metric);
        }
        if metrics.len() > MAX_COLUMNS {
            return bad(format!("it has more than {MAX_COLUMNS} metrics; export their sum"));
        }
    }
    if metrics.is_empty() { bad("the query matched no samples; check it and its time range") } else { Ok(metrics) }
}

/// A metric without a name goes by its labels, or by the `__name__` that all its series have.
fn name(metric: &str, label_sets: &[Labels]) -> String {
    let shared = |label: &&(String, String)| label.0 == "__name__" && label_sets.iter().all(|set| set.contains(label));
    let name = match label_sets {
        _ if !metric.is_empty() => metric.to_owned(),
        [only] => joined(only.iter()),
        _ => label_sets.iter().take(1).flatten().find(shared).map(|(_, name)| name.clone()).unwrap_or_default(),
    };
    if name.is_empty() { "value".to_owned() } else { name }
}
