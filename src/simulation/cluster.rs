//! What Kubernetes' own controllers and kubelets do: pods follow their workloads, and workloads their HPAs.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{
    api::{self, Request, Response, Store, admission},
    app::{App, Lie, Load},
    kubelet::Kubelet,
    manifests, metrics,
    nodes::{Nodes, node_name},
    pool::{Site, runs_in_pool},
    workload::{PodState, Rollout, Workload},
};
use crate::{
    api::{Rule, Usage},
    policy::{HPA_SYNC, HpaController, HpaRule},
};

const WORKLOAD_KINDS: [&str; 2] = ["deployments", "statefulsets"];

pub struct Cluster {
    pub store: Store,
    /// By the name of the workload.
    pub apps: BTreeMap<String, Deployed>,
    pub site: Option<Site>,
    /// Without them, every pod has a place.
    pub nodes: Option<Nodes>,
    /// The pods of `apps` that were evicted through the API.
    pub evicted: Vec<String>,
    /// The workloads that the query `unwell` finds.
    pub unwell: Vec<&'static str>,
    /// The seconds between two scrapes, and those that Prometheus holds of the time before the start.
    pub resolution: i64,
    pub retention: i64,
    /// By name, each with the generation that it last saw.
    hpas: BTreeMap<String, (HpaController, Value)>,
    read_until: u64,
}

pub struct Deployed {
    pub app: App,
    plural: &'static str,
    /// The pod template of each revision.
    pub revisions: Vec<Value>,
    /// The pods as the API server has them.
    reported: Vec<(u32, PodState)>,
    /// The id of the last one that it was given.
    newest: u32,
    kubelet: Kubelet,
}

impl Cluster {
    pub fn new(now: i64) -> Self {
        let mut store = Store::default();
        let apps = BTreeMap::new();
        let hpas = BTreeMap::new();
        store.now = now;
        Self {
            store,
            apps,
            site: None,
            nodes: None,
            evicted: Vec::new(),
            unwell: Vec::new(),
            resolution: 1,
            retention: 0,
            hpas,
            read_until: 0,
        }
    }

    pub fn app(&mut self, name: &str) -> &mut App {
        self.read_objects();
        &mut self.apps.get_mut(name).unwrap().app
    }

    pub fn serve(&mut self, request: &Request) -> Response {
        let of_pool = self.site.as_mut().and_then(|site| site.serve(&mut self.store, request));
        let answer = of_pool.or_else(|| self.evict(request)).or_else(|| metrics::serve(self, request));
        answer.unwrap_or_else(|| api::serve(&mut self.store, request))
    }

    /// Any budget in the namespace forbids it.
    fn evict(&mut self, request: &Request) -> Option<Response> {
        let [.., "pods", pod, "eviction"] = request.segments()[..] else { return None };
        if self.store.list("poddisruptionbudgets").next().is_some() {
            return Some(Response::refusal((429, "TooManyRequests")));
        }
        if request.parameter("dryRun").is_none() {
            for (name, deployed) in &mut self.apps {
                deployed.app.workload.pods.retain(|it| manifests::pod_name(name, it.id) != pod);
            }
            self.evicted.push(pod.to_owned());
        }
        Some(Response::json(201, &json!({})))
    }

    /// Plays the second that ends at `now`.
    pub fn step(&mut self, now: i64) {
        self.store.now = now;
        self.site.iter_mut().for_each(|site| site.step(&mut self.store));
        self.sync_hpas(now);
        self.read_objects();
        let mut free = self.nodes.as_ref().map(|nodes| nodes.free(&self.apps)).unwrap_or_default();
        for (name, deployed) in &mut self.apps {
            if self.store.has_resizes {
                deployed.kubelet.grant(name, &mut deployed.app.workload, &self.store, &mut free);
            }
            deployed.app.step(now);
            deployed.create_pods(name, &mut self.store);
        }
        self.nodes.iter_mut().for_each(|nodes| nodes.step(&mut self.apps, &mut self.store));
        for (name, deployed) in &mut self.apps {
            deployed.report(name, &mut self.store);
        }
    }

    fn read_objects(&mut self) {
        let (store, since) = (&mut self.store, self.read_until);
        self.read_until = store.version();
        if WORKLOAD_KINDS.iter().chain(&["configmaps"]).all(|plural| store.last_change(plural) <= since) {
            return;
        }
        for (name, mut gone) in
            self.apps.extract_if(.., |name, it| store.get((it.plural, name)).is_none()).collect::<Vec<_>>()
        {
            gone.app.workload.pods.clear();
            gone.report(&name, store);
        }
        for plural in WORKLOAD_KINDS {
            for object in store.list(plural).filter(|object| !runs_in_pool(object)) {
                let name = object["metadata"]["name"].as_str().unwrap();
                let new = || Deployed::new(plural, object, self.resolution, store.now);
                let deployed = self.apps.entry(name.to_owned()).or_insert_with(new);
                deployed.follow(object);
                if let Some(played) = store.get(("configmaps", name)) {
                    (deployed.app.load, deployed.app.lie) = manifests::load(&played["data"]);
                }
            }
        }
    }

