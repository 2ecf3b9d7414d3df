//! `foresail survey` against the API server and Prometheus, and its page in Chromium.

mod advice;
#[path = "../cli/browser.rs"]
mod browser;
mod crowded;
mod enrolled;
mod page;
mod patches;
mod shop;
mod untidy;

use serde_json::{Value, json};
use shop::{NAMESPACE, Shop};
use tempfile::tempdir;

use crate::support::{objects::*, *};

const PARTIAL: i32 = 3;

fn workloads(said: &str) -> Vec<Value> {
    serde_json::from_str::<Value>(said).expect(said)["workloads"].as_array().unwrap().clone()
}

fn named<'a>(rows: &'a [Value], name: &str) -> &'a Value {
    rows.iter().find(|row| row["name"] == name).expect(name)
}

fn figure(row: &Value, path: &str) -> f64 {
    row.pointer(path).and_then(Value::as_f64).unwrap_or_else(|| panic!("no {path} in {row}"))
}

fn own_flags(shop: &Shop, more: &str) -> String {
    format!("--namespace {NAMESPACE} --prometheus {} {more}", shop.prometheus.url)
}

#[test]
fn every_workload_gets_a_verdict_with_its_reason_and_the_greatest_saving_comes_first() {
    let (shop, folder) = (Shop::shared(), tempdir().unwrap());
    let flags = own_flags(shop, "--output json --core-price 10 --gib-price 1 --replace-hpa");
    let rows = workloads(&shop.survey(&folder, None, &flags).unwrap());
    let expected = [
        ("wasteful", "Deployment", "adopt", "the autoscaler's CPU target 30% → "),
        ("events", "Deployment", "adopt", "saves"),
        ("pair", "Deployment", "adopt", "saves"),
        ("batch", "Worker", "adopt", "saves"),
        ("database", "StatefulSet", "adopt", "its count stays at 24"),
        ("tight", "Deployment", "adopt", "keeps a promise that is broken"),
        ("idle", "Deployment", "adopt", "with smaller requests"),
        ("young", "Deployment", "unknown", "too little history"),
        ("queue", "Deployment", "unknown", "the External metric jobs"),
        ("unsized", "Deployment", "unknown", "app has no cpu request"),
        ("absolute", "Deployment", "adopt", "keeps a promise that is broken"),
        ("gone", "Deployment", "unknown", "does not exist"),
    ];
    assert_eq!(rows.len(), expected.len());
    for (name, kind, verdict, reason) in expected {
        let row = named(&rows, name);
        let is_right = row["namespace"] == NAMESPACE && row["kind"] == kind && row["verdict"] == verdict;
        assert!(is_right && row["reason"].as_str().unwrap().contains(reason), "{row}");
    }
    let savings = rows.iter().map(|row| row["savingPerMonth"].as_f64().unwrap_or(f64::MIN));
    assert!(savings.is_sorted_by(|a, b| a >= b));

    // The load averages 7.5 cores, which is 25 replicas at 30%, give or take the HPA's tolerance, and 9.4 at 80%.
    let wasteful = named(&rows, "wasteful");
    let [now, ours] = ["/now/cores", "/foresail/cores"].map(|path| figure(wasteful, path));
    assert!((22.5..28.0).contains(&now) && (9.0..13.0).contains(&ours), "{wasteful}");
    assert!((figure(wasteful, "/savingPerMonth") - (now - ours) * (10.0 + 2.0 * 1.0)).abs() < 1e-6, "{wasteful}");
    assert!(figure(wasteful, "/ran/meanReplicas") == 27.0 && named(&rows, "tight")["ran"].is_null());
    assert!(figure(wasteful, "/startupSeconds") < 60.0);
    assert_eq!(figure(named(&rows, "database"), "/now/meanReplicas"), 24.0);
    // Its memory alone needs 14 replicas.
    assert!(figure(named(&rows, "pair"), "/foresail/meanReplicas") >= 14.0);
}

