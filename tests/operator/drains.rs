//! Removing nodes without harm.

use std::sync::mpsc;

use serde_json::{Value, json};

use crate::{
    pools::{await_blocker, fleet, marked, with_nodes},
    support::{objects::*, *},
};

const NONE: [&str; 0] = [];

/// Pods shared evenly among the nodes.
fn spread(stage: &Stage, replicas: u32, template: &str) {
    let evenly = "topologySpreadConstraints: [{maxSkew: 1, topologyKey: kubernetes.io/hostname, whenUnsatisfiable: ScheduleAnyway, labelSelector: {matchLabels: {app: work}}}]";
    let work = with_pods(pool_deployment("work", replicas, &stage.namespace), evenly);
    stage.apply(&[with(work, &format!("spec: {{template: {{{template}}}}}"))]);
    becomes(|| stage.ready("deployments/work"), u64::from(replicas));
    let pods = stage.list("pods?labelSelector=app=work");
    let on = |node: &Value| pods.iter().filter(|pod| pod["spec"]["nodeName"] == node["metadata"]["name"]).count();
    let shares: Vec<usize> = stage.nodes().iter().map(on).collect();
    assert!(shares.iter().all(|&share| share <= pods.len().div_ceil(shares.len())), "an uneven spread: {shares:?}");
}

fn bare_pod(name: &str, node: &str, change: &str) -> Value {
    with(
        json!({"apiVersion": "v1", "kind": "Pod", "metadata": {"name": name}, "spec": {"nodeName": node, "containers": [{"name": "app", "image": "app"}]}}),
        change,
    )
}

pub fn idle_pool(stage: &Stage, strategy: &str, change: &str) {
    stage.apply(&[pool_load(&stage.namespace, 0, &[1.0]), pool_scaler(&stage.namespace, strategy, change)]);
}

pub fn machines(stage: &Stage, count: u32, change: &str) {
    stage.apply(&[with(machine_deployment(count), change)]);
    becomes(|| stage.serving_nodes(), count as usize);
}

pub fn api_proxy(stage: &Stage) -> Proxy {
    Proxy::before(stage.cluster)
}

#[test]
fn no_node_goes_during_a_rollout_and_afterwards_the_drained_one_does() {
    let stage = Stage::new("rollout");
    machines(&stage, 2, "");
    // The first Machine of the new template never starts, which holds the rollout open.
    let template = |secret| format!("spec: {{template: {{spec: {{bootstrap: {{dataSecretName: {secret}}}}}}}}}");
    stage.patch("machinedeployments/pool", "metadata: {annotations: {test.foresail.dev/startup: 1h}}");
    stage.patch("machinedeployments/pool", &template("other"));
    becomes(|| stage.list("machines").len(), 3);
    spread(&stage, 1, "");
    let busy = stage.list("pods")[0]["spec"]["nodeName"].clone();
    idle_pool(&stage, "Scale", "");
    let _operator = with_nodes(&stage).start();
    await_blocker(&stage, "rolling out");
    assert_eq!((marked(&stage).len(), stage.replicas("machinedeployments/pool")), (0, 2.into()));

    stage.patch("machinedeployments/pool", &template("none"));
    becomes(|| stage.nodes().iter().map(|node| node["metadata"]["name"].clone()).collect::<Vec<_>>(), [busy]);
}

#[test]
fn when_the_wrong_machine_goes_the_drained_node_returns_and_scale_in_stops_even_after_a_restart() {
    let stage = Stage::new("wrong");
    machines(&stage, 3, "metadata: {annotations: {test.foresail.dev/ignore-marks: 'yes'}}");
    idle_pool(&stage, "Scale", "");
    let release = with_nodes(&stage);
    let operator = release.start();
    stage.await_event("pool", "WrongMachineDeleted");
    await_blocker(&stage, "scale-in is off");
    stays(|| (marked(&stage).len(), stage.nodes().len()), (0, 2), 4);
    operator.stop();
    let _operator = release.start().leading();
    stays(|| (marked(&stage).len(), stage.nodes().len()), (0, 2), 8);
    assert!(stage.list("machines").iter().all(|machine| machine["metadata"]["annotations"].is_null()));
}

#[test]
fn a_budget_that_allows_nothing_is_named_before_any_node_is_touched() {
    let stage = Stage::new("budget");
    fleet(&stage, "ab");
    spread(&stage, 2, "");
    stage.apply(&[budget("work", "maxUnavailable: 0")]);
    idle_pool(&stage, "Standby", "");
    let _operator = with_nodes(&stage).start();
    await_blocker(&stage, "disruption budget work");
    assert_eq!(stage.events("pool", "DrainStarted"), NONE);
    stage.patch("poddisruptionbudgets/work", "spec: {maxUnavailable: 1}");
    becomes(|| stage.serving_nodes(), 1);
    becomes(|| stage.ready("deployments/work"), 2);
}

