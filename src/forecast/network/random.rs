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
        let values: Vec<f32> = self.draws(shape.iter().product()).map(|draw| (2.0 * draw - 1.0) * reach).collect();
        Tensor::from_data(TensorData::new(values, shape), &self.device)
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        items.shuffle(&mut self.generator);
    }

    /// Values between 0 and 1.
    fn draws(&mut self, count: usize) -> impl Iterator<Item = f32> {
        (0..count).map(|_| self.generator.random())
    }
}

pub enum Dropout<'a> {
    Off,
    /// With a source for each member of a stack.
    On {
        rate: f32,
        randoms: &'a mut [RandomSource],
    },
}

impl Dropout<'_> {
    pub fn apply<const D: usize>(&mut self, values: Tensor<D>) -> Tensor<D> {
        match self {
            Self::On { rate, randoms } if *rate > 0.0 => {
                let each = values.shape().num_elements() / randoms.len();
                let draws = randoms.iter_mut().flat_map(|random| random.draws(each));
                let factors: Vec<f32> = draws.map(|draw| f32::from(draw >= *rate) / (1.0 - *rate)).collect();
                let mask = Tensor::from_data(TensorData::new(factors, values.dims()), &values.device());
                values * mask
            }
            _ => values,
        }
    }
}
