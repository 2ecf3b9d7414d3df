//! Picks the load from a table: one column of one series, or a sum.

use std::collections::BTreeSet;

use super::{
    BadTrace, Column, Labels, NOT_UTF_8, Row, SampleTable, bad,
    binning::{LoadSeries, MAX_BINS},
    listed,
    overlap::{self, Rounds},
    quoted,
    roles::{ColumnRole, names_a_total},
};

const MAX_COVARIATES: usize = 8;

#[derive(Clone, Copy, Default)]
pub struct Wanted<'a> {
    /// The name of a column, or labels of a series.
    pub name: Option<&'a str>,
    /// Labels of a series, where `name` is a column's.
    pub series: Option<&'a str>,
    pub sum: bool,
}

impl SampleTable {
    pub fn load(&self, wanted: Wanted<'_>) -> Result<LoadSeries, BadTrace> {
        let named = self.named_column(wanted.name)?;
        let mut indexes = self.rows_of(if named.is_some() { None } else { wanted.name })?;
        if let Some(series) = wanted.series {
            let chosen: BTreeSet<usize> = self.rows_of(Some(series))?.into_iter().collect();
            indexes.retain(|at| chosen.contains(at));
        }
        if wanted.sum {
            self.keep_only_parts(&mut indexes)?;
        }
        let likeliest = self.likeliest(&indexes);
        let Some(column) = named.or(likeliest.first().copied()) else {
            return bad("it has no column of numbers beside the time");
        };
        let values = self.sound(column)?;
        let measured: Vec<Row> = indexes.iter().filter(|&&at| !values[at].is_nan()).map(|&at| self.rows[at]).collect();

        if let Some(load) = self.count_events(column, &measured, indexes.iter().map(|&at| values[at]))? {
            return Ok(load);
        }
        if overlap::side_by_side(&measured, wanted.sum) {
            let names = self.series_names(&measured);
            if !wanted.sum {
                let count = names.len();
                let names = listed(names.iter().map(String::as_str));
                return bad(format!(
                    "it has several series, {count} in all; add them up with --sum, or choose one with --column or --series: {names}"
                ));
            }
            indexes.retain(|&at| !values[at].is_nan());
            let mut load = self.pick(column, values, &indexes);
            let rounds = Rounds::of(&measured);
            load.channels.iter_mut().for_each(|(_, values)| *values = rounds.add_up(values));
            load.channels[0].0 = format!("{} summed over {} series", column.name, names.len());
            return Ok(LoadSeries { rows: rounds.rows, ..load });
        }
        if wanted.sum && named.is_none() && self.shares().len() > 1 {
            return self.add_columns(&indexes)?.without_repeats();
        }
        let mut load = self.pick(column, values, &indexes);
        match wanted.name {
            Some(series) if named.is_none() => load.channels[0].0 = format!("{} of {series}", column.name),
            _ if named.is_none() => load.warnings.extend(doubt(&likeliest)),
            _ => {}
        }
        load.without_repeats()
    }

    /// A series that is the total of the others must not be added to them, and nor may different metrics be added up.
    fn keep_only_parts(&self, indexes: &mut Vec<usize>) -> Result<(), BadTrace> {
        let labels = |at: &usize| self.series[self.rows[*at].series as usize].iter();
        let is_total = |at: &usize| labels(at).any(|(_, value)| names_a_total(value));
        if !indexes.iter().all(is_total) {
            indexes.retain(|at| !is_total(at));
        }
        let metrics: BTreeSet<&str> =
            indexes.iter().flat_map(labels).filter(|it| it.0 == "metric_name").map(|it| &*it.1).collect();
        match metrics.len() {
            ..=1 => Ok(()),
            _ => bad(format!(
                "its rows are of different metrics; choose one with --series: {}",
                listed(metrics.into_iter())
            )),
        }
    }