#[test]
fn bare_pods_and_local_data_block_while_daemon_set_and_mirror_pods_stay() {
    let stage = Stage::new("residents");
    fleet(&stage, "ab");
    stage.patch("nodes/residents-b", "metadata: {labels: {node-role.kubernetes.io/control-plane: ''}}");
    spread(&stage, 2, "spec: {volumes: [{name: scratch, emptyDir: {}}, {name: fast, emptyDir: {medium: Memory}}]}");
    let daemon = with(
        pool_deployment("agent", 1, "residents"),
        "kind: DaemonSet, spec: {replicas: null, template: {spec: {containers: [{name: app, image: app}]}}}",
    );
    let mirror = bare_pod("mirror", "residents-a", "metadata: {annotations: {kubernetes.io/config.mirror: hash}}");
    stage.apply(&[daemon, mirror, bare_pod("bare", "residents-a", "")]);
    stage.apply(&[with_pods(pool_deployment("filler", 1, "residents"), "nodeName: residents-b")]);
    idle_pool(&stage, "Standby", "");
    let _operator = with_nodes(&stage).start();
    await_blocker(&stage, "pod residents/bare has no controller");
    stage.delete("pods/bare");
    await_blocker(&stage, "local volume scratch");

    for pod in stage.list("pods?labelSelector=app=work") {
        stage.patch(
            &format!("pods/{}", pod["metadata"]["name"].as_str().unwrap()),
            "metadata: {annotations: {cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes: scratch}}",
        );
    }
    assert!(stage.await_event("pool", "NodeOnStandby").contains("residents-a"));
    let left: Vec<Value> = stage
        .list("pods?fieldSelector=spec.nodeName=residents-a")
        .iter()
        .map(|pod| pod["metadata"]["labels"]["app"].clone())
        .collect();
    assert_eq!(left, [json!("agent"), Value::Null]);
}

#[test]
fn a_protected_pod_that_lands_after_the_choice_is_not_disrupted() {
    let stage = Stage::new("late-pod");
    fleet(&stage, "ab");
    idle_pool(&stage, "Standby", "");
    let (release, proxy, (chosen, choice)) = (with_nodes(&stage), api_proxy(&stage), mpsc::channel());
    // The drain is held at its first stage while the pod lands, and the operator's watch never shows the pod.
    proxy.intercept(move |request| {
        request.path = request.path.replace("/api/v1/pods?&watch=true", "/api/v1/pods?labelSelector=unseen&watch=true");
        request
            .body
            .contains("Evicting")
            .then(|| (409, chosen.send(()).map_or_else(|_| String::new(), |()| "{}".to_owned())))
    });
    let _operator = release.start_as(&release.name, &proxy.url);
    choice.recv().unwrap();
    let node = marked(&stage).remove(0);
    let owned = "metadata: {annotations: {karpenter.sh/do-not-disrupt: 'true', cluster-autoscaler.kubernetes.io/safe-to-evict: 'true'}}";
    stage.apply(&[bare_pod("precious", &node, owned)]);
    assert!(stage.await_event("pool", "DrainUndone").contains("do-not-disrupt"));
    proxy.heal();
    until("the other node to go", || marked(&stage), |marked| marked.len() == 1 && marked[0] != node);
    assert!(
        stage.get("pods/precious")["metadata"]["deletionTimestamp"].is_null() && stage.get("pods/precious").is_object()
    );
    assert!(proxy.passed().iter().any(|request| request.path.contains("labelSelector=unseen")));
}

/// A drain that cannot finish, since the budget waits for a replacement that never turns ready.
fn stuck_drain(stage: &Stage<'static>, change: &str) -> Operator {
    fleet(stage, "ab");
    let small = "spec: {containers: [{name: app, image: app, resources: {requests: {cpu: 100m}}}]}";
    spread(stage, 4, &format!("metadata: {{annotations: {{}}}}, {small}"));
    stage.patch("deployments/work", "spec: {paused: true}");
    let sets = stage.cluster.list(&format!("/apis/apps/v1/namespaces/{}/replicasets", stage.namespace));
    let path = format!(
        "/apis/apps/v1/namespaces/{}/replicasets/{}",
        stage.namespace,
        sets[0]["metadata"]["name"].as_str().unwrap()
    );
    stage.cluster.write(
        reqwest::Method::PATCH,
        &path,
        &json!({"spec": {"template": {"metadata": {"annotations": {"test.foresail.dev/unready": "yes"}}}}}),
    );
    stage.apply(&[budget("work", "minAvailable: 3")]);
    idle_pool(stage, "Standby", change);
    let operator = with_nodes(stage).start();
    await_blocker(stage, "is waiting: the disruption budget");
    operator
}

