//! Beside Cluster API's own controllers, and whoever else sets their counts.

use serde_json::{Value, json};

use crate::{
    drains::{api_proxy, idle_pool, machines},
    pools::{fleet, marked, with_nodes},
    support::{objects::*, *},
};

fn count(stage: &Stage) -> Value {
    stage.replicas("machinedeployments/pool")
}

fn names(objects: &[Value]) -> Vec<Value> {
    objects.iter().map(|object| object["metadata"]["name"].clone()).collect()
}

/// The load needs three nodes.
fn busy_pool(stage: &Stage, change: &str) {
    stage.apply(&[
        pool_load(&stage.namespace, 0, &[3.9]),
        pool_scaler(&stage.namespace, "Scale", &format!("minReplicas: 3, {change}")),
    ]);
}

#[test]
fn a_count_that_git_keeps_resetting_is_left_alone_and_the_writer_is_named() {
    let stage = Stage::new("git-pool");
    machines(&stage, 1, "");
    stage.patch("machinedeployments/pool", "metadata: {annotations: {test.foresail.dev/startup: 1h}}");
    busy_pool(&stage, "");
    let _operator = with_nodes(&stage).start();
    for _ in 0..3 {
        becomes(|| count(&stage), 3);
        stage.patch("machinedeployments/pool?fieldManager=argocd-controller", "spec: {replicas: 1}");
    }
    assert!(stage.await_reason("pool", "Ready", "Reverted").contains("argocd-controller keeps resetting"));
    stays(|| count(&stage), 1, 4);
}

#[test]
fn a_count_that_a_cluster_class_sets_is_a_conflict_before_any_write() {
    let stage = Stage::new("topology");
    machines(&stage, 1, "");
    // What the topology controller does for an entry that has replicas, and then for one that has none.
    let apply_as_topology = |fields: Value| {
        let mut pool = json!({"apiVersion": "cluster.x-k8s.io/v1beta2", "kind": "MachineDeployment", "metadata": {"name": "pool"}});
        pool["spec"] = fields;
        let args = ["apply", "--server-side", "--field-manager=capi-topology", "-n", "topology", "-f", "-"];
        stage.cluster.kubectl(&args, &pool.to_string()).unwrap();
    };
    apply_as_topology(json!({"clusterName": "local", "replicas": 1}));
    busy_pool(&stage, "");
    let _operator = with_nodes(&stage).start();
    assert!(stage.await_reason("pool", "Ready", "Conflict").contains("ClusterClass topology of Cluster local"));
    assert_eq!(count(&stage), 1);
    apply_as_topology(json!({"clusterName": "local"}));
    becomes(|| count(&stage), 3);
}

#[test]
fn a_paused_cluster_is_waited_for() {
    let stage = Stage::new("paused");
    machines(&stage, 2, "");
    stage.patch("clusters/local", "spec: {paused: true}");
    idle_pool(&stage, "Scale", "");
    let _operator = with_nodes(&stage).start();
    assert!(stage.await_reason("pool", "Ready", "Paused").contains("Cluster local"));
    stays(|| (count(&stage), marked(&stage).len()), (2.into(), 0), 4);
    stage.patch("clusters/local", "spec: {paused: false}");
    becomes(|| stage.nodes().len(), 1);
}

#[test]
fn a_selector_that_spans_two_machine_deployments_is_refused() {
    let stage = Stage::new("spanning");
    let labels = "{pool: other}";
    let other = format!(
        "metadata: {{name: other}}, spec: {{selector: {{matchLabels: {labels}}}, template: {{metadata: {{labels: {labels}}}}}}}"
    );
    stage.apply(&[machine_deployment(1), with(machine_deployment(2), &other)]);
    becomes(|| stage.serving_nodes(), 3);
    becomes(|| stage.ready("machinedeployments/pool"), 1);
    busy_pool(&stage, "");
    let _operator = with_nodes(&stage).start();
    assert!(stage.await_reason("pool", "Ready", "ForeignNodes").contains("the node other-"));
    assert_eq!(count(&stage), 1);
}

