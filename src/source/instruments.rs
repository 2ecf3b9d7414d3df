//! Reads a scaler's metrics side by side, so that one which hangs holds up no other.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use futures::{FutureExt, StreamExt, stream::FuturesUnordered};
use tokio::time::{Instant, timeout_at};
use tokio_util::task::AbortOnDropHandle;

use super::{
    measure::Measurement,
    reader::{Instrument, MetricReader},
};
use crate::{
    api::{MetricSpec, Signal, SizedRequest},
    fault::Fault,
    series::Span,
};

/// Once one metric has a reading, a pass waits this long for the others, or a quarter of a shorter tick.
const GRACE: Duration = Duration::from_secs(1);

type Read = AbortOnDropHandle<(Box<Instrument>, Measurement)>;

/// By the key of what is read, and by whether the count can be decided without it.
#[derive(Default)]
pub struct Instruments(BTreeMap<(String, bool), Slot>);

#[derive(Default)]
struct Slot {
    instrument: Box<Instrument>,
    /// The time of a pass, and the read that it began, which has the instrument and may outlast it.
    read: Option<(i64, Read)>,
    answer: Option<Measurement>,
    /// Why the last read failed. It stands until the next answer.
    fault: Option<Fault>,
}

impl Instruments {
    /// One for each metric, and then one for each size. A covariate that cannot be read is a gap, and the last of their faults is returned too.
    pub async fn measure(&mut self, reader: &Arc<MetricReader>) -> (Vec<Measurement>, Option<Fault>) {
        let (spec, metrics) = (&reader.spec, &reader.spec.settings.metrics);
        // A covariate sizes nothing, so any capacity will do.
        let as_gauge = |signal: &Signal| MetricSpec { signal: signal.clone(), capacity: Some(f64::MAX) };
        let metric_specs = spec.metric_specs.iter().cloned().chain(spec.sized.iter().map(SizedRequest::metric_spec));
        let metric_specs = metric_specs.chain(spec.covariates.iter().map(as_gauge));
        let covariate_keys = metrics.iter().take(1).flat_map(|metric| &metric.covariates);
        let keys = metrics.iter().map(|metric| (metric.key.clone(), false));
        let keys = keys.chain(spec.settings.sizes.iter().map(|rule| (rule.metric.key.clone(), true)));
        let keys = keys.chain(covariate_keys.map(|key| (key.clone(), true)));

        let mut slots: Vec<_> = keys.map(|key| (self.0.remove(&key).unwrap_or_default(), key)).collect();
        slots.iter_mut().zip(metric_specs).for_each(|((slot, _), metric_spec)| slot.begin(reader, metric_spec));
        await_answers(&mut slots, reader.now, GRACE.min(spec.settings.tick().duration() / 4)).await;
        let mut measurements: Vec<_> = slots.iter_mut().map(|(slot, _)| slot.take_answer()).collect();
        self.0 = slots.into_iter().map(|(slot, key)| (key, slot)).collect();

        let covariates = measurements.split_off(metrics.len() + spec.sized.len());
        let value = |covariate: &Measurement| covariate.reading.as_ref()?.measured();
        for reading in
            measurements.iter_mut().take(metrics.len()).filter_map(|measurement| measurement.reading.as_mut())
        {
            reading.covariates = covariates.iter().map(|covariate| value(covariate).unwrap_or(f64::NAN)).collect();
        }
        (measurements, covariates.into_iter().rev().find_map(|covariate| covariate.fault))
    }
}

/// A read that has already outlasted a pass is not waited for.
async fn await_answers(slots: &mut [(Slot, (String, bool))], now: i64, grace: Duration) {
    let begun = slots.iter_mut().filter(|(slot, _)| slot.read.as_ref().is_some_and(|(began, _)| *began == now));
    let mut reads: FuturesUnordered<_> = begun
        .map(|(slot, (_, is_optional))| slot.finish(now).map(|has_reading| has_reading && !*is_optional))
        .collect();
    while reads.next().await == Some(false) {}
    let deadline = Instant::now() + grace;
    while let Ok(Some(_)) = timeout_at(deadline, reads.next()).await {}
}

impl Slot {
    fn begin(&mut self, reader: &Arc<MetricReader>, metric_spec: MetricSpec) {
        if self.read.as_ref().is_some_and(|(_, read)| read.is_finished()) {
            tokio::task::unconstrained(self.finish(reader.now)).now_or_never();
        }
        if self.read.is_none() {
            let shared = reader.clone();
            let mut instrument = std::mem::take(&mut self.instrument);
            let read = tokio::spawn(async move {
                let measurement = Box::pin(shared.measure(&metric_spec, &mut instrument)).await;
                (instrument, measurement)
            });
            self.read = Some((reader.now, AbortOnDropHandle::new(read)));
        }
    }

    /// Whether the answer has a reading. Safe to cancel.
    async fn finish(&mut self, now: i64) -> bool {
        let Some((began, read)) = &mut self.read else { return false };
        let (instrument, mut answer) = read.await.unwrap_or_else(|error| std::panic::resume_unwind(Box::new(error)));
        if let Some(reading) = &mut answer.reading {
            reading.age = Span::seconds(reading.age.secs() + now - *began);
        }
        (self.instrument, self.read, self.fault) = (instrument, None, answer.fault.clone());
        self.answer.insert(answer).reading.is_some()
    }

    fn take_answer(&mut self) -> Measurement {
        let unanswered = || Measurement { reading: None, fault: self.fault.clone(), patience: Span::default() };
        self.answer.take().unwrap_or_else(unanswered)
    }
}
