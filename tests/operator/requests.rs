//! Resizes against the real API server's rights, validation and admission, and the real Prometheus.

use serde_json::{Value, json};

use crate::support::{objects::*, *};

/// A size may fall after 15 seconds of history.
const QUICK: &str = "minReplicas: 2, maxReplicas: 2, forecast: {history: 30s}";

fn resources(stage: &Stage, name: &str) -> Vec<Value> {
    let pods = stage.list(&format!("pods?labelSelector=app={name}"));
    pods.iter().map(|pod| pod["spec"]["containers"][0]["resources"].clone()).collect()
}

#[test]
fn the_api_server_takes_each_resize_within_its_rules_and_the_sizes_come_back_after_a_crash() {
    let stage = Stage::new("resizing");
    let range = json!({"apiVersion": "v1", "kind": "LimitRange", "metadata": {"name": "range"}});
    stage.apply(&[with(range, "spec: {limits: [{type: Container, maxLimitRequestRatio: {cpu: '5'}}]}")]);
    let sizes = |cpu: &str, limit: &str| json!({"requests": {"cpu": cpu, "memory": "1Gi"}, "limits": {"cpu": limit, "memory": "1Gi"}});
    // The last would become Guaranteed if its request reached its limit.
    let cases = [
        ("burstable", 0.1, sizes("1", "2"), sizes("400m", "2")),
        ("guaranteed", 0.3, sizes("900m", "900m"), sizes("250m", "250m")),
        ("growing", 1.7, sizes("500m", "1"), sizes("999m", "1")),
    ];
    for (name, cores, before, _) in &cases {
        let fields = format!("{QUICK}, requests: {{containers: [{{name: app, cpu: {{moveLimit: true, min: 250m}}}}]}}");
        let pods =
            with_pods(deployment(name, 2), &format!("containers: [{{name: app, image: app, resources: {before}}}]"));
        stage.apply(&[pods, load(name, 0, &[*cores]), scaler(name, &fields)]);
    }
    let operator = stage.install("").start();
    assert!(stage.await_reason("growing", "RequestsSized", "ResizeNotAllowed").contains("requests.enabled"));
    operator.stop();

    let release = stage.install("requests: {enabled: true}");
    let operator = release.start();
    for (name, _, _, after) in &cases {
        becomes(|| resources(&stage, name), [after.clone(), after.clone()]);
        assert_eq!(stage.get(&format!("deployments/{name}"))["metadata"]["generation"], 1);
    }
    drop(operator);
    // Spares the wait for the dead leader's lease to expire.
    stage.delete(&format!("leases/{}", release.name));
    cases.iter().for_each(|(name, ..)| stage.delete(&format!("predictivescalers/{name}")));
    let _operator = release.start();
    for (name, _, before, _) in &cases {
        becomes(|| resources(&stage, name), [before.clone(), before.clone()]);
    }
    becomes(|| stage.list("resizerecords").len(), 0);
}

#[test]
fn growth_that_a_quota_refuses_is_named() {
    let stage = Stage::new("resize-quota");
    let quota = json!({"apiVersion": "v1", "kind": "ResourceQuota", "metadata": {"name": "cores"}});
    let fields = format!("{QUICK}, requests: {{containers: [{{name: app, cpu: {{}}}}]}}");
    stage.apply(&[with(quota, "spec: {hard: {requests.cpu: '2'}}"), deployment("web", 2), load("web", 0, &[4.0])]);
    stage.apply(&[scaler("web", &fields)]);
    let _operator = stage.install("requests: {enabled: true}").start();
    assert!(stage.await_reason("web", "RequestsSized", "ResizeRefused").contains("exceeded quota: cores"));
    assert_eq!(stage.status("web")["requests"][0]["granted"], 1.0);
}

#[test]
fn the_history_in_prometheus_sizes_cpu_for_the_busiest_pod_and_memory_for_its_highest_peak() {
    let stage = Stage::new("resize-history");
    let series = |pod: &str| format!(r#"namespace="resize-history",pod="web-6d4b75cb6d-{pod}",container="app""#);
    let hours =
        (0..10 * 24).rev().map(|ago| (now() - 3_600 * ago, f64::from(if ago == 100 { 800 << 20 } else { 64 << 20 })));
    let history = Recording::default()
        .cpu(&series("aaaaa"), now() - 900, &[0.24; 1_200])
        .cpu(&series("bbbbb"), now() - 900, &[0.04; 1_200])
        .gauge(&format!("container_memory_working_set_bytes{{{}}}", series("aaaaa")), hours);
    let prometheus = Prometheus::with_history(stage.cluster, &history);
    let both = "requests: {containers: [{name: app, cpu: {}, memory: {}}]}";
    let pods = with_resources(deployment("web", 2), "requests: {cpu: 1, memory: 1Gi}");
    let scaler = scaler("web", &format!("minReplicas: 2, maxReplicas: 2, forecast: {{history: 28m}}, {both}"));
    stage.apply(&[pods, load("web", 0, &[0.28]), scaler]);
    let _operator = stage.install(&format!("requests: {{enabled: true}}, prometheus: {}", prometheus.values())).start();
    let has_both = |events: &Vec<String>| events.len() >= 2;
    let events = until("both sizes", || stage.events("web", "Resized"), has_both).join("\n");
    // The live load alone would ask for 180m.
    assert!(events.contains("app CPU 1 core -> 30") && events.contains("app memory 1Gi -> 920Mi"), "{events}");
    becomes(|| resources(&stage, "web")[0]["requests"]["memory"].clone(), "920Mi");
}
