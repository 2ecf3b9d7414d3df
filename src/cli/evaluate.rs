//! `foresail evaluate`

use std::path::PathBuf;

use anyhow::{Context, anyhow, ensure};
use clap::builder::RangedU64ValueParser;
use jiff::tz::TimeZone;
use serde::Serialize;
use serde_json::json;

use super::{
    input::{self, Input},
    output::{self, Format},
};
use crate::{
    backtest::{
        evaluation::{Evaluation, Trial},
        page::{Page, Table},
    },
    forecast::{Compute, DeviceChoice, Method, ModelName, Recipe, accuracy::Accuracy},
    series::{History, Span, stats},
    text::csv,
};

pub const EXAMPLES: &str = "Examples:
  foresail sample | foresail evaluate - --model linear
  foresail evaluate cpu.csv --model esdnn --model arima --horizon 6 --report report.html";
const BASELINE: &str = "last";
/// All forecasts of one model are held at once.
const MAX_FORECAST_VALUES: usize = 50_000_000;
const KEY: [&str; 4] = [
    "Lower is better in every column. The model last repeats the last value.",
    "MSE is the mean squared error, RMSE its root, and MAE the mean absolute error. Those two are in the load's own unit.",
    "MAPE is the mean error as a share of the load. NMSE is the squared error over the load's variance.",
    "MSSE and RMSSE are the same as MSE and RMSE for means over stretches of 1, 1, 2, 4 and more steps ahead.",
];

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    input: Input,
    /// A model to measure beside the last value; repeat for several
    #[arg(long, default_value = "esdnn")]
    model: Vec<ModelName>,
    /// How many bins ahead to forecast
    #[arg(long, default_value_t = 1, value_parser = from_one_to(1_000))]
    horizon: usize,
    /// How many bins with data, from the start, are for training [default: 80% of them]
    #[arg(long, value_name = "COUNT", value_parser = from_one_to(u32::MAX))]
    train_rows: Option<usize>,
    /// How many bins with data to leave out between training and testing
    #[arg(long, value_name = "COUNT", default_value_t = 0)]
    skip_rows: usize,
    /// How many bins lie between one forecast and the next
    #[arg(long, default_value_t = 1, value_parser = from_one_to(u32::MAX))]
    stride: usize,
    /// Whose preprocessing and hyperparameters to use
    #[arg(long, value_enum, default_value_t, help_heading = "Training")]
    recipe: Recipe,
    /// How many bins a model looks back [default: the recipe's]
    #[arg(long, value_parser = from_one_to(1_000), help_heading = "Training")]
    window: Option<usize>,
    /// Train networks for exactly this many epochs [default: the recipe's]
    #[arg(long, value_parser = from_one_to(100_000), help_heading = "Training")]
    epochs: Option<usize>,
    /// Seeds the training
    #[arg(long, default_value_t = 0, help_heading = "Training")]
    seed: u64,
    /// Where networks run
    #[arg(long, value_enum, default_value = "cpu", help_heading = "Training")]
    device: DeviceChoice,
    /// Write the first model's forecasts of the farthest step as CSV
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    predictions: Option<PathBuf>,
    /// Write an HTML page with charts
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    report: Option<PathBuf>,
    /// The form of the result
    #[arg(long, short, value_enum, default_value_t, help_heading = "Output")]
    output: Format,
}

fn from_one_to(most: u32) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=most.into())
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Row {
    model: String,
    training_seconds: f64,
    forecast_seconds: f64,
    batched_forecast_seconds: f64,
    /// In the units of the trace.
    #[serde(flatten)]
    accuracy: Accuracy,
    /// With the load divided by its range over the whole trace, as the papers report.
    scaled: Accuracy,
}

