//! A survey as CSV.

use serde_json::{Value, json};

use crate::{survey::Row, text};

/// Paths into a row's JSON. New ones go at the end.
#[rustfmt::skip]
const COLUMNS: [&str; 50] = [
    "namespace", "kind", "name", "verdict", "reason", "scaledBy", "savingPerMonth",
    "now.meanReplicas", "now.cores", "now.memoryGib", "now.breach", "now.changesPerDay", "now.costPerMonth",
    "foresail.meanReplicas", "foresail.cores", "foresail.memoryGib", "foresail.breach", "foresail.changesPerDay",
    "foresail.costPerMonth", "ran.meanReplicas", "ran.breach", "betterHpa.targetPercent", "betterHpa.meanReplicas",
    "threshold", "startupSeconds", "now.overload", "now.dailyPeak", "now.worstHour", "foresail.overload",
    "foresail.dailyPeak", "foresail.worstHour", "requested.cores", "requested.memoryGib", "requested.gpus",
    "requested.costPerMonth", "used.meanCores", "used.peakMemoryGib", "waste.requests.costPerMonth",
    "waste.replicas.costPerMonth", "patchSaves.costPerMonth", "fixedRequests.hpaTargetPercent", "containers.name",
    "containers.cpu.now", "containers.cpu.advised", "containers.memory.now", "containers.memory.advised", "requests",
    "helmRelease", "group", "partial",
];

pub fn csv(rows: &[Row]) -> anyhow::Result<String> {
    let cells = |row: &Row| {
        let mut fields = json!(row);
        fields["requests"] = super::requests(row).into();
        COLUMNS.map(|path| cell(&fields, path)).into()
    };
    Ok(text::csv::write(&COLUMNS, rows.iter().map(cells))?.trim_end().to_owned())
}

/// The items of a list are parted by spaces, and `none` stands for one that has no such field.
fn cell(value: &Value, path: &str) -> String {
    let (name, rest) = path.split_once('.').unwrap_or((path, ""));
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        Value::Array(items) => {
            let of_item = |item| Some(cell(item, path)).filter(|it| !it.is_empty() || items.len() == 1);
            items.iter().map(|item| of_item(item).unwrap_or("none".into())).collect::<Vec<_>>().join(" ")
        }
        Value::Object(_) => cell(&value[name], rest),
        other => other.to_string(),
    }
}
