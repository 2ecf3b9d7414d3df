//! A survey as a table, as CSV and as a page.

mod timeline;

use serde_json::Value;
pub use timeline::Timeline;

use super::{
    Row, Totals,
    row::{Figures, Outcome},
};
use crate::backtest::page::{Chart, Page};

/// The columns of the CSV, as paths into a row's JSON. New ones go at the end.
#[rustfmt::skip]
const COLUMNS: [&str; 31] = [
    "namespace", "kind", "name", "verdict", "reason", "scaledBy", "savingPerMonth",
    "now.meanReplicas", "now.cores", "now.memoryGib", "now.breach", "now.changesPerDay", "now.costPerMonth",
    "foresail.meanReplicas", "foresail.cores", "foresail.memoryGib", "foresail.breach", "foresail.changesPerDay",
    "foresail.costPerMonth", "ran.meanReplicas", "ran.breach", "betterHpa.targetPercent", "betterHpa.meanReplicas",
    "threshold", "startupSeconds", "now.overload", "now.dailyPeak", "now.worstHour", "foresail.overload",
    "foresail.dailyPeak", "foresail.worstHour",
];

type Cell = fn(&Figures) -> String;

/// The headings, then the rows.
pub fn table(rows: &[Row]) -> Vec<Vec<String>> {
    let mut columns: Vec<(&str, Cell)> = vec![
        ("Saving a month", |figures| whole(figures.saving_per_month)),
        ("Cores", |figures| both(figures, |one| format!("{:.1}", one.cores))),
        ("GiB", |figures| both(figures, |one| format!("{:.1}", one.memory_gib))),
        ("Above threshold", |figures| both(figures, |one| format!("{:.1}%", 100.0 * one.breach))),
        ("Changes a day", |figures| both(figures, |one| whole(one.changes_per_day))),
        ("Replicas", |figures| both(figures, |one| format!("{:.1}", one.mean_replicas))),
        ("Above 100%", |figures| both(figures, |one| format!("{:.1}%", 100.0 * one.strain.overload))),
        ("Daily peak", |figures| both(figures, |one| format!("{:.0}%", 100.0 * one.strain.daily_peak))),
        ("Most breaches", |figures| figures.foresail.strain.when()),
    ];
    if rows.iter().any(|row| row.figures.as_ref().is_some_and(|figures| figures.ran.is_some())) {
        columns
            .push(("Really ran", |figures| figures.ran.map_or("-".into(), |ran| format!("{:.1}", ran.mean_replicas))));
    }
    let headings = ["Workload", "Verdict"].into_iter().chain(columns.iter().map(|(name, _)| *name)).chain(["Reason"]);
    let cells = |row: &Row| {
        let figures = columns.iter().map(|(_, cell)| row.figures.as_ref().map_or("-".into(), cell));
        let first = [title(row), row.judgement.verdict.name().to_owned()];
        first.into_iter().chain(figures).chain([row.judgement.reason.clone()]).collect()
    };
    std::iter::once(headings.map(str::to_owned).collect()).chain(rows.iter().map(cells)).collect()
}

fn both(figures: &Figures, show: fn(Outcome) -> String) -> String {
    format!("{} → {}", show(figures.now), show(figures.foresail))
}

/// Never "-0".
fn whole(amount: f64) -> String {
    (amount.round() as i64).to_string()
}

fn title(Row { namespace, kind, name, .. }: &Row) -> String {
    if kind == "Deployment" { format!("{namespace}/{name}") } else { format!("{namespace}/{name} ({kind})") }
}

pub fn summary(totals: &Totals) -> String {
    let Totals { adopt, keep, unknown, .. } = totals;
    let counts = format!("Workloads: {adopt} to adopt, {keep} to keep, {unknown} unknown.");
    if *adopt == 0 {
        return counts;
    }
    let (effect, sign) = if totals.saving_per_month < 0.0 { ("adds", -1.0) } else { ("saves", 1.0) };
    format!(
        "{counts} Adopting {effect} {:.1} cores, {:.1} GiB and {} a month, where the replayed workloads cost {} now.",
        sign * totals.cores_saved + 0.0,
        sign * totals.memory_gib_saved + 0.0,
        whole(sign * totals.saving_per_month),
        whole(totals.cost_per_month)
    )
}

pub fn csv(rows: &[Row]) -> anyhow::Result<String> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(COLUMNS)?;
    for row in rows {
        let fields = serde_json::to_value(row)?;
        let cell = |path: &str| match path.split('.').fold(&fields, |value, name| &value[name]) {
            Value::Null => String::new(),
            Value::String(text) => text.clone(),
            number => number.to_string(),
        };
        writer.write_record(COLUMNS.map(cell))?;
    }
    Ok(String::from_utf8(writer.into_inner()?)?.trim_end().to_owned())
}

pub fn page(rows: &[Row], notes: &[String]) -> Page {
    let chart = |(index, row): (usize, &Row)| {
        Some(Chart {
            title: title(row),
            caption: Some(format!("{}: {}.", row.judgement.verdict.name(), row.judgement.reason)),
            row: Some(index + 1),
            across: None,
            series: row.figures.as_ref()?.timeline.0.clone(),
        })
    };
    Page {
        title: "Foresail survey".to_owned(),
        lead: summary(&Totals::of(rows)),
        table: table(rows),
        charts: rows.iter().enumerate().filter_map(chart).collect(),
        notes: notes.to_vec(),
    }
}
