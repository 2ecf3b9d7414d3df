//! Saved state and the lease.

use serde_json::Value;

use crate::support::{objects::*, *};

fn sine(seconds: usize) -> Vec<f64> {
    (0..seconds).map(|second| 3.0 + (second as f64 * std::f64::consts::TAU / 60.0).sin()).collect()
}

/// A scaler with half an hour of history, a trained model and a saved state.
fn trained(stage: &Stage) -> Operator {
    let start = now() - 1_800;
    let prometheus = Prometheus::with_history(
        stage.cluster,
        &Recording::default().deployment_cpu(&stage.namespace, "web", start, &sine(2_000)),
    );
    stage.apply(&[
        deployment("web", 1),
        load("web", start, &sine(60)),
        scaler("web", "forecast: {model: linear, seasons: [1m]}"),
    ]);
    let operator = stage.install(&format!("prometheus: {}", prometheus.values())).start();
    stage.await_reason("web", "Forecasting", "Forecasting");
    stage.await_reason("web", "StateSaved", "Saved");
    operator
}

fn has_long_history(status: &Value) -> bool {
    status["metrics"][0]["history"]
        .as_str()
        .and_then(|history| history.split_once('m')?.0.parse::<u32>().ok())
        .is_some_and(|minutes| minutes >= 29)
}

#[test]
fn history_models_and_decisions_survive_a_restart_and_a_change_of_spec() {
    let stage = Stage::new("restart");
    trained(&stage).stop();
    let decision = stage.status("web")["decisions"].as_array().unwrap().last().unwrap().clone();
    stage.patch("predictivescalers/web", "spec: {maxReplicas: 30}");

    let operator = stage.install("").start();
    let status = until("the new operator", || stage.status("web"), |status| status["observedGeneration"] == 2);
    assert!(has_long_history(&status) && status["decisions"].as_array().unwrap().contains(&decision), "{status}");
    until("a forecast", || stage.status("web"), |status| status["metrics"][0]["forecast"]["model"] == "linear");
    assert_eq!(operator.metric("foresail_training_seconds_count"), 0.0);

    stage.patch("predictivescalers/web", "spec: {forecast: {step: 2s}}");
    assert!(has_long_history(&until(
        "the new step",
        || stage.status("web"),
        |status| status["observedGeneration"] == 3
    )));
    stage.delete("predictivescalers/web");
    becomes(|| stage.list("forecaststates").len(), 0);
}

#[test]
fn explain_shows_history_forecast_and_decisions() {
    let stage = Stage::new("explain");
    let _operator = trained(&stage);
    let explain =
        |args: &[&str]| run(stage.cluster.command(foresail()).args(["explain", "-n", "explain"]).args(args), "");
    let text = explain(&["web"]).unwrap();
    for part in ["Deployment web", "███", "░", "is in charge", "Last decisions", " -> ", "Ready"] {
        assert!(text.contains(part), "{part} is not in {text}");
    }
    let json: Value = serde_json::from_str(&explain(&["web", "--output", "json", "--last", "10m"]).unwrap()).unwrap();
    assert_eq!(json["histories"][0]["values"].as_array().unwrap().len(), 600);
    assert!(explain(&["wbe"]).unwrap_err().contains("there is no PredictiveScaler wbe in explain"));
}

#[test]
fn a_damaged_or_newer_state_is_never_overwritten_and_scaling_goes_on() {
    let stage = Stage::new("damaged");
    let states = [("damaged", 1, "StateUnreadable"), ("newer", 3, "StateTooNew")];
    for (name, format, _) in states {
        let state = format!(
            "kind: ForecastState, metadata: {{name: {name}}}, spec: {{format: {format}, checksum: '0', data: AAAA}}"
        );
        stage.apply(&[
            with(serde_json::json!({"apiVersion": "foresail.dev/v1alpha1"}), &state),
            deployment(name, 1),
            load(name, 0, &[3.0]),
            scaler(name, ""),
        ]);
    }
    let release = stage.install("saveInterval: 1s");
    let operator = release.start();
    for (name, _, reason) in states {
        stage.await_reason(name, "StateSaved", reason);
        becomes(|| stage.replicas(&format!("deployments/{name}")), 4);
    }
    pause(3.0);
    operator.stop();
    assert!(stage.list("forecaststates").iter().all(|state| state["spec"]["data"] == "AAAA"));

    let _operator = release.start();
    stage.delete("forecaststates/damaged");
    stage.await_reason("damaged", "StateSaved", "Saved");
}

