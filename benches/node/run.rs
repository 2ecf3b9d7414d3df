//! Plays one round of a scenario, with all contenders side by side.

use crate::{
    contender::Contender,
    machine::CpuTimes,
    report,
    scenario::{SCRAPE_SECONDS, Scenario},
    support::*,
};

/// Seconds between the rows that are printed during a run.
pub const ROW_SECONDS: usize = 5;
/// By then the CPU samples show the traffic, and no longer the idle pods before it.
const AUTOSCALED_FROM: usize = 30;

/// The state at the start of one second.
pub struct Sample {
    pub second: usize,
    pub cpu: CpuTimes,
    /// In the order of the contenders.
    pub counts: Vec<Count>,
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

/// `phase` is the second, within metrics-server's period by the wall clock, at which the round begins.
pub fn play(cluster: &Cluster, scenario: &Scenario, phase: i64) -> Record {
    let stage = Stage::on(cluster, &format!("phase-{phase}"));
    let (contenders, Web { millicores, request, .. }) = (&scenario.contenders, scenario.web);
    let pods_per_request = f64::from(request.unwrap_or(millicores)) / f64::from(millicores);
    let first_load = scenario.rates[0] / scenario.web.rate_that_fills(pods_per_request);
    let web = |contender: &Contender| Web { replicas: contender.replicas_for(first_load), ..scenario.web };
    let services: Vec<_> =
        contenders.iter().map(|contender| web(contender).deploy(&stage, &contender.name())).collect();
    pause((phase - now()).rem_euclid(SCRAPE_SECONDS) as f64);
    let traffic = Traffic::start(cluster, &services, &scenario.rates);

    report::print_heading(contenders);
    let mut samples = Vec::new();
    for second in 0..scenario.rates.len() {
        pause((second as f64 - traffic.elapsed()).max(0.0));
        let sample = sample(&stage, contenders, second);
        if second == AUTOSCALED_FROM {
            stage.apply(&contenders.iter().map(|contender| contender.autoscaler(scenario)).collect::<Vec<_>>());
        }
        if second.is_multiple_of(ROW_SECONDS) {
            report::print_row(scenario, &sample, &traffic.outcomes());
        }
        samples.push(sample);
    }
    let mut outcomes = traffic.finish();
    report::print_decisions(&stage.status(&Contender::Foresail.name()));
    clear(&stage, contenders);

    outcomes.retain(|outcome| outcome.due >= scenario.scored_from as f64);
    Record { samples: samples.split_off(scenario.scored_from), outcomes }
}

fn clear(stage: &Stage, contenders: &[Contender]) {
    for &contender in contenders {
        let kind = if contender == Contender::Foresail { "predictivescalers" } else { "horizontalpodautoscalers" };
        stage.delete(&format!("{kind}/{}", contender.name()));
        stage.delete(&format!("deployments/{}", contender.name()));
    }
    until("the pods to go", || stage.list("pods").len(), |pods| *pods == 0);
}

fn sample(stage: &Stage, contenders: &[Contender], second: usize) -> Sample {
    let deployments = stage.list("deployments");
    let hpas = stage.list("horizontalpodautoscalers");
    let counts = contenders.iter().map(|contender| {
        let is_own = |object: &&serde_json::Value| object["metadata"]["name"] == contender.name();
        let deployment = deployments.iter().find(is_own).expect("the API server lists every Deployment");
        let seen = hpas.iter().find(is_own).map(|hpa| &hpa["status"]["currentMetrics"][0]["resource"]["current"]);
        Count {
            replicas: deployment["spec"]["replicas"].as_u64().unwrap(),
            ready: deployment["status"]["readyReplicas"].as_u64().unwrap_or(0),
            seen_percent: seen.and_then(|current| current["averageUtilization"].as_u64()),
        }
    });
    Sample { second, cpu: CpuTimes::read(), counts: counts.collect() }
}
