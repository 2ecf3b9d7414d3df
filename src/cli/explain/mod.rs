//! `foresail explain`

mod ahead;
mod decisions;
mod fleet;
mod hpa;
mod row;
mod summary;

use ahead::OutlookChart;
use anyhow::{Context, anyhow, ensure};
use fleet::FleetSummary;
use futures::StreamExt;
use jiff::{Timestamp, tz::TimeZone};
use kube::{
    Api, Client, ResourceExt,
    api::{ApiResource, DynamicObject, ListParams},
};
use row::WorkloadRow;
use serde::Deserialize;
use serde_json::json;

use super::{
    chart,
    flags::{self, Pricing},
    output::{self, printable},
};
use crate::{
    api::{
        Announcement, Change, Concern, LoadEvent, MetricStatus, PredictiveScaler, ScalingPolicyStatus, ValidatedSpec,
        events_for, yaml,
    },
    controller::{API_VERSION, Platform, storage},
    fault::{call, found},
    policy::{Event, Settings},
    series::{History, Span, Unit, stats},
    source::listing,
};

pub const EXAMPLES: &str = "Examples:
  foresail explain -A
  foresail explain -A --group-by team --ahead 24h
  foresail explain shop/web --ahead 24h
  foresail explain web --at 08:55";
const COLUMNS: usize = 60;
/// Ninety days of minutes.
const MAX_STEPS_AHEAD: usize = 129_600;
const READS_AT_ONCE: usize = 8;

#[derive(Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    #[default]
    Table,
    Json,
    /// A row for each workload
    Csv,
}

#[derive(clap::Args)]
pub struct Arguments {
    /// A PredictiveScaler, as NAME or NAMESPACE/NAME [default: a summary of all]
    name: Option<String>,
    /// Its namespace [default: the kubeconfig's]
    #[arg(long, short)]
    namespace: Option<String>,
    /// Sum up the scalers of all namespaces: what they save, and which need attention
    #[arg(long, short = 'A', conflicts_with_all = ["name", "namespace"])]
    all_namespaces: bool,
    /// Show the decisions around a time of the last week, such as 08:55 or 2027-03-09T08:55
    #[arg(long, value_name = "TIME", requires = "name", conflicts_with = "all_namespaces")]
    at: Option<String>,
    /// The zone of the times [default: the scaler's, or this machine's if that is UTC]
    #[arg(long, value_name = "ZONE", value_parser = flags::zone)]
    time_zone: Option<TimeZone>,
    /// How much history to show
    #[arg(long, default_value = "2d")]
    last: Span,
    /// Also chart the load and the count that it expects for this long, such as 24h, or name those that would run out
    #[arg(long, value_name = "TIME")]
    ahead: Option<Span>,
    /// Sum up by this label of the workloads or their namespaces
    #[arg(long, value_name = "LABEL", conflicts_with = "name")]
    group_by: Option<String>,
    /// Print the HPA that the scaler has replaced, to apply it again
    #[arg(long, requires = "name", conflicts_with_all = ["all_namespaces", "at", "ahead"])]
    hpa: bool,
    #[command(flatten)]
    pricing: Pricing,
    /// The form of the result
    #[arg(long, short, value_enum, default_value_t)]
    output: Format,
}

impl Arguments {
    pub async fn run(self) -> anyhow::Result<()> {
        let client = super::run::connect().await?;
        let namespace = self.namespace.clone().unwrap_or_else(|| client.default_namespace().to_owned());
        match &self.name {
            Some(name) => {
                let (namespace, name) = name.split_once('/').unwrap_or((&namespace, name));
                self.explain(client, namespace, name).await
            }
            None => self.sum_up(&client, (!self.all_namespaces).then_some(namespace.as_str())).await,
        }
    }

