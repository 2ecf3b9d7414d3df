//! A backtest of every workload in a cluster, beside whatever scales it today. It only reads.

mod baseline;
mod case;
mod conversion;
pub mod discovery;
mod fixed;
mod footprint;
mod history;
pub mod inventory;
mod loads;
pub mod manifest;
mod nodes;
mod past;
pub mod patch;
mod pods;
mod policies;
mod replay;
pub mod report;
mod restraint;
mod row;
mod sizes;
mod study;
#[cfg(test)]
mod tests;
mod timeline;
mod today;
mod totals;
mod verdict;

use std::{collections::BTreeMap, ops::Range, sync::Arc};

use case::{Case, CaseResult};
use futures::{StreamExt, stream};
use history::Reader;
use inventory::SurveyedWorkload;
use kube::Client;
pub use loads::Hints;
pub use nodes::{Nodes, PoolAdvice};
pub use row::Row;
use tokio::sync::Semaphore;
pub use totals::SurveyTotals;
use verdict::{Judgement, Verdict};

use crate::{api::PredictiveScalerSpec, forecast::cpus, prices::Prices, series::Span, source::prometheus::Server};

/// So many histories are fetched ahead of the cores, which bounds both the queries and the memory.
const FETCHED_AHEAD: usize = 4;

pub struct Survey {
    pub client: Client,
    pub server: Server,
    pub nodes: Nodes,
    pub terms: Arc<Terms>,
}

/// What is the same for every workload.
pub struct Terms {
    /// The scaler to try, but for what each workload brings: its target, bounds, metrics, sizes and behaviour.
    pub spec: PredictiveScalerSpec,
    pub step: Span,
    pub last: Span,
    /// In Unix seconds, as are the periods that are left out of every history.
    pub now: i64,
    pub ignored: Vec<Range<i64>>,
    /// Whether a count that its owner has fixed may change.
    pub scales_fixed: bool,
    /// By namespace and name.
    pub hints: BTreeMap<String, Hints>,
    pub prices: Prices,
    pub gpu_price: f64,
}

impl Survey {
    /// The greatest saving first. `progress` is called once for each workload.
    pub async fn run(&self, workloads: Vec<SurveyedWorkload>, progress: impl Fn()) -> Vec<Row> {
        let count = cpus();
        let cores = Semaphore::new(count);
        let row = async |workload: SurveyedWorkload| {
            let findings = self.examine(&workload, &cores).await.unwrap_or_else(CaseResult::from);
            progress();
            Row::new(workload, findings)
        };
        let mut rows: Vec<Row> =
            stream::iter(workloads).map(row).buffer_unordered(count + FETCHED_AHEAD).collect().await;
        rows.sort_by(Row::rank);
        rows
    }

    /// `is_partial` says that some of the cluster's workloads were left out.
    pub fn pools(&self, rows: &[Row], is_partial: bool) -> Vec<PoolAdvice> {
        self.nodes.pools(&rows.iter().filter_map(Row::effect).collect::<Vec<_>>(), is_partial, &self.terms)
    }

    async fn examine(&self, workload: &SurveyedWorkload, cores: &Semaphore) -> Result<CaseResult, Judgement> {
        let (found, terms) = (workload.found.clone()?, self.terms.clone());
        let left_alone = restraint::on_everything(&found, None).map(|why| Judgement::new(Verdict::Keep, why));
        let unknown = |why: String| left_alone.clone().unwrap_or(Judgement::unknown(why));
        let pod = pods::profile(&self.client, workload, &found).await.map_err(unknown)?;
        let hints = terms.hints.get(&workload.id()).cloned().unwrap_or_default();
        let loads = loads::of(&workload.id(), &found.today, &pod, &hints, terms.spec.threshold);
        let reader = Reader { server: &self.server, workload, pod: &pod, terms: &terms };
        let read = reader.past(loads.as_deref().unwrap_or_default()).await;
        let (past, histories) = read.map_err(|fault| unknown(fault.message))?;
        let paid = if pod.has_accelerator() { 0.0 } else { self.nodes.paid_share(&pod.nodes) };
        let case = Case { terms, target: workload.target.clone(), found, hints, pod, past, paid };

        let _core = cores.acquire().await;
        let concluded =
            tokio::task::spawn_blocking(move || case.conclude(loads.and_then(|loads| Ok((loads, histories?)))));
        concluded.await.map_err(|failure| Judgement::unknown(format!("The replay failed: {failure}")))
    }
}
