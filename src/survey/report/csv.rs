//! A survey as CSV.

use serde_json::Value;

use crate::survey::Row;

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
    let mut writer = ::csv::Writer::from_writer(Vec::new());
    writer.write_record(COLUMNS)?;
    for row in rows {
        let fields = serde_json::to_value(row)?;
        let cell = |path: &str| match path.split('.').fold(&fields, |value, name| &value[name]) {
            Value::Null => String::new(),
            // Text from a cluster must not steer the terminal.
            Value::String(text) => text.replace(char::is_control, " "),
            number => number.to_string(),
        };
        writer.write_record(COLUMNS.map(cell))?;
    }
    Ok(String::from_utf8(writer.into_inner()?)?.trim_end().to_owned())
}
