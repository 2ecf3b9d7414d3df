//! What Prometheus would hold if the HPA had run through the earlier days.

use foresail::for_benchmarks::{HpaRule, Span};

use crate::{
    contender::Contender,
    settings::{HPA_TARGET_PERCENT, MAX_PODS, POD_BYTES, SPEED_UP},
    support::Recording,
};

/// The HPA's count in each second, if no pod had had to wait.
pub fn hpa_replicas(cores: &[f64]) -> Vec<f64> {
    let needs = cores.iter().map(|cores| cores * 100.0 / f64::from(HPA_TARGET_PERCENT));
    let counts = HpaRule::new(1, MAX_PODS).replay(needs, Span::seconds(SPEED_UP.into()));
    counts.into_iter().map(f64::from).collect()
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
