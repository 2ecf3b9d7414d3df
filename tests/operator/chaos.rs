//! Two operator replicas under moving load and seeded faults. `CHAOS_FAULTS` and `CHAOS_SEED` set the run.
//!
//! Each replica reaches the API server through its own proxy, so every write is on record with its author.

use std::time::{Duration, Instant};

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::SliceRandom};
use serde_json::Value;

use crate::support::{objects::*, *};

const BOUNDS: [u64; 2] = [2, 12];
/// Each load, and the count that it must lead to. The outer two lie beyond the bounds.
const LEVELS: [(f64, u64); 5] = [(0.1, 2), (3.0, 4), (4.5, 6), (7.0, 9), (40.0, 12)];
const SAVE_INTERVAL: i64 = 3;
const RESUMES_WITHIN: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Fault {
    KillLeader,
    PauseLeader,
    RestartApiServer,
    Replies(u16),
    PrometheusOutage,
    Usage(&'static str),
}

const FAULTS: [Fault; 8] = [
    Fault::KillLeader,
    Fault::PauseLeader,
    Fault::RestartApiServer,
    Fault::Replies(429),
    Fault::Replies(500),
    Fault::PrometheusOutage,
    Fault::Usage("garbage"),
    Fault::Usage("stale"),
];

struct Rig<'a> {
    stage: Stage<'a>,
    release: Release<'a>,
    gateway: Proxy,
    proxies: [Proxy; 2],
    operators: [Operator; 2],
    level: usize,
    random: StdRng,
}

impl Rig<'_> {
    fn leader(&self) -> usize {
        until(
            "a leader",
            || self.operators.iter().position(|operator| operator.metric("foresail_leader") == 1.0),
            Option::is_some,
        )
        .unwrap()
    }

    /// Returns when the fault has been taken away again.
    fn inflict(&mut self, fault: Fault) {
        let (leader, lasts) = (self.leader(), self.random.random_range(3..7));
        match fault {
            Fault::KillLeader => {
                let killed = now();
                self.operators[leader].process.signal("KILL");
                let saved = self.saved_until();
                assert!(killed - saved <= SAVE_INTERVAL + 2, "the history after {saved} was lost at {killed}");
                self.operators[leader] = self.release.start_as(&self.release.name, &self.proxies[leader].url);
            }
            Fault::PauseLeader => {
                self.operators[leader].process.signal("STOP");
                becomes(|| self.operators[1 - leader].metric("foresail_leader"), 1.0);
                // The sleeper wakes to a load that calls for a write.
                self.move_load();
                self.operators[leader].process.signal("CONT");
            }
            Fault::RestartApiServer => {
                self.stage.cluster.kill("kube-apiserver");
                until(
                    "the API server",
                    || self.stage.cluster.get("/apis/metrics.k8s.io/v1beta1/nodes"),
                    Value::is_object,
                );
            }
            Fault::Replies(code) => {
                for proxy in &self.proxies {
                    let mut random = StdRng::seed_from_u64(self.random.random());
                    proxy.intercept(move |_| random.random_bool(0.7).then(|| (code, "injected".to_owned())));
                }
                self.move_load();
                pause(lasts as f64);
                self.proxies.iter().for_each(Proxy::heal);
            }
            Fault::PrometheusOutage => {
                self.gateway.intercept(|_| Some((503, "injected".to_owned())));
                self.expect_no_scale_in("queried", lasts);
                self.gateway.heal();
            }
            Fault::Usage(kind) => {
                self.stage.patch("configmaps/web", &format!("data: {{fault: {kind}}}"));
                self.expect_no_scale_in("web", lasts);
                self.stage.patch("configmaps/web", "data: {fault: null}");
            }
        }
    }

    fn expect_no_scale_in(&mut self, name: &str, seconds: u64) {
        stays(|| self.stage.replicas(&format!("deployments/{name}")), LEVELS[self.level].1, seconds);
    }

    fn move_load(&mut self) {
        self.level = (self.level + self.random.random_range(1..LEVELS.len())) % LEVELS.len();
        self.stage.play("web", LEVELS[self.level].0);
    }

    /// Moves the load, and times how long both scalers take to follow it.
    fn time_recovery(&mut self) -> Duration {
        let started = Instant::now();
        self.move_load();
        becomes(
            || ["web", "queried"].map(|name| self.stage.replicas(&format!("deployments/{name}"))),
            [LEVELS[self.level].1; 2],
        );
        started.elapsed()
    }

    /// The start and the values of the history in the ForecastState.
    fn saved_history(&self) -> (i64, Vec<Value>) {
        let explained =
            run(self.stage.cluster.command(foresail()).args(["explain", "web", "-n", "chaos", "-o", "json"]), "")
                .unwrap();
        let history = &serde_json::from_str::<Value>(&explained).unwrap()["histories"][0];
        (history["start"].as_i64().unwrap_or(0), history["values"].as_array().cloned().unwrap_or_default())
    }

    fn saved_until(&self) -> i64 {
        let (start, values) = self.saved_history();
        start + values.len() as i64
    }

    /// Every accepted write must come from the replica that last wrote the Lease, and be within the bounds.
    fn audit(&self) -> usize {
        let accepted = |(author, proxy): (usize, &Proxy)| {
            proxy
                .passed()
                .into_iter()
                .filter(|request| request.method != "GET" && request.status < 300)
                .map(move |request| (author, request))
        };
        let mut writes: Vec<(usize, Request)> = self.proxies.iter().enumerate().flat_map(accepted).collect();
        writes.sort_by_key(|(_, request)| request.at);
        let mut holder = None;
        for (author, write) in &writes {
            if write.path.contains("/leases") {
                holder = Some(author);
            }
            assert_eq!(holder, Some(author), "a second writer: {write:?}");
            if write.path.contains("/scale") {
                let count = serde_json::from_str::<Value>(&write.body).unwrap()["spec"]["replicas"].as_u64().unwrap();
                assert!((BOUNDS[0]..=BOUNDS[1]).contains(&count), "{write:?}");
            }
        }
        writes.len()
    }
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

