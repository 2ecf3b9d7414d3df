//! A policy's status: its workloads by stage, and what they wait for.

use std::collections::BTreeMap;

use kube::{
    Api,
    api::{DynamicObject, PostParams},
};
use serde_json::json;

use super::rules::Policy;
use crate::{
    api::{Enrolment, LeftAlone, ScalingPolicyStatus, Stage, Stages, Waiting},
    controller::{
        API_VERSION, Context,
        scaler::{
            conditions::{READY, finding, unless},
            status::{clipped, condition, time},
        },
    },
    fault::{ApiError, Fault, call},
    source::listing,
};

const MAX_LEFT_ALONE: usize = 500;
/// Reasons repeat names, and an object holds only so much.
const LONGEST_REASON: usize = 300;
pub const WAVES_STOPPED: &str = "WavesStopped";

/// How one round left a policy.
#[derive(Default)]
pub struct Outcome<'a> {
    /// The workloads' records, each with its namespace.
    pub records: Vec<(&'a str, Enrolment)>,
    pub left_alone: Vec<&'a LeftAlone>,
    pub fault: Option<Fault>,
    pub stop: Option<String>,
    pub last_wave: Option<i64>,
}

pub fn of(
    policy: &Policy,
    Outcome { records, left_alone, fault, stop, last_wave }: &Outcome<'_>,
    now: i64,
) -> ScalingPolicyStatus {
    let count = |stage| records.iter().filter(|(_, record)| record.stage == stage).count() as i64;
    let [active, observing, backed_off, paused] =
        [Stage::Active, Stage::Observing, Stage::BackedOff, Stage::Paused].map(count);
    let mut waiting = BTreeMap::<&String, Waiting>::new();
    for (namespace, record) in records {
        let Some((reason, why)) = &record.waiting else { continue };
        let first = || Waiting {
            reason: reason.clone(),
            workloads: 0,
            example: clipped(&format!("{namespace}/{}: {why}", record.workload.1)),
        };
        waiting.entry(reason).or_insert_with(first).workloads += 1;
    }
    let brief = |it: &&LeftAlone| LeftAlone {
        reason: it.reason[..it.reason.floor_char_boundary(LONGEST_REASON)].to_owned(),
        ..(*it).clone()
    };
    let ready = unless(READY, fault.as_ref(), "Enrolled", "its workloads have their scalers");
    let findings = [ready].into_iter().chain(stop.as_ref().map(|why| finding(WAVES_STOPPED, true, "Harm", why)));
    let conditions = findings.map(|it| condition(it, &policy.status.conditions, policy.generation, now)).collect();
    let status = ScalingPolicyStatus {
        observed_generation: policy.generation,
        stages: Stages { active, observing, backed_off, paused, left_alone: left_alone.len() as i64 },
        last_wave: last_wave.map(time),
        waiting: waiting.into_values().collect(),
        left_alone: left_alone.iter().take(MAX_LEFT_ALONE).map(brief).collect(),
        conditions,
    };
    // The scalers of an invalid policy stay as they were.
    if policy.rules.is_ok() { status } else { ScalingPolicyStatus { stages: policy.status.stages, ..status } }
}

pub async fn write(context: &Context, policy: &Policy, status: &ScalingPolicyStatus) -> Result<(), ApiError> {
    let api: Api<DynamicObject> = listing::api(&context.cluster.client, None, API_VERSION, "ScalingPolicy");
    let mut object = call(api.get(policy.name())).await?;
    object.data["status"] = json!(status);
    context.cluster.gate.write(api.replace_status(policy.name(), &PostParams::default(), &object)).await.map(drop)
}
