//! The one training loop. It takes one network, or a stack of like ones that then share every kernel launch.
//!
//! A stack is one module whose parameters are those of its members, one below the other, and whose batch is their
//! batches in the same order. Adam and the losses work on each value alone, so a member learns what it would by itself.

use burn::{
    nn::loss::{HuberLossConfig, MseLoss},
    optim::{AdamConfig, GradientsParams, decay::WeightDecayConfig},
    tensor::{Device, Tensor, TensorData},
};

use super::{Dropout, Job, Network, RandomSource, Shape, clipping::clip, plan::Loss, weights};

/// The weights that each job ends with. Several must keep step with each other, and need a GPU.
pub fn train<N: Network>(jobs: &[&Job], device: &Device) -> Vec<Vec<f32>> {
    let Some(&first @ Job { shape, plan, .. }) = jobs.first() else { return Vec::new() };
    let device = &device.clone().autodiff();
    let mut randoms: Vec<_> = jobs.iter().map(|job| RandomSource::new(job.seed, &Device::flex())).collect();
    let starts: Vec<_> = jobs.iter().zip(&mut randoms).map(|(job, random)| first_weights::<N>(job, random)).collect();
    let mut network = weights::stack(N::new(shape, &mut RandomSource::new(0, device)), &starts);
    let mut samplers: Vec<_> = jobs.iter().map(|job| Sampler::new(job)).collect();
    let decay = (plan.penalty > 0.0).then(|| WeightDecayConfig::new(plan.penalty));
    let mut optimiser = AdamConfig::new().with_epsilon(1e-7).with_weight_decay(decay).init();
    let mut stopping = plan.patience.map(EarlyStopping::new);

    for step in (0..first.steps()).take_while(|_| !jobs.iter().all(|job| job.budget.is_spent())) {
        let examples = samplers.iter_mut().zip(&mut randoms).flat_map(|(sampler, random)| sampler.batch(step, random));
        let batch = Batch::of(examples, shape, device);
        let losses = batch.losses(&network, &plan.loss, &mut Dropout::On { rate: plan.dropout, randoms: &mut randoms });
        let sum_of_means = losses.sum() / (first.batch_size() * shape.outputs) as f32;
        let mut gradients = GradientsParams::from_grads(sum_of_means.backward(), &network);
        if let Some(most) = plan.clip {
            clip(&mut gradients, &network, most);
        }
        network = optimiser.step(plan.rate_at(step as f64 / first.steps() as f64), network, gradients);

        let ends_an_epoch = (step + 1).is_multiple_of(first.steps_an_epoch()) || step + 1 == first.steps();
        if let Some(stopping) = stopping.as_mut()
            && ends_an_epoch
            && stopping.is_out_of_patience(held_out_loss(&network, first, device), &network)
        {
            break;
        }
    }
    let best = stopping.and_then(|stopping| stopping.best).map_or(network, |(_, network)| network);
    weights::unstack(&best, jobs.len())
}

/// Fresh weights are drawn in any case, so that a start does not change the draws that follow.
fn first_weights<N: Network>(job: &Job, random: &mut RandomSource) -> Vec<f32> {
    let fresh = weights::read(&N::new(&job.shape, random));
    job.start.clone().filter(|start| start.len() == fresh.len()).unwrap_or(fresh)
}

type Example<'a> = (&'a [f32], &'a [f32]);

/// Deals a job's examples out in batches, in a new order each epoch.
struct Sampler<'a> {
    job: &'a Job,
    order: Vec<usize>,
}

impl<'a> Sampler<'a> {
    fn new(job: &'a Job) -> Self {
        Self { job, order: (0..job.studied()).collect() }
    }

    fn batch(&mut self, step: usize, random: &mut RandomSource) -> Vec<Example<'a>> {
        let place = step % self.job.steps_an_epoch();
        let size = self.job.batch_size();
        if place == 0 {
            random.shuffle(&mut self.order);
        }
        self.order[place * size..][..size].iter().map(|&index| self.job.example(index)).collect()
    }
}

struct Batch {
    inputs: Tensor<3>,
    targets: Tensor<2>,
}

impl Batch {
    fn of<'a>(examples: impl Iterator<Item = Example<'a>>, shape: &Shape, device: &Device) -> Self {
        let (inputs, targets): (Vec<_>, Vec<_>) = examples.unzip();
        let size = inputs.len();
        Self {
            inputs: Tensor::from_data(TensorData::new(inputs.concat(), [size, shape.window, shape.channels]), device),
            targets: Tensor::from_data(TensorData::new(targets.concat(), [size, shape.outputs]), device),
        }
    }

    fn losses(self, network: &impl Network, loss: &Loss, dropout: &mut Dropout<'_>) -> Tensor<2> {
        let outputs = network.forward(self.inputs, dropout);
        match loss {
            Loss::Huber(delta) => HuberLossConfig::new(*delta).init().forward_no_reduction(outputs, self.targets),
            Loss::Squared => MseLoss::new().forward_no_reduction(outputs, self.targets),
            Loss::Pinball(quantiles) => {
                let leans = quantiles.iter().map(|quantile| quantile - 0.5).collect();
                let leans = Tensor::from_data(TensorData::new(leans, [1, quantiles.len()]), &outputs.device());
                let misses = self.targets - outputs;
                misses.clone().abs() / 2.0 + misses * leans
            }
        }
    }
}

struct EarlyStopping<N> {
    patience: usize,
    epochs_since_best: usize,
    best: Option<(f32, N)>,
}

impl<N: Clone> EarlyStopping<N> {
    fn new(patience: usize) -> Self {
        Self { patience, epochs_since_best: 0, best: None }
    }

    fn is_out_of_patience(&mut self, loss: f32, network: &N) -> bool {
        if self.best.as_ref().is_some_and(|(least, _)| loss >= *least) {
            self.epochs_since_best += 1;
            return self.epochs_since_best >= self.patience;
        }
        (self.epochs_since_best, self.best) = (0, Some((loss, network.clone())));
        false
    }
}

fn held_out_loss(network: &impl Network, job: &Job, device: &Device) -> f32 {
    let network = network.valid();
    let device = device.clone().inner();
    let held_out: Vec<_> = (job.studied()..job.examples()).map(|index| job.example(index)).collect();
    let loss = |examples: &[Example<'_>]| {
        let batch = Batch::of(examples.iter().copied(), &job.shape, &device);
        weights::numbers(batch.losses(&network, &job.plan.loss, &mut Dropout::Off).sum())[0]
    };
    held_out.chunks(job.plan.batch).map(loss).sum()
}
