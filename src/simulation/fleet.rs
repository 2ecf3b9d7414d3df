//! `make simulate-fleet`: two weeks of real VMs, each as one pod, on nodes that are consolidated and that defer resizes.
//!
//! A step of 15 seconds stands for the five minutes of each sample. Sizing takes its times from the length of the history.

use std::path::Path;

use serde_json::{Value, json};

use super::{
    START,
    app::Load,
    manifests,
    nodes::{Autoscaler, Nodes},
    stage::*,
};
use crate::series::stats;

const STEP: i64 = 15;
/// In steps.
const DAY: i64 = 288;
/// In days: what Prometheus holds at the start, and what passes before the score begins.
const HISTORY: i64 = 6;
const SETTLING: i64 = 1;
const NODE_CORES: f64 = 15.0;
/// Larger VMs would have a node to themselves.
const LARGEST_REQUEST: f64 = 8.0;
/// A node starts in five minutes, and is removed no sooner than an hour after it got a pod.
const KARPENTER: Autoscaler = Autoscaler { startup: STEP, quiet: 12 * STEP };
/// In steps: a pod that is still Pending has been left so.
const LEFT_PENDING: i64 = 3;

struct Machine {
    name: String,
    request: f64,
    load: Load,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Sizing {
    AsGiven,
    /// The VPA's rule in outline: each day, the 90th percentile of eight days plus 15%. A pod that cannot grow is evicted.
    Percentile,
    Foresail,
    ForesailEvicting,
}

#[derive(Debug, Default)]
struct Score {
    nodes: f64,
    /// Shares of the pods' time: over the request on a node whose cores are all in use, and over 80% of the request.
    starved: f64,
    breach: f64,
    /// For each pod and day: by Foresail, and by the consolidation of nodes.
    evictions: f64,
    consolidations: f64,
    left_pending: usize,
}

/// In steps. On a few nodes, one more or less would decide the result, so each VM is played three times.
const SHIFTS: [i64; 3] = [0, 2 * DAY + 12, 4 * DAY - 12];

/// A column is named for its VM and the millicores that it was given. A gap is no load.
fn read(file: &Path) -> Vec<Machine> {
    let mut reader = csv::Reader::from_path(file).unwrap();
    let names = reader.headers().unwrap().clone();
    let rows = reader.records().map(Result::unwrap).collect::<Vec<_>>();
    let machine = |(copy, (column, name)): (usize, (usize, &str))| {
        let request = name.split_once(':')?.1.parse::<f64>().ok()? / 1e3;
        let mut values: Vec<f64> = rows.iter().map(|row| row[column].parse().unwrap_or(0.0) / 1e3).collect();
        values[((HISTORY + SETTLING) * DAY) as usize..].rotate_right(SHIFTS[copy] as usize);
        let load = Load { start: START - HISTORY * DAY * STEP, spacing: STEP, values: values.into() };
        (request <= LARGEST_REQUEST).then(|| Machine { name: format!("vm{column:03}-{copy}"), request, load })
    };
    (0..SHIFTS.len())
        .flat_map(|copy| names.iter().enumerate().map(move |column| (copy, column)))
        .filter_map(machine)
        .collect()
}

/// Each is busy for three hours a day. Half of them share those hours.
fn made_up() -> Vec<Machine> {
    let machine = |index: i64| {
        let busy_from = if index % 2 == 0 { DAY / 3 } else { index * DAY / 12 };
        let cores = |step: i64| if (step - busy_from).rem_euclid(DAY) < DAY / 8 { 2.5 } else { 0.2 };
        let load = Load { start: START, spacing: STEP, values: (0..DAY).map(cores).collect() };
        Machine { name: format!("vm{index:03}"), request: 7.0, load }
    };
    (0..12).map(machine).collect()
}

fn scaler_of(name: &str, evicts: bool) -> Value {
    let [day, week, history] = [1, 7, 14].map(|days| days * DAY * STEP);
    let forecast =
        format!("{{step: {STEP}s, seasons: [{day}s, {week}s], history: {history}s, retrainInterval: {day}s}}");
    let requests =
        format!("{{containers: [{{name: app, cpu: {{}}}}], allowEviction: {evicts}, allowDowntime: {evicts}}}");
    default_scaler(name, &format!("maxReplicas: 1, forecast: {forecast}, requests: {requests}"))
}

fn follow_percentile(stage: &Stage, machines: &[Machine]) {
    let mut entries = json!({});
    let now = now();
    for Machine { name, request, load } in machines {
        let times = (now - 8 * DAY * STEP..now).step_by(STEP as usize).filter(|time| *time >= load.start);
        let usual = stats::quantile(&mut times.map(|time| load.at(time) as f32).collect::<Vec<_>>(), 0.9).unwrap();
        let cores = format!("{:.3}", (1.15 * usual).max(0.025));
        let entry = json!({"container": "app", "resource": "cpu", "template": request.to_string(), "request": cores});
        entries[format!("ReplicaSet/{name}")] = json!({"requests": [entry]});
        let pods: Vec<u32> = stage.cluster().app(name).workload.pods.iter().map(|pod| pod.id).collect();
        for id in pods {
            let resized = json!({"spec": {"containers": [{"name": "app", "resources": {"requests": {"cpu": cores}}}]}});
            stage.merge(&format!("pods/{}", manifests::pod_name(name, id)), &resized);
        }
    }
    stage.apply(&[
        json!({"kind": "InitialSizeTable", "metadata": {"name": "foresail"}, "spec": {"workloads": entries}}),
    ]);
    stage.cluster().store.has_resizes = true;
    pause(2.0);
    for pod in stage.list("pods").iter().filter(|pod| !condition(&pod["status"], "PodResizePending").is_null()) {
        stage.cluster().app(pod["metadata"]["labels"]["app"].as_str().unwrap()).workload.pods.clear();
    }
}

fn play(machines: &[Machine], sizing: Sizing, days: i64) -> Score {
    let stage = Stage::new();
    {
        let cluster = &mut *stage.cluster();
        (cluster.resolution, cluster.retention) = (STEP, HISTORY * DAY * STEP);
        cluster.nodes = Some(Nodes::new(0, NODE_CORES, Some(KARPENTER), &mut cluster.store));
    }
    for Machine { name, request, load } in machines {
        stage.apply(&[with_resources(deployment(name, 1), &format!("requests: {{cpu: '{request}'}}"))]);
        stage.cluster().app(name).load = load.clone();
    }
    // Passes then come just after the samples.
    pause(2.0 * STEP as f64 + 1.5);
    let _operator = matches!(sizing, Sizing::Foresail | Sizing::ForesailEvicting).then(|| {
        stage.apply(&Vec::from_iter(machines.iter().map(|it| scaler_of(&it.name, sizing == Sizing::ForesailEvicting))));
        stage.start()
    });

    let mut score = Score::default();
    let steps = (days * DAY) as f64;
    let pod_days = (days * machines.len() as i64) as f64;
    for step in -SETTLING * DAY..days * DAY {
        if sizing == Sizing::Percentile && step % DAY == 0 {
            follow_percentile(&stage, machines);
        }
        pause(STEP as f64);
        let cluster = &mut *stage.cluster();
        let nodes = cluster.nodes.as_mut().unwrap();
        let now = cluster.store.now;
        if step < 0 {
            (cluster.evicted, nodes.consolidated_pods) = Default::default();
            continue;
        }
        let usage = Nodes::usage(&cluster.apps, now);
        let weight = 1.0 / steps / machines.len() as f64;
        for (node, pod, cores) in Nodes::demands(&cluster.apps, now) {
            score.starved += weight * f64::from(usage[&node] > NODE_CORES && cores > pod.template.request);
            score.breach += weight * f64::from(cores > 0.8 * pod.template.request + 1e-9);
        }
        let pods = cluster.apps.values().flat_map(|deployed| &deployed.app.workload.pods);
        score.left_pending +=
            pods.filter(|pod| pod.state.node.is_none() && (now - pod.created) / STEP == LEFT_PENDING).count();
        score.nodes += nodes.count() as f64 / steps;
        (score.evictions, score.consolidations) =
            (cluster.evicted.len() as f64 / pod_days, nodes.consolidated_pods as f64 / pod_days);
    }
    println!("{sizing:?}: {score:.4?}");
    score
}

/// Without `SIMULATION_FLEET`, a day of a small fleet that is made up.
#[test]
fn a_fleet_frees_nodes_and_starves_no_pod() {
    let (machines, days) =
        std::env::var_os("SIMULATION_FLEET").map_or_else(|| (made_up(), 1), |file| (read(Path::new(&file)), 14));
    let machines = &machines;
    let [given, percentile, steady, evicting] = std::thread::scope(|scope| {
        let all = [Sizing::AsGiven, Sizing::Percentile, Sizing::Foresail, Sizing::ForesailEvicting];
        all.map(|sizing| scope.spawn(move || play(machines, sizing, days))).map(|thread| thread.join().unwrap())
    });
    let tell = |score: &Score, rival: &Score, name: &str| {
        let (nodes, starved) = (score.nodes / rival.nodes, 100.0 * score.starved);
        let Score { evictions, left_pending, .. } = score;
        format!(
            "{nodes:.2} of the nodes {name}, {starved:.2}% starved, {evictions:.2} evictions for each pod and day, {left_pending} left Pending"
        )
    };
    println!(
        "Default: {}. With eviction: {}.",
        tell(&steady, &given, "as given"),
        tell(&evicting, &percentile, "under p90 + 15%")
    );
    assert!(steady.evictions == 0.0 && steady.left_pending + evicting.left_pending == 0, "a pod was harmed");
    assert!(steady.starved <= 0.001 && evicting.nodes < steady.nodes && steady.nodes < 0.6 * given.nodes);
}
