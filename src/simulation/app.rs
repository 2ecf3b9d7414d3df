//! A workload with its load and its metrics pipeline, and what an HPA would see of it.

use std::sync::Arc;

use super::workload::{Pod, Scrape, Workload};
use crate::policy::HpaMetric;

/// One value for each `spacing` seconds from `start`, repeated for ever in both directions.
#[derive(Clone)]
pub struct Load {
    pub start: i64,
    pub spacing: i64,
    pub values: Arc<[f64]>,
}

/// What the metrics pipeline does to the samples.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum Lie {
    #[default]
    None,
    Silent,
    /// Every other pod is left out.
    Partial,
    Garbage,
    /// Next to no usage, from an hour ago.
    Stale,
    /// By so many seconds.
    Late(i64),
    /// The usage is this many times too high.
    Wild(f64),
    Unavailable,
    Hanging,
}

#[derive(Clone)]
pub struct App {
    pub workload: Workload,
    pub load: Load,
    pub lie: Lie,
}

impl Load {
    pub fn constant(value: f64) -> Self {
        Self { start: 0, spacing: 1, values: [value].into() }
    }

    pub fn at(&self, time: i64) -> f64 {
        self.values[(time - self.start).div_euclid(self.spacing).rem_euclid(self.values.len() as i64) as usize]
    }

    pub fn highest(&self) -> f64 {
        self.values.iter().copied().fold(0.0, f64::max)
    }
}

impl App {
    pub fn step(&mut self, now: i64) {
        self.workload.step(now, self.load.at(now - 1));
    }

    /// The scrape that the pipeline serves.
    pub fn scrape(&self, now: i64) -> Option<&Scrape> {
        self.workload.scrape(now, if let Lie::Late(seconds) = self.lie { seconds } else { 0 })
    }

    /// Each pod, with the cores that it truly used if the pipeline reports any.
    pub fn usage(&self, now: i64) -> impl Iterator<Item = (&Pod, Option<f64>)> {
        let usage = self.scrape(now).map_or(&[][..], |scrape| &scrape.usage);
        self.workload.pods.iter().map(move |pod| {
            let is_hidden = self.lie == Lie::Silent || (self.lie == Lie::Partial && pod.id % 2 == 0);
            let sample = usage.binary_search_by_key(&pod.id, |(id, _)| *id).ok();
            (pod, if is_hidden || pod.state.is_backing_off { None } else { sample.map(|index| usage[index].1) })
        })
    }

    /// A wild sample is not shown to the HPA, which would otherwise get to a count by luck.
    fn scrape_for_hpa(&self, now: i64) -> Option<&Scrape> {
        let is_readable = matches!(self.lie, Lie::None | Lie::Partial | Lie::Late(_) | Lie::Wild(_));
        if is_readable { self.scrape(now) } else { None }
    }

    /// As an HPA sees the load itself, of which it wants `each` for a pod.
    pub fn total_for_hpa(&self, each: f64, now: i64) -> Option<HpaMetric> {
        let scrape = self.scrape_for_hpa(now)?;
        Some(HpaMetric::total(scrape.load / each, self.workload.replicas))
    }

    /// As an HPA sees the pods' CPU, which it wants at `target` of their requests.
    pub fn cpu_for_hpa(&self, target: f64, now: i64) -> Option<HpaMetric> {
        let began = self.scrape_for_hpa(now)?.began;
        let mut metric = HpaMetric::default();
        let mut used = 0.0;
        let mut requested = 0.0;
        for (pod, cores) in self.usage(now) {
            match cores {
                None => metric.silent += 1,
                Some(_) if !pod.state.ready || began < pod.state.readiness_changed => metric.unready += 1,
                Some(cores) => {
                    metric.sampled += 1;
                    (used, requested) = (used + cores, requested + pod.template.request);
                }
            }
        }
        (metric.sampled > 0).then(|| with_utilisation(metric, used / requested, target))
    }
}

/// Completes a count of pods with the utilisation of the sampled ones, which the controller cuts to a whole percent.
pub fn with_utilisation(pods: HpaMetric, utilisation: f64, target: f64) -> HpaMetric {
    let utilisation = (100.0 * utilisation + 1e-9).floor() / 100.0;
    let need = utilisation / target * f64::from(pods.sampled) - 1e-9;
    HpaMetric { need, silent_need: f64::from(pods.silent) * target.max(1.0) / target, ..pods }
}
