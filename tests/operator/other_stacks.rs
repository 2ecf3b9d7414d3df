//! Monitoring and networks as other people set them up.

use std::{
    io::{BufRead, BufReader, Write},
    net::{TcpListener, TcpStream},
    sync::mpsc,
    thread,
};

use serde_json::{Value, json};

use crate::support::{objects::*, *};

const DAY: i64 = 86_400;

/// Adds a counter of one core, scraped every `interval` seconds for `length`.
fn with_one_core(history: Recording, labels: &str, interval: usize, length: i64) -> Recording {
    let (start, series) = (now() - length, format!("container_cpu_usage_seconds_total{{{labels}}}"));
    history.gauge(&series, (start..now() + 240).step_by(interval).map(|at| (at, (at - start) as f64)))
}

fn pod_labels(namespace: &str) -> String {
    format!(r#"namespace="{namespace}",pod="web-6d4b75cb6d-x7k2p",container="app""#)
}

fn survey(stage: &Stage, url: &str, variables: &[(&str, &str)]) -> Result<String, String> {
    let flags = format!("survey -n {} --prometheus {url} --last 4d --model seasonal --output json", stage.namespace);
    run(stage.cluster.command(foresail()).args(flags.split(' ')).envs(variables.iter().copied()), "")
}

fn history_of(stage: &Stage, scaler: &str) -> jiff::SignedDuration {
    let is_loaded = |history: &Option<jiff::SignedDuration>| history.is_some_and(|history| history.as_mins() >= 5);
    let history = || stage.status(scaler)["metrics"][0]["history"].as_str()?.parse().ok();
    until("the history", history, is_loaded).unwrap()
}

#[test]
fn victoria_metrics_serves_live_queries_a_back_fill_and_a_survey() {
    let stage = Stage::new("victoria");
    stage.apply(&[deployment("web", 8)]);
    // A survey knows its cluster by the oldest pod, which may be any of them.
    let record = |history, pod: &String| {
        with_one_core(history, &format!(r#"namespace="victoria",pod="{pod}",container="app""#), 30, 4 * DAY)
    };
    let queue = (now() - 600..now() + 240).map(|at| (at, 30.0));
    let history = Recording::default().gauge(r#"queue{namespace="victoria"}"#, queue);
    let history = stage.running_pods("web", 8).iter().fold(history, record);
    let server = Prometheus::victoria_metrics(stage.cluster, &history);
    let by_query = scaler("worker", "metrics: [{prometheus: {query: sum(queue), unitCapacity: 10}}]");
    let from_store = "metrics: [{resource: {name: cpu}}], forecast: {step: 5s}";
    stage.apply(&[load("web", 0, &[8.0]), deployment("worker", 1), by_query]);
    let said: Value = serde_json::from_str(&survey(&stage, &server.url, &[]).unwrap()).unwrap();
    let web = said["workloads"].as_array().unwrap().iter().find(|row| row["name"] == "web").unwrap();
    assert!((7.92..8.08).contains(&web["used"]["meanCores"].as_f64().unwrap()), "{web}");

    stage.apply(&[scaler("web", from_store)]);
    let _operator = stage.install(&format!("prometheus: {{servers: {{default: {{url: '{}'}}}}}}", server.url)).start();
    becomes(|| stage.replicas("deployments/worker"), 4);
    stage.await_reason("web", "HistoryLoaded", "Loaded");
    assert!(history_of(&stage, "web").as_mins() >= 58);
}

#[test]
fn a_history_that_is_scraped_every_two_minutes_loads() {
    let stage = Stage::new("rare-scrapes");
    // The last three minutes then hold one sample.
    let prometheus = Prometheus::with_history(
        stage.cluster,
        &with_one_core(Recording::default(), &pod_labels("rare-scrapes"), 120, 7_265),
    );
    stage.apply(&[deployment("web", 2), load("web", 0, &[1.0]), scaler("web", "forecast: {step: 5s}")]);
    let _operator =
        stage.install(&format!("prometheus: {{servers: {{default: {{url: '{}'}}}}}}", prometheus.url)).start();
    assert!(history_of(&stage, "web").as_mins() >= 58);
}

#[test]
fn a_pools_history_loads_by_instance_and_the_time_of_nodes_that_cannot_be_placed_is_a_gap() {
    let stage = Stage::new("by-instance");
    stage.apply(&[node("ip-10-0-1-7", "by-instance"), node("ip-10-0-2-9", "elsewhere")]);
    let minutes = |from: i64, to: i64| (from..to).map(|minute| (now() + 60 * minute, 1.0));
    let history = with_one_core(Recording::default(), r#"id="/",instance="ip-10-0-1-7""#, 1, 1_800)
        .gauge(r#"kube_node_info{node="ip-10-0-1-7"}"#, minutes(-30, 4))
        .gauge(r#"kube_node_info{node="ip-10-0-3-3"}"#, minutes(-30, -15));
    let prometheus = Prometheus::with_history(stage.cluster, &history);
    stage.apply(&[pool_load("by-instance", 0, &[1.0]), pool_scaler("by-instance", "Standby", "")]);
    let values = format!("prometheus: {}, nodePools: {{namespaces: [by-instance]}}", prometheus.values());
    let _operator = stage.install(&values).start();
    assert!(stage.await_reason("pool", "HistoryLoaded", "PartialHistory").ends_with("allowlist=nodes=[pool]"));
    assert!((10..14).contains(&history_of(&stage, "pool").as_mins()));
    ["ip-10-0-1-7", "ip-10-0-2-9"].iter().for_each(|name| stage.delete(&format!("nodes/{name}")));
}

#[test]
fn clusters_that_a_store_names_by_another_label_are_not_added_up() {
    let stage = Stage::new("other-label");
    let times = || (now() - 120..now() + 120).step_by(30);
    let [named, unnamed] = ["k8s_cluster_name", "site"].map(|label| {
        let record = |history: Recording, (name, created): (&str, f64)| {
            let usage = format!(r#"container_cpu_usage_seconds_total{{{},{label}="{name}"}}"#, pod_labels("shop"));
            let namespace = format!(r#"kube_namespace_created{{namespace="kube-system",{label}="{name}"}}"#);
            history.gauge(&usage, times().map(|at| (at, 1.0))).gauge(&namespace, times().map(|at| (at, created)))
        };
        let history = [("eu", 1.0), ("us", 2.0)].into_iter().fold(Recording::default(), record);
        survey(&stage, &Prometheus::with_history(stage.cluster, &history).url, &[]).unwrap_err()
    });
    assert!(named.contains("holds 2 clusters; choose yours with --matcher k8s_cluster_name=NAME"), "{named}");
    assert!(unnamed.contains("holds 2 clusters") && unnamed.contains("site"), "{unnamed}");
}

/// Tunnels to `server` whatever host is asked for, and tells of each request.
fn connect_proxy(server: String) -> (String, mpsc::Receiver<String>) {
    let (listener, (asked, requests)) = (TcpListener::bind("127.0.0.1:0").unwrap(), mpsc::channel());
    let address = listener.local_addr().unwrap().to_string();
    thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            let head: Vec<_> =
                BufReader::new(&client).lines().map_while(Result::ok).take_while(|it| !it.is_empty()).collect();
            let _ = asked.send(head.concat());
            client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").unwrap();
            let upstream = TcpStream::connect(&server).unwrap();
            for (mut from, mut to) in [(client.try_clone().unwrap(), upstream.try_clone().unwrap()), (upstream, client)]
            {
                thread::spawn(move || std::io::copy(&mut from, &mut to));
            }
        }
    });
    (address, requests)
}

#[test]
fn a_survey_takes_a_proxy_where_kubectl_would() {
    let stage = Stage::new("proxied");
    let prometheus = Prometheus::with_history(stage.cluster, &Recording::default());
    let (proxy, requests) = connect_proxy(stage.cluster.url.replace("https://", ""));
    survey(&stage, &prometheus.url, &[("HTTPS_PROXY", &proxy), ("NO_PROXY", "")]).unwrap();
    assert!(requests.try_recv().is_err());

    let mut config: Value =
        serde_json::from_str(&stage.cluster.kubectl(&["config", "view", "--raw", "-o", "json"], "").unwrap()).unwrap();
    config["clusters"][0]["cluster"]["proxy-url"] = json!(format!("http://{proxy}/"));
    let path = stage.cluster.dir.join("proxied.kubeconfig");
    std::fs::write(&path, config.to_string()).unwrap();
    survey(&stage, &prometheus.url, &[("KUBECONFIG", path.to_str().unwrap()), ("NO_PROXY", "")]).unwrap();
    assert!(requests.try_recv().unwrap().starts_with("CONNECT 127.0.0.1:"));
}

#[test]
fn a_server_that_is_kept_for_one_namespace_is_unknown_to_another() {
    let stages = ["insider", "outsider"].map(Stage::new);
    let prometheus = Prometheus::with_history(stages[0].cluster, &Recording::default());
    let query = "metrics: [{prometheus: {query: vector(30), unitCapacity: 10}}]";
    stages.iter().for_each(|stage| stage.apply(&[deployment("web", 1), scaler("web", query)]));
    let servers = format!("{{default: {{url: '{}', namespaces: [insider]}}}}", prometheus.url);
    let _operator =
        stages[0].install(&format!("namespaces: [insider, outsider], prometheus: {{servers: {servers}}}")).start();
    becomes(|| stages[0].replicas("deployments/web"), 4);
    assert!(stages[1].await_reason("web", "Ready", "UnknownServer").contains("it has []"));
}
