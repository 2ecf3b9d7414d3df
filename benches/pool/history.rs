//! What Prometheus would hold if the HPA had run through the earlier days.

use crate::{
    contender::Contender,
    settings::{HPA_TARGET_PERCENT, MAX_PODS, POD_BYTES, SPEED_UP},
    support::Recording,
};

const TOLERANCE: f64 = 0.1;
const SCALE_IN_WINDOW: usize = 300 / SPEED_UP as usize;

/// The HPA's count in each second, with its tolerance and its scale-in window, if no pod had had to wait.
pub fn hpa_replicas(cores: &[f64]) -> Vec<f64> {
    let mut recommendations = Vec::new();
    let mut replicas = vec![];
    for cores in cores {
        let current = replicas.last().copied().unwrap_or(1.0);
        let needed = cores * 100.0 / f64::from(HPA_TARGET_PERCENT);
        let close_enough = (needed / current - 1.0).abs() <= TOLERANCE;
        recommendations.push(if close_enough { current } else { needed.ceil() });
        let highest = recommendations.iter().rev().take(SCALE_IN_WINDOW).copied().fold(1.0, f64::max);
        replicas.push(highest.min(f64::from(MAX_PODS)));
    }
    replicas
}

pub fn recording(start: i64, cores: &[f64]) -> Recording {
    let pod = [("cpu", 1.0), ("memory", POD_BYTES as f64)];
    Recording::default().pool_requests(&Contender::Headroom.pool(), start, &hpa_replicas(cores), &pod).deployment_cpu(
        &Contender::NodeRoom.pool(),
        "web",
        start,
        cores,
    )
}