#[test]
fn a_machine_pool_that_another_autoscaler_owns_is_a_conflict() {
    let stage = Stage::new("machine-pool");
    fleet(&stage, "a");
    let owned = "kind: MachinePool, metadata: {annotations: {cluster.x-k8s.io/replicas-managed-by: aks}}, spec: {selector: null}";
    stage.apply(&[with(machine_deployment(1), owned)]);
    stage.patch("machinepools/pool/status", "status: {replicas: 1, nodeRefs: [{name: machine-pool-a}]}");
    busy_pool(&stage, "scaleTargetRef: {kind: MachinePool}");
    let _operator = with_nodes(&stage).start();
    assert!(stage.await_reason("pool", "Ready", "Conflict").contains("replicas-managed-by"));
    assert_eq!(stage.replicas("machinepools/pool"), 1);
    stage.patch("machinepools/pool", "metadata: {annotations: {cluster.x-k8s.io/replicas-managed-by: null}}");
    becomes(|| stage.replicas("machinepools/pool"), 3);
}

#[test]
fn a_machine_without_a_node_goes_before_a_healthy_one() {
    let stage = Stage::new("nodeless");
    machines(&stage, 2, "");
    let healthy = names(&stage.nodes());
    stage.patch(
        "machinedeployments/pool",
        "metadata: {annotations: {test.foresail.dev/startup: 1h}}, spec: {replicas: 3}",
    );
    becomes(|| stage.list("machines").len(), 3);
    idle_pool(&stage, "Scale", "minReplicas: 2");
    let _operator = with_nodes(&stage).start();
    becomes(|| stage.list("machines").len(), 2);
    assert_eq!((names(&stage.list("machines")), stage.events("pool", "DrainStarted")), (healthy, vec![]));
}

/// The count is lowered, and the MachineSet is paused, so the marked Machine stays until `undo` has its effect.
fn an_undone_release_keeps_every_machine(namespace: &str, change: &str, undo: impl Fn(&Stage)) {
    let stage = Stage::new(namespace);
    machines(&stage, 2, "");
    becomes(|| stage.ready("machinedeployments/pool"), 2);
    let (before, set) = (names(&stage.list("machines")), names(&stage.list("machinesets")).remove(0));
    let set = format!("machinesets/{}", set.as_str().unwrap());
    stage.patch(&set, "metadata: {annotations: {cluster.x-k8s.io/paused: 'true'}}");
    idle_pool(&stage, "Scale", change);
    let operator = with_nodes(&stage).start();
    stage.await_event("pool", "NodeReleased");
    undo(&stage);

    becomes(|| (count(&stage), stage.replicas(&set), marked(&stage).len()), (2.into(), 2.into(), 0));
    operator.stop();
    assert_eq!(stage.events("pool", "WrongMachineDeleted"), [""; 0]);
    stage.patch(&set, "metadata: {annotations: {cluster.x-k8s.io/paused: null}}");
    stays(|| names(&stage.list("machines")), before, 3);
    assert!(!json!(stage.list("machines")).to_string().contains("\"cluster.x-k8s.io/delete-machine\""));
}

#[test]
fn a_release_that_times_out_restores_the_count() {
    an_undone_release_keeps_every_machine("overdue", "nodePool: {drainTimeout: 8s}", |stage| {
        stage.await_event("pool", "DrainUndone");
        stage.patch("predictivescalers/pool", "spec: {mode: Observe}");
    });
}

#[test]
fn a_release_whose_scaler_is_deleted_restores_the_count() {
    an_undone_release_keeps_every_machine("orphaned", "", |stage| stage.delete("predictivescalers/pool"));
}

