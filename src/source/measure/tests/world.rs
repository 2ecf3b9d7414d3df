//! A workload simulated second by second, with a metrics pipeline and the real measuring and deciding behind it.

use std::{collections::BTreeMap, sync::Arc};

use serde_json::{Value, json};

use crate::{
    api::{PredictiveScalerSpec, TargetRef, Valid, yaml},
    fault::Fault,
    policy::{Decision, Memory, Planner, Reading},
    source::{
        cluster::PodFacts,
        measure::{Debounce, PodGauge, PodMetric, Roster, Sample, Samples, sort_out},
    },
};

const START: i64 = 1_800_000_000;
pub const TICK: i64 = 15;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fate {
    Healthy,
    Pending,
    Crashing,
    /// Ready and unready by turns, for so many seconds each.
    Flapping(i64),
    /// Its spec asks for four times what the kubelet has granted.
    Resizing,
    Terminating,
    /// A Job's, with the workload's labels.
    Foreign,
}

#[derive(Clone, Copy)]
pub struct Template {
    pub revision: &'static str,
    pub fate: Fate,
    pub request: f64,
    pub limit: Option<f64>,
    /// The most that it can use, although no limit says so.
    pub ceiling: f64,
    pub idle: f64,
    /// It burns one core for so many seconds before it is ready.
    pub startup: i64,
}

pub struct Pod {
    name: String,
    pub template: Template,
    created: i64,
    ready: bool,
    readiness_changed: i64,
    /// Core-seconds since the last scrape, and the time of that scrape.
    used: f64,
    scraped: Option<i64>,
}

pub struct World {
    pub now: i64,
    pub load: f64,
    pub asked: u32,
    pub template: Template,
    pub pods: Vec<Pod>,
    /// The pods that the namespace admits.
    pub quota: usize,
    /// The seconds by which a pass follows a scrape.
    pub lag: i64,
    pub samples: Samples,
    pub planner: Planner,
    pub reading: Option<Reading>,
    pub decision: Option<Decision>,
    /// Every fault and shortfall that was reported.
    pub alarms: Vec<Fault>,
    spec: Valid,
    roster: Roster,
    gauge: PodGauge,
    alarm: Debounce,
    made: usize,
}

impl Default for Template {
    fn default() -> Self {
        Self {
            revision: "6d4b75cb6d",
            fate: Fate::Healthy,
            request: 1.0,
            limit: None,
            ceiling: f64::INFINITY,
            idle: 0.0,
            startup: 5,
        }
    }
}

impl World {
    /// `count` pods that have run for an hour. Scale-in has no window to hide behind. `fields` is YAML.
    pub fn new(count: u32, load: f64, template: Template, fields: &str) -> Self {
        let mut spec = json!({
            "maxReplicas": 200, "recoveryTime": "0s", "startupTime": "45s", "forecast": {"model": "none", "step": "15s"},
            "behavior": {"scaleDown": {"stabilizationWindowSeconds": 0}},
        });
        spec.as_object_mut().unwrap().append(&mut yaml::read(&format!("{{{fields}}}")).unwrap());
        let spec = serde_json::from_value::<PredictiveScalerSpec>(spec).unwrap().validate().unwrap();
        let mut world = Self {
            now: START - 3_600,
            load,
            asked: count,
            template,
            pods: Vec::new(),
            quota: usize::MAX,
            lag: 3,
            samples: Samples::new(),
            planner: Planner::new(spec.settings.clone(), Memory::default(), START),
            reading: None,
            decision: None,
            alarms: Vec::new(),
            spec,
            roster: Roster::default(),
            gauge: PodGauge::default(),
            alarm: Debounce::default(),
            made: 0,
        };
        (0..count).for_each(|_| world.add(template));
        (0..template.startup + 1).for_each(|_| world.second());
        world.now = START - 2 * TICK - 1;
        world.pods.iter_mut().for_each(|pod| pod.scraped = None);
        (0..=2 * TICK).for_each(|_| world.second());
        world
    }

    pub fn add(&mut self, template: Template) {
        self.made += 1;
        let (name, created) = (format!("web-{}", self.made), self.now);
        self.pods.push(Pod {
            name,
            template,
            created,
            ready: false,
            readiness_changed: created,
            used: 0.0,
            scraped: None,
        });
    }

    /// The count after each pass.
    pub fn run(&mut self, passes: usize) -> Vec<u32> {
        (0..passes).map(|_| self.pass(|_| {})).collect()
    }

    /// Lets time go on to the next pass. `tamper` may change the samples that this one pass sees.
    pub fn pass(&mut self, tamper: impl FnOnce(&mut Samples)) -> u32 {
        self.second();
        while self.now % TICK != self.lag {
            self.second();
        }
        let mut samples = self.samples.clone();
        tamper(&mut samples);
        let workload = TargetRef { api_version: "apps/v1".into(), kind: "Deployment".into(), name: "web".into() };
        let selected = sort_out(&workload, self.pods.iter().map(|pod| pod.facts()).collect());
        let census = self.roster.count(&selected, self.asked, self.planner.startup(), self.now);
        let gauge = &self.spec.gauges[0];
        let measured = self.gauge.measure(&PodMetric::of(gauge, &self.spec).unwrap(), &census, &samples);
        self.alarms.extend(self.alarm.lasting(measured.fault, measured.patience, self.now));
        self.alarms.extend(census.shortfall().filter(|_| self.owned().count() >= self.quota.min(self.asked as usize)));

        self.planner.record(self.now, vec![measured.reading.clone()]);
        self.planner.advance(self.now + TICK);
        let decision = self.planner.decide(self.now, census.fleet());
        if decision.desired != self.asked {
            self.planner.applied(self.now, self.asked, decision.desired);
            self.asked = decision.desired;
        }
        (self.reading, self.decision) = (measured.reading, Some(decision));
        self.asked
    }

