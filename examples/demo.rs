//! `make demo`: Foresail and the real HPA under the same load on a local cluster, with two days played in minutes.

#[path = "../tests/support/mod.rs"]
mod support;

use std::{collections::HashSet, f64::consts::TAU, fmt::Write, path::Path, process::Command};

use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde_json::Value;
use support::{objects::*, *};

/// One second stands for ten minutes.
const SPEED_UP: u32 = 600;
const DAY: usize = 144;
const LIVE: usize = 2 * DAY;
const LONGEST_HISTORY: usize = 14 * DAY;
/// The load is scaled to this many cores on average. A pod requests one, and a node has four.
const MEAN_CORES: f64 = 16.0;
/// The seconds that the cluster gets to settle, and the operator to train, before the two days begin.
const LEAD: usize = 75;
const THRESHOLD: f64 = 0.8;

fn main() {
    if let Err(message) = demo(std::env::args().nth(1).as_deref()) {
        eprintln!("{}", message.trim());
        std::process::exit(1);
    }
}

fn demo(trace: Option<&str>) -> Result<(), String> {
    let cores = trace.map_or_else(|| Ok(generated()), recorded)?;
    let earlier = cores
        .len()
        .checked_sub(LIVE)
        .filter(|earlier| *earlier >= 2 * DAY)
        .ok_or("the demo needs a trace of at least four days")?;
    let (target, minimum) = cheapest_hpa(&cores[..earlier])?;
    let source = trace.map_or_else(
        || "GENERATED: a daily and weekly pattern with noise".to_owned(),
        |path| format!("read from {path}"),
    );
    println!("The load is {source}, scaled to a mean of {MEAN_CORES} cores.");
    println!(
        "Time runs {SPEED_UP} times faster: a second is ten minutes, which is also how long pods and nodes take to start."
    );
    println!(
        "The HPA runs {SPEED_UP} times faster too, with target {target}% and minimum {minimum}: its cheapest settings that"
    );
    println!("stayed under 80% for 99% of the earlier days.");

    println!("Starting the cluster");
    let cluster = Cluster::start("played", SPEED_UP).with_crds();
    let stage = Stage::on(&cluster, "demo");
    println!("Loading {:.1} earlier days into Prometheus", earlier as f64 / DAY as f64);
    let live_from = now() + LEAD as i64;
    let (start, history) = (live_from - earlier as i64, &cores[..earlier]);
    let prometheus = Prometheus::with_history(
        &cluster,
        &Recording::default().deployment_cpu("demo", "web", start, history).pool_cpu("demo", start, history),
    );

    println!(
        "Installing the chart, and applying a Deployment scaler, a node-pool scaler and the HPA's twin Deployment"
    );
    let slow_start = |name| {
        with(deployment(name, 20), "spec: {template: {metadata: {annotations: {test.foresail.dev/startup: 1s}}}}")
    };
    let fields = format!(
        "maxReplicas: 200, startupTime: 2s, forecast: {{model: auto, seasons: [{DAY}s, {}s], history: {LONGEST_HISTORY}s, retrainInterval: 2m}}",
        7 * DAY
    );
    stage.apply(&[slow_start("web"), load("web", start, &cores), scaler("web", &fields)]);
    stage.apply(&[slow_start("twin"), load("twin", start, &cores), hpa("twin", target, minimum, 200)]);
    stage.apply(&[
        machine_deployment(6),
        pool_load("demo", start, &cores),
        pool_scaler("demo", "Scale", &format!("{fields}, nodePool: {{maxParallelDrains: 3}}")),
    ]);
    let operator =
        stage.install(&format!("prometheus: {}, nodePools: {{namespaces: [demo]}}", prometheus.values())).start();
    println!("Training; the last two days begin in {} s", (live_from - now()).max(0));
    pause((live_from - now()).max(0) as f64);

    let accounts = watch(&stage, &cores[earlier..], live_from);
    println!("\n{:38}{:>16}{:>20}", "", "Paid", "Above 80% of ready");
    let names = ["Foresail".to_owned(), format!("HPA, target {target}%"), "Foresail's node pool".to_owned()];
    for ((name, account), unit) in names.iter().zip(accounts).zip(["replica", "replica", "node"]) {
        println!(
            "{name:32}{:>8.0} {unit:>7}-hours{:>19.1}%",
            48.0 * account.paid / account.seconds,
            100.0 * account.above / account.seconds
        );
    }
    operator.stop();
    Ok(())
}

#[derive(Clone, Copy, Default)]
struct Account {
    seconds: f64,
    paid: f64,
    above: f64,
}

