//! The planner's decision on sizes, which comes before that on the count.

use super::Planner;
use crate::{
    forecast::Predictor,
    policy::{
        Reading, Shortage, ShortageKind, Size, SizeContext, SizedUsage,
        sizes::{cpu, learning, memory},
        track::{PodSize, Track},
    },
    series::Span,
};

impl Planner {
    /// Takes one reading for each size.
    pub fn record_sizes(&mut self, now: i64, readings: Vec<Option<Reading>>) {
        for ((track, rule), reading) in self.state.sizes.iter_mut().zip(&self.settings.sizes).zip(readings) {
            let settings = rule.settings(&self.settings);
            track.decide_size(rule.has_own_forecast(&settings), &settings);
            match rule.usage {
                SizedUsage::Memory => track.record_peak(now, reading, &settings),
                SizedUsage::SharedCpu { .. } => track.record_cpu(now, reading, self.units, &settings),
                SizedUsage::OwnCpu => track.record_cpu(now, reading, 1, &settings),
            }
        }
    }

    /// Adds what a pod was seen to use for its start before this planner began.
    pub fn recall_startup(&mut self, key: &str, cores: f64) {
        self.state.sizes.iter_mut().filter(|track| track.key == key).for_each(|track| track.note_startup(cores));
    }

    /// The size at this position of the settings, given the one that is in force. If harm has followed a shrink, it also
    /// says what that was.
    pub fn size(
        &mut self,
        index: usize,
        before: Option<&Size>,
        context: &SizeContext,
        now: i64,
    ) -> (Size, Option<String>) {
        let (track, rule) = (&mut self.state.sizes[index], &self.settings.sizes[index]);
        let mut size = Size::under(before, context, now);
        let settings = rule.settings(&self.settings);
        if self.is_restoring {
            return (size, None);
        }
        if rule.usage == SizedUsage::Memory {
            for shortage in context.shortages.iter().filter(|shortage| size.setbacks.is_new(shortage)) {
                track.predictor.raise(shortage.at, shortage.needed);
            }
            let harm = size.answer(&context.shortages, Span::DAY, now);
            return (memory::next(size, rule, context.bounds, track.predictor.history(), track.is_read(), now), harm);
        }

        let throttling = Shortage { kind: ShortageKind::Throttling, at: now, needed: 0.0, was_shrunk: true };
        let mut shortages = context.shortages.clone();
        shortages.extend((context.moves_limit && track.is_saturated()).then_some(throttling));
        let harm = size.answer(&shortages, learning(&settings.forecast), now);
        size.startup = size.startup.max(track.take_startup());
        let track = &self.state.sizes[index];
        let forecaster = rule.joint_metric(&settings).map_or(track, |metric| &self.state.tracks[metric]);
        match track.cpu_demand(forecaster, size.released, &self.events, now, &settings) {
            Some(demand) => (cpu::next(size, rule, context, &demand, &settings, now), harm),
            None => (size, harm),
        }
    }

    /// The tracks of the sizes whose forecasts are followed.
    pub(super) fn forecasting_sizes(&self) -> impl Iterator<Item = &Track> {
        let sizes = self.state.sizes.iter().zip(&self.settings.sizes);
        sizes.filter(|(_, rule)| rule.has_own_forecast(&self.settings)).map(|(track, _)| track)
    }

    /// One for each size, in order.
    pub fn size_predictors(&self) -> impl Iterator<Item = &Predictor> {
        self.state.sizes.iter().map(|track| &track.predictor)
    }

    /// Has the count of a metric go by the size that was decided, and not by what new pods happen to have.
    pub fn set_capacity(&mut self, metric: usize, size: Option<PodSize>) {
        let shared = self.settings.sizes.iter().filter(|rule| rule.usage.is_shared());
        let bound = shared.filter_map(|rule| rule.max.or(rule.min)).fold(0.0, f64::max);
        let size = size.map(|size| PodSize { declared: size.declared.max(bound), ..size });
        self.state.tracks[metric].set_capacity(size, &self.settings);
    }
}
