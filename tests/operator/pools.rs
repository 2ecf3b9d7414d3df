//! Sizing node pools, and who may.

use serde_json::json;

use crate::support::{objects::*, *};

pub fn with_nodes(stage: &Stage<'static>) -> Release<'static> {
    stage.install(&format!("nodePools: {{namespaces: [{}]}}", stage.namespace))
}

/// Hosts named after the namespace and a letter.
pub fn fleet(stage: &Stage, letters: &str) {
    stage.apply(
        &letters
            .chars()
            .map(|letter| node(&format!("{}-{letter}", stage.namespace), &stage.namespace))
            .collect::<Vec<_>>(),
    );
    becomes(|| stage.serving_nodes(), letters.len());
}

/// The names of the nodes that carry any mark of Foresail's.
pub fn marked(stage: &Stage) -> Vec<String> {
    let has_mark = |node: &&serde_json::Value| {
        let parts = [&node["metadata"]["annotations"], &node["metadata"]["labels"], &node["spec"]["taints"]];
        parts.iter().any(|part| part.to_string().contains("\"foresail.dev/"))
    };
    stage.nodes().iter().filter(has_mark).map(|node| node["metadata"]["name"].as_str().unwrap().to_owned()).collect()
}

#[track_caller]
pub fn await_blocker(stage: &Stage, named: &str) {
    until(named, || stage.status("pool")["nodePool"]["blocker"].to_string(), |blocker| blocker.contains(named));
}

#[test]
fn a_pool_grows_for_pending_pods_though_its_nodes_are_idle_and_learns_its_start_up_time() {
    let stage = Stage::new("requests");
    let machines = with(machine_deployment(1), "metadata: {annotations: {test.foresail.dev/startup: 12s}}");
    stage.apply(&[machines, pool_load("requests", 0, &[0.5]), pool_deployment("work", 10, "requests")]);
    stage.apply(&[pool_scaler("requests", "Scale", "startupTime: null, metrics: []")]);
    let _operator = with_nodes(&stage).start();
    becomes(|| stage.ready("deployments/work"), 10);
    assert!(stage.await_event("pool", "ScaledUp").contains("pod requests"));
    stays(|| stage.replicas("machinedeployments/pool"), 3, 6);
    // Until it has seen a start, it assumes ten steps.
    let learned: jiff::SignedDuration = stage.status("pool")["startupTime"].as_str().unwrap().parse().unwrap();
    assert!((12..40).contains(&learned.as_secs()), "{learned}");
}

#[test]
fn a_standby_host_counts_only_when_it_is_ready_again() {
    let stage = Stage::new("waking");
    fleet(&stage, "ab");
    stage.apply(&[pool_load("waking", 0, &[1.0]), pool_scaler("waking", "Standby", "")]);
    let _operator = with_nodes(&stage).start();
    stage.await_event("pool", "NodeOnStandby");
    let parked = format!("nodes/{}", marked(&stage)[0]);
    let node = stage.get(&parked);
    assert_eq!(
        (&node["metadata"]["labels"]["foresail.dev/standby"], &node["spec"]["unschedulable"]),
        (&json!("true"), &json!(true))
    );

    stage.patch(&parked, "metadata: {annotations: {test.foresail.dev/off: 'yes'}}");
    becomes(|| condition(&stage.get(&parked)["status"], "Ready")["status"].clone(), "False");
    stage.play("pool", 5.0);
    stage.await_event("pool", "NodeCalledBack");
    assert!(stage.get(&parked)["metadata"]["labels"]["foresail.dev/standby"].is_null());
    stays(|| stage.status("pool")["nodePool"]["readyNodes"].clone(), 1, 3);

    stage.patch(&parked, "metadata: {annotations: {test.foresail.dev/off: null}}");
    becomes(|| stage.status("pool")["nodePool"]["readyNodes"].clone(), 2);
    becomes(|| marked(&stage).len(), 0);
}

#[test]
fn a_standby_host_that_someone_uncordons_loses_its_label_and_another_is_parked() {
    let stage = Stage::new("uncordoned");
    fleet(&stage, "ab");
    stage.apply(&[pool_load("uncordoned", 0, &[1.0]), pool_scaler("uncordoned", "Standby", "")]);
    let _operator = with_nodes(&stage).start();
    stage.await_event("pool", "NodeOnStandby");
    let parked = marked(&stage).remove(0);
    stage.cluster.kubectl(&["uncordon", &parked], "").unwrap();
    assert!(stage.await_event("pool", "NodeReclaimed").contains(&parked));
    becomes(|| stage.events("pool", "NodeOnStandby").len(), 2);
    assert!(!marked(&stage).contains(&parked));
}

#[test]
fn a_pending_pod_that_two_pools_could_take_buys_one_node_and_a_hopeless_one_buys_none() {
    let [first, second] = ["twice-a", "twice-b"].map(Stage::new);
    for stage in [&first, &second] {
        let pool = &stage.namespace;
        let machines = with(machine_deployment(1), "metadata: {annotations: {test.foresail.dev/startup: 4s}}");
        stage.apply(&[machines, pool_load(pool, 0, &[0.5]), pool_deployment("work", 4, pool)]);
        becomes(|| stage.ready("deployments/work"), 4);
        stage.apply(&[pool_scaler(pool, "Scale", "startupTime: 1m")]);
    }
    let _operator =
        first.install("namespaces: [twice-a, twice-b], nodePools: {namespaces: [twice-a, twice-b]}").start();
    second.await_reason("pool", "Ready", "Scaling");

    let either = "{nodeSelectorTerms: [{matchExpressions: [{key: pool, operator: In, values: [twice-a, twice-b]}]}]}";
    let either = format!(
        "tolerations: [{{key: pool, operator: Exists}}], affinity: {{nodeAffinity: {{requiredDuringSchedulingIgnoredDuringExecution: {either}}}}}"
    );
    first.apply(&[
        with_pods(deployment("either", 1), &either),
        with_resources(pool_deployment("huge", 1, "twice-a"), "requests: {cpu: 64}"),
    ]);
    let counts = || [&first, &second].map(|stage| stage.replicas("machinedeployments/pool"));
    becomes(counts, [2, 1]);
    stays(counts, [2, 1], 6);
    becomes(|| first.ready("deployments/either"), 1);
    assert!(first.status("pool")["nodePool"]["ignoredPods"].as_str().unwrap().contains("twice-a/huge-"));
}

#[test]
fn a_pools_history_loads_without_root_cgroups_or_node_labels() {
    let (stage, start) = (Stage::new("bare-stack"), now() - 600);
    fleet(&stage, "ab");
    let always = || (start..start + 900).step_by(30).map(|time| (time, 1.0));
    let mut history = Recording::default();
    for node in ["bare-stack-a", "bare-stack-gone", "elsewhere"] {
        history = history.gauge(&format!(r#"kube_node_info{{node="{node}"}}"#), always());
    }
    // One node has node-exporter, which sees more than its containers do.
    let exporter = r#"namespace="monitoring",pod="exporter""#;
    history = history.gauge(&format!(r#"kube_pod_info{{{exporter},node="bare-stack-a"}}"#), always());
    for (mode, cores) in [("user", 3.0), ("idle", 1.0)] {
        history = history.counter(
            &format!(r#"node_cpu_seconds_total{{{exporter},cpu="0",mode="{mode}"}}"#),
            start,
            &[cores; 900],
        );
    }
    for (node, cores) in [("bare-stack-a", 2.5), ("bare-stack-gone", 2.0), ("elsewhere", 30.0)] {
        history = history.cpu(
            &format!(r#"node="{node}",namespace="shop",pod="{node}",container="app""#),
            start,
            &[cores; 900],
        );
    }
    let prometheus = Prometheus::with_history(stage.cluster, &history);
    let proxy = Proxy::start(&prometheus.url, None);
    stage.apply(&[pool_load("bare-stack", 0, &[5.0]), pool_scaler("bare-stack", "Standby", "forecast: {model: auto}")]);
    let servers = format!("{{servers: {{default: {{url: '{}', rateWindow: 2s}}}}}}", proxy.url);
    let _operator = stage.install(&format!("prometheus: {servers}, nodePools: {{namespaces: [bare-stack]}}")).start();
    stage.await_reason("pool", "HistoryLoaded", "Loaded");

    let request = proxy.passed().into_iter().find(|request| request.path.contains("query_range")).unwrap();
    let form = reqwest::Url::parse(&format!("http://form/?{}", request.body)).unwrap();
    let (_, query) = form.query_pairs().find(|(name, _)| name == "query").unwrap();
    let cores: f64 = prometheus.query(&query)[0]["value"][1].as_str().unwrap().parse().unwrap();
    assert!((cores - 5.0).abs() < 1e-6, "{cores}");
}

#[test]
fn a_pool_whose_nodes_cannot_be_chosen_only_grows_unless_the_user_opts_in() {
    let stage = Stage::new("blind");
    fleet(&stage, "abc");
    stage.apply(&[
        worker("pool", 3),
        pool_load("blind", 0, &[1.0]),
        pool_scaler("blind", "Scale", "scaleTargetRef: {apiVersion: test.foresail.dev/v1, kind: Worker}"),
    ]);
    let _operator = with_nodes(&stage).start();
    await_blocker(&stage, "allowUndrainedScaleIn");
    assert_eq!(stage.replicas("workers/pool"), 3);
    stage.patch("predictivescalers/pool", "spec: {nodePool: {allowUndrainedScaleIn: true}}");
    becomes(|| stage.replicas("workers/pool"), 1);
}

#[test]
fn real_pods_displace_placeholders_and_a_capacity_buffer_can_replace_them() {
    let stage = Stage::new("headroom");
    fleet(&stage, "a");
    stage.apply(&[pool_load("headroom", 0, &[1.0]), pool_scaler("headroom", "Headroom", "minReplicas: 2")]);
    let _operator = with_nodes(&stage).start();
    becomes(|| stage.ready("deployments/pool-headroom"), 4);
    stage.apply(&[pool_deployment("work", 3, "headroom")]);
    becomes(|| stage.ready("deployments/work"), 3);

    stage.patch("predictivescalers/pool", "spec: {nodePool: {placeholder: CapacityBuffer}}");
    becomes(
        || stage.get("capacitybuffers/pool-headroom")["spec"].clone(),
        json!({"replicas": 2, "podTemplateRef": {"name": "pool-headroom"}, "provisioningStrategy": "buffer.x-k8s.io/active-capacity"}),
    );
    assert!(stage.get("deployments/pool-headroom").is_null() && stage.get("podtemplates/pool-headroom").is_object());
    assert!(marked(&stage).is_empty());
}

#[test]
fn a_scaler_in_an_unlisted_namespace_cannot_touch_a_node() {
    let (admin, tenant) = (Stage::new("listed"), Stage::new("unlisted"));
    let target =
        "scaleTargetRef: {apiVersion: cluster.x-k8s.io/v1beta2, kind: MachineDeployment, name: pool}, maxReplicas: 1";
    tenant.apply(&[
        machine_deployment(3),
        pool_load("unlisted", 0, &[0.1]),
        pool_scaler("unlisted", "Standby", ""),
        scaler("sly", target),
    ]);
    becomes(|| tenant.serving_nodes(), 3);
    let _operator = admin.install("namespaces: [listed, unlisted], nodePools: {namespaces: [listed]}").start();
    assert!(tenant.await_reason("pool", "Stalled", "NodePoolsNotAllowed").contains("nodePools.namespaces"));
    tenant.await_reason("sly", "Stalled", "NodePoolsNotAllowed");
    stays(|| (marked(&tenant).len(), tenant.serving_nodes()), (0, 3), 5);
}

#[test]
fn two_scalers_that_select_one_node_are_a_conflict() {
    let stage = Stage::new("overlap");
    fleet(&stage, "ab");
    let second = with(pool_scaler("overlap", "Standby", ""), "metadata: {name: second}");
    stage.apply(&[pool_load("overlap", 0, &[1.0]), pool_scaler("overlap", "Standby", "minReplicas: 2"), second]);
    let _operator = with_nodes(&stage).start();
    assert!(stage.await_reason("second", "Ready", "Conflict").contains("overlap/pool also selects the node overlap-"));
    stays(|| marked(&stage).len(), 0, 5);
}

#[test]
fn gpus_that_only_a_device_driver_lists_are_counted() {
    let stage = Stage::new("drivers");
    fleet(&stage, "a");
    let driver = "gpu.example.com";
    let class = json!({"apiVersion": "resource.k8s.io/v1", "kind": "DeviceClass", "metadata": {"name": "drivers"},
        "spec": {"extendedResourceName": "example.com/gpu", "selectors": [{"cel": {"expression": format!("device.driver == '{driver}'")}}]}});
    let slice = json!({"apiVersion": "resource.k8s.io/v1", "kind": "ResourceSlice", "metadata": {"name": "drivers-a"},
        "spec": {"driver": driver, "nodeName": "drivers-a", "pool": {"name": "a", "generation": 1, "resourceSliceCount": 1}, "devices": [{"name": "a"}, {"name": "b"}]}});
    let asks = with_resources(deployment("work", 1), "limits: {example.com/gpu: 1}");
    stage.apply(&[
        class,
        slice,
        with_pods(asks, "nodeName: drivers-a"),
        pool_scaler("drivers", "Headroom", "metrics: null"),
    ]);
    let _operator = with_nodes(&stage).start();
    becomes(|| stage.status("pool")["nodePool"]["node"]["capacity"]["example.com/gpu"].as_f64(), Some(2.0));
}
