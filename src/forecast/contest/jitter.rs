//! How the samples within a bin differ from its mean. Models forecast means, but the promise is checked on samples.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

const KEPT: usize = 256;
/// With this many, a record that was made from means alone is worth making again.
const TELLING: usize = 32;
const NEGLIGIBLE: f32 = 0.01;

/// One sample of each recent bin over the bin's mean, newest first.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Jitter(VecDeque<f32>);

impl Jitter {
    /// Returns whether it has just become known that samples stray from their means.
    pub fn add(&mut self, sample: f32, mean: f32) -> bool {
        self.0.truncate(KEPT - 1);
        self.0.push_front(if mean > 0.0 { sample / mean } else { 1.0 });
        self.0.len() == TELLING && self.0.iter().any(|ratio| (ratio - 1.0).abs() > NEGLIGIBLE)
    }

    /// A bin that is older than those on record borrows from a younger one.
    pub fn ratio(&self, bins_ago: usize) -> f32 {
        self.0.get(bins_ago % self.0.len().max(1)).copied().unwrap_or(1.0)
    }
}
