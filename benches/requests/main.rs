//! `make bench-requests`: thirty real workloads on Karpenter's nodes, with their given requests, the VPA and Foresail.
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

/// Above this share of the CPU, pods wait for the machine as well as for nodes.
const MAX_BUSY: f64 = 0.85;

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
        "\n{:26}{:>14}{:>14}{:>17}{:>11}{:>14}{:>18}",
        "", "Node-seconds", "Core-seconds", "Above threshold", "Evictions", "Nodes bought", "Deferred resizes"
    );
    for (day, sides) in days.iter().enumerate() {
        for (name, score) in run::SIDES.map(fleet::Side::name).into_iter().zip(sides) {
            let Score { node_seconds, core_seconds, breach, evictions, nodes_bought, deferred } = score;
            let (name, breach) = (format!("Day {}, {name}", day + 1), 100.0 * breach);
            println!(
                "{name:26}{node_seconds:>14.0}{core_seconds:>14.0}{breach:>16.2}%{evictions:>11}{nodes_bought:>14}{deferred:>18}"
            );
        }
    }
    println!(
        "The machine was {:.0}% busy. The first day holds the move to smaller pods, and the last is judged.",
        100.0 * busy
    );

    let [given, vertical, steady, evicting] = days.last().expect("a day was played");
    println!(
        "\nForesail took {:.2} of the given node-seconds, and with eviction {:.2} of the VPA's. It was above the threshold {:.2}% and {:.2}% of the time, the given requests {:.2}% and the VPA {:.2}%.{}",
        steady.node_seconds / given.node_seconds,
        evicting.node_seconds / vertical.node_seconds,
        100.0 * steady.breach,
        100.0 * evicting.breach,
        100.0 * given.breach,
        100.0 * vertical.breach,
        if busy > MAX_BUSY { " VOID since the machine was too busy." } else { "" }
    );
    if busy <= MAX_BUSY { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
