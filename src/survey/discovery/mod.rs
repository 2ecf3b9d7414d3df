//! Finds the cluster's Prometheus, and checks that it holds this cluster alone.

mod charts;

use anyhow::{bail, ensure};
use charts::StoreCandidate;
use futures::future::join_all;
use kube::Client;

use crate::source::listing;
use crate::{
    fault::{ApiError, Fault},
    source::{
        prometheus::{Server, ServerConfig},
        promql,
    },
};

/// Where to look without the right to list Services everywhere.
const USUAL_NAMESPACES: [&str; 5] =
    ["monitoring", "prometheus", "observability", "kube-prometheus-stack", "openshift-monitoring"];
/// It names a tenant of Mimir or Cortex, and is no secret.
const TENANT_HEADER: &str = "X-Scope-OrgID";
const MAX_TRIED: usize = 8;
/// Its Prometheus wants a token, and the API server's proxy passes none on.
const ON_OPENSHIFT: &str = "give the https address of `oc get route thanos-querier -n openshift-monitoring` with --prometheus, and the output of `oc whoami -t` in --bearer-token-file";
const BY_HAND: &str = "give its address with --prometheus, if need be through `kubectl port-forward`";

/// The server, and its Service's namespace and name.
pub async fn find(client: &Client, namespace: &str, config: &ServerConfig) -> anyhow::Result<(Server, String)> {
    // Anyone who may create a Service can make it look like Prometheus, and any other header may hold a credential.
    if let Some(name) = config.headers.keys().find(|name| !name.eq_ignore_ascii_case(TENANT_HEADER)) {
        bail!(
            "the header {name} is sent only to a server that you name, and not to a Service that is found; {BY_HAND}"
        );
    }
    let mut candidates = candidates(client, namespace).await?;
    ensure!(
        !candidates.is_empty(),
        "found no Service of Prometheus, Thanos, Mimir or VictoriaMetrics that you may list; {BY_HAND}"
    );
    candidates.sort();
    candidates.truncate(MAX_TRIED);
    let is_openshift = candidates.iter().any(|candidate| candidate.name.starts_with("openshift-"));
    let server =
        |StoreCandidate { name, path, .. }: &StoreCandidate| Server::behind(client, name, path, config.clone());
    let servers = candidates.iter().map(server).collect::<Result<Vec<_>, _>>()?;
    let answers = join_all(servers.iter().map(clusters)).await;

    // A cluster may have a second Prometheus that scrapes no kubelet.
    let with_usage = answers.iter().position(|answer| answer.as_ref().is_ok_and(|clusters| *clusters > 0));
    let chosen = with_usage.or_else(|| answers.iter().position(Result::is_ok));
    let Some((server, candidate)) = chosen.and_then(|index| servers.into_iter().zip(candidates).nth(index)) else {
        let faults: Vec<String> = answers.into_iter().filter_map(Result::err).map(|fault| fault.message).collect();
        let advice = if is_openshift { ON_OPENSHIFT } else { BY_HAND };
        bail!("no Prometheus answers through the API server's proxy; {advice}\n  {}", faults.join("\n  "));
    };
    Ok((server, candidate.name))
}

/// Namesakes in several clusters would be added up to one workload.
pub async fn check(server: &Server) -> anyhow::Result<()> {
    let count = clusters(server).await?;
    ensure!(count <= 1, "this Prometheus holds {count} clusters; choose yours with --matcher cluster=NAME");
    let series = promql::every_container(&server.matchers);
    let labels = server.label_names(&series).await?;
    for label in labels.iter().filter(|label| label.to_lowercase().contains("cluster")) {
        let Some(query) = promql::value_count(label, &server.matchers) else { continue };
        let count = server.instant(&query, None).await?.value.unwrap_or(0.0);
        ensure!(count <= 1.0, "this Prometheus holds {count} clusters; choose yours with --matcher {label}=NAME");
    }
    let count = server.instant(&promql::cluster_count(&server.matchers), None).await?.value.unwrap_or(0.0);
    ensure!(
        count <= 1.0,
        "this Prometheus holds {count} clusters; choose yours with --matcher LABEL=NAME, by one of the labels {}",
        labels.join(", ")
    );
    Ok(())
}

async fn candidates(client: &Client, namespace: &str) -> Result<Vec<StoreCandidate>, Fault> {
    let list = async |namespace| listing::all(&listing::api(client, namespace, "v1", "Service"), None).await;
    let services = match list(None).await {
        Err(ApiError { code: ApiError::FORBIDDEN, .. }) => {
            let others = USUAL_NAMESPACES.into_iter().filter(|usual| *usual != namespace);
            let lists = join_all(others.chain([namespace]).map(|namespace| list(Some(namespace)))).await;
            lists.into_iter().flatten().flatten().collect()
        }
        listed => listed.map_err(|error| error.fault("list Services"))?,
    };
    Ok(services.iter().filter_map(StoreCandidate::of).collect())
}

/// Of how many clusters the server has containers' usage now.
async fn clusters(server: &Server) -> Result<usize, Fault> {
    let series = promql::every_container(&server.matchers);
    let answer = server.instant(&format!("count(count by (cluster) ({series}))"), None).await?;
    Ok(answer.value.map_or(0, |count| count as usize))
}
