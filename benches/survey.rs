//! Times `foresail survey` against a real API server and Prometheus, with 14 days of minutes for each workload.
//!
//! `WORKLOADS` sets their number, `FLAGS` adds to the survey's, and `BESIDE` names another build to time first. The loads
//! are the CSV traces in the folder `FORESAIL_DATA/traces`, or else the sample history.

#[path = "../tests/support/mod.rs"]
mod support;

use std::{
    path::{Path, PathBuf},
    process::{Command, Stdio},
    time::Instant,
};

use support::{objects::*, *};

const MINUTES: usize = 14 * 1_440;
const MEAN_CORES: f64 = 6.0;
const HPA_TARGETS: [u32; 3] = [50, 60, 70];
const PODS: u32 = 2;

struct Load {
    name: String,
    cores: Vec<f64>,
}

fn main() {
    let count: usize = std::env::var("WORKLOADS").map_or(32, |count| count.parse().unwrap());
    let cluster = Cluster::start("none", 1);
    let (stage, loads) = (Stage::on(&cluster, "shop"), loads(&cluster.dir));
    let name = |index: usize| format!("{}-{index}", loads[index % loads.len()].name);
    let objects = |index: usize| {
        let workload = with_resources(deployment(&name(index), PODS), "requests: {cpu: '1', memory: 2Gi}");
        [workload, hpa(&name(index), HPA_TARGETS[index % HPA_TARGETS.len()], PODS, 200)]
    };
    stage.apply(&(0..count).flat_map(objects).collect::<Vec<_>>());
    let (mut history, interval) = (Recording::default(), if count > 200 { 300 } else { 60 });
    for index in 0..count {
        // Half of the workloads sit at their minimum, so that their requests are sized too.
        let share = if index % 2 == 0 { 1.0 } else { 0.05 } / f64::from(PODS);
        for pod in stage.running_pods(&name(index), PODS as usize) {
            history = record(history, &pod, &loads[index % loads.len()].cores, share, interval);
        }
    }
    let prometheus = Prometheus::with_history(&cluster, &history);

    drop(history);
    let programs = std::env::var_os("BESIDE").map(PathBuf::from).into_iter().chain([foresail()]);
    let results = programs.map(|program| {
        let mut survey = cluster.command(program.clone());
        survey.args(["survey", "--prometheus", &prometheus.url]).stdout(Stdio::null());
        let before = cpu_seconds(&prometheus.process.announced);
        let (seconds, mib) = measure(survey.args(std::env::var("FLAGS").unwrap_or_default().split_whitespace()));
        let cpu = cpu_seconds(&prometheus.process.announced) - before;
        format!(
            "{}: {count} workloads took {seconds:.1} s and {mib:.0} MiB, and {cpu:.2} s of Prometheus' CPU.",
            program.display()
        )
    });
    results.for_each(|result| println!("{result}"));
}

/// Linux counts them in hundredths.
fn cpu_seconds(pid: &str) -> f64 {
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).unwrap();
    stat.split(' ').skip(13).take(2).map(|ticks| ticks.parse::<f64>().unwrap() / 100.0).sum()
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

/// A sample every `interval` seconds.
fn record(history: Recording, pod: &str, cores: &[f64], share: f64, interval: usize) -> Recording {
    let totals = cores.iter().scan(1e6, |total, cores| {
        *total += 60.0 * share * cores;
        Some(*total)
    });
    let labels = format!(r#"namespace="shop",pod="{pod}",container="app""#);
    let times = (now() - 60 * MINUTES as i64..).step_by(60);
    let cpu = times.clone().zip(totals).step_by(interval / 60);
    let history = history.gauge(&format!("container_cpu_usage_seconds_total{{{labels}}}"), cpu);
    let memory = times.zip(vec![5e8; MINUTES]).step_by(interval / 60);
    history.gauge(&format!("container_memory_working_set_bytes{{{labels}}}"), memory)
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
