//! What a cluster and a namespace's LimitRanges allow a resize to do.

use std::collections::BTreeMap;

use k8s_openapi::{
    api::core::v1::{LimitRange, LimitRangeItem},
    apimachinery::pkg::api::resource::Quantity,
};
use kube::{Api, api::ListParams};

use crate::{
    actuation::Cluster,
    api::{Resource, quantity},
    fault::{Fault, call},
    series::Span,
};

#[derive(Default)]
pub struct NamespaceRules {
    pub impediment: Option<Fault>,
    /// Those for containers. The API server enforces those for whole pods, and quotas.
    items: Vec<LimitRangeItem>,
}

impl NamespaceRules {
    pub const LIFETIME: Span = Span::minutes(5);

    pub async fn read(cluster: &Cluster, namespace: &str) -> Result<Self, Fault> {
        let advice_only = |reason, why: &str| {
            let impediment = Fault::waiting(reason, format!("{why}; until then, status.requests is only advice"));
            Ok(Self { impediment: Some(impediment), items: Vec::new() })
        };
        if !cluster.may_resize_pods {
            return advice_only(
                "ResizeNotAllowed",
                "the operator may not resize pods; set the chart's requests.enabled",
            );
        }
        let core =
            call(cluster.client.list_core_api_resources("v1")).await.map_err(|error| error.fault("discover v1"))?;
        if !core.resources.iter().any(|resource| resource.name == "pods/resize") {
            return advice_only(
                "ResizeUnsupported",
                "the cluster cannot resize pods in place; that needs Kubernetes 1.33",
            );
        }
        let ranges =
            call(Api::<LimitRange>::namespaced(cluster.client.clone(), namespace).list(&ListParams::default())).await;
        let ranges = ranges.map_err(|error| error.fault("list the LimitRanges"))?;
        Ok(Self::of(ranges))
    }

    pub fn of(ranges: impl IntoIterator<Item = LimitRange>) -> Self {
        let items = ranges.into_iter().filter_map(|range| range.spec).flat_map(|spec| spec.limits);
        Self { impediment: None, items: items.filter(|item| item.type_ == "Container").collect() }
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