#[test]
fn the_manifests_carry_over_the_hpa_and_the_api_server_takes_them() {
    let (shop, folder) = (Shop::shared(), tempdir().unwrap());
    let flags = own_flags(shop, "--selector team=wasteful,team!=x --manifests out/scalers --output csv");
    let csv = shop.survey(&folder, None, &flags).unwrap();
    assert!(csv.starts_with("namespace,kind,name,verdict,") && csv.lines().count() == 2, "{csv}");
    assert!(csv.contains("\nsurvey,Deployment,wasteful,adopt,"), "{csv}");
    for team in ["pair", "young"] {
        shop.survey(&folder, None, &own_flags(shop, &format!("-l team={team} --replace-hpa --manifests out/scalers")))
            .unwrap();
    }

    let scalers = folder.path().join("out/scalers");
    shop.stage.cluster.kubectl(&["apply", "--validate=strict", "-f", scalers.to_str().unwrap()], "").unwrap();
    let applied = shop.stage.list("predictivescalers");
    let [pair, wasteful] = [0, 1].map(|index| &applied[index]["spec"]);
    assert_eq!(applied.len(), 2);
    assert_eq!(
        json!([wasteful["mode"], wasteful["minReplicas"], wasteful["maxReplicas"], wasteful["scaleTargetRef"]["kind"]]),
        json!(["Observe", 2, 50, "HorizontalPodAutoscaler"])
    );
    let text = std::fs::read_to_string(scalers.join("survey.wasteful.yaml")).unwrap();
    assert!(["threshold:", "confidence:", "metrics:", "step:"].iter().all(|field| !text.contains(field)), "{text}");
    assert_eq!(applied[1]["metadata"]["labels"], json!({"team": "wasteful"}));
    assert_eq!(wasteful["behavior"], shop.stage.get("horizontalpodautoscalers/wasteful")["spec"]["behavior"]);
    let metrics =
        [0, 1].map(|index| &pair["metrics"][index]["resource"]).map(|it| json!([it["name"], it["container"]]));
    assert_eq!(metrics, [json!(["cpu", "app"]), json!(["memory", null])]);
}

#[test]
fn a_reader_of_one_namespace_gets_that_one_and_nothing_is_written() {
    let (shop, folder) = (Shop::shared(), tempdir().unwrap());
    let cluster = shop.stage.cluster;
    let api = Proxy::before(cluster);
    let kubeconfig = shop.readers_kubeconfig(&folder, &api.url);
    let survey = |flags: &str| {
        let flags = format!("--prometheus {} -l team=wasteful --replace-hpa -o json {flags}", shop.prometheus.url);
        shop.survey_for_status(&folder, Some(&kubeconfig), &flags, PARTIAL)
    };
    let said = until("the rights to apply", || survey("--context reader"), Result::is_ok).unwrap();
    let rows = workloads(&said);
    assert!(named(&rows, "wasteful")["verdict"] == "adopt" && named(&rows, "wasteful")["patchSaves"].is_null());
    assert!(named(&rows, "batch")["reason"].as_str().unwrap().contains("forbidden"), "{said}");
    assert!(said.contains("only the namespace survey") && said.contains("StatefulSets are left out"), "{said}");
    assert!(api.passed().iter().all(|request| request.method == "GET"));

    assert!(survey("--context reader --all-namespaces").unwrap_err().contains("forbidden"));
    assert!(survey("--context nobody").unwrap_err().contains("get-contexts"));
}

