//! A scaler reads only its own namespace's series, unless the admin says otherwise.

use serde_json::{Value, json};

use crate::support::{objects::*, *};

fn history(namespace: &str) -> Recording {
    let steady = |value: f64| (now() - 600..now() + 600).step_by(10).map(move |time| (time, value));
    Recording::default()
        .gauge(&format!(r#"queue{{namespace="{namespace}",job="a",instance="a"}}"#), steady(30.0))
        .gauge(r#"queue{namespace="bank",job="b",instance="b"}"#, steady(100.0))
        .gauge(r#"payments{namespace="bank"}"#, steady(100.0))
        .gauge("unlabelled", steady(100.0))
}

fn on_query(name: &str, query: &str) -> [Value; 2] {
    let metric = json!({"prometheus": {"query": query, "unitCapacity": 10, "emptyMeansZero": true}});
    [deployment(name, 2), scaler(name, &format!("metrics: [{metric}]"))]
}

fn reads_its_own_series_alone(stage: &Stage, prometheus: &Prometheus) {
    let queries = [
        "sum(queue)",
        r#"sum({__name__=~"queue|payments|unlabelled"})"#,
        "sum(queue # \"\n) # \"",
        r#"max_over_time(sum by (namespace) (queue{job!=`\`} offset 1m)[2m:30s])"#,
        r#"max(queue{namespace=~".+"} @ end() > bool 0) * max(queue * on (job) group_left () (queue > bool 0))"#,
    ];
    let name = |index: usize| format!("web-{index}");
    let objects: Vec<Value> = queries.iter().enumerate().flat_map(|(at, query)| on_query(&name(at), query)).collect();
    stage.apply(&objects);
    let _operator = stage.install(&format!("prometheus: {}", prometheus.values())).start();
    for (index, query) in queries.iter().enumerate() {
        let metric = || stage.status(&name(index))["metrics"][0].clone();
        assert_eq!(until(query, metric, |metric| metric["demand"].is_number())["demand"], 30.0, "{query}");
    }
    assert!(stage.await_reason("web-0", "QueriesNarrowed", "OwnNamespaceOnly").contains("trustedNamespaces"));
}

#[test]
fn a_query_reads_its_own_namespaces_series_alone_in_prometheus() {
    let stage = Stage::new("own-series");
    reads_its_own_series_alone(&stage, &Prometheus::with_history(stage.cluster, &history("own-series")));
}

#[test]
fn a_query_reads_its_own_namespaces_series_alone_in_victoria_metrics() {
    let stage = Stage::new("own-victoria");
    reads_its_own_series_alone(&stage, &Prometheus::victoria_metrics(stage.cluster, &history("own-victoria")));
}

#[test]
fn a_query_that_needs_other_series_holds_its_count_and_names_the_fix_which_works() {
    let stage = Stage::new("other-series");
    let prometheus = Prometheus::with_history(stage.cluster, &history("other-series"));
    let held = [
        ("named", r#"sum(payments{namespace="bank"})"#),
        ("unnamed", "sum(payments)"),
        ("padded", "sum(payments) or vector(1)"),
        ("unlabelled", "sum(unlabelled)"),
    ];
    stage.apply(&held.map(|(name, query)| on_query(name, query)).concat());
    stage.apply(&on_query("idle", r#"sum(payments{namespace="other-series"})"#));
    let operator = stage.install(&format!("prometheus: {}", prometheus.values())).start();
    becomes(|| stage.replicas("deployments/idle"), 1);
    for (name, _) in held {
        assert!(stage.await_reason(name, "Ready", "SeriesNotAllowed").contains("trustedNamespaces"));
        stage.await_reason(name, "HistoryLoaded", "SeriesNotAllowed");
        stage.await_event(name, "SeriesNotAllowed");
        assert_eq!(stage.replicas(&format!("deployments/{name}")), 2, "{name}");
    }
    operator.stop();

    let trusting = with(prometheus.values(), "servers: {default: {trustedNamespaces: [other-series]}}");
    let _operator = stage.install(&format!("prometheus: {trusting}")).start();
    becomes(|| held.map(|(name, _)| stage.replicas(&format!("deployments/{name}"))), [13; 4]);
}
