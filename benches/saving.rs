//! `make bench-saving`: the bytes that a scaler with the default settings sends to the API server in a day.
//!
//! Every time is a sixtieth of its default, so the state has its real size and a day takes 24 minutes.

#[path = "../tests/support/mod.rs"]
mod support;

use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng, rngs::StdRng};
use support::{objects::*, *};

const DAY: i64 = 1_440;
const FORECAST: &str = "{model: auto, step: 1s, history: 336m, seasons: [24m, 168m], retrainInterval: 24m}";

fn main() {
    let cluster = Cluster::start("played", 1).with_crds();
    let (stage, mut random) = (Stage::on(&cluster, "saving"), StdRng::seed_from_u64(1));
    let start = now() - 15 * DAY;
    let cores = |second: i64| (3.0 + (TAU * second as f64 / DAY as f64).sin()) * random.random_range(0.9..1.1);
    let cores: Vec<f64> = (0..18 * DAY).map(cores).collect();
    let prometheus = Prometheus::with_history(
        &cluster,
        &Recording::default().gauge(r#"cores{namespace="saving"}"#, (start..).zip(cores)),
    );
    let metrics = "[{prometheus: {query: cores, unitCapacity: 1}}]";
    stage.apply(&[
        deployment("web", 1),
        scaler("web", &format!("startupTime: 3s, metrics: {metrics}, forecast: {FORECAST}")),
    ]);

    let proxy = Proxy::before(&cluster);
    let release = stage.install(&format!("saveInterval: 10s, prometheus: {}", prometheus.values()));
    let operator = release.start_as(&release.name, &proxy.url);
    while condition(&stage.status("web"), "Forecasting")["reason"] != "Forecasting" {
        pause(1.0);
    }
    pause(5.0);

    let (first, trainings) = (proxy.passed().len(), operator.metric("foresail_training_seconds_count"));
    pause(DAY as f64);
    let last = proxy.passed().len();
    println!("{} trainings", operator.metric("foresail_training_seconds_count") - trainings);
    operator.stop();
    report("A day", &proxy.passed()[first..last]);
    report("The shutdown", &proxy.passed()[last..]);
}

fn report(period: &str, requests: &[Request]) {
    println!("{period}");
    let writes = requests.iter().filter(|request| request.method != "GET" && request.status < 300);
    let mut total = 0;
    for object in ["web.v2-checkpoint", "web.v2-journal"] {
        let is_of_object = |request: &&Request| {
            let body: serde_json::Value = serde_json::from_str(&request.body).unwrap_or_default();
            body["kind"] == "ForecastState" && body["metadata"]["name"] == object
        };
        let sizes: Vec<usize> = writes.clone().filter(is_of_object).map(|request| request.body.len()).collect();
        let bytes: usize = sizes.iter().sum();
        println!("  {object}: {} writes, {bytes} bytes", sizes.len());
        total += bytes;
    }
    println!("  for 1,000 scalers: {:.1} MB", total as f64 / 1e3);
}
