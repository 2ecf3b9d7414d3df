//! Samples that are wild, late, partial or someone else's.

use std::time::SystemTime;

use serde_json::{Value, json};

use crate::support::{objects::*, *};

const REQUESTS: &str = "metrics: [{prometheus: {query: 'sum(rate(requests_total[8s]))', unitCapacity: 100}}]";

fn install<'a>(stage: &Stage<'a>, url: &str, more: &str) -> Release<'a> {
    stage.install(&format!("prometheus: {{servers: {{default: {{url: '{url}', rateWindow: 2s, {more}}}}}}}"))
}

/// cAdvisor's series of a container that uses `amount` cores and bytes, scraped at these times.
fn container(recording: Recording, labels: &str, amount: f64, times: impl Iterator<Item = i64> + Clone) -> Recording {
    let counter = times.clone().map(|time| (time, amount * (time - 1_700_000_000) as f64));
    recording.gauge(&format!(r#"container_cpu_usage_seconds_total{{{labels},container="app"}}"#), counter).gauge(
        &format!(r#"container_memory_working_set_bytes{{{labels},container="app"}}"#),
        times.map(|time| (time, amount)),
    )
}

/// The saved history, less its gaps.
fn history(stage: &Stage, scaler: &str) -> Vec<f64> {
    let args = ["explain", scaler, "-n", &stage.namespace, "-o", "json"];
    let explained: Value =
        serde_json::from_str(&run(stage.cluster.command(foresail()).args(args), "").unwrap()).unwrap();
    explained["histories"][0]["values"].as_array().into_iter().flatten().filter_map(Value::as_f64).collect()
}

#[test]
fn samples_that_reach_prometheus_late_are_not_taken_for_less_load() {
    let stage = Stage::new("late");
    let exporter = Proxy::start("http://127.0.0.1:0", None);
    exporter.intercept(|_| {
        let taken = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() - 4_000;
        Some((200, format!("requests_total{{namespace=\"late\"}} {} {taken}\n", 0.76 * taken as f64)))
    });
    let target = json!({"targets": [exporter.url.trim_start_matches("http://")]});
    let job =
        json!({"job_name": "late", "fallback_scrape_protocol": "PrometheusText0.0.4", "static_configs": [target]});
    let prometheus = Prometheus::start(stage.cluster, &Recording::default(), &json!([job]), None);
    until("two windows of samples", || prometheus.query("requests_total offset 18s").len(), |series| *series == 1);
    assert_eq!(prometheus.query("sum(rate(requests_total[8s])) < 500").len(), 1);

    stage.apply(&[deployment("web", 10), scaler("web", REQUESTS)]);
    let _operator = install(&stage, &prometheus.url, "").start();
    stage.await_reason("web", "Ready", "Scaling");
    stays(|| stage.replicas("deployments/web"), 10, 14);
    assert_eq!(stage.status("web")["metrics"][0]["demand"], 760.0);
}

#[test]
fn history_is_of_the_workloads_own_pods_however_long_its_name() {
    let stage = Stage::new("pod-names");
    let names = [3, 46, 47, 50, 56, 57, 63].map(|length| format!("{}{length:02}", "w".repeat(length - 2)));
    let mut recording = Recording::default();
    for name in &names {
        stage.apply(&[deployment(name, 1), load(name, 0, &[0.5]), scaler(name, "")]);
        let pods = until("the pod", || stage.list(&format!("pods?labelSelector=app={name}")), |pods| pods.len() == 1);
        let labels = format!(r#"namespace="pod-names",pod={}"#, pods[0]["metadata"]["name"]);
        recording = container(recording, &labels, 0.5, now() - 600..now() + 200);
    }
    for job in ["w03-migrate-x7k2p", "w03-29876545-x7k2p"] {
        recording =
            container(recording, &format!(r#"namespace="pod-names",pod="{job}""#), 4.0, now() - 600..now() - 300);
    }
    let prometheus = Prometheus::with_history(stage.cluster, &recording);
    let operator = install(&stage, &prometheus.url, "").start();
    names.iter().for_each(|name| _ = stage.await_reason(name, "HistoryLoaded", "Loaded"));
    operator.stop();
    for name in &names {
        let history = history(&stage, name);
        assert!(history.len() > 590 && history.iter().all(|load| *load < 0.6), "{name}: {history:?}");
    }
}

#[test]
fn a_history_of_several_clusters_is_refused_until_the_server_has_matchers() {
    let stage = Stage::new("clusters");
    let pods = [("here", "x7k2p"), ("there", "b5n8q")];
    let recording = pods.iter().fold(Recording::default(), |recording, (cluster, pod)| {
        let labels = format!(r#"cluster="{cluster}",namespace="clusters",pod="web-6d4b75cb6d-{pod}""#);
        container(recording, &labels, 3.0, now() - 600..now() + 300)
    });
    let prometheus = Prometheus::with_history(stage.cluster, &recording);
    stage.apply(&[deployment("web", 4), load("web", 0, &[3.0]), scaler("web", "")]);
    let operator = install(&stage, &prometheus.url, "").start();
    assert!(
        stage.await_reason("web", "HistoryLoaded", "HistoryMismatch").contains("ends at 6 and the live reading is 3")
    );
    operator.stop();

    let operator = install(&stage, &prometheus.url, "matchers: {cluster: here}").start();
    stage.await_reason("web", "HistoryLoaded", "Loaded");
    operator.stop();
    let history = history(&stage, "web");
    assert!(history.len() > 590 && history.iter().all(|load| *load < 3.1), "{history:?}");
}

#[test]
fn prometheus_gives_the_metrics_apis_answer_with_rare_scrapes_gone_pods_and_warm_up() {
    let stage = Stage::new("same-answer");
    stage.apply(&[with(deployment("web", 3), "kind: StatefulSet")]);
    becomes(|| stage.ready("statefulsets/web"), 3);
    for (pod, age) in [(0, 3_000), (1, 3_000), (2, 240)] {
        let since = jiff::Timestamp::from_second(now() - age).unwrap();
        let ready = format!("{{type: Ready, status: 'True', lastTransitionTime: '{since}'}}");
        stage.patch(
            &format!("pods/web-{pod}/status"),
            &format!("status: {{startTime: '{since}', conditions: [{ready}]}}"),
        );
    }
    // The latest scrape has failed, which leaves one sample in a window of two minutes.
    let start = now();
    let scrapes = |last: i64| (start - 1_270..start + last).step_by(60).filter(move |time| *time != start - 10);
    let mut recording = Recording::default();
    for (pod, amount, last) in [(0, 1.0, 300), (1, 1.0, 300), (2, 7.0, 300), (3, 1.0, -60)] {
        recording = container(recording, &format!(r#"namespace="same-answer",pod="web-{pod}""#), amount, scrapes(last));
    }
    let prometheus = Prometheus::with_history(stage.cluster, &recording);
    let metrics = "metrics: [{resource: {name: cpu, source: Prometheus}}, {resource: {name: memory, source: Prometheus, unitCapacity: 100}}]";
    stage.apply(&[scaler(
        "web",
        &format!("scaleTargetRef: {{kind: StatefulSet}}, mode: Observe, warmupTime: 10m, {metrics}"),
    )]);
    let _operator =
        stage.install(&format!("prometheus: {{servers: {{default: {{url: '{}'}}}}}}", prometheus.url)).start();
    stage.await_reason("web", "Ready", "Observing");
    assert_eq!([0, 1].map(|metric| stage.status("web")["metrics"][metric]["demand"].clone()), [3.0, 9.0]);
}
