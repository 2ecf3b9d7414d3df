//! Fetches a scaler's samples, and hands them to the measuring step.

use std::{collections::BTreeMap, sync::Arc};

use kube::Client;
use tokio::sync::OnceCell;

use super::{
    adapters::AdapterLink,
    cluster::ClusterView,
    measure::{
        Debounce, Lateness, Measurement, PodEstimator, PodMetric, PodSet, PoolRequests, Samples, Selected, busiest_cpu,
        busiest_memory, measure_nodes, measure_pods, measure_total,
    },
    metrics_api::{MetricsApi, ReportedUsage},
    prometheus::Server,
    promql,
};
use crate::{
    api::{
        About, AdapterQuery, MetricSpec, PromQuery, Resource, Signal, SizedRequest, Source, TargetRef, ValidatedSpec,
    },
    fault::Fault,
    policy::{HoldReason, Reading, SizedUsage, Supply, nodes::Selector},
    series::Span,
};

pub struct Sources {
    client: Client,
    metrics_api: MetricsApi,
    servers: BTreeMap<String, Arc<Server>>,
}

/// The units whose usage is measured.
#[derive(Clone)]
pub enum Subject {
    Pods(Workload),
    Nodes(ClusterView),
}

#[derive(Clone)]
pub struct Workload {
    pub reference: TargetRef,
    /// The selector of the target's pods. `None` when its `/scale` has none.
    pub selector: Option<Selector>,
    pub pods: Selected,
    pub pod_set: PodSet,
    /// Each pod is created only when the one before it has been ready for this long.
    pub starts_in_turn: Option<Span>,
}

/// What the measuring of one metric or covariate remembers between passes.
#[derive(Default)]
pub struct Instrument {
    pods: PodEstimator,
    lateness: Lateness,
    /// The query whose series have been found to be this namespace's.
    query_in_scope: Option<String>,
    adapter: AdapterLink,
    alarm: Debounce,
}

/// One pass over a scaler's metrics. The metrics API is asked at most once.
pub struct MetricReader {
    pub sources: Arc<Sources>,
    pub namespace: String,
    pub spec: ValidatedSpec,
    /// The pods or nodes to measure. Queries still work while those cannot be seen.
    subject: Result<Subject, Fault>,
    pub now: i64,
    usages: OnceCell<Result<Vec<ReportedUsage>, Fault>>,
}

impl Sources {
    pub fn new(client: Client, servers: BTreeMap<String, Arc<Server>>) -> Self {
        Self { client, metrics_api: MetricsApi::default(), servers }
    }
}

impl MetricReader {
    pub fn new(
        sources: Arc<Sources>,
        namespace: &str,
        spec: ValidatedSpec,
        subject: Result<Subject, Fault>,
        now: i64,
    ) -> Self {
        Self { sources, namespace: namespace.to_owned(), spec, subject, now, usages: OnceCell::new() }
    }

    /// The server of this name, or the one named default.
    pub(super) fn server(&self, name: Option<&str>) -> Result<Server, Fault> {
        let name = name.unwrap_or("default");
        let servers = &self.sources.servers;
        servers.get(name).and_then(|server| server.on_behalf_of(&self.namespace)).ok_or_else(|| {
            let usable = servers.iter().filter(|(_, server)| server.on_behalf_of(&self.namespace).is_some());
            let known = usable.map(|(name, _)| name.as_str()).collect::<Vec<_>>().join(", ");
            Fault::stalled("UnknownServer", format!("the operator has no Prometheus server named {name} for this namespace; it has [{known}], set in the chart's prometheus.servers"))
        })
    }

    /// Says so if one of the scaler's own queries may match less than its author meant.
    pub fn narrowing(&self) -> Option<Fault> {
        let mut signals =
            self.spec.metric_specs.iter().map(|metric_spec| &metric_spec.signal).chain(&self.spec.covariates);
        signals.find_map(|signal| {
            let (server, query) = match signal {
                Signal::Query(query) => (Some(query.server.as_str()), &query.text),
                Signal::Usage { server, query, .. }
                | Signal::Requests { server, query, .. }
                | Signal::Adapter { server, query, .. } => (server.as_deref(), query.as_ref()?),
                Signal::Busiest(_) => return None,
            };
            self.server(server).ok()?.narrowing(query)
        })
    }

    pub fn subject(&self) -> Result<&Subject, &Fault> {
        self.subject.as_ref()
    }

