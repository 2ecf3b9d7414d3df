//! A survey as CSV.

use serde_json::{Value, json};

use crate::{survey::Row, text};

/// Paths into a row's JSON. New ones go at the end.
#[rustfmt::skip]
const COLUMNS: [&str; 39] = [
    "namespace", "kind", "name", "verdict", "reason", "scaledBy", "savingPerMonth",
    "now.meanReplicas", "now.cores", "now.memoryGib", "now.breach", "now.changesPerDay", "now.costPerMonth",
    "foresail.meanReplicas", "foresail.cores", "foresail.memoryGib", "foresail.breach", "foresail.changesPerDay",
    "foresail.costPerMonth", "ran.meanReplicas", "ran.breach", "betterHpa.targetPercent", "betterHpa.meanReplicas",
    "threshold", "startupSeconds", "now.overload", "now.dailyPeak", "now.worstHour", "foresail.overload",
    "foresail.dailyPeak", "foresail.worstHour", "requested.cores", "requested.memoryGib", "requested.gpus",
    "requested.costPerMonth", "used.meanCores", "used.peakMemoryGib", "waste.requests.costPerMonth",
    "waste.replicas.costPerMonth",
];

pub fn csv(rows: &[Row]) -> anyhow::Result<String> {
    let cells = |row: &Row| {
        let fields = json!(row);
        let cell = |path: &str| match path.split('.').fold(&fields, |value, name| &value[name]) {
            Value::Null => String::new(),
            Value::String(text) => text.clone(),
            number => number.to_string(),
        };
        COLUMNS.map(cell).into()
    };
    Ok(text::csv::write(&COLUMNS, rows.iter().map(cells))?.trim_end().to_owned())
}
