//! The pods of a pool: their controllers, the scheduler, the Eviction API and the disruption budgets.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{cores_of, is_ready, name_of, runs_in_pool, takes_pods};
use crate::simulation::{
    api::{Response, Store},
    manifests, timestamp,
};

/// In seconds: how long a pod takes to turn ready, and how long it tolerates a node that is down.
const STARTUP: i64 = 10;
const TOLERATION: i64 = 300;

#[derive(Default)]
pub struct Pods {
    pub all: BTreeMap<String, Pod>,
    pub evictions: Vec<Eviction>,
    made: u32,
}

pub struct Pod {
    pub app: String,
    template: Value,
    pub cores: f64,
    pub created: i64,
    pub state: State,
    reported: Option<State>,
    /// When its node was last seen to be Ready.
    heard: i64,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct State {
    /// With when it was bound.
    pub node: Option<(String, i64)>,
    ready: bool,
    /// When it will have shut down.
    exits: Option<i64>,
}

#[derive(Debug)]
pub struct Eviction {
    pub pod: String,
    pub created: i64,
    at: i64,
    cores: f64,
    /// Whether a node that takes pods had room for it, beside the others that were evicted in that second.
    pub had_room: bool,
}

impl Pod {
    pub fn is_placeholder(&self) -> bool {
        self.template["spec"]["priorityClassName"].is_string()
    }

    pub fn is_on(&self, node: &str) -> bool {
        self.state.node.as_ref().is_some_and(|(name, _)| name == node)
    }

    fn leave(&mut self, now: i64) {
        let grace = self.template["spec"]["terminationGracePeriodSeconds"].as_i64().unwrap();
        (self.state.exits, self.state.ready) = (Some(now + if self.state.node.is_some() { grace } else { 0 }), false);
    }
}

impl Pods {
    pub fn any_on(&self, node: &str) -> bool {
        self.all.values().any(|pod| pod.is_on(node))
    }

    pub fn real_cores_on(&self, node: &str) -> f64 {
        self.all
            .values()
            .filter(|pod| pod.is_on(node) && pod.state.ready && !pod.is_placeholder())
            .map(|it| it.cores)
            .sum()
    }

    pub fn pending(&self) -> impl Iterator<Item = &Pod> {
        self.all.values().filter(|pod| pod.state.node.is_none())
    }

    pub fn pending_cores(&self) -> f64 {
        self.pending().map(|pod| pod.cores).sum()
    }

    /// The node with the greatest share free among those that take a pod of this size, as the scheduler chooses.
    pub fn roomiest(&self, cores: f64, minds_placeholders: bool, store: &Store) -> Option<String> {
        let free = |node: &Value| {
            let pods = self.all.values().filter(|pod| pod.is_on(name_of(node)));
            cores_of(node)
                - pods.filter(|pod| minds_placeholders || !pod.is_placeholder()).map(|it| it.cores).sum::<f64>()
        };
        let fitting = store.list("nodes").filter(|node| takes_pods(node) && free(node) >= cores - 1e-9);
        fitting.max_by_key(|node| (1e6 * free(node) / cores_of(node)) as i64).map(|node| name_of(node).to_owned())
    }

    /// The replacements of this second's evictions do not exist yet. All are placed, the largest first, where they fit best.
    fn has_room_after_evictions(&self, cores: f64, store: &Store) -> bool {
        let used = |node: &Value| -> f64 {
            self.all.values().filter(|it| it.is_on(name_of(node)) && !it.is_placeholder()).map(|it| it.cores).sum()
        };
        let mut gaps: Vec<f64> =
            store.list("nodes").filter(|node| takes_pods(node)).map(|node| cores_of(node) - used(node)).collect();
        let evicted = self.evictions.iter().filter(|it| it.at == store.now).map(|it| it.cores);
        let mut pods: Vec<f64> = evicted.chain([cores]).collect();
        pods.sort_by(|a, b| b.total_cmp(a));
        pods.into_iter().all(|cores| {
            let gap = gaps.iter_mut().filter(|gap| **gap >= cores - 1e-9).min_by(|a, b| a.total_cmp(b));
            gap.map(|gap| *gap -= cores).is_some()
        })
    }

    pub fn evict(&mut self, name: &str, store: &mut Store) -> Response {
        let Some(pod) = self.all.get(name) else { return Response::refusal((404, "NotFound")) };
        if pod.state.ready && self.disruptions_allowed(&pod.app, store) == Some(0) {
            return Response::refusal((429, "TooManyRequests"));
        }
        let had_room = self.has_room_after_evictions(pod.cores, store);
        self.evictions.push(Eviction {
            pod: name.to_owned(),
            created: pod.created,
            at: store.now,
            cores: pod.cores,
            had_room,
        });
        self.all.get_mut(name).unwrap().leave(store.now);
        self.report(store);
        Response::json(201, &json!({"kind": "Status", "apiVersion": "v1", "status": "Success"}))
    }