    /// Measures one metric, and reports a fault only once it has lasted.
    pub async fn measure(&self, metric_spec: &MetricSpec, instrument: &mut Instrument) -> Measurement {
        let measured = match &metric_spec.signal {
            Signal::Query(query) => self.query(metric_spec, query, instrument).await,
            Signal::Requests { resource, .. } => self.requests(metric_spec, resource),
            Signal::Adapter { asked, .. } => self.adapter(metric_spec, asked, &mut instrument.adapter).await,
            Signal::Usage { resource, .. } => self.usage(metric_spec, *resource, instrument).await,
            Signal::Busiest(sized) => self.busiest(sized, &mut instrument.pods).await,
        };
        let Measurement { reading, fault, patience } = measured.unwrap_or_else(Measurement::from);
        Measurement { reading, fault: instrument.alarm.lasting(fault, patience, self.now), patience }
    }

    async fn adapter(
        &self,
        metric_spec: &MetricSpec,
        query: &AdapterQuery,
        link: &mut AdapterLink,
    ) -> Result<Measurement, Fault> {
        let workload = match self.subject() {
            _ if !query.needs_pods() => None,
            Ok(Subject::Pods(workload @ Workload { selector: Some(_), .. })) => Some(workload),
            Ok(_) => return Err(no_selector()),
            Err(fault) => return Err(fault.clone()),
        };
        let pods = workload.and_then(|workload| workload.selector.as_ref());
        let values = link.read(&self.sources.client, &self.namespace, query, pods).await?;
        let pod_set = workload.map(|workload| &workload.pod_set);
        let supply = self.supply(metric_spec)?;
        Ok(match pod_set {
            Some(pod_set) if query.about == About::Pods => {
                measure_pods(&values, pod_set, supply, self.spec.settings.tick())
            }
            _ => measure_total(&values, pod_set, supply, self.now),
        })
    }

    fn requests(&self, metric_spec: &MetricSpec, resource: &str) -> Result<Measurement, Fault> {
        let requests = self.pool_requests()?.ok_or_else(no_nodes)?;
        let each = metric_spec.capacity.or(requests.shape.capacity.get(resource).copied()).ok_or_else(no_nodes)?;
        Ok(Reading::exact(requests.total.get(resource), Supply::equal(each)).into())
    }

    fn pool_requests(&self) -> Result<Option<&PoolRequests>, Fault> {
        Ok(match self.subject().map_err(Fault::clone)? {
            Subject::Nodes(nodes) => nodes.requests.as_deref(),
            Subject::Pods(_) => None,
        })
    }

    async fn usage(
        &self,
        metric_spec: &MetricSpec,
        resource: Resource,
        instrument: &mut Instrument,
    ) -> Result<Measurement, Fault> {
        let Signal::Usage { source, server, query, .. } = &metric_spec.signal else { return Err(no_capacity()) };
        let total = |text: String| PromQuery {
            server: server.clone().unwrap_or_else(|| "default".to_owned()),
            text,
            empty_means_zero: false,
        };
        match (source, query, self.subject()) {
            (Source::Prometheus, Some(own), _) => self.query(metric_spec, &total(own.clone()), instrument).await,
            (_, _, Err(fault)) => Err(fault.clone()),
            (Source::Prometheus, None, Ok(Subject::Nodes(nodes))) => {
                let server = self.server(server.as_deref())?;
                let text = promql::PoolNodes::of(nodes).usage(resource, &server.matchers, server.rate_window);
                self.query(metric_spec, &total(text), instrument).await
            }
            (Source::MetricsApi, _, Ok(Subject::Nodes(nodes))) => {
                let supply = self.supply(metric_spec)?;
                let samples = self.samples(None, &nodes.selector, resource).await?;
                Ok(nodes.with_pool(|pool| {
                    let ready: Vec<_> = pool.members().filter(|node| node.ready).collect();
                    measure_nodes(&ready, &samples, resource, supply, self.now)
                }))
            }
            (_, _, Ok(Subject::Pods(workload))) => {
                let (samples, warning) = self.pod_samples(workload, resource, *source, server.as_deref()).await?;
                let metric = PodMetric::of(metric_spec, &self.spec).ok_or_else(no_capacity)?;
                Ok(in_part(instrument.pods.measure(&metric, &workload.pod_set, &samples), warning))
            }
        }
    }

    async fn busiest(&self, sized: &SizedRequest, estimator: &mut PodEstimator) -> Result<Measurement, Fault> {
        let Subject::Pods(workload) = self.subject().map_err(Fault::clone)? else { return Err(no_selector()) };
        let (samples, warning) =
            self.pod_samples(workload, sized.resource, sized.source, sized.server.as_deref()).await?;
        let metric = PodMetric::new(sized.resource, Some(&sized.container), &self.spec);
        let pod_set = &workload.pod_set;
        let measurement = match sized.usage {
            SizedUsage::SharedCpu { .. } => {
                busiest_cpu(estimator, &metric, pod_set, &samples, Some(self.spec.settings.min))
            }
            SizedUsage::OwnCpu => busiest_cpu(estimator, &metric, pod_set, &samples, None),
            SizedUsage::Memory => busiest_memory(&metric, pod_set, &samples)?,
        };
        Ok(in_part(measurement, warning))
    }