    pub fn history(&self) -> Vec<f32> {
        self.planner.predictors().next().unwrap().history().load().to_vec()
    }

    pub fn reasons(&self) -> Vec<&'static str> {
        let mut reasons: Vec<_> = self.alarms.iter().map(|fault| fault.reason).collect();
        reasons.dedup();
        reasons
    }

    /// The pods of the current template, which the count governs.
    fn owned(&self) -> impl Iterator<Item = &Pod> {
        let counted = |pod: &&Pod| !matches!(pod.template.fate, Fate::Terminating | Fate::Foreign);
        self.pods.iter().filter(counted).filter(|pod| pod.template.revision == self.template.revision)
    }

    fn second(&mut self) {
        self.now += 1;
        self.follow_the_count();
        let now = self.now;
        self.pods.iter_mut().for_each(|pod| pod.probe(now));
        let share = self.load / self.pods.iter().filter(|pod| pod.takes_load()).count().max(1) as f64;
        for pod in &mut self.pods {
            pod.used += pod.cores(share);
        }
        if now % TICK == 0 {
            self.samples = self.pods.iter_mut().filter_map(|pod| Some((pod.name.clone(), pod.scrape(now)?))).collect();
        }
    }

    /// As a ReplicaSet does, it removes unready pods first and then the youngest.
    fn follow_the_count(&mut self) {
        let wanted = self.quota.min(self.asked as usize);
        (self.owned().count()..wanted).for_each(|_| self.add(self.template));
        for _ in wanted..self.owned().count() {
            let victim = self.owned().min_by_key(|pod| (pod.ready, -pod.created)).unwrap().name.clone();
            self.pods.retain(|pod| pod.name != victim);
        }
    }
}

impl Pod {
    fn probe(&mut self, now: i64) {
        let age = now - self.created;
        let ready = age >= self.template.startup
            && match self.template.fate {
                Fate::Pending | Fate::Crashing => false,
                Fate::Flapping(period) => age < 600 || (now / period) % 2 == 0,
                _ => true,
            };
        if ready != self.ready {
            (self.ready, self.readiness_changed) = (ready, now);
        }
    }

    fn takes_load(&self) -> bool {
        self.ready && !matches!(self.template.fate, Fate::Terminating | Fate::Foreign)
    }

    fn cores(&self, share: f64) -> f64 {
        let Template { fate, idle, limit, ceiling, .. } = self.template;
        let wanted = match fate {
            Fate::Foreign => 5.0,
            Fate::Terminating => 1.0,
            _ if self.ready => idle + share,
            _ if self.readiness_changed == self.created => 1.0,
            _ => idle,
        };
        wanted.min(ceiling).min(limit.unwrap_or(f64::INFINITY))
    }

    /// A rate takes two scrapes.
    fn scrape(&mut self, now: i64) -> Option<Sample> {
        let (used, began) = (std::mem::take(&mut self.used), self.scraped.replace(now)?);
        let amounts = BTreeMap::from([("app".to_owned(), used / (now - began) as f64)]);
        (!matches!(self.template.fate, Fate::Pending | Fate::Crashing)).then_some(Sample { began, ended: now, amounts })
    }

    fn facts(&self) -> Arc<PodFacts> {
        let Template { revision, fate, request, limit, .. } = self.template;
        let time = |seconds: i64| json!(jiff::Timestamp::from_second(seconds).unwrap().to_string());
        let both = |amount: f64| json!({"cpu": amount.to_string(), "memory": amount.to_string()});
        let resources = |factor: f64| json!({"requests": both(factor * request), "limits": limit.map(|limit| both(factor * limit))});
        let (kind, owner) = if fate == Fate::Foreign {
            ("Job", "web-migrate".to_owned())
        } else {
            ("ReplicaSet", format!("web-{revision}"))
        };
        let (state, restarts) = match fate {
            Fate::Crashing => (json!({"waiting": {"reason": "CrashLoopBackOff"}}), 5),
            _ => (json!({"running": {"startedAt": time(self.created)}}), 0),
        };
        let readiness = json!({"type": "Ready", "status": if self.ready { "True" } else { "False" }, "lastTransitionTime": time(self.readiness_changed)});
        let container = json!({"name": "app", "image": "", "imageID": "", "ready": self.ready, "restartCount": restarts, "state": state, "resources": resources(1.0)});
        let status = match fate {
            Fate::Pending => {
                json!({"phase": "Pending", "conditions": [{"type": "PodScheduled", "status": "False", "reason": "Unschedulable", "message": "Insufficient cpu"}]})
            }
            _ => {
                json!({"phase": "Running", "startTime": time(self.created), "conditions": [readiness], "containerStatuses": [container]})
            }
        };
        let metadata = json!({
            "name": self.name, "creationTimestamp": time(self.created), "labels": {"pod-template-hash": revision},
            "deletionTimestamp": (fate == Fate::Terminating).then(|| time(self.created)),
            "ownerReferences": [{"apiVersion": "v1", "kind": kind, "name": owner, "uid": "", "controller": true}],
        });
        let asked = resources(if fate == Fate::Resizing { 4.0 } else { 1.0 });
        facts(
            json!({"metadata": metadata, "spec": {"containers": [{"name": "app", "resources": asked}]}, "status": status}),
        )
    }
}

pub fn facts(pod: Value) -> Arc<PodFacts> {
    Arc::new(PodFacts::of(&serde_json::from_value(pod).unwrap(), false).unwrap())
}
