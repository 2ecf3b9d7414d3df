//! A survey as a page: what is saved, where, and what to merge, and then each workload.

use super::{Width, groups, pools, share_of_base, summary, table, title, whole};
use crate::{
    backtest::page::{Bars, Chart, Page, Table},
    survey::{Findings, Row, SurveyTotals, Terms, advice::figures, template::RESOURCES, totals::Subtotal},
};

const PLACES_SHOWN: usize = 8;

/// `frame` has the page's facts, notes and zone.
pub fn page(frame: Page, findings @ Findings { rows, totals, .. }: &Findings, terms: &Terms) -> Page {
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
    let titled = |title, rows| Table { title: Some(title), ..Table::of(rows) };
    let nodes = (!findings.pools.is_empty()).then(|| titled("Node pools", pools(&findings.pools)));
    let by_label = terms.group_by.as_ref().map(|label| titled("Groups", groups(label, totals)));
    let unit = format!("{} a month", terms.prices.currency);
    Page {
        title: "Foresail survey".to_owned(),
        lead: summary(findings, &terms.prices.currency),
        totals: headline(findings, &unit),
        bars: vec![where_saved(rows, terms, &unit), whole_bill(totals, &unit)],
        tables: [by_label, Some(to_merge(rows)), nodes, Some(workloads)].into_iter().flatten().collect(),
        charts: rows.iter().enumerate().filter_map(chart).collect(),
        ..frame
    }
}

fn headline(Findings { totals, pools, .. }: &Findings, unit: &str) -> Vec<(String, String)> {
    let [requested, patches, operator] =
        [totals.all.requested, totals.all.patches_save, totals.all.operator_adds].map(|it| it.cost_per_month);
    let mut figures = vec![
        (whole(requested), format!("{unit} is what the pods request")),
        (whole(patches), format!("of that is saved by merging the patches ({})", share_of_base(patches, totals))),
        (whole(operator), format!("more is saved by running the operator ({})", share_of_base(operator, totals))),
    ];
    let [nodes, packed, advised] =
        pools.iter().fold([0; 3], |[a, b, c], it| [a + it.nodes, b + it.nodes_packed, c + it.nodes_with_advice]);
    let words = format!("nodes with all the advice, packed tightly; packing alone gives {packed}");
    figures.extend((nodes > 0).then(|| (format!("{nodes} → {advised}"), words)));
    figures
}

fn whole_bill(SurveyTotals { all, waste, .. }: &SurveyTotals, unit: &str) -> Bars {
    let [requested, requests, replicas] = [all.requested, waste.requests, waste.replicas].map(|it| it.cost_per_month);
    Bars {
        title: format!("What the pods request, in {unit}"),
        parts: vec!["Requests that are too large", "Replicas that are too many", "Needed, or not known"],
        rows: vec![("All".to_owned(), vec![requests, replicas, (requested - requests - replicas).max(0.0)])],
    }
}

/// The savings by the label that was asked for, or else by namespace, or within one of those by workload.
fn where_saved(rows: &[Row], terms: &Terms, unit: &str) -> Bars {
    let by_place =
        Subtotal::by(rows, |row| if terms.group_by.is_some() { row.group.as_ref() } else { Some(&row.namespace) });
    let places = if by_place.len() > 1 { by_place } else { Subtotal::by(rows, |row| Some(&row.name)) };
    let parts = |(name, sum): (String, Subtotal)| {
        let [requested, patches, operator] =
            [sum.requested, sum.patches_save, sum.operator_adds].map(|it| it.cost_per_month.max(0.0));
        (name, vec![patches, operator, (requested - patches - operator).max(0.0)])
    };
    let mut rows: Vec<_> = places.into_iter().map(parts).collect();
    rows.sort_by(|(_, a), (_, b)| (b[0] + b[1]).total_cmp(&(a[0] + a[1])));
    rows.truncate(PLACES_SHOWN);
    let parts = vec!["Saved by the patches", "Saved by the operator", "Still requested"];
    Bars { title: format!("Where the most is saved, in {unit}"), parts, rows }
}

/// A row for each container.
fn to_merge(rows: &[Row]) -> Table {
    let headings = ["Workload", "Container", "CPU", "Memory", "Patch saves", "Files of --patches"];
    let mut table =
        Table { title: Some("Requests, and what to merge"), ..Table::of(vec![headings.map(String::from).into()]) };
    for row in rows {
        for (index, one) in row.containers.iter().enumerate() {
            let [cpu, memory] = RESOURCES.map(|resource| figures(resource, one.of(resource)));
            let saves = if index == 0 { row.patch_saves } else { None };
            let patch = saves.map(|it| [whole(it.cost_per_month), row.patch_files().join(", ")]);
            let [saving, files] = patch.unwrap_or(["-".to_owned(), "-".to_owned()]);
            table.rows.push(vec![title(row), one.name.clone(), cpu, memory, saving, files]);
            let target =
                row.advice.target.map(|it| format!(" The autoscaler's target goes from {}% to {}%.", it.from, it.to));
            let obstacle = row.advice.obstacle.as_ref().map(|why| format!(" Not all is in a patch, since {why}."));
            let of_row = if index == 0 { target.into_iter().chain(obstacle).collect() } else { String::new() };
            table.remarks.push(format!("CPU: {}. Memory: {}.{of_row}", one.cpu.reason, one.memory.reason));
        }
    }
    table
}
