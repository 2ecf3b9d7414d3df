//! Worlds of two weeks with seasons and noisy pods, in which the promise itself is the rule.

use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use super::{on_every_core, rules::metric_for_hpa, setting};
use crate::{
    policy::{HPA_SYNC, HpaController, HpaRule},
    simulation::{
        START,
        app::{App, Load},
        stage::*,
    },
};

const DAY: i64 = 86_400;
const DURATION: i64 = 14 * DAY;
/// The scaler starts with no history. A daily rise is known from its third day.
const LEARNING: i64 = 3 * DAY;
const SCRAPE: i64 = 15;
const THRESHOLD: f64 = 0.8;
const PROMISE: f64 = 0.01;
const MAX_REPLICAS: u32 = 200;
const HPA_TARGETS: [f64; 3] = [0.5, 0.6, 0.7];

/// Over the scrapes since the time of learning.
#[derive(Clone, Copy, Debug, Default)]
struct Account {
    mean_replicas: f64,
    /// The share in which the true load was above the threshold of the ready pods.
    breach: f64,
}

impl Account {
    fn book(&mut self, app: &App, now: i64) {
        let weight = SCRAPE as f64 / (DURATION - LEARNING) as f64;
        self.mean_replicas += weight * f64::from(app.workload.replicas);
        self.breach += weight * f64::from(app.load.at(now) > THRESHOLD * app.workload.ready() as f64);
    }
}

/// A daily wave with quiet weekends, a rush on weekday mornings, a slow drift and noise.
pub fn load(cores: f64, random: &mut StdRng) -> Load {
    let swing = random.random_range(0.3..0.7);
    let rush = random.random_range(1.0..1.6);
    let noise = *[0.01, 0.05, 0.15].choose(random).unwrap();
    let mut drift = 0.0;
    let value = |time: i64| {
        drift = 0.998 * drift + 0.006 * random.random_range(-1.0..1.0);
        let hour = (time % DAY) as f64 / 3_600.0;
        let is_weekday = time / DAY % 7 < 5;
        let wave = 1.0 - swing * (TAU * (hour - 3.0) / 24.0).cos();
        let routine = match is_weekday {
            true if (9.0..10.0).contains(&hour) => rush,
            true => 1.0,
            false => 0.7,
        };
        cores * wave * routine * (1.0 + drift) * (1.0 + noise * random.random_range(-1.0..1.0))
    };
    Load { start: START, spacing: SCRAPE, values: (0..DURATION).step_by(SCRAPE as usize).map(value).collect() }
}

fn under_an_hpa(mut app: App, target: f64) -> Account {
    let rule = HpaRule::new(1, MAX_REPLICAS);
    let mut controller = HpaController::default();
    let mut account = Account::default();
    for now in START + 1..=START + DURATION {
        app.step(now);
        if now % HPA_SYNC.secs() == 0 {
            let metric = metric_for_hpa(&app, false, target, now);
            app.workload.replicas = controller.sync(&rule, now, app.workload.replicas, [metric]).0;
        }
        if now > START + LEARNING && now % SCRAPE == 0 {
            account.book(&app, now);
        }
    }
    account
}

/// The default scaler's account, and then those of the HPAs. The operator is restarted once.
fn play(seed: u64) -> (Account, [Account; 3]) {
    let random = &mut StdRng::seed_from_u64(seed);
    let stage = Stage::new();
    let cores = 2_f64.powf(random.random_range(1.5..4.5));
    stage.cluster().resolution = SCRAPE;
    let traits = "test.foresail.dev/startup: 45s, test.foresail.dev/unevenness: '0.1', test.foresail.dev/noise: '0.1'";
    let workload = deployment("web", (2.0 * cores) as u32);
    stage.apply(&[
        with(workload, &format!("spec: {{template: {{metadata: {{annotations: {{{traits}}}}}}}}}")),
        default_scaler("web", &format!("maxReplicas: {MAX_REPLICAS}")),
    ]);
    stage.cluster().app("web").load = load(cores, random);
    let app = stage.cluster().app("web").clone();

    let mut account = Account::default();
    let mut operator = stage.start();
    let restart = random.random_range(LEARNING..DURATION) / SCRAPE * SCRAPE;
    for elapsed in (SCRAPE..=DURATION).step_by(SCRAPE as usize) {
        pause(SCRAPE as f64);
        if elapsed > LEARNING {
            account.book(stage.cluster().app("web"), now());
        }
        if elapsed == restart {
            operator.stop();
            operator = stage.start();
        }
    }
    (account, HPA_TARGETS.map(|target| under_an_hpa(app.clone(), target)))
}

#[test]
fn every_fortnight_keeps_the_promise_for_less_than_any_hpa_that_keeps_it() {
    let first = setting("SIMULATION_SEED", 1);
    let worlds = setting("SIMULATION_FORTNIGHTS", 1);
    let is_sound = |seed| {
        let (own, hpas) = play(seed);
        println!("Seed {seed}: {own:.4?}, and HPAs at {HPA_TARGETS:?}: {hpas:.4?}");
        let is_cheaper = |hpa: &Account| hpa.breach > PROMISE || own.mean_replicas < hpa.mean_replicas;
        own.breach <= PROMISE && hpas.iter().all(is_cheaper)
    };
    assert!(on_every_core(first..first + worlds, is_sound).into_iter().all(|is_sound| is_sound));
}
