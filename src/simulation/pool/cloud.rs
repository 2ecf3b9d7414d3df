//! Machines follow the MachineDeployment `pool`, and nodes their Machines. Without one, the nodes are a fixed fleet.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::{POOL, Pods, is_ready, name_of};
use crate::simulation::{api::Store, timestamp};

const DELETE_MARK: &str = "cluster.x-k8s.io/delete-machine";
/// The seconds for which the other autoscaler leaves a node empty.
const UNNEEDED: i64 = 600;

/// What becomes of a node that is asked for.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum Health {
    #[default]
    Sound,
    StockOut,
    /// It joins, and never turns Ready.
    BrokenImage,
}

#[derive(Default)]
pub struct Cloud {
    pub health: Health,
    /// In seconds.
    pub startup: i64,
    /// The cores of new nodes, in turn.
    pub sizes: Vec<f64>,
    /// Another autoscaler adds nodes for pending pods, and removes empty ones.
    pub is_autoscaled: bool,
    pub made: usize,
    /// When each Machine without a node was made, or each host was switched on.
    starting: BTreeMap<String, i64>,
    off: BTreeSet<String>,
    last_used: BTreeMap<String, i64>,
}

impl Cloud {
    /// With nodes that have served for a day.
    pub fn new(sizes: &[f64], startup: i64, nodes: usize, store: &mut Store) -> Self {
        let mut cloud = Self { sizes: sizes.to_vec(), startup, ..Self::default() };
        for _ in 0..nodes {
            let name = cloud.add_machine(store, store.now - 86_400);
            cloud.boot(&name, store, store.now - 86_400);
        }
        cloud
    }

    /// Its kubelet stops for good.
    pub fn lose(&mut self, name: &str, store: &mut Store) {
        self.starting.remove(name);
        set_ready(store, name, false);
    }

    pub fn step(&mut self, store: &mut Store, pods: &Pods) {
        if self.is_autoscaled {
            self.autoscale(store, pods);
        }
        match store.get(("machinedeployments", "pool")).and_then(|pool| pool["spec"]["replicas"].as_u64()) {
            Some(replicas) => self.follow(replicas as usize, store),
            None => self.follow_standby_labels(store),
        }
        let is_up = |_: &String, since: &mut i64| store.now - *since >= self.startup && self.health != Health::StockOut;
        for (name, _) in self.starting.extract_if(.., is_up).collect::<Vec<_>>() {
            self.boot(&name, store, store.now);
        }
    }

    fn follow(&mut self, replicas: usize, store: &mut Store) {
        for _ in store.list("machines").count()..replicas {
            self.add_machine(store, store.now);
        }
        for _ in replicas..store.list("machines").count() {
            let is_marked = |machine: &Value| machine["metadata"]["annotations"][DELETE_MARK].is_string();
            let name =
                name_of(store.list("machines").max_by_key(|it| (is_marked(it), name_of(it))).unwrap()).to_owned();
            self.starting.remove(&name);
            store.delete(("machines", &name)).unwrap();
            let _ = store.delete(("nodes", &name));
        }
    }

    fn follow_standby_labels(&mut self, store: &mut Store) {
        let is_parked = |node: &&Value| node["metadata"]["labels"]["foresail.dev/standby"].is_string();
        let parked: BTreeSet<String> = store.list("nodes").filter(is_parked).map(|it| name_of(it).to_owned()).collect();
        for name in parked.difference(&self.off.clone()) {
            self.lose(name, store);
        }
        self.starting.extend(self.off.difference(&parked).map(|name| (name.clone(), store.now)));
        self.off = parked;
    }

    /// It waits for the nodes that it has asked for, and replaces those that are down.
    fn autoscale(&mut self, store: &mut Store, pods: &Pods) {
        let now = store.now;
        let count = store.list("machines").count();
        let mut is_unneeded = |node: &&Value| {
            let last_used = self.last_used.entry(name_of(node).to_owned()).or_insert(now);
            *last_used = if is_ready(node) && pods.any_on(name_of(node)) { now } else { *last_used };
            now - *last_used >= UNNEEDED
        };
        let unneeded = store.list("nodes").filter(|it| is_unneeded(it)).last().map(|node| name_of(node).to_owned());
        let is_settled = self.starting.is_empty() && store.list("nodes").all(is_ready);
        let replicas = match unneeded {
            Some(name) => {
                store
                    .merge(("machines", &name), false, &json!({"metadata": {"annotations": {DELETE_MARK: ""}}}))
                    .unwrap();
                count - 1
            }
            None if is_settled => count + (pods.pending_cores() / self.sizes[0]).ceil() as usize,
            None => count,
        };
        store.merge(("machinedeployments", "pool"), false, &json!({"spec": {"replicas": replicas}})).unwrap();
    }

    fn add_machine(&mut self, store: &mut Store, created: i64) -> String {
        self.made += 1;
        let (name, labels) = (format!("node-{:03}", self.made), json!({"cluster.x-k8s.io/deployment-name": "pool"}));
        let metadata = json!({"name": name, "labels": labels, "creationTimestamp": timestamp(created)});
        store.create("machines", json!({"metadata": metadata, "spec": {}})).unwrap();
        self.starting.insert(name.clone(), created);
        name
    }

    fn boot(&mut self, name: &str, store: &mut Store, created: i64) {
        self.starting.remove(name);
        if store.get(("nodes", name)).is_none() {
            let cores = self.sizes[name["node-".len()..].parse::<usize>().unwrap() % self.sizes.len()];
            let labels = json!({"pool": POOL, "kubernetes.io/hostname": name});
            let metadata = json!({"name": name, "labels": labels, "creationTimestamp": timestamp(created)});
            let status = json!({"allocatable": {"cpu": cores.to_string(), "memory": "64Gi", "pods": "110"}});
            store.create("nodes", json!({"metadata": metadata, "spec": {}, "status": status})).unwrap();
            store.merge(("machines", name), true, &json!({"status": {"nodeRef": {"name": name}}})).unwrap();
        }
        set_ready(store, name, self.health != Health::BrokenImage);
    }
}

fn set_ready(store: &mut Store, name: &str, is_ready: bool) {
    let status = if is_ready { "True" } else { "False" };
    let condition = json!({"type": "Ready", "status": status, "lastTransitionTime": timestamp(store.now)});
    store.merge(("nodes", name), true, &json!({"status": {"conditions": [condition]}})).unwrap();
}