    /// A load test's log has a 1 for each request. `None` for any other file.
    fn count_events(
        &self,
        column: &Column,
        rows: &[Row],
        values: impl Iterator<Item = f64>,
    ) -> Result<Option<LoadSeries>, BadTrace> {
        let second = |row: &Row| row.time.div_euclid(1_000);
        let crowded =
            rows.windows(2).filter(|pair| second(&pair[0]) == second(&pair[1]) && pair[0].series == pair[1].series);
        if 4 * crowded.count() <= rows.len() || values.filter(|value| !value.is_nan()).any(|value| value != 1.0) {
            return Ok(None);
        }
        let first = second(&rows[0]);
        let last = second(&rows[rows.len() - 1]);
        if last - first >= MAX_BINS as i64 {
            return bad("it has a row for each event, over too long a time; export their count for each minute");
        }
        let mut counts = vec![0.0; (last - first + 1) as usize];
        rows.iter().for_each(|row| counts[(second(row) - first) as usize] += 1.0);
        Ok(Some(LoadSeries {
            rows: (first..=last).map(|second| Row { time: 1_000 * second, ..rows[0] }).collect(),
            place: self.place,
            channels: vec![(format!("the rows of {} in each second", column.name), counts)],
            warnings: Vec::new(),
        }))
    }

    fn named_column(&self, name: Option<&str>) -> Result<Option<&Column>, BadTrace> {
        match self.columns.iter().filter(|column| Some(column.name.as_str()) == name).collect::<Vec<_>>()[..] {
            [] => Ok(None),
            [column] => Ok(Some(column)),
            [column, ..] => bad(format!("several columns are named {}; rename the one to use", quoted(&column.name))),
        }
    }

    /// The rows of the series that have these labels, or of all, in order of time.
    fn rows_of(&self, labels: Option<&str>) -> Result<Vec<usize>, BadTrace> {
        let chosen: Vec<bool> = self.series.iter().map(|own| labels.is_none_or(|text| answers_to(own, text))).collect();
        let mut indexes: Vec<usize> =
            (0..self.rows.len()).filter(|&at| chosen[self.rows[at].series as usize]).collect();
        indexes.sort_by_key(|&at| self.rows[at].time);
        let (Some(text), []) = (labels, indexes.as_slice()) else { return Ok(indexes) };
        let mut names: Vec<String> = self.columns.iter().map(|column| column.name.clone()).collect();
        names.extend(self.series_names(&self.rows).into_iter().filter(|name| !name.is_empty()));
        let names = listed(names.iter().map(String::as_str));
        if names.contains(char::REPLACEMENT_CHARACTER) && !text.is_ascii() {
            return bad(format!("it has no column of numbers named {}, and one of {names} {NOT_UTF_8}", quoted(text)));
        }
        bad(format!("it has no column of numbers named {}; it has {names}", quoted(text)))
    }

    /// The columns with the best claim to be the load of these rows, in the order of the file.
    fn likeliest(&self, indexes: &[usize]) -> Vec<&Column> {
        let is_empty = |values: &Vec<f64>| indexes.iter().all(|&at| values[at].is_nan());
        let rank = |column: &Column| (column.values.as_ref().is_ok_and(is_empty), column.role());
        let best = self.columns.iter().map(rank).min();
        self.columns.iter().filter(|column| Some(rank(column)) == best).collect()
    }

