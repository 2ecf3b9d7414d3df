//! An ordinary cluster of 32 workloads on nodes of their own, with two weeks of their history in Prometheus.

use std::f64::consts::TAU;

use serde_json::{Value, json};

use crate::support::{objects::*, *};

pub const NAMESPACE: &str = "untidy";
const GIB: f64 = (1 << 30) as f64;
pub const JOBS: &str = "sum(jobs_in_flight)";
pub const PROMPTS: &str = "sum(prompts_in_flight)";
const DAY: i64 = 86_400;
const DAYS: i64 = 14;
const INTERVAL: i64 = 150;
const SURVEY_STEP: i64 = 300;

pub struct Untidy<'a> {
    pub stage: Stage<'a>,
    pub prometheus: Prometheus,
    pub workloads: Vec<Workload>,
}

/// Each pod requests one core and 2 GiB.
pub struct Workload {
    pub name: String,
    pub replicas: u32,
    /// The mean of all pods together.
    pub cores: f64,
    /// Of each pod.
    pub peak_gib: f64,
    pub hpa: Option<Value>,
    /// Laid over its Deployment.
    change: String,
}

fn fixed(name: &str, replicas: u32, cores: f64, peak_gib: f64, change: &str) -> Workload {
    Workload { name: name.to_owned(), replicas, cores, peak_gib, hpa: None, change: change.to_owned() }
}

fn scaled(name: &str, min: u32, target_percent: u32, cores: f64, peak_gib: f64) -> Workload {
    Workload { hpa: Some(hpa(name, target_percent, min, 20)), ..fixed(name, min, cores, peak_gib, "") }
}

fn pod(fields: &str) -> String {
    format!("spec: {{template: {{spec: {{{fields}}}}}}}")
}

fn workloads(owner: &Value) -> Vec<Workload> {
    let stateful = format!("kind: StatefulSet, {}", pod("volumes: [{name: data, hostPath: {path: /data}}]"));
    let gpu = "{requests: {cpu: '1', memory: 2Gi}, limits: {nvidia.com/gpu: '1'}}";
    let on_gpus = "nodeSelector: {pool: untidy-gpu}, tolerations: [{operator: Exists}]";
    let owner = format!("{{apiVersion: v1, kind: ConfigMap, name: revision, uid: {}, controller: true}}", owner["uid"]);
    let by_memory = "{type: Resource, resource: {name: memory, target: {type: Utilization, averageUtilization: 70}}}";
    let mut jvm = Workload { replicas: 5, ..scaled("jvm", 2, 70, 0.8, 1.44) };
    jvm.hpa.as_mut().unwrap()["spec"]["metrics"].as_array_mut().unwrap().push(serde_yaml::from_str(by_memory).unwrap());
    let mut all = vec![
        fixed("postgres", 3, 0.6, 1.5, &stateful),
        fixed("kafka", 3, 0.9, 1.2, &stateful),
        fixed("memcached", 6, 0.3, 1.8, ""),
        fixed(
            "llm",
            4,
            0.2,
            1.0,
            &pod(&format!("{on_gpus}, containers: [{{name: app, image: app, resources: {gpu}}}]")),
        ),
        fixed("exporter", 1, 0.05, 0.1, &pod(on_gpus)),
        fixed("quorum", 3, 0.3, 0.3, ""),
        fixed("coredns", 3, 0.1, 0.1, &pod("priorityClassName: system-cluster-critical")),
        fixed("singleton", 1, 0.15, 0.5, "spec: {strategy: {type: Recreate}}"),
        fixed("owned", 3, 0.2, 0.4, &format!("metadata: {{ownerReferences: [{owner}]}}")),
        fixed("worker", 2, 0.4, 0.4, ""),
        fixed("static", 8, 1.5, 0.2, ""),
        jvm,
        scaled("tested", 2, 60, 2.0, 1.7),
        scaled("guarded", 2, 30, 1.0, 0.5),
        scaled("front", 2, 40, 3.0, 0.6),
        scaled("api", 2, 50, 4.0, 1.0),
        scaled("search", 2, 70, 4.0, 1.7),
    ];
    let small = |index: u32| {
        let (replicas, share) = (2 + index % 2, 0.05 + 0.15 * f64::from(index) / 14.0);
        scaled(&format!("small-{index}"), replicas, 70, share * f64::from(replicas), 0.2 + 2.0 * share)
    };
    all.extend((0..15).map(small));
    all
}

/// A daily wave of a half either way, with a tenth of noise. Its mean is 1. It goes by age, so that every run has the same.
fn shape(age: i64, seed: usize) -> f64 {
    let noise = (((age / INTERVAL) as f64 * 12.9898 + seed as f64 * 78.233).sin() * 43_758.545).fract();
    (1.0 - 0.5 * (TAU * (age % DAY) as f64 / DAY as f64).cos()) * (1.0 + 0.1 * noise)
}

