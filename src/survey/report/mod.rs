//! A survey as tables, as CSV and as a page.

mod csv;
mod page;
mod table;

pub use csv::csv;
pub use page::page;
pub use table::{Width, pools, table};

use super::{Row, SurveyTotals};

/// Never "-0".
fn whole(amount: f64) -> String {
    (amount.round() as i64).to_string()
}

fn title(Row { namespace, kind, name, .. }: &Row) -> String {
    if kind == "Deployment" { format!("{namespace}/{name}") } else { format!("{namespace}/{name} ({kind})") }
}

pub fn waste(totals: &SurveyTotals, currency: &str) -> String {
    let [all, requests, replicas, nodes] =
        [totals.requested, totals.waste.requests, totals.waste.replicas, totals.waste.nodes]
            .map(|amount| whole(amount.cost_per_month));
    format!(
        "The workloads request {all} {currency} a month. Of that, {requests} is requests that are too large, and {replicas} is replicas that are too many. Another {nodes} is nodes that nobody requests."
    )
}

pub fn summary(totals: &SurveyTotals, currency: &str) -> String {
    let SurveyTotals { adopt, keep, unknown, .. } = totals;
    let counts = format!("Workloads: {adopt} to adopt, {keep} to keep, {unknown} unknown.");
    if *adopt == 0 {
        return counts;
    }
    let (effect, sign) = if totals.saving_per_month < 0.0 { ("adds", -1.0) } else { ("saves", 1.0) };
    let [cores, memory, gpus] =
        [totals.cores_saved, totals.memory_gib_saved, totals.gpus_saved].map(|it| sign * it + 0.0);
    let gpus = if gpus == 0.0 { String::new() } else { format!(", {gpus:.1} GPUs") };
    format!(
        "{counts} Adopting {effect} {cores:.1} cores, {memory:.1} GiB{gpus} and {} {currency} a month, where the replayed workloads cost {} now.",
        whole(sign * totals.saving_per_month),
        whole(totals.cost_per_month)
    )
}
