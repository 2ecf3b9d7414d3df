//! The planner's decision on sizes, which comes before that on the count.

use super::Planner;
use crate::{
    forecast::Predictor,
    policy::{
        Leeway, Reading, Size, SizedUsage,
        sizes::{cpu, memory},
        track::PodSize,
    },
};

impl Planner {
    /// Takes one reading for each size.
    pub fn record_sizes(&mut self, now: i64, readings: Vec<Option<Reading>>) {
        for ((track, rule), reading) in self.state.sizes.iter_mut().zip(&self.settings.sizes).zip(readings) {
            let settings = rule.settings(&self.settings);
            match rule.usage {
                SizedUsage::Memory => track.record_peak(now, reading, &settings),
                SizedUsage::SharedCpu => track.record_cpu(now, reading, self.units, &settings),
                SizedUsage::OwnCpu => track.record_cpu(now, reading, 1, &settings),
            }
        }
    }

    /// The size at this position of the settings, given the one that is in force.
    pub fn size(&mut self, index: usize, before: Option<&Size>, leeway: &Leeway, now: i64) -> Size {
        let (track, rule) = (&mut self.state.sizes[index], &self.settings.sizes[index]);
        let (mut size, settings) = (Size::under(before, leeway.template, now), rule.settings(&self.settings));
        if self.is_restoring {
            return size;
        }
        if rule.usage == SizedUsage::Memory {
            if let Some((at, had)) = leeway.killed.filter(|(at, _)| Some(*at) > size.killed_at) {
                track.predictor.raise(at, memory::BEYOND_A_KILL * had);
                size.killed_at = Some(at);
            }
            return memory::next(size, rule, leeway, track.predictor.history(), track.is_read(), now);
        }
        match track.cpu_demand(&self.events, now, &settings) {
            Some(demand) => cpu::next(size, rule, leeway, &demand, &settings, now),
            None => size,
        }
    }

    /// One for each size, in order.
    pub fn size_predictors(&self) -> impl Iterator<Item = &Predictor> {
        self.state.sizes.iter().map(|track| &track.predictor)
    }

    /// Has the count of a metric go by the size that was decided, and not by what new pods happen to have.
    pub fn set_capacity(&mut self, metric: usize, each: Option<f64>, template: f64) {
        let shared = self.settings.sizes.iter().filter(|rule| rule.usage == SizedUsage::SharedCpu);
        let declared = shared.filter_map(|rule| rule.max.or(rule.min)).fold(template, f64::max);
        self.state.tracks[metric].set_capacity(each.map(|each| PodSize { each, declared }), &self.settings);
    }
}