fn history(stage: &Stage, workloads: &[Workload]) -> Recording {
    let (end, mut history) = (now() / SURVEY_STEP * SURVEY_STEP, Recording::default());
    let times = || (end - DAYS * DAY..end).step_by(INTERVAL as usize);
    for (seed, workload) in workloads.iter().enumerate() {
        let is_tested = |time: i64| workload.name == "tested" && (0..5 * 3_600).contains(&(time - (end - 3 * DAY)));
        let pods = stage.running_pods(&workload.name, workload.replicas as usize);
        for (index, pod) in pods.iter().enumerate().take(workload.replicas as usize) {
            let labels = format!(r#"{{namespace="{NAMESPACE}",pod="{pod}",container="app"}}"#);
            // The first of a database's pods is its primary.
            let share =
                if workload.name == "postgres" { [0.6, 0.2, 0.2][index] } else { 1.0 / f64::from(workload.replicas) };
            let seconds = times().scan(0.0, |total, time| {
                let cores = workload.cores * if is_tested(time) { 12.0 } else { shape(end - time, seed) };
                *total += share * cores * INTERVAL as f64;
                Some((time, *total))
            });
            history = history.gauge(&format!("container_cpu_usage_seconds_total{labels}"), seconds).gauge(
                &format!("container_memory_working_set_bytes{labels}"),
                times().step_by(2).map(|time| (time, (workload.peak_gib * GIB).round())),
            );
        }
    }
    let wave = |mean: f64| times().map(move |time| (time, (mean * shape(end - time, 0)).round()));
    history
        .gauge(&format!(r#"jobs_in_flight{{namespace="{NAMESPACE}"}}"#), wave(40.0))
        .gauge("prompts_in_flight", wave(16.0))
}

fn objects(workloads: &[Workload]) -> Vec<Value> {
    let budget = |name: &str, available: u32| {
        let spec = json!({"minAvailable": available, "selector": {"matchLabels": {"app": name}}});
        json!({"apiVersion": "policy/v1", "kind": "PodDisruptionBudget", "metadata": {"name": name}, "spec": spec})
    };
    let host =
        |index| with(node(&format!("untidy-{index}"), NAMESPACE), "status: {allocatable: {cpu: '16', memory: 64Gi}}");
    let gpu_host =
        with(node("untidy-gpu", "untidy-gpu"), "status: {allocatable: {cpu: '16', memory: 64Gi, nvidia.com/gpu: '5'}}");
    let trigger =
        json!({"type": "prometheus", "metadata": {"serverAddress": "unused", "query": JOBS, "threshold": "10"}});
    let mut objects: Vec<Value> = (0..10).map(host).collect();
    objects.extend([gpu_host, scaled_object("worker", 1, &[trigger])]);
    objects.extend(
        [("postgres", 2), ("kafka", 2), ("quorum", 2), ("guarded", 3)].map(|(name, count)| budget(name, count)),
    );
    for workload in workloads {
        let mut pods = pool_deployment(&workload.name, workload.replicas, NAMESPACE);
        pods["spec"]["template"]["spec"]["containers"][0]["resources"]["requests"]["memory"] = "2Gi".into();
        pods["metadata"]["labels"] = json!({"name": workload.name, "fixed": workload.hpa.is_none().to_string()});
        objects.extend([with(pods, &workload.change)].into_iter().chain(workload.hpa.clone()));
    }
    objects
}

impl<'a> Untidy<'a> {
    /// The stage's namespace is `NAMESPACE`.
    pub fn on(stage: Stage<'a>) -> Self {
        stage.apply(&[json!({"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "revision"}})]);
        let workloads = workloads(&stage.get("configmaps/revision")["metadata"]);
        stage.apply(&objects(&workloads));
        let prometheus = Prometheus::with_history(stage.cluster, &history(&stage, &workloads));
        let ready =
            || stage.list("pods").iter().filter(|pod| condition(&pod["status"], "Ready")["status"] == "True").count();
        becomes(ready, workloads.iter().map(|workload| workload.replicas as usize).sum::<usize>());
        Self { stage, prometheus, workloads }
    }

    /// With the default settings, in a folder of the caller's.
    pub fn survey(&self, folder: &tempfile::TempDir, flags: &str) -> String {
        let mut command = self.stage.cluster.command(foresail());
        command.env("NO_PROXY", "127.0.0.1").current_dir(folder);
        let line = format!("survey -n {NAMESPACE} --prometheus {} {flags}", self.prometheus.url);
        run(command.args(line.split_whitespace()), "").unwrap()
    }
}
