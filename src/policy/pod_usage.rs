//! What the samples say of single pods, besides their total.

use super::{HPA_TOLERANCE, HpaMetric};

#[derive(Clone, Copy, Debug)]
pub struct PodUsage {
    pub is_cpu: bool,
    pub raw: RawSamples,
    /// What the steady pods use. `None` while no pod has been ready for a whole sample.
    pub steady: Option<PodUse>,
}

/// The samples as an HPA takes them.
#[derive(Clone, Copy, Debug, Default)]
pub struct RawSamples {
    /// The total use of the `sampled` pods, which were ready and warm all through their sample.
    pub usage: f64,
    pub sampled: u32,
    /// The pods that are not, or have no sample. An HPA takes them to use nothing before it scales out.
    pub others: u32,
}

/// The pods that were ready all through one sample.
#[derive(Clone, Copy, Debug)]
pub struct PodUse {
    pub mean: f64,
    /// The least that the busiest quarter use. One odd pod, such as a leader, does not move it.
    pub level: f64,
    /// The fewest and the most pods that may have shared the load in the sample's window, as pods come and go.
    pub fewest: u32,
    pub most: u32,
    /// They are at a declared limit, so usage that does not fall as pods are added needs no other explanation.
    pub is_throttled: bool,
    pub sampled_at: i64,
    /// Tells the newest pod's template from others.
    pub revision: u64,
}

impl RawSamples {
    /// The count that an HPA would rise to from `current`, if it aimed at `allowed` for each pod.
    pub fn scale_out(self, current: u32, allowed: f64) -> Option<u32> {
        let metric = HpaMetric { unready: self.others, ..HpaMetric::total(self.usage / allowed - 1e-9, self.sampled) };
        Some(metric.recommend(current, [HPA_TOLERANCE; 2])).filter(|count| *count > current)
    }
}

impl PodUse {
    pub fn total(self) -> f64 {
        self.mean * f64::from(self.most)
    }
}
