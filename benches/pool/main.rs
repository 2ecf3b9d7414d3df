//! `make bench-pool`: a real day of load on Karpenter's slow nodes, with and without room held ahead of it.
//!
//! The trace comes from `FORESAIL_DATA`, and `TRACE` names another file there. `FORESAIL_BIN` chooses the operator.

mod contender;
mod history;
#[path = "../shared/machine.rs"]
mod machine;
#[path = "../shared/recorded.rs"]
mod recorded;
mod run;
mod settings;
#[path = "../../tests/support/mod.rs"]
mod support;
mod trace;
mod verdict;

use std::{env, path::Path, process::ExitCode};

use contender::Contender;
use settings::{DAY, HPA_TARGET_PERCENT, NODES, PEAK_PODS, SPEED_UP};
use support::Cluster;
use trace::Trace;
use verdict::Score;

/// Above this share of the CPU, pods wait for the machine as well as for nodes.
const MAX_BUSY: f64 = 0.85;

fn main() -> ExitCode {
    let setting = |name| env::var(name).ok().filter(|value| !value.is_empty());
    let Some(data) = setting("FORESAIL_DATA") else {
        println!("SKIPPED: set FORESAIL_DATA to the folder that holds traces/{}", settings::TRACE);
        return ExitCode::SUCCESS;
    };
    let path = Path::new(&data).join("traces").join(setting("TRACE").as_deref().unwrap_or(settings::TRACE));
    match measure(&path) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(message) => {
            eprintln!("{}", message.trim());
            ExitCode::from(2)
        }
    }
}

/// Whether the run counts.
fn measure(path: &Path) -> Result<bool, String> {
    let trace = Trace::read(path).map_err(|error| format!("{}: {error}", path.display()))?;
    Cluster::can_isolate()?;
    println!("The last whole day of {} is played in {DAY} s, and needs {PEAK_PODS} pods at its peak.", path.display());
    println!("A node holds 4 pods and takes {} s to start.", NODES.startup_seconds);
    println!("Every row has an HPA at {HPA_TARGET_PERCENT}%, whose timings run {SPEED_UP} times faster than usual.");

    let record = run::play(&trace);
    print_table(&record.scores);
    println!("The machine was {:.0}% busy.", 100.0 * record.busy);

    let verdicts = [Contender::Headroom, Contender::NodeRoom].map(|foresail| verdict::on(foresail, &record.scores));
    let busy = (record.busy > MAX_BUSY).then(|| "the machine was too busy".to_owned());
    let flaw = record.flaw.or(busy);
    let void = flaw.as_ref().map(|flaw| format!(" VOID since {flaw}.")).unwrap_or_default();
    println!("\n{} {}{void}", verdicts[0], verdicts[1]);
    Ok(flaw.is_none())
}

fn print_table(scores: &[Score]) {
    println!("\n{:28}{:>22}{:>16}", "", "Pod-seconds Pending", "Node-seconds");
    for score in scores {
        println!("{:28}{:>22.1}{:>16.0}", score.contender.to_string(), score.pending_seconds, score.node_seconds);
    }
}
