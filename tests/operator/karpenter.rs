//! Beside the real Karpenter.

use serde_json::{Value, json};

use crate::{
    ahead::await_model,
    pools::with_nodes,
    support::{objects::*, *},
    wave::Wave,
};

/// Long enough for Karpenter, which looks for nodes to remove only every 10 seconds, to empty a pool in the trough.
const TROUGH: i64 = 70;
/// A peak much shorter than the start-up would not be worth buying ahead for, and the model would be set aside.
const PERIOD: i64 = 90;
/// The recorded past is too exact to calibrate a margin for real pods, so the bare forecast is bought.
const FORECAST: &str = "confidence: 50, forecast: {model: seasonal-peak, seasons: [90s], history: 2h}";
const SLOW: NodePool = NodePool { startup_seconds: 8, consolidation_seconds: 1, gpus: 0 };

fn claims(stage: &Stage) -> Vec<Value> {
    stage.node_claims().iter().map(|claim| claim["metadata"]["name"].clone()).collect()
}

#[test]
fn karpenter_adds_a_node_for_a_pending_pod_and_removes_it_afterwards() {
    let Some(stage) = Stage::with_karpenter("provisioned") else { return };
    stage.apply(&NodePool { startup_seconds: 6, gpus: 1, ..NodePool::default() }.objects("provisioned"));
    stage.apply(&[with_resources(pool_deployment("work", 1, "provisioned"), "limits: {nvidia.com/gpu: 1}")]);
    becomes(|| stage.node_claims().len(), 1);
    stays(|| stage.nodes().len(), 0, 2);

    becomes(|| stage.ready("deployments/work"), 1);
    let sizes: Vec<_> = stage.nodes().iter().map(|node| node["status"]["allocatable"].clone()).collect();
    assert_eq!(sizes, [json!({"cpu": "4", "memory": "16Gi", "nvidia.com/gpu": "1", "pods": "110"})]);

    stage.delete("deployments/work");
    becomes(|| (stage.nodes().len(), stage.node_claims().len()), (0, 0));
}

#[test]
fn a_pool_at_zero_is_warmed_before_its_load_and_emptied_after_it() {
    let Some(stage) = Stage::with_karpenter("warmed") else { return };
    let wave = Wave::every(PERIOD, TROUGH, 0.0, 6.0);
    let history = Recording::default().pool_requests("warmed", wave.start, &wave.history(), &[("cpu", 1.0)]);
    let prometheus = Prometheus::with_history(stage.cluster, &history);
    stage.apply(&SLOW.objects("warmed"));
    let scaler = pool_scaler("warmed", "Headroom", &format!("minReplicas: 0, startupTime: 15s, {FORECAST}"));
    stage.apply(&[pool_deployment("work", 1, "warmed"), scaler]);
    let values = format!("prometheus: {}, nodePools: {{namespaces: [warmed]}}", prometheus.values());
    let _operator = stage.install(&values).start();
    await_model(&stage, "pool", "seasonal");

    wave.while_played_on(&stage, "work", || {
        becomes(|| claims(&stage).len(), 0);
        wave.before_rise(20, || ());
        let (serving, warmed) = wave.before_rise(1, || (stage.serving_nodes(), claims(&stage)));
        assert_eq!(serving, 2);
        // Sooner than a node could start.
        let (running, nodes) = wave.before_rise(-6, || (stage.ready("deployments/work"), claims(&stage)));
        assert!(running == 6 && warmed.iter().all(|node| nodes.contains(node)), "{running} on {nodes:?}");
        becomes(|| claims(&stage).len(), 0);
    });
}

#[test]
fn a_workload_that_feeds_an_hpa_has_its_nodes_before_its_load() {
    let Some(stage) = Stage::with_karpenter("roomy") else { return };
    let wave = Wave::every(PERIOD, TROUGH, 1.5, 7.5);
    let history = Recording::default().deployment_cpu("roomy", "web", wave.start, &wave.history());
    let prometheus = Prometheus::with_history(stage.cluster, &history);
    stage.apply(&SLOW.objects("roomy"));
    stage.apply(&[
        pool_deployment("web", 2, "roomy"),
        load("web", wave.start, &wave.cores),
        with(hpa("web", 80, 2, 10), "spec: {behavior: {scaleDown: {stabilizationWindowSeconds: 2}}}"),
        scaler("web", &format!("{FEEDING}, nodeRoom: {{nodeStartupTime: 15s}}, {FORECAST}")),
    ]);
    let _operator = stage.install(&format!("prometheus: {}, nodeRoom: {{enabled: true}}", prometheus.values())).start();
    await_model(&stage, "web", "seasonal");

    becomes(|| claims(&stage).len(), 1);
    wave.before_rise(22, || ());
    let counts = || ["web", "web-headroom"].map(|name| stage.replicas(&format!("deployments/{name}")));
    assert_eq!(wave.before_rise(10, counts), [2, 8]);
    assert_eq!(wave.before_rise(1, || stage.serving_nodes()), 3);
    // Sooner than a node could start.
    assert_eq!(wave.before_rise(-6, || stage.ready("deployments/web")), 10);
}

