//! A sample far beyond all that the load has ever been may be a glitch. It waits one pass before it buys anything, and
//! stays out of the history until it has lasted or come again.

use crate::{
    policy::{
        Reading, Settings,
        thresholds::{ABSURD, SPIKE_FACTOR},
    },
    series::{History, stats},
};

#[derive(Clone, Default)]
pub struct Surges {
    /// The highest credible sample, including surges that were too short to be learned. The second is no glitch.
    highest: f64,
    open: Option<Surge>,
}

#[derive(Clone, Copy)]
struct Surge {
    since: i64,
    /// The load above which the surge goes on. Units that are added for it do not raise this.
    bar: f64,
    latest: f64,
}

impl Surges {
    /// Takes note of a reading, and says whether it may be learned. `units` is the count in force.
    pub fn admit(&mut self, now: i64, reading: &Reading, units: u32, history: &History, settings: &Settings) -> bool {
        let (load, each) = (reading.demand, reading.supply.each);
        let absurd = ABSURD * each * f64::from(settings.max);
        if load > SPIKE_FACTOR * self.highest {
            self.highest = self.highest.max(stats::peak(stats::seen(history.load())).map_or(0.0, f64::from));
        }
        let usual = self.highest.max(each * f64::from(units.max(1)));
        let bar = if self.highest > 0.0 || units > 0 { SPIKE_FACTOR * usual } else { absurd };
        let surge = Surge { latest: load, ..self.open.unwrap_or(Surge { since: now, bar, latest: load }) };
        if load > surge.bar && now - surge.since < settings.probation().secs() {
            self.open = Some(surge);
            return false;
        }
        let passed = self.open.take().map(|surge| surge.latest).filter(|latest| *latest <= absurd);
        self.highest = self.highest.max(load).max(passed.unwrap_or(0.0));
        true
    }

    /// Whether a surge began less than a pass ago. Times are whole seconds, so a pass can seem a second shorter.
    pub fn is_unconfirmed(&self, now: i64, settings: &Settings) -> bool {
        self.open.is_some_and(|surge| now - surge.since < (settings.tick().secs() - 1).max(1))
    }
}

/// The same rule for a history that arrives whole: a surge that neither lasted nor came again becomes a gap.
pub fn without_glitches(history: &History, each: f64, settings: &Settings) -> History {
    let mut loads: Vec<f32> = stats::seen(history.load()).collect();
    loads.sort_unstable_by(|a, b| b.total_cmp(a));
    // A glitch that starts inside a bin touches one more.
    let brief = settings.probation().steps(history.step()) + 1;
    let lasting = loads.get(brief).map_or(f64::INFINITY, |load| f64::from(*load));
    let credible = SPIKE_FACTOR * lasting.max(each);
    let surging = |load: &f32| f64::from(*load) > credible;
    let recurs = history.load().split(|load| !surging(load)).filter(|surge| !surge.is_empty()).count() > 1;
    let absurd =
        (ABSURD * each * f64::from(settings.max)).max(SPIKE_FACTOR * stats::median(loads).map_or(0.0, f64::from));
    history.with_gaps_above(if recurs { absurd } else { credible.min(absurd) } as f32)
}
