//! The requests that every workload in a cluster should have, and a backtest of it beside whatever scales it today. It only reads.

mod advice;
mod baseline;
mod bounds;
mod case;
mod conversion;
pub mod discovery;
pub mod enrolment;
pub mod files;
mod footprint;
mod history;
pub mod inventory;
mod loads;
mod nodes;
mod past;
mod pods;
mod policies;
mod replay;
pub mod report;
mod restraint;
mod rollouts;
mod row;
mod sizes;
mod steady;
mod study;
mod template;
#[cfg(test)]
mod tests;
mod timeline;
mod today;
mod totals;
mod usage;
mod verdict;
mod workload;

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Range,
    sync::Arc,
};

use advice::Advice;
use case::{Case, CaseResult};
use footprint::Tariff;
use futures::{StreamExt, stream};
use history::{NO_HISTORY, Reader};
use inventory::Inventory;
pub use loads::Hints;
use nodes::Nodes;
pub use nodes::PoolAdvice;
use pods::PodProfile;
pub use policies::Policies;
pub use row::Row;
pub use today::ListedAutoscaler;
use tokio::sync::{Semaphore, watch};
use totals::Remainder;
pub use totals::SurveyTotals;
use verdict::{Judgement, Verdict};
pub use workload::SurveyedWorkload;

use crate::{
    api::PredictiveScalerSpec,
    fault::{Class, Fault},
    forecast::cpus,
    policy::{Settings, nodes::Namespaces},
    prices::Prices,
    series::Span,
    source::{cluster::PodFacts, prometheus::Server},
};

/// So many histories are fetched ahead of the cores, which bounds both the queries and the memory.
const FETCHED_AHEAD: usize = 4;
/// When Prometheus has failed for so many workloads in a row, it is asked no more.
const FAILURES_TO_GIVE_UP: usize = 4;

pub struct Survey {
    pub server: Server,
    /// Running pods have shown that its history is this cluster's.
    pub is_proven: bool,
    pub terms: Arc<Terms>,
    /// The labels of the namespaces, which stand in for a workload's in `group_by`.
    pub namespaces: Namespaces,
}

/// What is the same for every workload.
#[derive(Clone)]
pub struct Terms {
    /// The scaler to try, but for what each workload brings: its target, bounds, metrics, sizes and behaviour.
    pub spec: PredictiveScalerSpec,
    /// The same, validated at the survey's step.
    pub settings: Settings,
    pub step: Span,
    pub last: Span,
    /// In Unix seconds, as are the periods that are left out of every history.
    pub now: i64,
    pub ignored: Vec<Range<i64>>,
    /// Whether a count that its owner has fixed may change.
    pub scales_fixed: bool,
    pub replaces_hpa: bool,
    /// Someone may merge a patch. The operator cannot.
    pub may_patch: bool,
    /// The hints for each workload, by namespace and name.
    pub hints: BTreeMap<String, Hints>,
    pub prices: Prices,
    pub group_by: Option<String>,
    /// The namespace, if only one is surveyed.
    pub namespace: Option<String>,
    pub has_selector: bool,
}

pub struct Findings {
    /// One row for each workload, the greatest saving first.
    pub rows: Vec<Row>,
    pub pools: Vec<PoolAdvice>,
    pub totals: SurveyTotals,
    pub warnings: Vec<String>,
    /// Something that bears on the result could not be read.
    pub is_partial: bool,
    /// The namespace and name of each autoscaler, by its kind.
    autoscalers: BTreeMap<&'static str, BTreeSet<(String, String)>>,
}

impl Survey {
    /// `progress` is called once for each workload.
    pub async fn run(&self, inventory: Inventory, progress: impl Fn()) -> Findings {
        let Inventory { workloads, remainder, nodes, autoscalers, mut warnings, is_partial } = inventory;
        let cores = Semaphore::new(cpus());
        let failures = watch::Sender::new(0);
        let row = async |workload: SurveyedWorkload| {
            let result = self.examine(&workload, &nodes, &cores, &failures).await;
            progress();
            Row::new(workload, result)
        };
        let mut rows: Vec<Row> =
            stream::iter(workloads).map(row).buffer_unordered(cpus() + FETCHED_AHEAD).collect().await;

        // Where room is short, the order decides, so it must not be that in which Prometheus answered.
        rows.sort_by(Row::rank);
        rollouts::admit(&mut rows, &nodes);
        rows.iter_mut().for_each(|row| self.settle(row, &nodes));
        rows.sort_by(Row::rank);
        let is_narrowed = self.terms.namespace.is_some() || self.terms.has_selector;
        let pools = nodes.pools(&rows.iter().map(Row::effect).collect::<Vec<_>>(), is_narrowed, &self.terms);
        let requested = remainder.iter().map(|pod| self.tariff(&nodes, &[pod]).of_pods(pod, 1.0)).sum();
        let totals = SurveyTotals::of(&rows, Remainder { pods: remainder.len(), requested }, &pools);

        let spoiled = rows.iter().filter(|row| row.judgement.partial).count();
        warnings.extend(
            (spoiled > 0).then(|| {
                format!("Not all could be read for {spoiled} of {} workloads; their rows say why.", rows.len())
            }),
        );
        Findings { is_partial: is_partial || spoiled > 0, rows, pools, totals, warnings, autoscalers }
    }

