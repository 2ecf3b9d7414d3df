//! From nodes and pods as the API has them to what a pool decides.

use super::{node_facts::node_of, scheduling::pod_of};
use crate::{
    api::yaml,
    policy::nodes::{DrainPlanner, Mark, Namespaces, NodeFacts, Pod, Pool, Stage, Volume, Waivers},
    series::Span,
};

const NOW: i64 = 36_000;
const A_MINUTE_AGO: &str = "1970-01-01T09:59:00Z";
const NO_ROOM: &str = "pod shop/web fits on no other node";
const WEB: &str = "labelSelector: {matchLabels: {app: web}}";

/// Lays `change` over `base`, both in YAML.
fn object<T: serde::de::DeserializeOwned>(base: &str, change: &str) -> T {
    fn merge(base: &mut serde_json::Value, change: serde_json::Value) {
        match change {
            serde_json::Value::Object(fields) => fields.into_iter().for_each(|(key, new)| merge(&mut base[key], new)),
            other => *base = other,
        }
    }
    let mut object = yaml::read(&format!("{{{base}}}")).unwrap();
    merge(&mut object, yaml::read(&format!("{{{change}}}")).unwrap());
    serde_json::from_value(object).unwrap()
}

/// It has four cores, and has long been Ready.
fn node(name: &str, change: &str) -> NodeFacts {
    let base = format!(
        "metadata: {{name: {name}, labels: {{kubernetes.io/hostname: {name}}}}},
         status: {{allocatable: {{cpu: '4', pods: '110'}}, conditions: [{{type: Ready, status: 'True'}}]}}"
    );
    node_of(&object(&base, change), None)
}

fn in_zone(name: &str, zone: &str) -> NodeFacts {
    node(name, &format!("metadata: {{labels: {{topology.kubernetes.io/zone: {zone}}}}}"))
}

/// A ReplicaSet's, which is unschedulable if `node` is empty.
fn pod(app: &str, node: &str, cores: u32, change: &str) -> Pod {
    let (node, refusal) = match node {
        "" => ("null", "{type: PodScheduled, status: 'False', reason: Unschedulable}"),
        node => (node, ""),
    };
    let base = format!(
        "metadata: {{name: {app}, namespace: shop, labels: {{app: {app}}}, {}}}, status: {{conditions: [{refusal}]}},
         spec: {{nodeName: {node}, containers: [{{name: app, resources: {{requests: {{cpu: '{cores}'}}}}}}]}}",
        owned_by("ReplicaSet")
    );
    pod_of(&object(&base, change)).unwrap()
}

fn owned_by(kind: &str) -> String {
    format!("ownerReferences: [{{apiVersion: v1, kind: {kind}, name: x, uid: x, controller: true}}]")
}

fn apart(term: &str) -> String {
    format!("spec: {{affinity: {{podAntiAffinity: {{requiredDuringSchedulingIgnoredDuringExecution: [{{{term}}}]}}}}}}")
}

fn spread(key: &str, more: &str) -> String {
    let constraint = format!("maxSkew: 1, topologyKey: {key}, whenUnsatisfiable: DoNotSchedule, {WEB}, {more}");
    format!("spec: {{topologySpreadConstraints: [{{{constraint}}}]}}")
}

fn namespaces() -> Namespaces {
    [("shop".to_owned(), [("team".to_owned(), "sales".to_owned())].into())].into()
}

