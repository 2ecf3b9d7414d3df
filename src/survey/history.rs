//! Reads a workload's usage, and the replicas that it ran, from Prometheus.

use std::ops::Range;

use serde_json::Value;

use super::{Terms, inventory::Workload, pods::Profile, today::Today};
use crate::{
    api::{Resource, Usage},
    fault::Fault,
    series::{Bin, History, Span, stats},
    source::{prometheus::Server, promql},
};

/// Holds two samples of a store that keeps one every five minutes.
const WIDE_WINDOW: Span = Span::minutes(10);

pub struct Past {
    /// One for each metric, on the same bins.
    pub histories: Vec<History>,
    /// The replicas in each of those bins, all gaps without kube-state-metrics.
    pub ran: Vec<f32>,
}

pub async fn read(
    server: &Server,
    workload: &Workload,
    metrics: &[Usage],
    pod: &Profile,
    terms: &Terms,
) -> Result<Past, String> {
    let (step, bins) = (terms.step, terms.end - terms.last.steps(terms.step) as Bin..terms.end);
    let mut loads = Vec::new();
    for usage in metrics {
        let (namespace, containers) = (&workload.namespace, pod.containers(usage));
        let series =
            promql::workload_series(usage.resource, namespace, &workload.target, &containers, &server.matchers);
        let load = total(server, usage.resource, &series, bins.clone(), step).await.map_err(|fault| fault.message)?;
        if measured(&load).is_none() {
            return Err(format!("Prometheus has no {} history of its pods", usage.resource.name()));
        }
        loads.push(load);
    }
    let kept = loads.first().and_then(|load| measured(load)).unwrap_or_default();
    let bins = bins.start + kept.start as Bin..bins.start + kept.end as Bin;
    let history = |load: &Vec<f32>| {
        History::from_channels(step, bins.start, load[kept.clone()].to_vec(), Vec::new())
            .without_periods(&terms.ignored)
    };
    let ran = server.range(&replicas_query(server, workload), bins.clone(), step, step.secs() as f64 / 2.0).await;
    Ok(Past { histories: loads.iter().map(history).collect(), ran: ran.unwrap_or_default() })
}

/// From the first bin with data to the last.
fn measured(load: &[f32]) -> Option<Range<usize>> {
    let has_data = |value: &f32| !value.is_nan();
    Some(load.iter().position(has_data)?..load.iter().rposition(has_data)? + 1)
}

async fn total(
    server: &Server,
    resource: Resource,
    series: &str,
    bins: Range<Bin>,
    step: Span,
) -> Result<Vec<f32>, Fault> {
    // A rate looks back over its whole bin from the end. Memory is sampled in the middle.
    let (window, share) = match resource {
        Resource::Cpu => (server.rate_window.max(step), 1.0),
        Resource::Memory => (server.rate_window, 0.5),
    };
    let fetch = async |window| {
        let query = promql::total_usage(resource, series, window);
        server.range(&query, bins.clone(), step, share * step.secs() as f64).await
    };
    let narrow = fetch(window).await?;
    let seen = stats::seen(&narrow).count();
    if measured(&narrow).is_some_and(|span| 10 * seen >= 9 * span.len()) {
        return Ok(narrow);
    }
    // Many gaps may only mean that the samples lie further apart than the window.
    let wide = fetch(WIDE_WINDOW.max(window.times(2))).await?;
    Ok(if 10 * stats::seen(&wide).count() > 11 * seen { wide } else { narrow })
}

fn replicas_query(server: &Server, Workload { namespace, target, found }: &Workload) -> String {
    let series = |metric: &str, label: &str, name: &str| {
        let own = [("namespace", namespace.as_str()), (label, name)];
        let labels =
            own.into_iter().chain(server.matchers.iter().map(|(label, value)| (label.as_str(), value.as_str())));
        // JSON's escapes are a subset of PromQL's.
        let matchers: Vec<String> = labels.map(|(label, value)| format!("{label}={}", Value::from(value))).collect();
        format!("max(kube_{label}_{metric}{{{}}})", matchers.join(","))
    };
    let metrics: &[&str] = match target.kind.as_str() {
        "Deployment" | "ReplicaSet" => &["status_replicas", "spec_replicas"],
        "StatefulSet" => &["status_replicas", "replicas"],
        _ => &[],
    };
    let own = metrics.iter().map(|metric| series(metric, &target.kind.to_lowercase(), &target.name));
    let by_hpa = match found.as_ref().map(|found| &found.today) {
        Ok(Today::Autoscaled { hpa, .. }) => Some(series("status_current_replicas", "horizontalpodautoscaler", hpa)),
        _ => None,
    };
    own.chain(by_hpa).collect::<Vec<_>>().join(" or ")
}
