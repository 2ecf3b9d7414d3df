//! The tables of workloads, of their requests, of groups and of node pools.

use super::{requests, share_of_base, title, whole};
use crate::survey::{PoolAdvice, Row, SurveyTotals, row::ReplayScore, totals::Subtotal};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Width {
    Terminal,
    Page,
    Unlimited,
}

type Cell = fn(&Row) -> Option<String>;

/// Each with the least width that shows it. New ones go at the end.
const COLUMNS: [(&str, Width, Cell); 16] = [
    ("Workload", Width::Terminal, |row| Some(title(row))),
    ("Verdict", Width::Terminal, |row| Some(row.judgement.verdict.name().to_owned())),
    ("Saving a month", Width::Terminal, |row| Some(whole(row.saving_per_month?))),
    ("Cores", Width::Terminal, |row| {
        both(row, |one| format!("{:.1}", one.requested.cores)).or(Some(format!("{:.1}", row.requested.cores)))
    }),
    ("GiB", Width::Terminal, |row| {
        both(row, |one| format!("{:.1}", one.requested.memory_gib)).or(Some(format!("{:.1}", row.requested.memory_gib)))
    }),
    ("Above threshold", Width::Terminal, |row| both(row, |one| format!("{:.1}%", 100.0 * one.breach))),
    ("Changes a day", Width::Page, |row| both(row, |one| whole(one.changes_per_day))),
    ("Replicas", Width::Terminal, |row| both(row, |one| format!("{:.1}", one.mean_replicas))),
    ("Above 100%", Width::Page, |row| both(row, |one| format!("{:.1}%", 100.0 * one.strain.overload))),
    ("Daily peak", Width::Page, |row| both(row, |one| format!("{:.0}%", 100.0 * one.strain.daily_peak))),
    ("Most breaches", Width::Unlimited, |row| Some(row.figures.as_ref()?.foresail.strain.when())),
    ("Really ran", Width::Unlimited, |row| Some(format!("{:.1}", row.figures.as_ref()?.ran?.mean_replicas))),
    ("CPU use", Width::Terminal, |row| Some(format!("{:.0}%", 100.0 * row.footprint?.used?.cpu_share?))),
    ("Mem peak", Width::Terminal, |row| Some(format!("{:.0}%", 100.0 * row.footprint?.used?.memory_share?))),
    ("Patch saves", Width::Page, |row| Some(whole(row.patch_saves?.cost_per_month))),
    ("Requests", Width::Unlimited, |row| Some(requests(row)).filter(|text| !text.is_empty())),
];

/// The headings, and each row's cells with its reason.
pub fn table(rows: &[Row], width: Width) -> (Vec<String>, Vec<(Vec<String>, String)>) {
    let columns = || COLUMNS.iter().filter(|(_, least, _)| *least <= width);
    let cells = |row: &Row| columns().map(|(.., cell)| cell(row).unwrap_or("-".into())).collect();
    let headings = columns().map(|(name, ..)| (*name).to_owned()).collect();
    let remark = |row: &Row| match width {
        Width::Terminal if !row.containers.is_empty() => format!("{}. Requests of {}", row.brief, requests(row)),
        _ => row.brief.clone(),
    };
    (headings, rows.iter().map(|row| (cells(row), remark(row))).collect())
}

/// The headings, then the rows. Each amount is money in a month.
pub fn groups(label: &str, totals: &SurveyTotals) -> Vec<Vec<String>> {
    let headings = [label, "Requested", "Share", "Patches save", "Operator adds"];
    let cells = |(name, group): (&String, &Subtotal)| {
        let [requested, patches, operator] =
            [group.requested, group.patches_save, group.operator_adds].map(|it| it.cost_per_month);
        vec![name.clone(), whole(requested), share_of_base(requested, totals), whole(patches), whole(operator)]
    };
    std::iter::once(headings.map(String::from).into()).chain(totals.groups.iter().map(cells)).collect()
}

/// The headings, then the rows.
pub fn pools(pools: &[PoolAdvice]) -> Vec<Vec<String>> {
    let headings =
        ["Node pool", "Nodes", "If packed", "With the advice", "Unrequested cores", "GiB", "GPUs", "A month"];
    let cells = |PoolAdvice { name, nodes, nodes_packed, nodes_with_advice, unrequested: free, .. }: &PoolAdvice| {
        let counts = [nodes, nodes_packed, nodes_with_advice].map(usize::to_string);
        let free = [free.cores, free.memory_gib, free.gpus, free.cost_per_month].map(whole);
        std::iter::once(name.clone()).chain(counts).chain(free).collect()
    };
    std::iter::once(headings.map(String::from).into()).chain(pools.iter().map(cells)).collect()
}

fn both(row: &Row, show: fn(ReplayScore) -> String) -> Option<String> {
    row.figures.as_ref().map(|figures| format!("{} → {}", show(figures.now), show(figures.foresail)))
}
