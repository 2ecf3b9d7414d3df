//! Loads a metric's past from Prometheus.

use std::ops::Range;

use super::{
    prometheus::Server,
    promql::{self, PoolNodes},
    reader::{MetricReader, Subject},
};
use crate::{
    api::{Resource, Signal, SizedRequest, TargetRef},
    fault::Fault,
    policy::{BEYOND_A_KILL, Certainty, Reading, SizedUsage},
    series::{Bin, History, Span, Unit, stats},
};

/// The live reading must be within this factor of some recent value of the history.
const AGREEMENT: f64 = 1.5;
/// Enough to meet each day's peak, and far fewer than the history has bins.
const SAMPLES_OF_POD_USE: Bin = 2_000;
const RECENT: (usize, Span) = (5, Span::minutes(2));

/// The queries for one metric's history, to be run away from the control loop.
pub struct Backfill {
    load: Channel,
    covariates: Vec<Option<Channel>>,
    step: Span,
    /// What the history must agree with. A `prometheus` metric needs no check, since its live query is the same one.
    live: Option<Reading>,
}

pub struct LoadedHistory {
    pub history: History,
    /// The CPU that each pod has been seen to use, or 0.
    pub served_per_pod: f64,
    /// For a size: the CPU that a pod has been seen to use for its start, or 0.
    pub startup: f64,
    /// Why some of it is missing, where the user can mend that.
    pub flaw: Option<Fault>,
}

struct Channel {
    server: Server,
    series: HistoryQuery,
}

enum HistoryQuery {
    Requests {
        resource: String,
        pool: PoolNodes,
    },
    Given {
        query: String,
        empty_means_zero: bool,
    },
    Pods {
        resource: Resource,
        namespace: String,
        workload: TargetRef,
        containers: Vec<String>,
        sized: Option<SizedUsage>,
    },
    Nodes {
        resource: Resource,
        pool: PoolNodes,
    },
}

impl MetricReader {
    /// `None` when there is no Prometheus to ask, or not yet the target or the live reading that it takes.
    /// `index` counts through the metrics and then the sizes.
    pub fn backfill(&self, index: usize, live: Option<&Reading>) -> Option<Backfill> {
        let sized = self.spec.sized.iter().map(SizedRequest::metric_spec);
        let signal = &self.spec.metric_specs.iter().cloned().chain(sized).nth(index)?.signal;
        let is_peaks = matches!(signal, Signal::Busiest(sized) if sized.usage == SizedUsage::Memory);
        let live = match signal {
            Signal::Query(_) => None,
            _ => Some(live.filter(|live| live.certainty() != Certainty::Unknown)?.clone()),
        };
        let covariates = if index < self.spec.metric_specs.len() { self.spec.covariates.as_slice() } else { &[] };
        Some(Backfill {
            load: self.channel(signal)?,
            covariates: covariates.iter().map(|signal| self.channel(signal)).collect(),
            step: if is_peaks { Span::DAY } else { self.spec.settings.forecast.step },
            live: if is_peaks { None } else { live },
        })
    }

    fn channel(&self, signal: &Signal) -> Option<Channel> {
        let (server, series) = match signal {
            Signal::Query(query) => (
                Some(&query.server),
                HistoryQuery::Given { query: query.text.clone(), empty_means_zero: query.empty_means_zero },
            ),
            Signal::Usage { server, query: Some(own), .. }
            | Signal::Requests { server, query: Some(own), .. }
            | Signal::Adapter { server, query: Some(own), .. } => {
                (server.as_ref(), HistoryQuery::Given { query: own.clone(), empty_means_zero: false })
            }
            Signal::Adapter { .. } => return None,
            Signal::Requests { server, resource, .. } => {
                let Subject::Nodes(nodes) = self.subject().ok()? else { return None };
                let pool = PoolNodes::of(nodes);
                (server.as_ref(), HistoryQuery::Requests { resource: resource.clone(), pool })
            }
            Signal::Usage { server, resource, container, .. } => {
                (server.as_ref(), self.series(*resource, container, None)?)
            }
            Signal::Busiest(SizedRequest { server, resource, container, usage, .. }) => {
                (server.as_ref(), self.series(*resource, &Some(container.clone()), Some(*usage))?)
            }
        };
        Some(Channel { server: self.server(server.map(String::as_str)).ok()?, series })
    }

