//! One scaler's task: when it makes a pass, and what happens when a pass panics.

use std::{panic::AssertUnwindSafe, sync::Arc, time::Duration};

use futures::FutureExt;
use tokio::{sync::Notify, time::Instant};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use super::{pass::Scaler, report::Report, reporter::Reporter};
use crate::{
    actuation::Owner,
    controller::{
        Context, Listed,
        storage::store::{Occasion, Store},
    },
    fault::Fault,
    series::Span,
};

const USUAL_TICK: Span = Span::seconds(15);
/// For pods near their CPU limits. Samples come no faster, but each is acted on sooner.
const WATCHFUL_TICK: Span = Span::seconds(5);

pub async fn run(context: Arc<Context>, owner: Owner, wake: Arc<Notify>, stop: CancellationToken) {
    let span = tracing::info_span!("scaler", name = owner.id());
    let mut worker = Worker { context, owner, wake, stop, crashed: false };
    while AssertUnwindSafe(worker.serve()).catch_unwind().instrument(span.clone()).await.is_err() {
        span.in_scope(|| tracing::error!("a pass panicked; starting afresh and leaving the saved state alone"));
        worker.crashed = true;
        // The report may be what panics.
        let _ = AssertUnwindSafe(worker.report_crash()).catch_unwind().instrument(span.clone()).await;
        worker.stop.run_until_cancelled(tokio::time::sleep(USUAL_TICK.duration())).await;
    }
    worker.context.metrics.forget(&worker.owner);
}

struct Worker {
    context: Arc<Context>,
    owner: Owner,
    wake: Arc<Notify>,
    stop: CancellationToken,
    /// A pass has panicked. The saved state may be the cause, so it is then neither read nor written.
    crashed: bool,
}

impl Worker {
    fn listed(&self) -> Option<Arc<Listed>> {
        let listed = self.context.scalers.get(&self.owner.namespace, &self.owner.reference.name);
        let listed = listed.filter(|listed| listed.owner.reference.uid == self.owner.reference.uid)?;
        Some(match self.context.observe_switch.note() {
            Some(note) => Arc::new(listed.forced_to_observe(note)),
            None => listed,
        })
    }

    fn listed_after(&self, earlier: &Listed) -> Option<Arc<Listed>> {
        self.listed().map(|listed| listed.falling_back_on(earlier).map_or(listed, Arc::new))
    }

    async fn report_crash(&self) {
        let Some(listed) = self.listed() else { return };
        let mut reporter = Reporter::new(self.context.clone(), &listed);
        let fault = Fault::transient("Crashed", "the last pass panicked; please report the operator's log");
        let report = Report::of_unusable(fault, &listed, reporter.has_recorded_zero());
        Box::pin(reporter.publish(&listed, report, None)).await;
    }

    async fn serve(&self) {
        let Some(first) = self.listed() else { return };
        let mut reporter = Reporter::new(self.context.clone(), &first);
        let mut scaler = None::<Scaler>;
        let mut permit = tokio::select! {
            biased;
            permit = self.context.newcomers.acquire() => permit.ok(),
            () = tokio::time::sleep(self.until_next_tick(USUAL_TICK, first.phase())) => None,
        };
        let (mut latest, mut last_pass) = (first, None::<Instant>);
        while let Some(listed) = self.listed_after(&latest)
            && !self.stop.is_cancelled()
        {
            if let Some(last) = last_pass.replace(Instant::now()) {
                self.context.metrics.passed_after(last.elapsed());
            }
            let report = match &listed.spec {
                Err(fault) => Report::of_unusable(fault.clone(), &listed, reporter.has_recorded_zero()),
                Ok(spec) => {
                    let start = || {
                        Scaler::new(
                            self.context.clone(),
                            &listed,
                            spec,
                            Store::new(self.context.clone(), &listed, self.crashed),
                        )
                    };
                    // Boxed, a pass's large state takes no room while the scaler rests.
                    Box::pin(scaler.get_or_insert_with(start).pass(&listed, spec, reporter.has_recorded_zero())).await
                }
            };
            // The pass took time, and a status is accepted only for the latest version of its object.
            latest = self.listed_after(&listed).filter(|latest| latest.asks_the_same_as(&listed)).unwrap_or(listed);
            let longest = if report.measured.is_near_ceiling() { WATCHFUL_TICK } else { USUAL_TICK };
            Box::pin(reporter.publish(&latest, report, scaler.as_ref().map(Scaler::planner))).await;
            permit.take();

            let tick = latest.spec.as_ref().map_or(USUAL_TICK, |spec| spec.settings.tick()).min(longest);
            self.rest(self.until_next_tick(tick, latest.phase()), &latest, scaler.as_mut()).await;
        }
        if let (Some(scaler), Some(_)) = (&mut scaler, self.listed()) {
            Box::pin(scaler.save(Occasion::Shutdown)).await;
        }
    }

    async fn rest(&self, time: Duration, listed: &Listed, scaler: Option<&mut Scaler>) {
        let background = async {
            if let Some(scaler) = scaler {
                scaler.attend_background().await;
            }
            std::future::pending().await
        };
        tokio::select! {
            biased;
            () = tokio::time::sleep(time) => {}
            () = self.wake.notified() => {}
            () = self.context.observe_switch.moved(listed.forced_observe.as_ref()) => {}
            () = self.stop.cancelled() => {}
            () = background => {}
        }
    }

    /// Ticks follow the wall clock, as bins do. Scalers are spread over a long tick; a short one is sampled near its end.
    fn until_next_tick(&self, tick: Span, phase: f64) -> Duration {
        let period = 1_000 * tick.secs();
        let now = self.context.config.platform.now().as_millisecond();
        let offset = (if tick < Span::seconds(5) { 0.8 } else { phase } * period as f64) as i64;
        Duration::from_millis((period - (now - offset).rem_euclid(period)).unsigned_abs())
    }
}
