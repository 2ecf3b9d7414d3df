//! What the neural models share. A model supplies its layers and its paper's plan; the rest is here.

mod clipping;
mod framing;
mod fused;
mod job;
pub mod layers;
pub mod plan;
mod queue;
mod random;
pub mod train;
pub mod weights;

use std::{
    any::TypeId,
    marker::PhantomData,
    sync::{Arc, LazyLock},
};

use burn::{
    module::Module,
    tensor::{Device, Tensor, TensorData},
};
pub use framing::Framing;
pub use fused::Cell;
pub use job::Job;
use plan::{Length, Plan};
use queue::Queue;
pub use random::{Dropout, RandomSource};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};
use train::train;

use super::{
    Compute,
    model::{Forecaster, Model, Recipe, TrainingSet, Unfit},
};
use crate::series::Past;

/// A network is not trained on fewer windows than this.
const FEWEST_WINDOWS: usize = 128;
const FORECAST_BATCH: usize = 256;

pub trait Network: Module + Sync + 'static {
    /// Whether several can train as one stack, as they can if all parameters are in [`layers`].
    const STACKS: bool = false;

    fn paper(training_set: &TrainingSet<'_>) -> Plan;

    fn new(shape: &Shape, random: &mut RandomSource) -> Self;

    /// `[batch, window, channels]` to `[batch, outputs]`.
    fn forward(&self, windows: Tensor<3>, dropout: &mut Dropout<'_>) -> Tensor<2>;
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Shape {
    #[serde(deserialize_with = "crate::bounded::count::<_, 512>")]
    pub window: usize,
    #[serde(deserialize_with = "crate::bounded::count::<_, 64>")]
    pub channels: usize,
    #[serde(deserialize_with = "crate::bounded::count::<_, 512>")]
    pub outputs: usize,
    #[serde(deserialize_with = "crate::bounded::count::<_, 512>")]
    pub units: usize,
    /// Whether outputs are changes, which have no bounds, and not scaled levels.
    pub centred: bool,
    #[serde(deserialize_with = "crate::bounded::list::<_, _, 8>")]
    pub variants: Vec<String>,
}

impl Shape {
    pub fn has(&self, variant: &str) -> bool {
        self.variants.iter().any(|known| known == variant)
    }
}

/// The model that trains one network of type `N`.
pub struct Neural<N>(PhantomData<fn() -> N>);

impl<N> Neural<N> {
    pub const MODEL: Self = Self(PhantomData);
}

impl<N: Network> Model for Neural<N> {
    type Fitted = Net<N>;

    fn fit(&self, training_set: TrainingSet<'_>, previous: Option<&Net<N>>) -> Result<Net<N>, Unfit> {
        let course = Course::new::<N>(training_set, previous.map(|net| &net.framing))?;
        course.teach(&course.origins, previous)
    }
}

/// How, and on which windows, networks are trained on one training set.
pub struct Course<'a> {
    training_set: TrainingSet<'a>,
    plan: Plan,
    pub framing: Framing,
    pub origins: Vec<usize>,
    /// Whether earlier weights are a sound start.
    pub warm: bool,
}

impl<'a> Course<'a> {
    pub fn new<N: Network>(training_set: TrainingSet<'a>, earlier: Option<&Framing>) -> Result<Self, Unfit> {
        let plan = |warm: bool| {
            let paper = N::paper(&training_set);
            let mut plan = match training_set.method.recipe {
                Recipe::Paper => paper,
                Recipe::Operator if training_set.has("one-input") || training_set.has("two-inputs") => {
                    Plan { channels: paper.channels, ..Plan::operator(training_set.horizon, warm) }
                }
                Recipe::Operator => Plan::operator(training_set.horizon, warm),
            };
            if training_set.method.interim {
                plan.shorten_for(training_set.past.len());
            }
            plan.window = training_set.method.window.unwrap_or(plan.window);
            if let Some(epochs) = training_set.method.epochs {
                (plan.length, plan.patience) = (Length::Epochs(epochs), None);
            }
            plan
        };
        training_set.require(plan(false).window + training_set.horizon + FEWEST_WINDOWS)?;
        let fresh = Framing::new(&training_set, &plan(false));
        let reused = earlier.filter(|earlier| fresh.can_reuse(earlier));
        let plan = plan(reused.is_some());
        let most = if let Length::Steps(steps) = plan.length { (steps * plan.batch).min(8_192) } else { usize::MAX };
        Ok(Self {
            training_set,
            origins: training_set.origins(plan.window, most)?,
            plan,
            framing: reused.cloned().unwrap_or(fresh),
            warm: reused.is_some(),
        })
    }

    pub fn teach<N: Network>(&self, origins: &[usize], previous: Option<&Net<N>>) -> Result<Net<N>, Unfit> {
        let Self { training_set: TrainingSet { past, method, variants, .. }, framing, plan, .. } = self;
        let mut inputs = Vec::new();
        let mut targets = Vec::new();
        for &len in origins {
            inputs.extend(framing.input(past.until(len)).ok_or(Unfit::TooManyGaps)?);
            targets.extend(framing.targets(past.load()[len - 1], &past.load()[len..]));
        }
        let shape = Shape {
            window: framing.window,
            channels: framing.channels(),
            outputs: framing.outputs(),
            units: plan.units,
            centred: framing.is_centred(),
            variants: variants.iter().map(ToString::to_string).collect(),
        };
        let start = if self.warm { previous.map(|net| weights::read(&net.network)) } else { None };
        let seed = method.seed.wrapping_add(past.len() as u64);
        let job = Job {
            shape: shape.clone(),
            plan: plan.clone(),
            seed,
            budget: method.budget.clone(),
            start,
            inputs,
            targets,
        };
        let learned = learn::<N>(job, &method.compute)?;
        let network = if learned.iter().all(|weight| weight.is_finite()) {
            build(&shape, &learned, &Device::flex())
        } else {
            None
        };
        Ok(Net {
            network: network.ok_or_else(|| Unfit::Failed("the weights diverged".to_owned()))?,
            framing: framing.clone(),
            shape,
        })
    }
}

/// The weights that a job ends with. On a GPU it shares its launches with like jobs of other threads.
pub fn learn<N: Network>(job: Job, compute: &Compute) -> Result<Vec<f32>, Unfit> {
    // A process has one GPU.
    static QUEUE: LazyLock<Queue> = LazyLock::new(Queue::default);
    let job = Arc::new(job);
    compute.run(|device| {
        if *device == Device::flex() {
            return train::<N>(&[&job], device).concat();
        }
        QUEUE.submit(N::STACKS.then(TypeId::of::<N>), &job, |jobs| train::<N>(jobs, device))
    })
}

pub fn build<N: Network>(shape: &Shape, weights: &[f32], device: &Device) -> Option<N> {
    weights::write(N::new(shape, &mut RandomSource::new(0, device)), weights)
}

/// A trained network. It rests on the CPU, where a single forecast is quicker than a trip to any GPU.
pub struct Net<N> {
    pub framing: Framing,
    shape: Shape,
    network: N,
}

impl<N: Network> Net<N> {
    fn forecast_batch(&self, network: &N, past: Past<'_>, lengths: &[usize], device: &Device) -> Vec<Option<Vec<f32>>> {
        let Shape { window, channels, outputs, .. } = self.shape;
        let (framing, horizon) = (&self.framing, self.framing.horizon);
        let mut paths = vec![Some(Vec::new()); lengths.len()];
        for _ in 0..horizon.div_ceil(framing.reach()) {
            let mut inputs = Vec::with_capacity(lengths.len() * window * channels);
            for (path, &len) in paths.iter_mut().zip(lengths) {
                let input = path.as_ref().and_then(|path| framing.scrolled_input(past.until(len), path));
                path.take_if(|_| input.is_none());
                inputs.extend(input.unwrap_or_else(|| vec![0.0; window * channels]));
            }
            let batch = Tensor::from_data(TensorData::new(inputs, [lengths.len(), window, channels]), device);
            let predicted = weights::numbers(network.forward(batch, &mut Dropout::Off));
            for ((path, &len), predicted) in paths.iter_mut().zip(lengths).zip(predicted.chunks(outputs)) {
                if let Some(path) = path
                    && let Some(last) = path.last().copied().or_else(|| past.until(len).last())
                {
                    path.extend(framing.loads(last, predicted).take(horizon - path.len()));
                }
            }
        }
        paths
    }
}

impl<N: Network> Forecaster for Net<N> {
    fn forecast(&self, past: Past<'_>) -> Option<Vec<f32>> {
        self.forecast_batch(&self.network, past, &[past.len()], &Device::flex()).pop()?
    }

    fn forecast_each(
        &self,
        past: Past<'_>,
        lengths: &[usize],
        compute: &Compute,
    ) -> Result<Vec<Option<Vec<f32>>>, Unfit> {
        compute.run(|device| {
            let network = self.network.clone().to_device(device);
            lengths
                .chunks(FORECAST_BATCH)
                .flat_map(|lengths| self.forecast_batch(&network, past, lengths, device))
                .collect()
        })
    }
}

impl<N: Network> Serialize for Net<N> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        (&self.framing, &self.shape, weights::read(&self.network)).serialize(out)
    }
}

impl<'de, N: Network> Deserialize<'de> for Net<N> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let (framing, shape, weights) = <(Framing, Shape, Vec<f32>)>::deserialize(input)?;
        let network = build(&shape, &weights, &Device::flex())
            .ok_or_else(|| D::Error::custom("the weights do not fit the network"))?;
        Ok(Self { framing, shape, network })
    }
}
