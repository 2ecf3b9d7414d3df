//! A survey as tables, as CSV and as a page.

mod csv;
mod page;
mod table;

pub use csv::csv;
pub use page::page;
pub use table::{Width, groups, pools, table};

use super::{
    Findings, Row, SurveyTotals,
    advice::{ContainerAdvice, figures},
    template::RESOURCES,
    verdict::share,
};

/// Rounds to a whole number, and never gives "-0".
fn whole(amount: f64) -> String {
    (amount.round() as i64).to_string()
}

fn title(Row { namespace, kind, name, .. }: &Row) -> String {
    if kind == "Deployment" { format!("{namespace}/{name}") } else { format!("{namespace}/{name} ({kind})") }
}

/// Each container's requests, now and advised.
fn requests(row: &Row) -> String {
    let one = |one: &ContainerAdvice| {
        let [cpu, memory] = RESOURCES.map(|resource| figures(resource, one.of(resource)));
        format!("{}: cpu {cpu}, memory {memory}", one.name)
    };
    row.containers.iter().map(one).collect::<Vec<_>>().join("; ")
}

/// Such as "41%".
fn share_of_base(amount: f64, totals: &SurveyTotals) -> String {
    share((amount.abs().round() / totals.all.requested.cost_per_month.max(f64::MIN_POSITIVE)).min(1e3))
}

pub fn waste(totals: &SurveyTotals) -> String {
    let [requests, replicas, nodes, remainder] =
        [totals.waste.requests, totals.waste.replicas, totals.waste.nodes, totals.remainder.requested]
            .map(|amount| whole(amount.cost_per_month));
    let remainder = match totals.remainder.pods {
        0 => String::new(),
        pods => format!(" Pods that have no controller, and so no row, request {remainder}; there are {pods}."),
    };
    format!(
        "Of what the pods request, {requests} a month is requests that are too large, and {replicas} is replicas that are too many.{remainder} Beside that, {nodes} is room on nodes that no pod requests."
    )
}

pub fn summary(Findings { totals, is_partial, .. }: &Findings, currency: &str) -> String {
    let SurveyTotals { adopt, keep, unknown, all, .. } = totals;
    let effect = |amount: f64, [saves, adds]: [&str; 2]| {
        format!(
            "{} {} ({})",
            if amount.round() < 0.0 { adds } else { saves },
            whole(amount.abs()),
            share_of_base(amount, totals)
        )
    };
    format!(
        "{}Workloads: {adopt} to adopt, {keep} to keep, {unknown} unknown. The pods request {} {currency} a month. The patches alone {}, and the operator would {}.",
        if *is_partial { "This result is partial. " } else { "" },
        whole(all.requested.cost_per_month),
        effect(all.patches_save.cost_per_month, ["save", "add"]),
        effect(all.operator_adds.cost_per_month, ["save another", "add"]),
    )
}
