//! Custom and external metrics from real adapters, beside the real HPA on the same ones.

use serde_json::{Value, json};

use crate::support::{objects::*, *};

/// Each workload, and the count that its HPA's rule gives.
const COUNTS: [(&str, u32); 4] = [("web", 6), ("front", 5), ("shared", 3), ("worker", 7)];

fn hpa_on(name: &str, metric: &str) -> Value {
    with(hpa(name, 0, 1, 20), &format!("spec: {{metrics: [{metric}]}}"))
}

/// The pods of web share 57 requests a second, and those of shared a load of 29.
fn exposition(stage: &Stage, silent_pods: usize) -> String {
    let pods = |app: &str| stage.list(&format!("pods?labelSelector=app={app}"));
    let web = pods("web");
    let of_pod = |pod: &Value| {
        let series =
            |route| format!(r#"requests{{namespace="adapted",pod={},route="{route}"}}"#, pod["metadata"]["name"]);
        format!("{} {}\n{} 1000\n", series("shop"), 57.0 / web.len() as f64, series("health"))
    };
    let others = [
        r#"hits{namespace="adapted",ingress="door"} 480"#.to_owned(),
        format!(r#"pressure{{namespace="adapted"}} {}"#, 29.0 / pods("shared").len().max(1) as f64),
    ];
    let cpu = |pod: &Value| {
        format!(
            r#"container_cpu_usage_seconds_total{{namespace="adapted",pod={},container="app"}} 1"#,
            pod["metadata"]["name"]
        )
    };
    let others = others.into_iter().chain(stage.list("pods").iter().map(cpu).collect::<Vec<_>>());
    web.iter().skip(silent_pods).map(of_pod).chain(others.map(|line| line + "\n")).collect()
}

#[test]
fn a_survey_converts_each_kind_of_hpa_and_the_scalers_want_what_the_hpas_do() {
    let Some(stage) = Stage::with_keda("adapted") else { return };
    let (exporter, queue) = (Proxy::answering(""), Proxy::answering(r#"{"jobs": 69}"#));
    let targets = json!([{"targets": [exporter.url.trim_start_matches("http://")]}]);
    let jobs =
        json!([{"job_name": "shop", "fallback_scrape_protocol": "PrometheusText0.0.4", "static_configs": targets}]);
    let prometheus = Prometheus::start(stage.cluster, &Recording::default(), &jobs, None);
    let _adapter = stage.cluster.serve_custom_metrics(&prometheus, &["requests", "hits", "pressure"]);

    let shop = "{name: requests, selector: {matchLabels: {route: shop}}}";
    let door = "describedObject: {apiVersion: networking.k8s.io/v1, kind: Ingress, name: door}";
    let space = "describedObject: {apiVersion: v1, kind: Namespace, name: adapted}";
    stage.apply(&COUNTS.map(|(name, _)| deployment(name, 1)));
    stage.apply(&[
        hpa_on("web", &format!("{{type: Pods, pods: {{metric: {shop}, target: {{type: AverageValue, averageValue: 10}}}}}}")),
        hpa_on("front", &format!("{{type: Object, object: {{{door}, metric: {{name: hits}}, target: {{type: AverageValue, averageValue: 100}}}}}}")),
        hpa_on("shared", &format!("{{type: Object, object: {{{space}, metric: {{name: pressure}}, target: {{type: Value, value: 10}}}}}}")),
        scaled_object("worker", 1, &[trigger(&queue.url, "jobs", 10)]),
    ]);
    let exported = |silent_pods, look: &dyn Fn(&str) -> Value| {
        exporter.answer(&exposition(&stage, silent_pods));
        COUNTS.map(|(name, _)| look(name))
    };
    let (replicas, counts) =
        (|name: &str| stage.replicas(&format!("deployments/{name}")), COUNTS.map(|(_, count)| count));
    becomes(|| exported(0, &replicas), counts);

    let folder = tempfile::tempdir().unwrap();
    let flags = ["survey", "-n", "adapted", "--prometheus", &prometheus.url, "--manifests", ".", "--replace-hpa"];
    let said = run(stage.cluster.command(foresail()).args(flags).env("NO_PROXY", "127.0.0.1").current_dir(&folder), "");
    assert_eq!(said.as_ref().unwrap().matches("converts").count(), 4, "{said:?}");
    stage.cluster.kubectl(&["apply", "--validate=strict", "-f", folder.path().to_str().unwrap()], "").unwrap();
    let quick = with(scaler("", "")["spec"].clone(), "scaleTargetRef: null");
    COUNTS.iter().for_each(|(name, _)| stage.patch(&format!("predictivescalers/{name}"), &format!("spec: {quick}")));
    let operator = stage.install(&format!("prometheus: {}", prometheus.values())).start();
    becomes(|| exported(0, &|name| stage.status(name)["reactiveReplicas"].clone()), counts);
    let savings = stage.status("web")["savings"].clone();
    assert_eq!(
        json!([savings["comparedWith"], savings["baseline"]["targets"]]),
        json!(["HorizontalPodAutoscaler web", {"requests": 80}])
    );

    // Foresail takes over, follows the metric, and holds when the adapter loses it.
    stage.delete("horizontalpodautoscalers/web");
    stage.patch("deployments/web", "spec: {replicas: 3}");
    becomes(|| exported(0, &|name| stage.status(name)["metrics"][0]["demand"].clone())[0].clone(), 57.0);
    stage.patch("predictivescalers/web", "spec: {mode: Active}");
    until("a scale-out", || exported(0, &replicas), |counts| counts[0].as_u64() >= Some(6));
    stays(|| exported(4, &replicas)[0].as_u64() >= Some(6), true, 5);
    queue.intercept(|_| Some((500, "the broker is down".to_owned())));
    stage.await_reason("worker", "MetricsAvailable", "AdapterUnavailable");

    // An adapter has no history, so a query stands in.
    let mut metrics = stage.get("predictivescalers/front")["spec"]["metrics"].clone();
    metrics[0]["object"]["query"] = "vector(480)".into();
    stage.patch("predictivescalers/front", &format!("spec: {{metrics: {metrics}}}"));
    stage.await_reason("front", "HistoryLoaded", "Loaded");
    operator.stop();
    let explained =
        run(stage.cluster.command(foresail()).args(["explain", "front", "-n", "adapted", "-o", "json"]), "");
    let explained: Value = serde_json::from_str(&explained.unwrap()).unwrap();
    let history = explained["histories"][0]["values"].as_array().unwrap();
    assert!(history.iter().filter(|value| **value == 480.0).count() > 3_000);
}

#[test]
fn a_metric_that_no_adapter_serves_is_named_and_holds_the_count() {
    let stage = Stage::new("no-adapter");
    stage.apply(&[
        deployment("web", 3),
        scaler("web", "minReplicas: 0, metrics: [{external: {name: lag, unitCapacity: 5}}]"),
    ]);
    let _operator = stage.install("").start();
    assert!(
        stage.await_reason("web", "Ready", "MetricNotFound").starts_with("external.metrics.k8s.io does not have lag")
    );
    stays(|| stage.replicas("deployments/web"), 3, 3);
    let shares = scaler("web", "minReplicas: 0, metrics: [{external: {name: lag, unitCapacity: 5, perPod: true}}]");
    assert!(stage.cluster.try_apply("no-adapter", &shares.to_string()).unwrap_err().contains("can be 0 only"));
}
