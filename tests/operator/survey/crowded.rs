//! A namespace on small nodes of its own, whose pods have each used the same for eight days.

use std::path::PathBuf;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{objects::*, *};

const DAYS: i64 = 8;
const INTERVAL: usize = 150;
pub const MEBIBYTE: f64 = (1 << 20) as f64;

pub struct Crowded {
    pub stage: Stage<'static>,
    pub folder: TempDir,
    history: Recording,
    prometheus: Option<Prometheus>,
}

impl Crowded {
    /// Each node has 4 cores and 16 GiB.
    pub fn new(namespace: &str, nodes: usize) -> Self {
        let stage = Stage::new(namespace);
        stage.apply(&(0..nodes).map(|index| node(&format!("{namespace}-{index}"), namespace)).collect::<Vec<_>>());
        becomes(|| stage.serving_nodes(), nodes);
        Self { stage, folder: tempfile::tempdir().unwrap(), history: Recording::default(), prometheus: None }
    }

    /// `resources` and `change` are YAML.
    pub fn workload(&self, name: &str, replicas: u32, resources: &str, change: &str) -> Value {
        with(with_resources(pool_deployment(name, replicas, &self.stage.namespace), resources), change)
    }

    pub fn record(&mut self, app: &str, pods: usize, cores: f64, mebibytes: f64) {
        for pod in self.stage.running_pods(app, pods) {
            self.record_pod(&pod, now() - DAYS * 86_400..now(), cores, mebibytes);
        }
    }

    pub fn record_pod(&mut self, pod: &str, life: std::ops::Range<i64>, cores: f64, mebibytes: f64) {
        let times = life.clone().step_by(INTERVAL);
        self.gauge(
            "container_cpu_usage_seconds_total",
            pod,
            "",
            times.clone().map(|at| (at, cores * (at - life.start) as f64)),
        );
        self.gauge("container_memory_working_set_bytes", pod, "", times.map(|at| (at, mebibytes * MEBIBYTE)));
    }

    pub fn gauge(&mut self, name: &str, pod: &str, labels: &str, samples: impl Iterator<Item = (i64, f64)>) {
        let series = format!(r#"{name}{{namespace="{}",pod="{pod}",container="app"{labels}}}"#, self.stage.namespace);
        self.history = std::mem::take(&mut self.history).gauge(&series, samples);
    }

    /// With the default settings. It writes the folders `patches` and `scalers`.
    pub fn survey(&mut self, flags: &str) -> Value {
        if self.prometheus.is_none() || !self.history.is_empty() {
            self.prometheus = Some(Prometheus::with_history(self.stage.cluster, &std::mem::take(&mut self.history)));
        }
        let (namespace, url) = (&self.stage.namespace, &self.prometheus.as_ref().unwrap().url);
        let line =
            format!("survey -n {namespace} --prometheus {url} -o json --patches patches --manifests scalers {flags}");
        let mut command = self.stage.cluster.command(foresail());
        command.env("NO_PROXY", "127.0.0.1").current_dir(&self.folder).args(line.split_whitespace());
        serde_json::from_str(&run(&mut command, "").unwrap()).unwrap()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Runs the command that each patch begins with, all at once, and waits for every rollout.
    pub fn apply_patches(&self) {
        for path in self.path("patches").read_dir().unwrap().map(|entry| entry.unwrap().path()) {
            let text = std::fs::read_to_string(path).unwrap_or_default();
            let Some(command) = text.lines().nth(1).and_then(|line| line.strip_prefix("# kubectl ")) else { continue };
            let mut kubectl = self.stage.cluster.command(part("kubectl"));
            run(kubectl.args(command.split(' ')).current_dir(self.path("patches")), "").unwrap();
        }
        self.await_rollouts();
    }

    pub fn await_rollouts(&self) {
        for plural in ["deployments", "statefulsets", "daemonsets"] {
            for name in self.stage.list(plural).iter().map(|it| it["metadata"]["name"].as_str().unwrap()) {
                let wait = ["rollout", "status", plural, name, "-n", &self.stage.namespace, "--timeout", "90s"];
                self.stage.cluster.kubectl(&wait, "").unwrap_or_else(|error| panic!("{plural}/{name}: {error}"));
            }
        }
        let is_ending = |pod: &Value| !pod["metadata"]["deletionTimestamp"].is_null();
        until("the old pods to go", || self.stage.list("pods").iter().any(is_ending), |any| !any);
    }

    /// The millicores and mebibytes that the scheduler has set aside, by the pods' own specs.
    pub fn reserved(&self) -> Value {
        let amount = |quantity: &Value| {
            let text = quantity.as_str().unwrap_or("0");
            let (number, unit) = text.split_at(text.find(|c: char| c.is_alphabetic()).unwrap_or(text.len()));
            number.parse::<i64>().unwrap()
                * match unit {
                    "m" | "Mi" => 1,
                    "Gi" => 1_024,
                    "" => 1_000,
                    _ => panic!("{text}"),
                }
        };
        let of_pod = |pod: &Value, resource: &str| {
            let each = |list: &str| pod["spec"][list].as_array().cloned().unwrap_or_default().into_iter();
            let request = |container: Value| amount(&container["resources"]["requests"][resource]);
            each("initContainers").map(request).fold(each("containers").map(request).sum(), i64::max)
        };
        let pods = self.stage.list("pods?fieldSelector=spec.nodeName!=");
        json!(["cpu", "memory"].map(|resource| pods.iter().map(|pod| of_pod(pod, resource)).sum::<i64>()))
    }
}

/// An amount of the survey's, in the same form.
pub fn in_units(amount: &Value) -> Value {
    json!(
        [("cores", 1_000.0), ("memoryGib", 1_024.0)]
            .map(|(name, unit)| (amount[name].as_f64().unwrap() * unit).round() as i64)
    )
}

impl Drop for Crowded {
    /// Its pods would slow the later tests of the shared cluster.
    fn drop(&mut self) {
        for plural in ["deployments", "statefulsets", "daemonsets"] {
            self.stage.cluster.request(reqwest::Method::DELETE, &self.stage.path(plural), None);
        }
    }
}