    fn series(
        &self,
        resource: Resource,
        container: &Option<String>,
        sized: Option<SizedUsage>,
    ) -> Option<HistoryQuery> {
        Some(match self.subject().ok()? {
            Subject::Nodes(nodes) => HistoryQuery::Nodes { resource, pool: PoolNodes::of(nodes) },
            Subject::Pods(workload) => {
                let live = workload.pods.own.first().into_iter().flat_map(|pod| pod.containers(container.as_deref()));
                let containers =
                    container.clone().map_or_else(|| live.map(|one| one.name.clone()).collect(), |name| vec![name]);
                HistoryQuery::Pods {
                    resource,
                    namespace: self.namespace.clone(),
                    workload: workload.reference.clone(),
                    containers,
                    sized,
                }
            }
        })
    }
}

impl Backfill {
    pub async fn fetch(self, bins: Range<Bin>) -> Result<LoadedHistory, Fault> {
        let query = self.load.query(self.step).await?;
        if let Some(live) = &self.live {
            let recent = RECENT.0.max(RECENT.1.steps(self.step)) as Bin;
            check(&self.load.range(&query, bins.end - recent..bins.end, self.step).await?, live, &query)?;
        }
        let mut load = self.load.range(&query, bins.clone(), self.step).await?;
        let flaw = self.load.leave_out_unknown_nodes(&mut load, bins.clone(), self.step).await?;
        let first = load.iter().position(|value| !value.is_nan()).or(flaw.as_ref().map(|_| load.len()));
        let first =
            first.ok_or_else(|| Fault::waiting("NoHistory", format!("Prometheus has no history for {query}")))?;
        if matches!(self.load.series, HistoryQuery::Given { empty_means_zero: true, .. }) {
            load[first..].iter_mut().filter(|value| value.is_nan()).for_each(|value| *value = 0.0);
        }
        let mut covariates = Vec::new();
        for channel in &self.covariates {
            covariates.push(match channel {
                Some(channel) => channel.fetch(bins.clone(), self.step).await.unwrap_or_default(),
                None => Vec::new(),
            });
        }
        // Without it the scaler only starts more carefully.
        let served_per_pod = self.load.served_per_pod(bins.clone(), self.step).await.unwrap_or(0.0);
        let startup = self.load.startup(bins.clone(), self.step).await.unwrap_or(0.0);
        let history = History::from_channels(self.step, bins.start, load, covariates);
        Ok(LoadedHistory { history, served_per_pod, startup, flaw })
    }
}

/// The CPU that pods have each been seen to use, given samples of their mean. It is the third highest, since a lone one
/// may be the start of the only pod.
pub fn served_by(means: impl Iterator<Item = f32>) -> Option<f64> {
    let mut uses: Vec<f32> = means.filter(|cores| cores.is_finite()).collect();
    uses.sort_unstable_by(|a, b| b.total_cmp(a));
    uses.get(2).map(|cores| f64::from(*cores))
}

impl Channel {
    async fn fetch(&self, bins: Range<Bin>, step: Span) -> Result<Vec<f32>, Fault> {
        self.range(&self.query(step).await?, bins, step).await
    }

    async fn served_per_pod(&self, bins: Range<Bin>, step: Span) -> Option<f64> {
        let HistoryQuery::Pods { resource: Resource::Cpu, namespace, workload, containers, sized: None } = &self.series
        else {
            return None;
        };
        let series = promql::workload_series(Resource::Cpu, namespace, workload, containers, &self.server.matchers);
        let window = self.server.history_window(Resource::Cpu, &series, step).await.ok()?;
        let stride = (bins.end - bins.start) / SAMPLES_OF_POD_USE + 1;
        let sparse = bins.start / stride..bins.end / stride;
        let step = step.times(stride as usize);
        served_by(self.range(&promql::mean_cpu(&series, window), sparse, step).await.ok()?.into_iter())
    }

    async fn startup(&self, bins: Range<Bin>, step: Span) -> Option<f64> {
        let HistoryQuery::Pods { resource: Resource::Cpu, namespace, workload, containers, sized: Some(_) } =
            &self.series
        else {
            return None;
        };
        let series = promql::workload_series(Resource::Cpu, namespace, workload, containers, &self.server.matchers);
        let window = self.server.history_window(Resource::Cpu, &series, step).await.ok()?;
        let uses = self.range(&promql::starting_cpu(&series, window), bins, step).await.ok()?;
        stats::peak(stats::seen(&uses)).map(f64::from)
    }

