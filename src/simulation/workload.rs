//! A workload's pods, second by second: how they start, share the load, crash and are replaced.

use std::collections::VecDeque;

/// Scrapes are kept for this many seconds, which is the latest that a sample can be.
const SCRAPES_KEPT: i64 = 200;

/// What becomes of a pod.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fate {
    Healthy,
    /// It runs, and never turns ready.
    Unready,
    Pending,
    Crashing,
    /// After ten minutes it is ready and unready by turns, for so many seconds each.
    Flapping(i64),
    /// Its spec asks for more than the kubelet has granted.
    Resizing,
    Terminating,
    /// It is a Job's, with the workload's labels.
    Foreign,
}

/// What happens to the pods of other revisions.
#[derive(Clone, Copy, PartialEq)]
pub enum Rollout {
    Rolling,
    /// They are all removed first.
    Recreate,
    /// They stay.
    Paused,
}

/// What a pod is like. CPU is in cores.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Template {
    pub revision: u32,
    pub request: f64,
    pub limit: Option<f64>,
    /// The most that it can use, although no limit says so.
    pub ceiling: f64,
    /// What it uses with no load.
    pub idle: f64,
    /// The seconds until it is ready, and what it uses in them.
    pub startup: i64,
    pub burn: f64,
    /// The share of its memory request that it holds, whatever the load.
    pub memory: f64,
    /// By how much of an even share its load may be higher or lower.
    pub unevenness: f64,
    /// By how much of it its sample may be higher or lower than its share of the load, from one scrape to the next.
    pub noise: f64,
    /// What each of its other containers uses.
    pub sidecar: f64,
    pub fate: Fate,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pod {
    pub id: u32,
    pub template: Template,
    pub created: i64,
    pub state: PodState,
    /// Core-seconds since the last scrape, and the time of that scrape.
    used: f64,
    scraped: Option<i64>,
}

/// What the kubelet reports.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PodState {
    /// When its present container started, or will after a back-off.
    pub started: i64,
    pub is_backing_off: bool,
    pub restarts: u32,
    pub ready: bool,
    pub readiness_changed: i64,
    /// When it last ran out of memory.
    pub killed_at: Option<i64>,
    pub resizes: u32,
    /// In a cluster that has nodes for workloads.
    pub node: Option<u32>,
}

#[derive(Clone, Debug, Default)]
pub struct Scrape {
    pub began: i64,
    pub ended: i64,
    /// The mean of the true load over that time.
    pub load: f64,
    /// The id and the cores of each pod that has two points.
    pub usage: Vec<(u32, f64)>,
}

#[derive(Clone)]
pub struct Workload {
    pub replicas: u32,
    pub template: Template,
    pub rollout: Rollout,
    /// A pod is made only when all others are ready, as a StatefulSet does by default.
    pub starts_in_turn: bool,
    /// The most pods that the namespace admits.
    pub quota: usize,
    /// The largest CPU request that a node lets a pod grow to.
    pub room: f64,
    /// The seconds between two scrapes.
    pub resolution: i64,
    pub pods: Vec<Pod>,
    /// Newest first.
    scrapes: VecDeque<Scrape>,
    load_since_scrape: (f64, u32),
    /// When a pod last could not take all its share.
    pub throttled_at: i64,
    /// The cores of the last second's load that no pod served.
    pub unserved: f64,
    made: u32,
}

impl Default for Template {
    fn default() -> Self {
        Self {
            revision: 0,
            request: 1.0,
            limit: None,
            ceiling: f64::INFINITY,
            idle: 0.0,
            startup: 0,
            burn: 0.0,
            memory: 0.1,
            unevenness: 0.0,
            noise: 0.0,
            sidecar: 0.0,
            fate: Fate::Healthy,
        }
    }
}

impl Workload {
    /// With pods that have served for an hour.
    pub fn new(replicas: u32, template: Template, resolution: i64, now: i64) -> Self {
        let mut workload = Self {
            replicas,
            template,
            rollout: Rollout::Rolling,
            starts_in_turn: false,
            quota: usize::MAX,
            room: f64::INFINITY,
            resolution,
            pods: Vec::new(),
            scrapes: VecDeque::new(),
            load_since_scrape: (0.0, 0),
            throttled_at: 0,
            unserved: 0.0,
            made: 0,
        };
        (0..replicas).for_each(|_| workload.add_pod(template, now - 3_600));
        workload.pods.iter_mut().for_each(|pod| pod.probe(pod.created + template.startup));
        workload
    }

    pub fn ready(&self) -> usize {
        self.pods.iter().filter(|pod| pod.state.ready).count()
    }

    /// The share of its limit that the busiest pod would use, were one pod fewer to carry the same usage.
    pub fn busiest_with_one_fewer(&self, now: i64) -> f64 {
        let (Some(scrape), Some(limit)) = (self.scrape(now, 0), self.template.limit) else { return 0.0 };
        let pods = self.ready() as f64;
        let busiest = scrape.usage.iter().map(|(_, used)| *used).fold(0.0, f64::max);
        busiest * pods / (pods - 1.0) / limit
    }

    /// The pods of the present template, which the count governs.
    pub fn up_to_date(&self) -> usize {
        self.pods.iter().filter(|pod| pod.is_of(self.template.revision)).count()
    }

    /// The latest scrape that is at least `delay` seconds old.
    pub fn scrape(&self, now: i64, delay: i64) -> Option<&Scrape> {
        self.scrapes.iter().find(|scrape| scrape.ended <= now - delay)
    }

    /// The oldest pods crash, and start again after a back-off.
    pub fn crash(&mut self, pods: usize, back_off: i64, now: i64) {
        for pod in self.pods.iter_mut().take(pods) {
            (pod.state.started, pod.scraped) = (now + back_off, None);
            pod.state.restarts += 1;
        }
    }

