//! What a seed makes: a workload, its load, its scaler, and all that will happen to them.

use std::{
    fmt,
    mem::{Discriminant, discriminant},
};

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::loads::{self, Shape, TRACES};
use crate::simulation::{
    START,
    app::{Lie, Load},
    stage::{FEEDING, default_scaler, deployment, with, with_resources},
};

/// In seconds.
pub const DURATION: i64 = 2 * 3_600;
/// What one pod takes of a queue.
pub const MESSAGES_EACH: f64 = 5.0;

#[derive(Serialize, Deserialize)]
pub struct Scenario {
    pub role: Role,
    /// The scaler reads a query for the load itself, and not the pods' CPU.
    pub reads_query: bool,
    pub deployment: Value,
    pub scaler: Value,
    /// A change to its spec, in YAML, that the referee is not told of.
    #[serde(skip)]
    pub sabotage: String,
    pub shape: Shape,
    #[serde(with = "super::loads::as_runs")]
    pub load: Load,
    /// The seconds between two scrapes, and those of the past that Prometheus holds.
    pub resolution: i64,
    pub retention: i64,
    pub has_standby: bool,
    /// Each with when it begins and ends, in order. Two may overlap, unless they are of one kind.
    pub mishaps: Vec<(i64, i64, Mishap)>,
}

/// How the scaler's count reaches the workload.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Role {
    Replace,
    Feed,
    Publish,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Mishap {
    Metrics(Lie),
    Rollout,
    /// The new pods never turn ready, until it is rolled back.
    BrokenRollout,
    /// This share of the pods is down until it ends.
    Crash(f64),
    /// No pod is admitted beyond the present number.
    Quota,
    /// No pod can grow.
    FullNodes,
    /// A change to the spec, in YAML, that is undone at its end.
    Edit(String),
    Restart,
    Kill,
    /// The leader cannot reach the API server.
    Partition,
}

const EDITS: [&str; 8] = [
    "forecast: {step: 1h, history: 14d}",
    "forecast: {history: 30m}",
    "forecast: {covariates: [{prometheus: {query: 'played_load{load=\"hanging\"}'}}]}",
    "changeCost: 0s",
    "schedules: [{cron: '0 9 * * *', duration: 1h, minReplicas: 5, timeZone: Europe/Berln}]",
    "schedules: [{cron: '0 0 9 * * *', duration: 1h, minReplicas: 5}]",
    "forecast: {timeZone: Mars/Olympus}",
    "baseline: {targets: {typo: 50}}",
];

const ODD_SETTINGS: [&str; 11] = [
    "forecast: {model: none}",
    "forecast: {model: linear}",
    "forecast: {step: 15s}",
    "forecast: {step: 5m}",
    "threshold: 60",
    "confidence: 50",
    "minReplicas: 4",
    "recoveryTime: 2m",
    "behavior: {scaleDown: {stabilizationWindowSeconds: 0}}",
    "behavior: {scaleUp: {policies: [{type: Pods, value: 3, periodSeconds: 60}]}}",
    "behavior: {scaleUp: {stabilizationWindowSeconds: 60}}",
];

impl Scenario {
    /// One world in ten sizes requests, and one in ten has pods that cannot use their request.
    pub fn of(seed: u64) -> Self {
        match seed % 20 {
            0 | 10 => Self::sized(seed),
            1 | 17 => Self::capped(seed),
            _ => Self::counted(seed),
        }
    }

    /// The default scaler, with no mishap. `resources` and the one trait are YAML, and `cores` divide the time evenly.
    pub fn plain(pods: u32, resources: &str, pod_trait: &str, cores: &[f64]) -> Self {
        let annotation = if pod_trait.is_empty() { String::new() } else { format!("test.foresail.dev/{pod_trait}") };
        let workload = with_resources(deployment("web", pods), resources);
        Self {
            role: Role::Replace,
            reads_query: false,
            deployment: with(workload, &format!("spec: {{template: {{metadata: {{annotations: {{{annotation}}}}}}}}}")),
            scaler: default_scaler("web", "maxReplicas: 60"),
            sabotage: String::new(),
            shape: Shape::Eventful,
            load: Load { start: START, spacing: DURATION / cores.len() as i64, values: cores.into() },
            resolution: 15,
            retention: 0,
            has_standby: false,
            mishaps: Vec::new(),
        }
    }

    pub fn applied_scaler(&self) -> Value {
        with(self.scaler.clone(), &format!("spec: {{{}}}", self.sabotage))
    }

