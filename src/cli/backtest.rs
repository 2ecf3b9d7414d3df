//! `foresail backtest`

use std::path::PathBuf;

use anyhow::{Context, anyhow, ensure};
use jiff::tz::TimeZone;
use serde_json::json;

use super::{
    flags::{self, PromiseFlags},
    input::{self, Input},
    manifest::Manifest,
    output::{self, Format},
};
use crate::{
    api::PredictiveScalerSpec,
    backtest::{
        Backtest, Comparison, FEWEST_BINS, Hpa,
        page::{Page, Table},
        percent,
    },
    forecast::{Compute, DeviceChoice, Method},
    policy::{CPU_KEY, HpaRule, Metric, Settings, SizeBounds, SizeContext, SizeRule, SizedUsage},
    series::{History, Span, Unit, stats},
    text::csv,
    trace::Trace,
};

/// Enough that rounding up to whole replicas does not decide the comparison.
const USUAL_REPLICAS: f64 = 50.0;
/// The share of `maxReplicas` that a guessed capacity lets the busiest hours need. The rest is for margins and growth.
const USUAL_PEAK: f64 = 0.6;
pub const EXAMPLES: &str = "Examples:
  foresail sample | foresail backtest -
  foresail backtest cpu.csv --unit-capacity 500m --startup 5m --report report.html
  foresail backtest pods.csv --sum --scaler web.yaml
  foresail backtest --prometheus http://localhost:9090 --query 'sum(rate(http_requests_total[5m]))'";

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    input: Input,
    /// Take settings from this PredictiveScaler manifest, and from an HPA in the same file; flags override them
    #[arg(long, value_name = "FILE", help_heading = "Scaler")]
    scaler: Option<PathBuf>,
    /// How long a new replica takes to serve [default: 3m]
    #[arg(long, help_heading = "Scaler")]
    startup: Option<Span>,
    /// The load that one replica serves at 100%, such as 200 or 500m [default: guessed from the warm-up]
    #[arg(long, value_name = "AMOUNT", value_parser = flags::quantity, help_heading = "Scaler")]
    unit_capacity: Option<f64>,
    /// Read the load as the mean utilisation, in percent, of this many hosts
    #[arg(long, value_name = "COUNT", conflicts_with = "unit_capacity", value_parser = clap::value_parser!(i32).range(1..), help_heading = "Scaler")]
    hosts: Option<i32>,
    /// Size the CPU request too; the load is then in cores, and --unit-capacity is today's request
    #[arg(long, requires = "unit_capacity", help_heading = "Scaler")]
    size_requests: bool,
    /// Let a pod that cannot grow be moved, even the only one, so that requests follow the forecast at a fixed count too
    #[arg(long, requires = "size_requests", help_heading = "Scaler")]
    allow_eviction: bool,
    #[command(flatten)]
    promise: PromiseFlags,
    /// The utilisation target of the HPA to compare with, in percent [default: the threshold]
    #[arg(long, value_name = "PERCENT", value_parser = flags::whole_percent)]
    hpa_target: Option<u16>,
    /// The time at the start that is replayed but not scored [default: 7d, or a third of a shorter history]
    #[arg(long)]
    warmup: Option<Span>,
    /// Seeds the training
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Where networks train
    #[arg(long, value_enum, default_value = "cpu")]
    device: DeviceChoice,
    /// Write the count asked for after every bin as CSV
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    plan: Option<PathBuf>,
    /// Write an HTML page with charts
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    report: Option<PathBuf>,
    /// The form of the result
    #[arg(long, short, value_enum, default_value_t, help_heading = "Output")]
    output: Format,
}

