//! Two scalers on one load, a workload whose requests a policy sizes, and two replicas of the operator. Each replica
//! reaches the API server through its own proxy, so every write is on record with its author.

use std::time::{Duration, Instant};

use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde_json::Value;

use crate::support::{objects::*, *};

pub const BOUNDS: [u64; 2] = [2, 12];
/// Each load, and the count that it must lead to. The outer two lie beyond the bounds.
pub const LEVELS: [(f64, u64); 5] = [(0.1, 2), (3.0, 4), (4.5, 6), (7.0, 9), (40.0, 12)];
pub const SAVE_INTERVAL: i64 = 3;

/// The sized workload has two pods and this share of the load, so that their template's core always serves it.
const SIZED_SHARE: f64 = 0.025;
/// A size may fall after 15 seconds of history.
const POLICY: &str = "policy: {mode: Active, selector: {matchLabels: {enrolled: 'yes'}}, \
    defaults: {forecast: {model: none, step: 1s, history: 30s, seasons: []}}}";

/// The least request that keeps a sized pod under the threshold at this level, in millicores.
pub fn size_needed(level: usize) -> u32 {
    (1e3 * SIZED_SHARE * LEVELS[level].0 / 2.0 / 0.8) as u32
}

pub struct Rig<'a> {
    pub operators: [Operator; 2],
    pub stage: Stage<'a>,
    pub release: Release<'a>,
    pub gateway: Proxy,
    pub proxies: [Proxy; 2],
    /// Each level that the true load has had, and since when.
    pub levels: Vec<(Instant, usize)>,
    pub random: StdRng,
    _prometheus: Prometheus,
}

impl<'a> Rig<'a> {
    pub fn on(cluster: &'a Cluster, seed: u64) -> Self {
        let (stage, prometheus) = (Stage::on(cluster, "chaos"), Prometheus::scraping(cluster, &[]));
        let bounds = format!("minReplicas: {}, maxReplicas: {}, forecast: {{history: 6h}}", BOUNDS[0], BOUNDS[1]);
        let queried = format!(
            "{bounds}, metrics: [{{prometheus: {{server: gateway, query: 'played_load{{load=\"web\"}}', unitCapacity: 1}}}}]"
        );
        stage.apply(&[
            deployment("web", BOUNDS[0] as u32),
            load("web", 0, &[LEVELS[0].0]),
            scaler("web", &bounds),
            deployment("queried", BOUNDS[0] as u32),
            scaler("queried", &queried),
            with(deployment("sized", 2), "metadata: {labels: {enrolled: 'yes'}}"),
            load("sized", 0, &[SIZED_SHARE * LEVELS[0].0]),
        ]);
        let gateway = Proxy::start(&prometheus.url, None);
        let servers = format!("prometheus: {{servers: {{gateway: {{url: '{}'}}}}}}", gateway.url);
        let release = stage.install(&format!("saveInterval: {SAVE_INTERVAL}s, {servers}, {POLICY}"));
        let proxies = [(); 2].map(|()| Proxy::before(cluster));
        let operators = [0, 1].map(|replica| release.start_as(&release.name, &proxies[replica].url));
        let (levels, random) = (vec![(Instant::now(), 0)], StdRng::seed_from_u64(seed));
        Self { stage, release, gateway, proxies, operators, levels, random, _prometheus: prometheus }
    }

    pub fn leader(&self) -> usize {
        let leader = || self.operators.iter().position(|operator| operator.metric("foresail_leader") == 1.0);
        until("a leader", leader, Option::is_some).unwrap()
    }

    pub fn level(&self) -> usize {
        self.levels.last().unwrap().1
    }

    pub fn move_load(&mut self) {
        let level = (self.level() + self.random.random_range(1..LEVELS.len())) % LEVELS.len();
        self.levels.push((Instant::now(), level));
        self.stage.play("web", LEVELS[level].0);
        self.stage.play("sized", SIZED_SHARE * LEVELS[level].0);
    }

    /// The CPU requests of the sized pods, in millicores.
    pub fn sizes(&self) -> Vec<u32> {
        self.stage.list("pods?labelSelector=app=sized").iter().map(requested_millicores).collect()
    }

    /// Moves the load, and times how long all scalers take to follow it.
    pub fn time_recovery(&mut self) -> Duration {
        let started = Instant::now();
        self.move_load();
        let counts = || ["web", "queried"].map(|name| self.stage.replicas(&format!("deployments/{name}")));
        becomes(counts, [LEVELS[self.level()].1; 2]);
        until(
            "sizes that cover the load",
            || self.sizes(),
            |sizes| sizes.iter().all(|size| *size >= size_needed(self.level())),
        );
        started.elapsed()
    }

    /// The start and the values of the history in the ForecastState.
    pub fn saved_history(&self) -> (i64, Vec<Value>) {
        let arguments = ["explain", "web", "-n", "chaos", "--last", "6h", "-o", "json"];
        let explained = run(self.stage.cluster.command(foresail()).args(arguments), "").unwrap();
        let history = &serde_json::from_str::<Value>(&explained).unwrap()["histories"][0];
        (history["start"].as_i64().unwrap_or(0), history["values"].as_array().cloned().unwrap_or_default())
    }

    pub fn saved_until(&self) -> i64 {
        let (start, values) = self.saved_history();
        start + values.len() as i64
    }
}
