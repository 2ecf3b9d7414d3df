//! Plays a scenario, second by second, under the referee's eyes.

use std::hash::{DefaultHasher, Hash, Hasher};

use serde_json::json;

use super::{
    panics,
    rival::Rival,
    rules::{Breach, Referee, Rule},
    scenario::{DURATION, Mishap, Role, Scenario},
};
use crate::{
    controller::Listed,
    policy::{HPA_SYNC, Snapshot},
    simulation::{
        START,
        api::Response,
        app::{App, Lie},
        link::Link,
        process::{Process, Values},
        stage::*,
    },
};

/// The seconds from the end of a leader to the first pass of the next: the Lease runs out unless it was handed back.
const HANDOVER: i64 = 5;
const TAKEOVER: i64 = 15 + 2 * HANDOVER;

pub struct Outcome {
    pub breach: Option<Breach>,
    pub story: Vec<String>,
    pub checks: [u64; 7],
    /// The bills of the scaler and its rival, and then the load that each left unserved.
    pub felt: [f64; 4],
    /// Of all that the API server holds at the end.
    pub digest: u64,
}

struct World<'a> {
    scenario: &'a Scenario,
    /// The first leads.
    processes: Vec<(Link, Process)>,
    stage: Stage,
    referee: Referee,
    story: Vec<String>,
    /// Until when there may be no leader.
    down_until: i64,
    /// What was saved before each mishap, under the scaler's first spec.
    saved: Vec<Snapshot>,
    is_edited: bool,
    /// The counts of the scaler and the HPA, as the story last gave them.
    told: (u32, u32),
}

pub fn play(scenario: &Scenario) -> Outcome {
    let mut world = World::new(scenario);
    let (breach, panic) = panics::during(|| world.run().err());
    let breach = panic.map(|panic| (Rule::NeverPanics, panic)).or(breach);
    let mut hasher = DefaultHasher::new();
    ["predictivescalers", "events", "pods"].iter().for_each(|plural| world.stage.list(plural).hash(&mut hasher));
    let Rival { bills, unserved, .. } = world.referee.rival;
    let unserved = if scenario.reads_query { [0.0; 2] } else { unserved };
    let felt = [bills[0], bills[1], unserved[0], unserved[1]];
    Outcome { breach, story: world.story, felt, checks: world.referee.checks, digest: hasher.finish() }
}

impl<'a> World<'a> {
    fn new(scenario: &'a Scenario) -> Self {
        let stage = Stage::new();
        stage.cluster().resolution = scenario.resolution;
        stage.cluster().retention = scenario.retention;
        stage.apply(&[scenario.deployment.clone(), deployment("hanging", 0), scenario.applied_scaler()]);
        if scenario.role == Role::Feed {
            let max = scenario.scaler["spec"]["maxReplicas"].as_u64().unwrap() as u32;
            // It aims higher than the threshold, so that the minimum decides. A query's load is not CPU to it.
            stage.apply(&[hpa("web", if scenario.reads_query { 1_000_000 } else { 100 }, 1, max)]);
        }
        stage.cluster().app("hanging").lie = Lie::Hanging;
        stage.cluster().app("web").load = scenario.load.clone();
        let mut referee = Referee::new(scenario, stage.cluster().app("web"));
        let listed = Listed::of(&serde_json::from_value(stage.get("predictivescalers/web")).unwrap()).unwrap();
        referee.phase = (listed.phase() * HPA_SYNC.secs() as f64) as i64;
        let (processes, story, saved) = Default::default();
        let down_until = START + HANDOVER;
        let mut world =
            Self { scenario, processes, stage, referee, story, down_until, saved, is_edited: false, told: (0, 0) };
        (0..=usize::from(scenario.has_standby)).for_each(|_| world.start_process());
        world
    }