impl Arguments {
    pub fn run(mut self) -> anyhow::Result<()> {
        // These flags mean nothing to a network that comes trained.
        if self.recipe == Recipe::Operator && self.window.or(self.epochs).is_some() {
            self.model = self.model.into_iter().map(|model| model.trained_here().unwrap_or(model)).collect();
        }
        output::check_destinations(&[self.predictions.as_deref(), self.report.as_deref()], &[self.input.path()])?;
        let zone = self.input.time_zone.as_deref().unwrap_or("UTC");
        let zone = TimeZone::get(zone)
            .map_err(|_| anyhow!("{zone:?} is not a time zone; use an IANA name, such as Europe/Berlin"))?;
        let trace = self.input.read(&zone, |spacing, _| spacing)?;
        let (history, load_name) = (&trace.history, &trace.names[0]);
        let evaluation = self.prepare(history, &zone)?;
        let trials = self.trials(&evaluation)?;
        let (accuracies, forecasts) = evaluation
            .accuracies(&trials)
            .context("the later rows have too many gaps for every model to forecast them; choose a longer --step")?;

        let (lowest, highest) = stats::seen(history.load())
            .fold((f32::MAX, f32::MIN), |(lowest, highest), value| (lowest.min(value), highest.max(value)));
        let range = if highest > lowest { f64::from(highest - lowest) } else { 1.0 };
        let row = |(trial, accuracy): (&Trial, &Accuracy)| Row {
            model: trial.model.to_string(),
            training_seconds: trial.training_seconds,
            forecast_seconds: trial.forecast_seconds,
            batched_forecast_seconds: trial.batched_forecast_seconds,
            accuracy: accuracy.clone(),
            scaled: accuracy.scaled(range),
        };
        let rows: Vec<Row> = trials.iter().zip(&accuracies).map(row).collect();
        let step = history.step();
        let reach = history.step().times(self.horizon);
        let ahead = if self.horizon == 1 {
            format!("each {reach} ahead")
        } else {
            format!("with errors averaged over the steps from {step} to {reach} ahead")
        };
        let method = format!(
            "Trained on the first {} bins on {}; {forecasts} forecasts of the later ones, {ahead}.",
            evaluation.studied, evaluation.method.compute
        );
        let notes = vec![
            input::summary(&trace),
            method,
            format!("Scaled figures divide the load by its range, {lowest} to {highest}."),
        ];

        if let Some(path) = &self.predictions {
            let rows = evaluation
                .farthest(&trials[0])
                .into_iter()
                .map(|(bin, forecast)| vec![history.time(bin).to_string(), forecast.to_string()]);
            output::write(path, &csv::write(&["timestamp", "forecast"], rows)?)?;
        }
        if let Some(path) = &self.report {
            let title = format!("Foresail evaluation: {}", self.input.name());
            let charts = evaluation.charts(&trials, &accuracies, load_name);
            let tables = vec![Table::of(table(&rows))];
            let notes = notes.iter().cloned().chain(KEY.map(String::from)).collect();
            output::write(
                path,
                &Page { title, lead: winner(&rows), tables, charts, notes, ..Page::new(&zone) }.html(),
            )?;
        }
        output::print(&match self.output {
            Format::Table => {
                let table = output::table(&table(&rows));
                let by_step = by_step(&rows, self.horizon);
                format!("{}\n\n{table}{by_step}\n\n{}", winner(&rows), notes.join("\n"))
            }
            Format::Json => format!(
                "{:#}",
                json!({"notes": notes, "forecasts": forecasts, "range": [lowest, highest], "models": rows})
            ),
        })
    }

    fn prepare<'a>(&self, history: &'a History, zone: &'a TimeZone) -> anyhow::Result<Evaluation<'a>> {
        let measured: Vec<usize> = (0..history.len()).filter(|&bin| !history.load()[bin].is_nan()).collect();
        let rows = self.train_rows.unwrap_or(measured.len() * 4 / 5);
        let too_short = || {
            format!(
                "{} is too short: it has {} bins with data, which leaves no stretch of {} to test on after {rows} for training",
                self.input.name(),
                measured.len(),
                self.horizon
            )
        };
        let evaluation = Evaluation {
            history,
            zone,
            studied: *measured.get(rows).with_context(too_short)?,
            tested_from: *measured.get(rows.saturating_add(self.skip_rows)).with_context(too_short)?,
            horizon: self.horizon,
            stride: self.stride,
            seasons: [Span::DAY, Span::days(7)].map(|season| season.steps(history.step())).into(),
            method: Method {
                recipe: self.recipe,
                window: self.window,
                epochs: self.epochs,
                seed: self.seed,
                compute: Compute::open(self.device)?,
                ..Method::default()
            },
        };
        let forecasts = evaluation.origins().len();
        ensure!(forecasts > 0, too_short());
        ensure!(
            forecasts * self.horizon <= MAX_FORECAST_VALUES,
            "{forecasts} forecasts of {} steps are over the limit of {MAX_FORECAST_VALUES} values; choose a longer --stride",
            self.horizon
        );
        Ok(evaluation)
    }