fn with_pool<T>(nodes: &[NodeFacts], pods: &[Pod], ask: impl FnOnce(&Pool<'_>) -> T) -> T {
    let pods: Vec<&Pod> = pods.iter().collect();
    ask(&Pool {
        nodes: nodes.iter().collect(),
        pods: &pods,
        namespaces: &namespaces(),
        now: NOW,
        startup: Span::minutes(5),
    })
}

fn requested(nodes: &[NodeFacts], pods: &[Pod]) -> u32 {
    with_pool(nodes, pods, |pool| pool.requested(&pool.waiting(), nodes.len() as u32))
}

fn with_cluster<T>(nodes: &[NodeFacts], pods: &[Pod], waivers: &Waivers, ask: impl FnOnce(DrainPlanner<'_>) -> T) -> T {
    with_pool(nodes, pods, |pool| {
        let Pool { nodes, pods, namespaces, .. } = pool;
        ask(DrainPlanner {
            nodes,
            pods,
            waiting: &pool.waiting(),
            budgets: &[],
            namespaces,
            waivers,
            parking: false,
            now: NOW,
        })
    })
}

/// What keeps the first node from going, or nothing.
fn blocker(nodes: &[NodeFacts], pods: &[Pod]) -> String {
    let blocker = with_cluster(nodes, pods, &Waivers::default(), |cluster| cluster.blocker(&nodes[0]));
    blocker.map(|blocker| blocker.to_string()).unwrap_or_default()
}

/// Whether a drain that began to evict two minutes ago still waits for this pod.
fn is_awaited(pod: Pod) -> bool {
    let nodes = [NodeFacts { mark: Some(Mark::new("shop/pool", Stage::Evicting, NOW - 120)), ..node("a", "") }];
    with_cluster(&nodes, &[pod], &Waivers::default(), |cluster| !cluster.occupants(&nodes[0]).is_empty())
}

#[test]
fn a_node_with_a_start_up_taint_is_not_bought_again_until_it_is_late() {
    let pods = [pod("db", "old", 4, ""), pod("web", "", 3, "")];
    for key in ["node.cluster.x-k8s.io/uninitialized", "example.com/warming"] {
        let tainted = node("new", &format!("spec: {{taints: [{{key: {key}, effect: NoSchedule}}]}}"));
        let aged = |age| requested(&[NodeFacts { created: NOW - age, ..tainted.clone() }, node("old", "")], &pods);
        let after_older = requested(&[node("old", ""), NodeFacts { created: NOW - 60, ..tainted.clone() }], &pods);
        assert_eq!([after_older, aged(60), aged(900)], [2, 2, 3], "{key}");
    }
}

#[test]
fn a_node_whose_gpus_have_not_appeared_is_not_bought_again_until_it_is_late() {
    let gpu = "spec: {containers: [{name: app, resources: {requests: {nvidia.com/gpu: '1'}}}]}";
    let pods = [pod("first", "old", 0, gpu), pod("second", "", 0, gpu)];
    let old = node("old", "status: {allocatable: {nvidia.com/gpu: '1'}}");
    let aged = |age| requested(&[old.clone(), NodeFacts { created: NOW - age, ..node("new", "") }], &pods);
    assert_eq!([aged(60), aged(900)], [2, 3]);
}

/// Pods that cannot run beside `db`, which fills node `b`.
fn hopeless_pods() -> [(Pod, &'static str); 4] {
    let unbound = "status: {conditions: [{type: PodScheduled, status: 'False', reason: Unschedulable,
                   message: '0/2 nodes are available: pod has unbound immediate PersistentVolumeClaims.'}]}";
    let shuns_db = apart("topologyKey: topology.kubernetes.io/zone, labelSelector: {matchLabels: {app: db}}");
    [
        (pod("web", "", 3, "spec: {nodeSelector: {kubernetes.io/hostname: b}}"), "is pinned to a node"),
        (pod("web", "", 3, &shuns_db), "would fit on no new node"),
        (pod("web", "", 3, unbound), "waits for a volume"),
        (pod("web", "", 5, ""), "would fit on no new node"),
    ]
}

#[test]
fn a_pod_that_no_new_node_would_take_does_not_grow_the_pool() {
    let grown = hopeless_pods().map(|(web, _)| requested(&[in_zone("b", "east")], &[pod("db", "b", 4, ""), web]));
    assert_eq!(grown, [1; 4]);
}

#[test]
fn a_pod_that_no_new_node_would_take_does_not_keep_an_empty_node() {
    let nodes = [in_zone("a", "east"), in_zone("b", "east")];
    assert_eq!(hopeless_pods().map(|(web, _)| blocker(&nodes, &[pod("db", "b", 4, ""), web])), [""; 4]);
}

#[test]
fn a_pod_that_spreads_over_zones_grows_a_pool_that_spans_them() {
    let nodes = [in_zone("a", "east"), in_zone("b", "west")];
    let web = |node| pod("web", node, 1, &spread("topology.kubernetes.io/zone", ""));
    assert_eq!(requested(&nodes, &[web("a"), pod("db", "b", 4, ""), web("")]), 3);
}

#[test]
fn a_pod_of_an_unknown_controller_stays_unless_it_is_safe_to_evict() {
    let nodes = [node("a", ""), node("b", "")];
    let owned =
        |kind, more| blocker(&nodes, &[pod("web", "a", 1, &format!("metadata: {{{}, {more}}}", owned_by(kind)))]);
    assert!(owned("Workflow", "").contains("belongs to a Workflow"));
    assert_eq!(owned("Workflow", "annotations: {cluster-autoscaler.kubernetes.io/safe-to-evict: 'true'}"), "");
    assert_eq!(["StatefulSet", "Job"].map(|kind| owned(kind, "")), [""; 2]);
}

