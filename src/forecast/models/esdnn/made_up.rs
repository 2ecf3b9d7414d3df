//! Made-up loads: daily and weekly shapes, routines, drift, periodic jobs, bursts and heavy-tailed noise. No real trace goes in.

use std::f32::consts::TAU;

use rand::{RngExt, rngs::StdRng};

use crate::series::{History, Span};

/// Steps in minutes, each with the days that such a load lasts.
const GRIDS: [(i64, usize); 8] = [(1, 4), (1, 10), (5, 10), (5, 22), (5, 22), (5, 22), (15, 29), (60, 36)];

pub struct MadeUp {
    pub history: History,
    /// A period under a day that the search for seasons has found, rightly or not.
    found: Option<usize>,
}

impl MadeUp {
    pub fn draw(random: &mut StdRng) -> Self {
        let (minutes, days) = GRIDS[random.random_range(0..GRIDS.len())];
        let step = Span::minutes(minutes);
        let day = Span::DAY.steps(step);
        let mut load = Draft { values: vec![1.0; days * day], day, random };
        let hour = Some(day / 24).filter(|hour| *hour > 4 && load.chance(0.5));
        let short = hour.unwrap_or_else(|| load.between(5.0, day as f32 / 2.0) as usize);
        let has_wave = load.chance(0.1);
        let has_job = load.chance(0.3);
        let has_routine = load.chance(0.3);

        load.maybe(0.8, |load| load.wave(day));
        load.maybe(0.25, Draft::office_hours);
        load.maybe(f64::from(has_wave), |load| load.wave(short));
        load.maybe(f64::from(has_routine), |load| load.routine(short));
        load.maybe(0.5, |load| load.routine(day));
        load.maybe(0.1, |load| load.routine(7 * day));
        load.maybe(0.9, Draft::drift);
        load.maybe(0.3, Draft::drift);
        load.maybe(0.3, Draft::shifts);
        load.maybe(f64::from(has_job), |load| load.job(short));
        (0..3).for_each(|_| load.maybe(0.25, |load| load.job(day)));
        load.maybe(0.15, |load| load.job(7 * day));
        load.maybe(0.45, Draft::bursts);
        load.maybe(0.97, Draft::noise);
        load.maybe(0.08, Draft::idleness);
        load.maybe(0.15, Draft::gaps);

        let is_found = load.chance(if has_wave || has_job || has_routine { 0.9 } else { 0.05 });
        Self { history: History::from_channels(step, 0, load.values, Vec::new()), found: is_found.then_some(short) }
    }

    /// The seasons that a scaler would know of after `len` bins.
    pub fn seasons(&self, len: usize, horizon: usize) -> Vec<usize> {
        let configured = [Span::DAY, Span::WEEK].map(|season| season.steps(self.history.step()));
        let all = self.found.filter(|period| 4 * period < len).into_iter().chain(configured);
        all.filter(|season| *season > horizon && season + horizon < len).collect()
    }
}

/// Its level is about 1.
struct Draft<'a> {
    values: Vec<f32>,
    day: usize,
    random: &'a mut StdRng,
}

