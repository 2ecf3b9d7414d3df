//! Holds back a sample far beyond all that the load has ever been, until it has shown that it is no glitch.

use super::Settings;
use crate::series::{History, stats};

/// A surge is this many times both the capacity and the highest load so far.
const SURGE: f64 = 5.0;
/// At this many times what `maxReplicas` could serve, only lasting makes a sample credible.
const ABSURD: f64 = 100.0;
/// The longest usual scrape interval, for which one sample can be read over and over.
const REPEATING_TICKS: usize = 4;

#[derive(Clone, Default)]
pub struct SurgeFilter {
    /// The highest credible sample, including surges that were too short to be learned. The second is no glitch.
    highest: f64,
    open: Option<Surge>,
}

#[derive(Clone, Copy)]
struct Surge {
    since: i64,
    /// The load above which it goes on. Units that are added for it do not raise this.
    bar: f64,
    first: f64,
    latest: f64,
    absurd: bool,
}

impl SurgeFilter {
    /// Takes note of a sample, and says whether it may be learned. `each` is the capacity of one of `units`.
    pub fn admit(
        &mut self,
        now: i64,
        load: f64,
        each: f64,
        units: u32,
        history: &History,
        settings: &Settings,
    ) -> bool {
        let absurd = load > ABSURD * each * f64::from(settings.max);
        if load > SURGE * self.highest {
            self.highest = self.highest.max(stats::peak(stats::seen(history.load())).map_or(0.0, f64::from));
        }
        let usual = self.highest.max(each * f64::from(units.max(1)));
        let new = Surge { since: now, bar: SURGE * usual, first: load, latest: load, absurd };
        let surge = Surge { latest: load, absurd, ..self.open.unwrap_or(new) };
        let comparable = self.highest > 0.0 || units > 0 || absurd;
        if comparable && load > surge.bar && now - surge.since < settings.probation().secs() {
            self.open = Some(surge);
            return false;
        }
        let passed = self.open.take().filter(|surge| !surge.absurd).map_or(0.0, |surge| surge.latest);
        self.highest = self.highest.max(load).max(passed);
        true
    }

    /// Whether the latest sample is a surge that no other has borne out yet, and so buys nothing.
    pub fn is_unconfirmed(&self, now: i64, settings: &Settings) -> bool {
        self.open.is_some_and(|surge| {
            let repeating = now - surge.since < settings.tick().times(REPEATING_TICKS).secs();
            surge.absurd || (surge.latest == surge.first && repeating)
        })
    }
}

/// The same rule for a history that arrives whole: a surge that neither lasted nor came again becomes a gap.
pub fn without_glitches(history: &History, each: f64, settings: &Settings) -> History {
    let mut loads: Vec<f32> = stats::seen(history.load()).collect();
    loads.sort_unstable_by(|a, b| b.total_cmp(a));
    // A glitch that starts inside a bin touches one more.
    let brief = settings.probation().steps(history.step()) + 1;
    let lasting = loads.get(brief).map_or(f64::INFINITY, |load| f64::from(*load));
    let credible = SURGE * lasting.max(each);
    let surging = |load: &f32| f64::from(*load) > credible;
    let recurs = history.load().split(|load| !surging(load)).filter(|surge| !surge.is_empty()).count() > 1;
    let absurd = (ABSURD * each * f64::from(settings.max)).max(SURGE * stats::median(loads).map_or(0.0, f64::from));
    history.with_gaps_above(if recurs { absurd } else { credible.min(absurd) } as f32)
}
