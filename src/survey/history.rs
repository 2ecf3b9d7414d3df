//! Reads a workload's loads, its containers' use and the replicas that it ran from Prometheus.

use std::{collections::BTreeSet, ops::Range};

use super::{
    Terms,
    loads::{Load, Origin},
    past::{ContainerUse, WorkloadHistory, with_data},
    pods::PodProfile,
    today::Today,
    usage::{self, ContainerCpu, Sampling},
    workload::{Found, Shape, SurveyedWorkload},
};
use crate::{
    api::{Resource, Usage},
    fault::Fault,
    series::{Bin, History, Span, stats},
    source::{
        backfill::served_by,
        prometheus::{ByContainer, Server},
        promql,
    },
};

/// Holds two samples of a store that keeps one every five minutes.
const WIDE_WINDOW: Span = Span::minutes(10);
/// Short enough for `--ignore` to leave out a peak of memory.
const PEAK_STEP: Span = Span::minutes(60);
/// A start is shorter than a bin, so the last few are looked at again: for so long, and at this step.
const STARTS_LOOKED_AT: usize = 2;
const START: (Span, Span) = (Span::minutes(10), Span::seconds(30));
/// The most pods that a query names one by one.
const MAX_NAMED: usize = 200;
/// They end a generated name.
const RANDOM_CHARACTERS: usize = 5;

pub struct Reader<'a> {
    pub server: &'a Server,
    pub workload: &'a SurveyedWorkload,
    pub found: &'a Found,
    pub pod: &'a PodProfile,
    pub terms: &'a Terms,
}

pub struct Past {
    pub workload: WorkloadHistory,
    /// One for each load. A load that cannot be read fails only the replay.
    pub loads: Result<Vec<History>, Fault>,
}

/// The reason of a fault that is an answer, and no failure.
pub const NO_HISTORY: &str = "NoHistory";

