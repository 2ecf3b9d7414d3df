//! `foresail explain`

use anyhow::{Context, anyhow, ensure};
use kube::{
    Api, Client, ResourceExt,
    api::{ApiResource, DynamicObject, ListParams},
};
use serde_json::json;

use super::{
    ahead::Outlook,
    chart,
    output::{self, Format, printable},
};
use crate::{
    api::{
        Announcement, LoadEvent, MetricStatus, PredictiveScaler, PredictiveScalerStatus, RequestStatus, Resource,
        SavingsStatus, events_for,
    },
    controller::storage,
    fault::{call, found},
    policy::{Event, Settings},
    series::{History, Span, Unit, stats},
};

const COLUMNS: usize = 60;
/// Ninety days of minutes.
const MOST_STEPS_AHEAD: usize = 129_600;

#[derive(clap::Args)]
pub struct Arguments {
    /// The name of the PredictiveScaler
    name: String,
    /// Its namespace [default: the kubeconfig's]
    #[arg(long, short)]
    namespace: Option<String>,
    /// How much history to show
    #[arg(long, default_value = "2d")]
    last: Span,
    /// Also chart the load and the count that it expects for this long, such as 24h
    #[arg(long, value_name = "TIME")]
    ahead: Option<Span>,
    /// The form of the result
    #[arg(long, short, value_enum, default_value_t)]
    output: Format,
}

impl Arguments {
    pub async fn run(self) -> anyhow::Result<()> {
        let client = super::run::connect().await?;
        let namespace = self.namespace.clone().unwrap_or_else(|| client.default_namespace().to_owned());
        let scaler = call(Api::<PredictiveScaler>::namespaced(client.clone(), &namespace).get_opt(&self.name)).await;
        let scaler = scaler.map_err(|error| error.fault("read the scaler"))?;
        let scaler = scaler.with_context(|| {
            format!(
                "there is no PredictiveScaler {} in {namespace}; list them with `kubectl get pscaler -A`",
                self.name
            )
        })?;
        let saved = storage::read(&client, &namespace, &self.name, jiff::Timestamp::now().as_second()).await;
        let (snapshot, fault) = saved.map_or_else(|fault| (None, Some(fault)), |saved| (saved.snapshot, saved.fault));
        if let Some(fault) = fault {
            eprintln!("warning: history may be missing: {fault}");
        }
        let series = snapshot.unwrap_or_default().series;
        let histories: Vec<&History> = series.iter().map(|series| &series.history).collect();
        let settings;
        let mut outlook = None;
        if let Some(ahead) = self.ahead {
            settings = scaler.spec.validate().map_err(|why| anyhow!("the spec is invalid: {why}"))?.settings;
            let (steps, step) = (ahead.steps(settings.forecast.step), settings.forecast.step);
            ensure!(
                (1..=MOST_STEPS_AHEAD).contains(&steps),
                "--ahead must be from {step} to {}",
                step.times(MOST_STEPS_AHEAD)
            );
            let (events, now) = (events(client, &scaler, &settings).await, jiff::Timestamp::now().as_second());
            let metrics = scaler.status.as_ref().map_or(&[][..], |status| &status.metrics);
            outlook = Some(Outlook::new(&settings, metrics, &histories, &events, now, ahead));
        }
        output::print(&match self.output {
            Format::Table => {
                let sections =
                    std::iter::once(self.text(&scaler, &histories)).chain(outlook.as_ref().map(Outlook::text));
                sections.collect::<Vec<_>>().join("\n\n")
            }
            Format::Json => {
                let history = |history: &&History| {
                    let load = self.recent(history);
                    json!({"start": history.time(history.len() - load.len()), "stepSeconds": history.step().secs(), "values": load})
                };
                format!(
                    "{:#}",
                    json!({"spec": scaler.spec, "status": scaler.status, "histories": histories.iter().map(history).collect::<Vec<_>>(), "ahead": outlook.as_ref().map(Outlook::json)})
                )
            }
        })
    }

    fn recent<'a>(&self, history: &'a History) -> &'a [f32] {
        &history.load()[history.len().saturating_sub(self.last.steps(history.step()))..]
    }

    fn text(&self, scaler: &PredictiveScaler, histories: &[&History]) -> String {
        let (spec, status) = (&scaler.spec, scaler.status.clone().unwrap_or_default());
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
        sections.push(summary(scaler, &status));
        let units = spec.validate().map(|valid| valid.settings.metrics).unwrap_or_default();
        for (index, metric) in status.metrics.iter().enumerate() {
            sections.push(self.metric(
                metric,
                units.get(index).map_or(Unit::Plain, |metric| metric.unit),
                histories.get(index).copied(),
            ));
        }
        if !status.requests.is_empty() {
            sections.push(requests(&status.requests));
        }
        if !status.decisions.is_empty() {
            let decisions: Vec<_> =
                status.decisions.iter().map(|change| vec![change.time.0.to_string(), change.message.clone()]).collect();
            sections.push(format!("Last decisions\n{}", output::table(&decisions)));
        }
        let conditions: Vec<_> = status
            .conditions
            .into_iter()
            .map(|condition| vec![condition.type_, condition.status, condition.reason, condition.message])
            .collect();
        sections.push(format!("Conditions\n{}", output::table(&conditions)));
        sections.join("\n\n")
    }

    fn metric(&self, metric: &MetricStatus, unit: Unit, history: Option<&History>) -> String {
        let now = metric
            .demand
            .map(|demand| match metric.certainty.as_deref() {
                None | Some("Exact") => format!("now {}", unit.show(demand)),
                Some(_) => format!("now at least {}", unit.show(demand)),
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
            let saved = jiff::Timestamp::from_second(history.time(history.len())).unwrap_or_default();
            lines.push(format!(
                "{:14}█ peaks of the {} saved up to {saved}   ░ forecast   ─ bound",
                "",
                history.step().times(load.len())
            ));
        }
        lines.extend(metric.forecast.as_ref().map(|forecast| {
            let bound = unit.show(forecast.upper_bound);
            printable(&format!(
                "Up to {bound} by {}. {} is in charge, with an error of {}%: {}.",
                forecast.until.0, forecast.model, forecast.error_percent, forecast.reason
            ))
        }));
        lines.join("\n")
    }
}

