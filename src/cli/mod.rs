//! Arguments and output.

mod access;
mod backtest;
mod chart;
mod evaluate;
mod explain;
mod flags;
mod input;
mod manifest;
mod output;
#[cfg(feature = "burn")]
mod pretrain;
mod restore;
mod run;
mod sample;
mod survey;

use std::{ffi::OsString, path::Path, process::ExitCode};

use clap::{CommandFactory, Parser, Subcommand};

use crate::api;

#[derive(Parser)]
#[command(name = "foresail", version, about = "A predictive autoscaler for Kubernetes")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Rank a cluster's workloads by what Foresail would save; installs nothing and only reads
    #[command(after_help = format!("{}\n\n{}", survey::EXAMPLES, flags::models()))]
    Survey(survey::Arguments),
    /// Run the operator
    Run(run::Arguments),
    /// Print the CustomResourceDefinitions
    Crd {
        /// The form of the result
        #[arg(long, short, value_enum, default_value = "yaml")]
        output: Notation,
    },
    /// Show what all scalers save and which need attention, or one scaler's history, forecast and decisions
    #[command(after_help = explain::EXAMPLES)]
    Explain(explain::Arguments),
    /// Have the operator put back all that it has changed, before it is removed
    Restore(restore::Arguments),
    /// Replay a history through the operator's decisions, beside an HPA
    #[command(after_help = format!("{}\n\n{}", backtest::EXAMPLES, flags::models()))]
    Backtest(backtest::Arguments),
    /// Measure the forecast accuracy of one or more models on a history
    #[command(after_help = format!("{}\n\n{}", evaluate::EXAMPLES, flags::models()))]
    Evaluate(evaluate::Arguments),
    /// Print a script that completes commands and flags in a shell
    Completions {
        /// The shell that will read it
        shell: clap_complete::Shell,
    },
    /// Print two weeks of a made-up shop's CPU load as CSV, to try backtest and evaluate on
    Sample,
    /// Train the esDNN that ships in the binary, on made-up loads
    #[cfg(feature = "burn")]
    #[command(hide = true)]
    Pretrain(pretrain::Arguments),
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Notation {
    Yaml,
    Json,
}

/// Runs the `foresail` command with the arguments of this process.
pub fn main() -> ExitCode {
    let command = Cli::parse_from(arguments()).command;
    // Fails only if a provider has been installed already.
    #[allow(deprecated, reason = "kube is built with ring, and a second TLS library would not be used for the API")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    if !matches!(command, Command::Run(_)) {
        tracing_subscriber::fmt()
            .with_env_filter("foresail=warn")
            .with_writer(std::io::stderr)
            .with_ansi(false)
            .without_time()
            .init();
    }
    let outcome = match command {
        Command::Survey(arguments) => return block_on(arguments.run()).unwrap_or_else(failure),
        Command::Run(arguments) => block_on(arguments.run()),
        Command::Crd { output } => print_definitions(output),
        Command::Explain(arguments) => block_on(arguments.run()),
        Command::Restore(arguments) => block_on(arguments.run()),
        Command::Backtest(arguments) => arguments.run(),
        Command::Evaluate(arguments) => arguments.run(),
        Command::Completions { shell } => print_completions(shell),
        #[cfg(feature = "burn")]
        Command::Pretrain(arguments) => arguments.run(),
        Command::Sample => sample::csv().and_then(|csv| output::print(csv.trim_end())),
    };
    outcome.map_or_else(failure, |()| ExitCode::SUCCESS)
}

fn failure(error: anyhow::Error) -> ExitCode {
    output::fail(&error);
    ExitCode::FAILURE
}

/// The program's arguments. As a plugin it is named kubectl-foresail, and its usage should show what the user types.
fn arguments() -> impl Iterator<Item = OsString> {
    let mut arguments = std::env::args_os().peekable();
    let plugin = arguments.next_if(|program| Path::new(program).ends_with("kubectl-foresail"));
    plugin.map(|_| "kubectl foresail".into()).into_iter().chain(arguments)
}

fn block_on<T>(work: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(work);
    // A training that is still running has nobody left to report to.
    runtime.shutdown_background();
    outcome
}

fn print_completions(shell: clap_complete::Shell) -> anyhow::Result<()> {
    // Written straight to a pipe that closes, the generator would panic.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "foresail", &mut script);
    output::print(String::from_utf8(script)?.trim_end())
}

fn print_definitions(notation: Notation) -> anyhow::Result<()> {
    if notation == Notation::Json {
        return output::print(&format!(
            "{:#}",
            serde_json::json!({"apiVersion": "v1", "kind": "List", "items": api::definitions()})
        ));
    }
    let documents = api::definitions().iter().map(api::yaml::write).collect::<Result<Vec<_>, _>>()?;
    output::print(documents.join("---\n").trim_end())
}
