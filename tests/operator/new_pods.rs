//! The admission policies that size new pods, in the real API server.

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{objects::*, *};

const APP: &str = "{name: app, image: app, resources: {requests: {cpu: '1', memory: 1Gi}, limits: {cpu: '2'}}}";
const PROXY: &str = "{name: proxy, image: proxy, resources: {requests: {cpu: 500m}, limits: {cpu: '1'}}}";

fn table() -> Value {
    let entry = |changes: &[(&str, &str, &str, &str)], move_limit: bool| {
        let request = |(container, resource, template, request): &(&str, &str, &str, &str)| json!({"container": container, "resource": resource, "template": template, "request": request, "moveLimit": move_limit});
        json!({"scaler": "web", "selector": "app=web", "requests": changes.iter().map(request).collect::<Value>()})
    };
    let workloads = json!({
        "ReplicaSet/web": entry(&[("app", "cpu", "1000m", "250m"), ("app", "memory", "1024Mi", "300Mi"), ("proxy", "cpu", "500m", "50m")], false),
        "StatefulSet/guaranteed": entry(&[("app", "cpu", "900m", "250m")], true),
        "StatefulSet/growing": entry(&[("app", "cpu", "1000m", "1500m")], false),
    });
    json!({"apiVersion": "foresail.dev/v1alpha1", "kind": "InitialSizeTable", "metadata": {"name": "foresail"}, "spec": {"workloads": workloads}})
}

/// The class of such a pod and the CPU requests of its containers, or why it is refused. `spec` is YAML.
fn created(stage: &Stage, owner: &str, spec: &str) -> String {
    let (kind, name) = owner.split_once('/').unwrap();
    let owner = json!({"apiVersion": "apps/v1", "kind": kind, "name": name, "uid": "1", "controller": true});
    let pod =
        json!({"metadata": {"name": "new", "labels": {"pod-template-hash": "6d4b7"}, "ownerReferences": [owner]}});
    let pod = with(pod, &format!("spec: {{{spec}}}"));
    let (code, reply) = stage.cluster.request(Method::POST, &stage.path("pods?dryRun=All"), Some(&pod));
    let reply: Value = serde_json::from_str(&reply).unwrap();
    let containers =
        ["containers", "initContainers"].iter().filter_map(|list| reply["spec"][list].as_array()).flatten();
    let requests: Vec<_> =
        containers.filter_map(|container| container["resources"]["requests"]["cpu"].as_str()).collect();
    match code {
        201 => format!("{} {}", reply["status"]["qosClass"].as_str().unwrap(), requests.join(" ")),
        _ => reply["message"].to_string(),
    }
}

/// No operator runs.
fn with_policies(namespace: &str) -> Stage<'static> {
    let stage = Stage::new(namespace);
    stage.install("requests: {enabled: true}");
    stage.apply(&[table()]);
    becomes(|| created(&stage, "ReplicaSet/web-6d4b7", &format!("containers: [{APP}]")), "Burstable 250m");
    stage
}

#[test]
fn a_new_pod_gets_its_size_and_keeps_its_class_whatever_has_become_of_its_template() {
    let stage = with_policies("new-pods");
    let app = |resources: &str| format!("containers: [{{name: app, image: app, resources: {{{resources}}}}}]");
    let sidecar = PROXY.replace("image:", "restartPolicy: Always, image:");
    let twice = APP.replace("image:", "env: [{name: A}, {name: A}], image:");
    let cases = [
        ("ReplicaSet/web-6d4b7", format!("containers: [{PROXY}, {twice}]"), "Burstable 50m 250m"),
        ("ReplicaSet/web-6d4b7", format!("containers: [{APP}], initContainers: [{sidecar}]"), "Burstable 250m 50m"),
        ("ReplicaSet/web-6d4b7", app("requests: {cpu: 200m}, limits: {cpu: 200m}"), "Burstable 200m"),
        ("ReplicaSet/web-6d4b7", app("requests: {cpu: '3'}"), "Burstable 3"),
        ("ReplicaSet/web-6d4b7", app("limits: {cpu: '1', memory: 1Gi}"), "Guaranteed 1"),
        ("ReplicaSet/web-6d4b7", app(""), "BestEffort "),
        ("ReplicaSet/web-6d4b7", format!("containers: [{APP}], resources: {{limits: {{cpu: '4'}}}}"), "Burstable 1"),
        ("ReplicaSet/webshop-6d4b7", format!("containers: [{APP}]"), "Burstable 1"),
        ("StatefulSet/web", format!("containers: [{APP}]"), "Burstable 1"),
        ("StatefulSet/guaranteed", app("limits: {cpu: 900m, memory: 1Gi}"), "Guaranteed 250m"),
        ("StatefulSet/growing", format!("containers: [{APP}]"), "Burstable 1500m"),
        (
            "StatefulSet/growing",
            app("requests: {cpu: '1', memory: 1Gi}, limits: {cpu: 1500m, memory: 1Gi}"),
            "Burstable 1",
        ),
    ];
    for (owner, spec, expected) in cases {
        assert_eq!(created(&stage, owner, &spec), expected, "{owner}: {spec}");
    }
}