#[test]
fn a_released_node_that_is_needed_again_returns() {
    an_undone_release_keeps_every_machine("recalled", "", |stage| {
        stage.patch("predictivescalers/pool", "spec: {minReplicas: 2}")
    });
}

#[test]
fn machines_in_a_management_cluster_are_added_and_drained_and_its_outage_stops_no_workload() {
    // One API server plays both. The operator's own account has no right in the Machines' namespace.
    let (stage, management) = (Stage::new("managed"), Stage::new("management"));
    machines(&management, 1, "");
    stage.cluster.apply("management", &std::fs::read_to_string(project("manifests/management-role.yaml")).unwrap());
    let proxy = api_proxy(&stage);
    let kubeconfig = stage.cluster.kubeconfig("management", "foresail-machines", &proxy.url).to_string();
    stage.apply(&[
        json!({"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "hub"}, "stringData": {"value": kubeconfig}}),
        pool_load("management", 0, &[5.0]),
        pool_scaler("management", "Scale", ""),
    ]);
    let values =
        "nodePools: {namespaces: [managed], managementCluster: {kubeconfigSecret: hub, namespace: management}}";
    let _operator = stage.install(values).start();
    becomes(|| management.serving_nodes(), 2);
    stage.play("pool", 1.0);
    stage.await_event("pool", "NodeReleased");
    becomes(|| management.nodes().len(), 1);

    proxy.intercept(|_| Some((503, "down".to_owned())));
    stage.await_reason("pool", "Ready", "APIError");
    stage.apply(&[deployment("web", 1), load("web", 0, &[3.0]), scaler("web", "")]);
    becomes(|| stage.replicas("deployments/web"), 4);
}

#[test]
fn the_example_selects_its_nodes_by_a_label_that_cluster_api_passes_on() {
    let stage = Stage::new("scale-example");
    let labelled =
        "metadata: {name: general}, spec: {template: {metadata: {labels: {node.cluster.x-k8s.io/pool: general}}}}";
    stage.apply(&[with(machine_deployment(3), labelled)]);
    becomes(|| stage.list("nodes?labelSelector=node.cluster.x-k8s.io/pool=general").len(), 3);
    stage
        .cluster
        .apply("scale-example", &std::fs::read_to_string(project("manifests/examples/pool-scale.yaml")).unwrap());
    let _operator = with_nodes(&stage).start();
    becomes(|| stage.status("general")["nodePool"]["readyNodes"].clone(), 3);
}

fn failed_machines_are_replaced(namespace: &str, trouble: &str, reason: &str) {
    let stage = Stage::new(namespace);
    machines(&stage, 2, "");
    let healthy = names(&stage.nodes());
    stage.patch("machinedeployments/pool", &format!("metadata: {{annotations: {{test.foresail.dev/{trouble}}}}}"));
    stage.apply(&[pool_load(namespace, 0, &[7.0]), pool_scaler(namespace, "Scale", "")]);
    let _operator = with_nodes(&stage).start();
    stage.await_reason("pool", "CapacityAvailable", reason);
    let at_most_three = || {
        let machines = names(&stage.list("machines"));
        assert!(count(&stage).as_u64() <= Some(3));
        machines
    };
    becomes(at_most_three, healthy);
    let mended = "metadata: {annotations: {test.foresail.dev/broken-image: null, test.foresail.dev/startup: 1s}}";
    stage.patch("machinedeployments/pool", mended);
    becomes(|| (stage.serving_nodes(), count(&stage)), (3, 3.into()));
}

#[test]
fn machines_that_never_turn_ready_are_removed_with_a_warning_and_a_later_one_serves() {
    failed_machines_are_replaced("broken-image", "broken-image: 'yes'", "NodesNotReady");
}

#[test]
fn machines_that_get_no_node_are_removed_with_a_warning_and_a_later_one_serves() {
    failed_machines_are_replaced("stock-out", "startup: 1h", "NodesNotCreated");
}
