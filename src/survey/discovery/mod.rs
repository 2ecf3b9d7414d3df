//! Finds the cluster's Prometheus, and checks that it holds this cluster and no other.

mod charts;
mod proof;

use anyhow::{bail, ensure};
use charts::StoreCandidate;
use futures::future::join_all;
use kube::Client;
pub use proof::Witnesses;

use super::Terms;
use crate::{
    fault::{ApiError, Fault},
    source::{
        listing,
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

/// The times at which a store is looked into, as shares of the survey's period before now.
const LOOKS_BACK: [f64; 4] = [0.0, 0.25, 0.55, 0.95];

/// A server that has passed `check`.
pub struct Checked {
    pub server: Server,
    /// It has pods that run in this cluster.
    pub is_proven: bool,
    /// At how many of the times that were tried it has containers' usage.
    reach: usize,
}

/// The server with the longest history of this cluster, and its Service's namespace and name.
pub async fn find(
    client: &Client,
    config: &ServerConfig,
    witnesses: &Witnesses,
    terms: &Terms,
) -> anyhow::Result<(Checked, String)> {
    // Anyone who may create a Service can make it look like Prometheus, and any other header may hold a credential.
    if let Some(name) = config.headers.keys().find(|name| !name.eq_ignore_ascii_case(TENANT_HEADER)) {
        bail!(
            "the header {name} is sent only to a server that you name, and not to a Service that is found; {BY_HAND}"
        );
    }
    let mut candidates = candidates(client, terms.namespace.as_deref().unwrap_or(client.default_namespace())).await?;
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
    let answers = join_all(servers.into_iter().map(|server| check(server, witnesses, terms))).await;

    // A cluster may have a second Prometheus that scrapes no kubelet, or one that keeps a day beside a store that keeps more.
    let mut passed = Vec::new();
    let mut failed = Vec::new();
    for (answer, candidate) in answers.into_iter().zip(candidates) {
        match answer {
            Ok(checked) => passed.push((checked, candidate.name)),
            Err(error) => failed.push((error, candidate.name)),
        }
    }
    let best = passed.into_iter().min_by_key(|(checked, _)| std::cmp::Reverse((checked.is_proven, checked.reach)));
    let refusal = failed.iter().find(|(error, _)| !error.is::<Fault>());
    match (best, refusal) {
        (Some(best), refusal) if best.0.reach > 0 || refusal.is_none() => {
            if let Some((error, name)) = refusal
                && best.0.reach < LOOKS_BACK.len()
            {
                tracing::warn!("The Service {name} may have a longer history, but {error}.");
            }
            Ok(best)
        }
        (_, Some((error, name))) => bail!("cannot use the Service {name}: {error}"),
        (_, None) => {
            let faults: Vec<String> = failed.iter().map(|(error, _)| error.to_string()).collect();
            let advice = if is_openshift { ON_OPENSHIFT } else { BY_HAND };
            bail!("no Prometheus answers through the API server's proxy; {advice}\n  {}", faults.join("\n  "))
        }
    }
}

/// Refuses a store whose series are of another cluster, or of several. A `Fault` is a query that failed.
pub async fn check(server: Server, witnesses: &Witnesses, terms: &Terms) -> anyhow::Result<Checked> {
    let mut counts = Vec::new();
    for share in LOOKS_BACK {
        let at = (share > 0.0).then(|| terms.now as f64 - share * terms.last.secs() as f64);
        counts.push(clusters(&server, at).await?);
    }
    let (count, reach) = (counts.iter().max().unwrap_or(&0), counts.iter().filter(|count| **count > 0).count());
    ensure!(*count <= 1, "this Prometheus holds {count} clusters; choose yours with --matcher cluster=NAME");
    require_one_cluster(&server).await?;
    let is_proven = witnesses.are_in(&server).await?;
    ensure!(
        is_proven || reach == 0 || witnesses.is_empty(),
        "this Prometheus has none of the pods that run here, such as {}, so its history is another cluster's; check --context, --prometheus and --matcher",
        witnesses.example()
    );
    Ok(Checked { server, is_proven, reach })
}

/// Namesakes in several clusters would be added up to one workload, whichever label tells them apart.
async fn require_one_cluster(server: &Server) -> anyhow::Result<()> {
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

/// Counts the clusters whose containers' usage the server has at this time, or now.
async fn clusters(server: &Server, at: Option<f64>) -> Result<usize, Fault> {
    let series = promql::every_container(&server.matchers);
    let answer = server.instant(&format!("count(count by (cluster) ({series}))"), at).await?;
    Ok(answer.value.map_or(0, |count| count as usize))
}
