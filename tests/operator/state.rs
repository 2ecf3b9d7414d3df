//! `explain`, and shards.

use serde_json::{Value, json};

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

#[test]
fn explain_shows_history_forecast_and_decisions() {
    let stage = Stage::new("explain");
    let _operator = trained(&stage);
    let explain =
        |args: &[&str]| run(stage.cluster.command(foresail()).args(["explain", "-n", "explain"]).args(args), "");
    let text = explain(&["web"]).unwrap();
    for part in ["Deployment web", "███", "░", "The model in use is", "Last decisions", " -> ", "Ready"] {
        assert!(text.contains(part), "{part} is not in {text}");
    }
    let json: Value = serde_json::from_str(&explain(&["web", "--output", "json", "--last", "10m"]).unwrap()).unwrap();
    assert_eq!(json["histories"][0]["values"].as_array().unwrap().len(), 600);
    assert!(explain(&["wbe"]).unwrap_err().contains("there is no PredictiveScaler wbe in explain"));
}

#[test]
fn an_event_raises_the_count_and_the_outlook_shows_it_and_where_the_maximum_is_in_the_way() {
    let stage = Stage::new("outlook");
    let _operator = trained(&stage);
    let event = |name: &str, minutes: [i64; 2], fields: &str| {
        let [start, end] =
            minutes.map(|minutes| jiff::Timestamp::from_second(now() + 60 * minutes).unwrap().to_string());
        let spec = with(json!({"start": start, "end": end}), fields);
        json!({"apiVersion": "foresail.dev/v1alpha1", "kind": "LoadEvent", "metadata": {"name": name}, "spec": spec})
    };
    stage.apply(&[event("launch", [0, 10], "minReplicas: 17"), event("sale", [20, 25], "factor: 30")]);
    becomes(|| stage.replicas("deployments/web"), 17);

    let arguments = ["explain", "-n", "outlook", "web", "--ahead", "30m"];
    let text = run(stage.cluster.command(foresail()).args(arguments), "").unwrap();
    println!("{text}");
    for part in
        ["Expected CPU, by the clock of UTC", "Expected count", ": event sale", "and maxReplicas is 20; raise it"]
    {
        assert!(text.contains(part), "{part} is not in {text}");
    }
    let explain =
        |flags: &str| run(stage.cluster.command(foresail()).arg("explain").args(flags.split(' ')), "").unwrap();
    assert!(explain("-n outlook --ahead 30m -o csv").contains(",RunsOut,"));
    assert!(!explain("-n outlook --ahead 5m").contains("RunsOut") && explain("outlook/web").contains("s ago; "));

    becomes(|| stage.get("loadevents/sale")["status"]["scalers"].clone(), json!(["web"]));
    let backwards = event("backwards", [25, 20], "factor: 2").to_string();
    assert!(stage.cluster.try_apply("outlook", &backwards).unwrap_err().contains("end must come after start"));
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