#[test]
fn a_query_that_fails_spoils_its_own_row_and_a_server_that_keeps_failing_is_given_up() {
    let (shop, folder) = (Shop::shared(), tempdir().unwrap());
    let gateway = Proxy::start(&shop.prometheus.url, None);
    gateway.intercept(|request| {
        (request.body.contains("tight") && request.path.contains("range")).then(|| (500, "out of memory".to_owned()))
    });
    let flags = format!("-n {NAMESPACE} -l team!=pair,team!=batch,team!=events --prometheus {} -o json", gateway.url);
    let survey = || shop.survey_for_status(&folder, None, &flags, PARTIAL).unwrap();
    let rows = workloads(&survey());
    let tight = named(&rows, "tight");
    assert!(tight["verdict"] == "unknown" && tight["reason"].as_str().unwrap().contains("out of memory"), "{tight}");
    assert_eq!(named(&rows, "wasteful")["verdict"], "adopt");

    for failing in ["kube_pod_container_status", "kube_", "container_memory"] {
        gateway.intercept(move |it| {
            (it.body.contains(failing) && it.path.contains("range")).then(|| (503, "busy".into()))
        });
        let said = survey();
        assert!(
            workloads(&said).iter().all(|row| row["verdict"] == "unknown" && row["patchSaves"].is_null()),
            "{said}"
        );
        assert!(said.contains("the survey gave up on it") && said.contains(r#""partial": true"#), "{said}");
    }
}

#[test]
fn the_history_of_a_namesake_and_a_namespace_that_does_not_exist_are_refused() {
    let (shop, folder) = (Shop::shared(), tempdir().unwrap());
    let history = Recording::default().deployment_cpu(NAMESPACE, "tight", now() - 600, &[0.01; 900]);
    let history = history.cpu(r#"namespace="survey",pod="database-0",container="app""#, now() - 600, &[0.01; 900]);
    let other = Prometheus::with_history(shop.stage.cluster, &history);
    let refusal = shop.survey(&folder, None, &format!("-l team=database --prometheus {}", other.url)).unwrap_err();
    assert!(refusal.contains("none of the pods that run here"), "{refusal}");
    let refusal = shop.survey(&folder, None, &format!("-n nope --prometheus {}", shop.prometheus.url)).unwrap_err();
    assert!(refusal.contains("there is no namespace nope"), "{refusal}");
}

#[test]
fn without_a_prometheus_to_reach_it_says_why_and_what_to_do() {
    let (shop, folder) = (Shop::shared(), tempdir().unwrap());
    let kubeconfig = shop.readers_kubeconfig(&folder, &shop.stage.cluster.url);
    let refusal = || shop.survey(&folder, Some(&kubeconfig), "--context reader").unwrap_err();
    until("no Service to be found", refusal, |said| said.contains("found no Service") && said.contains("--prometheus"));

    let service = "metadata: {name: metrics, labels: {app: prometheus}}, spec: {ports: [{port: 9090}]}";
    shop.stage.apply(&[with(json!({"apiVersion": "v1", "kind": "Service"}), service)]);
    let said = refusal();
    assert!(said.contains("survey/metrics") && said.contains("services/proxy"), "{said}");

    let with_header = |header| shop.survey(&folder, Some(&kubeconfig), &format!("--context reader --header {header}"));
    assert!(with_header("x-scope-orgid:shop").unwrap_err().contains("services/proxy"));
    assert!(with_header("X-Api-Key:secret").unwrap_err().contains("only to a server that you name"));
}

#[test]
fn a_store_of_several_clusters_is_refused_until_one_is_chosen() {
    let (shop, folder) = (Shop::shared(), tempdir().unwrap());
    let mut history = Recording::default();
    // The survey looks for the oldest pod, which may be either.
    let pods = shop.stage.running_pods("tight", 2);
    for (pod, (cluster, cores)) in pods.iter().flat_map(|pod| [(pod, ("eu", 1.5)), (pod, ("us", 15.0))]) {
        let labels = format!(r#"cluster="{cluster}",namespace="survey",pod="{pod}",container="app""#);
        let totals = (0..3 * 1_440).map(|minute| (now() - 60 * (3 * 1_440 - minute), cores * 60.0 * minute as f64));
        history = history.gauge(&format!("container_cpu_usage_seconds_total{{{labels}}}"), totals);
    }
    let store = Prometheus::with_history(shop.stage.cluster, &history);
    let survey = |more| shop.survey(&folder, None, &format!("-l team=tight --prometheus {} {more}", store.url));
    assert!(survey("").unwrap_err().contains("--matcher cluster="));
    let rows = workloads(&survey("--matcher cluster=eu -o json").unwrap());
    assert_eq!(figure(&rows[0], "/now/meanReplicas"), 4.0);
}
