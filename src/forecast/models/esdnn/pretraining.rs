//! Makes the weights that ship, from made-up loads alone.

use jiff::tz::TimeZone;
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use super::{
    EsDnn,
    features::{self, Features},
    made_up::MadeUp,
    network::shipped_shape,
};
use crate::forecast::{
    Compute, Unfit,
    network::{
        Job, learn,
        plan::{Length, Loss, Plan},
    },
};

const BATCH: usize = 192;
/// How often each example is learned from.
const EPOCHS: usize = 4;
const EXAMPLES_A_LOAD: usize = 64;
/// The usual ones come more often. Each stands for all that have its stride.
const HORIZONS: [usize; 10] = [4, 4, 4, 4, 4, 4, 8, 12, 24, 80];
/// The share of the examples in which a history is as likely minutes old as hours or days.
const YOUNG: f64 = 0.25;

/// The contents of `weights.bin`.
pub fn pretrain(steps: usize, seed: u64, compute: &Compute) -> Result<Vec<u8>, Unfit> {
    let loss = Loss::Pinball(features::quantiles());
    let plan = Plan { batch: BATCH, length: Length::Steps(steps), loss, dropout: 0.0, ..Plan::esdnn() };
    let mut job = Job {
        shape: shipped_shape(),
        plan,
        seed,
        budget: Default::default(),
        start: None,
        inputs: Vec::new(),
        targets: Vec::new(),
    };
    let random = &mut StdRng::seed_from_u64(seed);
    while job.examples() < BATCH * steps.div_ceil(EPOCHS).max(1) {
        let load = MadeUp::draw(random);
        for (input, targets) in (0..EXAMPLES_A_LOAD).filter_map(|_| example(&load, random)) {
            job.inputs.extend(input);
            job.targets.extend(targets);
        }
    }
    let weights = learn::<EsDnn>(job, compute)?;
    if !weights.iter().all(|weight| weight.is_finite()) {
        return Err(Unfit::Failed("the weights diverged".to_owned()));
    }
    Ok(weights.into_iter().flat_map(f32::to_le_bytes).collect())
}

fn example(load: &MadeUp, random: &mut StdRng) -> Option<(Vec<f32>, Vec<f32>)> {
    let horizon = *HORIZONS.choose(random)?;
    let bins = load.history.len();
    let is_young = random.random_bool(YOUNG);
    let len = if is_young { (bins as f32).powf(random.random()) as usize } else { random.random_range(1..bins) };
    let features = Features::of(load.history.past(&TimeZone::UTC).until(len), horizon, &load.seasons(len, horizon))?;
    let targets = features.targets(load.history.load().get(len..)?)?;
    Some((features.input, targets))
}
