//! metrics.k8s.io, in whichever version the cluster serves.

use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicUsize, Ordering},
};

use jiff::{SignedDuration, Timestamp};
use kube::{Client, api::ListParams, core::Request};
use serde::Deserialize;
use serde_json::Value;

use super::measure::Sample;
use crate::{
    api::{Resource, quantity::Quantity},
    fault::{ApiError, Fault, call},
    policy::nodes::Selector,
};

const VERSIONS: [&str; 2] = ["v1", "v1beta1"];

#[derive(Default)]
pub struct MetricsApi {
    /// The version that answered last.
    version: AtomicUsize,
}

/// One pod's or node's usage. Fields are read leniently, so that a bad value spoils only its own object.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct ReportedUsage {
    metadata: Named,
    timestamp: Value,
    window: Value,
    usage: BTreeMap<String, Quantity>,
    containers: Option<Vec<ContainerUsage>>,
}

#[derive(Clone, Debug, Default, Deserialize)]
struct Named {
    name: String,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
struct ContainerUsage {
    name: String,
    usage: BTreeMap<String, Quantity>,
}

#[derive(Deserialize)]
struct List {
    items: Option<Vec<ReportedUsage>>,
}

impl ReportedUsage {
    /// The sample, with the name of its pod or node. `None` if it has no time.
    pub fn sample(&self, resource: Resource) -> Option<(String, Sample)> {
        let ended = self.timestamp.as_str()?.parse::<Timestamp>().ok()?.as_second();
        let window = self.window.as_str().and_then(|window| window.parse::<SignedDuration>().ok()).unwrap_or_default();
        let containers = self.containers.iter().flatten().map(|container| (container.name.as_str(), &container.usage));
        let amount = |(name, usage): (&str, &BTreeMap<String, Quantity>)| {
            Some((name.to_owned(), usage.get(resource.name())?.amount()?))
        };
        let amounts = containers.chain([("", &self.usage)]).filter_map(amount).collect();
        Some((
            self.metadata.name.clone(),
            Sample { began: ended.saturating_sub(window.as_secs().max(0)), ended, amounts },
        ))
    }
}

impl MetricsApi {
    /// Lists the metrics of a namespace's pods, or without a namespace those of the nodes.
    pub async fn list(
        &self,
        client: &Client,
        namespace: Option<&str>,
        selector: &Selector,
    ) -> Result<Vec<ReportedUsage>, Fault> {
        let kind = namespace.map_or_else(|| "nodes".to_owned(), |namespace| format!("namespaces/{namespace}/pods"));
        let first = self.version.load(Ordering::Relaxed);
        for index in [first, 1 - first] {
            let request = Request::new(format!("/apis/metrics.k8s.io/{}/{kind}", VERSIONS[index]))
                .list(&ListParams::default().labels(&selector.to_string()));
            match call(async { client.request::<List>(request.map_err(kube::Error::BuildRequest)?).await }).await {
                Ok(list) => {
                    self.version.store(index, Ordering::Relaxed);
                    return Ok(list.items.unwrap_or_default());
                }
                Err(ApiError { code: ApiError::NOT_FOUND, .. }) => {}
                Err(error) => {
                    return Err(Fault { reason: "MetricsAPIUnavailable", ..error.fault("read metrics.k8s.io") });
                }
            }
        }
        Err(Fault::waiting(
            "MetricsAPIMissing",
            "the cluster does not serve metrics.k8s.io; install metrics-server, or use Prometheus",
        ))
    }
}
