//! Nodes for workloads whose pods are sized: a scheduler that spreads pods, and perhaps an autoscaler like Karpenter.
//!
//! Only CPU is counted, and a node that is overloaded slows no pod.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{
    api::Store,
    cluster::Deployed,
    timestamp,
    workload::{Fate, Pod},
};

/// The emptiest nodes that are tried for one consolidation.
const CANDIDATES: usize = 3;

pub struct Nodes {
    pub cores: f64,
    pub autoscaler: Option<Autoscaler>,
    /// By number: when each turns Ready, and when it last got a pod.
    all: BTreeMap<u32, (i64, i64)>,
    made: u32,
    pub consolidated_pods: usize,
}

/// In seconds.
#[derive(Clone, Copy)]
pub struct Autoscaler {
    pub startup: i64,
    /// A node is removed only once it has got no pod for so long.
    pub quiet: i64,
}

type Apps = BTreeMap<String, Deployed>;

pub fn node_name(number: u32) -> String {
    format!("node-{number:03}")
}

fn pods(apps: &Apps) -> impl Iterator<Item = &Pod> {
    apps.values().flat_map(|deployed| &deployed.app.workload.pods)
}

impl Nodes {
    pub fn new(count: usize, cores: f64, autoscaler: Option<Autoscaler>, store: &mut Store) -> Self {
        let mut nodes = Self { cores, autoscaler, all: BTreeMap::new(), made: 0, consolidated_pods: 0 };
        (0..count).for_each(|_| nodes.launch(store.now));
        nodes.register(store);
        nodes
    }

    pub fn count(&self) -> usize {
        self.all.len()
    }

    /// The cores that no pod has been granted, also of nodes that are still starting.
    pub fn free(&self, apps: &Apps) -> BTreeMap<u32, f64> {
        let mut free: BTreeMap<u32, f64> = self.all.keys().map(|node| (*node, self.cores)).collect();
        for pod in pods(apps) {
            pod.state
                .node
                .and_then(|node| free.get_mut(&node))
                .into_iter()
                .for_each(|free| *free -= pod.template.request);
        }
        free
    }

    /// Each pod that runs, with its node and the cores that it wants at this time.
    pub fn demands(apps: &Apps, at: i64) -> impl Iterator<Item = (u32, &Pod, f64)> {
        apps.values().flat_map(move |Deployed { app, .. }| {
            let each = app.load.at(at) / app.workload.ready().max(1) as f64;
            app.workload.pods.iter().filter_map(move |pod| Some((pod.state.node?, pod, each)))
        })
    }

    pub fn usage(apps: &Apps, at: i64) -> BTreeMap<u32, f64> {
        let mut usage = BTreeMap::new();
        Self::demands(apps, at).for_each(|(node, _, cores)| *usage.entry(node).or_default() += cores);
        usage
    }

    pub fn metrics(&self, apps: &Apps, now: i64) -> Value {
        let item = |(node, cores): (u32, f64)| {
            let usage = json!({"cpu": cores.min(self.cores).to_string()});
            json!({"metadata": {"name": node_name(node)}, "timestamp": timestamp(now), "window": "1s", "usage": usage})
        };
        json!({"items": Self::usage(apps, now - 1).into_iter().map(item).collect::<Value>()})
    }

    /// Plays the second that the store is at.
    pub fn step(&mut self, apps: &mut Apps, store: &mut Store) {
        self.register(store);
        let is_settled = self.schedule(apps, store.now);
        if let Some(autoscaler) = self.autoscaler.filter(|it| is_settled && store.now % it.startup == 0) {
            self.consolidate(apps, autoscaler.quiet, store);
        }
    }

    fn launch(&mut self, ready: i64) {
        self.made += 1;
        self.all.insert(self.made, (ready, ready));
    }

