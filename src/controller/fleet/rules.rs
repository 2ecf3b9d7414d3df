//! A ScalingPolicy once it is validated, which one a workload falls under, and the scaler that it then gets. No I/O.

use std::{cmp::Reverse, collections::BTreeMap, sync::Arc};

use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;
use kube::{ResourceExt, api::DynamicObject};
use serde::Deserialize;
use serde_json::json;

use crate::{
    actuation::{Owner, requests::quantity},
    api::{
        Approved, ContainerRequests, CpuBounds, HarmCheck, MAX_CONTAINERS, MemoryBounds, PolicyMode,
        PredictiveScalerSpec, Requests, Resource, ScalingPolicySpec, ScalingPolicyStatus, quantity::Quantity,
        sound_selector,
    },
    controller::API_VERSION,
    policy::{
        SizedUsage,
        nodes::{Labels, Selector},
    },
    prices::Prices,
    series::Span,
    survey::{Terms, enrolment::Proposal},
};

/// On a workload or a namespace.
pub const OPT_OUT_ANNOTATION: &str = "foresail.dev/enrolment";
/// Those of the survey's two weeks of five minutes.
const REPLAYED_BINS: i64 = 4_032;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum OptOut {
    Paused,
    Disabled,
}

pub struct Policy {
    pub owner: Owner,
    pub generation: i64,
    pub status: ScalingPolicyStatus,
    /// The selectors of namespaces and of workloads. `None` if either is invalid.
    selectors: Option<[Selector; 2]>,
    /// An invalid policy goes on selecting what it can, so that a laxer one does not take its workloads.
    pub rules: Result<Rules, String>,
}

pub struct Rules {
    pub mode: PolicyMode,
    pub observe_for: Span,
    pub wave_size: usize,
    pub wave_interval: Span,
    pub check: Option<HarmCheck>,
    /// The share of the template's request under which no size goes.
    least_share: f64,
    allows_eviction: bool,
    pub terms: Arc<Terms>,
}

impl OptOut {
    /// A value that is not understood was meant to hold something back, so it pauses.
    pub fn of(annotations: &BTreeMap<String, String>) -> Option<Self> {
        match annotations.get(OPT_OUT_ANNOTATION)?.trim().to_lowercase().as_str() {
            "enabled" => None,
            "disabled" => Some(Self::Disabled),
            _ => Some(Self::Paused),
        }
    }
}

impl Policy {
    pub fn of(object: &DynamicObject) -> Option<Self> {
        let spec = ScalingPolicySpec::deserialize(&object.data["spec"]).map_err(|error| error.to_string());
        let selectors = spec.as_ref().ok().and_then(|spec| {
            let [namespaces, workloads] = [&spec.namespace_selector, &spec.selector]
                .map(|it| it.as_ref().map_or(Some(Selector::default()), sound_selector));
            Some([namespaces?, workloads?])
        });
        let invalid = "a selector must name valid labels, with In, NotIn, Exists or DoesNotExist";
        let rules =
            spec.and_then(Rules::of).and_then(|rules| selectors.as_ref().map(|_| rules).ok_or(invalid.to_owned()));
        let api_version = API_VERSION.to_owned();
        let kind = "ScalingPolicy".to_owned();
        let name = object.name_any();
        let reference = OwnerReference {
            api_version,
            kind,
            name,
            uid: object.uid()?,
            controller: Some(true),
            ..Default::default()
        };
        object.metadata.deletion_timestamp.is_none().then_some(Self {
            owner: Owner { namespace: String::new(), reference },
            generation: object.metadata.generation?,
            status: ScalingPolicyStatus::deserialize(&object.data["status"]).unwrap_or_default(),
            selectors,
            rules,
        })
    }

    pub fn name(&self) -> &str {
        &self.owner.reference.name
    }

    /// The most specific: one that selects workloads, and then the one that asks the most of labels. Among equals, the most careful.
    pub fn choose<'a>(all: &'a [Arc<Self>], namespace: &Labels, workload: &Labels) -> Option<&'a Arc<Self>> {
        let rank = |policy: &'a Arc<Self>| {
            let [of_namespaces, of_workloads] = policy.selectors.as_ref()?;
            let specificity = (!of_workloads.0.is_empty(), of_namespaces.0.len() + of_workloads.0.len());
            let care = policy.rules.as_ref().ok().map(Rules::boldness);
            let rank = (specificity, Reverse(care), Reverse(policy.name()));
            (of_namespaces.matches(namespace) && of_workloads.matches(workload)).then_some((rank, policy))
        };
        all.iter().filter_map(rank).max_by_key(|(rank, _)| *rank).map(|(_, policy)| policy)
    }
}

