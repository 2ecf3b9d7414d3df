//! The ways to have nodes in time. Each has a namespace and a NodePool of one name.

use std::fmt;

use serde_json::{Value, json};

use crate::{
    settings::{DAY, FIXED_SETS, HISTORY, HPA_TARGET_PERCENT, MAX_PODS, NODES, POD_BYTES},
    support::objects::*,
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Contender {
    /// The HPA and Karpenter, which all the others have too.
    Alone,
    /// So many placeholders, always.
    Fixed(u32),
    Headroom,
    NodeRoom,
}

impl Contender {
    pub fn all() -> Vec<Self> {
        [&[Self::Alone][..], &FIXED_SETS.map(Self::Fixed), &[Self::Headroom, Self::NodeRoom]].concat()
    }

    pub fn pool(self) -> String {
        match self {
            Self::Alone => "alone".to_owned(),
            Self::Fixed(count) => format!("fixed-{count}"),
            Self::Headroom => "headroom".to_owned(),
            Self::NodeRoom => "node-room".to_owned(),
        }
    }

    /// The Deployment `web` begins with `replicas`, and shares `cores` from the second `start`.
    pub fn objects(self, replicas: u32, start: i64, cores: &[f64]) -> Vec<Value> {
        let pool = self.pool();
        let mut objects = NODES.objects(&pool).to_vec();
        objects.push(pods("web", replicas, &pool));
        objects.push(load("web", start, cores));
        objects.push(hpa("web", HPA_TARGET_PERCENT, 1, MAX_PODS));

        let startup = NODES.startup_seconds;
        match self {
            Self::Alone => {}
            Self::Fixed(count) => objects.extend(placeholders(count, &pool)),
            Self::Headroom => objects.push(forecasting(&format!(
                "scaleTargetRef: null, startupTime: {startup}s, nodePool: {{strategy: Headroom, selector: {{matchLabels: {{pool: {pool}}}}}}}"
            ))),
            Self::NodeRoom => objects.push(forecasting(&format!(
                "scaleTargetRef: {{apiVersion: autoscaling/v2, kind: HorizontalPodAutoscaler}}, nodeRoom: {{nodeStartupTime: {startup}s}}"
            ))),
        }
        objects
    }
}

impl fmt::Display for Contender {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Alone => write!(formatter, "HPA and Karpenter alone"),
            Self::Fixed(count) => write!(formatter, "{count} fixed placeholders"),
            Self::Headroom => write!(formatter, "Headroom pool"),
            Self::NodeRoom => write!(formatter, "Workload with node room"),
        }
    }
}

fn pods(name: &str, replicas: u32, pool: &str) -> Value {
    let container = format!("{{name: app, image: app, resources: {{requests: {{cpu: 1, memory: {POD_BYTES}}}}}}}");
    with(pool_deployment(name, replicas, pool), &format!("spec: {{template: {{spec: {{containers: [{container}]}}}}}}"))
}

/// They give way at once, as Foresail's do.
fn placeholders(count: u32, pool: &str) -> [Value; 2] {
    let class = json!({
        "apiVersion": "scheduling.k8s.io/v1",
        "kind": "PriorityClass",
        "metadata": {"name": pool},
        "value": -10,
        "preemptionPolicy": "Never",
    });
    let yielding =
        format!("spec: {{template: {{spec: {{priorityClassName: {pool}, terminationGracePeriodSeconds: 0}}}}}}");
    [class, with(pods("placeholder", count, pool), &yielding)]
}

/// The scaler `web`. It trains once, so that training takes no CPU from the scored day.
fn forecasting(fields: &str) -> Value {
    let week = 7 * DAY;
    let forecast = format!("{{model: auto, seasons: [{DAY}s, {week}s], history: {HISTORY}s, retrainInterval: 1h}}");
    scaler("web", &format!("maxReplicas: {MAX_PODS}, forecast: {forecast}, {fields}"))
}
