//! The one account of what a container may request. No I/O.
//!
//! Some rules are for a container, and some for its whole pod. What those leave to give or to take is shared among the
//! sized containers, in the proportion of their templates.

use std::collections::BTreeMap;

use k8s_openapi::{
    api::core::v1::{LimitRange, LimitRangeItem, ResourceQuota},
    apimachinery::pkg::api::resource::Quantity,
};
use kube::ResourceExt;

use super::fit::{Slot, quantum};
use crate::{
    api::{Resource, quantity},
    policy::{MEMORY_MARGIN, SizeBounds},
};

/// These scopes leave out every pod that has requests and no deadline.
const OTHER_SCOPES: [&str; 2] = ["Terminating", "BestEffort"];
/// The share of its pods that a rollout adds for a while, by default.
const SURGE: f64 = 0.25;

#[derive(Default)]
pub struct NamespaceRules {
    ranges: Vec<LimitRangeItem>,
    quotas: Vec<ResourceQuota>,
}

/// What surrounds a container. Amounts are of its resource.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub rules: &'a NamespaceRules,
    /// What the template asks for all of its pod's containers, and for those that are sized.
    pub template_total: f64,
    pub sized_total: f64,
    /// The workload's pods, and what they take of a quota together.
    pub pods: u32,
    pub charged: f64,
    /// The most that a node which would take its pod has for one.
    pub largest_node: Option<f64>,
    /// The size goes into the template, so no running container has to take it.
    pub is_for_template: bool,
}

pub struct Allowance {
    pub bounds: SizeBounds,
    /// What keeps it from growing further, if that is not its own limit.
    pub ceiling: Option<Ceiling>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Ceiling {
    LimitRange,
    Quota(String),
    Node,
}

impl std::fmt::Display for Ceiling {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::LimitRange => out.write_str("a LimitRange allows"),
            Self::Quota(name) => write!(out, "ResourceQuota {name} leaves room for"),
            Self::Node => out.write_str("the largest node holds"),
        }
    }
}

impl NamespaceRules {
    pub fn of(ranges: impl IntoIterator<Item = LimitRange>, quotas: impl IntoIterator<Item = ResourceQuota>) -> Self {
        let ranges = ranges.into_iter().filter_map(|range| range.spec).flat_map(|spec| spec.limits);
        Self { ranges: ranges.collect(), quotas: quotas.into_iter().collect() }
    }

    /// Whether any quota could refuse a pod for what it requests of this.
    pub fn has_quota(&self, resource: Resource) -> bool {
        let mut lines = self.quotas.iter().filter_map(|quota| quota.spec.as_ref()?.hard.as_ref()).flatten();
        lines.any(|(line, _)| line.trim_start_matches("requests.") == resource.name())
    }

    /// The least and the most that a LimitRange of this `kind` lets be requested, under a limit that stays.
    pub fn range(&self, kind: &str, resource: Resource, limit: Option<f64>) -> (f64, f64) {
        let items = || self.ranges.iter().filter(|item| item.type_ == kind);
        let name = resource.name();
        let by_ratio = |item: &LimitRangeItem| Some(limit? / read(&item.max_limit_request_ratio, name)?.max(1.0));
        let least = items().flat_map(|item| [read(&item.min, name), by_ratio(item)]).flatten().fold(0.0, f64::max);
        (least, items().filter_map(|item| read(&item.max, name)).fold(f64::INFINITY, f64::min))
    }

    /// The request and the limit that a container gets if it states none.
    pub fn defaults(&self, resource: Resource) -> [Option<&Quantity>; 2] {
        let items = || self.ranges.iter().filter(|item| item.type_ == "Container");
        let request = items().find_map(|item| item.default_request.as_ref()?.get(resource.name()));
        [request, items().find_map(|item| item.default.as_ref()?.get(resource.name()))]
    }

    /// The first quota that has less left than is `wanted` of one of its lines, whatever priority it is for.
    pub fn exceeded_quota(&self, wanted: impl Fn(&str) -> Option<f64>) -> Option<String> {
        let is_exceeded = |quota: &&ResourceQuota| {
            let mut lines = quota.spec.iter().filter_map(|spec| spec.hard.as_ref()).flat_map(BTreeMap::keys);
            lines.any(|line| wanted(line).zip(left(quota, line)).is_some_and(|(wanted, left)| wanted > left + 1e-6))
        };
        self.ordinary_quotas().find(is_exceeded).map(ResourceExt::name_any)
    }

    fn ordinary_quotas(&self) -> impl Iterator<Item = &ResourceQuota> {
        self.quotas.iter().filter(|quota| {
            let mut scopes = quota.spec.iter().filter_map(|spec| spec.scopes.as_ref()).flatten();
            !scopes.any(|scope| OTHER_SCOPES.contains(&scope.as_str()))
        })
    }