    fn run(&mut self) -> Result<(), Breach> {
        self.referee.note_disturbance(START);
        let mut next = block_on(async { tokio::time::Instant::now() }) + std::time::Duration::from_millis(1);
        for now in START + 1..=START + DURATION {
            next += std::time::Duration::from_secs(1);
            block_on(async { tokio::time::sleep_until(next).await });
            self.watch(now)?;
            for &(begins, ends, ref mishap) in &self.scenario.mishaps {
                if now == begins {
                    self.tell(now, format!("{mishap:?} for {} s", ends - begins));
                    self.begin(mishap, now, ends);
                } else if now == ends {
                    self.end(mishap, now);
                }
                if (begins..=ends).contains(&now) {
                    self.referee.note_disturbance(now);
                }
            }
        }
        if self.scenario.is_sized() {
            self.check_giving_back()?;
        } else {
            let peak = self.scenario.load.highest();
            self.referee.rival.check_bill(self.referee.need(peak))?;
        }
        self.processes.drain(..).for_each(|(_, process)| process.stop());
        let last = self.stage.saved("web");
        self.saved.iter().try_for_each(|earlier| self.referee.check_history(earlier, &last))
    }

    fn check_giving_back(&mut self) -> Result<(), Breach> {
        self.stage.patch("predictivescalers/web", "spec: {mode: Observe}");
        pause(90.0);
        let workload = self.stage.cluster().app("web").workload.clone();
        let left = workload.pods.iter().filter(|pod| pod.template.request != workload.template.request).count();
        if left == 0 {
            Ok(())
        } else {
            Err((Rule::SizesCoverTheNeed, format!("{left} pods did not get their size back")))
        }
    }

    fn watch(&mut self, now: i64) -> Result<(), Breach> {
        if self.referee.wants_margin(now) {
            let bound = self.processes.iter().map(|(_, it)| it.metric("foresail_demand_bound")).sum();
            self.referee.note_margin(now, bound, self.stage.cluster().app("web"));
        }
        let cluster = &mut *self.stage.cluster();
        let status = &cluster.store.get(("predictivescalers", "web")).unwrap()["status"];
        let app = &cluster.apps["web"].app;
        let count = match self.scenario.role {
            Role::Replace => Some(app.workload.replicas.into()),
            Role::Feed => {
                cluster.store.get(("horizontalpodautoscalers", "web")).unwrap()["spec"]["minReplicas"].as_u64()
            }
            Role::Publish => {
                status["publishedReplicas"].as_u64().or((self.told.0 == 0).then_some(app.workload.replicas.into()))
            }
        };
        let count = count.unwrap_or(0) as u32;
        let verdict = self.referee.watch(now, app, count, now >= self.down_until, status);

        // Where sizes move, the millicores of the first pod stand in the HPA's place.
        let size = app.workload.pods.first().map_or(0, |pod| (1e3 * pod.template.request) as u32);
        let counts = (count, if self.scenario.is_sized() { size } else { self.referee.twin.workload.replicas });
        let beside = if self.scenario.is_sized() { "size" } else { "HPA" };
        if std::mem::replace(&mut self.told, counts) != counts || verdict.is_err() {
            let need = self.referee.need(app.load.at(now));
            let ready = app.workload.ready();
            let reason = status["reason"].as_str().unwrap_or_default();
            self.story
                .push(line(now, format!("need {need}, {beside} {}, count {count}, {ready} ready; {reason}", counts.1)));
        }
        if self.scenario.role == Role::Publish && count != app.workload.replicas {
            // As a reader of the published count would.
            cluster.store.merge(("deployments", "web"), false, &json!({"spec": {"replicas": count}})).unwrap();
        }
        verdict
    }

