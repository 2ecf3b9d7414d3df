//! One network's training, as plain values that any device can take.

use super::{
    Shape,
    plan::{Length, Plan},
};
use crate::forecast::{TrainingBudget, compute::MAX_STACKED};

/// The share of the examples, the latest, that early stopping holds out.
const HELD_OUT: f64 = 0.2;
/// The 128 MiB that WebGPU promises for one buffer.
const BUFFER_VALUES: usize = 1 << 25;
/// What an LSTM saves for each unit and step, which is more than any other layer does.
const SAVED_A_UNIT: usize = 6;
/// What a convolution reads of each channel at each step.
const READ_A_CHANNEL: usize = 5;

pub struct Job {
    pub shape: Shape,
    pub plan: Plan,
    pub seed: u64,
    pub budget: TrainingBudget,
    /// Earlier weights to go on from.
    pub start: Option<Vec<f32>>,
    /// `[examples, window, channels]`
    pub inputs: Vec<f32>,
    /// `[examples, outputs]`
    pub targets: Vec<f32>,
}

impl Job {
    pub fn examples(&self) -> usize {
        self.targets.len() / self.shape.outputs
    }

    /// The input and the target of an example.
    pub fn example(&self, index: usize) -> (&[f32], &[f32]) {
        let (input, target) = (self.shape.window * self.shape.channels, self.shape.outputs);
        (&self.inputs[index * input..][..input], &self.targets[index * target..][..target])
    }

    /// The number of examples, from the first on, that are not held out.
    pub fn studied(&self) -> usize {
        self.examples() - self.plan.patience.map_or(0, |_| (self.examples() as f64 * HELD_OUT) as usize)
    }

    pub fn batch_size(&self) -> usize {
        self.plan.batch.min(self.studied())
    }

    pub fn steps_an_epoch(&self) -> usize {
        self.studied() / self.batch_size()
    }

    pub fn steps(&self) -> usize {
        match self.plan.length {
            Length::Epochs(epochs) => epochs * self.steps_an_epoch(),
            Length::Steps(steps) => steps,
        }
    }

    /// Whether the two can take each step together. They may differ in their examples, seeds and starts.
    pub fn keeps_step_with(&self, other: &Self) -> bool {
        let course = |job: &Self| (job.batch_size(), job.steps());
        self.shape == other.shape && self.plan == other.plan && course(self) == course(other)
    }

    /// How many like it may be stacked. Clipping and early stopping look at one network as a whole.
    pub fn most_stacked(&self) -> usize {
        if self.plan.clip.is_some() || self.plan.patience.is_some() {
            return 1;
        }
        let Shape { window, channels, outputs, units, .. } = self.shape;
        let widest = (SAVED_A_UNIT * units).max(READ_A_CHANNEL * channels);
        (BUFFER_VALUES / (self.batch_size() * window.max(outputs) * widest)).clamp(1, MAX_STACKED)
    }
}
