//! Plays the day on all contenders at once.

use std::time::Instant;

use serde_json::Value;

use crate::{
    contender::Contender,
    history,
    machine::CpuTimes,
    settings::{DAY, LEAD, SPEED_UP},
    support::{Cluster, Prometheus, Stage, Steer, now, pause},
    trace::Trace,
    verdict::Score,
};

/// In seconds. Nodes change seldom, and their list is long.
const POD_INTERVAL: f64 = 0.2;
const NODE_INTERVAL: f64 = 1.0;

pub struct Record {
    pub scores: Vec<Score>,
    /// The share of the machine's CPU that was in use.
    pub busy: f64,
    /// Why the contenders did not start level, if they did not.
    pub flaw: Option<String>,
}

pub fn play(trace: &Trace) -> Record {
    println!("Starting the cluster");
    let cluster = Cluster::with_karpenter(SPEED_UP).with_crds();
    let earlier = trace.earlier();
    let scored_from = now() + LEAD as i64;
    let start = scored_from - earlier.len() as i64;
    println!("Loading {} earlier days into Prometheus", earlier.len() / DAY);
    let prometheus = Prometheus::with_history(&cluster, &history::recording(start, earlier));

    // The stand-in for the metrics API parses a load for every pod, so it gets only the part that is played.
    let played = earlier.len() - LEAD;
    let replicas = history::hpa_replicas(earlier)[played] as u32;
    for contender in Contender::all() {
        let objects = contender.objects(replicas, start + played as i64, &trace.cores[played..]);
        Stage::on(&cluster, &contender.pool()).apply(&objects);
    }
    let [headroom, node_room] = [Contender::Headroom, Contender::NodeRoom].map(Contender::pool);
    let values = format!(
        "namespaces: [{headroom}, {node_room}], nodePools: {{namespaces: [{headroom}]}}, nodeRoom: {{enabled: true}}, prometheus: {}",
        prometheus.values()
    );
    let operator = Stage::on(&cluster, "foresail").install(&values).start();
    let wait = (scored_from - now()).max(0);
    println!("Training; the day begins in {wait} s");
    pause(wait as f64);

    let flaw = unready(&cluster);
    let before = CpuTimes::read();
    let (pending, nodes) = std::thread::scope(|scope| {
        let pending = scope.spawn(|| integrate(POD_INTERVAL, || pending_pods(&cluster)));
        let nodes = integrate(NODE_INTERVAL, || launched_nodes(&cluster));
        (pending.join().unwrap(), nodes)
    });
    let busy = CpuTimes::read().busy_share_since(before);
    operator.stop();

    let scores = Contender::all().into_iter().zip(pending).zip(nodes);
    let score = |((contender, pending_seconds), node_seconds)| Score { contender, pending_seconds, node_seconds };
    Record { scores: scores.map(score).collect(), busy, flaw }
}

fn unready(cluster: &Cluster) -> Option<String> {
    for contender in Contender::all() {
        let stage = Stage::existing(cluster, &contender.pool());
        if stage.serving_nodes() == 0 {
            return Some(format!("the pool {} had no node when the day began", stage.namespace));
        }
        if matches!(contender, Contender::Headroom | Contender::NodeRoom) {
            match stage.status("web")["metrics"][0]["forecast"]["model"].as_str() {
                Some(model) => println!("{contender} begins with the model {model}"),
                None => return Some(format!("the scaler in {} had no forecast when the day began", stage.namespace)),
            }
        }
    }
    None
}

/// Sums each contender's count over the day. `look` names the pool of each thing that counts.
fn integrate(interval: f64, look: impl Fn() -> Vec<Value>) -> Vec<f64> {
    let pools: Vec<String> = Contender::all().into_iter().map(Contender::pool).collect();
    let mut totals = vec![0.0; pools.len()];
    let (started, mut counted_until) = (Instant::now(), 0.0);
    while counted_until < DAY as f64 {
        let seen = look();
        pause(interval);
        let elapsed = started.elapsed().as_secs_f64().min(DAY as f64);
        for (total, pool) in totals.iter_mut().zip(&pools) {
            *total += (elapsed - counted_until) * seen.iter().filter(|name| *name == pool).count() as f64;
        }
        counted_until = elapsed;
    }
    totals
}

/// Placeholders do not count, even if they were to carry the workload's labels.
fn pending_pods(cluster: &Cluster) -> Vec<Value> {
    let pods = list(cluster, "/api/v1/pods?labelSelector=app=web&fieldSelector=status.phase=Pending&resourceVersion=0");
    let real = pods.iter().filter(|pod| pod["spec"]["priority"] == 0);
    real.map(|pod| pod["metadata"]["namespace"].clone()).collect()
}

/// A node is paid for from its launch until it is gone.
fn launched_nodes(cluster: &Cluster) -> Vec<Value> {
    let claims = list(cluster, "/apis/karpenter.sh/v1/nodeclaims?resourceVersion=0");
    claims.iter().map(|claim| claim["metadata"]["labels"]["pool"].clone()).collect()
}

/// A list that fails must not pass for an empty one.
fn list(cluster: &Cluster, path: &str) -> Vec<Value> {
    match cluster.get(path)["items"].take() {
        Value::Array(items) => items,
        _ => panic!("{path} could not be read"),
    }
}
