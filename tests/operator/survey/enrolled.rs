//! The untidy cluster under the chart's policy, from `helm install` to `helm uninstall`.

use serde_json::{Value, json};

use super::{named, untidy::*};
use crate::support::{objects::*, *};

const POLICY: &str = "/apis/foresail.dev/v1alpha1/scalingpolicies/foresail-home";

/// A policy belongs to no namespace, so this has a cluster of its own.
#[test]
fn one_value_enrols_a_cluster_and_an_uninstall_puts_all_back() {
    let cluster = Cluster::start("played", 1);
    cluster.apply("default", &std::fs::read_to_string(project("tests/fixtures/kinds.yaml")).unwrap());
    let Untidy { stage, prometheus, workloads } = &Untidy::on(Stage::on(&cluster, NAMESPACE));
    stage.apply(&workloads.iter().map(|it| load(&it.name, 0, &[it.cores / 2.0])).collect::<Vec<_>>());
    let install = |policy: &str| {
        let values = json!({"replicas": 0, "device": "cpu", "prometheus": prometheus.values()});
        Release::install(&cluster, "home", &with(values, &format!("policy: {{{policy}}}")))
    };
    let explain = |flags: &str| run(cluster.command(foresail()).arg("explain").args(flags.split(' ')), "").unwrap();
    let fleet = || serde_json::from_str::<Value>(&explain("-A -o json --group-by fixed")).unwrap();
    let spec = |name: &str| stage.get(&format!("predictivescalers/{name}"))["spec"].clone();

    let plain = "defaults: {forecast: {model: peak}}";
    let release = install(&format!("mode: Observe, {plain}"));
    let operator = release.start();
    let is_calm = |fleet: &Value| fleet["totals"]["scalers"].as_u64() > Some(25) && fleet["attention"] == json!([]);
    let seen = until("a fleet that needs no attention", || with(fleet(), "workloads: null"), is_calm);
    assert_eq!(seen["groups"]["false"]["scalers"], 21);
    let rows = fleet()["workloads"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| with(it.clone(), &format!("name: {}", it["workload"])))
        .collect::<Vec<_>>();
    assert!(named(&rows, "coredns")["waitsFor"].as_str().unwrap().contains("system-cluster-critical"));
    assert_eq!(
        json!([spec("postgres")["minReplicas"], spec("postgres")["maxReplicas"], spec("owned")]),
        json!([3, 3, null])
    );
    assert_eq!(spec("front")["scaleTargetRef"]["kind"], "HorizontalPodAutoscaler");
    let uid = || stage.get("predictivescalers/postgres")["metadata"]["uid"].clone();
    let first = uid();

    install(&format!("mode: Automatic, promotion: {{observeFor: 1s, waveSize: 2}}, {plain}"));
    let is_promoted = |row: &&Value| row["stage"] == "Active";
    let promoted = || fleet()["workloads"].as_array().unwrap().iter().find(is_promoted).map(|it| it["scaler"].clone());
    let name = until("a promotion", promoted, Option::is_some).unwrap();
    let events = until("its event", || stage.events(name.as_str().unwrap(), "Promoted"), |events| !events.is_empty());
    assert!(events[0].contains("a replay of") && cluster.get(POLICY)["status"]["stages"]["active"].as_u64() <= Some(2));

    install("mode: Active, defaults: {forecast: {step: 3s, history: 90s, model: none, seasons: []}}");
    let sizes = |name: &str| {
        let pods = stage.list(&format!("pods?labelSelector=app={name}"));
        pods.iter().map(|pod| pod["spec"]["containers"][0]["resources"]["requests"].clone()).collect::<Vec<_>>()
    };
    until("smaller pods", || sizes("postgres"), |sizes| sizes.iter().all(|size| size["memory"] != "2Gi"));
    assert_eq!(uid(), first);
    let chart = project("charts/foresail");
    let without =
        ["upgrade", &release.name, chart.to_str().unwrap(), "-n", "home", "--reuse-values", "--set", "policy.mode="];
    assert!(cluster.helm(&without, "").unwrap_err().contains("are still resized"));
    operator.stop();
    assert!(release.uninstall().unwrap_err().contains("ResizeRecord untidy/postgres"));

    let _operator = release.start();
    assert!(release.uninstall().unwrap().contains("All is put back"));
    for workload in workloads {
        assert!(
            sizes(&workload.name).iter().all(|size| size["cpu"] == "1" && size["memory"] == "2Gi"),
            "{}",
            workload.name
        );
        let hpa = stage.get(&format!("horizontalpodautoscalers/{}", workload.name));
        assert!(
            workload.hpa.as_ref().is_none_or(|own| own["spec"]["minReplicas"] == hpa["spec"]["minReplicas"]),
            "{hpa}"
        );
    }
    becomes(|| stage.list("predictivescalers").len(), 0);
    assert_eq!(cluster.list(&format!("{}policies", cluster.mutating_policies())).len(), 0);
}

/// The first installation makes its policy in a hook, which Helm does not keep track of.
#[test]
fn the_policy_of_a_first_installation_goes_with_its_value_and_with_the_release() {
    let cluster = Cluster::start("none", 1);
    let install = |mode: &str| Release::install(&cluster, "home", &json!({"replicas": 0, "policy": {"mode": mode}}));
    install("Observe");
    assert_eq!(cluster.get(POLICY)["spec"]["mode"], "Observe");
    let release = install("");
    assert_eq!(cluster.get(POLICY), Value::Null);

    cluster.helm(&["uninstall", &release.name, "--namespace", "home", "--no-hooks"], "").unwrap();
    cluster.kubectl(&["delete", "crd", "scalingpolicies.foresail.dev"], "").unwrap();
    let release = install("Automatic");
    release.start().leading().stop();
    release.uninstall().unwrap();
    assert_eq!(cluster.get(POLICY), Value::Null);
}
