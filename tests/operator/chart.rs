//! The chart and the plain manifests.

use std::collections::BTreeSet;
use std::{
    path::{Path, PathBuf},
    process::Command,
};

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{objects::*, *};

/// The chart as an earlier release might have been: its CRD lacks a status field.
fn older_chart(folder: &Path) -> PathBuf {
    run(Command::new("cp").arg("-R").arg(project("charts/foresail")).arg(folder), "").unwrap();
    let file = folder.join("foresail/files/crds/predictivescalers.yaml");
    let mut crd: Value = serde_yaml::from_str(&std::fs::read_to_string(&file).unwrap()).unwrap();
    let fields = crd.pointer_mut("/spec/versions/0/schema/openAPIV3Schema/properties/status/properties").unwrap();
    fields.as_object_mut().unwrap().remove("startupTime");
    std::fs::write(file, serde_yaml::to_string(&crd).unwrap()).unwrap();
    folder.join("foresail")
}

fn template(values: &str) -> Result<String, String> {
    template_with(&[], values)
}

fn template_with(flags: &[&str], values: &str) -> Result<String, String> {
    run(
        Command::new(part("helm"))
            .args(["template", "--kube-version", "1.37.0", "--values", "-"])
            .args(flags)
            .arg(project("charts/foresail")),
        values,
    )
}

/// On a cluster of its own, which also has no metrics API.
#[test]
fn the_chart_installs_restricted_upgrades_its_crd_and_leaves_objects_on_uninstall() {
    let cluster = Cluster::start("none", 1);
    let (home, shop) = (Stage::on(&cluster, "home"), Stage::on(&cluster, "shop"));
    cluster.write(
        Method::PATCH,
        "/api/v1/namespaces/home",
        &json!({"metadata": {"labels": {"pod-security.kubernetes.io/enforce": "restricted"}}}),
    );
    let values = json!({"networkPolicy": {"enabled": true}, "monitoring": {"dashboard": true}, "prometheus": {"secrets": ["token"]}});
    let release = Release::install_from(&older_chart(&cluster.dir), &cluster, "home", &values);
    becomes(|| home.get("deployments/foresail-home")["status"]["readyReplicas"].clone(), 2);

    let may = |verb: &str, resource: &str| {
        cluster
            .kubectl(
                &["auth", "can-i", verb, resource, "-n", "shop", "--as", "system:serviceaccount:home:foresail-home"],
                "",
            )
            .is_ok()
    };
    assert_eq!(
        [
            may("list", "pods"),
            may("get", "secrets"),
            may("patch", "nodes"),
            may("patch", "deployments"),
            may("delete", "pods")
        ],
        [true, false, false, false, false]
    );

    shop.apply(&[deployment("web", 3), scaler("web", "")]);
    let operator = release.start();
    assert!(shop.await_reason("web", "Ready", "MetricsAPIMissing").contains("metrics-server"));
    assert!(shop.status("web")["startupTime"].is_null());
    assert_eq!((shop.events("web", "MetricsAPIMissing").len(), shop.replicas("deployments/web")), (1, 3.into()));
    assert!(operator.process.log().lines().all(|line| serde_json::from_str::<Value>(line).is_ok()), "the log is JSON");

    Release::install(&cluster, "home", &with(values, "replicas: 1"));
    until("the new schema", || shop.status("web"), |status| status["startupTime"] == "2s");
    operator.stop();

    assert!(release.uninstall().unwrap().contains("All is put back"));
    assert!(
        home.get("deployments/foresail-home").is_null() && shop.get("forecaststates/web.v2-checkpoint").is_object()
    );
    shop.delete("predictivescalers/web");
    assert!(shop.get("predictivescalers/web").is_null());

    cluster.kubectl(&["apply", "-f", project("manifests/foresail.yaml").to_str().unwrap()], "").unwrap();
    becomes(
        || cluster.get("/apis/apps/v1/namespaces/foresail/deployments/foresail")["status"]["readyReplicas"].clone(),
        2,
    );
}

