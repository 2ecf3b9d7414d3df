//! Samples that are wild, partial or missing.

use serde_json::json;

use crate::simulation::{api::Response, link::Link, process::Values, stage::*};

const REQUESTS: &str = "metrics: [{prometheus: {query: 'sum(rate(requests_total[8s]))', unitCapacity: 100}}]";

/// Has Prometheus answer each query with what `value` gives for its path, and with `more` fields in YAML.
fn answer(link: &Link, more: &'static str, mut value: impl FnMut(&str) -> f64 + Send + 'static) {
    link.intercept(move |request| {
        let value = request.path.starts_with("/prometheus").then(|| value(&request.path).to_string())?;
        let data = json!({"resultType": "vector", "result": [{"metric": {}, "value": [request.at, value]}]});
        Some(Response::json(200, &with(json!({"status": "success", "data": data}), more)))
    });
}

#[test]
fn one_wild_answer_is_followed_as_by_an_hpa_and_is_not_learned() {
    let stage = Stage::new();
    let link = stage.link();
    let mut answers = 0;
    answer(&link, "", move |path| {
        answers += usize::from(!path.contains("query_range"));
        if answers == 6 { 4e9 } else { 300.0 }
    });
    let fields = "metrics: [{prometheus: {query: requests, unitCapacity: 100}}], forecast: {model: peak}";
    stage.apply(&[deployment("web", 4), scaler("web", fields)]);
    let operator = stage.start_with(&link, Values::default()).leading();
    assert!(stage.await_event("web", "ScaledUp").starts_with("4 -> 20"));
    becomes(|| stage.replicas("deployments/web"), 4);
    stays(|| stage.replicas("deployments/web"), 4, 10);
    operator.stop();
    let history = stage.saved_loads("web");
    assert!(history.len() > 6 && history.iter().all(|(_, load)| *load == 300.0), "{history:?}");
}

#[test]
fn a_reply_with_warnings_holds_the_count_and_may_still_raise_it() {
    let stage = Stage::new();
    let link = stage.link();
    answer(&link, "warnings: [store eu-1 is unreachable]", |_| 416.0);
    stage.apply(&[deployment("web", 10), scaler("web", REQUESTS)]);
    let operator = stage.start_with(&link, Values::default());
    assert!(stage.await_reason("web", "MetricsAvailable", "PartialReply").contains("store eu-1 is unreachable"));
    stays(|| stage.replicas("deployments/web"), 10, 5);
    assert_eq!(operator.metric("foresail_demand_unknown"), 1.0);
    answer(&link, "warnings: [store eu-1 is unreachable]", |_| 1_200.0);
    becomes(|| stage.replicas("deployments/web"), 15);
}

#[test]
fn garbage_stale_and_absent_usage_never_scale_in() {
    let stage = Stage::new();
    stage.apply(&[deployment("web", 4), load("web", 0, &[3.0]), scaler("web", "")]);
    let _operator = stage.start();
    for fault in ["garbage", "stale", "silent"] {
        stage.await_reason("web", "MetricsAvailable", "Read");
        stage.patch("configmaps/web", &format!("data: {{fault: {fault}}}"));
        let status = until("the error", || stage.status("web"), |status| status["metrics"][0]["error"].is_string());
        assert!(
            status["metrics"][0]["demand"].is_null() && status["metrics"][0]["lastSampleTime"].is_string(),
            "{status}"
        );
        stays(|| stage.replicas("deployments/web"), 4, 4);
        stage.patch("configmaps/web", "data: {fault: null}");
    }
}

#[test]
fn a_healthy_metric_scales_out_while_a_failed_one_blocks_scale_in() {
    let stage = Stage::new();
    let metrics = "metrics: [{resource: {name: cpu}}, {prometheus: {query: up, unitCapacity: 1}}]";
    stage.apply(&[deployment("web", 2), load("web", 0, &[4.5]), scaler("web", metrics)]);
    let link = stage.link();
    link.intercept(|request| {
        request.path.starts_with("/prometheus").then(|| Response::Whole(503, "down for repairs".to_owned()))
    });
    let _operator = stage.start_with(&link, Values::default());
    becomes(|| stage.replicas("deployments/web"), 6);
    stage.play("web", 0.5);
    until(
        "the hold",
        || stage.status("web")["reason"].to_string(),
        |reason| reason.contains("scale-in waits until every metric can be read"),
    );
    stays(|| stage.replicas("deployments/web"), 6, 4);
}