    fn register(&self, store: &mut Store) {
        for (number, _) in self.all.iter().filter(|(_, (ready, _))| *ready == store.now).collect::<Vec<_>>() {
            let mut labels = json!({"kubernetes.io/hostname": node_name(*number)});
            self.autoscaler.iter().for_each(|_| labels["karpenter.sh/nodepool"] = "default".into());
            let allocatable = json!({"cpu": self.cores.to_string(), "memory": "1Ti", "pods": "999"});
            let status = json!({"allocatable": allocatable, "conditions": [{"type": "Ready", "status": "True"}]});
            store.apply(
                json!({"kind": "Node", "metadata": {"name": node_name(*number), "labels": labels}, "status": status}),
            );
        }
    }

    /// Says whether no pod was waiting.
    fn schedule(&mut self, apps: &mut Apps, now: i64) -> bool {
        if pods(apps).all(|pod| pod.state.node.is_some()) {
            return true;
        }
        let mut free = self.free(apps);
        let all = apps.values_mut().flat_map(|deployed| &mut deployed.app.workload.pods);
        let mut waiting: Vec<&mut Pod> = all.filter(|pod| pod.state.node.is_none()).collect();
        waiting.sort_by(|a, b| b.template.request.total_cmp(&a.template.request));
        for pod in waiting {
            let (request, is_ready) = (pod.template.request, |node: &u32| self.all[node].0 <= now);
            let fitting = free.iter().filter(|(_, free)| **free + 1e-9 >= request);
            let best = fitting
                .max_by(|a, b| is_ready(a.0).cmp(&is_ready(b.0)).then(a.1.total_cmp(b.1)))
                .map(|(node, _)| *node);
            pod.state.node = best.filter(is_ready);
            if pod.state.node.is_some() && pod.template.fate == Fate::Pending {
                (pod.template.fate, pod.state.started) = (Fate::Healthy, now);
            } else if pod.state.node.is_none() {
                (pod.template.fate, pod.state.ready) = (Fate::Pending, false);
            }
            pod.state.node.and_then(|node| self.all.get_mut(&node)).into_iter().for_each(|(_, changed)| *changed = now);
            if let Some(node) = best {
                *free.entry(node).or_default() -= request;
            } else if let Some(autoscaler) = self.autoscaler
                && request <= self.cores
            {
                self.launch(now + autoscaler.startup);
                free.insert(self.made, self.cores - request);
            }
        }
        false
    }

    /// It goes by what the pods request now, and does not know what their replacements will.
    fn consolidate(&mut self, apps: &mut Apps, quiet: i64, store: &mut Store) {
        let mut free: Vec<(u32, f64)> =
            self.free(apps).into_iter().filter(|(node, _)| self.all[node].0 <= store.now).collect();
        free.sort_by(|a, b| b.1.total_cmp(&a.1));
        let can_go = |node: &u32| {
            let mut requests: Vec<f64> =
                pods(apps).filter(|pod| pod.state.node == Some(*node)).map(|pod| pod.template.request).collect();
            requests.sort_by(|a, b| b.total_cmp(a));
            let mut gaps: Vec<f64> = free.iter().filter(|(other, _)| other != node).map(|(_, free)| *free).collect();
            let finds_gap = |request: &f64| {
                let roomiest = gaps.iter_mut().max_by(|a, b| a.total_cmp(b)).filter(|gap| **gap >= *request);
                roomiest.map(|gap| *gap -= request).is_some()
            };
            requests.is_empty() || (store.now - self.all[node].1 >= quiet && requests.iter().all(finds_gap))
        };
        let Some(node) = free.iter().take(CANDIDATES).map(|(node, _)| *node).find(can_go) else { return };
        for deployed in apps.values_mut() {
            self.consolidated_pods +=
                deployed.app.workload.pods.extract_if(.., |pod| pod.state.node == Some(node)).count();
        }
        self.all.remove(&node);
        store.delete(("nodes", &node_name(node))).unwrap();
    }
}
