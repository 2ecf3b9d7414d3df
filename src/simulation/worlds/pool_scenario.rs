//! What a seed makes of a pool: its nodes, its pods, its scaler, and all that will happen to them.

use std::fmt;

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde::{Deserialize, Serialize};

use crate::{api::Strategy, simulation::pool::Health};

/// In seconds. All that happens by chance is over in the first part.
pub const DURATION: i64 = 4 * 3_600;
const EVENTFUL: i64 = 5_400;
const APPS: [&str; 3] = ["api", "batch", "web"];
const ODD_SETTINGS: [&str; 4] =
    ["forecast: {model: none}", "nodePool: {maxParallelDrains: 3}", "nodePool: {drainTimeout: 2m}", "minReplicas: 3"];

#[derive(Serialize, Deserialize)]
pub struct PoolScenario {
    pub strategy: Strategy,
    /// The cores of the nodes, in turn, smallest first.
    pub sizes: Vec<f64>,
    pub nodes: usize,
    /// In seconds.
    pub startup: i64,
    /// Of the scaler, in YAML.
    pub fields: String,
    pub apps: Vec<PoolApp>,
    /// Each with its second.
    pub happenings: Vec<(i64, Happening)>,
    /// From this second on, the load rises as it did one season before, so pods must hardly wait for nodes.
    pub foreseeable_from: Option<i64>,
}

#[derive(Serialize, Deserialize)]
pub struct PoolApp {
    pub name: String,
    pub replicas: u32,
    pub cores: f64,
    /// The seconds that a pod takes to exit.
    pub grace: u32,
    /// The `maxUnavailable` of its disruption budget.
    pub budget: Option<u32>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Happening {
    Scale(String, u32),
    Cloud(Health),
    /// So many of the nodes that serve stop for good.
    Loss(usize),
    Restart,
    Kill,
}

impl PoolScenario {
    /// One world in ten has a load that repeats.
    pub fn of(seed: u64) -> Self {
        let random = &mut StdRng::seed_from_u64(seed);
        let strategies = [Strategy::Scale, Strategy::Scale, Strategy::Standby, Strategy::Headroom];
        let strategy = *strategies.choose(random).unwrap();
        if seed % 10 == 3 {
            return Self::waves(strategy, random.random_range(2..8), random.random_range(16..40));
        }
        let sizes = [&[4.0][..], &[8.0], &[4.0, 8.0], &[4.0, 4.0, 16.0]].choose(random).unwrap().to_vec();
        let startup = *[30, 60, 120].choose(random).unwrap();
        let fields = if random.random_bool(0.5) { ODD_SETTINGS.choose(random).unwrap() } else { "" }.to_owned();
        let nodes = if strategy == Strategy::Standby { 14 } else { random.random_range(2..12) };
        let apps = APPS.map(|name| PoolApp {
            name: name.to_owned(),
            replicas: random.random_range(1..10),
            cores: *[0.25, 0.5, 1.0, 2.5].choose(random).unwrap(),
            grace: *[1, 30, 30, 900].choose(random).unwrap(),
            budget: *[None, None, Some(1), Some(1), Some(0)].choose(random).unwrap(),
        });
        let happenings = happenings(random);
        Self { strategy, sizes, nodes, startup, fields, apps: apps.into(), happenings, foreseeable_from: None }
    }

    /// Nodes of four cores, pods of one, and nothing happens.
    pub fn plain(strategy: Strategy, nodes: usize, replicas: u32) -> Self {
        let web = PoolApp { name: "web".to_owned(), replicas, cores: 1.0, grace: 1, budget: None };
        let (fields, happenings, foreseeable_from) = Default::default();
        Self { strategy, sizes: vec![4.0], nodes, startup: 60, fields, apps: vec![web], happenings, foreseeable_from }
    }

    /// The pods go from `low` to `high` for ten minutes of every forty, and the scaler is told that season.
    pub fn waves(strategy: Strategy, low: u32, high: u32) -> Self {
        const SEASON: i64 = 40 * 60;
        let wave = |start: i64| [(start, high), (start + 600, low)];
        let counts = (SEASON / 2..DURATION).step_by(SEASON as usize).flat_map(wave);
        Self {
            fields: "forecast: {seasons: [40m]}".to_owned(),
            happenings: counts.map(|(at, count)| (at, Happening::Scale("web".to_owned(), count))).collect(),
            foreseeable_from: Some(4 * SEASON),
            ..Self::plain(strategy, if strategy == Strategy::Standby { 14 } else { 2 }, low)
        }
    }
}

fn happenings(random: &mut StdRng) -> Vec<(i64, Happening)> {
    let mut all = vec![(EVENTFUL, Happening::Cloud(Health::Sound))];
    for _ in 0..random.random_range(2..12) {
        let happening = match random.random_range(0..12) {
            0..6 => Happening::Scale((*APPS.choose(random).unwrap()).to_owned(), random.random_range(1..16)),
            6..9 => Happening::Cloud(*[Health::StockOut, Health::BrokenImage, Health::Sound].choose(random).unwrap()),
            9 => Happening::Loss(random.random_range(1..4)),
            10 => Happening::Restart,
            _ => Happening::Kill,
        };
        all.push((random.random_range(60..EVENTFUL), happening));
    }
    all
}

impl fmt::Display for PoolScenario {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { strategy, sizes, nodes, startup, fields, .. } = self;
        write!(out, "{strategy:?} {fields}, {nodes} nodes of {sizes:?} cores that start in {startup} s")?;
        self.apps.iter().try_for_each(|PoolApp { name, replicas, cores, grace, budget }| {
            write!(out, "; {name}: {replicas} x {cores}, {grace} s to exit, budget {budget:?}")
        })
    }
}
