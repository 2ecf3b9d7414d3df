//! Plays a scenario on a fresh node, with all contenders side by side.

use serde_json::json;

use crate::{
    contender::{CONTENDERS, Contender, MAX_REPLICAS},
    machine::CpuTimes,
    report,
    scenario::Scenario,
    support::*,
};

/// Seconds between the rows that are printed during a run.
pub const ROW_SECONDS: usize = 5;

/// The state at the start of one second.
pub struct Sample {
    pub second: usize,
    pub cpu: CpuTimes,
    /// In the order of `CONTENDERS`.
    pub counts: [Count; CONTENDERS.len()],
}

#[derive(Clone, Copy)]
pub struct Count {
    pub replicas: u64,
    pub ready: u64,
    /// The CPU use that an HPA last saw, in percent of the requests.
    pub seen_percent: Option<u64>,
}

/// The scored part of a run.
pub struct Record {
    pub samples: Vec<Sample>,
    pub outcomes: Vec<Outcome>,
}

pub fn play(scenario: &Scenario) -> Record {
    let cluster = Cluster::with_real_node(scenario.speed_up);
    cluster.install_as_pods("home", &json!({"replicas": 1}));
    let stage = Stage::on(&cluster, "bench");
    let services = CONTENDERS.map(|contender| scenario.web.deploy(&stage, &contender.name()));
    let traffic = Traffic::start(&cluster, &services, &scenario.rates);

    report::print_heading();
    let mut samples = Vec::new();
    for second in 0..scenario.rates.len() {
        pause((second as f64 - traffic.elapsed()).max(0.0));
        let sample = sample(&stage, second);
        steer(&stage, scenario, second);
        if second.is_multiple_of(ROW_SECONDS) {
            report::print_row(scenario, &sample, &traffic.outcomes());
        }
        samples.push(sample);
    }
    let mut outcomes = traffic.finish();
    report::print_decisions(&stage.status(&Contender::Foresail.name()));

    outcomes.retain(|outcome| outcome.due >= scenario.scored_from as f64);
    Record { samples: samples.split_off(scenario.scored_from), outcomes }
}

fn steer(stage: &Stage, scenario: &Scenario, second: usize) {
    /// By then the CPU samples show the traffic, and no longer the idle pods before it.
    const FIRST_SECOND: usize = 30;

    // The HPA at 50% would grow before the step. Foresail is never held, since letting go would announce the step.
    let is_held = |contender| scenario.level_start && contender == Contender::Hpa { percent: 50 };
    if second == FIRST_SECOND {
        let most = |contender| if is_held(contender) { scenario.web.replicas } else { MAX_REPLICAS };
        stage.apply(&CONTENDERS.map(|contender| contender.autoscaler(scenario, most(contender))));
    }
    if second == scenario.scored_from {
        for contender in CONTENDERS.into_iter().filter(|contender| is_held(*contender)) {
            stage.apply(&[contender.autoscaler(scenario, MAX_REPLICAS)]);
        }
    }
}

fn sample(stage: &Stage, second: usize) -> Sample {
    let deployments = stage.list("deployments");
    let hpas = stage.list("horizontalpodautoscalers");
    let counts = CONTENDERS.map(|contender| {
        let is_own = |object: &&serde_json::Value| object["metadata"]["name"] == contender.name();
        let deployment = deployments.iter().find(is_own).expect("the API server lists every Deployment");
        let seen = hpas.iter().find(is_own).map(|hpa| &hpa["status"]["currentMetrics"][0]["resource"]["current"]);
        Count {
            replicas: deployment["spec"]["replicas"].as_u64().unwrap(),
            ready: deployment["status"]["readyReplicas"].as_u64().unwrap_or(0),
            seen_percent: seen.and_then(|current| current["averageUtilization"].as_u64()),
        }
    });
    Sample { second, cpu: CpuTimes::read(), counts }
}