    /// What each quota has left. One that selects pods by their priority is left to the API server.
    fn quota_left(&self, resource: Resource, moves_limit: bool) -> impl Iterator<Item = (f64, String)> {
        let name = resource.name();
        let lines = [name.to_owned(), format!("requests.{name}")].into_iter();
        let lines: Vec<String> = lines.chain(moves_limit.then(|| format!("limits.{name}"))).collect();
        self.ordinary_quotas().filter_map(move |quota| {
            quota.spec.as_ref().filter(|spec| spec.scope_selector.is_none())?;
            Some((lines.iter().filter_map(|line| left(quota, line)).reduce(f64::min)?, quota.name_any()))
        })
    }
}

fn left(quota: &ResourceQuota, line: &str) -> Option<f64> {
    let used = quota.status.as_ref().and_then(|status| read(&status.used, line));
    Some(read(&quota.spec.as_ref()?.hard, line)? - used.unwrap_or(0.0))
}

fn read(amounts: &Option<BTreeMap<String, Quantity>>, name: &str) -> Option<f64> {
    quantity::parse(&amounts.as_ref()?.get(name)?.0)
}

/// The template's own request is always allowed, since pods have run with it.
pub fn allowance(slot: &Slot<'_>, setting: &Setting<'_>) -> Allowance {
    let template = slot.original.request;
    let quantum = quantum(slot.original.resource);
    let least = ((least(slot, setting) / quantum - 1e-6).ceil() * quantum).min(template);
    let own_limit = slot.fixed_limit().map(|limit| (limit, None));
    let others = ceilings(slot, setting).into_iter().map(|(most, ceiling)| (most, Some(ceiling)));
    let (most, ceiling) =
        own_limit.into_iter().chain(others).min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((f64::INFINITY, None));
    let most = (most / quantum + 1e-6).floor() * quantum;
    // A lower memory limit could kill.
    let is_held_by_limit =
        slot.pod.is_guaranteed && slot.original.resource == Resource::Memory && !setting.is_for_template;
    let least = if is_held_by_limit { slot.limit().unwrap_or(least) } else { least };
    Allowance { bounds: SizeBounds { template, least, most: most.max(least) }, ceiling }
}

fn least(slot @ Slot { pod, container, original, .. }: &Slot<'_>, setting: &Setting<'_>) -> f64 {
    let resource = original.resource;
    // Only a Guaranteed pod's limits follow its requests down.
    let limits = pod.containers(None).chain(&pod.init_containers).filter_map(|one| one.asked.limit(resource));
    let (limit, pod_limit) = if pod.is_guaranteed { (None, None) } else { (slot.limit(), Some(limits.sum())) };
    // Under what its init containers take, a pod frees nothing.
    let of_pod = setting.rules.range("Pod", resource, pod_limit).0.max(pod.init_peak(resource));
    let heap = if resource == Resource::Memory { MEMORY_MARGIN * container.configuration.heap } else { 0.0 };
    setting.rules.range("Container", resource, limit).0.max(share_of(of_pod, slot, setting)).max(heap)
}

fn ceilings(slot @ Slot { pod, container, original, .. }: &Slot<'_>, setting: &Setting<'_>) -> Vec<(f64, Ceiling)> {
    let (resource, template) = (original.resource, original.request);
    let of_pod = |most: f64| share_of(most - pod.overhead(resource), slot, setting);
    // A limit that is raised stays just above the request.
    let gap = if original.equal { 0.0 } else { quantum(resource) };
    let of_container = setting.rules.range("Container", resource, None).1 - gap;
    let by_range = of_container.min(of_pod(setting.rules.range("Pod", resource, None).1) - gap);
    let mut ceilings = vec![(by_range.max(template), Ceiling::LimitRange)];
    ceilings.extend(setting.largest_node.map(|most| (of_pod(most).max(template), Ceiling::Node)));

    let pods = f64::from(setting.pods.max(1));
    let granted = container.allocation.request(resource).unwrap_or(0.0);
    for (left, name) in setting.rules.quota_left(resource, pod.is_guaranteed) {
        let among = |pods: f64| of_pod((left + setting.charged) / pods);
        // Growth past the template leaves room for a rollout.
        let most = among(pods).min(template).max(among(pods + (SURGE * pods).ceil()));
        ceilings.push((most.max(granted), Ceiling::Quota(name)));
    }
    ceilings
}

/// What the container requests when all that are sized have moved alike, and their pod requests `total`.
fn share_of(total: f64, Slot { original, .. }: &Slot<'_>, setting: &Setting<'_>) -> f64 {
    original.request * (1.0 + (total - setting.template_total) / setting.sized_total.max(original.request))
}
