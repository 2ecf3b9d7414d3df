//! `foresail restore`: has the operator put everything back, and waits until it has.

use std::time::Duration;

use anyhow::{bail, ensure};
use jiff::{SignedDuration, Timestamp};
use k8s_openapi::api::coordination::v1::Lease;
use kube::{
    Api, Client, ResourceExt,
    api::{DynamicObject, PostParams},
};
use tokio::time::Instant;

use super::output::{self, printable};
use crate::{
    actuation::held_minimum,
    controller::{API_VERSION, LEAVING_ANNOTATION},
    fault::{ApiError, call, found},
    policy::nodes::Mark,
    series::Span,
    source::{cluster::node_facts::MARK_ANNOTATION, listing},
};

const INTERVAL: Duration = Duration::from_secs(4);
/// By then each process has read its Lease, or has lost its right to write.
const NOTICE: Duration = Duration::from_secs(20);
/// Scaling goes on after this, unless Foresail has been removed.
const HOLD: SignedDuration = SignedDuration::from_mins(10);

/// Says what an object has left of Foresail's work.
type Trace = fn(&DynamicObject) -> Option<&'static str>;

const TRACES: [(&str, &str, Trace); 5] = [
    (API_VERSION, "ResizeRecord", |_| Some("its pods are still resized")),
    (API_VERSION, "InitialSizeTable", |_| Some("new pods still get other sizes")),
    (API_VERSION, "PredictiveScaler", |it| {
        (it.data["status"]["placeholders"].as_i64() > Some(0)).then_some("it still has placeholders")
    }),
    ("autoscaling/v2", "HorizontalPodAutoscaler", raised_minimum),
    ("keda.sh/v1alpha1", "ScaledObject", raised_minimum),
];

#[derive(clap::Args)]
pub struct Arguments {
    /// The operator's namespace
    #[arg(long, short, default_value = "foresail")]
    namespace: String,
    /// The operator's Lease; repeat it for each shard
    #[arg(long, value_name = "NAME", default_value = "foresail")]
    lease_name: Vec<String>,
    /// A namespace that the operator serves; repeat it for each [default: all]
    #[arg(long, value_name = "NAMESPACE")]
    served: Vec<String>,
    /// How long to wait
    #[arg(long, value_name = "TIME", default_value = "4m")]
    timeout: Span,
}

impl Arguments {
    pub async fn run(self) -> anyhow::Result<()> {
        let client = super::run::connect().await?;
        let mut asked = None;
        let deadline = Instant::now() + Duration::from_secs(self.timeout.secs().unsigned_abs()).max(2 * NOTICE);
        loop {
            if self.ask(&client).await? {
                asked.get_or_insert_with(Instant::now);
            }
            let (left, unread) = self.leftovers(&client).await?;
            if left.is_empty() && asked.is_some_and(|at| at.elapsed() >= NOTICE) {
                let unread =
                    unread.iter().map(|kind| format!("{kind}s were not checked, for lack of the right to list them."));
                let unscaled = self.unscaled(&client).await?.into_iter().map(|id| {
                    format!("Nothing scales the workload of {id} now; `foresail explain {id} --hpa` prints the HPA that it replaced.")
                });
                let done = "All is put back. Scaling goes on in five to ten minutes, unless Foresail is removed.";
                return output::print(&unread.chain(unscaled).chain([done.to_owned()]).collect::<Vec<_>>().join("\n"));
            }
            ensure!(
                Instant::now() < deadline,
                "not all is put back; check that the operator runs, and read its log\n{}",
                left.join("\n")
            );
            tokio::time::sleep(INTERVAL).await;
        }
    }

    /// Says whether every Lease now has the annotation. A leader's renewal may get in the way.
    async fn ask(&self, client: &Client) -> anyhow::Result<bool> {
        let api = Api::<Lease>::namespaced(client.clone(), &self.namespace);
        let mut is_asked = true;
        for name in &self.lease_name {
            let Some(mut lease) = call(api.get_opt(name)).await.map_err(|error| error.fault("read the Lease"))? else {
                bail!(
                    "there is no Lease {name} in {}; name the operator's with --namespace and --lease-name",
                    self.namespace
                );
            };
            let until = lease.annotations().get(LEAVING_ANNOTATION).and_then(|time| time.parse::<Timestamp>().ok());
            if until < Some(Timestamp::now() + HOLD / 2) {
                lease
                    .annotations_mut()
                    .insert(LEAVING_ANNOTATION.to_owned(), format!("{:.0}", Timestamp::now() + HOLD));
                match call(api.replace(name, &PostParams::default(), &lease)).await {
                    Err(error) if error.code == ApiError::CONFLICT => is_asked = false,
                    written => drop(written.map_err(|error| error.fault("write the Lease"))?),
                }
            }
        }
        Ok(is_asked)
    }

    /// What is not put back yet, and the kinds that may not be listed. The operator has no right to kinds that it may
    /// not change.
    async fn leftovers(&self, client: &Client) -> anyhow::Result<(Vec<String>, Vec<&'static str>)> {
        let mut left = Vec::new();
        let mut unread = Vec::new();
        let mut note = |kind, listed: Result<Vec<String>, ApiError>| match found(listed) {
            Err(error) if error.code == ApiError::FORBIDDEN => {
                unread.push(kind);
                Ok(())
            }
            listed => listed
                .map(|it| left.extend(it.unwrap_or_default()))
                .map_err(|error| error.fault(format_args!("list {kind}s"))),
        };
        for (version, kind, trace) in TRACES {
            let line = |it: DynamicObject| Some(printable(&format!("{kind} {}: {}", id(&it), trace(&it)?)));
            note(kind, self.list(client, version, kind, line).await)?;
        }
        let line = |node: DynamicObject| {
            let mark: Mark = serde_json::from_str(node.annotations().get(MARK_ANNOTATION)?).ok()?;
            let is_served = |(namespace, _)| self.served.is_empty() || self.served.iter().any(|it| it == namespace);
            mark.owner
                .split_once('/')
                .is_some_and(is_served)
                .then(|| format!("Node {}: it is still marked", node.name_any()))
        };
        note("Node", listing::summaries(&listing::api(client, None, "v1", "Node"), None, line).await)?;
        Ok((left, unread))
    }

    async fn unscaled(&self, client: &Client) -> anyhow::Result<Vec<String>> {
        let unscaled = |it: DynamicObject| {
            it.data["status"]["conditions"].as_array()?.iter().any(|it| it["reason"] == "NoAutoscaler").then(|| id(&it))
        };
        let listed = found(self.list(client, API_VERSION, "PredictiveScaler", unscaled).await);
        Ok(listed.map_err(|error| error.fault("list PredictiveScalers"))?.unwrap_or_default())
    }

    async fn list(
        &self,
        client: &Client,
        version: &str,
        kind: &str,
        line: impl Fn(DynamicObject) -> Option<String>,
    ) -> Result<Vec<String>, ApiError> {
        let named = self.served.iter().map(|it| Some(it.as_str()));
        let mut lines = Vec::new();
        for namespace in named.chain(self.served.is_empty().then_some(None)) {
            lines.extend(listing::summaries(&listing::api(client, namespace, version, kind), None, &line).await?);
        }
        Ok(lines)
    }
}

fn raised_minimum(autoscaler: &DynamicObject) -> Option<&'static str> {
    held_minimum(autoscaler).map(|_| "its minimum is still raised")
}

fn id(object: &DynamicObject) -> String {
    format!("{}/{}", object.namespace().unwrap_or_default(), object.name_any())
}
