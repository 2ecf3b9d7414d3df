//! `make bench-scale`: what many scalers cost, and how soon they react beside as many real HPAs.
//!
//! `SCALERS` lists the counts to run. Memory and CPU are read from `/proc`, so this needs Linux.

#[path = "../tests/support/mod.rs"]
mod support;

use std::{f64::consts::TAU, time::Instant};

use rand::{RngExt, SeedableRng, rngs::StdRng};
use reqwest::Method;
use serde_json::{Value, json};
use support::{objects::*, *};

/// Every default of the resource, and so 14 days of 1-minute history under the whole contest.
const DEFAULTS: &str = "forecast: null, behavior: null, startupTime: 3m, recoveryTime: null, maxReplicas: 20";
/// Two heartbeats and one save of every scaler.
const STEADY_SECONDS: f64 = 600.0;
const TRAINING_SECONDS: f64 = 120.0;
const PROBES: usize = 20;

fn main() {
    let counts = std::env::var("SCALERS").unwrap_or_else(|_| "100 1000".to_owned());
    counts.split_whitespace().for_each(|count| measure(count.parse().expect("SCALERS is a list of numbers")));
}

fn measure(count: usize) {
    println!("\n{count} scalers");
    let cluster = Cluster::start("played", 1).with_crds();
    let states = trained_state(&cluster);
    let stages: Vec<Stage> = (0..count).map(|index| Stage::on(&cluster, &format!("team-{index}"))).collect();
    let release =
        Release::install(&cluster, "home", &json!({"crds": {"install": false}, "replicas": 0, "device": "auto"}));
    let idle = release.start().leading();
    pause(20.0);
    println!("  idle: {:.0} MiB resident", mebibytes(&idle, "VmRSS"));
    idle.stop();

    for stage in &stages {
        states.iter().for_each(|state| _ = cluster.write(Method::POST, &stage.path("forecaststates"), state));
        let objects = [
            ("deployments", deployment("web", 1)),
            ("configmaps", load("web", 0, &[0.3])),
            ("predictivescalers", scaler("web", DEFAULTS)),
        ];
        objects.iter().for_each(|(plural, object)| _ = cluster.write(Method::POST, &stage.path(plural), object));
    }
    let operator = release.start();
    becomes(|| operator.metric("foresail_ready{"), count as f64);
    pause(30.0);
    observe("steady", &cluster, &operator, STEADY_SECONDS);
    println!("  load step to scale write, Foresail: {}", reaction(&stages[..PROBES]));

    // A new confidence makes every scaler replay its whole contest.
    stages.iter().for_each(|stage| stage.patch("predictivescalers/web", "spec: {confidence: 98}"));
    observe("while training", &cluster, &operator, TRAINING_SECONDS);
    println!(
        "  peak: {:.0} MiB resident; saved state: {:.0} KiB each",
        mebibytes(&operator, "VmHWM"),
        operator.metric("foresail_state_bytes{") / count as f64 / 1024.0
    );
    drop(operator);

    stages.iter().for_each(|stage| {
        _ = cluster.write(Method::POST, &stage.path("horizontalpodautoscalers"), &hpa("web", 80, 1, 20))
    });
    pause(45.0);
    println!("  load step to scale write, HPA: {}", reaction(&stages[PROBES..2 * PROBES]));
}

/// Lets a real operator load 14 days from Prometheus and train on them, and returns what it saved.
fn trained_state(cluster: &Cluster) -> Vec<Value> {
    let (stage, mut random) = (Stage::on(cluster, "seed"), StdRng::seed_from_u64(1));
    let minutes = now() / 60 - 15 * 1_440..now() / 60 + 5;
    let cores = minutes.map(|minute| {
        (60 * minute, (0.3 + 0.1 * (TAU * minute as f64 / 1_440.0).sin()) * random.random_range(0.9..1.1))
    });
    let prometheus = Prometheus::with_history(cluster, &Recording::default().gauge("cores", cores));
    stage.apply(&[
        deployment("web", 1),
        load("web", 0, &[0.3]),
        scaler("web", &format!("{DEFAULTS}, metrics: [{{resource: {{name: cpu, query: cores}}}}]")),
    ]);
    let operator = stage.install(&format!("prometheus: {}", prometheus.values())).start();
    let started = Instant::now();
    stage.await_reason("web", "Forecasting", "Forecasting");
    println!("  a new scaler forecasts after {:.0?}", started.elapsed());
    operator.stop();
    let mut states = stage.list("forecaststates");
    states.iter_mut().for_each(|state| state["metadata"] = json!({"name": state["metadata"]["name"]}));
    stage.delete("predictivescalers/web");
    states
}