#[test]
fn a_drain_is_undone_at_its_deadline_and_forces_nothing() {
    let stage = Stage::new("deadline");
    let _operator = stuck_drain(&stage, "nodePool: {drainTimeout: 8s}");
    assert!(stage.await_event("pool", "DrainUndone").contains("within the drain timeout"));
    assert_eq!(marked(&stage), NONE);
    assert_eq!(stage.ready("deployments/work"), 3);
}

#[test]
fn a_drain_is_undone_when_the_load_returns() {
    let stage = Stage::new("needed");
    let _operator = stuck_drain(&stage, "");
    stage.play("pool", 5.0);
    assert!(stage.await_event("pool", "DrainUndone").contains("needed again"));
    assert_eq!(marked(&stage), NONE);
}

#[test]
fn deleting_the_scaler_undoes_its_own_marks_and_no_others() {
    let stage = Stage::new("deleted");
    let _operator = stuck_drain(&stage, "");
    let node = marked(&stage).remove(0);
    stage.cluster.kubectl(&["taint", "node", &node, "repair=due:NoSchedule"], "").unwrap();
    stage.delete("predictivescalers/pool");
    becomes(|| marked(&stage), NONE);
    let taints: Vec<Value> = stage.get(&format!("nodes/{node}"))["spec"]["taints"]
        .as_array()
        .unwrap()
        .iter()
        .map(|taint| taint["key"].clone())
        .collect();
    assert!(taints.len() == 2 && taints.contains(&"repair".into()), "{taints:?}");
}

#[test]
fn an_operator_killed_after_every_write_of_a_drain_finishes_it_within_the_budget() {
    let stage = Stage::new("killed");
    machines(&stage, 2, "");
    spread(&stage, 4, "metadata: {annotations: {test.foresail.dev/startup: 1s}}");
    stage.apply(&[budget("work", "minAvailable: 3")]);
    idle_pool(&stage, "Scale", "recoveryTime: 0s");
    let (release, mut writes) = (with_nodes(&stage), Vec::new());
    let is_drain_write = |request: &Request| {
        request.method != "GET" && ["/nodes/", "/eviction", "/machine"].iter().any(|part| request.path.contains(part))
    };
    while stage.nodes().len() > 1 {
        let proxy = api_proxy(&stage);
        let mut spent = false;
        proxy.intercept(move |request| {
            (is_drain_write(request) && std::mem::replace(&mut spent, true)).then(|| (500, "too late".to_owned()))
        });
        let operator = release.start_as(&release.name, &proxy.url);
        let look = || {
            assert!(stage.ready("deployments/work") >= 3);
            proxy.passed().into_iter().find(is_drain_write)
        };
        let write = until("a write", look, Option::is_some).unwrap();
        operator.process.signal("KILL");
        drop(operator);
        // Spares the wait for the dead leader's lease to expire.
        stage.delete(&format!("leases/{}", release.name));
        writes.push(format!("{} {}", write.path, write.body));
        assert!(writes.len() < 60, "the drain makes no progress: {writes:#?}");
        if write.path.contains("/scale") && write.status == 200 {
            becomes(|| stage.nodes().len(), 1);
        }
    }
    for part in ["Tainted", "Evicting", "/eviction", "Releasing", "delete-machine", "/scale"] {
        assert!(writes.iter().any(|write| write.contains(part)), "no kill after {part}: {writes:#?}");
    }
    let _operator = release.start().leading();
    stays(|| (marked(&stage).len(), stage.serving_nodes()), (0, 1), 3);
    becomes(|| stage.ready("deployments/work"), 4);
}

#[test]
fn in_a_scale_in_of_many_machines_no_pod_moves_twice() {
    let stage = Stage::new("moves-once");
    machines(&stage, 5, "");
    spread(&stage, 5, "spec: {containers: [{name: app, image: app, resources: {requests: {cpu: 500m}}}]}");
    idle_pool(&stage, "Scale", "");
    let (release, proxy) = (with_nodes(&stage), api_proxy(&stage));
    let _operator = release.start_as(&release.name, &proxy.url);
    becomes(|| stage.nodes().len(), 1);
    let is_eviction = |request: &&Request| request.path.contains("/eviction") && request.status < 300;
    assert_eq!(proxy.passed().iter().filter(is_eviction).count(), 4);
}