    async fn sum_up(&self, client: &Client, namespace: Option<&str>) -> anyhow::Result<()> {
        let prices = self.pricing.prices();
        let now = Timestamp::now().as_second();
        let api = listing::api(client, namespace, API_VERSION, "PredictiveScaler");
        let for_outlook = |it: DynamicObject| self.ahead.and_then(|_| it.try_parse::<PredictiveScaler>().ok());
        let scalers =
            listing::summaries(&api, None, |it| Some((WorkloadRow::of(&it, &prices, now), for_outlook(it)))).await;
        let scalers = found(scalers).map_err(|error| error.fault("list PredictiveScalers"))?.unwrap_or_default();
        let look_ahead = async |(mut row, scaler): (WorkloadRow, Option<PredictiveScaler>)| {
            if let Some((scaler, spec)) = scaler.and_then(|it| it.spec.validate().ok().map(|spec| (it, spec))) {
                let outlook = self.outlook(client, &scaler, &spec, &histories(client, &scaler).await).await?;
                let shortage = outlook.and_then(|outlook| outlook.shortages().next());
                row.risk = shortage.map(|message| Concern { reason: "RunsOut".to_owned(), message }).or(row.risk);
            }
            anyhow::Ok(row)
        };
        let rows: Vec<_> = futures::stream::iter(scalers).map(look_ahead).buffered(READS_AT_ONCE).collect().await;
        let mut rows = rows.into_iter().collect::<Result<Vec<_>, _>>()?;

        // A team may read neither policies nor namespaces, and still gets its scalers.
        let of_cluster = async |version, kind| listing::all(&listing::api(client, None, version, kind), None).await;
        for policy in of_cluster(API_VERSION, "ScalingPolicy").await.unwrap_or_default() {
            let left = ScalingPolicyStatus::deserialize(&policy.data["status"]).unwrap_or_default().left_alone;
            for left in left.into_iter().filter(|it| namespace.is_none_or(|name| name == it.namespace)) {
                if !rows.iter().any(|row| (&row.namespace, &row.workload) == (&left.namespace, &left.name)) {
                    rows.push(WorkloadRow::left_alone(&policy.name_any(), left));
                }
            }
        }
        if let Some(label) = &self.group_by {
            let namespaces = of_cluster("v1", "Namespace").await.unwrap_or_default();
            for row in &mut rows {
                let inherited = || namespaces.iter().find(|it| it.name_any() == row.namespace)?.labels().get(label);
                row.group = Some(row.labels.get(label).or_else(inherited).map_or("(none)", String::as_str).to_owned());
            }
        }
        let fleet = FleetSummary::of(rows, prices);
        output::print(&match self.output {
            Format::Table => fleet.text(),
            Format::Json => format!("{:#}", json!(fleet)),
            Format::Csv => fleet.csv()?.trim_end().to_owned(),
        })
    }

    async fn explain(&self, client: Client, namespace: &str, name: &str) -> anyhow::Result<()> {
        ensure!(self.output != Format::Csv, "CSV has a row for each workload, so leave the name out");
        ensure!(!name.is_empty() && !name.contains('/'), "write the scaler as NAME or NAMESPACE/NAME");
        let scaler = call(Api::<PredictiveScaler>::namespaced(client.clone(), namespace).get_opt(name)).await;
        let scaler = scaler.map_err(|error| error.fault("read the scaler"))?.with_context(|| {
            format!("there is no PredictiveScaler {name} in {namespace}; list them with `kubectl get pscaler -A`")
        })?;
        if self.hpa {
            let hpa = hpa::of(&scaler)?;
            let text = if self.output == Format::Json { format!("{hpa:#}") } else { yaml::write(&hpa)? };
            return output::print(text.trim_end());
        }
        let zone = self.zone(&scaler);
        let at = self.at.as_ref().map(|text| decisions::moment(text, &zone, Timestamp::now())).transpose()?;
        let changes = changes(&client, namespace, &scaler).await;
        let histories = histories(&client, &scaler).await;
        let spec = self.ahead.map(|_| scaler.spec.validate()).transpose();
        let spec = spec.map_err(|why| anyhow!("the spec is invalid: {why}"))?;
        let outlook = match &spec {
            Some(spec) => self.outlook(&client, &scaler, spec, &histories).await?,
            None => None,
        };
        if self.output == Format::Table {
            let text = self.text(&scaler, &histories, decisions::text(&changes, at, &zone));
            let sections = std::iter::once(text).chain(outlook.as_ref().map(OutlookChart::text));
            return output::print(&sections.collect::<Vec<_>>().join("\n\n"));
        }
        let history = |history: &History| {
            let load = self.recent(history);
            json!({"start": history.time(history.len() - load.len()), "stepSeconds": history.step().secs(), "values": load})
        };
        let explained = json!({
            "spec": scaler.spec,
            "status": scaler.status,
            "histories": histories.iter().map(history).collect::<Vec<_>>(),
            "decisions": at.map_or(&changes[..], |_| decisions::chosen(&changes, at)),
            "ahead": outlook.as_ref().map(OutlookChart::json),
        });
        output::print(&format!("{explained:#}"))
    }

