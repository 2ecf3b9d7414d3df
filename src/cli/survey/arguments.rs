//! The flags of `foresail survey`, and the terms that they set.

use std::path::PathBuf;

use anyhow::{Context, ensure};

use crate::{
    backtest::FEWEST_BINS,
    cli::{
        access::Access,
        flags::{Ignored, Promise},
        manifest::Manifest,
    },
    series::Span,
    source::prometheus::ServerConfig,
    survey::{Prices, Terms},
};

pub const EXAMPLES: &str = "Examples:
  foresail survey --report survey.html
  foresail survey --namespace shop --selector tier=web --manifests scalers/
  foresail survey --prometheus http://localhost:9090 --core-price 30 --output csv";
/// Ninety days of minutes.
const MOST_BINS: usize = 129_600;

#[derive(Clone, Copy, Default, clap::ValueEnum)]
pub enum Format {
    #[default]
    Table,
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
    promise: Promise,
    /// The zone of the seasons [default: UTC]
    #[arg(long, value_name = "ZONE", help_heading = "Scaler")]
    time_zone: Option<String>,
    /// What a requested core costs in a month, in any currency
    #[arg(long, value_name = "PRICE", default_value_t = 23.0, value_parser = price, help_heading = "Output")]
    core_price: f64,
    /// What a requested GiB of memory costs in a month
    #[arg(long, value_name = "PRICE", default_value_t = 3.0, value_parser = price, help_heading = "Output")]
    gib_price: f64,
    /// Write an HTML page with a sortable table and each workload's chart
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub(super) report: Option<PathBuf>,
    /// Write a PredictiveScaler in Observe mode for each workload to adopt, and each HPA on custom or external metrics
    #[arg(long, value_name = "DIR", help_heading = "Output")]
    pub(super) manifests: Option<PathBuf>,
    /// The form of the result
    #[arg(long, short, value_enum, default_value_t, help_heading = "Output")]
    pub(super) output: Format,
}

fn price(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|price| (0.0..1e12).contains(price)).ok_or("write a number of at least 0, such as 23.5")
}

impl Arguments {
    pub(super) fn terms(&self) -> anyhow::Result<Terms> {
        let (step, last) = (self.step, self.last);
        ensure!((Span::seconds(1)..=Span::minutes(60)).contains(&step), "--step must be from 1s to 1h");
        ensure!(
            (FEWEST_BINS..=MOST_BINS).contains(&last.steps(step)),
            "{last} is {} bins of {step}, and a survey takes {FEWEST_BINS} to {MOST_BINS}; change --last or --step",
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
        let ignored = self.ignored.periods(&replayed.validate().map_err(anyhow::Error::msg)?.settings.forecast.zone)?;

        let prices = Prices { core_per_month: self.core_price, gib_per_month: self.gib_price };
        Ok(Terms { spec, step, last, end: jiff::Timestamp::now().as_second().div_euclid(step.secs()), ignored, prices })
    }

    pub(super) fn server_config(&self) -> anyhow::Result<ServerConfig> {
        let pair =
            |text: &String| text.split_once('=').map(|(label, value)| (label.into(), value.trim_matches('"').into()));
        let matchers =
            self.matcher.iter().map(pair).collect::<Option<_>>().context("write each --matcher as label=value")?;
        Ok(ServerConfig { matchers, ..self.access.config(self.prometheus.clone().unwrap_or_default())? })
    }
}
