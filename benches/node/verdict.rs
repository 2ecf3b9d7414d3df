//! Whether Foresail met its two goals.

/// What one autoscaler achieved in the scored time.
#[derive(Clone, Debug)]
pub struct Score {
    pub name: String,
    pub failed: usize,
    pub replica_seconds: f64,
}

pub struct Verdict {
    pub met: bool,
    pub text: String,
}

impl Verdict {
    /// Foresail may lose no more requests than this HPA.
    pub fn on_losses(foresail: &Score, hpa: &Score) -> Self {
        // Two that lose nothing are level.
        let ratio = if foresail.failed == hpa.failed { 1.0 } else { foresail.failed as f64 / hpa.failed as f64 };
        Self::new(ratio, 1.0, &format!("the failed requests of {}", hpa.name))
    }

    /// Foresail may use 0.85 of the replica-seconds of the cheapest HPA that loses no more requests.
    pub fn on_cost(foresail: &Score, hpas: &[Score]) -> Self {
        let fewest = hpas.iter().map(|hpa| hpa.failed).min().expect("there are HPAs");
        let allowed = fewest.max(foresail.failed);
        let rivals = hpas.iter().filter(|hpa| hpa.failed <= allowed);
        let rival = rivals.min_by(|a, b| a.replica_seconds.total_cmp(&b.replica_seconds)).expect("one loses fewest");
        let why = if fewest <= foresail.failed {
            "the cheapest that lost no more"
        } else {
            "which lost least, as no HPA lost as few as Foresail"
        };
        // The goal can be met by losing more than a dear HPA, so the losses stand beside the ratio.
        let losses = format!("{} requests to Foresail's {}", rival.failed, foresail.failed);
        let ratio = foresail.replica_seconds / rival.replica_seconds;
        Self::new(ratio, 0.85, &format!("the replica-seconds of {}, {why}: {losses}", rival.name))
    }

    fn new(ratio: f64, most: f64, of_what: &str) -> Self {
        let met = ratio <= most;
        let word = if met { "met" } else { "MISSED" };
        Self { met, text: format!("{ratio:.3} of {of_what} (at most {most}: {word})") }
    }
}