    fn sound<'a>(&self, column: &'a Column) -> Result<&'a [f64], BadTrace> {
        let values = column.values.as_ref().map_err(Clone::clone)?;
        let Some(at) = values.iter().position(|value| !value.is_nan() && !(0.0..1e30).contains(value)) else {
            return Ok(values);
        };
        let place = self.rows[at].place;
        let name = quoted(&column.name);
        bad(format!(
            "{} {place}: {} in column {name} cannot be a load; leave it empty for a gap",
            self.place, values[at]
        ))
    }

    /// Each by the labels in which it differs from the others.
    fn series_names(&self, rows: &[Row]) -> Vec<String> {
        let present: BTreeSet<u32> = rows.iter().map(|row| row.series).collect();
        let all: Vec<&Labels> = present.into_iter().map(|index| &self.series[index as usize]).collect();
        let on_all = |label: &&(String, String)| all.iter().all(|labels| labels.contains(label));
        let shared: Vec<_> = all.first().into_iter().flat_map(|labels| labels.iter()).filter(on_all).collect();
        all.iter().map(|labels| joined(labels.iter().filter(|label| !shared.contains(label)))).collect()
    }

    /// Covariates go by name, so that the order of the columns changes nothing.
    fn pick(&self, load: &Column, values: &[f64], indexes: &[usize]) -> LoadSeries {
        let mut others: Vec<&Column> = self.columns.iter().filter(|other| !std::ptr::eq(*other, load)).collect();
        others.retain(|other| other.role() <= ColumnRole::Companion);
        others.sort_by_key(|other| &other.name);
        let faults = others.iter().filter_map(|other| Some((quoted(&other.name), other.values.as_ref().err()?)));
        let warnings = faults.take(MAX_COVARIATES).map(|(name, why)| format!("{name} is left out: {why}.")).collect();
        let sound = others.into_iter().filter_map(|other| Some((&other.name, other.values.as_deref().ok()?)));
        let channels = std::iter::once((&load.name, values)).chain(sound.take(MAX_COVARIATES));
        LoadSeries { warnings, ..self.gather(indexes, channels) }
    }

    fn gather<'a>(&self, indexes: &[usize], channels: impl Iterator<Item = (&'a String, &'a [f64])>) -> LoadSeries {
        let channels = channels.map(|(name, values)| (name.clone(), indexes.iter().map(|&at| values[at]).collect()));
        let rows = indexes.iter().map(|&at| self.rows[at]).collect();
        LoadSeries { rows, place: self.place, channels: channels.collect(), warnings: Vec::new() }
    }

    /// The columns that could each be one pod's share, by name.
    fn shares(&self) -> Vec<&Column> {
        let is_share = |column: &&Column| column.role() != ColumnRole::Bookkeeping && !column.is_summary();
        let mut shares: Vec<&Column> = self.columns.iter().filter(is_share).collect();
        shares.sort_by_key(|column| &column.name);
        shares
    }

    fn add_columns(&self, indexes: &[usize]) -> Result<LoadSeries, BadTrace> {
        let (shares, mut totals) = (self.shares(), vec![f64::NAN; self.rows.len()]);
        for column in &shares {
            for (total, &part) in totals.iter_mut().zip(self.sound(column)?) {
                *total = overlap::plus(*total, part);
            }
        }
        let name = format!("the sum of {}", listed(shares.iter().map(|column| column.name.as_str())));
        Ok(self.gather(indexes, std::iter::once((&name, totals.as_slice()))))
    }
}

pub fn joined<'a>(labels: impl Iterator<Item = &'a (String, String)>) -> String {
    labels.map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>().join(",")
}

/// `text` is all of the labels or some, with or without their names.
fn answers_to(labels: &Labels, text: &str) -> bool {
    let has =
        |part: &str| labels.iter().any(|(name, value)| part == value || part.split_once('=') == Some((name, value)));
    has(text) || text.split(',').all(has) || joined(labels.iter()) == text
}

fn doubt(likeliest: &[&Column]) -> Option<String> {
    let (first, others) = likeliest.split_first()?;
    let name = quoted(&first.name);
    if first.role() == ColumnRole::Constant {
        return Some(format!("{name} never changes, so there is nothing to forecast; check the export."));
    }
    let others = (!others.is_empty()).then(|| listed(others.iter().map(|column| column.name.as_str())))?;
    Some(format!(
        "{name} is taken as the load, because it stands before {others}. Name the load with --column, or, if each is a share of it, add them up with --sum."
    ))
}