    /// Makes gaps where unknown nodes ran. Otherwise a pool's past would be zeros, and then a ramp that never was.
    async fn leave_out_unknown_nodes(
        &self,
        load: &mut [f32],
        bins: Range<Bin>,
        step: Span,
    ) -> Result<Option<Fault>, Fault> {
        let (HistoryQuery::Nodes { pool, .. } | HistoryQuery::Requests { pool, .. }) = &self.series else {
            return Ok(None);
        };
        let Some(query) = pool.unknown_nodes(&self.server.matchers) else { return Ok(None) };
        let unknown = self.range(&query, bins, step).await?;
        load.iter_mut().zip(&unknown).filter(|(_, nodes)| **nodes > 0.0).for_each(|(load, _)| *load = f32::NAN);
        let message = format!(
            "Prometheus cannot tell which of the nodes that have gone were this pool's, so their time is a gap; start kube-state-metrics with --metric-labels-allowlist=nodes=[{}]",
            pool.label_keys().join(",")
        );
        Ok(unknown.iter().any(|nodes| *nodes > 0.0).then(|| Fault::waiting("PartialHistory", message)))
    }

    async fn query(&self, step: Span) -> Result<String, Fault> {
        let matchers = &self.server.matchers;
        Ok(match &self.series {
            HistoryQuery::Given { query, .. } => {
                self.server.check_scope(query).await?;
                query.clone()
            }
            HistoryQuery::Requests { resource, pool } => pool.requests(resource, matchers),
            HistoryQuery::Nodes { resource, pool } => {
                let window = self.server.history_window(Resource::Cpu, &promql::every_machine(matchers), step).await?;
                pool.usage(*resource, matchers, window)
            }
            HistoryQuery::Pods { resource, namespace, workload, containers, sized } => {
                let series = promql::workload_series(*resource, namespace, workload, containers, matchers);
                let window = self.server.history_window(*resource, &series, step).await?;
                match sized {
                    None => promql::total_usage(*resource, &series, window),
                    Some(SizedUsage::Memory) => {
                        let containers = promql::workload_containers(namespace, workload, containers);
                        let peak = promql::peak(&series, step);
                        let killed = promql::killed_at_limit(&containers, step, matchers);
                        format!("({BEYOND_A_KILL} * {killed} > {peak}) or {peak}")
                    }
                    Some(usage) => promql::busiest_cpu(&series, window, usage.is_shared()),
                }
            }
        })
    }

    /// A generated rate or peak looks back over its whole bin from the end. Anything else is sampled in the middle.
    async fn range(&self, query: &str, bins: Range<Bin>, step: Span) -> Result<Vec<f32>, Fault> {
        let share = match self.series {
            HistoryQuery::Pods { resource: Resource::Cpu, .. }
            | HistoryQuery::Nodes { resource: Resource::Cpu, .. } => 1.0,
            HistoryQuery::Pods { sized: Some(_), .. } => 1.0,
            _ => 0.5,
        };
        self.server.range(query, bins, step, share * step.secs() as f64).await
    }
}

/// A history of something else, such as of the same workload in several clusters, would be forecast as this one's.
fn check(recent: &[f32], live: &Reading, query: &str) -> Result<(), Fault> {
    let recent = stats::seen(recent).map(f64::from);
    let (Some(lowest), Some(highest)) = (recent.clone().reduce(f64::min), recent.reduce(f64::max)) else {
        return Ok(());
    };
    // Near idle, any two readings differ by a large factor.
    let slack = 0.25 * live.supply.each;
    let too_high = lowest > AGREEMENT * (live.top().0 + live.starting) + slack;
    let too_low = AGREEMENT * highest + slack < live.demand;
    if !(too_high || too_low) {
        return Ok(());
    }
    let [past, present] = [if too_high { lowest } else { highest }, live.demand].map(Unit::round);
    let message = format!(
        "the history ends at {past} and the live reading is {present}, so it is not used; if the server holds several clusters, set its matchers in the chart, or else correct the query {query}"
    );
    Err(Fault::waiting("HistoryMismatch", message))
}
