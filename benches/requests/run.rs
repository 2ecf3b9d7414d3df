//! Plays the days on all sides at once. Each has a namespace and a NodePool of one name.

use std::{collections::BTreeSet, time::Instant};

use serde_json::Value;

use crate::{
    fleet::{DAY, Side, Workload},
    kubelet,
    machine::CpuTimes,
    support::{Cluster, NodePool, Prometheus, Recording, Stage, condition, now, pause},
};

pub const SIDES: [Side; 4] = [Side::Given, Side::Vertical, Side::Foresail, Side::ForesailEvicting];
const VPA_PARTS: [&str; 4] = ["vpa-crds", "vpa-recommender", "vpa-updater", "vpa-admission-controller"];
/// The reasons of the Events in which Karpenter, the VPA and Foresail tell of an eviction.
const EVICTIONS: [&str; 3] = ["Evicted", "EvictedByVPA", "Moved"];
const DAYS_PLAYED: usize = 2;
/// The index of the first load that is scored. Prometheus holds the days before it.
const FIRST: usize = 7 * DAY;
/// The seconds that the pools get to start.
const LEAD: usize = 100;
/// For the HPA and Karpenter. Their fixed waits do not allow them the speed of the traces.
const SPEED_UP: u32 = 15;
/// Five minutes to start and one before consolidation, at that speed.
const NODES: NodePool = NodePool { startup_seconds: 20, consolidation_seconds: 4, gpus: 0 };
const THRESHOLD: f64 = 0.8;
/// In seconds.
const INTERVAL: f64 = 0.6;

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
pub fn play(workloads: &[Workload]) -> (Vec<[Score; SIDES.len()]>, f64) {
    println!("Starting the cluster");
    let cluster = Cluster::with_karpenter_and(SPEED_UP, &VPA_PARTS, &["--vpa-day", &format!("{DAY}s")]).with_crds();
    let scored_from = now() + LEAD as i64;
    let mut history = Recording::default();
    for side in SIDES.into_iter().filter(|side| side.is_foresail()) {
        for Workload { name, cores, .. } in workloads {
            history = history.deployment_cpu(side.name(), name, scored_from - FIRST as i64, &cores[..FIRST]);
        }
    }
    let prometheus = Prometheus::with_history(&cluster, &history);
    let stages = SIDES.map(|side| Stage::on(&cluster, side.name()));
    for (stage, side) in stages.iter().zip(SIDES) {
        let played = FIRST - LEAD..FIRST + DAYS_PLAYED * DAY + LEAD;
        let objects = workloads.iter().flat_map(|it| it.objects(side, scored_from - LEAD as i64, played.clone()));
        stage.apply(&NODES.objects(side.name()).into_iter().chain(objects).collect::<Vec<_>>());
    }
    let served = [Side::Foresail, Side::ForesailEvicting].map(Side::name);
    let values = format!("namespaces: {served:?}, requests: {{enabled: true}}, prometheus: {}", prometheus.values());
    let release = stages[Side::Foresail as usize].install(&values);
    while now() < scored_from - 3 {
        stages[1..].iter().for_each(|stage| _ = kubelet::attend(stage, &stage.list("pods?resourceVersion=0")));
        pause(2.0);
    }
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

fn play_day(stages: &[Stage<'_>; SIDES.len()], workloads: &[Workload], scored_from: i64) -> [Score; SIDES.len()] {
    let claims = |stage: &Stage<'_>| {
        stage.node_claims().iter().map(|claim| claim["metadata"]["name"].to_string()).collect::<BTreeSet<_>>()
    };
    let evictions = |stage: &Stage<'_>| {
        EVICTIONS.iter().map(|reason| stage.list(&format!("events?fieldSelector=reason={reason}")).len()).sum::<usize>()
    };
    let (mut scores, mut known, evicted) =
        (<[Score; SIDES.len()]>::default(), stages.each_ref().map(claims), stages.each_ref().map(evictions));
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
            score.deferred += if SIDES[side] == Side::Given { 0 } else { kubelet::attend(stage, &pods) };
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
