//! Compares Foresail with the line through the HPAs, so that no single target has to be chosen as its rival.

/// What one autoscaler achieved in the scored time.
#[derive(Clone, Copy, Debug)]
pub struct Score {
    pub failed: f64,
    pub replica_seconds: f64,
}

/// Foresail's figures over those of the line.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ratios {
    /// At equal replica-seconds.
    pub failures: f64,
    /// At equal failures.
    pub cost: f64,
}

impl Ratios {
    /// The line leaves out an HPA that a cheaper one matches. Past the dearest HPA it stays level. A Foresail that
    /// fails more than any HPA has no rival of equal failures, and so has saved nothing.
    pub fn of(foresail: Score, hpas: &[Score]) -> Self {
        let mut line = hpas.to_vec();
        line.sort_by(|a, b| a.replica_seconds.total_cmp(&b.replica_seconds));
        line.dedup_by(|dearer, cheaper| dearer.failed >= cheaper.failed);
        let failed = along(line.iter().map(|hpa| (hpa.replica_seconds, hpa.failed)), foresail.replica_seconds);
        let cost = along(line.iter().rev().map(|hpa| (hpa.failed, hpa.replica_seconds)), foresail.failed);
        let cost = if foresail.failed > line[0].failed { cost.min(foresail.replica_seconds) } else { cost };
        // Two that lose nothing are level.
        let failures = if foresail.failed == failed { 1.0 } else { foresail.failed / failed };
        Self { failures, cost: foresail.replica_seconds / cost }
    }
}

/// The points are in rising order of their first value.
fn along(points: impl Iterator<Item = (f64, f64)>, at: f64) -> f64 {
    let points: Vec<_> = points.collect();
    let after = points.partition_point(|(x, _)| *x < at);
    let ((x0, y0), (x1, y1)) = (points[after.saturating_sub(1)], points[after.min(points.len() - 1)]);
    if x1 > x0 { y0 + (y1 - y0) * (at - x0) / (x1 - x0) } else { y1 }
}

/// The median of the rounds, with their range.
pub fn summary(mut ratios: Vec<f64>, of_what: &str) -> String {
    ratios.sort_by(f64::total_cmp);
    let (lowest, highest) = (ratios[0], ratios[ratios.len() - 1]);
    let median = f64::midpoint(ratios[(ratios.len() - 1) / 2], ratios[ratios.len() / 2]);
    let range = if ratios.len() > 1 { format!(", from {lowest:.2} to {highest:.2}") } else { String::new() };
    format!("{median:.2} of {of_what}{range}")
}