    /// `None` without `--ahead`.
    async fn outlook<'a>(
        &self,
        client: &Client,
        scaler: &PredictiveScaler,
        spec: &'a ValidatedSpec,
        histories: &[History],
    ) -> anyhow::Result<Option<OutlookChart<'a>>> {
        let (Some(ahead), step) = (self.ahead, spec.settings.forecast.step) else { return Ok(None) };
        let is_in_range = (1..=MAX_STEPS_AHEAD).contains(&ahead.steps(step));
        ensure!(is_in_range, "--ahead must be from {step} to {}", step.times(MAX_STEPS_AHEAD));
        let events = events(client.clone(), scaler, &spec.settings).await;
        let now = Timestamp::now().as_second();
        Ok(Some(OutlookChart::new(spec, &scaler.status.clone().unwrap_or_default(), histories, &events, now, ahead)))
    }

    /// UTC is the scaler's default, and so says nothing of where its readers are.
    fn zone(&self, scaler: &PredictiveScaler) -> TimeZone {
        let own = Some(&scaler.spec.forecast.time_zone).filter(|name| *name != "UTC");
        self.time_zone.clone().or_else(|| TimeZone::get(own?).ok()).unwrap_or_else(TimeZone::system)
    }

    fn recent<'a>(&self, history: &'a History) -> &'a [f32] {
        &history.load()[history.len().saturating_sub(self.last.steps(history.step()))..]
    }

    fn text(&self, scaler: &PredictiveScaler, histories: &[History], decisions: Option<String>) -> String {
        let zone = self.zone(scaler);
        let spec = &scaler.spec;
        let status = scaler.status.clone().unwrap_or_default();
        let target = spec.scale_target_ref.as_ref().map_or_else(|| "a node pool".to_owned(), ToString::to_string);
        let is_switched_off = status.conditions.iter().any(|condition| condition.type_ == "ForcedObserve");
        let caveat = if is_switched_off { ", but an admin's switch has it only observe" } else { "" };
        let mut sections = vec![format!(
            "{} scales {target} from {} to {}, in {:?} mode{caveat}.",
            scaler.name_any(),
            spec.min_replicas,
            spec.max_replicas,
            spec.mode
        )];
        if status.conditions.is_empty() {
            return format!(
                "{}\nNo operator has seen it yet; check that Foresail runs and serves this namespace.",
                sections[0]
            );
        }
        sections.push(summary::text(scaler, &status, &zone));
        let units = spec.validate().map(|valid| valid.settings.metrics).unwrap_or_default();
        for (index, metric) in status.metrics.iter().enumerate() {
            sections.push(self.metric(
                metric,
                units.get(index).map_or(Unit::Plain, |metric| metric.unit),
                histories.get(index),
                &zone,
            ));
        }
        if !status.requests.is_empty() {
            sections.push(summary::requests(&status.requests));
        }
        sections.extend(decisions);
        let conditions: Vec<_> = status
            .conditions
            .into_iter()
            .map(|condition| vec![condition.type_, condition.status, condition.reason, condition.message])
            .collect();
        sections.push(format!("Conditions\n{}", output::table(&conditions)));
        sections.join("\n\n")
    }

    fn metric(&self, metric: &MetricStatus, unit: Unit, history: Option<&History>, zone: &TimeZone) -> String {
        let age = metric.last_sample_time.as_ref().map(|at| Timestamp::now().as_second() - at.0.as_second());
        let ago = age.map_or(String::new(), |age| format!(", {} ago", Span::seconds(age.max(0))));
        let now = metric
            .demand
            .map(|demand| match metric.certainty.as_deref() {
                None | Some("Exact") => format!("{}{ago}", unit.show(demand)),
                Some(_) => format!("at least {}{ago}", unit.show(demand)),
            })
            .or(metric.error.clone())
            .unwrap_or_default();
        let seasons = if metric.seasons.is_empty() {
            "no season".to_owned()
        } else {
            format!("seasons {}", metric.seasons.join(", "))
        };
        let mut lines = vec![printable(&format!("{}: {now}; {} of history, {seasons}", metric.name, metric.history))];
        if let Some(history) = history.filter(|history| !self.recent(history).is_empty()) {
            let load = self.recent(history);
            let peaks: Vec<f64> = load
                .chunks(load.len().div_ceil(COLUMNS))
                .map(|bins| stats::peak(stats::seen(bins)).map_or(f64::NAN, f64::from))
                .collect();
            let forecast = metric.forecast.as_ref();
            lines.push(chart::draw(
                &peaks,
                forecast.map_or(&[], |forecast| &forecast.values),
                forecast.map(|forecast| forecast.upper_bound),
                |value| unit.show(value),
            ));
            let saved = decisions::local(Timestamp::from_second(history.time(history.len())).unwrap_or_default(), zone);
            lines.push(format!(
                "{:14}█ peaks of the {} saved up to {saved}   ░ forecast   ─ bound",
                "",
                history.step().times(load.len())
            ));
        }
        lines.extend(metric.forecast.as_ref().map(|forecast| {
            let bound = unit.show(forecast.upper_bound);
            printable(&format!(
                "Up to {bound} by {}. The model in use is {}, {}: {}.",
                decisions::local(forecast.until.0, zone),
                forecast.model,
                forecast.error_percent.map_or("with no record yet".to_owned(), |it| format!("with an error of {it}%")),
                forecast.reason
            ))
        }));
        lines.join("\n")
    }
}

