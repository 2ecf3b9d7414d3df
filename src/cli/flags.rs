//! Flags that several commands share, and values written as they are in a manifest.

use std::ops::Range;

use anyhow::{Context, anyhow};
use jiff::tz::TimeZone;

use crate::{
    api::{PredictiveScalerSpec, period, quantity},
    forecast::ModelName,
    prices::Prices,
    series::Span,
};

#[derive(clap::Args)]
pub struct PromiseFlags {
    /// The utilisation to stay under [default: 80%]
    #[arg(long, value_name = "PERCENT", value_parser = whole_percent, help_heading = "Scaler")]
    threshold: Option<u16>,
    /// The share of the time to stay under it [default: 99%]
    #[arg(long, value_name = "PERCENT", value_parser = percent, help_heading = "Scaler")]
    confidence: Option<f64>,
    /// What a change of count is worth, as a time of running all replicas; more is calmer [default: 50s]
    #[arg(long, value_name = "TIME", help_heading = "Scaler")]
    change_cost: Option<Span>,
    /// auto, none, or one of the models below [default: auto]
    #[arg(long, help_heading = "Scaler")]
    model: Option<String>,
    /// A further model for the auto contest; repeat for several
    #[arg(long, value_name = "MODEL", help_heading = "Scaler")]
    candidate: Vec<String>,
}

impl PromiseFlags {
    pub fn apply(&self, spec: &mut PredictiveScalerSpec) {
        spec.threshold = self.threshold.map_or(spec.threshold, i32::from);
        spec.confidence = self.confidence.unwrap_or(spec.confidence);
        spec.change_cost = self.change_cost.map(|cost| format!("{}s", cost.secs())).or(spec.change_cost.take());
        spec.forecast.candidates.extend(self.candidate.iter().cloned());
        if let Some(model) = &self.model {
            spec.forecast.model.clone_from(model);
        }
    }
}

#[derive(clap::Args)]
pub struct Ignored {
    /// Leave a period out of the history, such as 2027-03-09T14:00/2027-03-09T16:30; repeat for several
    #[arg(long, value_name = "START/END")]
    ignore: Vec<String>,
}

impl Ignored {
    pub fn periods(&self, zone: &TimeZone) -> anyhow::Result<Vec<Range<i64>>> {
        let read = |text: &String| {
            let (start, end) = text.split_once('/').context("write --ignore as two times with a / between them")?;
            period(start.trim(), end.trim(), zone).map_err(|why| anyhow!("--ignore: {why}"))
        };
        self.ignore.iter().map(read).collect()
    }
}

#[derive(clap::Args)]
pub struct Pricing {
    /// What a requested core costs in a month
    #[arg(long, value_name = "PRICE", default_value_t = Prices::default().core_per_month, value_parser = price, help_heading = "Prices")]
    core_price: f64,
    /// What a requested GiB of memory costs in a month
    #[arg(long, value_name = "PRICE", default_value_t = Prices::default().gib_per_month, value_parser = price, help_heading = "Prices")]
    gib_price: f64,
    /// What a GPU costs in a month, with the CPU and memory of its node
    #[arg(long, value_name = "PRICE", default_value_t = Prices::default().gpu_per_month, value_parser = price, help_heading = "Prices")]
    gpu_price: f64,
    /// What to call the unit of the prices
    #[arg(long, value_name = "NAME", default_value_t = Prices::default().currency, help_heading = "Prices")]
    currency: String,
}

impl Pricing {
    pub fn prices(&self) -> Prices {
        Prices {
            core_per_month: self.core_price,
            gib_per_month: self.gib_price,
            gpu_per_month: self.gpu_price,
            currency: self.currency.clone(),
        }
    }
}

pub fn price(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|price| (0.0..1e12).contains(price)).ok_or("write a number of at least 0, such as 23.5")
}

pub fn zone(name: &str) -> Result<TimeZone, &'static str> {
    TimeZone::get(name).map_err(|_| "use an IANA name, such as Europe/Berlin")
}

pub fn models() -> String {
    let names: Vec<&str> = ModelName::all().map(|name| name.base()).collect();
    let lines: Vec<String> = names.chunks(10).map(|line| line.join(", ")).collect();
    format!("Models:\n  {}", lines.join(",\n  "))
}

fn percent(text: &str) -> Result<f64, &'static str> {
    without_sign(text).parse().map_err(|_| "write a percentage, such as 99 or 99.5%")
}

pub fn whole_percent(text: &str) -> Result<u16, &'static str> {
    let whole = without_sign(text).parse().ok().filter(|percent| *percent > 0);
    whole.ok_or("write a whole percentage above 0, such as 80 or 80%")
}

fn without_sign(text: &str) -> &str {
    text.strip_suffix('%').unwrap_or(text).trim()
}

pub fn quantity(text: &str) -> Result<f64, &'static str> {
    quantity::parse(text).ok_or("write a quantity above 0, such as 200, 0.5, 500m or 2Gi")
}