#[test]
fn misspelt_or_contradictory_values_are_refused() {
    assert!(template("replica: 3").unwrap_err().contains("replica"));
    assert!(template("prometheus: {servers: {default: {url: prometheus}}}").unwrap_err().contains("url"));
    assert!(
        template("{namespaces: [shop], nodePools: {namespaces: [infra]}}")
            .unwrap_err()
            .contains("add it to namespaces")
    );
}

#[test]
fn a_pool_namespace_that_does_not_exist_yet_is_named_with_what_to_do() {
    let chart = project("charts/foresail");
    let arguments = ["install", "early", chart.to_str().unwrap(), "--dry-run=server", "--values", "-"];
    let values = "{crds: {install: false}, nodePools: {namespaces: [not-yet]}}";
    assert!(Cluster::shared().helm(&arguments, values).unwrap_err().contains("kubectl create namespace not-yet"));
    template(values).unwrap();
}

#[test]
fn openshift_gets_its_dns_port_and_chooses_the_user_of_placeholders() {
    let values = "{networkPolicy: {enabled: true}, nodeRoom: {enabled: true}}";
    let openshift = template_with(&["--api-versions", "security.openshift.io/v1"], values).unwrap();
    let plain = template(values).unwrap();
    for part in ["port: 5353", "--placeholder-any-user"] {
        assert!(openshift.contains(part) && !plain.contains(part), "{part}");
    }
    assert!(!openshift.contains("runAsUser"));
}

#[test]
fn gpu_and_monitoring_values_reach_their_objects() {
    let gpu = std::fs::read_to_string(project("charts/foresail/values-gpu.yaml")).unwrap();
    let values = "device: gpu\nmonitoring: {serviceMonitor: true, alerts: true, labels: {team: a}}";
    let rendered = template(&format!("{gpu}{values}")).unwrap();
    for part in [
        "--device=gpu",
        "runtimeClassName: nvidia",
        "nvidia.com/gpu: 1",
        "replicas: 1",
        "maxSurge: 0",
        "kind: ServiceMonitor",
        "alert: ForesailHasNoLeader",
        "team: a",
    ] {
        assert!(rendered.contains(part), "{part}");
    }
}

