//! The one training loop.

use burn::{
    nn::loss::{HuberLossConfig, MseLoss, Reduction},
    optim::{AdamConfig, GradientsParams, decay::WeightDecayConfig},
    tensor::{Device, Int, Tensor, TensorData},
};

use super::{
    Dropout, Network, RandomSource,
    clipping::clip,
    plan::{Length, Loss, Plan},
    weights::numbers,
};

/// The share of the examples, the latest, that early stopping holds out.
const HELD_OUT: f64 = 0.2;

/// They stay on the device for the whole training.
#[derive(Clone)]
pub struct Examples {
    inputs: Tensor<3>,
    targets: Tensor<2>,
}

impl Examples {
    pub fn new(inputs: &[f32], [count, window, channels]: [usize; 3], targets: &[f32], device: &Device) -> Self {
        Self {
            inputs: Tensor::from_data(TensorData::new(inputs.to_vec(), [count, window, channels]), device),
            targets: Tensor::from_data(TensorData::new(targets.to_vec(), [count, targets.len() / count]), device),
        }
    }

    fn count(&self) -> usize {
        self.inputs.dims()[0]
    }

    fn pick(&self, indices: Tensor<1, Int>) -> Self {
        Self {
            inputs: self.inputs.clone().select(0, indices.clone()),
            targets: self.targets.clone().select(0, indices),
        }
    }

    fn loss(self, network: &impl Network, loss: Loss, dropout: &mut Dropout<'_>) -> Tensor<1> {
        let outputs = network.forward(self.inputs, dropout);
        match loss {
            Loss::Huber(delta) => HuberLossConfig::new(delta).init().forward(outputs, self.targets, Reduction::Mean),
            Loss::Squared => MseLoss::new().forward(outputs, self.targets, Reduction::Mean),
        }
    }
}

/// The network, the examples and the random source are on one device, with autodiff on.
pub fn train<N: Network>(mut network: N, examples: &Examples, plan: &Plan, random: &mut RandomSource) -> N {
    let count = examples.count() - plan.patience.map_or(0, |_| (examples.count() as f64 * HELD_OUT) as usize);
    let (batch, per_epoch) = (plan.batch.min(count), (count / plan.batch).max(1));
    let steps = match plan.length {
        Length::Epochs(epochs) => epochs * per_epoch,
        Length::Steps(steps) => steps,
    };
    let mut optimiser = AdamConfig::new()
        .with_epsilon(1e-7)
        .with_weight_decay((plan.penalty > 0.0).then(|| WeightDecayConfig::new(plan.penalty)))
        .init();
    let mut order: Vec<i32> = (0..count as i32).collect();
    let mut best: Option<(f32, usize, N)> = None;

    for (epoch, first) in (0..steps).step_by(per_epoch).enumerate() {
        random.shuffle(&mut order);
        let shuffled = Tensor::<1, Int>::from_ints(order.as_slice(), random.device());
        for step in first..steps.min(first + per_epoch) {
            let picked = examples.pick(shuffled.clone().narrow(0, (step - first) * batch, batch));
            let loss = picked.loss(&network, plan.loss, &mut Dropout::On { rate: plan.dropout, random });
            let mut gradients = GradientsParams::from_grads(loss.backward(), &network);
            if let Some(most) = plan.clip {
                clip(&mut gradients, &network, most);
            }
            network = optimiser.step(plan.rate_at(step as f64 / steps as f64), network, gradients);
        }
        let Some(patience) = plan.patience else { continue };
        let loss = held_out_loss(&network, examples, count, plan);
        match &best {
            Some((least, when, _)) if loss >= *least && epoch - when >= patience => break,
            Some((least, ..)) if loss >= *least => {}
            _ => best = Some((loss, epoch, network.clone())),
        }
    }
    best.map_or(network, |(_, _, network)| network)
}

fn held_out_loss(network: &impl Network, examples: &Examples, first: usize, plan: &Plan) -> f32 {
    let (network, device) = (network.valid(), examples.inputs.device());
    let sum = |start: usize| {
        let end = examples.count().min(start + plan.batch);
        let picked = examples.pick(Tensor::arange(start as i64..end as i64, &device));
        let plain = Examples { inputs: picked.inputs.inner(), targets: picked.targets.inner() };
        numbers(plain.loss(&network, plan.loss, &mut Dropout::Off))[0] * (end - start) as f32
    };
    (first..examples.count()).step_by(plan.batch).map(sum).sum()
}
