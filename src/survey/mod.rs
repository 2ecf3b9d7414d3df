//! A backtest of every workload in a cluster, beside whatever scales it today. It only reads.

mod baseline;
mod conversion;
pub mod discovery;
mod history;
pub mod inventory;
mod listing;
pub mod manifest;
mod pods;
pub mod report;
mod row;
mod study;
mod today;
mod verdict;

use std::{ops::Range, sync::Arc};

use conversion::{Conversion, capacity_for};
use futures::{StreamExt, stream};
use inventory::Workload;
use kube::Client;
pub use row::{Prices, Row, Totals};
use study::{Case, Study};
use tokio::sync::Semaphore;
use verdict::{Judgement, Verdict};

use crate::{
    api::PredictiveScalerSpec,
    forecast::cpus,
    series::{Bin, Span},
    source::prometheus::Server,
};

/// So many histories are fetched ahead of the cores, which bounds both the queries and the memory.
const FETCHED_AHEAD: usize = 4;

pub struct Survey {
    pub client: Client,
    pub server: Server,
    pub terms: Arc<Terms>,
}

/// What is the same for every workload.
pub struct Terms {
    /// The scaler to try, but for what each workload brings: its target, bounds, metrics and behaviour.
    pub spec: PredictiveScalerSpec,
    pub step: Span,
    pub last: Span,
    /// The bin after the last one to read.
    pub end: Bin,
    /// Periods of Unix seconds that are left out of every history.
    pub ignored: Vec<Range<i64>>,
    pub prices: Prices,
}

impl Survey {
    /// The greatest saving first. `progress` is called once for each workload.
    pub async fn run(&self, workloads: Vec<Workload>, progress: impl Fn()) -> Vec<Row> {
        let count = cpus();
        let cores = Semaphore::new(count);
        let row = async |workload: Workload| {
            let today = workload.found.as_ref().ok().map(|found| &found.today);
            let (outcome, conversion) =
                match today.and_then(|it| Conversion::of(&workload.target, it, &self.terms.spec)) {
                    Some((judgement, conversion)) => (Err(judgement), conversion),
                    None => (self.study(&workload, &cores).await, None),
                };
            progress();
            Row { conversion, ..Row::new(workload, outcome, &self.terms.prices) }
        };
        let mut rows: Vec<Row> =
            stream::iter(workloads).map(row).buffer_unordered(count + FETCHED_AHEAD).collect().await;
        rows.sort_by(Row::rank);
        rows
    }

    async fn study(&self, workload: &Workload, cores: &Semaphore) -> Result<Study, Judgement> {
        let found = workload.found.as_ref().map_err(Clone::clone)?;
        let pod = pods::profile(&self.client, workload, found).await.map_err(Judgement::unknown)?;
        let metrics = found.today.metrics();
        // An HPA that aims at an amount needs no requests.
        let by_aim = |metric| Some(capacity_for(found.today.rule()?.amount(metric)?, self.terms.spec.threshold));
        let capacity = |metric| pod.capacity(metric).or_else(|why| by_aim(metric).ok_or(why));
        let capacities = metrics.iter().map(capacity).collect::<Result<_, _>>();
        let capacities = capacities.map_err(Judgement::unknown)?;
        let past =
            history::read(&self.server, workload, &metrics, &pod, &self.terms).await.map_err(Judgement::unknown)?;
        let case = Case { target: workload.target.clone(), today: found.today.clone(), pod, capacities, past };

        let _core = cores.acquire().await;
        let terms = self.terms.clone();
        let studied = tokio::task::spawn_blocking(move || case.study(&terms)).await;
        studied.unwrap_or_else(|failure| Err(format!("The replay failed: {failure}"))).map_err(Judgement::unknown)
    }
}
