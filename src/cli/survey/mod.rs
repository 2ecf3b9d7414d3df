//! `foresail survey`

mod arguments;
mod folder;

use std::{process::ExitCode, sync::Arc};

use anyhow::{Context, anyhow, bail, ensure};
use arguments::SurveyFormat;
pub use arguments::{Arguments, EXAMPLES};
use jiff::{Timestamp, tz::TimeZone};
use kube::{
    Client, Config, ResourceExt,
    config::{KubeConfigOptions, Kubeconfig},
};
use serde_json::json;

use super::output::{self, wrapped};
use crate::{
    backtest::page::Page,
    fault::{call, found},
    policy::nodes::Namespaces,
    source::{listing, prometheus::Server},
    survey::{
        Findings, Survey, Terms,
        discovery::{self, Checked, Witnesses},
        files,
        inventory::{Inventory, WorkloadSearch},
        report::{self, Width},
    },
};

/// 1 is for a survey with no result, and 2 for wrong flags.
const PARTIAL: u8 = 3;

impl Arguments {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let mut terms = self.terms()?;
        self.check_destinations()?;
        let client = self.connect().await?;
        let inventory = self.inventory(&client, &mut terms).await?;
        if let Some(id) = terms.hints.keys().find(|id| inventory.workloads.iter().all(|workload| workload.id() != **id))
        {
            bail!(
                "--query or --unit-capacity names {id}, which is not among the workloads; check its name and --selector"
            );
        }
        let (Checked { server, is_proven, .. }, source) = self.server(&client, &inventory, &terms).await?;
        let notes = notes(&terms, &source);
        let namespaces = namespaces(&client, &terms).await;

        let bar = output::progress(inventory.workloads.len());
        bar.set_message(format!("of {} workloads", inventory.workloads.len()));
        bar.enable_steady_tick(std::time::Duration::from_secs(1));
        let survey = Survey { server, is_proven, terms: Arc::new(terms), namespaces };
        let findings = survey.run(inventory, || bar.inc(1)).await;
        let terms = &*survey.terms;
        bar.finish_and_clear();
        findings.warnings.iter().for_each(output::warn);

        // The result is shown first, so that a file that cannot be written does not lose it.
        output::print(&match self.output {
            SurveyFormat::Table | SurveyFormat::Wide => self.text(&findings, &notes, terms),
            SurveyFormat::Json => {
                let Findings { rows, pools, totals, warnings, is_partial, .. } = &findings;
                let result = json!({"workloads": rows, "pools": pools, "totals": totals, "prices": terms.prices, "notes": notes, "warnings": warnings, "partial": is_partial});
                format!("{result:#}")
            }
            SurveyFormat::Csv => report::csv(&findings.rows)?,
        })?;
        if let Some(path) = &self.report {
            let frame = self.frame(terms, [findings.warnings.clone(), notes].concat());
            output::write(path, &report::page(frame, &findings, terms).html())?;
        }
        if let Some(path) = &self.manifests {
            folder::update(path, |earlier| files::manifests(&findings, terms, earlier))?;
        }
        if let Some(path) = &self.patches {
            folder::update(path, |earlier| files::patches(&findings, terms, earlier))?;
        }
        Ok(if findings.is_partial { ExitCode::from(PARTIAL) } else { ExitCode::SUCCESS })
    }

    fn text(&self, findings @ Findings { pools, totals, .. }: &Findings, notes: &[String], terms: &Terms) -> String {
        let is_wide = matches!(self.output, SurveyFormat::Wide);
        let (headings, rows) = report::table(&findings.rows, if is_wide { Width::Unlimited } else { Width::Terminal });
        let workloads = if is_wide {
            let lines = std::iter::once((headings, "Reason".to_owned())).chain(rows);
            output::table(&lines.map(|(cells, reason)| [cells, vec![reason]].concat()).collect::<Vec<_>>())
        } else {
            output::table_with_remarks(headings, rows)
        };
        let notes: Vec<String> = notes.iter().map(|note| wrapped(note, "")).collect();
        let pools = (!pools.is_empty()).then(|| output::table(&report::pools(pools)));
        let groups = terms.group_by.as_ref().map(|label| output::table(&report::groups(label, totals)));
        let answer = [report::summary(findings, &terms.prices.currency), wrapped(&report::waste(totals), "")];
        let parts = answer.into_iter().chain([workloads]).chain(pools).chain(groups).chain([notes.join("\n")]);
        parts.collect::<Vec<_>>().join("\n\n")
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
        let [manifests, patches] = [&self.manifests, &self.patches].map(|it| it.as_ref()?.canonicalize().ok());
        ensure!(manifests.is_none() || manifests != patches, "give --manifests and --patches a folder each");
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

    /// Narrows the `terms` to one namespace if no more may be listed.
    async fn inventory(&self, client: &Client, terms: &mut Terms) -> anyhow::Result<Inventory> {
        let search = |namespace| WorkloadSearch { client, namespace, selector: self.selector.as_deref() };
        let mut inventory = match search(self.namespace.as_deref()).run().await {
            Err(fault) if fault.reason == "Forbidden" && self.namespace.is_none() && !self.all_namespaces => {
                let own = client.default_namespace();
                terms.namespace = Some(own.to_owned());
                let mut inventory =
                    search(Some(own)).run().await.context("name a namespace of yours with --namespace")?;
                let warning = format!("You may not list the whole cluster, so only the namespace {own} is surveyed.");
                inventory.warnings.insert(0, warning);
                inventory
            }
            listed => listed?,
        };
        if inventory.workloads.is_empty() {
            if let Some(name) = &self.namespace {
                let read = found(call(listing::api(client, None, "v1", "Namespace").get(name)).await);
                ensure!(!matches!(read, Ok(None)), "there is no namespace {name}; check --namespace and --context");
            }
            inventory
                .warnings
                .push("There are no workloads here; check --context, --namespace and --selector.".to_owned());
        }
        Ok(inventory)
    }

    /// Finds and checks the Prometheus to read, and says which it is.
    async fn server(&self, client: &Client, inventory: &Inventory, terms: &Terms) -> anyhow::Result<(Checked, String)> {
        let config = self.server_config()?;
        let witnesses = Witnesses::of(inventory);
        if self.prometheus.is_some() {
            let checked = discovery::check(Server::new("--prometheus", config)?, &witnesses, terms).await?;
            return Ok((checked, "the given Prometheus".to_owned()));
        }
        let (checked, service) = discovery::find(client, &config, &witnesses, terms).await?;
        Ok((checked, format!("the Service {service}")))
    }
}

/// The namespaces' labels. Without the right to list them, only the labels of workloads and pods make groups.
async fn namespaces(client: &Client, terms: &Terms) -> Namespaces {
    if terms.group_by.is_none() {
        return Namespaces::new();
    }
    let api = listing::api(client, None, "v1", "Namespace");
    let listed = listing::summaries(&api, None, |it| Some((it.name_any(), it.labels().clone()))).await;
    listed.into_iter().flatten().collect()
}

fn notes(Terms { spec, step, last, prices, .. }: &Terms, source: &str) -> Vec<String> {
    vec![
        format!("History: up to {last} in bins of {step}, from {source}. Its first third is warm-up, up to 7d."),
        format!("The promise: under {}% of the requests, {}% of the time.", spec.threshold, spec.confidence),
        prices.note(),
        "Savings and figures are means, now → with the operator. Now is a replay of the autoscaler, or the fixed count."
            .to_owned(),
        "CPU use is the mean, and Mem peak the highest memory of any pod, each as a share of today's request."
            .to_owned(),
    ]
}