fn observe(phase: &str, cluster: &Cluster, operator: &Operator, seconds: f64) {
    let metrics = [
        "foresail_pass_interval_seconds_count",
        r#"foresail_pass_interval_seconds_bucket{le="16.0"}"#,
        "foresail_training_seconds_count",
    ];
    let read = || (operator.metrics(metrics), api_writes(cluster), cpu_seconds(operator));
    let (before, started) = (read(), Instant::now());
    pause(seconds);
    let (after, seconds) = (read(), started.elapsed().as_secs_f64());
    let [passes, punctual, trainings] = [0, 1, 2].map(|index| after.0[index] - before.0[index]);
    println!(
        "  {phase}, {seconds:.0} s: {:.0} MiB, {:.3} cores, {:.1} writes a second, {trainings} trainings, {} of {passes} passes over 16 s after the last",
        mebibytes(operator, "VmRSS"),
        (after.2 - before.2) / seconds,
        (after.1 - before.1) / seconds,
        passes - punctual,
    );
}

/// By the API server's own count, of the kinds that the operator writes. The test node's Lease is among them.
fn api_writes(cluster: &Cluster) -> f64 {
    let ours = |line: &&str| {
        let kinds =
            [r#"group="foresail.dev""#, r#"group="events.k8s.io""#, r#"resource="leases""#, r#"subresource="scale""#];
        line.starts_with("apiserver_request_total{")
            && kinds.iter().any(|kind| line.contains(kind))
            && ["POST", "PUT", "PATCH"].iter().any(|verb| line.contains(verb))
    };
    cluster
        .request(Method::GET, "/metrics", None)
        .1
        .lines()
        .filter(ours)
        .filter_map(|line| line.rsplit(' ').next()?.parse::<f64>().ok())
        .sum()
}

/// Steps up the loads, one every 0.75 s so that they fall all over a 15 s cycle, and times each target's change.
fn reaction(stages: &[Stage]) -> String {
    let time = |(index, stage): (usize, &Stage)| {
        pause(0.75 * index as f64);
        let (before, started) = (stage.replicas("deployments/web"), Instant::now());
        stage.play("web", 3.0);
        until("a scale write", || stage.replicas("deployments/web"), |replicas| *replicas != before);
        started.elapsed()
    };
    let mut times: Vec<_> = std::thread::scope(|scope| {
        let probes: Vec<_> = stages.iter().enumerate().map(|probe| scope.spawn(move || time(probe))).collect();
        probes.into_iter().map(|probe| probe.join().unwrap()).collect()
    });
    times.sort();
    format!("median {:.1?}, slowest {:.1?}", times[times.len() / 2], times[times.len() - 1])
}

fn proc_file(operator: &Operator, name: &str) -> String {
    std::fs::read_to_string(format!("/proc/{}/{name}", operator.process.announced)).unwrap()
}

fn mebibytes(operator: &Operator, field: &str) -> f64 {
    let status = proc_file(operator, "status");
    status
        .lines()
        .find(|line| line.starts_with(field))
        .and_then(|line| line.split_whitespace().nth(1)?.parse::<f64>().ok())
        .unwrap()
        / 1024.0
}

/// User and system time, which `/proc` gives in hundredths of a second.
fn cpu_seconds(operator: &Operator) -> f64 {
    proc_file(operator, "stat").split(' ').skip(13).take(2).map(|ticks| ticks.parse::<f64>().unwrap()).sum::<f64>()
        / 100.0
}
