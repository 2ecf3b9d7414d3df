use super::*;
use crate::series::Span;

const NOW: i64 = 10_000;

fn labels(pairs: &[(&str, &str)]) -> Labels {
    pairs.iter().map(|(key, value)| ((*key).into(), (*value).into())).collect()
}

fn cores(count: f64) -> Resources {
    Resources([("cpu".to_owned(), count)].into())
}

fn node(name: &str, size: f64) -> NodeFacts {
    let labels = labels(&[("kubernetes.io/hostname", name), ("zone", name)]);
    NodeFacts { name: name.into(), labels, allocatable: cores(size), ready: true, ..NodeFacts::default() }
}

fn pod(name: &str, node: &str, size: f64) -> Pod {
    let node = Some(node.to_owned()).filter(|node| !node.is_empty());
    let labels = labels(&[("app", name)]);
    Pod {
        namespace: "shop".into(),
        name: name.into(),
        labels,
        unschedulable: node.is_none(),
        node,
        requests: cores(size),
        ..Pod::default()
    }
}

fn with_pool<T>(nodes: &[NodeFacts], pods: &[Pod], ask: impl Fn(Pool<'_>) -> T) -> T {
    ask(Pool {
        nodes: nodes.iter().collect(),
        pods: &pods.iter().collect::<Vec<_>>(),
        namespaces: &Namespaces::new(),
        now: NOW,
        startup: Span::minutes(5),
    })
}

/// The name of the node to remove among the first `candidates`, or the blocker.
fn choice(nodes: &[NodeFacts], candidates: usize, pods: &[Pod], budgets: &[Budget]) -> String {
    let (nodes, pods): (Vec<_>, Vec<_>) = (nodes.iter().collect(), pods.iter().collect());
    let waiting: Vec<_> = pods.iter().copied().filter(|pod| pod.unschedulable).collect();
    let namespaces = &Namespaces::new();
    let waivers = &Waivers::default();
    let cluster = DrainPlanner {
        nodes: &nodes,
        pods: &pods,
        waiting: &waiting,
        budgets,
        namespaces,
        waivers,
        parking: false,
        now: NOW,
    };
    let plan = cluster.plan(nodes[..candidates].to_vec(), 1);
    plan.nodes.first().map_or_else(|| plan.blocked.unwrap().1.to_string(), |node| node.name.clone())
}

/// What happens to node `a`, whose one pod would fit on `b`, after a change to the pod or to `b`.
fn outcome(change: impl Fn(&mut Pod, &mut NodeFacts)) -> String {
    let mut web = pod("web", "a", 1.0);
    let mut b = node("b", 4.0);
    change(&mut web, &mut b);
    let mut db = pod("db", "b", 1.0);
    db.placement.host_ports = vec![5432];
    choice(&[node("a", 4.0), b], 1, &[web, db], &[])
}

fn term(app: &str) -> Vec<PodTerm> {
    vec![PodTerm {
        namespaces: vec!["shop".into()],
        namespace_selector: None,
        selector: Selector::of(&labels(&[("app", app)])),
        topology: "kubernetes.io/hostname".into(),
    }]
}

#[test]
fn a_late_node_is_no_capacity_but_a_starting_one_is() {
    let late = NodeFacts { ready: false, ..node("late", 8.0) };
    let starting = NodeFacts { ready: false, created: NOW - 60, ..node("new", 4.0) };
    let nodes = [node("big", 16.0), late, starting];
    assert_eq!(
        with_pool(&nodes, &[], |pool| (pool.supply("cpu").unwrap().known, pool.ready())),
        (vec![0.0, 4.0, 16.0], 1)
    );
}

#[test]
fn requests_leave_room_for_each_nodes_daemon_sets() {
    let nodes = ["a", "b", "c"].map(|name| node(name, 4.0));
    let mut pods = vec![pod("x", "a", 2.5), pod("y", "b", 2.5), pod("z", "c", 2.5)];
    assert_eq!(with_pool(&nodes, &pods, |pool| pool.requested(&[], 3)), 2);
    pods.extend(["a", "b", "c"].map(|node| Pod { role: Role::Resident, ..pod("agent", node, 1.0) }));
    assert_eq!(with_pool(&nodes, &pods, |pool| pool.requested(&[], 3)), 3);
}

#[test]
fn a_pending_pod_buys_one_node_once_and_only_if_it_would_fit() {
    let nodes = [node("a", 4.0), node("b", 4.0)];
    let requested = |size, current| {
        with_pool(&nodes, &[pod("x", "a", 2.0), pod("y", "b", 2.0), pod("new", "", size)], |pool| {
            pool.requested(&pool.waiting(), current)
        })
    };
    assert_eq!(requested(3.0, 2), 3);
    assert_eq!(requested(3.0, 3), 2, "the node that is on its way will take it");
    assert_eq!(requested(64.0, 2), 1);
}

#[test]
fn the_node_that_moves_least_goes_unless_it_is_blocked() {
    let mut nodes = ["a", "b", "c"].map(|name| node(name, 4.0));
    let pods = [pod("x", "a", 2.0), pod("y", "b", 0.5), pod("z", "c", 1.0)];
    assert_eq!(choice(&nodes, 3, &pods, &[]), "b");
    nodes[1].pinned = Some("is a control-plane node");
    assert_eq!(choice(&nodes, 3, &pods, &[]), "c");
    assert_eq!(choice(&nodes[..2], 2, &[pod("x", "a", 5.0)], &[]), "pod shop/x fits on no other node");
}

#[test]
fn a_pod_must_fit_elsewhere_by_every_constraint() {
    let no_room = "pod shop/web fits on no other node";
    let taint = || vec![Taint { key: "gpu".into(), value: "yes".into(), effect: "NoSchedule".into() }];
    assert_eq!(outcome(|_, _| ()), "a");
    assert_eq!(outcome(|web, _| web.requests = cores(3.5)), no_room);
    assert_eq!(outcome(|_, b| b.taints = taint()), no_room);
    assert_eq!(outcome(|web, b| (b.taints, web.placement.tolerations) = (taint(), vec![Toleration::default()])), "a");
    assert_eq!(outcome(|_, b| b.cordoned = true), no_room);
    assert_eq!(outcome(|_, b| b.ready = false), no_room);
    assert_eq!(outcome(|web, _| web.placement.nodes = vec![vec![Selector::of(&labels(&[("zone", "a")]))]]), no_room);
    assert_eq!(outcome(|web, _| web.placement.host_ports = vec![5432]), no_room);
    assert_eq!(outcome(|web, _| web.placement.apart = term("db")), no_room);
    assert_eq!(outcome(|web, _| web.placement.near = term("db")), "a");
    assert_eq!(outcome(|web, _| web.placement.near = term("cache")), no_room);
    assert!(outcome(|web, _| web.placement.unknown = Some("a spread")).contains("does not evaluate"));
}

#[test]
fn room_is_kept_for_pending_pods_and_for_other_drains() {
    let mut nodes = ["a", "b", "c"].map(|name| node(name, 4.0));
    assert!(choice(&nodes[..2], 1, &[pod("x", "b", 2.0), pod("new", "", 3.0)], &[]).contains("shop/new"));
    nodes[1].mark = Some(Mark::new("shop/pool", Stage::Evicting, NOW));
    assert!(choice(&nodes, 1, &[pod("x", "a", 2.0), pod("y", "b", 3.0)], &[]).contains("no other node"));
}

#[test]
fn the_other_autoscalers_protections_hold() {
    let annotated = |key: &str, value: &str, change: fn(&mut Protection)| {
        outcome(|web, _| {
            web.protection =
                Protection { annotations: labels(&[(key, value)]), started: Some(NOW - 600), ..Protection::default() };
            change(&mut web.protection);
        })
    };
    let [safe, volumes, karpenter] = POD_ANNOTATIONS;
    assert!(annotated(safe, "false", |_| ()).contains("safe-to-evict=false"));
    assert!(annotated(safe, "on-completion", |_| ()).contains("on-completion"));
    assert!(annotated("", "", |pod| pod.bare = true).contains("no controller"));
    assert_eq!(annotated(safe, "true", |pod| pod.bare = true), "a");
    assert!(
        annotated(volumes, "tmp", |pod| pod.local_volumes = vec!["tmp".into(), "data".into()]).contains("volume data")
    );
    assert_eq!(annotated(volumes, "x, tmp", |pod| pod.local_volumes = vec!["tmp".into()]), "a");
    for (value, protected) in [("true", true), ("30m", true), ("1h30m", true), ("5m", false), ("soon", false)] {
        assert_eq!(annotated(karpenter, value, |_| ()) != "a", protected, "{value}");
    }
    assert_ne!(annotated(karpenter, "5m", |pod| pod.started = None), "a");
    let of_system = |age: i64| outcome(|web, _| (web.namespace, web.created) = ("kube-system".into(), NOW - age));
    assert!(of_system(3_599).contains("kube-system") && of_system(3_600) == "a");
    assert!(
        outcome(|web, _| web.labels = labels(&[("cluster.x-k8s.io/drain", "wait-completed")]))
            .contains("wait-completed")
    );
    assert_eq!(outcome(|web, _| (web.role, web.protection.bare) = (Role::Resident, true)), "a");
}

#[test]
fn budgets_are_checked_before_a_node_is_touched() {
    let budget = |allowed| Budget { namespace: "shop".into(), name: "all".into(), allowed, ..Budget::default() };
    let choose = |budgets: &[Budget]| choice(&[node("a", 4.0), node("b", 4.0)], 1, &[pod("web", "a", 1.0)], budgets);
    assert_eq!(choose(&[budget(1)]), "a");
    assert_eq!(choose(&[budget(0)]), "the disruption budget all allows no eviction of pod shop/web");
    assert!(choose(&[budget(1), budget(1)]).contains("several"));

    let goes = |health, releases_unready| {
        let pods = [Pod { health, ..pod("web", "a", 1.0) }];
        let budgets = [Budget { releases_unready, ..budget(0) }];
        choice(&[node("a", 4.0), node("b", 4.0)], 1, &pods, &budgets) == "a"
    };
    assert!(goes(Health::Pending, false) && goes(Health::Unready, true));
    assert!(!goes(Health::Unready, false) && !goes(Health::Ready, true));
}

#[test]
fn a_drain_moves_through_its_stages_or_backs_out() {
    fn machine(replicas: u32, rolling_out: bool, going: bool, surplus: bool) -> Release {
        Release::Machine { replicas, rolling_out, going, surplus }
    }
    let blocked = Step::Undo(Undo::Blocked(Blocker::NotReady));
    type Change = fn(&mut DrainFacts);
    let table: [(Stage, Change, Step); 19] = [
        (Stage::Tainted, |facts| facts.now = NOW + 4, Step::Wait),
        (Stage::Tainted, |_| (), Step::Enter(Stage::Evicting)),
        (Stage::Tainted, |facts| facts.blocker = Some(Blocker::NotReady), blocked.clone()),
        (Stage::Evicting, |facts| facts.occupied = true, Step::Evict),
        (Stage::Evicting, |facts| facts.wanted = false, Step::Undo(Undo::Needed)),
        (Stage::Evicting, |facts| (facts.now, facts.occupied) = (NOW + 600, true), Step::Undo(Undo::Overdue(None))),
        (
            Stage::Evicting,
            |facts| (facts.now, facts.delay) = (NOW + 600, Some(Blocker::Exiting(String::new()))),
            Step::Wait,
        ),
        (Stage::Tainted, |facts| (facts.now, facts.turn) = (NOW + 600, DrainTurn::Later), Step::Wait),
        (Stage::Evicting, |facts| facts.release = Release::Standby, Step::Enter(Stage::Standby)),
        (Stage::Evicting, |_| (), Step::Enter(Stage::Releasing)),
        (Stage::Releasing, |_| (), Step::LowerCount),
        (Stage::Releasing, |facts| facts.blocker = Some(Blocker::NotReady), blocked),
        (Stage::Releasing, |facts| facts.release = machine(5, true, false, false), Step::Undo(Undo::Rollout)),
        (Stage::Releasing, |facts| facts.release = machine(4, false, false, true), Step::Enter(Stage::Released)),
        (Stage::Releasing, |facts| facts.release = machine(6, false, false, false), Step::Enter(Stage::Releasing)),
        (Stage::Released, |facts| facts.release = machine(4, false, false, true), Step::Wait),
        (Stage::Released, |facts| facts.release = machine(4, false, true, false), Step::Wait),
        (Stage::Released, |facts| facts.release = machine(4, false, false, false), Step::Undo(Undo::WrongMachine)),
        (Stage::Released, |facts| facts.release = machine(5, false, false, false), Step::Undo(Undo::Needed)),
    ];
    for (row, (stage, change, expected)) in table.into_iter().enumerate() {
        let settle = Span::seconds(5);
        let timeout = Span::minutes(10);
        let release = machine(5, false, false, false);
        let mut facts = DrainFacts {
            now: NOW + 5,
            settle,
            timeout,
            wanted: true,
            blocker: None,
            delay: None,
            turn: DrainTurn::Now,
            occupied: false,
            release,
        };
        change(&mut facts);
        assert_eq!(
            next_step(&Mark { replicas: Some(5), ..Mark::new("shop/pool", stage, NOW) }, &facts),
            expected,
            "row {row}"
        );
    }
}
