//! The flags of `foresail survey`, and the terms that they set.

use std::{collections::BTreeMap, path::PathBuf};

use anyhow::{Context, ensure};

use crate::{
    backtest::FEWEST_BINS,
    cli::{
        access::Access,
        flags::{self, Ignored, Pricing, PromiseFlags},
        manifest::Manifest,
    },
    series::Span,
    source::prometheus::ServerConfig,
    survey::{Hints, Terms},
};

pub const EXAMPLES: &str = "Examples:
  foresail survey --report survey.html
  foresail survey --namespace shop --selector tier=web --manifests scalers/
  foresail survey --prometheus http://localhost:9090 --core-price 30 --output csv
  foresail survey --patches patches/ --group-by team
  foresail survey --query 'ml/llm=sum(rate(requests_total[2m]))' --unit-capacity ml/llm=12

The exit status is 3 if the result is partial, because something could not be read.";
/// Ninety days of minutes.
const MAX_BINS: usize = 129_600;

#[derive(Clone, Copy, Default, clap::ValueEnum)]
pub enum SurveyFormat {
    #[default]
    Table,
    Wide,
    Json,
    Csv,
}

#[derive(clap::Args)]
pub struct Arguments {
    /// Survey this namespace alone [default: all, or the kubeconfig's if you may not list them all]
    #[arg(long, short)]
    pub(super) namespace: Option<String>,
    /// Survey all namespaces, or fail
    #[arg(long, short = 'A', conflicts_with = "namespace")]
    pub(super) all_namespaces: bool,
    /// Survey only the workloads with these labels, such as tier=web
    #[arg(long, short = 'l')]
    pub(super) selector: Option<String>,
    /// The kubeconfig's context to use [default: the current one]
    #[arg(long)]
    pub(super) context: Option<String>,
    /// The server to read history from [default: found among the cluster's Services]
    #[arg(long, value_name = "URL", help_heading = "Prometheus")]
    pub(super) prometheus: Option<String>,
    /// How much history to read
    #[arg(long, default_value = "14d", help_heading = "Prometheus")]
    last: Span,
    /// The length of a bin; a shorter one is truer to the HPA, and slower
    #[arg(long, default_value = "5m", help_heading = "Prometheus")]
    step: Span,
    /// A label that picks this cluster from a store of several, such as cluster=eu-1; repeat for more
    #[arg(long, value_name = "LABEL=VALUE", help_heading = "Prometheus")]
    matcher: Vec<String>,
    #[command(flatten)]
    ignored: Ignored,
    #[command(flatten)]
    access: Access,
    /// How long a new replica takes to serve [default: as its present pods did]
    #[arg(long, help_heading = "Scaler")]
    startup: Option<Span>,
    #[command(flatten)]
    promise: PromiseFlags,
    /// The zone of the seasons and of all times [default: UTC]
    #[arg(long, value_name = "ZONE", help_heading = "Scaler")]
    time_zone: Option<String>,
    /// Also advise on counts that their owners have fixed, where nothing speaks against it
    #[arg(long, help_heading = "Scaler")]
    scale_fixed: bool,
    /// Have a scaler take the place of a workload's HPA, which by default stays and has its minimum raised
    #[arg(long, help_heading = "Scaler")]
    replace_hpa: bool,
    /// PromQL for the total of a workload's load, where that is not CPU or memory; repeat for more
    #[arg(long, value_name = "NAMESPACE/NAME=PROMQL", value_parser = of_workload, help_heading = "Scaler")]
    query: Vec<(String, String)>,
    /// How much of that total one pod can serve [default: what puts its autoscaler's target at the threshold]
    #[arg(long, value_name = "NAMESPACE/NAME=AMOUNT", value_parser = capacity, help_heading = "Scaler")]
    unit_capacity: Vec<(String, f64)>,
    #[command(flatten)]
    pricing: Pricing,
    /// Write an HTML page with a sortable table and each workload's chart
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub(super) report: Option<PathBuf>,
    /// Write a PredictiveScaler in Observe mode for each workload to adopt, and each HPA on custom or external metrics
    #[arg(long, value_name = "DIR", help_heading = "Output")]
    pub(super) manifests: Option<PathBuf>,
    /// Write a Kustomize component that patches the requests, and the HPAs' targets
    #[arg(long, value_name = "DIR", help_heading = "Output")]
    pub(super) patches: Option<PathBuf>,
    /// Add the totals up by this label of the workloads, their pods or their namespaces, such as team
    #[arg(long, value_name = "LABEL", help_heading = "Output")]
    group_by: Option<String>,
    /// The form of the result; wide is the table with every column
    #[arg(long, short, value_enum, default_value_t, help_heading = "Output")]
    pub(super) output: SurveyFormat,
}