#[test]
fn a_pod_that_tolerates_every_taint_is_evicted_once() {
    let tolerant = "spec: {tolerations: [{operator: Exists}]}";
    let replacement = format!("metadata: {{creationTimestamp: '{A_MINUTE_AGO}'}}");
    let changes = [tolerant, &replacement, &format!("{tolerant}, {replacement}")];
    assert_eq!(changes.map(|change| is_awaited(pod("web", "a", 1, change))), [true, true, false]);
}

#[test]
fn a_pod_that_hangs_in_terminating_is_given_up() {
    let due = |grace| {
        format!("metadata: {{deletionTimestamp: '{A_MINUTE_AGO}'}}, spec: {{terminationGracePeriodSeconds: {grace}}}")
    };
    assert_eq!([31, 30].map(|grace| is_awaited(pod("web", "a", 1, &due(grace)))), [true, false]);
}

#[test]
fn anti_affinity_reaches_the_namespaces_that_it_selects() {
    let table = [("{}", NO_ROOM), ("{matchLabels: {team: sales}}", NO_ROOM), ("{matchLabels: {team: data}}", "")];
    for (selector, expected) in table {
        let term = apart(&format!("topologyKey: kubernetes.io/hostname, {WEB}, namespaceSelector: {selector}"));
        let db = pod("db", "b", 1, &format!("metadata: {{namespace: data}}, {term}"));
        assert_eq!(blocker(&[node("a", ""), node("b", "")], &[pod("web", "a", 1, ""), db]), expected, "{selector}");
    }
}

#[test]
fn a_sidecar_holds_its_host_port_and_an_init_container_does_not() {
    for (policy, expected) in [("Always", NO_ROOM), ("null", "")] {
        let container = format!("name: proxy, restartPolicy: {policy}, ports: [{{containerPort: 80, hostPort: 80}}]");
        let change = format!("spec: {{initContainers: [{{{container}}}]}}");
        let pods = [pod("web", "a", 1, &change), pod("db", "b", 1, &change)];
        assert_eq!(blocker(&[node("a", ""), node("b", "")], &pods), expected);
    }
}

#[test]
fn a_pod_that_is_being_resized_holds_the_larger_size_unless_that_was_refused() {
    let refused = "conditions: [{type: PodResizePending, status: 'True', reason: Infeasible}]";
    for (wanted, held, more, expected) in [(1, 3, "", 3.0), (3, 1, "", 3.0), (64, 1, refused, 1.0)] {
        let status = format!("name: app, resources: {{requests: {{cpu: '{held}'}}}}");
        let pod = pod("web", "a", wanted, &format!("status: {{containerStatuses: [{{{status}}}], {more}}}"));
        assert_eq!(pod.requests.get("cpu"), expected);
    }
}

#[test]
fn a_node_goes_if_its_pods_keep_their_spread_elsewhere() {
    let nodes = [in_zone("a", "east"), in_zone("b", "east"), in_zone("c", "west")];
    let (zone, name) = ("topology.kubernetes.io/zone", "kubernetes.io/hostname");
    // The topology, the rest of the constraint, the nodes of the pods, and the cores that are taken on b.
    let table = [
        (zone, "", "ac", 0, ""),
        (zone, "", "ac", 4, NO_ROOM),
        (zone, "minDomains: 3", "abc", 0, NO_ROOM),
        (name, "", "ac", 0, ""),
        (name, "", "abc", 0, NO_ROOM),
        (name, "nodeTaintsPolicy: Honor", "abc", 0, ""),
        ("rack", "", "a", 0, NO_ROOM),
    ];
    for (row, (key, more, places, taken, expected)) in table.into_iter().enumerate() {
        let mut pods: Vec<Pod> =
            places.chars().map(|node| pod("web", &node.to_string(), 1, &spread(key, more))).collect();
        pods.push(pod("db", "b", taken, ""));
        assert_eq!(blocker(&nodes, &pods), expected, "row {row}");
    }
}

#[test]
fn a_pod_that_is_ignored_is_named_unless_it_asks_for_other_nodes() {
    let note = |web: Pod| {
        let pods = [pod("db", "b", 4, ""), web];
        with_pool(&[in_zone("b", "east")], &pods, |pool| pool.sort_pending(vec![pool.pods[1]]).describe_ignored())
    };
    for (web, why) in hopeless_pods() {
        assert_eq!(note(web).unwrap(), format!("the pending pod shop/web {why}, so the pool is not sized for it"));
    }
    assert_eq!(note(pod("web", "", 1, "spec: {nodeSelector: {pool: other}}")), None);
}

