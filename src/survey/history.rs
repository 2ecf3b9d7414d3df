//! Reads a workload's loads, its containers' use and the replicas that it ran from Prometheus.

use std::ops::Range;

use super::{
    Terms,
    inventory::SurveyedWorkload,
    loads::{Load, Origin},
    past::{ContainerUse, WorkloadHistory},
    pods::PodProfile,
};
use crate::{
    api::{Resource, Usage},
    fault::Fault,
    series::{Bin, History, Span, stats},
    source::{backfill::served_per_pod, prometheus::Server, promql},
};

/// Holds two samples of a store that keeps one every five minutes.
const WIDE_WINDOW: Span = Span::minutes(10);
/// Short enough for `--ignore` to leave out a peak of memory.
const PEAK_STEP: Span = Span::minutes(60);

pub struct Reader<'a> {
    pub server: &'a Server,
    pub workload: &'a SurveyedWorkload,
    pub pod: &'a PodProfile,
    pub terms: &'a Terms,
}

impl Reader<'_> {
    /// A load that cannot be read fails only the replay, so its error comes inside.
    pub async fn past(&self, loads: &[Load]) -> Result<(WorkloadHistory, Result<Vec<History>, String>), Fault> {
        let (cpu, window) = self.total(&Usage::default()).await?;
        let mut values = Vec::new();
        for load in loads {
            values.push(self.load(&load.origin, &cpu).await);
        }
        let values: Result<Vec<_>, _> = values.into_iter().collect();
        let kept = measured(values.iter().flatten().next().unwrap_or(&cpu)).unwrap_or_default();
        let history = |values: &Vec<f32>| {
            let first = self.bins(self.terms.step).start + kept.start as Bin;
            History::from_channels(self.terms.step, first, values[kept.clone()].to_vec(), Vec::new())
                .without_periods(&self.terms.ignored)
        };
        let mut containers = Vec::new();
        for name in self.pod.containers(None) {
            let busiest = promql::busiest_cpu(&self.series(Resource::Cpu, Some(&name)), window, true);
            let cpu = history(&self.range(&busiest, 1.0).await?);
            containers.push(ContainerUse { cpu, peak_memory: self.peaks(&name).await?, name });
        }
        let ran = self.range(&self.replicas_query(), 0.5).await.ok().filter(|ran| measured(ran).is_some());
        let ran = ran.map(|ran| history(&ran).load().to_vec()).unwrap_or_default();
        let mut served = 0.0;
        if let Some(only) = loads.first().and_then(|load| load.by_requests(Resource::Cpu)) {
            let (series, step) = (self.series(Resource::Cpu, only), self.terms.step);
            served = served_per_pod(self.server, &series, window, self.bins(step), step).await.unwrap_or(0.0);
        }
        Ok((
            WorkloadHistory { cpu: history(&cpu), containers, ran, served },
            values.map(|all| all.iter().map(history).collect()),
        ))
    }

    async fn load(&self, origin: &Origin, cpu: &[f32]) -> Result<Vec<f32>, String> {
        let (values, what) = match origin {
            Origin::Usage(usage) if *usage == Usage::default() => (Ok(cpu.to_vec()), "cpu history of its pods".into()),
            Origin::Usage(usage) => (
                self.total(usage).await.map(|(values, _)| values),
                format!("{} history of its pods", usage.resource.name()),
            ),
            Origin::Query { text, .. } => (self.range(text, 0.5).await, format!("history for {text}")),
            Origin::Adapter(what) => (Ok(Vec::new()), format!("history of {what}")),
        };
        let mut values = values.map_err(|fault| fault.message)?;
        let seen = measured(&values).ok_or_else(|| format!("Prometheus has no {what}"))?;
        if matches!(origin, Origin::Query { empty_means_zero: true, .. }) {
            values[seen.start..].iter_mut().filter(|value| value.is_nan()).for_each(|value| *value = 0.0);
        }
        Ok(values)
    }

    /// With the window that suits the store.
    async fn total(&self, Usage { resource, container }: &Usage) -> Result<(Vec<f32>, Span), Fault> {
        // A rate looks back over its whole bin from the end. Memory is sampled in the middle.
        let share = if *resource == Resource::Cpu { 1.0 } else { 0.5 };
        let series = self.series(*resource, container.as_deref());
        let window = self.server.history_window(*resource, &series, self.terms.step).await?;
        let fetch = async |window| self.range(&promql::total_usage(*resource, &series, window), share).await;
        let narrow = fetch(window).await?;
        let seen = stats::seen(&narrow).count();
        if measured(&narrow).is_some_and(|span| 10 * seen >= 9 * span.len()) {
            return Ok((narrow, window));
        }
        // Many gaps may only mean that a store has thinned its older samples out.
        let wide_window = WIDE_WINDOW.max(window.times(2));
        let wide = fetch(wide_window).await?;
        Ok(if 10 * stats::seen(&wide).count() > 11 * seen { (wide, wide_window) } else { (narrow, window) })
    }

    /// They include the present hour.
    async fn peaks(&self, container: &str) -> Result<History, Fault> {
        let query = promql::peak(&self.series(Resource::Memory, Some(container)), PEAK_STEP);
        let Range { start, end } = self.bins(PEAK_STEP);
        let peaks = self.server.range(&query, start..end + 1, PEAK_STEP, PEAK_STEP.secs() as f64).await?;
        Ok(History::from_channels(PEAK_STEP, start, peaks, Vec::new()).without_periods(&self.terms.ignored))
    }

    /// Evaluated after this share of each bin.
    async fn range(&self, query: &str, share: f64) -> Result<Vec<f32>, Fault> {
        let step = self.terms.step;
        self.server.range(query, self.bins(step), step, share * step.secs() as f64).await
    }

    fn bins(&self, step: Span) -> Range<Bin> {
        let end = self.terms.now.div_euclid(step.secs());
        end - self.terms.last.steps(step) as Bin..end
    }

    fn series(&self, resource: Resource, only: Option<&str>) -> String {
        let SurveyedWorkload { namespace, target, .. } = self.workload;
        promql::workload_series(resource, namespace, target, &self.pod.containers(only), &self.server.matchers)
    }

    fn replicas_query(&self) -> String {
        let SurveyedWorkload { namespace, target, found } = self.workload;
        let series =
            |kind, figure, name: &str| promql::object_figure(kind, figure, namespace, name, &self.server.matchers);
        let (kind, figures): (_, &[&str]) = match target.kind.as_str() {
            "Deployment" => ("deployment", &["status_replicas", "spec_replicas"]),
            "ReplicaSet" => ("replicaset", &["status_replicas", "spec_replicas"]),
            "StatefulSet" => ("statefulset", &["status_replicas", "replicas"]),
            _ => ("", &[]),
        };
        let own = figures.iter().map(|figure| series(kind, *figure, &target.name));
        let scaling = found.as_ref().ok().and_then(|found| found.today.scaling());
        let by_hpa = scaling.map(|it| series("horizontalpodautoscaler", "status_current_replicas", &it.hpa));
        own.chain(by_hpa).collect::<Vec<_>>().join(" or ")
    }
}

/// From the first bin with data to the last.
fn measured(load: &[f32]) -> Option<Range<usize>> {
    let has_data = |value: &f32| !value.is_nan();
    Some(load.iter().position(has_data)?..load.iter().rposition(has_data)? + 1)
}