    pub fn step(&mut self, store: &mut Store) {
        self.follow_deployments(store);
        self.schedule(store);
        let now = store.now;
        for (name, mut pod) in std::mem::take(&mut self.all) {
            let node = pod.state.node.as_ref().map(|(node, bound)| (store.get(("nodes", node)).map(is_ready), *bound));
            match node {
                Some((Some(true), bound)) => {
                    (pod.heard, pod.state.ready) = (now, pod.state.exits.is_none() && now - bound >= STARTUP)
                }
                Some(_) if now - pod.heard >= TOLERATION && pod.state.exits.is_none() => pod.leave(now),
                _ => pod.state.ready = false,
            }
            // Only a kubelet can confirm that a pod has ended, unless its node is deleted.
            match node.map(|(is_ready, _)| is_ready) {
                Some(None) => _ = store.delete(("pods", &name)),
                None | Some(Some(true)) if pod.state.exits.is_some_and(|at| now >= at) => {
                    _ = store.delete(("pods", &name))
                }
                _ => _ = self.all.insert(name, pod),
            }
        }
        self.report(store);
    }

    fn follow_deployments(&mut self, store: &Store) {
        let orphans = self.all.values_mut().filter(|pod| store.get(("deployments", &pod.app)).is_none());
        orphans.filter(|pod| pod.state.exits.is_none()).for_each(|pod| pod.leave(store.now));
        for deployment in store.list("deployments").filter(|it| runs_in_pool(it)) {
            let app = name_of(deployment);
            let template = &deployment["spec"]["template"];
            let replicas = deployment["spec"]["replicas"].as_u64().unwrap() as usize;
            let mut own: Vec<_> =
                self.all.values_mut().filter(|pod| pod.app == app && pod.state.exits.is_none()).collect();
            own.sort_by_key(|pod| !pod.state.ready);
            own.iter_mut().skip(replicas).for_each(|pod| pod.leave(store.now));
            for _ in own.len()..replicas {
                self.made += 1;
                let cores = manifests::cpu(&template["spec"]["containers"][0]["resources"], "requests").unwrap();
                let template = template.clone();
                let state = State::default();
                let pod = Pod { app: app.into(), template, cores, created: store.now, state, reported: None, heard: 0 };
                self.all.insert(format!("{app}-{:04}", self.made), pod);
            }
        }
    }

    fn schedule(&mut self, store: &Store) {
        let pending = self.all.iter().filter(|(_, pod)| pod.state.node.is_none() && pod.state.exits.is_none());
        let mut pending: Vec<_> =
            pending.map(|(name, pod)| (pod.is_placeholder(), pod.created, name.clone())).collect();
        pending.sort();
        for (is_placeholder, _, name) in pending {
            let pod = &self.all[&name];
            let preempts = !is_placeholder && pod.template["spec"]["preemptionPolicy"] != "Never";
            let node = self.roomiest(pod.cores, true, store).or_else(|| {
                if !preempts {
                    return None;
                }
                let node = self.roomiest(self.all[&name].cores, false, store)?;
                self.all
                    .values_mut()
                    .filter(|it| it.is_placeholder() && it.is_on(&node))
                    .for_each(|it| it.leave(store.now));
                Some(node)
            });
            self.all.get_mut(&name).unwrap().state.node = node.map(|node| (node, store.now));
        }
    }

    /// `None` without a budget of the app's name.
    fn disruptions_allowed(&self, app: &str, store: &Store) -> Option<u64> {
        let most = store.get(("poddisruptionbudgets", app))?["spec"]["maxUnavailable"].as_u64()?;
        let ready = self.all.values().filter(|pod| pod.app == app && pod.state.ready).count() as u64;
        Some((ready + most).saturating_sub(store.get(("deployments", app))?["spec"]["replicas"].as_u64()?))
    }

    fn report(&mut self, store: &mut Store) {
        for (name, pod) in self.all.iter_mut().filter(|(_, pod)| pod.reported.as_ref() != Some(&pod.state)) {
            let object = manifest(name, pod);
            if pod.reported.replace(pod.state.clone()).is_some() {
                store.replace(("pods", name), false, object.clone()).unwrap();
                store.replace(("pods", name), true, object).unwrap();
            } else {
                store.create("pods", object).unwrap();
            }
        }
        for app in store.list("poddisruptionbudgets").map(|it| name_of(it).to_owned()).collect::<Vec<_>>() {
            let allowed = self.disruptions_allowed(&app, store);
            let budget = store.get(("poddisruptionbudgets", &app)).unwrap();
            let status = json!({"observedGeneration": budget["metadata"]["generation"], "disruptionsAllowed": allowed});
            if budget["status"] != status {
                store.merge(("poddisruptionbudgets", &app), true, &json!({"status": status})).unwrap();
            }
        }
    }
}

fn manifest(name: &str, Pod { app, template, created, state, .. }: &Pod) -> Value {
    let owner = json!({"apiVersion": "apps/v1", "kind": "ReplicaSet", "name": app, "uid": "", "controller": true});
    let metadata = json!({
        "name": name, "labels": template["metadata"]["labels"], "ownerReferences": [owner],
        "creationTimestamp": timestamp(*created), "deletionTimestamp": state.exits.map(timestamp),
    });
    let mut spec = template["spec"].clone();
    spec["nodeName"] = json!(state.node.as_ref().map(|(name, _)| name));
    let status = match &state.node {
        None => {
            json!({"phase": "Pending", "conditions": [{"type": "PodScheduled", "status": "False", "reason": "Unschedulable"}]})
        }
        Some(_) => {
            json!({"phase": "Running", "conditions": [{"type": "Ready", "status": if state.ready { "True" } else { "False" }}]})
        }
    };
    json!({"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": spec, "status": status})
}
