//! The real kubelet shrinks and grows a server under real requests.

use serde_json::Value;

use crate::{
    support::{objects::*, *},
    turn,
};

const WEB: Web = Web { replicas: 1, millicores: 600, request: None, startup_seconds: 0 };
/// Longer than the test can last.
const TRAFFIC_SECONDS: usize = 900;

/// `fields` are those of its container, in YAML.
fn idle_server(name: &str, fields: &str) -> Value {
    let container = format!("{{name: app, image: 'web:test', {fields}}}");
    with_pods(
        deployment(name, 1),
        &format!("containers: [{container}], dnsPolicy: Default, automountServiceAccountToken: false"),
    )
}

/// Starts a pod that requests all of the node's CPU but so many millicores.
fn fill_node(stage: &Stage, left: u32) {
    let node = millicores(&stage.cluster.list("/api/v1/nodes")[0]["status"]["allocatable"]["cpu"]);
    stage.apply(&[idle_server("neighbour", &format!("resources: {{requests: {{cpu: {}m}}}}", node - left))]);
    stage.cluster.await_rollout(&stage.namespace, "neighbour");
}

#[test]
fn on_a_full_node_a_replacement_runs_and_a_real_oom_kill_gets_memory_although_cpu_cannot_grow() {
    let Some(_turn) = turn() else { return };
    let cluster = Cluster::with_real_node(15).with_crds();
    let stage = Stage::on(&cluster, "shop");
    let fields = "resources: {requests: {cpu: 400m, memory: 64Mi}, limits: {memory: 64Mi}}";
    let sizing = |least: &str| {
        let requests =
            format!("requests: {{containers: [{{name: app, cpu: {{min: {least}}}, memory: {{max: 256Mi}}}}]}}");
        scaler("web", &format!("maxReplicas: 1, forecast: {{step: 2s, history: 1m}}, {requests}"))
    };
    stage.apply(&[with(idle_server("web", fields), "spec: {strategy: {type: Recreate}}"), sizing("25m")]);
    let release = stage.install("requests: {enabled: true}");
    let operator = release.start();
    let pods = || stage.list("pods?labelSelector=app=web");
    let granted =
        |name: &str| Some(pods().first()?["status"]["containerStatuses"][0]["resources"]["requests"][name].clone());
    becomes(|| granted("cpu"), Some("25m".into()));
    operator.stop();
    fill_node(&stage, 100);

    // The new release needs more memory than its limit, and its template's CPU is no longer free.
    stage.apply(&[with(
        idle_server("web", &format!("args: [--startup=15s, --memory=70], {fields}")),
        "spec: {strategy: {type: Recreate}}",
    )]);
    let container = || pods().first().map(|pod| pod["status"]["containerStatuses"][0].clone()).unwrap_or_default();
    until("a restart after an OOM kill", container, |it| {
        it["lastState"]["terminated"]["reason"] == "OOMKilled" && !it["state"]["running"].is_null()
    });
    stage.apply(&[sizing("300m")]);
    let _operator = release.start();
    let sizes = || [granted("cpu"), granted("memory"), Some(container()["restartCount"].clone())];
    let expected = [Some("100m".into()), Some("92Mi".into()), Some(1.into())];
    becomes(sizes, expected.clone());
    stays(sizes, expected, 20);
}

#[test]
fn a_server_is_shrunk_and_grown_with_no_restart_and_no_failed_request_also_on_a_full_node() {
    let Some(_turn) = turn() else { return };
    let cluster = Cluster::with_real_node(15).with_crds();
    let stage = Stage::on(&cluster, "shop");
    let service = [WEB.deploy(&stage, "web")];
    let server = || stage.list("pods?labelSelector=app=web").remove(0);
    let granted = || millicores(&server()["status"]["containerStatuses"][0]["resources"]["requests"]["cpu"]);
    // Each stream takes about 50 millicores, and they add up.
    let stream = || Traffic::start(&cluster, &service, &[WEB.rate_that_fills(1.0 / 12.0); TRAFFIC_SECONDS]);
    let (uid, mut streams) = (server()["metadata"]["uid"].clone(), vec![stream()]);
    let sizing = "maxReplicas: 1, forecast: {step: 2s, history: 1m}, requests: {containers: [{name: app, cpu: {}}]}";
    stage.apply(&[scaler("web", sizing)]);
    let _operator = stage.install("requests: {enabled: true}").start();

    until("a smaller pod", granted, |size| (40..110).contains(size));
    streams.push(stream());
    until("a larger pod", granted, |size| (115..200).contains(size));

    // The neighbour leaves 40 millicores, and the pod comes to need 150 more.
    let room = granted() + 40;
    fill_node(&stage, room);
    streams.extend([stream(), stream(), stream()]);
    assert!(stage.await_reason("web", "RequestsSized", "ResizeDeferred").contains("it lacks"));
    becomes(granted, room);
    stays(
        || (requested_millicores(&server()), condition(&server()["status"], "PodResizePending").clone()),
        (room, Value::Null),
        3,
    );

    stage.delete("deployments/neighbour");
    until("the rest of the growth", granted, |size| *size > room);
    stage.delete("predictivescalers/web");
    becomes(granted, WEB.millicores);
    let server = server();
    assert_eq!(
        (&server["metadata"]["uid"], &server["status"]["containerStatuses"][0]["restartCount"]),
        (&uid, &0.into())
    );
    let outcomes: Vec<Outcome> = streams.iter().flat_map(Traffic::outcomes).collect();
    let failed = outcomes.iter().filter(|outcome| !outcome.served).count();
    assert!(outcomes.len() > 1_000 && failed == 0, "{failed} of {} requests failed", outcomes.len());
}