#[test]
fn scaling_stays_safe_and_resumes_through_faults() {
    let cluster = Cluster::start("played", 1).with_crds();
    let (stage, prometheus) = (Stage::on(&cluster, "chaos"), Prometheus::scraping(&cluster, &[]));
    let bounds = format!("minReplicas: {}, maxReplicas: {}, forecast: {{history: 6h}}", BOUNDS[0], BOUNDS[1]);
    let queried =
        format!("{bounds}, metrics: [{{prometheus: {{server: gateway, query: played_load, unitCapacity: 1}}}}]");
    stage.apply(&[
        deployment("web", 2),
        load("web", 0, &[0.1]),
        scaler("web", &bounds),
        deployment("queried", 2),
        scaler("queried", &queried),
    ]);
    let gateway = Proxy::start(&prometheus.url, None);
    let release = stage.install(&format!(
        "saveInterval: {SAVE_INTERVAL}s, prometheus: {{servers: {{gateway: {{url: '{}'}}}}}}",
        gateway.url
    ));
    let proxies = [(); 2].map(|()| Proxy::start(&cluster.url, Some(&cluster.dir.join("ca.crt"))));
    let operators = [0, 1].map(|replica| release.start_as(&release.name, &proxies[replica].url));
    let mut rig = Rig {
        stage,
        release,
        gateway,
        proxies,
        operators,
        level: 0,
        random: StdRng::seed_from_u64(setting("CHAOS_SEED", 1)),
    };
    rig.time_recovery();

    let mut faults: Vec<Fault> =
        FAULTS.into_iter().cycle().take(setting("CHAOS_FAULTS", FAULTS.len() as u64) as usize).collect();
    faults.shuffle(&mut rig.random);
    let mut slowest = std::collections::BTreeMap::new();
    for (number, &fault) in (1..).zip(&faults) {
        until("a fresh save", || now() - rig.saved_until(), |age| *age <= SAVE_INTERVAL);
        let (start, before) = rig.saved_history();
        rig.inflict(fault);
        let took = rig.time_recovery();
        println!("{number:3} {fault:?}: scaling resumed after {took:.1?}");
        assert!(took <= RESUMES_WITHIN);
        slowest.entry(fault).and_modify(|worst: &mut Duration| *worst = took.max(*worst)).or_insert(took);

        let (start_after, after) = rig.saved_history();
        assert!(
            start_after == start
                && after.len() >= before.len()
                && before.iter().zip(&after).all(|(was, is)| was.is_null() || was == is),
            "saved history was lost"
        );
    }
    println!("{} faults, {} writes audited; the slowest recoveries: {slowest:.1?}", faults.len(), rig.audit());
}