#[test]
fn a_pod_is_left_to_the_first_pool_while_that_can_still_take_it() {
    for (cores, age, most, is_left) in [(3, 60, 2, false), (5, 60, 2, true), (3, 60, 1, true), (3, 900, 2, true)] {
        let pods = [Pod { created: NOW - age, ..pod("web", "", cores, "") }];
        let left = with_pool(&[node("a", "")], &pods, |first| first.leaves(first.pods.to_vec(), most).len());
        assert_eq!(left == 1, is_left, "{cores} cores, {age} s old, at most {most} nodes");
    }
}

#[test]
fn a_pod_needs_a_node_that_can_attach_its_volumes() {
    let attached = "status: {volumesAttached: [{name: 'kubernetes.io/csi/disk^one', devicePath: ''}]}";
    for (driver, handle, limit, expected) in
        [("disk", "two", 1, NO_ROOM), ("disk", "two", 2, ""), ("disk", "one", 1, ""), ("file", "two", 1, "")]
    {
        let mut web = pod("web", "a", 1, "");
        web.placement.volumes = vec![Volume { driver: driver.into(), handle: handle.into() }];
        let b = NodeFacts { attach_limits: [("disk".to_owned(), limit)].into(), ..node("b", attached) };
        assert_eq!(blocker(&[node("a", ""), b], &[web]), expected, "{driver} {handle} {limit}");
    }
}

#[test]
fn a_host_is_not_parked_under_a_pod_that_could_come_back() {
    let nodes = [node("a", ""), node("b", "")];
    let pods = [pod("web", "a", 1, "spec: {tolerations: [{operator: Exists}]}")];
    let is_blocked = |parking| {
        with_cluster(&nodes, &pods, &Waivers::default(), |cluster| {
            DrainPlanner { parking, ..cluster }.blocker(&nodes[0])
        })
    };
    assert_eq!([true, false].map(|parking| is_blocked(parking).is_some()), [true, false]);
}

#[test]
fn each_blocker_that_an_admin_can_waive_names_the_value_that_does_it() {
    let waivers = Waivers {
        volumes: vec!["istio-*".into(), "tmp".into()],
        controllers: vec!["CloneSet".into()],
        schedulers: vec!["packer".into()],
        resource_claims: true,
    };
    let volume = |name| format!("spec: {{volumes: [{{name: {name}, emptyDir: {{}}}}]}}");
    let table = [
        (volume("istio-data"), "volumes", true),
        (volume("tmp"), "volumes", true),
        (volume("tmp-data"), "volumes", false),
        (format!("metadata: {{{}}}", owned_by("CloneSet")), "controllers", true),
        (format!("metadata: {{{}}}", owned_by("Workflow")), "controllers", false),
        ("spec: {schedulerName: packer}".to_owned(), "schedulers", true),
        ("spec: {resourceClaims: [{name: gpu}]}".to_owned(), "resourceClaims", true),
    ];
    for (change, value, is_waived) in table {
        let nodes = [node("a", ""), node("b", "")];
        let pods = [pod("web", "a", 1, &change)];
        assert!(blocker(&nodes, &pods).contains(&format!("nodePools.evictable.{value}")), "{change}");
        let left = with_cluster(&nodes, &pods, &waivers, |cluster| cluster.blocker(&nodes[0]));
        assert_eq!(left.is_none(), is_waived, "{change}");
    }
}

#[test]
fn what_cluster_autoscaler_leaves_behind_blocks_nothing() {
    let agent =
        "metadata: {ownerReferences: [], annotations: {cluster-autoscaler.kubernetes.io/daemonset-pod: 'true'}}";
    let filler = "metadata: {ownerReferences: []}, spec: {priority: -11}";
    let nodes = [node("a", ""), node("b", "")];
    let blocks = |change: &str| {
        with_cluster(&nodes, &[pod("web", "a", 1, change)], &Waivers::default(), |it| it.blocker(&nodes[0]).is_some())
    };
    assert_eq!([agent, filler, &filler.replace("-11", "-10")].map(blocks), [false, false, true]);
}

#[test]
fn a_toleration_compares_numbers() {
    let nodes = [node("a", "spec: {taints: [{key: sla, value: '950', effect: NoSchedule}]}")];
    let tolerates = |(operator, value): (&str, &str)| {
        let toleration = format!("spec: {{tolerations: [{{key: sla, operator: {operator}, value: '{value}'}}]}}");
        pod("web", "", 1, &toleration).placement.tolerates_all(&nodes[0])
    };
    let cases = [("Gt", "900"), ("Lt", "1000"), ("Gt", "950"), ("Lt", "950"), ("Gt", "many")];
    assert_eq!(cases.map(tolerates), [true, true, false, false, false]);
}
