//! One esDNN training step with Foresail's fused layers and with Burn's stock ones, on the CPU and on WGPU.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::{Duration, Instant},
};

use burn::{
    module::Module,
    nn::{
        Gru, GruConfig, Linear, LinearConfig,
        conv::{Conv1d, Conv1dConfig},
    },
    tensor::{
        Device, Tensor,
        activation::{relu, silu},
    },
};
use cubecl::logging::{LaunchObservation, LaunchObserver};
use foresail::for_benchmarks::{
    Compute, DeviceChoice, EsDnn, TrainingSet,
    network::{
        Dropout, Network, RandomSource, Shape,
        plan::{Length, Plan},
        train::{Examples, train},
        weights,
    },
};

#[derive(Module, Debug)]
struct Stock {
    convolution: Conv1d,
    gru: Gru,
    hidden: Linear,
    output: Linear,
}

impl Network for Stock {
    fn paper(_: &TrainingSet<'_>) -> Plan {
        Plan::esdnn()
    }

    fn new(shape: &Shape, random: &mut RandomSource) -> Self {
        let device = random.device();
        Self {
            convolution: Conv1dConfig::new(shape.channels, 32, 5).init(device),
            gru: GruConfig::new(32, shape.units, true).init(device),
            hidden: LinearConfig::new(shape.units, 16).init(device),
            output: LinearConfig::new(16, shape.outputs).init(device),
        }
    }

    fn forward(&self, windows: Tensor<3>, dropout: &mut Dropout<'_>) -> Tensor<2> {
        let [batch, steps, channels] = windows.dims();
        let padded = Tensor::cat(vec![Tensor::zeros([batch, 4, channels], &windows.device()), windows], 1);
        let states = self.gru.forward(relu(self.convolution.forward(padded.swap_dims(1, 2))).swap_dims(1, 2), None);
        self.output.forward(dropout.apply(silu(self.hidden.forward(states.narrow(1, steps - 1, 1).flatten(1, 2)))))
    }
}

#[derive(Default)]
struct Launches(AtomicUsize);

impl LaunchObserver for Launches {
    fn launched(&self, _: &'static str) {
        self.0.fetch_add(1, Ordering::Relaxed);
    }
}

/// The time and the kernel launches of one step, once kernels are compiled: the best of three runs of `steps`.
fn step<N: Network>(device: &Device, steps: usize) -> (Duration, usize) {
    let mut random = RandomSource::new(0, &device.clone().autodiff());
    let shape = Shape { window: 30, channels: 5, outputs: 1, units: 32, centred: false, variants: Vec::new() };
    let inputs: Vec<f32> = (0..720 * 150).map(|index| (index * 37 % 101) as f32 / 101.0).collect();
    let examples = Examples::new(&inputs, [720, 30, 5], &inputs[..720], random.device());
    let mut run = |steps: usize| {
        let (network, launches) = (N::new(&shape, &mut random), Arc::new(Launches::default()));
        let (_observing, started) = (LaunchObservation::new(launches.clone()), Instant::now());
        weights::read(&train(network, &examples, &Plan { length: Length::Steps(steps), ..Plan::esdnn() }, &mut random));
        (started.elapsed() / steps as u32, launches.0.load(Ordering::Relaxed) / steps)
    };
    run(2);
    [steps; 3].map(run).into_iter().min().unwrap_or_default()
}

fn main() {
    for (choice, steps) in [(DeviceChoice::Cpu, 100), (DeviceChoice::Gpu, 10)] {
        match Compute::open(choice) {
            Ok(compute) => {
                let (fused, stock) = (step::<EsDnn>(&compute.device(), steps), step::<Stock>(&compute.device(), steps));
                println!(
                    "{compute}: {:.2?} a step fused, {:.2?} stock, {:.1} times faster",
                    fused.0,
                    stock.0,
                    stock.0.div_duration_f64(fused.0)
                );
                if fused.1 > 0 {
                    println!(
                        "  launches a step: {} fused, {} stock, {} times fewer",
                        fused.1,
                        stock.1,
                        stock.1 / fused.1
                    );
                }
            }
            Err(why) => println!("skipped: {why}"),
        }
    }
}