/// Those that cannot be read or used are warned of.
async fn events(client: Client, scaler: &PredictiveScaler, settings: &Settings) -> Vec<Event> {
    let (namespace, kind) = (scaler.namespace().unwrap_or_default(), ApiResource::erase::<LoadEvent>(&()));
    let api = Api::<DynamicObject>::namespaced_with(client, &namespace, &kind);
    let listed = found(call(api.list(&ListParams::default())).await).unwrap_or_else(|error| {
        eprintln!("warning: the outlook leaves out events: {}", error.fault("list LoadEvents"));
        None
    });
    let announced: Vec<_> = listed.iter().flatten().filter_map(Announcement::of).collect();
    let (events, flaw) = events_for(&announced, scaler.labels(), &settings.forecast.zone);
    flaw.iter().for_each(|flaw| eprintln!("warning: {}", printable(flaw)));
    events
}

fn summary(scaler: &PredictiveScaler, status: &PredictiveScalerStatus) -> String {
    let count = |count: Option<i64>| count.map_or_else(|| "unknown".to_owned(), |count| count.to_string());
    let counts = format!(
        "{} now, {} desired, {} for the present load",
        count(status.current_replicas),
        count(status.desired_replicas),
        count(status.reactive_replicas)
    );
    let kept = status.promise_kept.map_or_else(String::new, |kept| format!("; kept {kept}% so far"));
    let pool = status.node_pool.as_ref();
    let rows = [
        ("Count", Some(counts)),
        ("Why", status.reason.clone()),
        ("Promise", Some(format!("under {}%, {}% of the time{kept}", scaler.spec.threshold, scaler.spec.confidence))),
        ("Saving", status.savings.as_ref().filter(|savings| savings.hpa_replica_hours > 0.0).map(saving)),
        ("Requested", status.savings.as_ref().filter(|_| !status.requests.is_empty()).map(requested)),
        ("Start-up", status.startup_time.clone()),
        (
            "Nodes",
            pool.map(|pool| {
                format!(
                    "{} ready, {} on standby, {} draining",
                    pool.ready_nodes,
                    pool.standby_nodes,
                    pool.draining.len()
                )
            }),
        ),
        ("Blocker", pool.and_then(|pool| pool.blocker.clone())),
    ];
    output::table(&rows.into_iter().filter_map(|(name, text)| Some(vec![name.to_owned(), text?])).collect::<Vec<_>>())
}

fn saving(savings: &SavingsStatus) -> String {
    let (own, hpa) = (savings.replica_hours, savings.hpa_replica_hours);
    let (share, way) = (100.0 * (own / hpa - 1.0).abs(), if own <= hpa { "less" } else { "more" });
    let kept = savings.hpa_promise_kept.map(|kept| format!(", which would have kept the promise {kept:.2}%"));
    let [own, hpa] = [own, hpa].map(|hours| Unit::Plain.show(hours));
    format!(
        "{own} replica-hours since {}, {share:.0}% {way} than the {hpa} of {}{}",
        savings.since.0,
        savings.compared_with,
        kept.unwrap_or_default()
    )
}

fn requested(savings: &SavingsStatus) -> String {
    let [cores, hpa_cores, memory, hpa_memory] =
        [savings.core_hours, savings.hpa_core_hours, savings.gibibyte_hours, savings.hpa_gibibyte_hours]
            .map(|hours| Unit::Plain.show(hours));
    format!("{cores} core-hours and {memory} GiB-hours, against {hpa_cores} and {hpa_memory} at the template's size")
}

fn requests(requests: &[RequestStatus]) -> String {
    let row = |request: &RequestStatus| {
        let unit = if request.resource == Resource::Cpu { Unit::Cores } else { Unit::Bytes };
        let [template, desired, granted] = [request.template, request.desired, request.granted].map(|it| unit.show(it));
        vec![
            format!("{} {}", request.container, request.resource.name()),
            template,
            desired,
            granted,
            request.reason.clone(),
        ]
    };
    let headings = ["Request", "Template", "Desired", "Granted", "Why"].map(String::from).into();
    output::table(&std::iter::once(headings).chain(requests.iter().map(row)).collect::<Vec<_>>())
}