#[test]
fn a_shard_that_is_wholly_down_raises_an_alert_that_can_be_routed_and_namesakes_stay_apart() {
    let rendered = template_with(
        &["--show-only", "templates/monitoring.yaml", "-n", "ops"],
        "{shards: [eu], monitoring: {alerts: true}}",
    );
    let (rules, folder) = (serde_yaml::from_str::<Value>(&rendered.unwrap()).unwrap(), tempfile::tempdir().unwrap());
    let name = rules["metadata"]["name"].as_str().unwrap();
    let not_ready = |team| json!({"series": format!(r#"foresail_ready{{namespace="ops",exported_namespace="{team}",scaler="web"}}"#), "values": "0x20"});
    let input = json!([{"series": format!(r#"foresail_leader{{namespace="ops",job="{name}"}}"#), "values": "1x20"}, not_ready("a"), not_ready("b")]);
    let firing =
        |alert, count| json!({"labels": format!(r#"{{alertname="{alert}",namespace="ops"}}"#), "value": count});
    let check = json!({"expr": r#"count by (alertname, namespace) (ALERTS{alertstate="firing"})"#, "eval_time": "18m",
        "exp_samples": [firing("ForesailShardIsDown", 1), firing("ForesailScalerNotReady", 2)]});
    let test = json!({"rule_files": ["rules.yaml"], "tests": [{"input_series": input, "promql_expr_test": [check]}]});
    std::fs::write(folder.path().join("rules.yaml"), rules["spec"].to_string()).unwrap();
    std::fs::write(folder.path().join("test.yaml"), test.to_string()).unwrap();
    run(Command::new(part("promtool")).args(["test", "rules", "test.yaml"]).current_dir(&folder), "").unwrap();
}

#[test]
fn on_gke_a_gpu_pod_has_no_runtime_class_and_is_told_where_the_driver_is() {
    let [usual, gke] =
        ["values-gpu.yaml", "values-gpu-gke.yaml"].map(|file| project(&format!("charts/foresail/{file}")));
    let rendered =
        template_with(&["--values", usual.to_str().unwrap(), "--values", gke.to_str().unwrap()], "{}").unwrap();
    assert!(!rendered.contains("runtimeClassName") && rendered.contains("value: /usr/local/nvidia/lib64"));
}

#[test]
fn the_alerts_fire_when_they_should() {
    run(
        Command::new(part("promtool"))
            .args(["check", "rules", "--lint-fatal"])
            .arg(project("charts/foresail/files/alerts.yaml")),
        "",
    )
    .unwrap();
    run(Command::new(part("promtool")).args(["test", "rules"]).arg(project("tests/fixtures/alerts.yaml")), "").unwrap();
}

#[test]
fn every_dashboard_query_finds_data_and_every_alert_reads_real_metrics() {
    let stage = Stage::new("dashboard");
    // Rates wait for a day, which is a fourteenth of the history.
    let brief = "forecast: {model: peak, history: 3m}";
    stage.apply(&[deployment("web", 1), load("web", 0, &[1.0, 3.0]), scaler("web", brief)]);
    let homeless = pool_deployment("homeless", 1, "nowhere");
    stage.apply(&[
        homeless,
        scaler("homeless", ""),
        scaler("observer", &format!("mode: Observe, scaleTargetRef: {{name: web}}, {brief}")),
    ]);
    let admission = |kind: &str, spec: &str| {
        let metadata = json!({"name": "no-resizes-in-dashboard"});
        with(json!({"apiVersion": "admissionregistration.k8s.io/v1", "kind": kind, "metadata": metadata}), spec)
    };
    let resizes = "{apiGroups: [''], apiVersions: [v1], operations: [UPDATE], resources: [pods/resize]}";
    let here = "{matchLabels: {kubernetes.io/metadata.name: dashboard}}";
    let matched = format!("matchConstraints: {{resourceRules: [{resizes}], namespaceSelector: {here}}}");
    let binding = "spec: {policyName: no-resizes-in-dashboard, validationActions: [Deny]}";
    stage.apply(&[
        admission("ValidatingAdmissionPolicy", &format!("spec: {{{matched}, validations: [{{expression: 'false'}}]}}")),
        admission("ValidatingAdmissionPolicyBinding", binding),
    ]);
    let refused = scaler("sized", "requests: {containers: [{name: app, cpu: {min: 1200m}}]}");
    stage.apply(&[deployment("sized", 1), load("sized", 0, &[0.05]), refused]);
    // The pod must exist, and the refusal be in force, before the operator can give it its size.
    let resize = stage.path(&format!("pods/{}/resize?dryRun=All", stage.running_pods("sized", 1)[0]));
    let try_resize = || stage.cluster.request(Method::PATCH, &resize, Some(&json!({}))).1;
    until("a refusal", try_resize, |answer| answer.contains("no-resizes-in-dashboard"));
    let operator = stage.install("saveInterval: 5s, requests: {enabled: true}").start();
    let prometheus = Prometheus::scraping(stage.cluster, &[&operator.address]);
    let read = |file: &str| std::fs::read_to_string(project(&format!("charts/foresail/files/{file}"))).unwrap();

    let dashboard: Value = serde_json::from_str(&read("dashboard.json")).unwrap();
    let panels = dashboard["panels"]
        .as_array()
        .unwrap()
        .iter()
        .flat_map(|panel| panel["targets"].as_array().into_iter().flatten())
        .map(|target| target["expr"].as_str().unwrap().to_owned());
    let variables = dashboard["templating"]["list"].as_array().unwrap().iter().filter_map(|variable| {
        variable["query"].as_str()?.strip_prefix("label_values(")?.strip_suffix(')')?.rsplit_once(", ")
    });
    let alerts = read("alerts.yaml");
    let alerted = alerts
        .split(|c: char| !c.is_ascii_lowercase() && c != '_')
        .filter(|word| word.starts_with("foresail_"))
        .map(str::to_owned);
    for query in panels.chain(variables.map(|(series, label)| format!(r#"label_replace({series}, "found", "yes", "{label}", ".+") and on (found) label_replace(vector(1), "found", "yes", "", "")"#))).chain(alerted) {
        let query = query.replace("$namespace", "dashboard").replace("$scaler", ".*").replace("$__rate_interval", "1m");
        let query = query.replace("$__range", "1h").replace("$core_price", "23").replace("$gib_price", "3");
        let query = query.replace("$gpu_price", "600");
        until(&query, || prometheus.query(&query), |series| series.iter().any(|one| one["value"][1] != "NaN"));
    }
}

#[test]
fn the_dashboard_adds_up_namesakes_whose_namespace_label_was_renamed() {
    let end = now();
    let history = ["a", "b"].iter().fold(Recording::default(), |history, team| {
        let labels = format!(r#"namespace="ops",exported_namespace="{team}",scaler="web",mode="Active""#);
        history.gauge(&format!("foresail_saving_cores{{{labels}}}"), [(end - 60, 3.0)])
    });
    let prometheus = Prometheus::with_history(Cluster::shared(), &history);
    let text = std::fs::read_to_string(project("charts/foresail/files/dashboard.json")).unwrap();
    let dashboard: Value = serde_json::from_str(&text).unwrap();
    let mut queries = dashboard["panels"].as_array().unwrap().iter().filter_map(|it| it["targets"][0]["expr"].as_str());
    let cores = queries.find(|query| !query.contains("price") && query.contains("foresail_saving_cores")).unwrap();
    assert_eq!(prometheus.query(&cores.replace("$namespace", ".*").replace("$scaler", ".*"))[0]["value"][1], "6");
}

#[test]
fn no_chart_of_the_dashboard_draws_more_than_ten_lines_for_two_hundred_scalers() {
    let text = std::fs::read_to_string(project("charts/foresail/files/dashboard.json")).unwrap();
    let words = text.split(|c: char| !c.is_ascii_lowercase() && c != '_');
    let metrics: BTreeSet<&str> = words.filter(|word| word.starts_with("foresail_")).collect();
    let (end, mut history) = (now(), Recording::default());
    for (metric, scaler) in metrics.iter().flat_map(|metric| (0..200).map(move |scaler| (metric, scaler))) {
        let bucket = if metric.ends_with("_bucket") { r#",le="+Inf""# } else { "" };
        let labels = format!(r#"namespace="n{}",scaler="s{scaler}",mode="Active"{bucket}"#, scaler % 40);
        // Each minute has other leaders.
        let samples = (0..30).map(|minute| (end - 60 * (30 - minute), (1 + (scaler * 7 + minute * 31) % 200) as f64));
        history = history.gauge(&format!("{metric}{{{labels}}}"), samples);
    }
    let prometheus = Prometheus::with_history(Cluster::shared(), &history);
    let lines = |target: &Value| {
        let variables = [("$namespace", ".*"), ("$scaler", ".*"), ("$__rate_interval", "5m"), ("$__range", "30m")];
        let query = variables
            .iter()
            .fold(target["expr"].as_str().unwrap().to_owned(), |query, (name, value)| query.replace(name, value));
        let range =
            [("query", query), ("start", (end - 1_800).to_string()), ("end", end.to_string()), ("step", "60".into())];
        let (_, body) = send(client(None).get(format!("{}/api/v1/query_range", prometheus.url)).query(&range));
        serde_json::from_str::<Value>(&body).unwrap()["data"]["result"].as_array().expect(&body).len()
    };
    let dashboard: Value = serde_json::from_str(&text).unwrap();
    for panel in dashboard["panels"].as_array().unwrap().iter().filter(|panel| panel["type"] == "timeseries") {
        let drawn: usize = panel["targets"].as_array().unwrap().iter().map(lines).sum();
        assert!((1..=10).contains(&drawn), "{} draws {drawn} lines", panel["title"]);
    }
}
