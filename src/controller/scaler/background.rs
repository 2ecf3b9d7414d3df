//! A scaler's slow work, done away from its passes: loading history and training.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use tokio::{task::JoinSet, time::Instant};

use crate::{
    backoff::doubled,
    controller::{Config, Context},
    fair_semaphore::Permit,
    fault::Fault,
    forecast::{Method, Trained, TrainingBudget},
    policy::{Planner, SeenCapacity, Settings},
    series::Span,
    source::{backfill::LoadedHistory, measure::Measurement, reader::MetricReader},
};

/// How long after a failure the history is asked for again, in ticks. Each further failure doubles that.
const RETRY_TICKS: usize = 4;
/// In ticks: how long training waits for the history before it learns from the scaler's own samples, and how long it
/// waits for a turn before it says so.
const LOADING_TIMEOUT: usize = 4;
const TRAINING_TIMEOUT: usize = 20;
const MAX_DOUBLINGS: u32 = 6;
/// A GPU that is busy for longer must not hold up the pass, which then forecasts on the CPU.
const BATCH_TIMEOUT: Duration = Duration::from_millis(200);

pub struct Background {
    context: Arc<Context>,
    namespace: String,
    tasks: JoinSet<Done>,
    /// The loading of each history from Prometheus, by the metric's key.
    backfills: BTreeMap<String, Loading>,
    training: bool,
    /// Since when it has waited for a turn to train.
    queued: Option<Instant>,
    /// Something was learned that would be slow to learn again, so it should be saved soon.
    milestone: bool,
    warnings: Vec<(&'static str, String)>,
}

enum Loading {
    UnderWay(Instant),
    Retry { fault: Fault, at: Instant, doublings: u32 },
    Over(Result<(), Fault>),
}

enum Done {
    Fetched {
        key: String,
        history: Result<LoadedHistory, Fault>,
    },
    /// The history is copied only once a trainer is free, so a long queue holds no copies.
    TrainerFree(Permit),
    /// `None` after a panic.
    Trained {
        key: String,
        trained: Option<Box<Trained>>,
        replay: bool,
        took: Duration,
    },
}

impl Background {
    pub fn new(context: Arc<Context>, namespace: &str) -> Self {
        Self {
            context,
            namespace: namespace.to_owned(),
            queued: None,
            tasks: JoinSet::new(),
            backfills: BTreeMap::new(),
            training: false,
            milestone: false,
            warnings: Vec::new(),
        }
    }

    /// Starts whatever is due.
    pub fn plan(&mut self, reader: &MetricReader, measurements: &[Measurement], planner: &Planner) {
        let Settings { metrics, sizes, .. } = planner.settings();
        for (index, metric) in metrics.iter().chain(sizes.iter().map(|rule| &rule.metric)).enumerate() {
            let due = self
                .backfills
                .get(&metric.key)
                .is_none_or(|loading| matches!(loading, Loading::Retry { at, .. } if Instant::now() >= *at));
            // A generated query is written from the target, and a target that is missing has its own condition.
            let live = measurements.get(index).and_then(|measurement| measurement.reading.as_ref());
            let Some(backfill) = due.then(|| reader.backfill(index, live)).flatten() else { continue };
            let key = metric.key.clone();
            let bins = planner.unmeasured(&metric.key);
            if bins.is_empty() {
                self.backfills.insert(key, Loading::Over(Ok(())));
                continue;
            }
            self.backfills
                .entry(key.clone())
                .and_modify(|loading| loading.postpone())
                .or_insert(Loading::UnderWay(Instant::now()));
            self.tasks.spawn(async move { Done::Fetched { key, history: backfill.fetch(bins).await } });
        }
        self.queue_for_training(planner);
    }

    /// Sends the forecasts that closing a bin by `until` will need to the GPU, if there is one, in a batch with other
    /// scalers'.
    pub async fn prepare_forecasts(&self, planner: &Planner, until: i64) {
        let Config { method: Method { compute, .. }, platform, .. } = &self.context.config;
        let settings = &planner.settings().forecast;
        if !compute.has_gpu() {
            return;
        }
        for predictor in planner.all_predictors() {
            let Some((preparation, history)) = predictor.preparation(until, settings) else { continue };
            let compute = compute.clone();
            let zone = settings.zone.clone();
            let batch = platform.blocking(move || preparation.run(history.past(&zone), &compute));
            let _ = tokio::time::timeout(BATCH_TIMEOUT, batch).await;
        }
    }

    fn queue_for_training(&mut self, planner: &Planner) {
        let patience = planner.settings().tick().times(LOADING_TIMEOUT).duration();
        let is_loading = self.loading_since().is_some_and(|since| since.elapsed() < patience);
        if !self.training && !is_loading && planner.training_due().is_some() {
            (self.training, self.queued) = (true, Some(Instant::now()));
            let context = self.context.clone();
            let namespace = self.namespace.clone();
            self.tasks.spawn(async move { Done::TrainerFree(context.trainers.take(&namespace).await) });
        }
    }

    fn loading_since(&self) -> Option<Instant> {
        self.backfills
            .values()
            .filter_map(|it| if let Loading::UnderWay(since) = it { Some(*since) } else { None })
            .min()
    }