    /// Like the real controller, it looks at once at an HPA whose spec has changed.
    fn sync_hpas(&mut self, now: i64) {
        let mut changes = Vec::new();
        for hpa in self.store.list("horizontalpodautoscalers") {
            let (controller, seen) = self.hpas.entry(hpa["metadata"]["name"].as_str().unwrap().to_owned()).or_default();
            let generation = &hpa["metadata"]["generation"];
            if now % HPA_SYNC.secs() != 0 && seen == generation {
                continue;
            }
            seen.clone_from(generation);
            let name = hpa["spec"]["scaleTargetRef"]["name"].as_str().unwrap();
            let Some(Deployed { app, plural, .. }) = self.apps.get(name) else { continue };
            let spec = Rule::of("HorizontalPodAutoscaler", &hpa["spec"]);
            let behavior = spec.behavior.clone().unwrap_or_default().of_hpa().unwrap();
            let metric = app.cpu_for_hpa(spec.target(&Usage::default(), 1.0).unwrap(), now);
            let rule = HpaRule { min: spec.min, max: spec.max, behavior };
            changes.push((*plural, name.to_owned(), controller.sync(&rule, now, app.workload.replicas, [metric]).0));
        }
        for (plural, name, replicas) in changes {
            // The workload may just have been deleted.
            _ = self.store.merge((plural, &name), false, &json!({"spec": {"replicas": replicas}}));
        }
    }
}

impl Deployed {
    fn new(plural: &'static str, object: &Value, resolution: i64, now: i64) -> Self {
        let manifest = &object["spec"]["template"];
        let workload = Workload::new(replicas(object), manifests::template(manifest, 0), resolution, now);
        let app = App { workload, load: Load::constant(0.0), lie: Lie::None };
        Self {
            app,
            plural,
            revisions: vec![manifest.clone()],
            reported: Vec::new(),
            newest: 0,
            kubelet: Kubelet::default(),
        }
    }

    fn follow(&mut self, object: &Value) {
        let (workload, manifest) = (&mut self.app.workload, &object["spec"]["template"]);
        workload.replicas = replicas(object);
        let recreates = object["spec"]["strategy"]["type"] == "Recreate";
        workload.rollout = if recreates { Rollout::Recreate } else { Rollout::Rolling };
        workload.starts_in_turn =
            object["kind"] == "StatefulSet" && object["spec"]["podManagementPolicy"] != "Parallel";
        if self.revisions[workload.template.revision as usize] != *manifest {
            // A rollback takes up the earlier revision again.
            let known = self.revisions.iter().position(|earlier| earlier == manifest);
            workload.template = manifests::template(manifest, known.unwrap_or(self.revisions.len()) as u32);
            self.revisions.extend(known.is_none().then(|| manifest.clone()));
        }
    }

    /// Each is admitted at its size before it is scheduled.
    fn create_pods(&mut self, name: &str, store: &mut Store) {
        for pod in self.app.workload.pods.iter_mut().filter(|pod| pod.id > self.newest) {
            let Some(owner) = store.get((self.plural, name)) else { return };
            let mut object = manifests::pod(owner, &self.revisions[pod.template.revision as usize], pod);
            admission::size(store, &mut object);
            self.kubelet.admit(pod, &object);
            store.create("pods", object).unwrap();
        }
        self.newest = self.app.workload.pods.iter().map(|pod| pod.id).fold(self.newest, u32::max);
    }

    fn report(&mut self, name: &str, store: &mut Store) {
        let workload = &self.app.workload;
        let states = workload.pods.iter().map(|pod| (pod.id, pod.state));
        if states.clone().eq(self.reported.iter().copied()) {
            return;
        }
        let before: BTreeMap<u32, PodState> =
            std::mem::replace(&mut self.reported, states.collect()).into_iter().collect();
        for id in before.keys().filter(|id| workload.pods.iter().all(|pod| pod.id != **id)) {
            store.delete(("pods", &manifests::pod_name(name, *id))).unwrap();
        }
        let Some(owner) = store.get((self.plural, name)).cloned() else { return };
        for pod in workload.pods.iter().filter(|pod| before.get(&pod.id) != Some(&pod.state)) {
            let mut object = manifests::pod(&owner, &self.revisions[pod.template.revision as usize], pod);
            self.kubelet.report(pod.id, &mut object);
            let key = ("pods", &*manifests::pod_name(name, pod.id));
            if let Some(node) = pod.state.node {
                store.merge(key, false, &json!({"spec": {"nodeName": node_name(node)}})).unwrap();
            }
            store.replace(key, true, object).unwrap();
        }
        let status = json!({"status": {"replicas": workload.pods.len(), "readyReplicas": workload.ready()}});
        store.merge((self.plural, name), true, &status).unwrap();
    }
}

fn replicas(object: &Value) -> u32 {
    object["spec"]["replicas"].as_u64().unwrap() as u32
}
