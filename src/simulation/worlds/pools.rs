//! A world with a node pool, and the rules that it must keep.

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde_json::Value;

use crate::simulation::{
    START,
    pool::{Health, Pods, name_of, pool_app, takes_pods},
    process::{Process, Values},
    stage::*,
};

/// In seconds. All that happens is over in the first part, and the pool must be at rest in the last.
pub const DURATION: i64 = 4 * 3_600;
const EVENTFUL: i64 = 5_400;
const AT_REST: i64 = 1_800;
const INTERVAL: i64 = 5;
const APPS: [&str; 3] = ["api", "batch", "web"];

#[derive(Clone, Debug)]
enum Happening {
    Scale(&'static str, u32),
    Cloud(Health),
    /// So many of the nodes that serve stop for good.
    Loss(usize),
    Restart,
    Kill,
}

struct World {
    operator: Option<Process>,
    stage: Stage,
    strategy: &'static str,
    smallest: f64,
    startup: i64,
    story: Vec<String>,
    /// The most nodes that the pods have needed so far.
    peak_need: usize,
    /// Since when a pod has waited in silence, or behind placeholders.
    neglected_since: Option<i64>,
    /// The nodes, those that take pods, and the evictions.
    seen: [usize; 3],
}

/// The error is the world's story, which ends with the rule that it broke. Otherwise the evictions and nodes made.
pub fn play(seed: u64) -> Result<[usize; 2], String> {
    let random = &mut StdRng::seed_from_u64(seed);
    let (mut world, happenings) = (World::new(random), happenings(random));
    for now in (INTERVAL..=DURATION).step_by(INTERVAL as usize) {
        let ((), panic) = super::panics::during(|| pause(INTERVAL as f64));
        for (_, happening) in happenings.iter().filter(|(at, _)| (now - INTERVAL..now).contains(at)) {
            world.tell(now, format!("{happening:?}"));
            world.undergo(happening);
        }
        if let Err(breach) = panic.map_or_else(|| world.check(now), Err) {
            let last = world.story.len().saturating_sub(super::LINES_TOLD).max(1);
            return Err(format!(
                "Pool seed {seed}: {breach}\n{}\n{}\n",
                world.story[0],
                world.story[last..].join("\n")
            ));
        }
    }
    Ok(world.stage.site(|site| [site.pods.evictions.len(), site.cloud.made]))
}

fn happenings(random: &mut StdRng) -> Vec<(i64, Happening)> {
    let mut all = vec![(EVENTFUL, Happening::Cloud(Health::Sound))];
    for _ in 0..random.random_range(2..12) {
        let happening = match random.random_range(0..12) {
            0..6 => Happening::Scale(APPS.choose(random).unwrap(), random.random_range(1..16)),
            6..9 => Happening::Cloud(*[Health::StockOut, Health::BrokenImage, Health::Sound].choose(random).unwrap()),
            9 => Happening::Loss(random.random_range(1..4)),
            10 => Happening::Restart,
            _ => Happening::Kill,
        };
        all.push((random.random_range(60..EVENTFUL), happening));
    }
    all
}

impl World {
    fn new(random: &mut StdRng) -> Self {
        let strategy = *["Scale", "Scale", "Standby", "Headroom"].choose(random).unwrap();
        let sizes: &[f64] = [&[4.0][..], &[8.0], &[4.0, 8.0], &[4.0, 4.0, 16.0]].choose(random).unwrap();
        let startup = *[30, 60, 120].choose(random).unwrap();
        let odd = [
            "forecast: {model: none}",
            "nodePool: {maxParallelDrains: 3}",
            "nodePool: {drainTimeout: 2m}",
            "minReplicas: 3",
        ];
        let fields = if random.random_bool(0.5) { odd.choose(random).unwrap() } else { "" };
        let nodes = if strategy == "Standby" { 14 } else { random.random_range(2..12) };
        let stage = Stage::with_pool(strategy, sizes, nodes, startup, fields);
        let mut story = format!("{strategy} {fields}, {nodes} nodes of {sizes:?} cores that start in {startup} s");
        for app in APPS {
            let (replicas, cores) = (random.random_range(1..10), *[0.25, 0.5, 1.0, 2.5].choose(random).unwrap());
            let grace = [1, 30, 30, 900].choose(random).unwrap();
            let policy = if app == "batch" { ", preemptionPolicy: Never" } else { "" };
            let budgeted = *[None, None, Some(1), Some(1), Some(0)].choose(random).unwrap();
            stage.apply(&[pool_app(app, replicas, cores, &format!("terminationGracePeriodSeconds: {grace}{policy}"))]);
            stage.apply(&Vec::from_iter(budgeted.map(|most| budget(app, &format!("maxUnavailable: {most}")))));
            story += &format!("; {app}: {replicas} x {cores}, {grace} s to exit, budget {budgeted:?}");
        }
        let (operator, story) = (Some(stage.start_with(&stage.link(), Values::brief_trainings())), vec![story]);
        Self {
            operator,
            stage,
            strategy,
            smallest: sizes[0],
            startup,
            story,
            peak_need: nodes,
            neglected_since: None,
            seen: [0; 3],
        }
    }

