//! Bad objects and bad metrics: each is named once, the size is held, and other scalers go on.

use crate::support::{objects::*, *};

#[test]
fn each_fault_gives_a_condition_and_one_warning_while_others_go_on() {
    let stage = Stage::new("faults");
    let prometheus = Prometheus::with_history(stage.cluster, &Recording::default());
    let query = |query: &str| format!("metrics: [{{prometheus: {{query: '{query}', unitCapacity: 1}}}}]");
    let faults = [
        ("lost", "scaleTargetRef: {name: nowhere}".to_owned(), "TargetNotFound", "Deployment nowhere"),
        ("alien", "scaleTargetRef: {apiVersion: example.com/v1, kind: Rocket}".to_owned(), "UnknownKind", "Rocket"),
        ("unsized", String::new(), "MissingRequest", "proxy"),
        ("zone", "forecast: {timeZone: Mars/Olympus}".to_owned(), "InvalidSpec", "Mars/Olympus"),
        (
            "server",
            "metrics: [{prometheus: {server: other, query: up, unitCapacity: 1}}]".to_owned(),
            "UnknownServer",
            "other",
        ),
        ("syntax", query("sum(("), "BadQuery", "parse error"),
        ("empty", query("no_such_series"), "EmptyResult", "emptyMeansZero"),
        ("several", query(r#"vector(1) or label_replace(vector(2), "a", "b", "", "")"#), "BadQuery", "sum"),
        ("nan", query("vector(0) / 0"), "BadSample", "NaN"),
        ("infinite", query("vector(1) / 0"), "BadSample", "inf"),
        ("negative", query("vector(-1)"), "BadSample", "-1"),
    ];
    let mut objects =
        vec![deployment("sound", 1), load("sound", 0, &[3.0]), scaler("sound", ""), load("unsized", 0, &[0.1])];
    for (name, fields, ..) in &faults {
        let sidecar =
            "containers: [{name: app, image: app, resources: {requests: {cpu: 1}}}, {name: proxy, image: proxy}]";
        objects.extend([with_pods(deployment(name, 3), sidecar), scaler(name, fields)]);
    }
    stage.apply(&objects);
    let _operator = stage.install(&format!("prometheus: {}", prometheus.values())).start();

    becomes(|| stage.replicas("deployments/sound"), 4);
    for (name, _, reason, named) in &faults {
        let message = stage.await_reason(name, "Ready", reason);
        assert!(message.contains(named), "{message}");
    }
    pause(4.0);
    for (name, _, reason, _) in &faults {
        assert_eq!(
            (stage.events(name, reason).len(), stage.replicas(&format!("deployments/{name}"))),
            (1, 3.into()),
            "{name}"
        );
    }
    assert_eq!(condition(&stage.status("zone"), "Stalled")["status"], "True");

    stage.patch("predictivescalers/unsized", "spec: {metrics: [{resource: {name: cpu, container: app}}]}");
    stage.patch(
        "predictivescalers/empty",
        "spec: {metrics: [{prometheus: {query: no_such_series, unitCapacity: 1, emptyMeansZero: true}}]}",
    );
    becomes(|| ["unsized", "empty"].map(|name| stage.replicas(&format!("deployments/{name}"))), [1, 1]);
}

#[test]
fn the_api_server_refuses_an_invalid_scaler_and_says_why() {
    let stage = Stage::new("refused");
    let long_query = format!("metrics: [{{prometheus: {{query: {}, unitCapacity: 1}}}}]", "x".repeat(9_000));
    let refusals = [
        ("minReplicas: 30", "must not exceed maxReplicas"),
        ("minReplicas: 0", "can be 0 only"),
        ("scaleTargetRef: null", "scaleTargetRef is required"),
        ("confidence: 100", "confidence"),
        ("forecast: {model: prophet}", "must be auto, none or one of"),
        ("forecast: {step: 2h}", "from 1s to 1h"),
        ("startupTime: 10m", "at most 120 steps"),
        ("metrics: [{}]", "set one of resource"),
        ("mode: Publish, nodePool: {selector: {matchLabels: {a: b}}}", "for a workload"),
        ("nodePool: {selector: {}}", "would select every node"),
        ("maxReplica: 3", "maxReplica"),
        (long_query.as_str(), "8192"),
    ];
    for (fields, named) in refusals {
        let refusal = stage.cluster.try_apply("refused", &scaler("web", fields).to_string()).unwrap_err();
        assert!(refusal.contains(named), "{refusal}");
    }
}

#[test]
fn every_example_is_accepted_and_valid() {
    let stage = Stage::new("examples");
    stage
        .cluster
        .kubectl(&["apply", "-n", "examples", "-f", project("manifests/examples").to_str().unwrap()], "")
        .unwrap();
    let _operator = stage.install("nodePools: {namespaces: [examples]}").start();
    let reasons = || {
        stage
            .list("predictivescalers")
            .iter()
            .map(|scaler| condition(&scaler["status"], "Ready")["reason"].clone())
            .collect::<Vec<_>>()
    };
    let reasons = until("every example to be seen", reasons, |reasons| reasons.iter().all(|reason| reason.is_string()));
    assert_eq!(reasons.len(), project("manifests/examples").read_dir().unwrap().count());
    assert!(reasons.iter().all(|reason| reason == "TargetNotFound" || reason == "NoNodes"), "{reasons:?}");
}