    async fn examine(
        &self,
        workload: &SurveyedWorkload,
        nodes: &Nodes,
        cores: &Semaphore,
        failures: &watch::Sender<usize>,
    ) -> CaseResult {
        let (found, terms) = match &workload.found {
            Ok(found) => (found.clone(), self.terms.clone()),
            Err(judgement) => return judgement.clone().into(),
        };
        let unstudied = |judgement: Judgement| match case::why_no_scaler(&found, None) {
            Some(why) => {
                Judgement { verdict: Verdict::Keep, reason: format!("{why}; {}", judgement.reason), ..judgement }
            }
            None => judgement,
        };
        let pod = match PodProfile::of(workload.pods.clone(), &found) {
            Ok(pod) => pod,
            Err(why) => return unstudied(Judgement::unknown(why)).into(),
        };
        let hints = terms.hints.get(&workload.id()).cloned().unwrap_or_default();
        let loads = loads::of(&workload.id(), &found.today, &pod, &hints, terms.spec.threshold);
        let reader = Reader { server: &self.server, workload, found: &found, pod: &pod, terms: &terms };
        let past = match unless_given_up(reader.past(loads.as_deref().unwrap_or_default()), failures).await {
            Ok(past) => past,
            Err(fault) => {
                return CaseResult {
                    advice: Advice::none(&pod.model, &fault.message),
                    ..unstudied(unread(fault)).into()
                };
            }
        };
        let placed: Vec<&PodFacts> = workload.placed().map(Arc::as_ref).collect();
        let paid = self.tariff(nodes, &placed).paid;
        let largest_node = nodes.largest(pod.newest().unwrap_or(&pod.model));
        let paid = if pod.has_accelerator() { 0.0 } else { paid };
        let target = workload.target.clone();
        let is_proven = self.is_proven;
        let case = Case { terms, target, found, hints, pod, past: past.workload, paid, largest_node, is_proven };
        let loads = loads.map_err(Judgement::unknown).and_then(|loads| Ok((loads, past.loads.map_err(unread)?)));

        let _core = cores.acquire().await;
        let failed =
            |failure| Judgement { partial: true, ..Judgement::unknown(format!("The replay failed: {failure}")) };
        let mut result =
            tokio::task::spawn_blocking(move || case.conclude(loads)).await.unwrap_or_else(|it| failed(it).into());
        result.judgement.partial |= !is_proven && result.advice.changes().next().is_some();
        result
    }

    fn settle(&self, row: &mut Row, nodes: &Nodes) {
        let placed: Vec<&PodFacts> = row.workload.placed().map(Arc::as_ref).collect();
        let tariff = self.tariff(nodes, &placed);
        row.requested = match (&nodes.pods, row.found()) {
            (None, Some(found)) => PodProfile::of(Vec::new(), found)
                .map(|pod| tariff.of_pods(&pod.model, found.replicas.into()))
                .unwrap_or_default(),
            _ => placed.iter().map(|pod| tariff.of_pods(pod, 1.0)).sum(),
        };
        row.group = self.terms.group_by.as_ref().map(|label| {
            let mut labels = [
                Some(&row.workload.labels),
                placed.first().map(|pod| &pod.labels),
                self.namespaces.get(&row.namespace),
            ]
            .into_iter()
            .flatten();
            labels.find_map(|labels| labels.get(label)).map_or("(none)", String::as_str).to_owned()
        });
        row.settle(tariff);
    }

    fn tariff(&self, nodes: &Nodes, pods: &[&PodFacts]) -> Tariff<'_> {
        Tariff { terms: &self.terms, paid: nodes.paid_share(pods) }
    }
}

fn unread(fault: Fault) -> Judgement {
    Judgement { partial: fault.reason != NO_HISTORY, ..Judgement::unknown(fault.message) }
}

/// `failures` counts the workloads in a row for which Prometheus has failed.
async fn unless_given_up<T>(
    read: impl Future<Output = Result<T, Fault>>,
    failures: &watch::Sender<usize>,
) -> Result<T, Fault> {
    let mut count = failures.subscribe();
    tokio::select! {
        biased;
        _ = count.wait_for(|count| *count >= FAILURES_TO_GIVE_UP) => {
            Err(Fault::transient("GivenUp", "Prometheus kept failing, so the survey gave up on it"))
        }
        outcome = read => {
            let has_failed = outcome.as_ref().is_err_and(|fault| fault.class == Class::Transient);
            failures.send_modify(|count| *count = if has_failed { *count + 1 } else { 0 });
            outcome
        }
    }
}
