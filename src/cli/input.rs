//! Where a command's history comes from: a file, standard input or Prometheus.

use std::{
    fs::File,
    path::{Path, PathBuf},
};

use anyhow::{Context, bail, ensure};
use jiff::tz::TimeZone;

use super::{
    access::Access,
    flags::Ignored,
    output::{printable, warn},
};
use crate::{
    series::{Bin, History, Span, stats},
    source::prometheus::Server,
    trace::{MAX_BINS, SampleTable, Trace, Wanted, check_for_counter},
};

#[derive(clap::Args)]
pub struct Input {
    /// CSV, TSV or JSON, as a dashboard or monitoring service exports it; - reads standard input
    #[arg(required_unless_present = "prometheus", conflicts_with = "prometheus")]
    trace: Option<PathBuf>,
    /// The column or series with the load [default: the first that looks like one; the others are covariates]
    #[arg(long, value_name = "NAME", conflicts_with = "prometheus")]
    column: Option<String>,
    /// The series to take that column from, by its labels
    #[arg(long, value_name = "LABELS", conflicts_with = "prometheus")]
    series: Option<String>,
    /// Add up the file's series or columns, such as one for each pod
    #[arg(long, conflicts_with = "prometheus")]
    sum: bool,
    /// The length of a bin, such as 5m [default: inferred]
    #[arg(long)]
    pub step: Option<Span>,
    /// The zone of the seasons, and of times that have no offset [default: UTC]
    #[arg(long, value_name = "ZONE")]
    pub time_zone: Option<String>,
    #[command(flatten)]
    ignored: Ignored,
    /// Read the history from this Prometheus server
    #[arg(long, value_name = "URL", requires = "query", help_heading = "Prometheus")]
    prometheus: Option<String>,
    /// PromQL that gives the total load as one series
    #[arg(long, requires = "prometheus", help_heading = "Prometheus")]
    query: Option<String>,
    /// How much history to read
    #[arg(long, default_value = "14d", help_heading = "Prometheus")]
    last: Span,
    #[command(flatten)]
    access: Access,
}

impl Input {
    pub fn path(&self) -> Option<&Path> {
        self.trace.as_deref()
    }

    pub fn name(&self) -> String {
        match self.path() {
            None => "Prometheus".to_owned(),
            Some(path) if path == Path::new("-") => "standard input".to_owned(),
            Some(path) => printable(&path.file_name().unwrap_or(path.as_os_str()).to_string_lossy()),
        }
    }

    /// `step_for` is given the spacing of the rows and the time that they span, unless `--step` was.
    pub fn read(&self, zone: &TimeZone, step_for: impl Fn(Span, Span) -> Span) -> anyhow::Result<Trace> {
        ensure!(self.step.is_none_or(|step| step >= Span::seconds(1)), "--step must be at least 1s");
        let ignored = self.ignored.periods(zone)?;
        let mut trace = match self.path() {
            Some(path) => self.read_file(path, zone, step_for).with_context(|| {
                format!("cannot use {}", if path == Path::new("-") { self.name() } else { path.display().to_string() })
            })?,
            None => super::block_on(
                self.ask_prometheus(self.step.unwrap_or_else(|| step_for(Span::minutes(1), self.last))),
            )?,
        };
        let whole = trace.history.time(0)..trace.history.time(trace.history.len());
        if ignored.iter().any(|period| period.end <= whole.start || whole.end <= period.start) {
            trace.warnings.push("a period of --ignore lies outside the history; check its dates".to_owned());
        }
        trace.history = trace.history.without_periods(&ignored);
        trace.names.iter_mut().for_each(|name| *name = printable(name));
        trace.warnings.iter().for_each(warn);
        Ok(trace)
    }

    fn read_file(&self, path: &Path, zone: &TimeZone, step_for: impl Fn(Span, Span) -> Span) -> anyhow::Result<Trace> {
        let table = if path == Path::new("-") {
            SampleTable::read(std::io::stdin().lock(), zone)?
        } else {
            let file = File::open(path)?;
            SampleTable::check_size(file.metadata()?.len())?;
            SampleTable::read(file, zone)?
        };
        let load =
            table.load(Wanted { name: self.column.as_deref(), series: self.series.as_deref(), sum: self.sum })?;
        let step = self.step.unwrap_or_else(|| step_for(load.spacing(), load.length()));
        Ok(load.bin(step)?)
    }

    async fn ask_prometheus(&self, step: Span) -> anyhow::Result<Trace> {
        let config = self.access.config(self.prometheus.clone().unwrap_or_default())?;
        let query = self.query.clone().unwrap_or_default();
        let bins = self.last.steps(step);
        ensure!(
            bins <= MAX_BINS,
            "{} is {bins} bins of {step}, and the limit is {MAX_BINS}; choose a longer --step or a shorter --last",
            self.last
        );
        let end = jiff::Timestamp::now().as_second().div_euclid(step.secs());
        let mut load = Server::new("--prometheus", config)?
            .range(&query, end - bins as Bin..end, step, step.secs() as f64 / 2.0)
            .await?;
        let Some(first) = load.iter().position(|value| !value.is_nan()) else {
            bail!("Prometheus has no samples for this query in the last {}; check the query", self.last)
        };
        load.drain(..first);
        Ok(Trace {
            warnings: check_for_counter(&query, &load)?.into_iter().collect(),
            history: History::from_channels(step, end - load.len() as Bin, load, Vec::new()),
            names: vec![query],
        })
    }
}

/// Such as "load: cpu; 8064 bins of 5m (28d), 12 of them gaps; covariates: memory".
pub fn summary(Trace { history, names, .. }: &Trace) -> String {
    let bins = history.len();
    let step = history.step();
    let gaps = bins - stats::seen(history.load()).count();
    let gaps = if gaps > 0 { format!(", {gaps} of them gaps") } else { String::new() };
    let covariates = if names.len() > 1 { format!("; covariates: {}", names[1..].join(", ")) } else { String::new() };
    format!("The load is {}: {bins} bins of {step} ({}){gaps}{covariates}.", names[0], step.times(bins))
}
