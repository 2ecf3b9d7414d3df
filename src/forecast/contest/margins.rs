//! Guesses at how large a model's next error will be. Calibration turns each into a margin.

use serde::{Deserialize, Serialize};

pub const KINDS: usize = 8;

/// A mean that forgets, and that is a plain mean until it has seen enough to forget.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Fading {
    sum: f32,
    weight: f32,
}

impl Fading {
    pub fn add(&mut self, value: f32, half_life: f32) {
        let kept = kept(half_life);
        *self = Self { sum: self.sum * kept + value, weight: self.weight * kept + 1.0 };
    }

    pub fn mean(self) -> f32 {
        if self.weight > 0.0 { self.sum / self.weight } else { 0.0 }
    }
}

/// The share of its weight that a value keeps from one bin to the next.
pub fn kept(half_life: f32) -> f32 {
    1.0 - std::f32::consts::LN_2 / half_life.max(1.0)
}

/// Errors and load over the last few, the last dozens and the last hundreds of horizons.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Errors {
    sizes: [Fading; 4],
    nearest: Fading,
    shortfall: Fading,
    loads: [Fading; 2],
}

impl Errors {
    /// `misses` are those of the nearest and the farthest forecast of this bin.
    pub fn add(&mut self, load: f32, misses: [f32; 2], horizon: usize, memory: f32) {
        let error = (misses[0].abs() + misses[1].abs()) / 2.0;
        let shortfall = (misses[0].max(0.0) + misses[1].max(0.0)) / 2.0;
        self.nearest.add(misses[0].abs(), memory);
        let [brief, medium, long] = [2.0, 8.0, 32.0].map(|horizons| horizons * horizon as f32);
        for (size, half_life) in self.sizes.iter_mut().zip([brief, medium, long, memory]) {
            size.add(error, half_life);
        }
        self.shortfall.add(shortfall, medium);
        self.loads[0].add(load, medium);
        self.loads[1].add(load, memory);
    }

    pub fn count(&self) -> f32 {
        self.nearest.weight
    }

    /// The error at the end of each third of the horizon, as a share of the farthest. Variance grows evenly between.
    pub fn spreads(&self, horizon: usize) -> [f32; 3] {
        let (nearest, both) = (self.nearest.mean(), self.sizes[3].mean());
        let first = (nearest / (2.0 * both - nearest).max(f32::MIN_POSITIVE)).clamp(0.2, 1.0).powi(2);
        let along = |third: usize| ((third * horizon).div_ceil(3) - 1) as f32 / (horizon - 1).max(1) as f32;
        [1, 2, 3].map(|third| (first + (1.0 - first) * along(third)).sqrt())
    }

    /// The usual error as a share of the usual load.
    pub fn relative(&self) -> f32 {
        self.sizes[3].mean() / self.loads[1].mean().max(f32::MIN_POSITIVE)
    }

    /// Whether errors have lately been far above the usual, as after a change in the load's nature.
    pub fn drifting(&self) -> bool {
        self.sizes[2].mean() > 2.0 * self.sizes[3].mean()
    }

    /// `volatility` is how rough the load usually is at this time of the season, with 1 for average. `own` is the
    /// margin that the model itself would add.
    pub fn scales(&self, level: f32, volatility: f32, own: Option<f32>) -> [f32; KINDS] {
        let [brief, medium, long, fixed] = self.sizes.map(Fading::mean);
        let [recent_load, usual_load] = self.loads.map(Fading::mean);
        let proportional = self.relative() * level;
        let volatile = 0.7 * brief + 0.3 * long;
        let mut scales = [
            fixed,
            proportional,
            (fixed * proportional).sqrt(),
            volatile,
            medium * (level + 0.1 * usual_load) / (recent_load + 0.1 * usual_load + f32::MIN_POSITIVE),
            (volatile * fixed).sqrt(),
            self.shortfall.mean() + 0.3 * long,
            (medium * fixed).sqrt() * volatility,
        ];
        if let Some(own) = own.map(|own| own.max(0.0)) {
            scales = scales.map(|scale| scale.sqrt() * own.sqrt());
            scales[KINDS - 1] = own;
        }
        scales.map(|scale| scale.max(1e-3 * level).max(0.02 * fixed).max(1e-12))
    }
}
