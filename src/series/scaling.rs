//! Reversible maps between a channel's own units and the range that a model works in.

use serde::{Deserialize, Serialize};

use super::stats::{mean, peak, seen};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Scaling {
    origin: f32,
    size: f32,
}

impl Scaling {
    /// Maps the least value to `low` and the greatest to `high`.
    pub fn min_max(values: &[f32], low: f32, high: f32) -> Self {
        let least = seen(values).reduce(f32::min).unwrap_or(0.0);
        let size = usable(peak(seen(values)).unwrap_or(0.0) - least, least) / (high - low);
        Self { origin: least - low * size, size }
    }

    /// Gives the values a mean of 0 and a variance of 1.
    #[cfg_attr(not(feature = "burn"), allow(dead_code))]
    pub fn standard(values: &[f32]) -> Self {
        let origin = mean(seen(values)).unwrap_or(0.0);
        let variance = mean(seen(values).map(|value| (value - origin).powi(2))).unwrap_or(0.0);
        Self { origin, size: usable(variance.sqrt(), origin) }
    }

    pub fn apply(self, value: f32) -> f32 {
        (value - self.origin) / self.size
    }

    #[cfg_attr(not(feature = "burn"), allow(dead_code))]
    pub fn undo(self, scaled: f32) -> f32 {
        scaled * self.size + self.origin
    }
}

/// A constant channel has no spread to divide by.
fn usable(spread: f32, level: f32) -> f32 {
    spread.max(level.abs() * 1e-4).max(1e-12)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn min_max_fills_the_range_and_can_be_undone() {
        let scaling = Scaling::min_max(&[20.0, f32::NAN, 60.0], 0.1, 0.9);
        assert!((scaling.apply(20.0) - 0.1).abs() < 1e-6 && (scaling.apply(60.0) - 0.9).abs() < 1e-6);
        assert!((scaling.undo(0.5) - 40.0).abs() < 1e-4);
    }

    #[test]
    fn a_constant_channel_scales_to_zero() {
        assert_eq!(Scaling::standard(&[0.0; 3]).apply(0.0), 0.0);
        assert_eq!(Scaling::min_max(&[7.0; 3], 0.0, 1.0).apply(7.0), 0.0);
    }
}