#[test]
fn a_state_that_cannot_be_fetched_or_a_target_that_vanishes_loses_no_history() {
    let stage = Stage::new("outage");
    trained(&stage).stop();
    let saved = stage.list("forecaststates");
    let (release, proxy) = (stage.install("saveInterval: 1s"), Proxy::before(stage.cluster));
    proxy.intercept(|request| {
        (request.method == "GET" && request.path.contains("forecaststates")).then(|| (500, "etcd is away".to_owned()))
    });
    stage.delete("deployments/web");
    let _operator = release.start_as(&release.name, &proxy.url);
    stage.await_reason("web", "StateSaved", "APIError");
    stage.await_reason("web", "Ready", "TargetNotFound");
    stays(|| stage.list("forecaststates"), saved, 3);

    proxy.heal();
    stage.apply(&[deployment("web", 1)]);
    stage.await_reason("web", "Ready", "Scaling");
    until("the saved history", || stage.status("web"), has_long_history);
}

#[test]
fn a_leader_that_cannot_renew_stops_writing_before_another_starts() {
    let stage = Stage::new("failover");
    stage.apply(&[deployment("web", 1), load("web", 0, &[1.0, 3.0]), scaler("web", "")]);
    let release = stage.install("");
    let [first, second] = [(); 2].map(|()| Proxy::before(stage.cluster));
    let writes = |proxy: &Proxy| {
        proxy
            .passed()
            .into_iter()
            .filter(|request| request.method != "GET" && !request.path.contains("leases"))
            .map(|request| request.at)
            .collect::<Vec<_>>()
    };
    let old = release.start_as(&release.name, &first.url).leading();
    let new = release.start_as(&release.name, &second.url);
    becomes(|| new.get("/readyz").0, 200);
    until("writes", || writes(&first).len(), |count| *count > 3);

    first.intercept(|request| request.path.contains("leases").then(|| (500, "no lease for you".to_owned())));
    until("the new leader's writes", || writes(&second).len(), |count| *count > 3);
    assert!(writes(&first).last() < writes(&second).first());
    assert_eq!((old.get("/readyz").0, old.get("/healthz").0, old.metric("foresail_leader")), (503, 200, 0.0));

    first.heal();
    new.stop();
    old.leading().stop();
    assert!(stage.get(&format!("leases/{}", release.name))["spec"]["holderIdentity"].is_null());
}

#[test]
fn each_shard_serves_its_own_scalers_under_its_own_lease() {
    let stage = Stage::new("shards");
    for (name, shard) in [("web", "blue"), ("misspelt", "bleu")] {
        stage.apply(&[
            deployment(name, 1),
            load(name, 0, &[3.0]),
            with(scaler(name, ""), &format!("metadata: {{labels: {{foresail.dev/shard: {shard}}}}}")),
        ]);
    }
    let release = stage.install("shards: [blue]");
    let rest = release.start();
    becomes(|| stage.replicas("deployments/misspelt"), 4);
    stays(|| stage.replicas("deployments/web"), 1, 2);
    let blue = release.start_as(&format!("{}-blue", release.name), &stage.cluster.url);
    becomes(|| stage.replicas("deployments/web"), 4);
    assert_eq!(stage.list("leases").len(), 2);

    stage.patch("predictivescalers/misspelt", "metadata: {labels: {foresail.dev/shard: blue}}");
    becomes(|| [&rest, &blue].map(|operator| operator.metric("foresail_ready{")), [0.0, 2.0]);
}