fn of_workload(text: &str) -> Result<(String, String), &'static str> {
    let is_workload = |id: &str| id.contains('/') && id.chars().all(|c| c.is_ascii_alphanumeric() || "/-.".contains(c));
    let (id, value) = text
        .split_once('=')
        .filter(|(id, value)| is_workload(id) && !value.is_empty())
        .ok_or("name the workload first, as in shop/web=...")?;
    Ok((id.to_owned(), value.to_owned()))
}

fn capacity(text: &str) -> Result<(String, f64), &'static str> {
    let (id, amount) = of_workload(text)?;
    Ok((id, Some(flags::quantity(&amount)?).filter(|amount| *amount > 0.0).ok_or("a capacity must be above 0")?))
}

impl Arguments {
    pub(super) fn terms(&self) -> anyhow::Result<Terms> {
        let (step, last) = (self.step, self.last);
        ensure!((Span::seconds(1)..=Span::minutes(60)).contains(&step), "--step must be from 1s to 1h");
        ensure!(
            (FEWEST_BINS..=MAX_BINS).contains(&last.steps(step)),
            "{last} is {} bins of {step}, and a survey takes {FEWEST_BINS} to {MAX_BINS}; change --last or --step",
            last.steps(step)
        );
        let mut spec = Manifest::unbounded()?.spec;
        self.promise.apply(&mut spec);
        spec.startup_time = self.startup.map(|startup| format!("{}s", startup.secs()));
        if let Some(zone) = &self.time_zone {
            spec.forecast.time_zone.clone_from(zone);
        }
        // A faulty flag would otherwise spoil every row, and only once its history had been read.
        let mut replayed = spec.clone();
        replayed.forecast.step = step.to_string();
        let settings = replayed.validate().map_err(anyhow::Error::msg)?.settings;
        settings.forecast.require_models().map_err(anyhow::Error::msg)?;
        let ignored = self.ignored.periods(&settings.forecast.zone)?;

        let mut hints = BTreeMap::<String, Hints>::new();
        self.query.iter().cloned().for_each(|(id, query)| hints.entry(id).or_default().queries.push(query));
        self.unit_capacity.iter().cloned().for_each(|(id, each)| hints.entry(id).or_default().capacities.push(each));
        let now = jiff::Timestamp::now().as_second();
        let prices = self.pricing.prices();
        Ok(Terms {
            spec,
            settings,
            step,
            last,
            now,
            ignored,
            scales_fixed: self.scale_fixed,
            hints,
            prices,
            may_patch: true,
            replaces_hpa: self.replace_hpa,
            group_by: self.group_by.clone(),
            namespace: self.namespace.clone(),
            has_selector: self.selector.is_some(),
        })
    }

    pub(super) fn server_config(&self) -> anyhow::Result<ServerConfig> {
        let pair =
            |text: &String| text.split_once('=').map(|(label, value)| (label.into(), value.trim_matches('"').into()));
        let matchers =
            self.matcher.iter().map(pair).collect::<Option<_>>().context("write each --matcher as label=value")?;
        Ok(ServerConfig { matchers, ..self.access.config(self.prometheus.clone().unwrap_or_default())? })
    }
}