    fn begin(&mut self, mishap: &Mishap, now: i64, ends: i64) {
        // The history of a world with sizes is so short that bins leave it.
        if !self.is_edited && !self.scenario.is_sized() {
            let saved = self.stage.saved("web");
            let step = self.referee.step();
            self.saved.extend(saved.series.iter().all(|series| series.history.step() == step).then_some(saved));
        }
        match *mishap {
            Mishap::Metrics(lie) => {
                self.on_all(|app| app.lie = lie);
                self.referee.forgive();
            }
            Mishap::Rollout => self.roll_out(&format!("version: '{now}'")),
            Mishap::BrokenRollout => self.roll_out("test.foresail.dev/unready: 'yes'"),
            Mishap::Crash(share) => self.on_all(|App { workload, .. }| {
                workload.crash((share * workload.pods.len() as f64).ceil() as usize, ends - now, now)
            }),
            Mishap::Quota => {
                let pods = self.stage.cluster().app("web").workload.pods.len();
                self.on_all(|app| app.workload.quota = pods);
            }
            Mishap::FullNodes => self.on_all(|app| app.workload.room = 0.0),
            Mishap::Edit(ref change) => {
                self.stage.patch("predictivescalers/web", &format!("spec: {{{change}}}"));
                self.is_edited = true;
            }
            Mishap::Restart => {
                self.take_leader().1.stop();
                self.start_process();
                self.down_until = self.down_until.max(now + HANDOVER);
            }
            Mishap::Kill => {
                drop(self.take_leader());
                self.start_process();
                self.down_until = self.down_until.max(now + TAKEOVER);
            }
            Mishap::Partition => {
                let leader = self.take_leader();
                leader.0.intercept(|_| Some(Response::Hang));
                self.processes.push(leader);
                // A request hangs for 10 s, and a watch waits up to 20 s before it is tried again.
                self.down_until = self.down_until.max(ends + 30 + TAKEOVER);
            }
        }
    }

    fn end(&mut self, mishap: &Mishap, now: i64) {
        match *mishap {
            Mishap::Metrics(lie) => {
                self.on_all(|app| app.lie = Lie::None);
                // The request that hangs has yet to time out.
                self.down_until = self.down_until.max(now + if lie == Lie::Hanging { 10 } else { 0 });
            }
            Mishap::BrokenRollout => self.roll_out("test.foresail.dev/unready: null"),
            Mishap::Quota => self.on_all(|app| app.workload.quota = usize::MAX),
            Mishap::FullNodes => self.on_all(|app| app.workload.room = f64::INFINITY),
            Mishap::Edit(_) => {
                self.stage.apply(&[self.scenario.applied_scaler()]);
                self.is_edited = false;
            }
            Mishap::Partition => self.processes.iter().for_each(|(link, _)| link.heal()),
            Mishap::Rollout | Mishap::Crash(_) | Mishap::Restart | Mishap::Kill => {}
        }
    }

    fn on_all(&mut self, change: impl Fn(&mut App)) {
        change(self.stage.cluster().app("web"));
        change(&mut self.referee.twin);
        change(&mut self.referee.rival.app);
    }

    fn roll_out(&mut self, annotation: &str) {
        self.stage
            .patch("deployments/web", &format!("spec: {{template: {{metadata: {{annotations: {{{annotation}}}}}}}}}"));
        let template = self.stage.cluster().app("web").workload.template;
        self.on_all(|app| app.workload.template = template);
    }

    fn start_process(&mut self) {
        let link = self.stage.link();
        let process = self.stage.start_with(&link, Values::brief_trainings());
        self.processes.push((link, process));
    }

    fn take_leader(&mut self) -> (Link, Process) {
        let leader = self.processes.iter().position(|(_, process)| process.metric("foresail_leader") == 1.0);
        self.processes.remove(leader.unwrap_or(0))
    }

    fn tell(&mut self, now: i64, text: String) {
        self.story.push(line(now, text));
    }
}

pub fn line(now: i64, text: String) -> String {
    let seconds = now - START;
    format!("{}:{:02}:{:02} {text}", seconds / 3_600, seconds / 60 % 60, seconds % 60)
}
