//! Times `foresail survey` against a real API server and Prometheus, with 14 days of minutes for each workload.
//!
//! `WORKLOADS` sets their number, and `FLAGS` adds to the survey's. The loads are the CSV traces in the folder
//! `FORESAIL_DATA/traces`, or else the sample history.

#[path = "../tests/support/mod.rs"]
mod support;

use std::{
    path::{Path, PathBuf},
    process::{Command, ExitCode},
    time::Instant,
};

use support::{objects::*, *};

const MINUTES: usize = 14 * 1_440;
const MEAN_CORES: f64 = 6.0;
const HPA_TARGETS: [u32; 3] = [50, 60, 70];
const GOAL_SECONDS: f64 = 60.0;
const GOAL_MIB: f64 = 1_024.0;

struct Load {
    name: String,
    cores: Vec<f64>,
}

fn main() -> ExitCode {
    let count: usize = std::env::var("WORKLOADS").map_or(100, |count| count.parse().unwrap());
    let cluster = Cluster::start("none", 1);
    let (stage, loads) = (Stage::on(&cluster, "shop"), loads(&cluster.dir));
    let (mut history, mut objects) = (Recording::default(), Vec::new());
    for (index, load) in loads.iter().cycle().take(count).enumerate() {
        let name = if count > loads.len() { format!("{}-{index}", load.name) } else { load.name.clone() };
        // Half of the workloads sit at their minimum, so that their requests are sized too.
        history = record(history, &name, &load.cores, if index % 2 == 0 { 1.0 } else { 0.05 });
        let mut workload = deployment(&name, 2);
        workload["spec"]["template"]["spec"]["containers"][0]["resources"]["requests"]["memory"] = "2Gi".into();
        objects.extend([workload, hpa(&name, HPA_TARGETS[index % HPA_TARGETS.len()], 2, 200)]);
    }
    stage.apply(&objects);
    let prometheus = Prometheus::with_history(&cluster, &history);

    let mut survey = cluster.command(foresail());
    survey.args(["survey", "--prometheus", &prometheus.url]);
    let (seconds, mib) = measure(survey.args(std::env::var("FLAGS").unwrap_or_default().split_whitespace()));
    println!(
        "{count} workloads took {seconds:.0} s and {mib:.0} MiB; the goal for 100 is {GOAL_SECONDS} s and {GOAL_MIB} MiB."
    );
    if seconds <= GOAL_SECONDS && mib <= GOAL_MIB { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

fn loads(scratch: &Path) -> Vec<Load> {
    let files: Vec<PathBuf> = match std::env::var_os("FORESAIL_DATA") {
        Some(data) => Path::new(&data).join("traces").read_dir().unwrap().map(|entry| entry.unwrap().path()).collect(),
        None => {
            println!("FORESAIL_DATA is not set, so the traces are skipped and every workload gets the sample history.");
            let sample = scratch.join("sample.csv");
            std::fs::write(&sample, run(Command::new(foresail()).arg("sample"), "").unwrap()).unwrap();
            vec![sample]
        }
    };
    let traces = files.iter().filter(|path| path.extension().is_some_and(|ending| ending == "csv"));
    let mut loads: Vec<Load> = traces.filter_map(|path| load(path)).collect();
    loads.sort_by(|a, b| a.name.cmp(&b.name));
    loads
}

/// The first two columns of a trace, one value a minute. `None` for a trace that is too short.
fn load(path: &Path) -> Option<Load> {
    let text = std::fs::read_to_string(path).unwrap();
    let sample = |line: &str| {
        let mut cells = line.split(',');
        let time = cells.next()?;
        let time = time.parse().ok().or_else(|| time.parse().ok().map(jiff::Timestamp::as_second))?;
        Some((time, cells.next()?.parse().ok()?))
    };
    let samples: Vec<(i64, f64)> = text.lines().filter_map(sample).collect();
    let (first, last) = (samples.first()?.0, samples.last()?.0);
    if last - first < 60 * (MINUTES as i64 - 60) {
        return None;
    }
    let latest = |minute: usize| samples[samples.partition_point(|(at, _)| *at <= first + 60 * minute as i64) - 1].1;
    let values: Vec<f64> = (0..MINUTES).map(latest).collect();
    let mean = values.iter().sum::<f64>() / MINUTES as f64;
    let name = path.file_stem()?.to_str()?.replace('_', "-");
    Some(Load { name, cores: values.iter().map(|value| value * MEAN_CORES / mean).collect() })
}

fn record(history: Recording, name: &str, cores: &[f64], share: f64) -> Recording {
    let totals = cores.iter().scan(1e6, |total, cores| {
        *total += 60.0 * share * cores;
        Some(*total)
    });
    let labels = format!(r#"namespace="shop",pod="{name}-6d4b75cb6d-x7k2p",container="app""#);
    let times = (now() - 60 * MINUTES as i64..).step_by(60);
    let history = history.gauge(&format!("container_cpu_usage_seconds_total{{{labels}}}"), times.clone().zip(totals));
    history.gauge(&format!("container_memory_working_set_bytes{{{labels}}}"), times.zip(vec![5e8; MINUTES]))
}

/// Its seconds, and its peak of resident memory in MiB.
fn measure(command: &mut Command) -> (f64, f64) {
    let (started, mut child, mut peak) = (Instant::now(), command.spawn().unwrap(), 0.0);
    while child.try_wait().unwrap().is_none() {
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let kib =
            status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim_end_matches("kB").trim().parse().ok());
        peak = kib.unwrap_or(peak);
        pause(0.05);
    }
    assert!(child.wait().unwrap().success(), "the survey failed");
    (started.elapsed().as_secs_f64(), peak / 1_024.0)
}
