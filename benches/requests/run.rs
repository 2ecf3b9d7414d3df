//! Plays the days on both sides at once. Each has a namespace and a NodePool of one name.

use std::{collections::BTreeSet, time::Instant};

use serde_json::Value;

use crate::{
    fleet::{DAY, Workload},
    kubelet,
    machine::CpuTimes,
    support::{Cluster, NodePool, Prometheus, Recording, Stage, condition, now, pause},
};

const SIDES: [&str; 2] = ["given", "sized"];
const DAYS_PLAYED: usize = 2;
/// The index of the first load that is scored. Prometheus holds the two days before it.
const FIRST: usize = 7 * DAY;
/// The seconds that the pools get to start.
const LEAD: usize = 100;
/// For the HPA and Karpenter. Their fixed waits do not allow them the speed of the traces.
const SPEED_UP: u32 = 15;
/// Five minutes to start and one before consolidation, at that speed.
const NODES: NodePool = NodePool { startup_seconds: 20, consolidation_seconds: 4, gpus: 0 };
const THRESHOLD: f64 = 0.8;
/// In seconds.
const INTERVAL: f64 = 0.4;

#[derive(Default)]
pub struct Score {
    pub node_seconds: f64,
    pub core_seconds: f64,
    /// The mean share of the time in which a workload was above the threshold of what its ready pods were granted.
    pub breach: f64,
    pub evictions: usize,
    pub nodes_bought: usize,
    pub deferred: usize,
}

/// Each day's scores, and the share of the machine's CPU that was in use.
pub fn play(workloads: &[Workload]) -> (Vec<[Score; 2]>, f64) {
    println!("Starting the cluster");
    let cluster = Cluster::with_karpenter(SPEED_UP).with_crds();
    let scored_from = now() + LEAD as i64;
    let record = |all: Recording, workload: &Workload| {
        all.deployment_cpu(
            SIDES[1],
            &workload.name,
            scored_from - 2 * DAY as i64,
            &workload.cores[FIRST - 2 * DAY..FIRST],
        )
    };
    let prometheus = Prometheus::with_history(&cluster, &workloads.iter().fold(Recording::default(), record));
    let stages = SIDES.map(|side| Stage::on(&cluster, side));
    for (stage, is_sized) in stages.iter().zip([false, true]) {
        let (pool, played) = (&stage.namespace, FIRST - LEAD..FIRST + DAYS_PLAYED * DAY + LEAD);
        let objects =
            workloads.iter().flat_map(|it| it.objects(pool, is_sized, scored_from - LEAD as i64, played.clone()));
        stage.apply(&NODES.objects(pool).into_iter().chain(objects).collect::<Vec<_>>());
    }
    let release = stages[1].install(&format!("requests: {{enabled: true}}, prometheus: {}", prometheus.values()));
    pause((scored_from - 3 - now()).max(0) as f64);
    kubelet::attend(&stages[1], &stages[1].list("pods"));
    let (operator, before) = (release.start(), CpuTimes::read());
    pause((scored_from - now()).max(0) as f64);

    let days = (1..=DAYS_PLAYED)
        .inspect(|day| println!("Day {day}"))
        .map(|_| play_day(&stages, workloads, scored_from))
        .collect();
    let busy = CpuTimes::read().busy_share_since(before);
    operator.stop();
    (days, busy)
}

fn play_day(stages: &[Stage<'_>; 2], workloads: &[Workload], scored_from: i64) -> [Score; 2] {
    let claims = |stage: &Stage<'_>| {
        stage.node_claims().iter().map(|claim| claim["metadata"]["name"].to_string()).collect::<BTreeSet<_>>()
    };
    let evictions = |stage: &Stage<'_>| stage.list("events?fieldSelector=reason=Evicted").len();
    let (mut scores, mut known, evicted) =
        (<[Score; 2]>::default(), stages.each_ref().map(claims), stages.each_ref().map(evictions));
    let (started, mut counted_until) = (Instant::now(), 0.0);
    while counted_until < DAY as f64 {
        pause(INTERVAL);
        let elapsed = started.elapsed().as_secs_f64().min(DAY as f64);
        let seconds = elapsed - std::mem::replace(&mut counted_until, elapsed);
        for (side, (stage, score)) in stages.iter().zip(&mut scores).enumerate() {
            let (index, pods, nodes) =
                (FIRST + (now() - scored_from) as usize, stage.list("pods?resourceVersion=0"), claims(stage));
            let is_above =
                |workload: &&Workload| workload.cores[index] > THRESHOLD * ready_cores(&pods, &workload.name) + 1e-3;
            score.breach += seconds * workloads.iter().filter(is_above).count() as f64 / (workloads.len() * DAY) as f64;
            score.core_seconds += seconds * pods.iter().map(kubelet::granted).sum::<f64>();
            score.node_seconds += seconds * nodes.len() as f64;
            score.nodes_bought += nodes.into_iter().filter(|node| known[side].insert(node.clone())).count();
            score.deferred += if side == 1 { kubelet::attend(stage, &pods) } else { 0 };
        }
    }
    for ((score, stage), earlier) in scores.iter_mut().zip(stages).zip(evicted) {
        score.evictions = evictions(stage) - earlier;
    }
    scores
}

fn ready_cores(pods: &[Value], workload: &str) -> f64 {
    let serves = |pod: &&Value| {
        pod["metadata"]["labels"]["app"] == workload
            && pod["metadata"]["deletionTimestamp"].is_null()
            && condition(&pod["status"], "Ready")["status"] == "True"
    };
    pods.iter().filter(serves).map(kubelet::granted).sum()
}