impl Arguments {
    pub fn run(self) -> anyhow::Result<()> {
        output::check_destinations(
            &[self.plan.as_deref(), self.report.as_deref()],
            &[self.input.path(), self.scaler.as_deref()],
        )?;
        let mut manifest = self.scaler.as_deref().map_or_else(Manifest::unbounded, Manifest::read)?;
        self.override_fields(&mut manifest.spec);
        let zone = &manifest.spec.forecast.time_zone;
        let zone = TimeZone::get(zone)
            .map_err(|_| anyhow!("{zone:?} is not a time zone; use an IANA name, such as Europe/Berlin"))?;
        let scalers_step = manifest.spec.forecast.step.parse().unwrap_or(Span::minutes(1));
        let trace = self.input.read(&zone, |spacing, length| step_for(scalers_step, length).max(spacing))?;

        let mut notes = vec![input::summary(&trace)];
        let mut backtest = self.prepare(&trace, manifest, &mut notes)?;
        if self.report.is_some() {
            backtest.other_confidences = backtest.neighbouring_confidences().into();
        }
        let bar = output::progress(trace.history.len());
        let comparison = backtest.compare(|| bar.inc(1));
        notes.extend(comparison.replay.time_in_charge().map(|shares| format!("In charge: {shares}.")));
        let sized = comparison.sized.as_ref().map(|(sized, _)| sized);
        notes.extend(sized.map(|sized| sized.note(backtest.unit_capacity)));
        let verdict = backtest.verdict(&comparison);

        if let Some(path) = &self.plan {
            output::write(path, &plan_csv(&trace.history, &comparison)?)?;
        }
        if let Some(path) = &self.report {
            let charts = backtest.charts(&comparison, &trace.names[0]);
            let title = format!("Foresail backtest: {}", self.input.name());
            let lead = [trace.warnings.as_slice(), std::slice::from_ref(&verdict)].concat().join(" ");
            let tables = vec![Table::of(comparison.table(backtest.unit_capacity))];
            let notes = notes.clone();
            output::write(path, &Page { title, lead, tables, charts, notes, ..Page::new(&zone) }.html())?;
        }
        drop(bar);
        output::print(&match self.output {
            Format::Table => format!(
                "{verdict}\n\n{}\n\n{}",
                output::table(&comparison.table(backtest.unit_capacity)),
                notes.join("\n")
            ),
            Format::Json => {
                let hpa = comparison.cheapest_settings.as_ref().map(
                    |hpa| json!({"targetPercent": (100.0 * hpa.target).round() as u32, "minReplicas": hpa.rule.min}),
                );
                format!(
                    "{:#}",
                    json!({"notes": notes, "warnings": trace.warnings, "scalers": comparison.contenders().collect::<Vec<_>>(), "cheapestHpa": hpa, "requests": sized, "verdict": verdict})
                )
            }
        })
    }

    fn override_fields(&self, spec: &mut PredictiveScalerSpec) {
        spec.max_replicas = self.hosts.unwrap_or(spec.max_replicas);
        self.promise.apply(spec);
        spec.startup_time = self.startup.map(|startup| startup.to_string()).or(spec.startup_time.take());
        if let Some(zone) = &self.input.time_zone {
            spec.forecast.time_zone.clone_from(zone);
        }
    }

