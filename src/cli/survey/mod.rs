//! `foresail survey`

mod arguments;

use std::sync::Arc;

use anyhow::{Context, anyhow, bail};
use arguments::SurveyFormat;
pub use arguments::{Arguments, EXAMPLES};
use jiff::{Timestamp, tz::TimeZone};
use kube::{
    Client, Config,
    config::{KubeConfigOptions, Kubeconfig},
};
use serde_json::json;

use super::output::{self, wrapped};
use crate::{
    backtest::page::Page,
    source::prometheus::Server,
    survey::{
        Nodes, PoolAdvice, Row, Survey, SurveyTotals, Terms, discovery,
        inventory::{SurveyedWorkload, WorkloadSearch},
        manifest, patch,
        report::{self, Width},
    },
};

impl Arguments {
    pub async fn run(self) -> anyhow::Result<()> {
        let terms = Arc::new(self.terms()?);
        self.check_destinations()?;
        let client = self.connect().await?;
        let mut warnings = Vec::new();
        let workloads = self.workloads(&client, &mut warnings).await?;
        if let Some(id) = terms.hints.keys().find(|id| workloads.iter().all(|workload| workload.id() != **id)) {
            bail!(
                "--query or --unit-capacity names {id}, which is not among the workloads; check its name and --selector"
            );
        }
        let nodes = Nodes::read(&client).await.unwrap_or_else(|error| {
            warnings.push(format!("Nodes are left out: {}.", error.fault("list all nodes and pods")));
            Nodes::default()
        });
        warnings.iter().for_each(output::warn);
        let (server, source) = self.server(&client).await?;
        let notes = notes(&terms, &source);

        let bar = output::progress(workloads.len());
        bar.set_message(format!("of {} workloads", workloads.len()));
        bar.enable_steady_tick(std::time::Duration::from_secs(1));
        let survey = Survey { client, server, nodes, terms: terms.clone() };
        let rows = survey.run(workloads, || bar.inc(1)).await;
        let pools = survey.pools(&rows, self.namespace.is_some() || self.selector.is_some());
        bar.finish_and_clear();

        // The result is shown first, so that a file that cannot be written does not lose it.
        let totals = SurveyTotals::of(&rows, &pools);
        output::print(&match self.output {
            SurveyFormat::Table | SurveyFormat::Wide => {
                self.text(&rows, &pools, &totals, &notes, &terms.prices.currency)
            }
            SurveyFormat::Json => {
                let mut prices = json!(terms.prices);
                prices["gpuPerMonth"] = terms.gpu_price.into();
                let result = json!({"workloads": rows, "pools": pools, "totals": totals, "prices": prices, "notes": notes, "warnings": warnings});
                format!("{result:#}")
            }
            SurveyFormat::Csv => report::csv(&rows)?,
        })?;
        if let Some(path) = &self.report {
            let page =
                report::page(self.frame(&terms, [warnings, notes].concat()), &rows, &pools, &terms.prices.currency);
            output::write(path, &page.html())?;
        }
        for (folder, files) in [(&self.manifests, manifest::all(&rows)?), (&self.patches, patch::all(&rows)?)] {
            let Some(folder) = folder else { continue };
            files.iter().try_for_each(|(name, text)| output::write(&folder.join(name.as_str()), text))?;
        }
        Ok(())
    }

    fn text(
        &self,
        rows: &[Row],
        pools: &[PoolAdvice],
        totals: &SurveyTotals,
        notes: &[String],
        currency: &str,
    ) -> String {
        let is_wide = matches!(self.output, SurveyFormat::Wide);
        let (headings, rows) = report::table(rows, if is_wide { Width::Unlimited } else { Width::Terminal });
        let workloads = if is_wide {
            let lines = std::iter::once((headings, "Reason".to_owned())).chain(rows);
            output::table(&lines.map(|(cells, reason)| [cells, vec![reason]].concat()).collect::<Vec<_>>())
        } else {
            output::table_with_remarks(headings, rows)
        };
        let notes: Vec<String> = notes.iter().map(|note| wrapped(note, "")).collect();
        let pools = (!pools.is_empty()).then(|| output::table(&report::pools(pools)));
        let ending = [wrapped(&report::waste(totals, currency), ""), report::summary(totals, currency)];
        [notes.join("\n"), workloads].into_iter().chain(pools).chain(ending).collect::<Vec<_>>().join("\n\n")
    }

    /// What a reader who is sent the page must know first.
    fn frame(&self, terms: &Terms, notes: Vec<String>) -> Page {
        let zone = TimeZone::get(&terms.spec.forecast.time_zone).unwrap_or(TimeZone::UTC);
        let context = self.context.clone().or_else(|| Kubeconfig::read().ok()?.current_context);
        let date = Timestamp::from_second(terms.now).unwrap_or_default().to_zoned(zone.clone());
        let facts = [
            context.map(|name| format!("Cluster {name}")),
            self.namespace.as_ref().map(|name| format!("Namespace {name}")),
            Some(date.strftime("%-d %B %Y, %H:%M %Z").to_string()),
            Some(format!("Money in {}", terms.prices.currency)),
        ];
        Page { facts: facts.into_iter().flatten().collect(), notes, ..Page::new(&zone) }
    }

    fn check_destinations(&self) -> anyhow::Result<()> {
        for folder in self.manifests.iter().chain(&self.patches) {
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
        super::run::client_for(config)
    }

    async fn workloads(&self, client: &Client, warnings: &mut Vec<String>) -> anyhow::Result<Vec<SurveyedWorkload>> {
        let search = |namespace| WorkloadSearch { client, namespace, selector: self.selector.as_deref() };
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
}

fn notes(Terms { spec, step, last, prices, gpu_price, .. }: &Terms, source: &str) -> Vec<String> {
    vec![
        format!("History: up to {last} in bins of {step}, from {source}. Its first third is warm-up, up to 7d."),
        format!("The promise: under {}% of the requests, {}% of the time.", spec.threshold, spec.confidence),
        prices.note(),
        format!(
            "A GPU costs {gpu_price} with its share of a node, whose CPU and memory then cost nothing; see --gpu-price."
        ),
        "Figures are means, now → with Foresail. Now is a replay of the present autoscaler, or the fixed count."
            .to_owned(),
        "CPU use is the mean, and Mem peak the highest memory of any pod, each as a share of today's request."
            .to_owned(),
    ]
}
