//! What a cluster and a namespace's LimitRanges allow a resize to do.

use std::collections::BTreeMap;

use k8s_openapi::{
    api::core::v1::{LimitRange, LimitRangeItem},
    apimachinery::pkg::api::resource::Quantity,
};
use kube::api::DynamicObject;

use crate::{
    actuation::Cluster,
    api::{Resource, quantity},
    fault::Fault,
    source::{cluster::decode, listing},
};

#[derive(Default)]
pub struct NamespaceRules {
    /// Those for containers. The API server enforces those for whole pods, and quotas.
    items: Vec<LimitRangeItem>,
}

/// What is kept of a LimitRange.
pub fn limit_range(object: DynamicObject) -> Option<LimitRange> {
    decode(&object.data)
}

/// Why no pod can be resized at all.
pub async fn impediment(cluster: &Cluster) -> Result<Option<Fault>, Fault> {
    let advice_only =
        |reason, why: &str| Fault::waiting(reason, format!("{why}; until then, status.requests is only advice"));
    if !cluster.may_resize_pods {
        let why = "the operator may not resize pods; set the chart's requests.enabled";
        return Ok(Some(advice_only("ResizeNotAllowed", why)));
    }
    let core = listing::discover(&cluster.client, "v1").await.map_err(|error| error.fault("discover v1"))?;
    let why = "the cluster cannot resize pods in place; that needs Kubernetes 1.33";
    Ok(core.iter().all(|resource| resource.name != "pods/resize").then(|| advice_only("ResizeUnsupported", why)))
}

impl NamespaceRules {
    pub fn of(ranges: impl IntoIterator<Item = LimitRange>) -> Self {
        let items = ranges.into_iter().filter_map(|range| range.spec).flat_map(|spec| spec.limits);
        Self { items: items.filter(|item| item.type_ == "Container").collect() }
    }

    /// The least and the most that a container may request, under a limit that stays.
    pub fn range(&self, resource: Resource, limit: Option<f64>) -> (f64, f64) {
        let read =
            |amounts: &Option<BTreeMap<String, Quantity>>| quantity::parse(&amounts.as_ref()?.get(resource.name())?.0);
        let by_ratio = |item: &LimitRangeItem| {
            let quantum = super::fit::quantum(resource);
            Some((limit? / read(&item.max_limit_request_ratio)?.max(1.0) / quantum - 1e-6).ceil() * quantum)
        };
        let least = self.items.iter().flat_map(|item| [read(&item.min), by_ratio(item)]).flatten().fold(0.0, f64::max);
        (least, self.items.iter().filter_map(|item| read(&item.max)).fold(f64::INFINITY, f64::min))
    }
}
