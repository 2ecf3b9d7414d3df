//! `make demo`: Foresail and the real HPA under the same load on a local cluster, with two days played in minutes.

mod chart;
mod history;
mod stall;
#[path = "../../tests/support/mod.rs"]
mod support;

use std::collections::HashSet;

use history::{DAY, History, LONGEST_HISTORY, MEAN_CORES};
use serde_json::Value;
use stall::Watchdog;
use support::{objects::*, *};

/// One second stands for ten minutes.
const SPEED_UP: u32 = 600;
/// The seconds that the cluster gets to settle, and the operator to train, before the two days begin.
const LEAD: usize = 35;
const THRESHOLD: f64 = 0.8;
const MOST_REPLICAS: u32 = 200;

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let trace = arguments.get(1).map(String::as_str);
    let outcome = History::of(trace).and_then(|history| match arguments.first().map(String::as_str) {
        Some("replay") => replay(&history, trace),
        Some("live") => live(&history),
        _ => Err("usage: demo replay|live [TRACE]".to_owned()),
    });
    if let Err(message) = outcome {
        eprintln!("{}", message.trim());
        std::process::exit(1);
    }
}

/// What `foresail backtest` makes of the two days, which needs no cluster.
fn replay(history: &History, trace: Option<&str>) -> Result<(), String> {
    let source = trace.map_or_else(
        || "GENERATED: a daily and weekly pattern with noise".to_owned(),
        |path| format!("read from {path}"),
    );
    println!("The load is {source}, scaled to a mean of {MEAN_CORES} cores.");
    println!("{}", chart::draw(history.played(), &[("Foresail, replayed", &history.replayed()?)]));
    Ok(())
}

fn live(history: &History) -> Result<(), String> {
    let History { cores, earlier } = history.clone();
    let hours = std::env::var("DEMO_HOURS").map_or(Some(48), |hours| hours.parse().ok());
    let hours: usize = hours.filter(|hours| (1..=48).contains(hours)).ok_or("DEMO_HOURS must be from 1 to 48")?;
    let played = &cores[earlier..earlier + hours * DAY / 24];
    let (target, minimum) = history.cheapest_hpa()?;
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
        "maxReplicas: {MOST_REPLICAS}, startupTime: 2s, forecast: {{model: auto, seasons: [{DAY}s, {}s], history: {LONGEST_HISTORY}s, retrainInterval: 2m}}",
        7 * DAY
    );
    stage.apply(&[slow_start("web"), load("web", start, &cores), scaler("web", &fields)]);
    stage.apply(&[slow_start("twin"), load("twin", start, &cores), hpa("twin", target, minimum, MOST_REPLICAS)]);
    stage.apply(&[
        machine_deployment(6),
        pool_load("demo", start, &cores),
        pool_scaler("demo", "Scale", &format!("{fields}, nodePool: {{maxParallelDrains: 3}}")),
    ]);
    let operator =
        stage.install(&format!("prometheus: {}, nodePools: {{namespaces: [demo]}}", prometheus.values())).start();
    println!("Training; the last {hours} hours begin in {} s", (live_from - now()).max(0));
    pause((live_from - now()).max(0) as f64);

    let accounts = watch(&stage, played, live_from).map_err(|stall| {
        let log = |part: &str| {
            let text = std::fs::read_to_string(cluster.dir.join(format!("{part}.log"))).unwrap_or_default();
            format!("The last line of {part}'s log: {}\n", text.lines().last().unwrap_or_default())
        };
        let logs: String = ["etcd", "kube-apiserver", "kube-controller-manager", "kwok"].map(log).concat();
        format!(
            "{logs}\nThe cluster has stalled, so there is no result: {stall}. Is the machine busy with something else?"
        )
    })?;
    let counts = [("Foresail", accounts[0].counts.as_slice()), ("HPA", &accounts[1].counts)];
    println!("\n{}", chart::draw(played, &counts));
    println!("\n{:38}{:>16}{:>20}", "", "Paid", "Above 80% of ready");
    let names = ["Foresail".to_owned(), format!("HPA, target {target}%"), "Foresail's node pool".to_owned()];
    for ((name, account), unit) in names.iter().zip(accounts).zip(["replica", "replica", "node"]) {
        println!(
            "{name:32}{:>8.0} {unit:>7}-hours{:>19.1}%",
            hours as f64 * account.paid / account.seconds,
            100.0 * account.above / account.seconds
        );
    }
    operator.stop();
    Ok(())
}

#[derive(Default)]
struct Account {
    /// What was paid for in each second.
    counts: Vec<f64>,
    seconds: f64,
    paid: f64,
    above: f64,
}

/// Samples the three targets ten times a second, and prints events as they come.
fn watch(stage: &Stage, cores: &[f64], from: i64) -> Result<[Account; 3], String> {
    let elapsed = || jiff::Timestamp::now().as_millisecond() as f64 / 1e3 - from as f64;
    let (mut accounts, mut last) = (<[Account; 3]>::default(), elapsed().max(0.0));
    let (mut shown, mut watchdogs) = (HashSet::new(), <[Watchdog; 2]>::default());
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
        for (watchdog, (name, (asked, ready))) in watchdogs.iter_mut().zip([("web", web), ("twin", twin)]) {
            watchdog.check(present, asked, ready, demand).map_err(|why| format!("Deployment {name} {why}"))?;
        }
        for (account, (paid, ready_cores)) in accounts.iter_mut().zip([web, twin, pool]) {
            account.counts.resize(cores.len().min(present as usize + 1), paid);
            account.seconds += present - last;
            account.paid += (present - last) * paid;
            account.above += (present - last) * f64::from(demand > THRESHOLD * ready_cores);
        }
        if present as usize > last as usize {
            let clock = chart::clock(last as usize);
            new_events(stage, &mut shown).iter().for_each(|event| println!("{clock}  {event}"));
        }
        last = present;
    }
    Ok(accounts)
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