#[test]
fn no_limit_range_or_quota_that_comes_later_refuses_a_pod_for_its_size() {
    let stage = with_policies("new-pods-rules");
    let both = || created(&stage, "ReplicaSet/web-6d4b7", &format!("containers: [{APP}, {PROXY}]"));
    let ranges = [
        ("{type: Container, min: {cpu: 60m}}", "Burstable 1 500m"),
        ("{type: Container, min: {cpu: 50m}, maxLimitRequestRatio: {cpu: '20'}}", "Burstable 250m 50m"),
        ("{type: Container, maxLimitRequestRatio: {cpu: '19'}}", "Burstable 1 500m"),
        ("{type: Pod, min: {cpu: 300m}, maxLimitRequestRatio: {cpu: '10'}}", "Burstable 250m 50m"),
        ("{type: Pod, min: {memory: 301Mi}}", "Burstable 1 500m"),
        ("{type: PersistentVolumeClaim, min: {storage: 1Gi}}", "Burstable 250m 50m"),
        ("{type: Pod, maxLimitRequestRatio: {cpu: '9'}}", "Burstable 1 500m"),
    ];
    for (limits, expected) in ranges {
        stage.apply(&[limit_range(limits)]);
        becomes(both, expected);
    }
    stage.delete("limitranges/range");
    stage.apply(&[quota("requests.cpu: 1200m")]);
    becomes(both, "Burstable 250m 50m");
    becomes(|| created(&stage, "StatefulSet/growing", &format!("containers: [{APP}]")), "Burstable 1");
}

#[test]
fn a_sidecar_that_is_injected_is_sized_too_and_within_the_range() {
    let stage = with_policies("new-pods-mesh");
    let (policies, namespace) = (stage.cluster.mutating_policies(), &stage.namespace);
    let metadata =
        json!({"name": namespace, "labels": {"app.kubernetes.io/instance": format!("foresail-{namespace}")}});
    let resources = "Object.spec.containers.resources{requests: {'cpu': '500m'}}";
    let injection = format!(
        "Object{{spec: Object.spec{{containers: [Object.spec.containers{{name: 'proxy', image: 'proxy', resources: {resources}}}]}}}}"
    );
    let policy = json!({"metadata": metadata, "spec": {
        "reinvocationPolicy": "Never",
        "matchConstraints": {
            "resourceRules": [{"apiGroups": [""], "apiVersions": ["v1"], "resources": ["pods"], "operations": ["CREATE"]}],
            "namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": namespace}},
        },
        "mutations": [{"patchType": "ApplyConfiguration", "applyConfiguration": {"expression": injection}}],
    }});
    stage.cluster.write(Method::POST, &format!("{policies}policies"), &policy);
    let binding = json!({"metadata": metadata, "spec": {"policyName": namespace}});
    stage.cluster.write(Method::POST, &format!("{policies}policybindings"), &binding);
    let sizes = || {
        let created = created(&stage, "ReplicaSet/web-6d4b7", &format!("containers: [{APP}]"));
        created.split(' ').map(str::to_owned).collect::<std::collections::BTreeSet<_>>().into_iter().collect::<Vec<_>>()
    };
    becomes(sizes, ["250m", "50m", "Burstable"]);
    stage.apply(&[limit_range("{type: Container, min: {cpu: 100m}}")]);
    becomes(sizes, ["1", "500m", "Burstable"]);
}

