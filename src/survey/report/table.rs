//! The tables of workloads and of node pools.

use super::{title, whole};
use crate::survey::{PoolAdvice, Row, row::ReplayScore};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Width {
    Terminal,
    Page,
    Unlimited,
}

type Cell = fn(&Row) -> Option<String>;

/// Each with the least width that shows it. New ones go at the end.
const COLUMNS: [(&str, Width, Cell); 14] = [
    ("Workload", Width::Terminal, |row| Some(title(row))),
    ("Verdict", Width::Terminal, |row| Some(row.judgement.verdict.name().to_owned())),
    ("Saving a month", Width::Terminal, |row| Some(whole(row.figures.as_ref()?.saving_per_month))),
    ("Cores", Width::Terminal, |row| {
        both(row, |one| format!("{:.1}", one.requested.cores))
            .or(Some(format!("{:.1}", row.footprint?.requested.cores)))
    }),
    ("GiB", Width::Terminal, |row| {
        both(row, |one| format!("{:.1}", one.requested.memory_gib))
            .or(Some(format!("{:.1}", row.footprint?.requested.memory_gib)))
    }),
    ("Above threshold", Width::Terminal, |row| both(row, |one| format!("{:.1}%", 100.0 * one.breach))),
    ("Changes a day", Width::Page, |row| both(row, |one| whole(one.changes_per_day))),
    ("Replicas", Width::Terminal, |row| both(row, |one| format!("{:.1}", one.mean_replicas))),
    ("Above 100%", Width::Page, |row| both(row, |one| format!("{:.1}%", 100.0 * one.strain.overload))),
    ("Daily peak", Width::Page, |row| both(row, |one| format!("{:.0}%", 100.0 * one.strain.daily_peak))),
    ("Most breaches", Width::Unlimited, |row| Some(row.figures.as_ref()?.foresail.strain.when())),
    ("Really ran", Width::Unlimited, |row| Some(format!("{:.1}", row.figures.as_ref()?.ran?.mean_replicas))),
    ("CPU use", Width::Terminal, |row| share(row.footprint?.used?.mean_cores, row.footprint?.requested.cores)),
    ("Mem peak", Width::Terminal, |row| {
        share(row.footprint?.used?.peak_memory_gib?, row.footprint?.requested.memory_gib)
    }),
];

/// The headings, and each row's cells with its reason.
pub fn table(rows: &[Row], width: Width) -> (Vec<String>, Vec<(Vec<String>, String)>) {
    let columns = || COLUMNS.iter().filter(|(_, least, _)| *least <= width);
    let cells = |row: &Row| columns().map(|(.., cell)| cell(row).unwrap_or("-".into())).collect();
    let headings = columns().map(|(name, ..)| (*name).to_owned()).collect();
    (headings, rows.iter().map(|row| (cells(row), row.judgement.reason.clone())).collect())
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

fn share(used: f64, requested: f64) -> Option<String> {
    (requested > 0.0).then(|| format!("{:.0}%", 100.0 * used / requested))
}
