//! `foresail survey`

mod arguments;

use std::sync::Arc;

use anyhow::{Context, anyhow};
use arguments::Format;
pub use arguments::{Arguments, EXAMPLES};
use kube::{Client, Config, config::KubeConfigOptions};
use serde_json::json;

use super::output::{self, printable};
use crate::{
    source::prometheus::Server,
    survey::{
        Row, Survey, Terms, Totals, discovery,
        inventory::{Search, Workload},
        manifest, report,
    },
};

impl Arguments {
    pub async fn run(self) -> anyhow::Result<()> {
        let terms = Arc::new(self.terms()?);
        self.check_destinations()?;
        let client = self.connect().await?;
        let mut warnings = Vec::new();
        let workloads = self.workloads(&client, &mut warnings).await?;
        warnings.iter().for_each(|warning| eprintln!("warning: {}", printable(warning)));
        let (server, source) = self.server(&client).await?;
        let notes = notes(&terms, &source);

        let bar = output::progress(workloads.len());
        bar.set_message(format!("of {} workloads", workloads.len()));
        bar.enable_steady_tick(std::time::Duration::from_secs(1));
        let rows = Survey { client, server, terms: terms.clone() }.run(workloads, || bar.inc(1)).await;
        bar.finish_and_clear();

        // The result is shown first, so that a file that cannot be written does not lose it.
        let totals = Totals::of(&rows);
        output::print(&match self.output {
            Format::Table => {
                let table = output::table(&report::table(&rows));
                format!("{}\n\n{table}\n\n{}", notes.join("\n"), report::summary(&totals))
            }
            Format::Json => {
                let prices = terms.prices;
                let result = json!({"workloads": rows, "totals": totals, "prices": prices, "notes": notes, "warnings": warnings});
                format!("{result:#}")
            }
            Format::Csv => report::csv(&rows)?,
        })?;
        self.write_files(&rows, &[warnings, notes].concat())
    }

    fn check_destinations(&self) -> anyhow::Result<()> {
        if let Some(folder) = &self.manifests {
            std::fs::create_dir_all(folder).with_context(|| format!("cannot make the folder {}", folder.display()))?;
        }
        output::check_destinations(&[self.report.as_deref()], &[])
    }

    async fn connect(&self) -> anyhow::Result<Client> {
        let config = match self.context.clone() {
            Some(context) => {
                let options = KubeConfigOptions { context: Some(context.clone()), ..KubeConfigOptions::default() };
                Config::from_kubeconfig(&options).await.map_err(|error| {
                    anyhow!("cannot use the context {context:?}; see `kubectl config get-contexts` ({error})")
                })?
            }
            None => {
                Config::infer().await.map_err(|error| anyhow!("cannot find a cluster; set KUBECONFIG ({error})"))?
            }
        };
        Ok(config.try_into()?)
    }

    async fn workloads(&self, client: &Client, warnings: &mut Vec<String>) -> anyhow::Result<Vec<Workload>> {
        let search = |namespace| Search { client, namespace, selector: self.selector.as_deref() };
        let workloads = match search(self.namespace.as_deref()).workloads(warnings).await {
            Err(fault) if fault.reason == "Forbidden" && self.namespace.is_none() && !self.all_namespaces => {
                let own = client.default_namespace();
                *warnings =
                    vec![format!("You may not list the whole cluster, so only the namespace {own} is surveyed.")];
                search(Some(own)).workloads(warnings).await.context("name a namespace of yours with --namespace")?
            }
            listed => listed?,
        };
        if workloads.is_empty() {
            warnings.push("There are no workloads here; check --context, --namespace and --selector.".to_owned());
        }
        Ok(workloads)
    }

    /// Also says which it is.
    async fn server(&self, client: &Client) -> anyhow::Result<(Server, String)> {
        let config = self.server_config()?;
        let (server, source) = match &self.prometheus {
            Some(_) => (Server::new("--prometheus", config)?, "the given Prometheus".to_owned()),
            None => {
                let namespace = self.namespace.as_deref().unwrap_or(client.default_namespace());
                let (server, service) = discovery::find(client, namespace, &config).await?;
                (server, format!("the Service {service}"))
            }
        };
        discovery::check(&server).await?;
        Ok((server, source))
    }

    fn write_files(&self, rows: &[Row], notes: &[String]) -> anyhow::Result<()> {
        if let Some(path) = &self.report {
            output::write(path, &report::page(rows, notes).html())?;
        }
        if let Some(folder) = &self.manifests {
            for (name, text) in manifest::all(rows)? {
                output::write(&folder.join(name), &text)?;
            }
        }
        Ok(())
    }
}

fn notes(Terms { spec, step, last, prices, .. }: &Terms, source: &str) -> Vec<String> {
    vec![
        format!("History: up to {last} in bins of {step}, from {source}. Its first third is warm-up, up to 7d."),
        format!("The promise: under {}% of the requests, {}% of the time.", spec.threshold, spec.confidence),
        format!(
            "Prices a month: {} for a core and {} for a GiB; set them with --core-price and --gib-price.",
            prices.core_per_month, prices.gib_per_month
        ),
        "Figures are means, now → with Foresail. Now is a replay of the present autoscaler, or the fixed count."
            .to_owned(),
    ]
}
