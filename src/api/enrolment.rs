//! What a ScalingPolicy remembers of one workload, in an annotation of its scaler. Times are Unix seconds.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Resource, TroubleKind};

/// On a policy's scalers, with the policy's name as far as a label holds it.
pub const POLICY_LABEL: &str = "foresail.dev/policy";
pub const ENROLMENT_ANNOTATION: &str = "foresail.dev/enrolment-record";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Enrolment {
    pub version: u32,
    pub policy: String,
    /// The workload's kind and name.
    pub workload: (String, String),
    /// That of the scaler after the policy's last write. A higher one is someone's edit.
    pub generation: i64,
    pub stage: Stage,
    /// When it last began to act, or to observe.
    pub since: i64,
    /// A checksum of what the evidence is about: the target, the metrics and the promise.
    pub basis: u32,
    /// What keeps it from being Active, in one word and in a sentence.
    pub waiting: Option<(String, String)>,
    pub replay: Option<ReplayResult>,
    /// What it had suffered before its promotion.
    pub known: Vec<TroubleKind>,
    /// When the admin's check last found it unwell while it observed.
    pub check_failed: Option<i64>,
    pub setback: Option<Setback>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Stage {
    #[default]
    Observing,
    Active,
    BackedOff,
    Paused,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct ReplayResult {
    /// It is made again after that.
    pub until: i64,
    pub summary: String,
    /// Set if it speaks for a promotion.
    pub approved: Option<Approved>,
}

/// The scaler that the replay found safe.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Approved {
    pub saving_per_month: f64,
    pub confidence: f64,
    /// Each container with a resource to size, the busiest container first.
    pub sized: Vec<(String, Resource)>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Setback {
    pub at: i64,
    pub harm: String,
    /// How many there have lately been.
    pub count: u32,
    pub until: i64,
}

impl Enrolment {
    pub const VERSION: u32 = 1;

    /// A tenant can edit it, so its times must be ones that can be calculated with.
    pub fn of(annotations: &BTreeMap<String, String>) -> Option<Self> {
        let record: Self = serde_json::from_str(annotations.get(ENROLMENT_ANNOTATION)?).ok()?;
        let setback = record.setback.as_ref().map(|it| it.at);
        let replay = record.replay.as_ref().map(|it| it.until);
        let mut times = [Some(record.since), record.check_failed, setback, replay].into_iter().flatten();
        times.all(|time| jiff::Timestamp::from_second(time).is_ok()).then_some(record)
    }
}
