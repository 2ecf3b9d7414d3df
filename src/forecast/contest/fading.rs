//! Means that forget.

use serde::{Deserialize, Serialize};

/// It is a plain mean until it has seen enough to forget.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct FadingMean {
    sum: f32,
    weight: f32,
}

impl FadingMean {
    pub fn add(&mut self, value: f32, half_life: f32) {
        let kept = kept(half_life);
        *self = Self { sum: self.sum * kept + value, weight: self.weight * kept + 1.0 };
    }

    pub fn mean(self) -> f32 {
        if self.weight > 0.0 { self.sum / self.weight } else { 0.0 }
    }

    /// The number of values, less what has faded.
    pub fn count(self) -> f32 {
        self.weight
    }
}

/// The share of its weight that a value keeps from one bin to the next.
pub fn kept(half_life: f32) -> f32 {
    1.0 - std::f32::consts::LN_2 / half_life.max(1.0)
}