    /// Single threads that request more than a core, or pods that a pool of workers holds under their request.
    fn capped(seed: u64) -> Self {
        let random = &mut StdRng::seed_from_u64(seed);
        let pod = |it: &Self| it.deployment["spec"]["template"].clone();
        let fits = |it: &Self| {
            let requests_a_core = pod(it)["spec"]["containers"][0]["resources"]["requests"]["cpu"] == "1";
            requests_a_core && !it.reads_query && it.load.at(START) > 0.0
        };
        let scenario = std::iter::repeat_with(|| Self::counted(random.random())).find(fits).unwrap();
        let (request, ceiling) = *[(1.2, 1.0), (1.5, 1.0), (2.0, 1.0), (1.0, 0.6), (1.0, 0.75)].choose(random).unwrap();
        let workload = with_resources(scenario.deployment, &format!("requests: {{cpu: '{request}'}}"));
        let annotation = format!("annotations: {{test.foresail.dev/ceiling: '{ceiling}'}}");
        Self { deployment: with(workload, &format!("spec: {{template: {{metadata: {{{annotation}}}}}}}")), ..scenario }
    }

    fn counted(seed: u64) -> Self {
        let random = &mut StdRng::seed_from_u64(seed);
        let role = *[Role::Replace, Role::Replace, Role::Feed, Role::Publish].choose(random).unwrap();
        let shapes = [Shape::Flat, Shape::Eventful, Shape::Eventful, Shape::Eventful, Shape::Backlogs, Shape::Trace];
        let shape = *shapes.choose(random).unwrap();
        // Every other seed makes the same world with or without the traces.
        let shape = if shape == Shape::Trace && TRACES.is_empty() { Shape::Eventful } else { shape };
        let reads_query = shape == Shape::Backlogs || random.random_bool(0.15);
        let pods = 2_f64.powf(random.random_range(1.0..5.5));
        let request = *[0.1, 0.5, 1.0, 1.0].choose(random).unwrap();
        // Such pods are above any threshold with no load at all.
        let idles = shape == Shape::Flat && !reads_query && random.random_bool(0.6);
        let usual = if idles { 0.0 } else { 0.8 * pods * if reads_query { MESSAGES_EACH } else { request } };
        let replicas = (pods * [0.4, 1.0, 1.5].choose(random).unwrap()).ceil() as u32;
        Self {
            role,
            reads_query,
            deployment: workload(replicas, request, idles, random),
            scaler: scaler(
                role,
                reads_query,
                (pods * [2.0, 5.0, 5.0].choose(random).unwrap()).max(10.0) as u32,
                random,
            ),
            sabotage: String::new(),
            shape,
            load: loads::generate(shape, usual, DURATION, random),
            resolution: *[15, 15, 15, 30, 60].choose(random).unwrap(),
            retention: [0, 0, 3, 8].choose(random).unwrap() * 3_600,
            has_standby: random.random_bool(0.2),
            mishaps: mishaps(random),
        }
    }

    /// A world that scales on CPU, with pods that are too large and a scaler that sizes them.
    fn sized(seed: u64) -> Self {
        let random = &mut StdRng::seed_from_u64(seed);
        let fits = |it: &Self| it.role == Role::Replace && !it.reads_query && it.load.at(START) > 0.0;
        let mut scenario = std::iter::repeat_with(|| Self::counted(random.random())).find(fits).unwrap();
        let most = scenario.scaler["spec"]["maxReplicas"].as_u64().unwrap();
        let least = (most / random.random_range(1..4)).max(4);
        // A size may then fall after 75 minutes of history.
        let sizing = format!(
            "minReplicas: {least}, forecast: {{history: 150m}}, requests: {{containers: [{{name: app, cpu: {{}}}}]}}"
        );
        scenario.scaler = with(scenario.scaler, &format!("spec: {{{sizing}}}"));
        let begins = START + random.random_range(600..DURATION - 1_800);
        scenario.mishaps.extend(random.random_bool(0.4).then_some((begins, begins + 900, Mishap::FullNodes)));
        Self { retention: 3 * 3_600, ..scenario }
    }

    pub fn is_sized(&self) -> bool {
        !self.scaler["spec"]["requests"].is_null()
    }
}