    pub fn held_back(&self, tick: Span) -> Option<Fault> {
        let is_overdue =
            |since: Option<Instant>, ticks| since.is_some_and(|it| it.elapsed() > tick.times(ticks).duration());
        let (reason, message) = if is_overdue(self.queued, TRAINING_TIMEOUT) {
            (
                "WaitingForTraining",
                "it waits to train behind other scalers; give those fewer candidates, or the operator more CPU",
            )
        } else if is_overdue(self.loading_since(), LOADING_TIMEOUT) {
            (
                "WaitingForHistory",
                "Prometheus is slow, or busy with other scalers' histories; this one learns from its own samples meanwhile",
            )
        } else {
            return None;
        };
        Some(Fault::waiting(reason, message))
    }

    /// Hands each result to the planner as it comes. Safe to cancel.
    pub async fn attend(&mut self, planner: &mut Planner) {
        while let Some(done) = self.tasks.join_next().await {
            let platform = self.context.config.platform;
            platform.in_place(|| match done.unwrap_or_else(|error| std::panic::resume_unwind(Box::new(error))) {
                Done::Fetched { key, history } => self.fetched(planner, key, history),
                Done::TrainerFree(permit) => self.train(planner, permit),
                Done::Trained { key, trained, replay, took } => self.trained(planner, &key, trained, replay, took),
            });
        }
    }

    fn fetched(&mut self, planner: &mut Planner, key: String, past: Result<LoadedHistory, Fault>) {
        if let Ok(past) = &past {
            planner.backfill(&key, &past.history);
            planner.recall(&key, SeenCapacity { served: past.served_per_pod, ceiling: None });
            planner.recall_startup(&key, past.startup);
        }
        let loading = match past.map(|past| past.flaw) {
            Ok(flaw) => Loading::Over(flaw.map_or(Ok(()), Err)),
            // An older gap that Prometheus cannot fill is no fault of a scaler that has a history.
            Err(fault)
                if fault.reason == "NoHistory"
                    && planner.predictors().all(|predictor| predictor.outlook().is_some()) =>
            {
                Loading::Over(Ok(()))
            }
            Err(fault) if fault.reason != "NoHistory" => {
                let doublings = self.backfills.get(&key).map_or(0, Loading::next_doublings);
                let wait = doubled(planner.settings().tick().times(RETRY_TICKS).duration(), doublings);
                Loading::Retry { fault, at: Instant::now() + wait, doublings }
            }
            Err(fault) => Loading::Over(Err(fault)),
        };
        self.backfills.entry(key).and_modify(|slot| *slot = loading);
        self.queue_for_training(planner);
    }

    fn train(&mut self, planner: &Planner, permit: Permit) {
        let due = planner.training_due().and_then(|key| Some((key.to_owned(), planner.training(key)?)));
        (self.training, self.queued) = (due.is_some(), None);
        let Some((key, training)) = due else { return };
        let budget = TrainingBudget {
            until: Some(std::time::Instant::now() + TrainingBudget::OF_A_SCALER),
            ..TrainingBudget::default()
        };
        // The task ends with its scaler, and the thread must then stop too.
        let wanted = budget.abandoned.clone().drop_guard();
        let method = Method { budget, ..self.context.config.method.clone() };
        let replay = training.is_replay();
        let work = self.context.config.platform.at_low_priority(move || {
            let _permit = permit;
            Box::new(training.run(&method))
        });
        self.tasks.spawn(async move {
            let _wanted = wanted;
            let started = Instant::now();
            Done::Trained { key, trained: work.await.ok(), replay, took: started.elapsed() }
        });
    }

    fn trained(
        &mut self,
        planner: &mut Planner,
        key: &str,
        trained: Option<Box<Trained>>,
        replay: bool,
        took: Duration,
    ) {
        let failure = trained.as_ref().map_or(Some("training panicked".to_owned()), |trained| {
            trained.failures().next().map(|(model, why)| format!("{model}: {why}"))
        });
        self.context.metrics.trained(took, failure.is_none());
        self.warnings.extend(failure.map(|why| ("TrainingFailed", format!("{why}; the last good models stay in use"))));
        self.training = false;
        if let Some(trained) = trained {
            tracing::debug!(replay, seconds = took.as_secs_f64(), "trained");
            planner.adopt(key, *trained);
            self.milestone |= replay && planner.predictors().any(|predictor| predictor.outlook().is_some());
            self.queue_for_training(planner);
        }
    }

    /// A new spec may name another server, query or length of history.
    pub fn reconsider_history(&mut self) {
        self.backfills.clear();
    }

    pub fn history(&self) -> Option<Result<(), Fault>> {
        let outcome = |loading: &Loading| match loading {
            Loading::UnderWay(_) => None,
            Loading::Retry { fault, .. } => Some(Err(fault.clone())),
            Loading::Over(result) => Some(result.clone()),
        };
        self.backfills.values().filter_map(outcome).reduce(Result::and)
    }

    pub fn take_milestone(&mut self) -> bool {
        std::mem::take(&mut self.milestone)
    }

    pub fn take_warnings(&mut self) -> Vec<(&'static str, String)> {
        std::mem::take(&mut self.warnings)
    }
}

impl Loading {
    fn next_doublings(&self) -> u32 {
        if let Self::Retry { doublings, .. } = self { MAX_DOUBLINGS.min(doublings + 1) } else { 0 }
    }

    /// A retry keeps its fault on show, and is not started again before it has answered.
    fn postpone(&mut self) {
        if let Self::Retry { at, .. } = self {
            *at += Duration::from_secs(3_600);
        }
    }
}