#[test]
fn a_replacement_runs_under_a_full_quota_with_no_operator_and_without_the_policy_nothing_shrinks() {
    let stage = Stage::new("new-pods-quota");
    let sizing = "minReplicas: 2, maxReplicas: 2, forecast: {history: 30s}, requests: {containers: [{name: app, cpu: {min: 250m}}]}";
    stage.apply(&[quota("requests.cpu: '2'"), deployment("web", 2), load("web", 0, &[0.1]), scaler("web", sizing)]);
    let requests = || {
        let pods = stage
            .list("pods?labelSelector=app=web")
            .into_iter()
            .filter(|pod| pod["metadata"]["deletionTimestamp"].is_null());
        pods.map(|pod| pod["spec"]["containers"][0]["resources"]["requests"]["cpu"].clone()).collect::<Vec<_>>()
    };
    let release = stage.install("requests: {enabled: true}");
    let operator = release.start();
    becomes(requests, ["250m"; 2]);
    operator.stop();

    // kwok reports no resize, so only an edit has the quota counted again.
    stage.apply(&[
        quota("requests.cpu: '2', pods: '9'"),
        with_resources(deployment("batch", 1), "requests: {cpu: 1500m}"),
    ]);
    becomes(|| stage.ready("deployments/batch"), 1);
    let first = stage.list("pods?labelSelector=app=web")[0]["metadata"]["name"].clone();
    stage.delete(&format!("pods/{}", first.as_str().unwrap()));
    becomes(requests, ["250m"; 2]);

    stage.delete("deployments/batch");
    stage.delete("predictivescalers/web");
    let _operator = release.start();
    becomes(|| (requests(), stage.list("initialsizetables").len()), (vec![json!("1"); 2], 0));

    let binding =
        format!("{}policybindings/{}-sizes.{}", stage.cluster.mutating_policies(), release.name, stage.namespace);
    stage.cluster.write(Method::DELETE, &binding, &json!({}));
    stage.apply(&[scaler("web", sizing)]);
    assert!(stage.await_reason("web", "RequestsSized", "NewPodsNotSized").contains("app did not get 250m of cpu"));
    stays(requests, ["1"; 2], 3);
}

#[test]
fn an_upgrade_releases_the_nodes_that_were_held_and_gains_no_right_to_others() {
    let stage = Stage::new("held-nodes");
    let keep = "karpenter.sh/do-not-disrupt: 'true', cluster-autoscaler.kubernetes.io/scale-down-disabled: 'true'";
    let held = format!("{keep}, foresail.dev/held: karpenter.sh/do-not-disrupt, template.foresail.dev/1234: '{{}}'");
    let annotated = |name, annotations| {
        with(node(name, &stage.namespace), &format!("metadata: {{annotations: {{{annotations}}}}}"))
    };
    stage.apply(&[annotated("held-ours", &*held), annotated("held-theirs", keep)]);
    let release = stage.install("requests: {enabled: true, holdNodes: true}");
    let _operator = release.start();
    let marks = |name: &str| {
        let annotations = stage.get(&format!("nodes/{name}"))["metadata"]["annotations"].clone();
        let keys = annotations.as_object().unwrap().keys().cloned();
        keys.filter(|key| ["foresail.dev/", "karpenter.sh/", "cluster-autoscaler."].iter().any(|it| key.contains(it)))
            .collect::<Vec<_>>()
    };
    becomes(|| marks("held-ours"), ["cluster-autoscaler.kubernetes.io/scale-down-disabled"]);
    assert_eq!(marks("held-theirs").len(), 2);
    let account = format!("--as=system:serviceaccount:{}:{}", stage.namespace, release.name);
    let may = |verb, object| {
        stage.cluster.kubectl(&["auth", "can-i", verb, object, "--all-namespaces", &account], "").is_ok()
    };
    assert_eq!([may("list", "nodes"), may("patch", "nodes/held-theirs"), may("watch", "pods")], [true, false, false]);
    let run = ["run", "shell", "--image=shell", "--namespace", &stage.namespace, &account];
    assert!(stage.cluster.kubectl(&run, "").unwrap_err().contains("Foresail creates no pods"));
}