/// Karpenter takes a buffer's new nodes for empty until it has looked at the buffer again, which can take 30 seconds.
/// Real nodes start more slowly than that, and these do not.
fn await_counted_buffer(stage: &Stage) {
    let buffer = || stage.get("capacitybuffers/pool-headroom")["status"].clone();
    until("Karpenter to count the buffer", buffer, |status| condition(status, "Provisioning")["status"] == "True");
}

/// The pool has one busy node, and `minReplicas` asks for two more.
fn room_is_kept_then_used_then_given_back(namespace: &str, placeholder: &str) {
    let Some(stage) = Stage::with_karpenter(namespace) else { return };
    stage.apply(&NodePool { consolidation_seconds: 3_600, ..NodePool::default() }.objects(namespace));
    stage.apply(&[pool_deployment("work", 3, namespace)]);
    becomes(|| stage.ready("deployments/work"), 3);
    let fields = format!("metrics: null, minReplicas: 3, nodePool: {{placeholder: {placeholder}}}");
    stage.apply(&[pool_scaler(namespace, "Headroom", &fields)]);
    let _operator = with_nodes(&stage).start();
    becomes(|| stage.serving_nodes(), 3);
    until("the room to be held", || stage.status("pool"), |status| condition(status, "RoomHeld").is_null());
    if placeholder == "CapacityBuffer" {
        await_counted_buffer(&stage);
    }

    // Karpenter has two chances to consolidate, and must neither remove nor replace a node.
    let nodes = claims(&stage);
    stage.apply(&NodePool::default().objects(namespace));
    stays(|| claims(&stage), nodes.clone(), 22);
    stage.patch("deployments/work", "spec: {replicas: 7}");
    becomes(|| stage.ready("deployments/work"), 7);
    let hosts = stage.list("pods?labelSelector=app=work").into_iter().map(|pod| pod["spec"]["nodeName"].clone());
    let first_nodes: Vec<Value> = nodes
        .iter()
        .map(|claim| stage.get(&format!("nodeclaims/{}", claim.as_str().unwrap()))["status"]["nodeName"].clone())
        .collect();
    assert!(hosts.into_iter().all(|host| first_nodes.contains(&host)));

    stage.delete("predictivescalers/pool");
    becomes(|| claims(&stage).len(), 2);
}

#[test]
fn karpenter_keeps_the_room_of_placeholder_pods_until_the_scaler_goes() {
    room_is_kept_then_used_then_given_back("held-by-pods", "Pods");
}

#[test]
fn karpenter_keeps_the_room_of_a_capacity_buffer_until_the_scaler_goes() {
    room_is_kept_then_used_then_given_back("held-by-buffer", "CapacityBuffer");
}

#[test]
fn among_several_sizes_karpenter_buys_room_that_the_real_pods_fit() {
    let Some(stage) = Stage::with_karpenter("sizes") else { return };
    let [class, pool] = NodePool { consolidation_seconds: 3_600, ..NodePool::default() }.objects("sizes");
    let sizes = "[{key: node.kubernetes.io/instance-type, operator: In, values: [cores-1, cores-2, gpus-0]}]";
    stage.apply(&[class, with(pool, &format!("spec: {{template: {{spec: {{requirements: {sizes}}}}}}}"))]);
    stage.apply(&[with_resources(pool_deployment("work", 1, "sizes"), "requests: {cpu: 3}")]);
    becomes(|| stage.ready("deployments/work"), 1);
    stage.apply(&[pool_scaler("sizes", "Headroom", "metrics: null, minReplicas: 2")]);
    let _operator = with_nodes(&stage).start();
    becomes(|| stage.serving_nodes(), 2);
    assert!(stage.nodes().iter().all(|node| node["status"]["allocatable"]["cpu"] == "4"), "{:?}", stage.nodes());
}

#[test]
fn pods_that_karpenter_moves_come_back_small_and_share_one_node() {
    let Some(stage) = Stage::with_karpenter("packed") else { return };
    stage.apply(&NodePool { consolidation_seconds: 3_600, ..NodePool::default() }.objects("packed"));
    let sized =
        "minReplicas: 1, maxReplicas: 1, forecast: {history: 30s}, requests: {containers: [{name: app, cpu: {}}]}";
    for (name, cores) in [("first", 4), ("second", 4), ("small", 2)] {
        let pods = with_resources(pool_deployment(name, 1, "packed"), &format!("requests: {{cpu: {cores}}}"));
        stage.apply(&[pods, load(name, 0, &[0.2]), scaler(name, sized)]);
    }
    becomes(|| stage.serving_nodes(), 3);
    let _operator = stage.install("requests: {enabled: true}").start();
    let is_small = |pod: &&Value| pod["spec"]["containers"][0]["resources"]["requests"]["cpu"] == "251m";
    becomes(|| stage.list("pods").iter().filter(is_small).count(), 3);
    // A resize alone does not make Karpenter look at its nodes again for some minutes.
    stage.apply(&NodePool::default().objects("packed"));
    let serving = || ["first", "second", "small"].map(|name| stage.ready(&format!("deployments/{name}")));
    becomes(|| (claims(&stage).len(), serving()), (1, [1; 3]));
    // Karpenter looks every 10 seconds, and would buy a node for a pod of its template's size.
    stays(|| claims(&stage), claims(&stage), 22);

    ["first", "second", "small"].iter().for_each(|name| stage.delete(&format!("deployments/{name}")));
    becomes(|| claims(&stage).len(), 0);
}
