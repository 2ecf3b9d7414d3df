//! Quantiles of a stream, with a fading memory and a fixed size.

use serde::{Deserialize, Serialize};

use crate::series::stats::{asinh, sinh};

const CELLS: usize = 96;
/// Cells are even in `asinh(value)`: fine near zero, and reaching from -6 to 200.
const LOWEST: f32 = -2.5;
const WIDTH: f32 = 8.5 / CELLS as f32;

/// Each new value weighs more than the last, which fades the earlier ones without touching them.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct FadingHistogram {
    /// The weight in each cell, up to the highest in use.
    weights: Vec<f32>,
    newest_weight: f32,
    total: f32,
}

impl FadingHistogram {
    /// Earlier values keep the share `kept` of their weight.
    pub fn add(&mut self, value: f32, kept: f32) {
        self.newest_weight = (self.newest_weight / kept).max(1.0);
        if self.newest_weight > 2.0 {
            self.rescale();
        }
        let cell = (((asinh(value) - LOWEST) / WIDTH) as usize).min(CELLS - 1);
        if cell >= self.weights.len() {
            self.weights.resize(cell + 1, 0.0);
        }
        self.weights[cell] += self.newest_weight;
        self.total = self.total * kept + 1.0;
    }

    /// Dropping dust keeps the saved state small and the arithmetic out of subnormals.
    fn rescale(&mut self) {
        for weight in &mut self.weights {
            *weight = if *weight > 1e-3 { *weight / self.newest_weight } else { 0.0 };
        }
        while self.weights.pop_if(|weight| *weight == 0.0).is_some() {}
        self.newest_weight = 1.0;
    }

    /// The number of values, less what has faded.
    pub fn count(&self) -> f32 {
        self.total
    }

    /// The value that the next one should exceed with probability `tail`.
    pub fn exceeded_by(&self, tail: f32) -> f32 {
        let mut allowed = tail * (self.total + 1.0) * self.newest_weight;
        for (cell, &weight) in self.weights.iter().enumerate().rev() {
            if weight > allowed {
                return sinh(LOWEST + (cell as f32 + 1.0 - allowed / weight) * WIDTH);
            }
            allowed -= weight;
        }
        sinh(LOWEST)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_follow_the_recent_values() {
        let mut tally = FadingHistogram::default();
        let mut feed = |size: f32| {
            (0..10_000).for_each(|index| tally.add((index * 37 % 100) as f32 / 100.0 * size, 0.999));
            tally.exceeded_by(0.1) / size
        };
        assert!((feed(20.0) - 0.9).abs() < 0.03);
        assert!((feed(2.0) - 0.9).abs() < 0.03);
    }
}
