//! The simulation's workload, with the real measuring and deciding behind it and no API server in between.

use std::sync::Arc;

use serde_json::{Value, json};

pub use crate::simulation::workload::{Fate, Template};
use crate::{
    api::{PredictiveScalerSpec, TargetRef, ValidatedSpec, yaml},
    fault::Fault,
    policy::{Decision, Planner, PlannerState, PodReport, Reading},
    simulation::{
        manifests,
        workload::{Pod, Rollout, Workload},
    },
    source::{
        cluster::PodFacts,
        measure::{Debounce, PodEstimator, PodMetric, PodTracker, Sample, Samples, sort_out},
    },
};

const START: i64 = 1_800_000_000;
pub const TICK: i64 = 15;

pub struct World {
    pub now: i64,
    pub load: f64,
    asked: u32,
    pub workload: Workload,
    /// The most pods of the present template that can exist.
    pub quota: usize,
    /// The seconds by which a pass follows a scrape.
    pub lag: i64,
    pub planner: Planner,
    pub reading: Option<Reading>,
    pub decision: Option<Decision>,
    /// Every fault and shortfall that was reported.
    pub alarms: Vec<Fault>,
    spec: ValidatedSpec,
    tracker: PodTracker,
    estimator: PodEstimator,
    alarm: Debounce,
}

/// A pod that burns one core for five seconds before it is ready.
pub fn usual() -> Template {
    Template { startup: 5, burn: 1.0, ..Template::default() }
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
        let mut workload = Workload::new(count, template, TICK, START);
        workload.rollout = Rollout::Paused;
        (START - 2 * TICK..=START).for_each(|now| workload.serve(now, load));
        Self {
            now: START,
            load,
            asked: count,
            workload,
            quota: usize::MAX,
            lag: 3,
            planner: Planner::new(spec.settings.clone(), PlannerState::default(), START),
            reading: None,
            decision: None,
            alarms: Vec::new(),
            spec,
            tracker: PodTracker::default(),
            estimator: PodEstimator::default(),
            alarm: Debounce::default(),
        }
    }

    pub fn add(&mut self, template: Template) {
        self.workload.add_pod(template, self.now);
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
        let mut samples = self.samples();
        tamper(&mut samples);
        let workload = TargetRef { api_version: "apps/v1".into(), kind: "Deployment".into(), name: "web".into() };
        let selected = sort_out(&workload, self.workload.pods.iter().map(facts_of).collect());
        let pod_set = self.tracker.count(&selected, self.asked, self.planner.startup(), self.now);
        let metric_spec = &self.spec.metric_specs[0];
        let measured = self.estimator.measure(&PodMetric::of(metric_spec, &self.spec).unwrap(), &pod_set, &samples);
        self.alarms.extend(self.alarm.lasting(measured.fault, measured.patience, self.now));
        if self.workload.up_to_date() >= self.admitted() {
            self.alarms.extend(pod_set.shortfall());
        }

        self.planner.record(self.now, vec![measured.reading.clone()]);
        self.planner.advance(self.now + TICK);
        let decision = self.planner.decide(self.now, pod_set.replicas());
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

    pub fn pods(&self) -> PodReport {
        self.planner.pod_reports().next().unwrap()
    }

    pub fn reasons(&self) -> Vec<&'static str> {
        let mut reasons: Vec<_> = self.alarms.iter().map(|fault| fault.reason).collect();
        reasons.dedup();
        reasons
    }

    fn admitted(&self) -> usize {
        self.quota.min(self.asked as usize)
    }

    /// A pass's decision has its effect before the next second's load.
    fn second(&mut self) {
        self.now += 1;
        self.workload.replicas = self.admitted() as u32;
        self.workload.reconcile(self.now);
        self.workload.serve(self.now, self.load);
    }

    fn samples(&self) -> Samples {
        let scrape = self.workload.scrape(self.now, 0).unwrap();
        let sample = |used| Sample { began: scrape.began, ended: scrape.ended, amounts: [("app".into(), used)].into() };
        scrape.usage.iter().map(|(id, used)| (manifests::pod_name("web", *id), sample(*used))).collect()
    }
}

/// Memory has the same amounts as CPU, so that a scaler can read the samples as either.
fn facts_of(pod: &Pod) -> Arc<PodFacts> {
    let Template { fate, request, limit, .. } = pod.template;
    let both = |amount: f64| json!({"cpu": amount.to_string(), "memory": amount.to_string()});
    let resources =
        |factor: f64| json!({"requests": both(factor * request), "limits": limit.map(|limit| both(factor * limit))});
    let asked = resources(if fate == Fate::Resizing { 4.0 } else { 1.0 });
    let manifest = json!({"spec": {"containers": [{"name": "app", "resources": asked}]}});
    let mut object = manifests::pod(&json!({"kind": "Deployment", "metadata": {"name": "web"}}), &manifest, pod);
    if let Some(container) = object.pointer_mut("/status/containerStatuses/0") {
        container["resources"] = resources(1.0);
    }
    facts(object)
}

pub fn facts(pod: Value) -> Arc<PodFacts> {
    Arc::new(PodFacts::of(&serde_json::from_value(pod).unwrap(), false).unwrap())
}
