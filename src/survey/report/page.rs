//! A survey as a page: the totals, where the waste is, and then each workload.

use std::collections::BTreeMap;

use super::{Width, pools, summary, table, title, whole};
use crate::{
    backtest::page::{Bars, Chart, Page, Table},
    survey::{PoolAdvice, Row, SurveyTotals},
};

const NAMESPACES_SHOWN: usize = 8;
const WASTES: [&str; 3] = ["Requests that are too large", "Replicas that are too many", "Nodes that nobody requests"];

/// `frame` has the page's facts, notes and zone.
pub fn page(frame: Page, rows: &[Row], node_pools: &[PoolAdvice], currency: &str) -> Page {
    let totals = SurveyTotals::of(rows, node_pools);
    let chart = |(index, row): (usize, &Row)| {
        let timeline = &row.figures.as_ref()?.timeline;
        Some(Chart {
            title: title(row),
            caption: Some(format!("{}: {}.", row.judgement.verdict.name(), row.judgement.reason)),
            row: Some(index),
            across: None,
            unit: timeline.unit.to_owned(),
            series: timeline.series.clone(),
        })
    };
    let (headings, cells) = table(rows, Width::Page);
    let (cells, remarks) = cells.into_iter().unzip();
    let workloads = Table { title: Some("Workloads"), headings, rows: cells, remarks };
    let nodes = (!node_pools.is_empty()).then(|| Table { title: Some("Node pools"), ..Table::of(pools(node_pools)) });
    let unit = format!("{currency} a month");
    Page {
        title: "Foresail survey".to_owned(),
        lead: summary(&totals, currency),
        totals: headline(&totals, &unit, node_pools),
        bars: vec![whole_bill(&totals, &unit), by_namespace(rows, &unit)],
        tables: nodes.into_iter().chain([workloads]).collect(),
        charts: rows.iter().enumerate().filter_map(chart).collect(),
        ..frame
    }
}

fn headline(totals: &SurveyTotals, unit: &str, pools: &[PoolAdvice]) -> Vec<(String, String)> {
    let nodes: usize = pools.iter().map(|pool| pool.nodes).sum();
    let saved = |amount: f64, of: f64, unit: &str| (whole(amount), format!("of {} {unit} saved", whole(of)));
    let mut figures = vec![
        saved(totals.saving_per_month, totals.requested.cost_per_month, unit),
        saved(totals.cores_saved, totals.requested.cores, "cores"),
        saved(totals.memory_gib_saved, totals.requested.memory_gib, "GiB"),
    ];
    figures.extend((nodes > 0).then(|| saved(totals.nodes_saved as f64, nodes as f64, "nodes")));
    figures
}

fn whole_bill(SurveyTotals { requested, waste, .. }: &SurveyTotals, unit: &str) -> Bars {
    let [requests, replicas, nodes] = [waste.requests, waste.replicas, waste.nodes].map(|it| it.cost_per_month);
    Bars {
        title: format!("Where the money goes, in {unit}"),
        parts: WASTES.into_iter().chain(["Needed, or not known"]).collect(),
        rows: vec![("All".to_owned(), vec![requests, replicas, nodes, requested.cost_per_month - requests - replicas])],
    }
}

fn by_namespace(rows: &[Row], unit: &str) -> Bars {
    let mut sums = BTreeMap::<String, Vec<f64>>::new();
    for (row, waste) in rows.iter().filter_map(|row| Some((row, row.footprint?.waste))) {
        let sum = sums.entry(row.namespace.clone()).or_insert(vec![0.0; 2]);
        sum[0] += waste.requests.cost_per_month;
        sum[1] += waste.replicas.cost_per_month;
    }
    let mut rows: Vec<_> = sums.into_iter().collect();
    rows.sort_by(|(_, a), (_, b)| (b[0] + b[1]).total_cmp(&(a[0] + a[1])));
    // One namespace would only repeat the whole.
    rows.truncate(if rows.len() > 1 { NAMESPACES_SHOWN } else { 0 });
    Bars { title: format!("The namespaces with the most waste, in {unit}"), parts: WASTES[..2].into(), rows }
}
