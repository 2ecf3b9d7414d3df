//! A repeating load with a past.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use crate::support::*;

pub struct Wave {
    pub cores: Vec<f64>,
    pub start: i64,
    period: i64,
    /// The seconds for which the load is low, at the start of each period.
    trough: i64,
}

impl Wave {
    /// Low for 30 s and high for 10 s.
    pub fn new(low: f64, high: f64) -> Self {
        Self::every(40, 30, low, high)
    }

    /// It has repeated 45 times.
    pub fn every(period: i64, trough: i64, low: f64, high: f64) -> Self {
        let cores = (0..period).map(|second| if second < trough { low } else { high }).collect();
        Self { cores, start: now() - 45 * period, period, trough }
    }

    /// Runs on a little, so that it reaches the moment at which the operator asks for it.
    pub fn history(&self) -> Vec<f64> {
        self.cores.repeat(50)
    }

    fn phase(&self) -> i64 {
        (now() - self.start) % self.period
    }

    /// What `look` sees when the next rise is `lead` seconds away.
    pub fn before_rise<T>(&self, lead: i64, look: impl Fn() -> T) -> T {
        let phase = (self.trough - lead).rem_euclid(self.period);
        loop {
            until("the moment", || self.phase(), |second| *second == phase);
            let seen = look();
            // A look that took too long says nothing about that moment.
            if self.phase() == phase {
                return seen;
            }
        }
    }

    /// What `look` sees in the last second before a rise, and then late in the trough that follows.
    pub fn before_and_after<T>(&self, look: impl Fn() -> T) -> [T; 2] {
        self.before_rise(12, || ());
        [self.before_rise(1, &look), self.before_rise(12, &look)]
    }

    /// Gives a Deployment one replica for each core of the load, for as long as `test` runs.
    pub fn while_played_on<T>(&self, stage: &Stage, deployment: &str, test: impl FnOnce() -> T) -> T {
        std::thread::scope(|scope| {
            let (_running, ended) = channel::<()>();
            scope.spawn(move || {
                let mut played = None;
                while ended.recv_timeout(Duration::from_millis(100)) == Err(RecvTimeoutError::Timeout) {
                    let replicas = self.cores[self.phase() as usize];
                    if played.replace(replicas) != Some(replicas) {
                        stage.patch(&format!("deployments/{deployment}"), &format!("spec: {{replicas: {replicas}}}"));
                    }
                }
            });
            test()
        })
    }
}
