//! `make bench-node`: the same real server and the same requests, under Foresail and under three real HPAs.
//!
//! `SCENARIO` is step or wave, to run one alone. `FORESAIL_BIN` chooses the operator's binary.

mod contender;
mod machine;
mod report;
mod run;
mod scenario;
#[path = "../../tests/support/mod.rs"]
mod support;
mod verdict;

use std::process::ExitCode;

use scenario::Scenario;
use verdict::{Score, Verdict};

fn main() -> ExitCode {
    let chosen = std::env::var("SCENARIO").unwrap_or_default();
    if !["", "step", "wave"].contains(&chosen.as_str()) {
        eprintln!("SCENARIO is step or wave, not {chosen}");
        return ExitCode::from(2);
    }
    if !support::is_root() {
        eprintln!("A real node needs root");
        return ExitCode::from(2);
    }

    let mut verdicts = Vec::new();
    if chosen != "wave" {
        verdicts.push(measure("Step", &scenario::step(), |scores| {
            let hpa = scores.iter().find(|score| score.name == "HPA 60%").unwrap();
            Verdict::on_losses(&scores[0], hpa)
        }));
    }
    if chosen != "step" {
        verdicts.push(measure("Wave", &scenario::wave(), |scores| Verdict::on_cost(&scores[0], &scores[1..])));
    }
    let texts: Vec<&str> = verdicts.iter().map(|verdict| verdict.text.as_str()).collect();
    println!("\n{}", texts.join(" "));
    if verdicts.iter().all(|verdict| verdict.met) { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// `judge` gets Foresail's score first, and then those of the HPAs.
fn measure(title: &str, scenario: &Scenario, judge: fn(&[Score]) -> Verdict) -> Verdict {
    let web = scenario.web;
    println!("\n{title}: {}.", scenario.description);
    println!("A pod has {}m of CPU, and sleeps for {} s before it serves.", web.millicores, web.startup_seconds);
    let record = run::play(scenario);
    let Verdict { met, text } = judge(&report::scores(&record));
    match report::flaw(scenario, &record) {
        Some(flaw) => Verdict { met: false, text: format!("{title}: {text}, but VOID since {flaw}.") },
        None => Verdict { met, text: format!("{title}: {text}.") },
    }
}