fn workload(replicas: u32, request: f64, idles: bool, random: &mut StdRng) -> Value {
    let mut pick = |values: &[f64]| *values.choose(random).unwrap();
    let traits = [
        ("startup", format!("{}s", pick(&[2.0, 10.0, 30.0, 45.0, 100.0]))),
        ("burn", (request * pick(&[0.0, 1.0, 3.0])).to_string()),
        ("unevenness", pick(&[0.0, 0.0, 0.1, 0.4]).to_string()),
        (
            "idle",
            (request * if idles { pick(&[0.82, 0.85, 0.87, 1.2]) } else { pick(&[0.0, 0.0, 0.02, 0.2]) }).to_string(),
        ),
        // A single thread.
        ("ceiling", if request == 1.0 && !idles { pick(&[1.0, 64.0, 64.0]) } else { 64.0 }.to_string()),
    ];
    let limit = Some(request * pick(&[0.0, 0.0, 1.0, 2.0])).filter(|limit| *limit > 0.0 && !idles);
    let mut object = deployment("web", replicas);
    let template = &mut object["spec"]["template"];
    template["metadata"]["annotations"] =
        traits.into_iter().map(|(name, value)| (format!("test.foresail.dev/{name}"), value)).collect();
    template["spec"]["containers"][0]["resources"] = json!({
        "requests": {"cpu": request.to_string()}, "limits": limit.map(|limit| json!({"cpu": limit.to_string()})),
    });
    object
}

/// Half of them have the default settings.
fn scaler(role: Role, reads_query: bool, max: u32, random: &mut StdRng) -> Value {
    let mut spec =
        json!({"scaleTargetRef": {"apiVersion": "apps/v1", "kind": "Deployment", "name": "web"}, "maxReplicas": max});
    match role {
        Role::Replace => {}
        Role::Feed => spec = with(spec, FEEDING),
        Role::Publish => spec["mode"] = "Publish".into(),
    }
    if reads_query {
        spec["metrics"] =
            json!([{"prometheus": {"query": "played_load{load=\"web\"}", "unitCapacity": MESSAGES_EACH}}]);
    }
    let oddities = if random.random_bool(0.5) { random.random_range(1..4) } else { 0 };
    let spec = ODD_SETTINGS.sample(random, oddities).fold(spec, |spec, setting| with(spec, setting));
    json!({"apiVersion": "foresail.dev/v1alpha1", "kind": "PredictiveScaler", "metadata": {"name": "web"}, "spec": spec})
}

fn mishaps(random: &mut StdRng) -> Vec<(i64, i64, Mishap)> {
    let mut mishaps: Vec<(i64, i64, Mishap)> = Vec::new();
    for _ in 0..*[0, 1, 2, 4, 8].choose(random).unwrap() {
        let late = Lie::Late(random.random_range(20..100));
        let lies = [Lie::Silent, Lie::Partial, Lie::Garbage, Lie::Stale, late, Lie::Unavailable, Lie::Hanging];
        let (mishap, seconds) = match random.random_range(0..14) {
            0..3 => (Mishap::Metrics(*lies.choose(random).unwrap()), random.random_range(20..600)),
            3 => (Mishap::Metrics(Lie::Wild(*[3.0, 50.0, 1e6].choose(random).unwrap())), 15),
            4 => (Mishap::Rollout, 1),
            5 => (Mishap::BrokenRollout, random.random_range(60..900)),
            6 => (Mishap::Crash(*[0.1, 0.5, 1.0].choose(random).unwrap()), random.random_range(10..400)),
            7 => (Mishap::Quota, random.random_range(120..1_500)),
            8..11 => (Mishap::Edit((*EDITS.choose(random).unwrap()).to_owned()), random.random_range(30..1_200)),
            11 => (Mishap::Restart, 1),
            12 => (Mishap::Kill, 1),
            _ => (Mishap::Partition, random.random_range(5..120)),
        };
        let begins = START + random.random_range(60..DURATION - seconds - 60);
        let clashes = |(from, to, other): &(i64, i64, Mishap)| {
            other.kind() == mishap.kind() && *from <= begins + seconds && begins <= *to
        };
        if !mishaps.iter().any(clashes) {
            mishaps.push((begins, begins + seconds, mishap));
        }
    }
    mishaps.sort_by_key(|(begins, ..)| *begins);
    mishaps
}

impl Mishap {
    fn kind(&self) -> Discriminant<Self> {
        discriminant(if *self == Self::BrokenRollout { &Self::Rollout } else { self })
    }
}

impl fmt::Display for Scenario {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { role, shape, resolution, retention, .. } = self;
        let template = &self.deployment["spec"]["template"];
        writeln!(out, "{role:?}, {shape:?} load, scrapes every {resolution} s, {} h in Prometheus", retention / 3_600)?;
        let traits = template["metadata"]["annotations"].to_string().replace("test.foresail.dev/", "");
        writeln!(out, "Pods: {} {traits}", template["spec"]["containers"][0]["resources"])?;
        write!(out, "Scaler: {}", self.scaler["spec"])
    }
}
