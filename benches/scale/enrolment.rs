//! From `helm install` to a fleet that is enrolled, with the default settings and two weeks in Prometheus.

use std::{f64::consts::TAU, time::Instant};

use reqwest::Method;
use serde_json::json;

use crate::{
    fleet::in_parallel,
    meter::Metered,
    support::{objects::*, *},
};

const IN_NAMESPACE: usize = 10;
const INTERVAL: i64 = 300;

pub fn run(count: usize) {
    println!("\n{count} workloads under the chart's policy, half of them with an HPA");
    let cluster = Cluster::start("played", 1);
    let stages: Vec<_> = (0..count / IN_NAMESPACE).map(|index| Stage::on(&cluster, &format!("team-{index}"))).collect();
    let names = || (0..IN_NAMESPACE).map(|index| (index, format!("web-{index}")));
    in_parallel(0..stages.len(), |at| {
        for (index, name) in names() {
            let create = |plural: &str, object| cluster.write(Method::POST, &stages[at].path(plural), &object);
            create("deployments", deployment(&name, 1));
            create("configmaps", load(&name, 0, &[0.3]));
            (index % 2 == 0).then(|| create("horizontalpodautoscalers", hpa(&name, 60, 1, 9)));
        }
    });
    let (end, mut history) = (now(), Recording::default());
    for (stage, (_, name)) in stages.iter().flat_map(|stage| names().map(move |name| (stage, name))) {
        let labels =
            format!(r#"namespace="{}",pod="{}",container="app""#, stage.namespace, stage.running_pods(&name, 1)[0]);
        let seconds = (end - 14 * 86_400..end).step_by(INTERVAL as usize).scan(0.0, |total, time| {
            *total += INTERVAL as f64 * (0.3 + 0.1 * (TAU * (time - end) as f64 / 86_400.0).sin());
            Some((time, *total))
        });
        history = history.gauge(&format!("container_cpu_usage_seconds_total{{{labels}}}"), seconds);
    }
    let prometheus = Prometheus::with_history(&cluster, &history);

    let started = Instant::now();
    let values = json!({"replicas": 0, "policy": {"mode": "Observe"}, "prometheus": prometheus.values()});
    let operator = Metered::start(&cluster, &Release::install(&cluster, "home", &values));
    let status = || cluster.get("/apis/foresail.dev/v1alpha1/scalingpolicies/foresail-home")["status"].clone();
    let is_ready = |scaler: &&serde_json::Value| condition(&scaler["status"], "Ready")["status"] == "True";
    let ready = || cluster.list("/apis/foresail.dev/v1alpha1/predictivescalers").iter().filter(is_ready).count();
    operator.watch("while enrolling", || {
        while ready() < count && started.elapsed().as_secs() < 900 {
            pause(10.0);
        }
    });
    println!("  {} scalers are Ready {:.0?} after helm install", ready(), started.elapsed());
    operator.watch("while replaying and training", || pause(120.0));
    println!("  peak: {:.0} MiB; the policy waits for {}", operator.mebibytes("VmHWM"), status()["waiting"]);
}
