//! `make bench-requests`: thirty real workloads on Karpenter's nodes, with their given requests and HPAs, and under Foresail.
//!
//! The loads come from `FORESAIL_DATA`. `FORESAIL_BIN` chooses the operator.

mod fleet;
mod kubelet;
#[path = "../shared/machine.rs"]
mod machine;
mod run;
#[path = "../../tests/support/mod.rs"]
mod support;

use std::{env, path::Path, process::ExitCode};

use run::Score;

const MOST_NODE_SECONDS: f64 = 0.6;
const PROMISED_BREACH: f64 = 0.01;
/// Above this share of the CPU, pods wait for the machine as well as for nodes.
const MOST_BUSY: f64 = 0.85;

fn main() -> ExitCode {
    let Some(data) = env::var("FORESAIL_DATA").ok().filter(|data| !data.is_empty()) else {
        println!("SKIPPED: set FORESAIL_DATA to the folder that holds fleets/");
        return ExitCode::SUCCESS;
    };
    let workloads = match support::Cluster::can_isolate().and_then(|()| fleet::read(&Path::new(&data).join("fleets"))) {
        Ok(workloads) => workloads,
        Err(message) => {
            eprintln!("{}", message.trim());
            return ExitCode::from(2);
        }
    };
    let (days, busy) = run::play(&workloads);
    println!(
        "\n{:18}{:>14}{:>14}{:>17}{:>11}{:>14}{:>18}",
        "", "Node-seconds", "Core-seconds", "Above threshold", "Evictions", "Nodes bought", "Deferred resizes"
    );
    for (day, sides) in days.iter().enumerate() {
        for (name, score) in ["as given", "Foresail"].into_iter().zip(sides) {
            let Score { node_seconds, core_seconds, breach, evictions, nodes_bought, deferred } = score;
            let (name, breach) = (format!("Day {}, {name}", day + 1), 100.0 * breach);
            println!(
                "{name:18}{node_seconds:>14.0}{core_seconds:>14.0}{breach:>16.2}%{evictions:>11}{nodes_bought:>14}{deferred:>18}"
            );
        }
    }
    println!(
        "The machine was {:.0}% busy. The first day holds the move to smaller pods, and the last is judged.",
        100.0 * busy
    );

    let [given, sized] = days.last().expect("a day was played");
    let (ratio, allowed) = (sized.node_seconds / given.node_seconds, given.breach.max(PROMISED_BREACH));
    let (is_cheap, is_safe) = (ratio <= MOST_NODE_SECONDS, sized.breach <= allowed);
    let word = |met| if met { "met" } else { "MISSED" };
    println!(
        "\nForesail took {ratio:.2} of the node-seconds (at most {MOST_NODE_SECONDS}: {}), and was above the threshold {:.2}% of the time (at most {:.2}%: {}).{}",
        word(is_cheap),
        100.0 * sized.breach,
        100.0 * allowed,
        word(is_safe),
        if busy > MOST_BUSY { " VOID since the machine was too busy." } else { "" }
    );
    if is_cheap && is_safe && busy <= MOST_BUSY { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
