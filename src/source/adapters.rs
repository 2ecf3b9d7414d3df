//! custom.metrics.k8s.io and external.metrics.k8s.io, asked as the HPA asks them.

use jiff::Timestamp;
use kube::{Client, core::GroupVersionKind, discovery::pinned_kind};
use reqwest::Url;
use serde::Deserialize;
use serde_json::Value;

use super::measure::AdapterValue;
use crate::{
    api::{About, AdapterQuery, TargetRef, quantity::Quantity},
    fault::{ApiError, Fault, call, found},
    policy::nodes::Selector,
};

const CUSTOM: (&str, &[&str]) = ("custom.metrics.k8s.io", &["v1beta2", "v1beta1"]);
const EXTERNAL: (&str, &[&str]) = ("external.metrics.k8s.io", &["v1beta1"]);

/// What one metric has found out about the cluster.
#[derive(Default)]
pub struct AdapterLink {
    /// The described object's resource, such as `ingresses.networking.k8s.io`.
    resource: Option<String>,
}

#[derive(Deserialize)]
struct List {
    items: Option<Vec<Value>>,
}

impl AdapterLink {
    /// `pods` selects the workload's.
    pub async fn read(
        &mut self,
        client: &Client,
        namespace: &str,
        query: &AdapterQuery,
        pods: Option<&Selector>,
    ) -> Result<Vec<AdapterValue>, Fault> {
        let own = ("metricLabelSelector", Some(&query.selector));
        let ((group, versions), subject, selectors) = match &query.about {
            About::Pods => (CUSTOM, "pods/*/".to_owned(), vec![("labelSelector", pods), own]),
            About::Object(object) => (CUSTOM, self.path_to(client, object).await?, vec![own]),
            About::External => (EXTERNAL, String::new(), vec![("labelSelector", Some(&query.selector))]),
        };
        let name = &query.name;
        for version in versions {
            let request = get(&format!("/apis/{group}/{version}/namespaces/{namespace}/{subject}{name}"), &selectors)?;
            let unavailable = |error: ApiError| Fault {
                reason: "AdapterUnavailable",
                ..error.fault(format!("read {name} in {group}"))
            };
            if let Some(list) = found(call(client.request::<List>(request)).await).map_err(unavailable)? {
                return Ok(list.items.iter().flatten().map(value_of).collect());
            }
        }
        let message =
            format!("{group} does not have {name}; check that an adapter is installed, and has a rule for it");
        Err(Fault::waiting("MetricNotFound", message))
    }

    async fn path_to(&mut self, client: &Client, object: &TargetRef) -> Result<String, Fault> {
        // Whichever is named, the HPA reads its own namespace's metric. So a tenant sees no other's.
        if (object.group(), object.kind.as_str()) == ("", "Namespace") {
            return Ok("metrics/".to_owned());
        }
        let resource = match self.resource.take() {
            Some(known) => known,
            None => discover(client, object).await?,
        };
        Ok(format!("{}/{}/", self.resource.insert(resource), object.name))
    }
}

async fn discover(client: &Client, object: &TargetRef) -> Result<String, Fault> {
    let version = object.api_version.rsplit('/').next().unwrap_or_default();
    let kind = GroupVersionKind::gvk(object.group(), version, &object.kind);
    let discovered = call(pinned_kind(client, &kind)).await;
    let (resource, _) = discovered.map_err(|error| error.fault(format!("find the kind of the described {object}")))?;
    Ok(format!("{}.{}", resource.plural, resource.group).trim_end_matches('.').to_owned())
}

fn get(path: &str, selectors: &[(&str, Option<&Selector>)]) -> Result<http::Request<Vec<u8>>, Fault> {
    let invalid = |error: String| Fault::stalled("InvalidSpec", format!("metrics: cannot ask for {path}: {error}"));
    let given = selectors.iter().filter_map(|(name, selector)| Some((name, (*selector)?.to_string())));
    // Only the query of this address is used.
    let encoded = Url::parse_with_params("http://query.invalid", given.filter(|(_, selector)| !selector.is_empty()));
    let encoded = encoded.map_err(|error| invalid(error.to_string()))?;
    let request = http::Request::get(format!("{path}?{}", encoded.query().unwrap_or_default()));
    request.body(Vec::new()).map_err(|error| invalid(error.to_string()))
}

fn value_of(item: &Value) -> AdapterValue {
    AdapterValue {
        object: item["describedObject"]["name"].as_str().unwrap_or_default().to_owned(),
        amount: Quantity(item["value"].clone()).amount(),
        at: item["timestamp"].as_str().and_then(|time| time.parse::<Timestamp>().ok()).map(Timestamp::as_second),
    }
}