impl Reader<'_> {
    pub async fn past(&self, loads: &[Load]) -> Result<Past, Fault> {
        let names = self.pod.containers(None);
        let step = self.terms.step;
        let interval = self.server.scrape_interval(&self.series(Resource::Cpu, None)).await?;
        let (of_each, sampling) = self.cpu_of_each(interval).await?;
        self.require_present_pods(&of_each)?;
        let none = Default::default();
        let cpus: Vec<_> =
            names.iter().map(|it| ContainerCpu::of(of_each.get(it).unwrap_or(&none), &sampling)).collect();
        let total = |only: Option<&str>| {
            let chosen = names.iter().zip(&cpus).filter(|(name, _)| only.is_none_or(|only| only == *name));
            usage::sum(chosen.map(|(_, cpu)| &cpu.total[..]), self.terms.last.steps(step))
        };
        let cpu = total(None);
        let mut values = Vec::new();
        for load in loads {
            values.push(self.load(&load.origin, total, interval).await);
        }
        let values: Result<Vec<_>, _> = values.into_iter().collect();
        let kept = with_data(values.iter().flatten().next().unwrap_or(&cpu)).unwrap_or_default();
        let history = |values: &Vec<f32>| {
            let first = sampling.bins.start + kept.start as Bin;
            History::from_channels(step, first, values[kept.clone()].to_vec(), Vec::new())
                .without_periods(&self.terms.ignored)
        };

        let peaks = self.peaks().await?;
        let kills = self.kills().await?;
        let starts = self.starts(&cpus, interval).await?;
        let is_fixed = matches!(self.found.today, Today::Fixed(_)) && self.found.scaler.is_none();
        let container = |(name, cpu): (&String, &ContainerCpu)| {
            let coarse = cpu.starts.iter().filter(|(bin, ..)| !self.is_ignored(bin * step.secs())).map(|start| start.2);
            let fine = starts.iter().flat_map(|start| values_of(start, name));
            let mut peak_memory = History::new(PEAK_STEP, self.bins(PEAK_STEP).start, 0);
            if let Some(peaks) = peaks.get(name).and_then(|of_all| of_all.values().next()) {
                peak_memory = History::from_channels(PEAK_STEP, peaks.first, peaks.values.clone(), Vec::new());
            }
            let restarts = kills.get(name).into_iter().flat_map(|pods| pods.values());
            ContainerUse {
                name: name.clone(),
                busiest: history(&cpu.busiest),
                cpu: history(&cpu.shared(is_fixed.then_some(self.found.replicas), step)),
                startup: stats::peak(coarse.chain(fine)).unwrap_or(0.0).into(),
                peak_memory: peak_memory.without_periods(&self.terms.ignored),
                kills: restarts.map(|pod| stats::peak(stats::seen(&pod.values)).unwrap_or(0.0).max(1.0)).sum::<f32>()
                    as u32,
            }
        };
        let pods: Vec<f32> =
            (0..cpu.len()).map(|bin| cpus.iter().map(|it| it.pods[bin]).fold(f32::NAN, f32::max)).collect();
        let scaled = total(loads.first().and_then(|load| load.by_requests(Resource::Cpu)).flatten());
        let ran = self.ran().await?.map(|ran| history(&ran).load().to_vec()).unwrap_or_default();
        let (revision_age, revision_seen) = self.revision(&of_each);
        let workload = WorkloadHistory {
            cpu: history(&cpu),
            containers: names.iter().zip(&cpus).map(container).collect(),
            ran,
            mean_pods: f64::from(stats::seen(&pods[kept.clone()]).sum::<f32>()) / kept.len().max(1) as f64,
            served: served_by(scaled.iter().zip(&pods).map(|(cores, pods)| cores / pods)).unwrap_or(0.0),
            revision_age,
            revision_seen,
        };
        Ok(Past { workload, loads: values.map(|all| all.iter().map(history).collect()) })
    }

    /// Each container's CPU. It reaches into the present bin, so that a pod of a few minutes is seen.
    async fn cpu_of_each(&self, interval: Option<Span>) -> Result<(ByContainer, Sampling), Fault> {
        let step = self.terms.step;
        let bins = self.bins(self.terms.step);
        let is_batch = self.found.shape.is_batch();
        let fetch = async |window: Span| {
            let query = promql::cpu_of_each(&self.series(Resource::Cpu, None), window);
            let pods = self.server.by_container(&query, bins.start..bins.end + 1, step, self.series_at_once()).await?;
            let edge = (window.secs() + step.secs() - 1) / step.secs();
            let stretches = pods.values().flat_map(|pods| pods.values());
            let seen: BTreeSet<Bin> =
                stretches.flat_map(|pod| pod.bins().filter(|bin| pod.at(*bin).is_some())).collect();
            Ok::<_, Fault>((pods, Sampling { bins: bins.clone(), edge, is_batch }, seen))
        };
        let window = self.server.window_for(Resource::Cpu, interval, step);
        let (pods, sampling, seen) = fetch(window).await?;
        let span = seen.first().zip(seen.last()).map(|(first, last)| (last - first) as usize);
        if is_batch || span.is_some_and(|span| 10 * seen.len() >= 9 * span) {
            return Ok((pods, sampling));
        }
        // Many gaps may only mean that a store has thinned its older samples out.
        let wide = fetch(WIDE_WINDOW.max(window.times(2))).await?;
        Ok(if 10 * wide.2.len() > 11 * seen.len() { (wide.0, wide.1) } else { (pods, sampling) })
    }

    /// A history without the pods that run now is that of a namesake, or of a program that has since been replaced.
    fn require_present_pods(&self, of_each: &ByContainer) -> Result<(), Fault> {
        let is_seen = |name: &String| of_each.values().any(|pods| pods.contains_key(name));
        let mut running = self.pod.running();
        if of_each.is_empty()
            || self.found.shape.is_batch()
            || running.clone().count() == 0
            || running.any(|it| is_seen(&it.name))
        {
            return Ok(());
        }
        let message = "Prometheus has none of its present pods; if they have only just started, survey it again later";
        Err(Fault::waiting(NO_HISTORY, message))
    }

    /// Only the pods of a ReplicaSet show their revision in their names.
    fn revision(&self, of_each: &ByContainer) -> (Option<Span>, Option<Span>) {
        if self.found.shape.is_batch() {
            return (None, None);
        }
        let Some(newest) = self.pod.newest() else { return (None, None) };
        let of_revision = || self.pod.running().filter(|pod| pod.revision() == newest.revision());
        let replica_set = newest.controller.as_ref().filter(|it| it.kind == "ReplicaSet");
        let stem = replica_set.and_then(|_| newest.name.get(..newest.name.len().saturating_sub(RANDOM_CHARACTERS)));
        let is_its = |name: &str| stem.is_none_or(|stem| name.starts_with(stem));
        let pods = of_each.values().flatten().filter(|(name, _)| is_its(name));
        let first_seen = pods.map(|(_, pod)| pod.first * self.terms.step.secs()).min();
        let age = |since: i64| Span::seconds((self.terms.now - since).max(0));
        let released = of_revision().map(|pod| pod.created).chain(stem.and(first_seen)).min();
        (released.map(age), Some(first_seen.map(age).unwrap_or_default()))
    }

    /// A pod that keeps its name shows no start in the history, so that of the newest pod is looked at too.
    async fn starts(&self, cpus: &[ContainerCpu], interval: Option<Span>) -> Result<Vec<ByContainer>, Fault> {
        let (length, step) = START;
        let of_history = cpus.iter().take(1).flat_map(|cpu| cpu.starts.iter().rev());
        let of_history = of_history.map(|(bin, pod, _)| (bin * self.terms.step.secs(), pod));
        let newest = self.pod.newest().and_then(|pod| Some((pod.started?, &pod.name)));
        let is_known = |(at, _): &(i64, _)| !self.is_ignored(*at) && self.terms.now - at <= self.terms.last.secs();
        let mut starts = Vec::new();
        for (at, pod) in of_history.filter(is_known).take(STARTS_LOOKED_AT).chain(newest.filter(is_known)) {
            let matchers = promql::containers_of(&self.workload.namespace, None, std::slice::from_ref(pod), &[]);
            let window = step.times(2).max(interval.unwrap_or(step).times(2));
            let query = promql::cpu_of_each(&promql::series(Resource::Cpu, &matchers, &self.server.matchers), window);
            let bins = at / step.secs()..(at + self.terms.step.secs() + length.secs()) / step.secs();
            starts.push(self.server.by_container(&query, bins, step, cpus.len()).await?);
        }
        Ok(starts)
    }

    /// Each container's peaks of memory, including the present hour.
    async fn peaks(&self) -> Result<ByContainer, Fault> {
        let query = promql::peak_of_each(&self.series(Resource::Memory, None), PEAK_STEP);
        let bins = self.bins(PEAK_STEP);
        self.server.by_container(&query, bins.start..bins.end + 1, PEAK_STEP, 1).await
    }

    /// The restarts of each container that was killed for its memory. Few are, so only theirs are read.
    async fn kills(&self) -> Result<ByContainer, Fault> {
        let days = self.bins(Span::DAY);
        let cluster = &self.server.matchers;
        let ask =
            async |query: String| self.server.by_container(&query, days.start - 1..days.end + 1, Span::DAY, 1).await;
        let mut killed = ask(promql::killed(&self.matchers(None), Span::DAY, cluster)).await?;
        for (container, pods) in &mut killed {
            let names: Vec<String> = pods.keys().take(MAX_NAMED).cloned().collect();
            let matchers =
                promql::containers_of(&self.workload.namespace, None, &names, std::slice::from_ref(container));
            pods.extend(ask(promql::restarts(&matchers, Span::DAY, cluster)).await?.into_values().flatten());
        }
        Ok(killed)
    }

    /// `cpu` gives the total of all containers, or of one.
    async fn load(
        &self,
        origin: &Origin,
        cpu: impl Fn(Option<&str>) -> Vec<f32>,
        interval: Option<Span>,
    ) -> Result<Vec<f32>, Fault> {
        let (mut values, what) = match origin {
            Origin::Usage(Usage { resource: Resource::Cpu, container }) => {
                (cpu(container.as_deref()), "cpu history of its pods".to_owned())
            }
            Origin::Usage(Usage { resource, container }) => {
                let window = self.server.window_for(*resource, interval, self.terms.step);
                let query = promql::total_usage(*resource, &self.series(*resource, container.as_deref()), window);
                (self.range(&query).await?, "memory history of its pods".to_owned())
            }
            Origin::Query { text, .. } => (self.range(text).await?, format!("history for {text}")),
            Origin::Adapter(what) => (Vec::new(), format!("history of {what}")),
        };
        let seen = with_data(&values).ok_or_else(|| Fault::waiting(NO_HISTORY, format!("Prometheus has no {what}")))?;
        if matches!(origin, Origin::Query { empty_means_zero: true, .. }) {
            values[seen.start..].iter_mut().filter(|value| value.is_nan()).for_each(|value| *value = 0.0);
        }
        Ok(values)
    }

    /// `None` without kube-state-metrics.
    async fn ran(&self) -> Result<Option<Vec<f32>>, Fault> {
        let SurveyedWorkload { namespace, target, .. } = self.workload;
        let series =
            |kind, figure, name: &str| promql::object_figure(kind, figure, namespace, name, &self.server.matchers);
        let (kind, figures): (_, &[&str]) = match target.kind.as_str() {
            "Deployment" => ("deployment", &["status_replicas", "spec_replicas"]),
            "ReplicaSet" => ("replicaset", &["status_replicas", "spec_replicas"]),
            "StatefulSet" => ("statefulset", &["status_replicas", "replicas"]),
            _ => ("", &[]),
        };
        let own = figures.iter().map(|figure| series(kind, *figure, &target.name));
        let by_hpa =
            self.found.today.scaling().map(|it| series("horizontalpodautoscaler", "status_current_replicas", &it.hpa));
        // Prometheus would evaluate every side of an `or`.
        for query in own.chain(by_hpa) {
            let ran = self.range(&query).await?;
            if with_data(&ran).is_some() {
                return Ok(Some(ran));
            }
        }
        Ok(None)
    }

    /// Evaluated in the middle of each bin.
    async fn range(&self, query: &str) -> Result<Vec<f32>, Fault> {
        let step = self.terms.step;
        self.server.range(query, self.bins(step), step, step.secs() as f64 / 2.0).await
    }

    fn bins(&self, step: Span) -> Range<Bin> {
        let end = self.terms.now.div_euclid(step.secs());
        end - self.terms.last.steps(step) as Bin..end
    }

    fn is_ignored(&self, time: i64) -> bool {
        self.terms.ignored.iter().any(|period| period.contains(&time))
    }

    /// An autoscaler may have run many more pods than it does now.
    fn series_at_once(&self) -> usize {
        let most = self.found.today.rule().map_or(0, |rule| rule.max as usize / 10).min(MAX_NAMED);
        self.pod.all.len().max(most) * self.pod.containers(None).len()
    }

    fn series(&self, resource: Resource, only: Option<&str>) -> String {
        promql::series(resource, &self.matchers(only), &self.server.matchers)
    }

    /// An operator names its pods as it likes.
    fn matchers(&self, only: Option<&str>) -> String {
        let most = if self.found.shape == Shape::Owned { MAX_NAMED } else { 0 };
        let named: Vec<_> = self.pod.all.iter().take(most).map(|pod| pod.name.clone()).collect();
        promql::containers_of(&self.workload.namespace, Some(&self.workload.target), &named, &self.pod.containers(only))
    }
}

fn values_of<'a>(pods: &'a ByContainer, container: &str) -> impl Iterator<Item = f32> + use<'a> {
    pods.get(container).into_iter().flat_map(|pods| pods.values()).flat_map(|pod| stats::seen(&pod.values))
}
