//! Placeholders: how many there are, what they look like, and when they go.

use serde_json::{Value, json};

use crate::{
    pools::{fleet, with_nodes},
    support::{objects::*, *},
};

fn placeholders(stage: &Stage, scaler: &str) -> Value {
    stage.replicas(&format!("deployments/{scaler}-headroom"))
}

/// A floor that is due within a node's start-up time, but not within a pod's.
fn soon(replicas: u32) -> String {
    let minute = (now() / 60 + 6) % 60;
    let schedule = format!("{{cron: '{minute} * * * *', duration: 1m, minReplicas: {replicas}}}");
    format!("forecast: {{step: 5s}}, nodeRoom: {{nodeStartupTime: 9m}}, schedules: [{schedule}]")
}

#[test]
fn flat_and_falling_requests_hold_no_room_from_the_first_pass_on() {
    let stage = Stage::new("flat-pool");
    fleet(&stage, "abcd");
    let scaler = pool_scaler("flat-pool", "Headroom", "metrics: null, forecast: {model: auto}, behavior: null");
    stage.apply(&[pool_deployment("work", 12, "flat-pool"), pool_load("flat-pool", 0, &[5.6])]);
    becomes(|| stage.get("deployments/work")["status"]["readyReplicas"].clone(), 12);
    stage.apply(&[scaler]);
    let _operator = with_nodes(&stage).start();
    stage.await_reason("pool", "Forecasting", "Forecasting");
    assert_eq!(stage.status("pool")["metrics"][0]["demand"], 12.0);
    for replicas in (8..12).rev() {
        stage.patch("deployments/work", &format!("spec: {{replicas: {replicas}}}"));
        pause(1.0);
    }
    let deployment = stage.get("deployments/pool-headroom");
    assert_eq!((&deployment["spec"]["replicas"], &deployment["metadata"]["generation"]), (&json!(0), &json!(1)));
}

#[test]
fn a_pool_of_gpus_is_remembered_at_zero_and_across_a_restart() {
    let stage = Stage::new("gpu-pool");
    let training =
        "spec: {template: {spec: {containers: [{name: app, image: app, resources: {limits: {nvidia.com/gpu: 1}}}]}}}";
    stage.apply(&[
        with(node("gpu-pool-a", "gpu-pool"), "status: {allocatable: {nvidia.com/gpu: '2'}}"),
        with(pool_deployment("work", 1, "gpu-pool"), training),
        pool_scaler("gpu-pool", "Headroom", "metrics: null, minReplicas: 0"),
    ]);
    let release = with_nodes(&stage);
    let operator = release.start();
    let gpus = || ["name", "demand"].map(|field| stage.status("pool")["metrics"][2][field].clone());
    becomes(gpus, [json!("requested nvidia.com/gpu"), json!(1)]);
    operator.stop();

    stage.delete("deployments/work");
    stage.delete("nodes/gpu-pool-a");
    stage.patch("predictivescalers/pool", "spec: {minReplicas: 2}");
    let _operator = release.start();
    becomes(|| placeholders(&stage, "pool"), 3);
    let pod = &stage.get("deployments/pool-headroom")["spec"]["template"]["spec"];
    assert_eq!(
        (&pod["containers"][0]["resources"]["limits"]["nvidia.com/gpu"], &pod["tolerations"][0]["key"]),
        (&json!("1"), &json!("pool"))
    );
    stage.patch("predictivescalers/pool", "spec: {mode: Observe}");
    becomes(|| placeholders(&stage, "pool"), Value::Null);
}

#[test]
fn a_workloads_placeholders_have_its_shape_and_nothing_else_of_it() {
    let stage = Stage::new("node-room");
    fleet(&stage, "ab");
    let pod = "{
        serviceAccountName: default, imagePullSecrets: [{name: registry}], volumes: [{name: key, secret: {secretName: key}}],
        containers: [
            {name: app, image: app, resources: {requests: {cpu: 1, memory: 1Gi}}, envFrom: [{secretRef: {name: key}}]},
            {name: proxy, image: proxy, resources: {requests: {cpu: 250m}}}],
        topologySpreadConstraints: [{maxSkew: 1, topologyKey: kubernetes.io/hostname, whenUnsatisfiable: ScheduleAnyway, labelSelector: {matchLabels: {app: web}}}]}";
    let web = with(pool_deployment("web", 2, "node-room"), &format!("spec: {{template: {{spec: {pod}}}}}"));
    stage.apply(&[web, load("web", 0, &[1.5]), scaler("web", &format!("maxReplicas: 6, {}", soon(9)))]);
    let operator = stage.install("").start();
    assert!(stage.await_reason("web", "RoomHeld", "NodeRoomNotAllowed").contains("nodeRoom.enabled"));
    operator.stop();

    let _operator = stage.install("nodeRoom: {enabled: true}").start();
    becomes(|| stage.get("deployments/web-headroom")["status"]["readyReplicas"].clone(), 4);
    let template = &stage.get("deployments/web-headroom")["spec"]["template"];
    let (labels, pod) = (&template["metadata"]["labels"], &template["spec"]);
    assert_eq!(pod["containers"][0]["resources"]["requests"], json!({"cpu": "1250m", "memory": "1073741824"}));
    assert_eq!(
        (&pod["nodeSelector"]["pool"], &pod["topologySpreadConstraints"][0]["labelSelector"]["matchLabels"]),
        (&json!("node-room"), labels)
    );
    for foreign in ["\"app\"", "ecret", "volume", "\"registry\""] {
        assert!(!template.to_string().contains(foreign), "{foreign} is in {template}");
    }

    // The two nodes are full, so the real pods start only by displacing the placeholders.
    stage.play("web", 4.9);
    becomes(|| stage.get("deployments/web")["status"]["readyReplicas"].clone(), 5);
    becomes(|| placeholders(&stage, "web"), 1);
    stage.delete("predictivescalers/web");
    becomes(|| placeholders(&stage, "web"), Value::Null);
}

#[test]
fn a_workload_that_feeds_an_hpa_holds_room_and_leaves_its_own_pods_their_quota() {
    let stage = Stage::new("room-quota");
    let quota = json!({"apiVersion": "v1", "kind": "ResourceQuota", "metadata": {"name": "cores"}, "spec": {"hard": {"requests.cpu": "8"}}});
    let feeds = "scaleTargetRef: {apiVersion: autoscaling/v2, kind: HorizontalPodAutoscaler}";
    stage.apply(&[
        quota,
        deployment("web", 2),
        load("web", 0, &[1.5]),
        hpa("web", 80, 2, 20),
        scaler("web", &format!("{feeds}, {}", soon(12))),
    ]);
    let _operator = stage.install("nodeRoom: {enabled: true}").start();
    becomes(|| stage.get("deployments/web-headroom")["status"]["readyReplicas"].clone(), 3);
    stays(|| placeholders(&stage, "web"), 3, 6);
    stage.play("web", 6.3);
    becomes(|| stage.get("deployments/web")["status"]["readyReplicas"].clone(), 8);
    becomes(|| placeholders(&stage, "web"), 0);
    stage.patch("predictivescalers/web", "spec: {nodeRoom: null}");
    becomes(|| placeholders(&stage, "web"), Value::Null);
}