/// One for each metric.
async fn histories(client: &Client, scaler: &PredictiveScaler) -> Vec<History> {
    let namespace = scaler.namespace().unwrap_or_default();
    let name = scaler.name_any();
    let saved = storage::read(client, &namespace, &name, Platform::Machine).await;
    let (snapshot, fault) =
        saved.map_or_else(|fault| (None, Some(fault)), |saved| (saved.snapshot, saved.fault.or(saved.warning)));
    if let Some(fault) = fault {
        output::warn(format!("the history of {namespace}/{name} may be missing: {fault}"));
    }
    snapshot.unwrap_or_default().series.into_iter().map(|series| series.history).collect()
}

/// The scaler's changes of the last week, oldest first.
async fn changes(client: &Client, namespace: &str, scaler: &PredictiveScaler) -> Vec<Change> {
    let logged = storage::decisions::read(client, namespace, &scaler.name_any(), Platform::Machine)
        .await
        .unwrap_or_else(|fault| {
            output::warn(format!("earlier decisions are missing: {fault}"));
            Vec::new()
        });
    storage::decisions::merge(logged, scaler.status.as_ref().map_or(&[], |status| &status.decisions))
}

/// The LoadEvents that reach the scaler. It warns of those that cannot be read or used.
async fn events(client: Client, scaler: &PredictiveScaler, settings: &Settings) -> Vec<Event> {
    let namespace = scaler.namespace().unwrap_or_default();
    let kind = ApiResource::erase::<LoadEvent>(&());
    let api = Api::<DynamicObject>::namespaced_with(client, &namespace, &kind);
    let listed = found(call(api.list(&ListParams::default())).await).unwrap_or_else(|error| {
        output::warn(format!("the outlook leaves out events: {}", error.fault("list LoadEvents")));
        None
    });
    let announced: Vec<_> = listed.iter().flatten().filter_map(Announcement::of).collect();
    let (events, flaw) = events_for(&announced, scaler.labels(), &settings.forecast.zone);
    flaw.iter().for_each(output::warn);
    events
}