impl Draft<'_> {
    /// A smooth shape that repeats, a little stronger or weaker each time, and perhaps weaker at weekends.
    fn wave(&mut self, period: usize) {
        let depth = self.between(0.05, 0.9);
        let smoothness = self.between(1.0, 2.8);
        let mut shape = vec![0.0; period];
        for harmonic in (1..=24.min(period / 2)).map(|harmonic| harmonic as f32) {
            let size = depth * harmonic.powf(-smoothness) * if harmonic == 1.0 { 1.0 } else { self.bell() };
            let phase: f32 = self.random.random();
            for (bin, value) in shape.iter_mut().enumerate() {
                *value += size * (TAU * (harmonic * bin as f32 / period as f32 + phase)).sin();
            }
        }
        let unsteadiness = self.between(0.01, 0.3);
        let weekend = if self.chance(0.4) { self.between(0.3, 1.0) } else { 1.0 };
        let lowest = shape.iter().copied().fold(0.0, f32::min);
        let first_day = self.random.random_range(0..7);
        // A cycle begins at its lowest, so that a new strength makes no jump.
        let trough = shape.iter().position(|value| *value == lowest).unwrap_or(0);
        let mut strength = 1.0;
        for bin in 0..self.values.len() {
            if bin % period == trough {
                let is_weekend = (bin / self.day + first_day) % 7 >= 5;
                strength = (unsteadiness * self.bell()).exp() * if is_weekend { weekend } else { 1.0 };
            }
            self.values[bin] *= lowest.exp() + strength * (shape[bin % period].exp() - lowest.exp());
        }
    }

    /// Steps and spikes that come at the same times in every cycle, as from many jobs and clients with timers.
    fn routine(&mut self, period: usize) {
        let size = self.between(0.03, 0.6);
        let memory = self.between(1.0, 30.0);
        let busyness = self.between(0.04, 1.0);
        let mut level = 0.0;
        let mut next = || {
            level += if self.chance(busyness.into()) { size * self.bell() / memory.sqrt().min(2.0) } else { 0.0 }
                - level / memory;
            f32::clamp(level, -1.5, 1.5).exp()
        };
        let shape: Vec<f32> = std::iter::repeat_with(&mut next).take(period).collect();
        self.values.iter_mut().zip(shape.iter().cycle()).for_each(|(value, factor)| *value *= factor);
    }

    fn office_hours(&mut self) {
        let day = self.day as f32;
        let rise = self.between(0.1, 3.0);
        let length = day * self.between(0.04, 0.5);
        let ramp = self.between(1.0, 1.0 + day / 16.0);
        let workdays = if self.chance(0.6) { 5 } else { 7 };
        let offset = self.random.random_range(0..7 * self.day);
        for (bin, value) in (offset..).zip(&mut self.values).filter(|(bin, _)| bin / self.day % 7 < workdays) {
            let since = (bin % self.day) as f32;
            *value *= 1.0 + rise * (since.min(length - since) / ramp).clamp(0.0, 1.0);
        }
    }

    /// A wander that returns to its level, and may keep its direction for a while.
    fn drift(&mut self) {
        let size = self.between(0.01, 0.3);
        let memory = self.between(4.0, 5.0 * self.day as f32);
        let momentum = if self.chance(0.4) { self.between(1.0, memory.min(20.0)) } else { 1.0 };
        let (mut pull, mut level) = (0.0, 0.0);
        for bin in 0..self.values.len() {
            pull += size * (2.0 / memory).sqrt() * self.bell() - pull / memory;
            level += (pull - level) / momentum;
            self.values[bin] *= level.exp();
        }
    }

    fn shifts(&mut self) {
        let size = self.between(0.05, 0.6);
        let rate = self.between(0.1, 4.0) / self.day as f32;
        let mut factor = 1.0;
        for bin in 0..self.values.len() {
            if self.chance(rate.into()) {
                factor = (size * self.bell()).exp();
            }
            self.values[bin] *= factor;
        }
    }

    /// Adds a periodic job. It may start a little late, vary in size, and now and then not run.
    fn job(&mut self, period: usize) {
        let size = self.between(0.05, 3.0);
        let unsteadiness = self.between(0.02, 0.4);
        let length = self.between(1.0, (period as f32 / 3.0).min(24.0));
        let lateness = if self.chance(0.3) { 2 } else { 0 };
        let reliability = if self.chance(0.3) { 0.85 } else { 1.0 };
        let fades = self.chance(0.5);
        for start in (self.random.random_range(0..period)..self.values.len()).step_by(period) {
            let start = start + self.random.random_range(0..=lateness);
            let size = size * (unsteadiness * self.bell()).exp();
            self.maybe(reliability, |load| load.pulse(start, size, length, fades));
        }
    }

    fn bursts(&mut self) {
        let rate = self.between(3e-4, 0.03);
        let size = self.between(0.03, 1.5);
        let length = self.between(1.0, 10.0);
        let fades = self.chance(0.5);
        for start in 0..self.values.len() {
            self.maybe(rate.into(), |load| {
                let size = size * (0.7 * load.bell()).exp();
                let length = length * (0.6 * load.bell()).exp();
                load.pulse(start, size, length, fades);
            });
        }
    }

    fn pulse(&mut self, start: usize, size: f32, length: f32, fades: bool) {
        let bins = if fades { 4.0 * length } else { length }.ceil() as usize;
        for (since, value) in self.values.iter_mut().skip(start).take(bins).enumerate() {
            *value += size * if fades { (-(since as f32) / length).exp() } else { 1.0 };
        }
    }

    /// Adds noise. It grows with the load or with its root, and may have rough spells, wild samples and a lean upwards.
    fn noise(&mut self) {
        let size = self.between(0.003, 0.3);
        let growth = self.between(0.5, 1.0);
        let [echo, wildness, roughness] =
            [0.8, 0.5, 0.6].map(|most| if self.chance(0.5) { self.random.random_range(0.0..most) } else { 0.0 });
        let spell = self.between(5.0, 300.0);
        let mut mood = 0.0;
        let mut error = 0.0;
        for bin in 0..self.values.len() {
            mood += roughness * (2.0 / spell).sqrt() * self.bell() - mood / spell;
            error = echo * error + self.bell() * (mood + wildness * self.bell()).exp();
            let relative = size * self.values[bin].powf(growth - 1.0) * error;
            self.values[bin] *= if relative > 0.0 { 1.0 + relative } else { relative.exp() };
        }
    }

    fn idleness(&mut self) {
        let unseen = self.between(0.6, 1.5);
        self.values.iter_mut().for_each(|value| *value = (*value - unseen).max(0.0));
    }

    fn gaps(&mut self) {
        for _ in 0..self.between(2.0, 100.0) as usize {
            let start = self.random.random_range(0..self.values.len());
            let length = self.between(1.0, 60.0);
            self.values.iter_mut().skip(start).take(length as usize).for_each(|value| *value = f32::NAN);
        }
    }

    fn maybe(&mut self, chance: f64, add: impl FnOnce(&mut Self)) {
        if self.chance(chance) {
            add(self);
        }
    }

    fn chance(&mut self, chance: f64) -> bool {
        self.random.random_bool(chance)
    }

    /// Each doubling is as likely as any other.
    fn between(&mut self, low: f32, high: f32) -> f32 {
        low * (high / low).powf(self.random.random())
    }

    /// A draw with a mean of 0 and a variance of 1: the sum of four even draws.
    fn bell(&mut self) -> f32 {
        let sum: f32 = self.random.random::<[u8; 4]>().into_iter().map(f32::from).sum();
        (sum - 510.0) / 147.8
    }
}