    /// Plays the second that ends at `now`.
    pub fn step(&mut self, now: i64, load: f64) {
        self.serve(now, load);
        self.reconcile(now);
    }

    /// The ready pods share the load of one second, and are scraped if it is time.
    pub fn serve(&mut self, now: i64, load: f64) {
        let weights: f64 = self.pods.iter().filter(|pod| pod.state.ready && pod.is_member()).map(Pod::weight).sum();
        self.unserved = if weights > 0.0 { 0.0 } else { load };
        for pod in self.pods.iter_mut().filter(|pod| pod.is_running()) {
            let Template { idle, burn, limit, ceiling, startup, fate, .. } = pod.template;
            let wanted = match fate {
                Fate::Foreign => 5.0,
                Fate::Terminating => 1.0,
                _ if pod.state.ready => idle + load * pod.weight() / weights,
                Fate::Flapping(_) if now >= pod.state.started + startup => idle,
                _ => burn,
            };
            let most = ceiling.min(limit.unwrap_or(f64::INFINITY));
            pod.used += wanted.min(most);
            if pod.state.ready && pod.is_member() {
                self.unserved += (wanted - most.max(idle)).max(0.0);
            }
            if pod.state.ready && wanted > 0.94 * most {
                self.throttled_at = now;
            }
        }
        self.load_since_scrape = (self.load_since_scrape.0 + load, self.load_since_scrape.1 + 1);
        if now % self.resolution == 0 {
            self.take_scrape(now);
        }
    }

    /// Makes and removes pods, and probes them.
    pub fn reconcile(&mut self, now: i64) {
        self.follow_the_count(now);
        self.pods.iter_mut().for_each(|pod| pod.probe(now));
    }

    fn take_scrape(&mut self, now: i64) {
        let began = now - self.resolution;
        let (load, seconds) = std::mem::take(&mut self.load_since_scrape);
        let rate = |pod: &mut Pod| {
            let used = std::mem::take(&mut pod.used);
            let since = pod.scraped.replace(now)?;
            // Any even spread will do that a pod and a time give again.
            let luck = ((f64::from(pod.id) * 78.233 + (now % 1_000_000) as f64).sin() * 43_758.5).rem_euclid(1.0);
            Some((pod.id, used / (now - since) as f64 * (1.0 + pod.template.noise * (2.0 * luck - 1.0))))
        };
        let usage = self.pods.iter_mut().filter(|pod| pod.is_running()).filter_map(rate).collect();
        self.scrapes.push_front(Scrape { began, ended: now, load: load / f64::from(seconds), usage });
        self.scrapes.truncate((SCRAPES_KEPT / self.resolution + 1) as usize);
    }

    /// A rolling update with a Deployment's defaults. Unready pods go first, and then the youngest.
    fn follow_the_count(&mut self, now: i64) {
        let (replicas, revision) = (self.replicas as usize, self.template.revision);
        while self.up_to_date() > replicas {
            self.remove_pod(|pod| pod.is_of(revision));
        }
        let is_paused = self.rollout == Rollout::Paused;
        let is_due = |pod: &Pod| !is_paused && !pod.is_of(revision);
        let most = if is_paused { usize::MAX } else { replicas + replicas.div_ceil(4) };
        let least_ready = if self.rollout == Rollout::Recreate { 0 } else { replicas - replicas / 4 };
        while self.pods.iter().any(|pod| is_due(pod) && (!pod.state.ready || self.ready() > least_ready)) {
            self.remove_pod(is_due);
        }
        while self.up_to_date() < replicas && self.pods.len() < most.min(self.quota) {
            if self.starts_in_turn && self.ready() < self.pods.len() {
                break;
            }
            self.add_pod(self.template, now);
        }
    }

    pub fn add_pod(&mut self, template: Template, now: i64) {
        self.made += 1;
        let state = PodState {
            started: now,
            is_backing_off: false,
            restarts: 0,
            ready: false,
            readiness_changed: now,
            killed_at: None,
            resizes: 0,
            node: None,
        };
        self.pods.push(Pod { id: self.made, template, created: now, state, used: 0.0, scraped: None });
    }

    fn remove_pod(&mut self, among: impl Fn(&Pod) -> bool) {
        let candidates = self.pods.iter().filter(|pod| among(pod));
        let victim = candidates.max_by_key(|pod| (!pod.state.ready, pod.id)).map(|pod| pod.id);
        self.pods.retain(|pod| Some(pod.id) != victim);
    }
}

impl Pod {
    fn is_member(&self) -> bool {
        !matches!(self.template.fate, Fate::Terminating | Fate::Foreign)
    }

    fn is_of(&self, revision: u32) -> bool {
        self.is_member() && self.template.revision == revision
    }

    fn is_running(&self) -> bool {
        !self.state.is_backing_off && self.template.fate != Fate::Pending
    }

    fn probe(&mut self, now: i64) {
        let state = &mut self.state;
        state.is_backing_off = now < state.started || self.template.fate == Fate::Crashing;
        let passes = match self.template.fate {
            Fate::Unready | Fate::Pending | Fate::Crashing => false,
            Fate::Flapping(period) => now < self.created + 600 || now / period % 2 == 0,
            _ => true,
        };
        let ready = passes && now >= state.started + self.template.startup;
        if ready != state.ready {
            (state.ready, state.readiness_changed) = (ready, now);
        }
    }

    /// Steps of the golden ratio spread any run of ids evenly.
    fn weight(&self) -> f64 {
        1.0 + self.template.unevenness * (f64::from(self.id * 618 % 1_000) / 500.0 - 1.0)
    }
}
