//! An esDNN training step with Foresail's fused layers and with Burn's stock ones, and for many scalers at once.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    thread,
    time::{Duration, Instant},
};

use burn::{
    module::Module,
    nn::{
        Gru, GruConfig, Linear, LinearConfig,
        conv::{Conv1d, Conv1dConfig},
    },
    tensor::{
        Tensor,
        activation::{relu, silu},
    },
};
use cubecl::logging::{LaunchObservation, LaunchObserver};
use foresail::for_benchmarks::{
    Compute, DeviceChoice, EsDnn, TrainingSet,
    network::{
        Dropout, Job, Network, RandomSource, Shape, learn,
        plan::{Length, Plan},
    },
};

/// The length of a training in the operator, and as much as a software adapter does in a few seconds.
const STEPS: usize = 200;
const STEPS_IN_SOFTWARE: usize = 3;
/// The stock layers take thousands of launches for a step.
const STOCK_STEPS: usize = 20;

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

/// The time and the kernel launches of one scaler's step.
#[derive(Clone, Copy)]
struct Cost {
    time: Duration,
    launches: f64,
}

fn job(seed: usize, steps: usize) -> Job {
    let shape = Shape { window: 30, channels: 5, outputs: 1, units: 32, centred: false, variants: Vec::new() };
    let inputs: Vec<f32> = (0..720 * 150).map(|index| ((seed + index * 37) % 101) as f32 / 101.0).collect();
    let plan = Plan { length: Length::Steps(steps), ..Plan::esdnn() };
    Job {
        shape,
        plan,
        seed: seed as u64,
        budget: Default::default(),
        start: None,
        targets: inputs[..720].to_vec(),
        inputs,
    }
}

/// Each scaler trains on a thread of its own, as in the operator.
fn cost<N: Network>(compute: &Compute, scalers: usize, steps: usize) -> Cost {
    let (jobs, launches) = ((0..scalers).map(|seed| job(seed, steps)).collect::<Vec<_>>(), Arc::<Launches>::default());
    let (_observing, started) = (LaunchObservation::new(launches.clone()), Instant::now());
    thread::scope(|scope| {
        for job in jobs {
            scope.spawn(|| learn::<N>(job, compute).unwrap());
        }
    });
    let steps = scalers * steps;
    Cost { time: started.elapsed() / steps as u32, launches: launches.0.load(Ordering::Relaxed) as f64 / steps as f64 }
}

/// The best of three, once kernels are compiled.
fn best_cost<N: Network>(compute: &Compute, scalers: usize, steps: usize) -> Cost {
    cost::<N>(compute, scalers, 2);
    (0..3).map(|_| cost::<N>(compute, scalers, steps)).min_by_key(|cost| cost.time).unwrap()
}

fn main() {
    let has_hardware = Compute::open(DeviceChoice::Auto).is_ok_and(|compute| compute.has_gpu());
    let gpu_steps = if has_hardware { STEPS } else { STEPS_IN_SOFTWARE };
    for (choice, steps) in [(DeviceChoice::Cpu, STEPS), (DeviceChoice::Gpu, gpu_steps)] {
        let Ok(compute) = Compute::open(choice).inspect_err(|why| println!("skipped: {why}")) else { continue };
        println!("{compute}, for each scaler and step");
        let report = |name: &str, Cost { time, launches }| println!("  {name}: {time:.2?}, {launches:.1} launches");
        report("stock layers", best_cost::<Stock>(&compute, 1, steps.min(STOCK_STEPS)));
        report("fused layers", best_cost::<EsDnn>(&compute, 1, steps));
        report("fused layers, 64 scalers", best_cost::<EsDnn>(&compute, 64, steps));
    }
}