    /// The pods' samples, with the server's warning if they may be incomplete.
    async fn pod_samples(
        &self,
        workload: &Workload,
        resource: Resource,
        source: Source,
        server: Option<&str>,
    ) -> Result<(Samples, Option<Fault>), Fault> {
        let selector = workload.selector.as_ref().ok_or_else(no_selector)?;
        match source {
            Source::MetricsApi => Ok((self.samples(Some(&self.namespace), selector, resource).await?, None)),
            Source::Prometheus => {
                let names: Vec<String> = workload.pods.own.iter().map(|pod| pod.name.clone()).collect();
                self.server(server)?.pod_samples(resource, &self.namespace, &names).await
            }
        }
    }

    async fn query(
        &self,
        metric_spec: &MetricSpec,
        query: &PromQuery,
        instrument: &mut Instrument,
    ) -> Result<Measurement, Fault> {
        let Instrument { lateness, query_in_scope, .. } = instrument;
        let server = self.server(Some(&query.server))?;
        if query_in_scope.as_ref() != Some(&query.text) && server.check_scope(&query.text).await? {
            *query_in_scope = Some(query.text.clone());
        }
        let answer = server.instant(&query.text, None).await?;
        let supply = self.supply(metric_spec)?;
        let value = answer.value.or(query.empty_means_zero.then_some(0.0)).ok_or_else(|| {
            let message = "the query matches no series; correct it, or set emptyMeansZero if that means no load";
            answer.warning.clone().unwrap_or_else(|| Fault::waiting("EmptyResult", message))
        })?;
        // An empty answer has no time in it.
        let at = answer.at.unwrap_or(self.now as f64);
        let window = if answer.warning.is_some() { None } else { promql::longest_window(&query.text) };
        let mut reading = match window {
            None => Reading::exact(value, supply),
            Some(window) => {
                let then = lateness.checkpoint(at, value, window);
                // The present answer stands alone if the earlier one is missing, as in a series that has just begun.
                let earlier = server.instant(&query.text, Some(then)).await.ok().and_then(|earlier| earlier.value);
                lateness.read((at, value), (then, earlier.unwrap_or(0.0)), supply)
            }
        };
        if let (Some(metric), Ok(Subject::Pods(workload))) = (PodMetric::of(metric_spec, &self.spec), self.subject()) {
            metric.judge_total(&mut reading, &workload.pod_set);
        }
        Ok(in_part(reading.into(), answer.warning))
    }

    fn supply(&self, metric_spec: &MetricSpec) -> Result<Supply, Fault> {
        match (self.subject(), metric_spec.capacity, PodMetric::of(metric_spec, &self.spec)) {
            (Ok(Subject::Nodes(nodes)), Some(each), _) if nodes.requests.is_none() => {
                nodes.with_pool(|pool| pool.supply_by(|_| each)).ok_or_else(no_nodes)
            }
            (_, Some(each), _) => Ok(Supply::equal(each)),
            (_, None, None) => Err(no_capacity()),
            (Err(fault), ..) => Err(fault.clone()),
            (Ok(Subject::Nodes(nodes)), None, Some(metric)) => {
                nodes.with_pool(|pool| pool.supply(metric.resource.name())).ok_or_else(no_nodes)
            }
            (Ok(Subject::Pods(Workload { selector: None, .. })), ..) => Err(no_selector()),
            (Ok(Subject::Pods(workload)), None, Some(metric)) => metric.supply(&workload.pod_set),
        }
    }

    async fn samples(
        &self,
        namespace: Option<&str>,
        selector: &Selector,
        resource: Resource,
    ) -> Result<Samples, Fault> {
        let list = || self.sources.metrics_api.list(&self.sources.client, namespace, selector);
        let usages = self.usages.get_or_init(list).await.as_ref().map_err(Fault::clone)?;
        Ok(usages.iter().filter_map(|usage| usage.sample(resource)).collect())
    }
}

/// Part of the load can still show that more units are needed.
fn in_part(mut measurement: Measurement, warning: Option<Fault>) -> Measurement {
    let Some(warning) = warning else { return measurement };
    measurement.reading.iter_mut().for_each(|reading| reading.mark_unbounded(HoldReason::Partial));
    Measurement { reading: measurement.reading, ..warning.into() }
}

fn no_nodes() -> Fault {
    Fault::waiting("NoNodes", "nodePool.selector matches no node that reports its size")
}

fn no_selector() -> Fault {
    let message = "the target's /scale has no selector, so its pods cannot be found; use a prometheus metric";
    Fault::waiting("NoSelector", message)
}

fn no_capacity() -> Fault {
    Fault::stalled("InvalidSpec", "a prometheus metric needs a unitCapacity")
}