    fn trials(&self, evaluation: &Evaluation<'_>) -> anyhow::Result<Vec<Trial>> {
        let baseline: ModelName = BASELINE.parse()?;
        let models: Vec<&ModelName> =
            self.model.iter().chain((!self.model.contains(&baseline)).then_some(&baseline)).collect();
        let bar = output::progress(models.len());
        bar.enable_steady_tick(std::time::Duration::from_secs(1));
        let trial = |model: &ModelName| {
            bar.set_message(model.to_string());
            evaluation.trial(model).with_context(|| format!("cannot train {model}"))
        };
        bar.wrap_iter(models.into_iter()).map(trial).collect()
    }
}

fn winner(rows: &[Row]) -> String {
    let mut ranked: Vec<(&str, f64)> = rows.iter().map(|row| (row.model.as_str(), row.accuracy.rmse)).collect();
    ranked.sort_by(|(_, a), (_, b)| a.total_cmp(b));
    match ranked[..] {
        [(best, error), (next, other), ..] if error < 0.995 * other => format!(
            "{best} is the best of these: its RMSE of {} is {:.0}% below that of {next}.",
            figure(error),
            100.0 * (1.0 - error / other)
        ),
        [(one, error), (other, _), ..] => {
            format!("{one} and {other} do equally well, with an RMSE of {}.", figure(error))
        }
        [(only, error)] => format!("{only} has an RMSE of {}; name another --model to compare it with.", figure(error)),
        [] => String::new(),
    }
}

fn figure(value: f64) -> String {
    if value == 0.0 || (0.01..1e5).contains(&value) {
        format!("{value:.*}", (3 - value.max(0.01).log10().floor() as i32).max(0) as usize)
    } else {
        format!("{value:.3e}")
    }
}

fn table(rows: &[Row]) -> Vec<Vec<String>> {
    let headings = [
        "Model",
        "MSE",
        "RMSE",
        "MAE",
        "MAPE",
        "NMSE",
        "Scaled MSE",
        "Scaled RMSE",
        "Scaled MSSE",
        "Scaled RMSSE",
        "Training",
    ];
    let cells = |Row { model, training_seconds, accuracy, scaled, .. }: &Row| {
        let or_dash = |text: Option<String>| text.unwrap_or_else(|| "-".to_owned());
        let mut cells = vec![model.clone()];
        cells.extend([accuracy.mse, accuracy.rmse, accuracy.mae].map(figure));
        cells.extend([accuracy.mape.map(|mape| format!("{mape:.2}%")), accuracy.nmse.map(figure)].map(or_dash));
        cells.extend([scaled.mse, scaled.rmse, scaled.msse, scaled.rmsse].map(figure));
        cells.push(format!("{training_seconds:.1} s"));
        cells
    };
    std::iter::once(headings.map(String::from).into()).chain(rows.iter().map(cells)).collect()
}

/// The errors by step ahead, for at most a dozen steps that end with the farthest.
fn by_step(rows: &[Row], horizon: usize) -> String {
    if horizon == 1 {
        return String::new();
    }
    let steps: Vec<usize> = (1..=horizon).rev().step_by(horizon.div_ceil(12)).collect();
    let line = |name: &str, cell: &dyn Fn(usize) -> String| {
        std::iter::once(name.to_owned()).chain(steps.iter().rev().map(|&step| cell(step))).collect()
    };
    let mut lines = vec![line("RMSE by step", &|step| step.to_string())];
    lines.extend(rows.iter().map(|row| line(&row.model, &|step| figure(row.accuracy.rmse_by_step[step - 1]))));
    format!("\n\n{}", output::table(&lines))
}
