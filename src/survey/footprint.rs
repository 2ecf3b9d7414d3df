//! What a workload requests and uses, what that costs, and how much of it is waste.

use std::{
    iter::Sum,
    ops::{Add, Sub},
};

use serde::Serialize;

use super::{Terms, case::Case, past::ContainerUse};
use crate::{api::Resource, policy::MEMORY_MARGIN, series::stats, source::cluster::PodFacts};

pub const GIB: f64 = (1 << 30) as f64;

#[derive(Clone, Copy, Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Amount {
    pub cores: f64,
    pub memory_gib: f64,
    pub gpus: f64,
    pub cost_per_month: f64,
}

#[derive(Clone, Copy, Default, Serialize)]
pub struct Footprint {
    /// What the pods have used. `None` without a history.
    pub used: Option<Used>,
    pub waste: Waste,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Used {
    pub mean_cores: f64,
    /// The peak memory of the fullest pod, times the replicas.
    pub peak_memory_gib: Option<f64>,
    /// The use of CPU and of memory, as shares of what the pods requested.
    pub cpu_share: Option<f64>,
    pub memory_share: Option<f64>,
}

#[derive(Clone, Copy, Default, Serialize)]
pub struct Waste {
    /// The waste in requests that are too large.
    pub requests: Amount,
    /// The waste in replicas that are too many.
    pub replicas: Amount,
}

/// The prices of one workload or node.
#[derive(Clone, Copy)]
pub struct Tariff<'a> {
    pub terms: &'a Terms,
    /// The share of its CPU and memory that is not on nodes which are bought for their GPUs.
    pub paid: f64,
}

impl Tariff<'_> {
    pub fn price(&self, cores: f64, bytes: f64, gpus: f64) -> Amount {
        let memory_gib = bytes / GIB;
        let cost_per_month =
            self.paid * self.terms.prices.per_month(cores, memory_gib) + gpus * self.terms.prices.gpu_per_month;
        Amount { cores, memory_gib, gpus, cost_per_month }
    }

    pub fn of_pods(&self, pod: &PodFacts, count: f64) -> Amount {
        self.price(count * pod.reserved(Resource::Cpu), count * pod.reserved(Resource::Memory), count * pod.gpus)
    }
}

impl Footprint {
    /// `replicas` is the mean count, and `enough` the mean of what the load needs within the workload's bounds.
    pub fn of(case @ Case { pod, past, .. }: &Case, replicas: f64, enough: f64) -> Self {
        let enough = enough.min(replicas);
        let tariff = case.tariff();
        let cores = stats::mean_of(past.cpu.load()).map(f64::from);
        // A batch workload has samples only while it runs.
        let running = stats::seen(past.cpu.load()).count() as f64 / past.cpu.len().max(1) as f64;
        let cores = cores.map(|cores| if case.found.shape.is_batch() { cores * running } else { cores });
        let peak = past.highest_memory();
        let spare = |resource, needed: Option<f64>| match needed {
            Some(needed) if !pod.has_accelerator() => (enough * pod.request(resource) - needed).max(0.0),
            _ => 0.0,
        };
        let was_killed = past.containers.iter().any(|one: &ContainerUse| case.kills(one) > 0);
        let spare_cores = spare(Resource::Cpu, cores.map(|cores| cores / case.terms.settings.threshold));
        let spare_bytes =
            if was_killed { 0.0 } else { spare(Resource::Memory, peak.map(|it| enough * MEMORY_MARGIN * it)) };
        let share = |used: f64, resource| Some(used / pod.request(resource)).filter(|share| share.is_finite());
        let used = |mean_cores| Used {
            mean_cores,
            peak_memory_gib: peak.map(|peak| replicas * peak / GIB),
            cpu_share: share(mean_cores / replicas, Resource::Cpu),
            memory_share: peak.and_then(|peak| share(peak, Resource::Memory)),
        };
        let requests = tariff.price(spare_cores, spare_bytes, 0.0);
        Self {
            used: cores.map(used),
            waste: Waste { requests, replicas: tariff.of_pods(&pod.model, replicas - enough) },
        }
    }
}

impl Sub for Amount {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self {
            cores: self.cores - other.cores,
            memory_gib: self.memory_gib - other.memory_gib,
            gpus: self.gpus - other.gpus,
            cost_per_month: self.cost_per_month - other.cost_per_month,
        }
    }
}

impl Add for Amount {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            cores: self.cores + other.cores,
            memory_gib: self.memory_gib + other.memory_gib,
            gpus: self.gpus + other.gpus,
            cost_per_month: self.cost_per_month + other.cost_per_month,
        }
    }
}

impl Sum for Amount {
    fn sum<I: Iterator<Item = Self>>(amounts: I) -> Self {
        amounts.fold(Self::default(), Self::add)
    }
}