    fn undergo(&mut self, happening: &Happening) {
        match *happening {
            Happening::Scale(app, replicas) => {
                self.stage.patch(&format!("deployments/{app}"), &format!("spec: {{replicas: {replicas}}}"))
            }
            Happening::Cloud(health) => self.stage.site(|site| site.cloud.health = health),
            Happening::Loss(count) => {
                let nodes = self.stage.list("nodes");
                nodes
                    .iter()
                    .filter(|node| takes_pods(node))
                    .take(count)
                    .for_each(|it| self.stage.lose_node(name_of(it)));
            }
            Happening::Restart | Happening::Kill => {
                let operator = self.operator.take().filter(|_| matches!(happening, Happening::Restart));
                operator.into_iter().for_each(Process::stop);
                self.operator = Some(self.stage.start_with(&self.stage.link(), Values::brief_trainings()));
            }
        }
    }

    fn check(&mut self, now: i64) -> Result<(), String> {
        let (status, pending) = (self.stage.status("pool"), self.stage.pending_pods());
        let evictions = self.stage.site(|site| site.pods.evictions.len());
        let machines = self.stage.cluster().store.list("machines").count();
        let seen = [machines, self.stage.serving_nodes(), evictions];
        let has_changed = std::mem::replace(&mut self.seen, seen) != seen;
        if has_changed {
            let (reason, pool) = (&status["reason"], &status["nodePool"]);
            self.tell(
                now,
                format!(
                    "{machines} nodes, {} take pods, {evictions} evictions, {pending} pending; {reason} {}",
                    seen[1], pool["blocker"]
                ),
            );
        }

        let is_neglected = self.is_neglecting(&status);
        self.neglected_since = is_neglected.then(|| self.neglected_since.unwrap_or(now));
        // A takeover of the Lease and a pass, and for a new node its time to come and its time to turn Ready.
        let patience = 60 + if self.strategy == "Headroom" { 0 } else { 6 * self.startup };
        if self.neglected_since.is_some_and(|since| now - since > patience) {
            return Err(format!("a pod has waited for {patience} s, and the status does not say why: {status}"));
        }
        self.peak_need = self.peak_need.max(self.stage.site(|site| need(&site.pods, self.smallest)));
        if self.strategy == "Scale" && machines > 2 * self.peak_need + 2 {
            return Err(format!("it has {machines} nodes, and the pods have never needed over {}", self.peak_need));
        }
        if let Some(eviction) =
            self.stage.site(|site| Some(site.pods.evictions.iter().find(|it| !it.had_room)?.pod.clone()))
        {
            return Err(format!("pod {eviction} was evicted with no place to go"));
        }
        if now > DURATION - AT_REST && (has_changed || (pending > 0 && self.strategy == "Scale")) {
            return Err(format!("it has not come to rest under a constant load: {status}"));
        }
        Ok(())
    }

    /// Whether the same pod has been waiting all along is not asked: another that came later would have its node too.
    fn is_neglecting(&self, status: &Value) -> bool {
        let cluster = self.stage.cluster();
        let (pods, now) = (&cluster.site.as_ref().unwrap().pods, cluster.store.now);
        let mut waiting = pods.pending().filter(|pod| !pod.is_placeholder());
        if self.strategy == "Headroom" {
            return waiting.any(|pod| pods.roomiest(pod.cores, false, &cluster.store).is_some());
        }
        let is_told = condition(status, "CapacityAvailable")["status"] == "False"
            || status["nodePool"]["blocker"].as_str().is_some_and(|blocker| blocker.contains("no standby host"));
        !is_told && waiting.any(|pod| now - pod.created.max(START) > self.startup)
    }

    fn tell(&mut self, now: i64, text: String) {
        self.story.push(super::world::line(START + now, text));
    }
}

/// The nodes of one size that hold the pods, those that are shutting down included, if none is packed with care.
fn need(pods: &Pods, size: f64) -> usize {
    APPS.iter()
        .flat_map(|app| pods.all.values().filter(move |pod| pod.app == *app))
        .map(|pod| 1.0 / (size / pod.cores).floor())
        .sum::<f64>()
        .ceil() as usize
}
