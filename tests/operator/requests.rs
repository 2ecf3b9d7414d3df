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
    stage.apply(&[limit_range("{type: Container, maxLimitRequestRatio: {cpu: '5'}}")]);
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
    let fields = format!("{QUICK}, requests: {{containers: [{{name: app, cpu: {{}}}}]}}");
    stage.apply(&[quota("requests.cpu: '2'"), deployment("web", 2), load("web", 0, &[4.0])]);
    stage.apply(&[scaler("web", &fields)]);
    let _operator = stage.install("requests: {enabled: true}").start();
    assert!(stage.await_reason("web", "RequestsSized", "ResizeRefused").contains("ResourceQuota team"));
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

#[test]
fn a_kill_that_only_kube_state_metrics_remembers_keeps_the_memory() {
    let stage = Stage::new("resize-kills");
    let pod = r#"namespace="resize-kills",pod="web-6d4b75cb6d-aaaaa",container="app""#;
    let hours = (0..10 * 24).rev().map(|ago| (now() - 3_600 * ago, f64::from(64 << 20)));
    // The limit was raised in answer, a minute after the kill.
    let killed = now() - 3 * 86_400;
    let around = |before: f64, after: f64| {
        (-20..20).map(move |minute| (killed + 60 * minute, if minute < 1 { before } else { after }))
    };
    let history = Recording::default()
        .gauge(&format!("container_memory_working_set_bytes{{{pod}}}"), hours)
        .gauge(
            &format!(r#"kube_pod_container_resource_limits{{{pod},resource="memory"}}"#),
            around(f64::from(400 << 20), 1e9),
        )
        .gauge(
            &format!(r#"kube_pod_container_status_last_terminated_reason{{{pod},reason="OOMKilled"}}"#),
            around(0.0, 1.0),
        )
        .gauge(&format!("kube_pod_container_status_restarts_total{{{pod}}}"), around(0.0, 1.0));
    let prometheus = Prometheus::with_history(stage.cluster, &history);
    let pods = with_resources(deployment("web", 2), "requests: {cpu: 1, memory: 700Mi}");
    let scaler = scaler("web", &format!("{QUICK}, requests: {{containers: [{{name: app, memory: {{}}}}]}}"));
    stage.apply(&[pods, load("web", 0, &[0.2]), scaler]);
    let _operator = stage.install(&format!("requests: {{enabled: true}}, prometheus: {}", prometheus.values())).start();
    assert!(stage.await_event("web", "Resized").contains("700Mi -> 575Mi"));
}

#[test]
fn beside_the_real_hpa_pods_are_sized_to_its_target_and_it_is_not_edited() {
    let stage = Stage::new("resize-hpa");
    let sizing = "forecast: {history: 30s}, requests: {containers: [{name: app, cpu: {}}]}";
    stage.apply(&[deployment("web", 3), load("web", 0, &[0.599]), hpa("web", 50, 3, 20), scaler("web", sizing)]);
    let written = || stage.get("horizontalpodautoscalers/web")["spec"].clone();
    let (before, _operator) = (written(), stage.install("requests: {enabled: true}").start());
    let requests = || resources(&stage, "web").iter().map(|it| it["requests"]["cpu"].clone()).collect::<Vec<_>>();
    becomes(requests, ["400m"; 3]);
    stays(requests, ["400m"; 3], 4);
    assert_eq!((written(), stage.status("web")["sets"].clone()), (before, json!("Requests")));
    stage.await_reason("web", "Ready", "Scaling");
}

#[test]
fn a_budget_that_allows_no_eviction_keeps_the_steady_size() {
    let stage = Stage::new("resize-budget");
    let sizing = format!("{QUICK}, requests: {{allowEviction: true, containers: [{{name: app, cpu: {{}}}}]}}");
    for (name, most) in [("tight", 0), ("loose", 1)] {
        stage.apply(&[deployment(name, 2), load(name, 0, &[0.2]), budget(name, &format!("maxUnavailable: {most}"))]);
        becomes(|| stage.get(&format!("poddisruptionbudgets/{name}"))["status"]["currentHealthy"].clone(), 2);
        stage.apply(&[scaler(name, &sizing)]);
    }
    let pods = || stage.list("pods").iter().map(|pod| pod["metadata"]["uid"].clone()).collect::<Vec<_>>();
    let (before, _operator) = (pods(), stage.install("requests: {enabled: true}").start());
    assert!(stage.await_reason("tight", "RequestsSized", "NotMovable").contains("disruption budget"));
    stage.await_event("loose", "Resized");
    stage.await_reason("loose", "RequestsSized", "Sized");
    assert_eq!(pods(), before);
}
