//! Living beside the HPA, KEDA, other scalers and GitOps.

use reqwest::Method;
use serde_json::json;

use crate::support::{objects::*, *};

#[test]
fn an_hpa_on_the_target_is_a_conflict_until_the_scaler_feeds_it() {
    let stage = Stage::new("beside-hpa");
    let minimum = || stage.get("horizontalpodautoscalers/web")["spec"]["minReplicas"].clone();
    stage.apply(&[deployment("web", 2), load("web", 0, &[4.5]), hpa("web", 1_000, 2, 10), scaler("web", "")]);
    let _operator = stage.install("").start();
    assert!(stage.await_reason("web", "Ready", "Conflict").contains("HorizontalPodAutoscaler web"));
    becomes(|| stage.status("web")["desiredReplicas"].clone(), 6);
    stays(|| stage.replicas("deployments/web"), 2, 3);

    stage.patch(
        "predictivescalers/web",
        "spec: {scaleTargetRef: {apiVersion: autoscaling/v2, kind: HorizontalPodAutoscaler}}",
    );
    becomes(minimum, 6);
    becomes(|| stage.replicas("deployments/web"), 6);
    stage.play("web", 0.1);
    becomes(minimum, 2);
    stage.play("web", 40.0);
    becomes(minimum, 10);

    stage.delete("predictivescalers/web");
    becomes(minimum, 2);
    assert!(stage.get("horizontalpodautoscalers/web")["metadata"]["annotations"]["foresail.dev/floor"].is_null());
}

#[test]
fn a_tool_that_keeps_reverting_is_named_and_not_fought() {
    let stage = Stage::new("gitops");
    stage.apply(&[deployment("web", 1), load("web", 0, &[3.0]), scaler("web", "")]);
    let _operator = stage.install("").start();
    for _ in 0..3 {
        becomes(|| stage.replicas("deployments/web"), 4);
        stage.cluster.write(
            Method::PATCH,
            &stage.path("deployments/web?fieldManager=argocd-controller"),
            &json!({"spec": {"replicas": 1}}),
        );
    }
    assert!(stage.await_reason("web", "Ready", "Reverted").starts_with("argocd-controller keeps resetting"));
    stays(|| stage.replicas("deployments/web"), 1, 4);
}

#[test]
fn a_vertical_autoscaler_is_named_while_it_changes_the_same_resource() {
    let stage = Stage::new("beside-vpa");
    let target = json!({"apiVersion": "apps/v1", "kind": "Deployment", "name": "web"});
    let vertical = json!({"apiVersion": "autoscaling.k8s.io/v1", "kind": "VerticalPodAutoscaler", "metadata": {"name": "tall"}, "spec": {"targetRef": target}});
    stage.apply(&[deployment("web", 1), load("web", 0, &[3.0]), vertical.clone(), scaler("web", "")]);
    let _operator = stage.install("").start();
    assert!(stage.await_reason("web", "Interference", "VerticalAutoscaler").contains("tall changes the cpu requests"));
    becomes(|| stage.replicas("deployments/web"), 4);
    let memory_only =
        "spec: {resourcePolicy: {containerPolicies: [{containerName: '*', controlledResources: [memory]}]}}";
    stage.apply(&[with(vertical, memory_only)]);
    until("the condition to go", || stage.status("web"), |status| condition(status, "Interference").is_null());
}

#[test]
fn helm_upgrades_a_release_whose_minimum_is_raised() {
    let stage = Stage::new("helm-owner");
    let chart = tempfile::tempdir().unwrap();
    std::fs::create_dir(chart.path().join("templates")).unwrap();
    std::fs::write(chart.path().join("Chart.yaml"), "{apiVersion: v2, name: shop, version: 1.0.0}").unwrap();
    let upgrade = |hpa: serde_json::Value| {
        std::fs::write(chart.path().join("templates/hpa.yaml"), serde_yaml::to_string(&hpa).unwrap()).unwrap();
        let arguments = ["upgrade", "--install", "shop", chart.path().to_str().unwrap(), "--namespace", "helm-owner"];
        stage.cluster.helm(&arguments, "").unwrap();
    };
    let autoscaler = || stage.get("horizontalpodautoscalers/web");
    let is_raised_for_helm = |hpa: &serde_json::Value| {
        let mut entries = hpa["metadata"]["managedFields"].as_array().unwrap().iter();
        let owner = entries.find(|entry| entry["fieldsV1"]["f:spec"]["f:minReplicas"].is_object());
        hpa["spec"]["minReplicas"] == 6 && owner.is_some_and(|owner| owner["manager"] == "helm")
    };
    upgrade(hpa("web", 1_000, 2, 10));
    stage.apply(&[deployment("web", 2), load("web", 0, &[4.5]), scaler("web", FEEDING)]);
    let _operator = stage.install("").start();
    until("a raised minimum that is still Helm's", autoscaler, is_raised_for_helm);

    upgrade(hpa("web", 1_000, 3, 12));
    assert_eq!(autoscaler()["spec"]["maxReplicas"], 12);
    until("the minimum to be raised again", autoscaler, is_raised_for_helm);
    stage.delete("predictivescalers/web");
    becomes(|| autoscaler()["spec"]["minReplicas"].clone(), 3);
}

#[test]
fn a_tenant_resizes_only_the_kinds_that_the_admin_lists() {
    let stage = Stage::new("listed-kinds");
    let of_a_set = "scaleTargetRef: {kind: StatefulSet}, minReplicas: 5";
    let set = with(deployment("db", 1), "kind: StatefulSet");
    stage.apply(&[deployment("web", 1), load("web", 0, &[3.0]), scaler("web", ""), set, scaler("db", of_a_set)]);
    let _operator = stage.install("scaleTargets: [deployments.apps]").start();
    assert!(stage.await_reason("db", "Stalled", "KindNotAllowed").starts_with("statefulsets.apps are not"));
    becomes(|| stage.replicas("deployments/web"), 4);
    assert_eq!(stage.replicas("statefulsets/db"), 1);
    let account = "--as=system:serviceaccount:listed-kinds:foresail-listed-kinds";
    let question = ["auth", "can-i", "patch", "statefulsets", "--subresource=scale", "-n", "listed-kinds", account];
    assert!(stage.cluster.kubectl(&question, "").is_err());
}

#[test]
fn a_raised_minimum_keeps_to_the_hpas_limit_on_scale_out() {
    let stage = Stage::new("owners-rate");
    let slow = "spec: {behavior: {scaleUp: {policies: [{type: Pods, value: 1, periodSeconds: 600}]}}}";
    let owners = with(hpa("web", 1_000, 2, 10), slow);
    stage.apply(&[deployment("web", 2), load("web", 0, &[4.5]), owners, scaler("web", FEEDING)]);
    let _operator = stage.install("").start();
    until("a scale-out", || stage.replicas("deployments/web"), |replicas| *replicas != 2);
    stays(|| stage.replicas("deployments/web"), 3, 5);
    let reason = || stage.status("web")["reason"].to_string();
    until("the reason", reason, |reason| reason.contains("needs 6, but the other autoscaler's behavior"));
}
