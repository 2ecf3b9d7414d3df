//! Notices a cluster that has stopped working, whose figures would say nothing of either autoscaler.

use super::{MOST_REPLICAS, THRESHOLD};

/// In seconds: two hours of the played time, in which pods start twelve times over.
const LONGEST_WAIT: f64 = 12.0;

/// One Deployment.
#[derive(Default)]
pub struct Watchdog {
    /// The counts, and since when they have stood still although they should not.
    stuck: Option<((f64, f64), f64)>,
}

impl Watchdog {
    pub fn check(&mut self, now: f64, asked: f64, ready: f64, cores: f64) -> Result<(), String> {
        let is_overloaded = cores > 1.25 * THRESHOLD * asked && asked < f64::from(MOST_REPLICAS);
        let since = self.stuck.filter(|(counts, _)| *counts == (asked, ready)).map_or(now, |(_, since)| since);
        self.stuck = (ready < asked || is_overloaded).then_some(((asked, ready), since));
        match self.stuck {
            Some(_) if now - since > LONGEST_WAIT => {
                Err(format!("has had {ready} of {asked} pods ready for {LONGEST_WAIT} s, under {cores:.1} cores"))
            }
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_that_stand_still_are_a_stall_unless_they_serve_the_load() {
        let stalls = |ready: fn(f64) -> f64, cores| {
            let mut watchdog = Watchdog::default();
            (0..30).map(f64::from).any(|now| watchdog.check(now, 40.0, ready(now), cores).is_err())
        };
        assert!(stalls(|_| 13.0, 9.0) && stalls(|_| 40.0, 45.0));
        assert!(!stalls(|_| 40.0, 33.0) && !stalls(|now| now, 33.0));
    }
}