impl Rules {
    fn of(policy: ScalingPolicySpec) -> Result<Self, String> {
        let time = |field: &str, text: &str| text.parse::<Span>().map_err(|why| format!("promotion.{field}: {why}"));
        let mut spec = json!(policy.defaults);
        spec.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !value.is_null()));
        spec["maxReplicas"] = 1.into();
        let spec = PredictiveScalerSpec::deserialize(&spec).map_err(|error| error.to_string())?;
        let own = spec.validate().map_err(|why| format!("defaults: {why}"))?.settings.forecast;
        let last = own.step.times(own.keep);
        let step =
            own.step.times((last.secs() / REPLAYED_BINS / own.step.secs()).max(1) as usize).min(Span::minutes(60));
        let mut replayed = spec.clone();
        replayed.forecast.step = step.to_string();
        let terms = Terms {
            settings: replayed.validate().map_err(|why| format!("defaults: {why}"))?.settings,
            spec,
            step,
            last,
            now: 0,
            ignored: Vec::new(),
            scales_fixed: false,
            replaces_hpa: false,
            may_patch: false,
            hints: BTreeMap::new(),
            prices: Prices::default(),
            group_by: None,
            namespace: None,
            has_selector: false,
        };
        Ok(Self {
            mode: policy.mode,
            observe_for: time("observeFor", &policy.promotion.observe_for)?,
            wave_size: policy.promotion.wave_size.max(1) as usize,
            wave_interval: time("waveInterval", &policy.promotion.wave_interval)?,
            check: policy.check,
            least_share: 1.0 - f64::from(policy.max_shrink_percent.unwrap_or(100).clamp(0, 100)) / 100.0,
            allows_eviction: policy.defaults.allow_eviction,
            terms: Arc::new(terms),
        })
    }

    fn boldness(&self) -> (PolicyMode, bool, i64) {
        (self.mode, self.allows_eviction, (-100.0 * self.least_share) as i64)
    }

    /// The workload's scaler, in Observe mode. Until a replay has `approved` some sizes, it has all that it could.
    pub fn scaler(&self, Proposal { spec, sizable }: &Proposal, approved: Option<&Approved>) -> PredictiveScalerSpec {
        let find = |(name, resource): &(String, Resource)| sizable.iter().find(|it| (&it.0, it.1) == (name, *resource));
        let sized: Vec<_> = approved.map_or(sizable.iter().collect(), |it| it.sized.iter().filter_map(find).collect());
        let mut containers = Vec::<ContainerRequests>::new();
        for (name, resource, template) in sized {
            let usage = if *resource == Resource::Cpu { SizedUsage::OwnCpu } else { SizedUsage::Memory };
            let least = usage.rounded(self.least_share * template).min(*template);
            let min = (least > usage.usual_least()).then(|| Quantity(quantity(*resource, least).into()));
            let known = containers.pop_if(|last| last.name == *name);
            let container = known.unwrap_or(ContainerRequests { name: name.clone(), cpu: None, memory: None });
            containers.push(match resource {
                Resource::Cpu => ContainerRequests { cpu: Some(CpuBounds { min, ..Default::default() }), ..container },
                Resource::Memory => {
                    ContainerRequests { memory: Some(MemoryBounds { min, ..Default::default() }), ..container }
                }
            });
        }
        containers.truncate(MAX_CONTAINERS);
        let requests = Requests { containers, allow_eviction: self.allows_eviction, allow_downtime: false };
        PredictiveScalerSpec {
            confidence: approved.map_or(spec.confidence, |it| it.confidence.max(spec.confidence)),
            requests: Some(requests).filter(|requests| !requests.containers.is_empty()),
            ..spec.clone()
        }
    }
}

/// The main process is `None`. Adding a shard moves only the scalers that it takes.
pub fn shard_of<'a>(id: &str, shards: &'a [String]) -> Option<&'a String> {
    // A checksum alone is linear, so it would rank the shards alike for names of one length.
    let weight = |shard: Option<&String>| {
        let sum = crc32fast::hash(format!("{id} {}", shard.map_or("", String::as_str)).as_bytes());
        u64::from(sum).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    };
    shards.iter().map(Some).chain([None]).max_by_key(|shard| weight(*shard)).flatten()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::yaml;

    #[test]
    fn the_most_specific_policy_wins_and_in_a_tie_the_more_careful() {
        let winner = |specs: &[&str]| {
            let policy = |(index, spec)| {
                let text = format!("{{metadata: {{name: p{index}, uid: u, generation: 1}}, spec: {{{spec}}}}}");
                Arc::new(Policy::of(&yaml::read(&text).unwrap()).unwrap())
            };
            let all = specs.iter().enumerate().map(policy).collect::<Vec<_>>();
            let labels = yaml::read("{a: b, c: d}").unwrap();
            Policy::choose(&all, &labels, &labels).map(|policy| policy.name().to_owned()).unwrap_or_default()
        };
        let (team, two) =
            ("namespaceSelector: {matchLabels: {a: b}}", "namespaceSelector: {matchLabels: {a: b, c: d}}");
        assert_eq!(
            winner(&["mode: Observe", &format!("{team}, mode: Active"), "selector: {matchLabels: {x: y}}"]),
            "p1"
        );
        assert_eq!(winner(&[team, two]), "p1");
        assert_eq!(winner(&[two, "selector: {matchLabels: {a: b}}"]), "p1");
        assert_eq!(winner(&["mode: Active", "mode: Automatic", "mode: Automatic, maxShrinkPercent: 50"]), "p2");
        assert_eq!(winner(&["mode: Active", "mode: Active, promotion: {observeFor: soon}"]), "p1");
        assert_eq!(winner(&["selector: {matchExpressions: [{key: a, operator: Near}]}"]), "");
    }

    #[test]
    fn scalers_spread_evenly_and_a_new_shard_moves_none_between_the_others() {
        let shards = ["a", "b", "c"].map(String::from);
        let ids: Vec<String> = (0..900).map(|index| format!("shop/web-{index:03}")).collect();
        for shard in [None, Some(&shards[0]), Some(&shards[1])] {
            let count = ids.iter().filter(|id| shard_of(id, &shards[..2]) == shard).count();
            assert!((240..360).contains(&count), "{count}");
        }
        assert!(ids.iter().all(|id| [shard_of(id, &shards[..2]), Some(&shards[2])].contains(&shard_of(id, &shards))));
    }
}
