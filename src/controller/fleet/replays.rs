//! Replays the histories of workloads that are not Active yet, one at a time and beside the rounds.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use super::members::Member;
use crate::{
    api::{Approved, ReplayResult, events_for},
    controller::Context,
    fault::Fault,
    policy::{nodes::Selector, sizes::day},
    series::Span,
    source::{
        cluster::{PodFacts, decode},
        listing,
    },
    survey::{SurveyedWorkload, Terms, enrolment::prepare_replay, inventory::claim},
};

const IDLE: Duration = Duration::from_secs(2);
/// A replay that could not be made is tried again after this share of a day.
const RETRIES_A_DAY: i64 = 48;

/// A scaler's UID, and the basis of its evidence.
pub type Key = (String, u32);

#[derive(Default)]
pub struct Replays(Mutex<State>);

#[derive(Default)]
struct State {
    queue: VecDeque<Job>,
    running: Option<Key>,
    done: BTreeMap<Key, ReplayResult>,
    /// How many replays each namespace has had lately.
    turns: BTreeMap<String, usize>,
}

pub struct Job {
    key: Key,
    workload: SurveyedWorkload,
    selector: Selector,
    terms: Arc<Terms>,
}

impl Job {
    pub fn of(member: &Member, key: Key) -> Option<Self> {
        let workload = member.listed.workload.clone();
        let selector = member.listed.selector.clone()?;
        Some(Self { key, workload, selector, terms: member.policy.rules.as_ref().ok()?.terms.clone() })
    }
}

impl Replays {
    /// A replay's result. It stays until a round no longer asks for it, since that round's write may fail.
    pub fn result(&self, key: &Key) -> Option<ReplayResult> {
        self.state().done.get(key).cloned()
    }

    /// `due` are all whose stored replay is missing or old.
    pub fn plan(&self, mut due: Vec<Job>, now: i64) {
        let state = &mut *self.state();
        state.done.retain(|key, result| result.until > now && due.iter().any(|job| job.key == *key));
        due.retain(|job| !state.done.contains_key(&job.key) && state.running.as_ref() != Some(&job.key));
        state.turns.retain(|namespace, _| due.iter().any(|job| job.workload.namespace == *namespace));
        state.queue = due.into();
    }

    pub async fn run(&self, context: &Context) {
        loop {
            let (Some(job), true) = (self.next(), context.cluster.gate.is_open()) else {
                self.state().running = None;
                tokio::time::sleep(IDLE).await;
                continue;
            };
            let day = day(&job.terms.settings.forecast);
            let key = job.key.clone();
            let (lasts, (summary, approved)) = match replay(context, job).await {
                Ok(found) => (day, found),
                Err(fault) => (Span::seconds(day.secs() / RETRIES_A_DAY), (fault.message, None)),
            };
            self.state()
                .done
                .insert(key, ReplayResult { until: context.unix_now() + lasts.secs().max(30), summary, approved });
        }
    }

    /// Namespaces take turns.
    fn next(&self) -> Option<Job> {
        let state = &mut *self.state();
        let turns = |at: &usize| state.turns.get(&state.queue[*at].workload.namespace).copied();
        let job = state.queue.remove((0..state.queue.len()).min_by_key(turns)?)?;
        *state.turns.entry(job.workload.namespace.clone()).or_default() += 1;
        state.running = Some(job.key.clone());
        Some(job)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

async fn replay(
    context: &Context,
    Job { mut workload, selector, terms, .. }: Job,
) -> Result<(String, Option<Approved>), Fault> {
    let namespace = workload.namespace.clone();
    let server = context.config.servers.get("default").and_then(|server| server.on_behalf_of(&namespace));
    let missing = "there is no Prometheus to replay its history from; set the chart's prometheus.servers.default.url";
    let server = server.ok_or_else(|| Fault::waiting("UnknownServer", missing))?;
    let api = listing::api(&context.cluster.client, Some(&namespace), "v1", "Pod");
    let facts = |object| {
        let pod = decode(&object)?;
        PodFacts::of(&pod, true).or_else(|| PodFacts::of_evicted(&pod)).map(Arc::new)
    };
    let pods = listing::summaries(&api, Some(&selector.to_string()), facts).await;
    workload.pods = claim(&workload.target, &selector, &mut pods.map_err(|error| error.fault("list its pods"))?);

    let announced = context.events.select(&namespace, |_| true);
    let (events, _) = events_for(announced.iter().map(Arc::as_ref), &workload.labels, &terms.settings.forecast.zone);
    let ignored = events.into_iter().map(|event| event.period).collect();
    let terms = Arc::new(Terms { now: context.unix_now(), ignored, ..Arc::unwrap_or_clone(terms) });
    let work = prepare_replay(&server, &workload, &terms).await?;
    context
        .config
        .platform
        .at_low_priority(work)
        .await
        .map_err(|_| Fault::transient("Panicked", "its replay has failed"))
}
