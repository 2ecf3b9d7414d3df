//! Prometheus as people run it: behind TLS, passwords and tenant gateways, and with long histories.

use std::{
    process::Command,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
};

use serde_json::json;

use crate::support::{objects::*, *};

const QUERY: &str = "metrics: [{prometheus: {query: vector(30), unitCapacity: 10}}]";

#[test]
fn mutual_tls_and_basic_auth_work_and_a_wrong_password_is_named() {
    let stage = Stage::new("tls");
    let [ca, certificate, key, password] =
        ["ca.crt", "tls.crt", "tls.key", "tls-password"].map(|name| stage.cluster.dir.join(name));
    let tls = json!({"cert_file": certificate, "key_file": key, "client_ca_file": ca, "client_auth_type": "RequireAndVerifyClientCert"});
    let sesame_in_bcrypt = "$2b$04$rNFoGeNAJPG.WIG3aC12F.jkb3vZTR9rs2s7LhK2.B1hc0IqJQcd.";
    let web = json!({"tls_server_config": tls, "basic_auth_users": {"foresail": sesame_in_bcrypt}});
    let prometheus = Prometheus::start(stage.cluster, &Recording::default(), &json!([]), Some(&web));
    std::fs::write(&password, "barley\n").unwrap();
    let server = json!({"url": prometheus.url, "caFile": ca, "certFile": certificate, "keyFile": key, "basicAuth": {"username": "foresail", "passwordFile": password}});
    stage.apply(&[deployment("web", 1), scaler("web", QUERY)]);
    let _operator = stage.install(&format!("prometheus: {{servers: {{default: {server}}}}}")).start();

    until("the refusal", || stage.status("web")["metrics"][0]["error"].to_string(), |error| error.contains("401"));
    std::fs::write(&password, "sesame\n").unwrap();
    becomes(|| stage.replicas("deployments/web"), 4);
}

#[test]
fn a_tenant_gateway_gets_its_prefix_header_parameter_and_rotated_token() {
    let stage = Stage::new("tenant");
    let prometheus = Prometheus::with_history(stage.cluster, &Recording::default());
    let (gateway, token) = (Proxy::start(&prometheus.url, None), stage.cluster.dir.join("tenant-token"));
    let demand = |secret: &'static str| {
        gateway.intercept(move |request| {
            let header = |name| request.headers.get(name).and_then(|value| value.to_str().ok());
            let sound =
                header("x-scope-orgid") == Some("shop") && header("authorization") == Some(&format!("Bearer {secret}"));
            let path = request
                .path
                .strip_prefix("/mimir")
                .filter(|path| sound && format!("{path}{}", request.body).contains("dedup=true"));
            path.map(str::to_owned).map(|path| request.path = path).is_none().then(|| (401, "no org id".to_owned()))
        });
    };
    demand("first");
    std::fs::write(&token, "first").unwrap();
    let server = json!({"url": format!("{}/mimir/", gateway.url), "headers": {"X-Scope-OrgID": "shop"}, "params": {"dedup": "true"}, "bearerTokenFile": token});
    stage.apply(&[deployment("web", 1), scaler("web", QUERY)]);
    let _operator = stage.install(&format!("prometheus: {{servers: {{default: {server}}}}}")).start();
    becomes(|| stage.replicas("deployments/web"), 4);
    stage.await_reason("web", "HistoryLoaded", "Loaded");

    demand("second");
    until(
        "the refusal",
        || stage.status("web")["metrics"][0]["error"].to_string(),
        |error| error.contains("no org id"),
    );
    std::fs::write(&token, "second").unwrap();
    stage.await_reason("web", "Ready", "Scaling");
}

#[test]
fn two_weeks_of_minutes_load_whole_into_a_scaler_and_a_backtest() {
    let stage = Stage::new("fortnight");
    let minutes = (now() / 60 - 15 * 1_440..now() / 60 + 5)
        .map(|minute| (minute * 60, 100.0 + 60.0 * (minute as f64 * std::f64::consts::TAU / 1_440.0).sin()));
    let prometheus = Prometheus::with_history(
        stage.cluster,
        &Recording::default().gauge(r#"requests{namespace="fortnight"}"#, minutes),
    );
    let fields = "metrics: [{prometheus: {query: requests, unitCapacity: 20}}], forecast: {model: seasonal, step: 1m, history: 14d, seasons: [1d]}";
    stage.apply(&[deployment("web", 1), scaler("web", fields)]);
    let _operator = stage.install(&format!("prometheus: {}", prometheus.values())).start();

    let backtest = |query| {
        run(
            Command::new(foresail()).args([
                "backtest",
                "--model",
                "none",
                "--prometheus",
                &prometheus.url,
                "--query",
                query,
            ]),
            "",
        )
    };
    assert!(backtest("requests").unwrap().contains("20160 bins of 1m (14d)."));
    assert!(backtest("absent_series").unwrap_err().contains("no samples"));
    stage.await_reason("web", "Forecasting", "Forecasting");
    let metric = &stage.status("web")["metrics"][0];
    assert_eq!((&metric["history"], &metric["seasons"]), (&json!("14d"), &json!(["1d"])));
}

#[test]
fn an_oversized_reply_is_refused_with_its_limit() {
    let stage = Stage::new("oversized");
    let server = Proxy::start("http://127.0.0.1:0", None);
    server.intercept(|_| Some((200, " ".repeat(20 << 20))));
    stage.apply(&[deployment("web", 3), scaler("web", QUERY)]);
    let _operator = stage.install(&format!("prometheus: {{servers: {{default: {{url: '{}'}}}}}}", server.url)).start();
    until(
        "the refusal",
        || stage.status("web")["metrics"][0]["error"].to_string(),
        |error| error.contains("larger than 256 KiB"),
    );
    assert_eq!(stage.replicas("deployments/web"), 3);
}

#[test]
fn optional_parameters_are_sent_until_the_server_refuses_them() {
    let stage = Stage::new("strict");
    let prometheus = Prometheus::with_history(stage.cluster, &Recording::default());
    let gateway = Proxy::start(&prometheus.url, None);
    let has_options =
        |request: &Request| ["partial_response=", "limit="].iter().any(|name| request.body.contains(name));
    let wrong = scaler(
        "wrong",
        "mode: Observe, scaleTargetRef: {name: web}, metrics: [{prometheus: {query: 'sum(', unitCapacity: 1}}]",
    );
    stage.apply(&[deployment("web", 1), wrong]);
    let _operator = stage.install(&format!("prometheus: {{servers: {{default: {{url: '{}'}}}}}}", gateway.url)).start();
    stage.await_reason("wrong", "Ready", "BadQuery");
    stage.delete("predictivescalers/wrong");
    stage.apply(&[scaler("web", QUERY)]);
    becomes(|| stage.replicas("deployments/web"), 4);
    assert!(gateway.passed().iter().filter(|request| request.status == 200).all(has_options));

    let refusals = Arc::new(AtomicUsize::new(0));
    let counter = refusals.clone();
    gateway.intercept(move |request| {
        counter.fetch_add(has_options(request).into(), Ordering::Relaxed);
        has_options(request).then(|| (400, "unknown field".to_owned()))
    });
    stage.patch("predictivescalers/web", "spec: {metrics: [{prometheus: {query: vector(60), unitCapacity: 10}}]}");
    becomes(|| stage.replicas("deployments/web"), 8);
    stays(|| refusals.load(Ordering::Relaxed), refusals.load(Ordering::Relaxed), 3);
}
