//! Workloads by the thousand, each with a scaler that has learned from two weeks.

use std::{f64::consts::TAU, ops::Range};

use rand::{RngExt, SeedableRng, rngs::StdRng};
use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{objects::*, *};

/// Every default of the resource, and so 14 days of 1-minute history under the whole contest.
const DEFAULTS: &str = "forecast: null, behavior: null, startupTime: 3m, recoveryTime: null, maxReplicas: 20";
/// Every restored model is older than this.
const DUE: &str = "forecast: {retrainInterval: 1m}";
const IN_NAMESPACE: usize = 10;
const WRITERS: usize = 4;

pub struct Fleet<'a> {
    cluster: &'a Cluster,
    pub release: Release<'a>,
    pub stages: Vec<Stage<'a>>,
    /// What an operator saved for one namespace.
    states: Vec<Value>,
}

fn names() -> impl Iterator<Item = String> {
    (0..IN_NAMESPACE).map(|index| format!("web-{index}"))
}

impl<'a> Fleet<'a> {
    /// Lets a real operator load 14 days from Prometheus and train on them.
    pub fn seeded(cluster: &'a Cluster) -> Self {
        let (stage, mut random) = (Stage::on(cluster, "seed"), StdRng::seed_from_u64(1));
        let minutes = now() / 60 - 15 * 1_440..now() / 60 + 5;
        let cores = minutes.map(|minute| {
            (60 * minute, (0.3 + 0.1 * (TAU * minute as f64 / 1_440.0).sin()) * random.random_range(0.9..1.1))
        });
        let prometheus =
            Prometheus::with_history(cluster, &Recording::default().gauge(r#"cores{namespace="seed"}"#, cores));
        let fields = format!("{DEFAULTS}, metrics: [{{resource: {{name: cpu, query: cores}}}}]");
        let objects = |name: String| [deployment(&name, 1), load(&name, 0, &[0.3]), scaler(&name, &fields)];
        stage.apply(&names().flat_map(objects).collect::<Vec<_>>());
        let operator = stage.install(&format!("prometheus: {}", prometheus.values())).start();
        names().for_each(|name| _ = stage.await_reason(&name, "Forecasting", "Forecasting"));
        operator.stop();
        let states = stage.list("forecaststates");
        names().for_each(|name| stage.delete(&format!("predictivescalers/{name}")));
        let release = Release::install(cluster, "home", &json!({"crds": {"install": false}, "replicas": 0}));
        Self { cluster, release, stages: Vec::new(), states }
    }

    pub fn grow_to(&mut self, scalers: usize) {
        let new = self.stages.len()..scalers / IN_NAMESPACE;
        self.stages.extend(new.clone().map(|index| Stage::on(self.cluster, &format!("team-{index}"))));
        in_parallel(new, |index| names().for_each(|name| self.add(&self.stages[index], &name)));
        let last = self.stages.last().unwrap();
        while last.list("deployments").iter().any(|deployment| deployment["status"]["readyReplicas"].is_null()) {
            pause(2.0);
        }
    }

    fn add(&self, stage: &Stage, name: &str) {
        let create = |plural: &str, object: &Value| self.cluster.write(Method::POST, &stage.path(plural), object);
        create("deployments", &deployment(name, 1));
        create("configmaps", &load(name, 0, &[0.3]));
        let owner = create("predictivescalers", &with(scaler(name, DEFAULTS), &format!("spec: {{{DUE}}}")));
        for mut state in self.states.iter().filter(|it| it["metadata"]["ownerReferences"][0]["name"] == name).cloned() {
            let metadata = &mut state["metadata"];
            metadata["ownerReferences"][0]["uid"] = owner["metadata"]["uid"].clone();
            *metadata = json!({"name": metadata["name"], "ownerReferences": metadata["ownerReferences"]});
            create("forecaststates", &state);
        }
    }
}

pub fn in_parallel(indices: Range<usize>, work: impl Fn(usize) + Sync) {
    std::thread::scope(|scope| {
        for writer in 0..WRITERS {
            let (share, work) = (indices.clone().skip(writer).step_by(WRITERS), &work);
            scope.spawn(move || share.for_each(work));
        }
    });
}
