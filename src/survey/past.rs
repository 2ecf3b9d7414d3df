//! What a workload has used, and what stands out in that.

use std::ops::Range;

use crate::series::{History, Span, stats};

const HOUR: Span = Span::minutes(60);
/// An owner's edit changes a count once, and its undoing twice.
const CHANGES_OF_A_SCALER: usize = 4;
/// A burst is this far above all load that lies more than half a day from it.
const BURST: f32 = 1.5;

/// All but memory is on the bins of the workload's loads.
pub struct WorkloadHistory {
    /// The cores of all its pods.
    pub cpu: History,
    pub containers: Vec<ContainerUse>,
    /// Its replicas. Empty without kube-state-metrics.
    pub ran: Vec<f32>,
    /// The mean of the pods that ran.
    pub mean_pods: f64,
    /// The cores that each of its pods has been seen to use, or 0.
    pub served: f64,
    /// For how long its newest revision is known to have run, and for how long that has been seen.
    pub revision_age: Option<Span>,
    pub revision_seen: Option<Span>,
}

pub struct ContainerUse {
    pub name: String,
    /// The cores of the busiest settled pod, and those times the number of pods.
    pub busiest: History,
    pub cpu: History,
    /// The most cores that a pod has used to start.
    pub startup: f64,
    /// The bytes of the fullest pod in each hour.
    pub peak_memory: History,
    /// The restarts of the pods in which kube-state-metrics saw it killed for its memory.
    pub kills: u32,
}

impl ContainerUse {
    pub fn highest_memory(&self) -> Option<f64> {
        stats::peak(stats::seen(self.peak_memory.load())).map(f64::from)
    }
}

/// The time that has data. For a `batch` workload, it is that from its first run to its last.
pub fn measured(history: &History, is_batch: bool) -> Span {
    let bins = if is_batch {
        with_data(history.load()).map_or(0, |bins| bins.len())
    } else {
        stats::seen(history.load()).count()
    };
    history.step().times(bins)
}

/// The bins from the first with data to the last.
pub fn with_data(load: &[f32]) -> Option<Range<usize>> {
    let has_data = |value: &f32| !value.is_nan();
    Some(load.iter().position(has_data)?..load.iter().rposition(has_data)? + 1)
}

impl WorkloadHistory {
    pub fn none(step: Span) -> Self {
        let (containers, ran) = Default::default();
        let cpu = History::new(step, 0, 0);
        Self { cpu, containers, ran, mean_pods: 0.0, served: 0.0, revision_age: None, revision_seen: None }
    }

    /// The highest memory of one pod. `None` if no container's is known.
    pub fn highest_memory(&self) -> Option<f64> {
        self.containers.iter().filter_map(ContainerUse::highest_memory).reduce(|sum, peak| sum + peak)
    }

    /// The surge of a rollout is too short to count.
    pub fn has_been_scaled(&self) -> bool {
        let hours = self.ran.chunks(HOUR.steps(self.cpu.step()).max(1));
        let counts: Vec<f32> = hours.filter_map(|hour| stats::median(stats::seen(hour))).map(f32::floor).collect();
        counts.windows(2).filter(|pair| pair[0] != pair[1]).count() >= CHANGES_OF_A_SCALER
    }
}

/// A single stretch of load far above the rest that is over, such as a load test: its Unix seconds, and its factor over the rest.
pub fn burst(history: &History) -> Option<(Range<i64>, f32)> {
    let load = history.load();
    let half_day = Span::DAY.steps(history.step()) / 2;
    let peak = stats::peak(stats::seen(load))?;
    let at = load.iter().position(|value| *value == peak)?;
    let near = at.saturating_sub(half_day)..(at + half_day).min(load.len());
    let rest = stats::peak(stats::seen(&load[..near.start]).chain(stats::seen(&load[near.end..])))?;
    let mut above = near.filter(|bin| load[*bin] > rest);
    let first = above.next()?;
    let last = above.next_back()?;
    let is_over = load.len() - last > HOUR.steps(history.step());
    (is_over && rest > 0.0 && peak > BURST * rest).then(|| (history.time(first)..history.time(last + 1), peak / rest))
}
