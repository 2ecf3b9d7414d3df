//! What a workload requests and uses, what that costs, and how much of it is waste.

use std::{iter::Sum, ops::Add};

use serde::Serialize;

use super::{Terms, past::WorkloadHistory, pods::PodProfile};
use crate::{api::Resource, policy::MEMORY_MARGIN, series::stats};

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
    pub requested: Amount,
    /// `None` without a history.
    pub used: Option<Used>,
    pub waste: Waste,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Used {
    pub mean_cores: f64,
    /// That of the fullest pod, times the replicas.
    pub peak_memory_gib: Option<f64>,
}

#[derive(Clone, Copy, Default, Serialize)]
pub struct Waste {
    /// Requests that are too large.
    pub requests: Amount,
    /// Replicas that are too many.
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
        let cost_per_month = self.paid * self.terms.prices.per_month(cores, memory_gib) + gpus * self.terms.gpu_price;
        Amount { cores, memory_gib, gpus, cost_per_month }
    }

    pub fn of_pods(&self, pod: &PodProfile, count: f64) -> Amount {
        self.price(count * pod.request(Resource::Cpu), count * pod.request(Resource::Memory), count * pod.gpus())
    }
}

impl Footprint {
    /// `replicas` is the mean count, and `enough` the mean of what the load needs within the workload's bounds.
    pub fn of(pod: &PodProfile, past: &WorkloadHistory, replicas: f64, enough: f64, tariff: Tariff<'_>) -> Self {
        let (enough, threshold) = (enough.min(replicas), f64::from(tariff.terms.spec.threshold) / 100.0);
        let cores = stats::mean_of(past.cpu.load()).map(f64::from);
        let peak = past.highest_memory();
        let spare = |resource, needed: Option<f64>| {
            let is_known = !pod.has_accelerator();
            needed.filter(|_| is_known).map_or(0.0, |needed| (enough * pod.request(resource) - needed).max(0.0))
        };
        let spare_cores = spare(Resource::Cpu, cores.map(|cores| cores / threshold));
        let spare_bytes = spare(Resource::Memory, peak.map(|peak| enough * MEMORY_MARGIN * peak));
        Self {
            requested: tariff.of_pods(pod, replicas),
            used: cores.map(|mean_cores| Used { mean_cores, peak_memory_gib: peak.map(|peak| replicas * peak / GIB) }),
            waste: Waste {
                requests: tariff.price(spare_cores, spare_bytes, 0.0),
                replicas: tariff.of_pods(pod, replicas - enough),
            },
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
