//! Stacks on a WGPU adapter, against each of their members alone on the CPU.

use burn::tensor::Device;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::forecast::{
    Compute, DeviceChoice,
    models::{
        esdnn::EsDnn,
        gru_ed::GruEncoderDecoder,
        mag_d::ClusterNetwork,
        recurrent::{Gru, Lstm, Rnn},
    },
    network::{
        Job, Network, Shape,
        plan::{Length, Loss, Plan},
        train::train,
    },
};

/// With as few examples as this, the members start their second epochs at different steps.
fn job(seed: u64) -> Job {
    let shape = Shape { window: 6, channels: 3, outputs: 2, units: 8, centred: true, variants: Vec::new() };
    let mut random = StdRng::seed_from_u64(seed);
    let examples = 5 * seed as usize + 2;
    let mut values = |count: usize| (0..count).map(|_| random.random_range(-2.0..2.0)).collect();
    let plan = Plan { batch: 5, length: Length::Steps(4), ..Plan::operator(2, false) };
    Job {
        shape,
        plan,
        seed,
        budget: Default::default(),
        start: None,
        inputs: values(examples * 18),
        targets: values(examples * 2),
    }
}

fn gpu() -> Device {
    Compute::open(DeviceChoice::Gpu).expect("a WGPU adapter").device()
}

/// Each step of Adam moves a weight by some 0.003, so one wrong gradient would show. It scales up a gradient near zero
/// and its rounding alike, and a GPU rounds its exponentials and divisions more coarsely than a CPU.
fn assert_close(actual: &[f32], expected: &[f32], name: &str) {
    assert_eq!(actual.len(), expected.len());
    assert_eq!(actual.iter().zip(expected).find(|(a, b)| !(0.0..5e-4).contains(&(*a - *b).abs())), None, "{name}");
}

fn assert_stacks<N: Network>() {
    assert!(N::STACKS);
    let alone = |job: &Job| train::<N>(&[job], &Device::flex()).concat();
    let jobs = [job(1), job(2), Job { start: Some(alone(&job(4))), ..job(3) }];
    let stacked = train::<N>(&jobs.each_ref(), &gpu());
    assert_eq!(stacked.len(), jobs.len());
    for (job, stacked) in jobs.iter().zip(stacked) {
        assert_close(&stacked, &alone(job), std::any::type_name::<N>());
    }
}

#[test]
fn each_member_of_a_stack_learns_what_it_would_alone_on_the_cpu() {
    assert_stacks::<EsDnn>();
    assert_stacks::<Rnn>();
    assert_stacks::<Gru>();
    assert_stacks::<Lstm>();
    assert_stacks::<GruEncoderDecoder>();
    assert_stacks::<ClusterNetwork>();
}

#[test]
fn a_member_that_diverges_harms_no_other() {
    let mut broken = job(1);
    broken.targets.fill(f32::NAN);
    broken.plan.loss = Loss::Squared;
    let sound = Job { plan: broken.plan.clone(), ..job(2) };
    let stacked = train::<EsDnn>(&[&broken, &sound], &gpu());
    assert!(stacked[0].iter().any(|weight| weight.is_nan()));
    assert_close(&stacked[1], &train::<EsDnn>(&[&sound], &Device::flex())[0], "the sound one");
}
