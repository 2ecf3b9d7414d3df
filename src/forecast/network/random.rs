//! Seeded randomness for one training. Burn's own generator is shared by every thread, so it cannot repeat a run.

use burn::tensor::{Device, Tensor, TensorData};
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::SliceRandom};

pub struct RandomSource {
    generator: StdRng,
    device: Device,
}

impl RandomSource {
    pub fn new(seed: u64, device: &Device) -> Self {
        Self { generator: StdRng::seed_from_u64(seed), device: device.clone() }
    }

    pub fn device(&self) -> &Device {
        &self.device
    }

    /// Values between `-reach` and `reach`.
    pub fn uniform<const D: usize>(&mut self, shape: [usize; D], reach: f32) -> Tensor<D> {
        self.tensor(shape, |draw| (2.0 * draw - 1.0) * reach)
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        items.shuffle(&mut self.generator);
    }

    fn tensor<const D: usize>(&mut self, shape: [usize; D], value: impl Fn(f32) -> f32) -> Tensor<D> {
        let values: Vec<f32> = (0..shape.iter().product()).map(|_| value(self.generator.random())).collect();
        Tensor::from_data(TensorData::new(values, shape), &self.device)
    }
}

pub enum Dropout<'a> {
    Off,
    On { rate: f32, random: &'a mut RandomSource },
}

impl Dropout<'_> {
    pub fn apply<const D: usize>(&mut self, values: Tensor<D>) -> Tensor<D> {
        match self {
            Self::On { rate, random } if *rate > 0.0 => {
                let mask = random.tensor(values.dims(), |draw| f32::from(draw >= *rate) / (1.0 - *rate));
                values * mask
            }
            _ => values,
        }
    }
}
