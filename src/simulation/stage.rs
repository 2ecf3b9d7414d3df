//! A simulated cluster, steered with the same words as a real one in `tests/`. Time passes only while a test waits.

#[path = "../../tests/support/steering.rs"]
#[allow(clippy::duplicate_mod, reason = "here it waits on the paused clock")]
mod steering;

use std::{
    cell::{Cell, RefCell},
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

use serde_json::Value;
pub use steering::*;
use tokio::{runtime::Runtime, time::Instant};

pub use super::support::objects::*;
use super::{
    NAMESPACE, START,
    api::Key,
    cluster::Cluster,
    link::Link,
    process::{Process, Values},
};
use crate::{
    controller::{Platform, storage},
    policy::Snapshot,
};

const PATIENCE: Duration = Duration::from_secs(600);

thread_local! {
    static RUNNING: RefCell<Option<(Runtime, Platform)>> = const { RefCell::new(None) };
}

pub struct Stage {
    cluster: Arc<Mutex<Cluster>>,
    processes: Cell<u32>,
}

impl Stage {
    /// There is one on each thread at a time.
    pub fn new() -> Self {
        #[allow(deprecated, reason = "the product's own choice")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
        let cluster = Arc::new(Mutex::new(Cluster::new(START)));
        let started = runtime.block_on(async { Instant::now() });
        let stage = Self { cluster: cluster.clone(), processes: Cell::new(0) };
        runtime.spawn(async move {
            for second in 1.. {
                tokio::time::sleep_until(started + Duration::from_secs(second)).await;
                cluster.lock().unwrap().step(START + second as i64);
            }
        });
        RUNNING.set(Some((runtime, Platform::Simulated(jiff::Timestamp::from_second(START).unwrap(), started))));
        stage
    }

    pub fn cluster(&self) -> MutexGuard<'_, Cluster> {
        self.cluster.lock().unwrap()
    }

    pub fn link(&self) -> Link {
        Link::new(self.cluster.clone())
    }

    pub fn start(&self) -> Process {
        self.start_with(&self.link(), Values::default())
    }

    pub fn start_with(&self, link: &Link, values: Values) -> Process {
        self.processes.update(|count| count + 1);
        let has_nodes = self.cluster().site.is_some();
        let identity = format!("foresail-{}", self.processes.get());
        block_on(async { Process::start(link, values, has_nodes, identity, platform()) })
    }

    pub fn apply(&self, objects: &[Value]) {
        objects.iter().for_each(|object| self.cluster().store.apply(object.clone()));
    }

    /// Writes the ScalingPolicy `all`, with this spec in YAML.
    pub fn enrol(&self, spec: &str) {
        let objects = [
            format!("kind: Namespace, metadata: {{name: {NAMESPACE}}}"),
            format!("kind: ScalingPolicy, metadata: {{name: all}}, spec: {{{spec}}}"),
        ];
        self.apply(&objects.map(|object| crate::api::yaml::read(&format!("{{{object}}}")).unwrap()));
    }

    pub fn list(&self, plural: &str) -> Vec<Value> {
        self.cluster().store.list(plural).cloned().collect()
    }

    #[track_caller]
    pub fn delete(&self, object: &str) {
        self.cluster().store.delete(key(object)).unwrap();
    }

    /// What a new process would restore.
    pub fn saved(&self, scaler: &str) -> Snapshot {
        let read = async { storage::read(&self.link().client(), NAMESPACE, scaler, platform()).await };
        block_on(read).unwrap().snapshot.unwrap_or_default()
    }

    /// The time and the load of each saved bin.
    pub fn saved_loads(&self, scaler: &str) -> Vec<(i64, f64)> {
        let Some(series) = self.saved(scaler).series.into_iter().next() else { return Vec::new() };
        let bins = series.history.load().iter().enumerate().filter(|(_, load)| !load.is_nan());
        bins.map(|(index, load)| (series.history.time(index), f64::from(*load))).collect()
    }
}

impl Steer for Stage {
    fn get(&self, object: &str) -> Value {
        self.cluster().store.get(key(object)).cloned().unwrap_or_default()
    }

    #[track_caller]
    fn merge(&self, object: &str, patch: &Value) {
        let (object, of_status) = object.strip_suffix("/status").map_or((object, false), |object| (object, true));
        self.cluster().store.merge(key(object), of_status, patch).unwrap();
    }

    fn events(&self, scaler: &str, reason: &str) -> Vec<String> {
        let cluster = self.cluster();
        let events =
            cluster.store.list("events").filter(|it| it["regarding"]["name"] == scaler && it["reason"] == reason);
        events.map(|event| event["note"].as_str().unwrap().to_owned()).collect()
    }
}

impl Drop for Stage {
    fn drop(&mut self) {
        RUNNING.take();
    }
}

/// Scales the Deployment of the same name, with the default settings but for `change`, in YAML.
pub fn default_scaler(name: &str, change: &str) -> Value {
    let defaults = "startupTime: null, recoveryTime: null, forecast: null, behavior: null";
    with(scaler(name, defaults), &format!("spec: {{{change}}}"))
}

fn key(object: &str) -> Key<'_> {
    object.split_once('/').unwrap()
}

pub fn platform() -> Platform {
    RUNNING.with_borrow(|running| running.as_ref().unwrap().1)
}

pub fn block_on<T>(work: impl Future<Output = T>) -> T {
    RUNNING.with_borrow(|running| running.as_ref().unwrap().0.block_on(work))
}

pub fn now() -> i64 {
    block_on(async { platform().unix_now() })
}

fn instant() -> Instant {
    block_on(async { Instant::now() })
}

pub fn pause(seconds: f64) {
    block_on(async { tokio::time::sleep(Duration::from_secs_f64(seconds)).await });
}
