//! `make bench-node`: the same real server and the same requests, under Foresail and under real HPAs.
//!
//! `SCENARIO` is step, thread or wave, to run one alone. The wave's trace comes from `FORESAIL_DATA`, and `TRACE` names another
//! file there. `FORESAIL_BIN` chooses the operator's binary.

mod contender;
#[path = "../shared/machine.rs"]
mod machine;
#[path = "../shared/recorded.rs"]
mod recorded;
mod report;
mod run;
mod scenario;
#[path = "../../tests/support/mod.rs"]
mod support;
mod verdict;

use std::{path::Path, process::ExitCode};

use anyhow::{Context, Result, ensure};
use scenario::Scenario;
use support::Cluster;
use verdict::{Ratios, summary};

struct Verdict {
    is_void: bool,
    text: String,
}

fn main() -> ExitCode {
    match measure() {
        Ok(verdicts) => {
            let texts: Vec<&str> = verdicts.iter().map(|verdict| verdict.text.as_str()).collect();
            println!("\n{}", texts.join(" "));
            if verdicts.iter().any(|verdict| verdict.is_void) { ExitCode::FAILURE } else { ExitCode::SUCCESS }
        }
        Err(error) => {
            eprintln!("{error:#}");
            ExitCode::from(2)
        }
    }
}

fn measure() -> Result<Vec<Verdict>> {
    let setting = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
    let chosen = setting("SCENARIO").unwrap_or_default();
    ensure!(
        ["", "step", "thread", "wave"].contains(&chosen.as_str()),
        "SCENARIO is step, thread or wave, not {chosen}"
    );
    let is_chosen = |name: &str| chosen.is_empty() || chosen == name;
    ensure!(support::is_root(), "A real node needs root");
    let read_wave = |data: String| {
        let path = Path::new(&data).join("traces").join(setting("TRACE").unwrap_or(scenario::TRACE.to_owned()));
        scenario::wave(&path).with_context(|| format!("cannot play {}", path.display()))
    };
    let wave = if is_chosen("wave") { setting("FORESAIL_DATA").map(read_wave).transpose()? } else { None };

    let mut verdicts = Vec::new();
    let steps = [("step", "Step", scenario::step()), ("thread", "Single thread", scenario::thread())];
    for (_, title, scenario) in steps.iter().filter(|(name, ..)| is_chosen(name)) {
        verdicts.push(judge(title, scenario, |rounds| {
            let failures = rounds.iter().map(|round| round.failures).collect();
            summary(failures, "the failed requests of an HPA of the same cost")
        }));
    }
    match wave {
        Some(wave) => verdicts.push(judge("Wave", &wave, |rounds| {
            let costs = rounds.iter().map(|round| round.cost).collect();
            summary(costs, "the replica-seconds of an HPA that fails as little, or else least")
        })),
        None if !is_chosen("wave") => {}
        None => println!("SKIPPED the wave: set FORESAIL_DATA to the folder that holds traces/{}", scenario::TRACE),
    }
    Ok(verdicts)
}

/// All rounds share one node, so that metrics-server keeps its rhythm from one to the next.
fn judge(title: &str, scenario: &Scenario, verdict: fn(&[Ratios]) -> String) -> Verdict {
    let web = scenario.web;
    println!("\n{title}: {}.", scenario.description);
    println!("A pod can use {}m of CPU, and sleeps for {} s before it serves.", web.millicores, web.startup_seconds);
    let cluster = Cluster::with_real_node(scenario.speed_up);
    cluster.install_as_pods("home", &serde_json::json!({"replicas": 1}));
    let (mut rounds, mut is_void) = (Vec::new(), false);
    for &phase in scenario.phases {
        let record = run::play(&cluster, scenario, phase);
        rounds.push(report::ratios(&scenario.contenders, &record));
        is_void |= report::was_too_busy(&record);
    }
    let text = verdict(&rounds);
    let flaw = if is_void { ", but VOID since the machine was too busy" } else { "" };
    Verdict { is_void, text: format!("{title}: {text}{flaw}.") }
}
