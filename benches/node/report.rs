//! Turns a run into figures, and prints them.

use serde_json::Value;

use crate::{
    contender::Contender,
    run::{ROW_SECONDS, Record, Sample},
    scenario::Scenario,
    support::Outcome,
    verdict::{Ratios, Score},
};

/// Beyond either, the machine and not the autoscalers may have decided the run.
const MAX_BUSY_SHARE: f64 = 0.85;
const MAX_LATENESS_SECONDS: f64 = 0.1;

pub fn print_heading(contenders: &[Contender]) {
    println!(
        "Each column has ready/wanted replicas, the CPU use that an HPA sees, and the last row's failed requests."
    );
    let titles: String = contenders.iter().map(|contender| format!("{:>20}", contender.title())).collect();
    println!("second  requests/s{titles}");
}

pub fn print_row(scenario: &Scenario, sample: &Sample, outcomes: &[Outcome]) {
    let since = sample.second as f64 - ROW_SECONDS as f64;
    let just_failed = |outcome: &&Outcome| !outcome.served && outcome.due + outcome.latency >= since;
    print!("{:6}{:12.0}", sample.second, scenario.rates[sample.second]);
    for (target, count) in sample.counts.iter().enumerate() {
        let failed = outcomes.iter().filter(just_failed).filter(|outcome| outcome.target == target).count();
        let seen = count.seen_percent.map(|percent| format!("{percent}%")).unwrap_or_default();
        print!("{:7}/{:<3}{seen:>4}{failed:5}", count.ready, count.replicas);
    }
    println!("{}", if sample.second == scenario.scored_from { "  scored from here" } else { "" });
}

pub fn print_decisions(status: &Value) {
    println!("\nForesail's last decisions");
    for decision in status["decisions"].as_array().into_iter().flatten() {
        let [time, message] = ["time", "message"].map(|field| decision[field].as_str().unwrap_or_default());
        println!("  {time}  {message}");
    }
}

/// Prints the table of results too.
pub fn ratios(contenders: &[Contender], record: &Record) -> Ratios {
    println!("\n{:16}{:>10}{:>10}{:>16}{:>17}", "", "Requests", "Failed", "p99 of served", "Replica-seconds");
    let mut scores = Vec::new();
    for (target, contender) in contenders.iter().enumerate() {
        let own: Vec<&Outcome> = record.outcomes.iter().filter(|outcome| outcome.target == target).collect();
        let latencies: Vec<f64> = own.iter().filter(|outcome| outcome.served).map(|outcome| outcome.latency).collect();
        let (name, sent, failed) = (contender.title(), own.len(), own.len() - latencies.len());
        let replica_seconds: f64 = record.samples.iter().map(|sample| sample.counts[target].replicas as f64).sum();
        println!("{name:16}{sent:10}{failed:10}{:13.0} ms{replica_seconds:17.0}", 1e3 * p99(latencies));
        scores.push(Score { failed: failed as f64, replica_seconds });
    }
    let ratios @ Ratios { failures, cost } = Ratios::of(scores[0], &scores[1..]);
    println!(
        "Foresail has {failures:.2} of the HPAs' failures at equal cost, and {cost:.2} of their cost at equal failures."
    );
    ratios
}

/// Prints the state of the machine too.
pub fn was_too_busy(record: &Record) -> bool {
    let busy_share = |samples: &[Sample]| samples[samples.len() - 1].cpu.busy_share_since(samples[0].cpu);
    let busy = busy_share(&record.samples);
    let busiest = record.samples.windows(11).map(busy_share).fold(0.0, f64::max);
    let lateness = p99(record.outcomes.iter().map(|outcome| outcome.lateness).collect());
    println!("\nThe machine was {:.0}% busy, and {:.0}% in its busiest 10 s.", 1e2 * busy, 1e2 * busiest);
    println!("The generator sent 99% of the requests within {:.0} ms of their time.", 1e3 * lateness);
    busy > MAX_BUSY_SHARE || lateness > MAX_LATENESS_SECONDS
}

fn p99(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get(values.len() * 99 / 100).copied().unwrap_or(f64::NAN)
}