    /// Fills in what neither flags nor manifest say, and notes how.
    fn prepare<'a>(
        &self,
        Trace { history, names, .. }: &'a Trace,
        Manifest { mut spec, hpa }: Manifest,
        notes: &mut Vec<String>,
    ) -> anyhow::Result<Backtest<'a>> {
        let step = history.step();
        let measured = stats::seen(history.load()).count();
        ensure!(
            measured >= FEWEST_BINS,
            "{} is too short: it has {measured} bins of {step} with data, and a backtest needs {FEWEST_BINS}; export a longer time",
            self.input.name()
        );
        if self.input.step.is_none() {
            notes.push(format!("Step {step}: the scaler's, as far as the rows allow; set it with --step."));
        }
        if spec.startup_time.is_none() {
            let assumed = Span::minutes(3).min(step.times(30));
            notes.push(format!("Start-up time {assumed}, assumed; set it with --startup."));
            spec.startup_time = Some(assumed.to_string());
        }
        spec.forecast.step = step.to_string();
        let valid = spec.validate().map_err(anyhow::Error::msg)?;
        let mut settings = valid.settings;
        settings.forecast.require_models().map_err(anyhow::Error::msg)?;
        settings.metrics = vec![Metric {
            name: names[0].clone(),
            unit: Unit::Plain,
            key: names[0].clone(),
            covariates: names[1..].to_vec(),
        }];

        let given =
            settings.sizes.iter().find(|rule| rule.usage != SizedUsage::Memory).map(|rule| (rule.min, rule.max));
        if given.is_some() && !self.size_requests {
            notes.push("The scaler's requests block is left out; replay it with --size-requests.".to_owned());
        }
        let (min, max) = given.unwrap_or_default();
        let metric = Metric { key: CPU_KEY.to_owned(), covariates: Vec::new(), ..settings.metrics[0].clone() };
        let allows_eviction = self.allow_eviction || settings.sizes.iter().any(|rule| rule.allows_eviction);
        let rule = SizeRule { metric, usage: SizedUsage::SharedCpu { metric: 0 }, min, max, allows_eviction };
        settings.sizes = self.size_requests.then_some(rule).into_iter().collect();

        let warmup = self.warmup_bins(history, notes)?;
        let given =
            self.unit_capacity.or(self.hosts.map(|hosts| 100.0 / f64::from(hosts))).or(valid.metric_specs[0].capacity);
        let unit_capacity =
            given.map_or_else(|| usual_capacity(&history.load()[..warmup.max(1)], &settings, notes), Ok)?;
        ensure!(unit_capacity.is_normal() && unit_capacity > 0.0, "--unit-capacity must be above 0");
        let startup = settings.startup.unwrap_or_default();
        notes.push(format!(
            "The promise: under {} utilisation, {} of the time, with replicas that start in {startup}.",
            percent(settings.threshold),
            percent(settings.forecast.confidence)
        ));
        let mut rule = HpaRule::new(hpa.min.unwrap_or(settings.min).max(1).min(settings.max), settings.max);
        rule.behavior.down.window = hpa.window.unwrap_or(rule.behavior.down.window);
        let hpa = Hpa {
            target: self
                .hpa_target
                .map(u32::from)
                .or(hpa.target_percent)
                .map_or(settings.threshold, |percent| f64::from(percent) / 100.0),
            rule,
        };
        let method = Method { seed: self.seed, compute: Compute::open(self.device)?, ..Method::default() };
        Ok(Backtest {
            history,
            settings,
            startup,
            unit_capacity,
            sized: self.size_requests.then_some((history, SizeContext::within(SizeBounds::any(unit_capacity)))),
            further: Vec::new(),
            warmup,
            hpa,
            fleet: self.hosts.map(i32::unsigned_abs),
            method,
            other_confidences: Vec::new(),
        })
    }

    fn warmup_bins(&self, history: &History, notes: &mut Vec<String>) -> anyhow::Result<usize> {
        let step = history.step();
        let bins = self.warmup.map_or(Backtest::usual_warmup(history), |warmup| warmup.steps(step));
        let scored = history.load().get(bins + 1..).map_or(0, |later| stats::seen(later).count());
        ensure!(
            scored > 0,
            "nothing is left to score after a warm-up of {}; choose a shorter --warmup",
            step.times(bins)
        );
        if self.warmup.is_none() {
            notes.push(format!(
                "Warm-up {}, not scored: a third of the history, up to 7d; set it with --warmup.",
                step.times(bins)
            ));
        }
        Ok(bins)
    }
}

/// The scaler's own step shows what would really happen. Only a history too short for it gets a finer one.
fn step_for(scalers_step: Span, length: Span) -> Span {
    if length.steps(scalers_step) >= 3 * FEWEST_BINS { scalers_step } else { Span::seconds(1) }
}

fn usual_capacity(warmup: &[f32], settings: &Settings, notes: &mut Vec<String>) -> anyhow::Result<f64> {
    let mean = stats::mean(stats::seen(warmup))
        .filter(|mean| *mean > 0.0)
        .context("there is no load during the warm-up to size a replica by; give --unit-capacity")?;
    let busy = stats::quantile(&mut stats::seen(warmup).collect::<Vec<_>>(), 0.99).unwrap_or(mean).max(mean);
    let by_mean = f64::from(mean) / USUAL_REPLICAS;
    let by_maximum = f64::from(busy) / (USUAL_PEAK * f64::from(settings.max));
    let aim = match by_maximum > by_mean {
        true => format!("busiest hours need {} of maxReplicas", percent(USUAL_PEAK)),
        false => format!("mean load needs {USUAL_REPLICAS} replicas"),
    };
    let capacity = by_mean.max(by_maximum) / settings.threshold;
    let shown = Unit::Plain.show(capacity);
    notes.push(format!("Unit capacity {shown}, guessed so that the warm-up's {aim}; set it with --unit-capacity."));
    Ok(capacity)
}

fn plan_csv(history: &History, Comparison { replay, .. }: &Comparison) -> anyhow::Result<String> {
    let cell = |value: f32| if value.is_nan() { String::new() } else { value.to_string() };
    let mut headings = vec!["timestamp", "replicas", "load", "bound"];
    headings.extend((!replay.requests.is_empty()).then_some("request"));
    let rows = replay.plan.iter().enumerate().map(|(bin, replicas)| {
        let mut row = vec![history.time(bin).to_string(), replicas.to_string()];
        row.extend([history.load()[bin], replay.bounds[bin]].map(cell));
        row.extend(replay.requests.get(bin).map(ToString::to_string));
        row
    });
    csv::write(&headings, rows)
}