/// Samples the three targets ten times a second, and prints events as they come.
fn watch(stage: &Stage, cores: &[f64], from: i64) -> [Account; 3] {
    let elapsed = || jiff::Timestamp::now().as_millisecond() as f64 / 1e3 - from as f64;
    let (mut accounts, mut last) = ([Account::default(); 3], elapsed().max(0.0));
    let mut shown = HashSet::new();
    new_events(stage, &mut shown);
    while let Some(&demand) = cores.get(last as usize) {
        let count = |value: &Value| value.as_f64().unwrap_or(0.0);
        let [web, twin] = ["web", "twin"].map(|name| {
            let deployment = stage.get(&format!("deployments/{name}"));
            let paid = count(&deployment["spec"]["replicas"]);
            (paid, count(&deployment["status"]["readyReplicas"]).min(paid))
        });
        let pool = (count(&stage.replicas("machinedeployments/pool")), 4.0 * stage.serving_nodes() as f64);
        pause(0.1);
        let present = elapsed();
        for (account, (paid, ready_cores)) in accounts.iter_mut().zip([web, twin, pool]) {
            account.seconds += present - last;
            account.paid += (present - last) * paid;
            account.above += (present - last) * f64::from(demand > THRESHOLD * ready_cores);
        }
        if present as usize > last as usize {
            let clock =
                format!("day {} {:02}:{}0", 1 + last as usize / DAY, last as usize % DAY / 6, last as usize % 6);
            new_events(stage, &mut shown).iter().for_each(|event| println!("{clock}  {event}"));
        }
        last = present;
    }
    accounts
}

fn new_events(stage: &Stage, shown: &mut HashSet<String>) -> Vec<String> {
    let decisions = |name: &'static str| {
        stage.status(name)["decisions"]
            .as_array()
            .cloned()
            .unwrap_or_default()
            .into_iter()
            .map(move |decision| (name, decision))
    };
    let fresh = ["web", "pool"]
        .into_iter()
        .flat_map(decisions)
        .filter(|(name, decision)| shown.insert(format!("{name} {decision}")));
    fresh.map(|(name, decision)| format!("{name:5}{}", decision["message"].as_str().unwrap_or_default())).collect()
}

fn generated() -> Vec<f64> {
    let mut random = StdRng::seed_from_u64(1);
    let bin = |bin: usize| {
        let hour = (bin % DAY) as f64 / 6.0;
        let office = if (8.0..18.0).contains(&hour) && bin / DAY % 7 < 5 { 0.6 } else { 0.0 };
        (1.0 - 0.5 * (TAU * (hour - 3.0) / 24.0).cos() + office) * random.random_range(0.96..1.04)
    };
    scaled((0..LONGEST_HISTORY + LIVE).map(bin).collect())
}

/// The end of a trace in bins of ten minutes, as `foresail` reads it. A gap repeats the value before it.
fn recorded(path: &str) -> Result<Vec<f64>, String> {
    let plan = tempfile::NamedTempFile::new().map_err(|error| error.to_string())?;
    run(backtest(Path::new(path), "none").arg("--plan").arg(plan.path()), "")?;
    let plan = std::fs::read_to_string(plan.path()).map_err(|error| error.to_string())?;
    let bridge = |last: &mut f64, row: &str| {
        *last = row.split(',').nth(2)?.parse().unwrap_or(*last);
        Some(*last)
    };
    let mut loads: Vec<f64> = plan.lines().skip(1).scan(0.0, bridge).collect();
    loads.drain(..loads.len().saturating_sub(LONGEST_HISTORY + LIVE));
    Ok(scaled(loads))
}

fn scaled(loads: Vec<f64>) -> Vec<f64> {
    let mean = loads.iter().sum::<f64>() / loads.len() as f64;
    loads.iter().map(|load| (1e3 * load * MEAN_CORES / mean).round() / 1e3).collect()
}

fn backtest(trace: &Path, model: &str) -> Command {
    let mut command = Command::new(foresail());
    command.arg("backtest").arg(trace).args([
        "--model",
        model,
        "--step",
        "10m",
        "--startup",
        "10m",
        "--unit-capacity",
        "1",
        "--output",
        "json",
    ]);
    command
}

fn cheapest_hpa(cores: &[f64]) -> Result<(u32, u32), String> {
    let mut csv = "time,cores\n".to_owned();
    cores.iter().enumerate().for_each(|(bin, cores)| writeln!(csv, "{},{cores}", 1_700_000_400 + 600 * bin).unwrap());
    let result: Value = serde_json::from_str(&run(backtest(Path::new("-"), "peak").args(["--warmup", "1d"]), &csv)?)
        .map_err(|error| error.to_string())?;
    let setting = |name: &str, otherwise| result["cheapestHpa"][name].as_u64().map_or(otherwise, |value| value as u32);
    Ok((setting("targetPercent", 50), setting("minReplicas", 1)))
}
