//! From the CPU of each pod to that of its workload, with starts and rollouts told from steady use. No I/O.

use std::{collections::BTreeMap, ops::Range};

use crate::{
    series::{Bin, Span, stats},
    source::prometheus::Stretch,
};

/// The CPU of one container, in each of some bins. NaN is a gap.
pub struct ContainerCpu {
    /// The use of all pods together. What a new pod burns beyond the busiest settled one is left out.
    pub total: Vec<f32>,
    pub busiest: Vec<f32>,
    /// The number of pods. One that comes or goes counts by its share of the busiest one's use.
    pub pods: Vec<f32>,
    /// Each pod that began to run, or began again, with its first bin and the most that it then used.
    pub starts: Vec<(Bin, String, f32)>,
}

/// How the pods' series were sampled.
#[derive(Clone)]
pub struct Sampling {
    pub bins: Range<Bin>,
    /// For so many bins, a rate's window reaches beyond either end of a pod's life.
    pub edge: Bin,
    /// Its pods do all their work as they start.
    pub is_batch: bool,
}

impl ContainerCpu {
    pub fn of(pods: &BTreeMap<String, Stretch>, Sampling { bins, edge, is_batch }: &Sampling) -> Self {
        let length = (bins.end - bins.start).max(0) as usize;
        let (mut total, mut busiest, mut count) = (vec![0.0; length], vec![f32::NAN; length], vec![0.0; length]);
        let mut passing = Vec::new();
        let mut starts = Vec::new();
        let scraped_until = pods.values().map(|pod| pod.bins().end).max().unwrap_or(bins.end).min(bins.end);
        for (name, pod) in pods {
            let mut began = pod.first;
            for (bin, cores) in pod.bins().filter(|bin| bins.contains(bin)).filter_map(|bin| Some((bin, pod.at(bin)?)))
            {
                if pod.at(bin - 1).is_none() {
                    began = bin;
                    let burnt = stats::peak((bin..=bin + edge).filter_map(|bin| pod.at(bin))).unwrap_or(cores);
                    starts.extend((bin > bins.start + edge).then(|| (bin, name.clone(), burnt)));
                }
                let is_ending = bin + edge < scraped_until && pod.at(bin + edge).is_none();
                let index = (bin - bins.start) as usize;
                if !is_batch && (bin <= began + edge || is_ending) {
                    passing.push((index, cores));
                } else {
                    total[index] += cores;
                    busiest[index] = cores.max(busiest[index]);
                    count[index] += 1.0;
                }
            }
        }
        for (index, cores) in passing {
            total[index] += cores.min(busiest[index]);
            count[index] += (cores / busiest[index]).min(1.0);
        }
        for (index, _) in busiest.iter().enumerate().filter(|(_, cores)| cores.is_nan()) {
            (total[index], count[index]) = (f32::NAN, f32::NAN);
        }
        starts.sort_by_key(|(bin, ..)| *bin);
        Self { total, busiest, pods: count, starts }
    }

    /// The busiest pod's use times the number of pods, which is what the operator sizes by. With a `fixed` count, a pod
    /// that a rollout adds for a while is not one of them.
    pub fn shared(&self, fixed: Option<u32>, step: Span) -> Vec<f32> {
        let day = Span::DAY.steps(step).max(1);
        let of_day = |(busiest, pods): (&[f32], &[f32])| {
            let usual = stats::median(stats::seen(pods)).unwrap_or(0.0);
            let most = fixed.map_or(f32::INFINITY, |count| usual.max(count as f32));
            busiest.iter().zip(pods).map(|(cores, pods)| cores * pods.min(most)).collect::<Vec<_>>()
        };
        self.busiest.chunks(day).zip(self.pods.chunks(day)).flat_map(of_day).collect()
    }
}

/// A sidecar that was added lately does not turn the whole past into a gap.
pub fn sum<'a>(parts: impl Iterator<Item = &'a [f32]>, length: usize) -> Vec<f32> {
    let mut total = vec![f32::NAN; length];
    for (sum, part) in parts.flat_map(|part| (0..length).zip(part)).filter(|(_, part)| !part.is_nan()) {
        total[sum] = total[sum].max(0.0) + part;
    }
    total
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cpu(pods: &[(Bin, &[f32])]) -> ContainerCpu {
        let stretch = |(index, (first, values)): (usize, &(Bin, &[f32]))| {
            (format!("web-{index}"), Stretch { first: *first, values: values.to_vec() })
        };
        let sampling = Sampling { bins: 0..12, edge: 1, is_batch: false };
        ContainerCpu::of(&pods.iter().enumerate().map(stretch).collect(), &sampling)
    }

    #[test]
    fn a_pod_and_its_successor_count_once_and_a_start_is_no_load() {
        let cpu = cpu(&[(0, &[0.2; 12]), (0, &[0.2; 6]), (5, &[2.0, 0.9, 0.2, 0.2, 0.2, 0.2, 0.2])]);
        assert_eq!(stats::peak(stats::seen(&cpu.shared(Some(2), Span::minutes(5)))), Some(0.4));
        assert_eq!(stats::peak(stats::seen(&cpu.busiest)), Some(0.2));
        assert_eq!(cpu.starts, [(5, "web-2".to_owned(), 2.0)]);
    }

    #[test]
    fn while_the_only_pod_is_replaced_the_load_is_not_known() {
        let cpu = cpu(&[(0, &[0.2, 0.2, 0.2, 0.2, 0.01]), (4, &[1.0, 0.5, 0.2, 0.2, 0.2, 0.2, 0.2, 0.2])]);
        assert!(stats::seen(&cpu.total).all(|cores| cores == 0.2) && stats::seen(&cpu.total).count() == 8);
    }
}
