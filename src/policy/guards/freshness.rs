//! Samples that come after an outage, or later than usual, may show a dip that never was or is over.

use crate::{
    policy::{HoldReason, Reading, Settings, thresholds::LOSS},
    series::Span,
};

/// The usual age of a sample is a mean over about this many readings.
const AGES_REMEMBERED: u32 = 100;

#[derive(Clone, Default)]
pub struct FreshnessGuard {
    /// The last demand that nothing put in doubt.
    believed: f64,
    /// The time of the last reading, and whether one has failed since.
    heard: Option<i64>,
    failing: bool,
    /// Until when scale-in is held, and why.
    hold: Option<(i64, HoldReason)>,
    usual_age: f64,
    readings: u32,
}

impl FreshnessGuard {
    pub fn check(&mut self, now: i64, reading: Option<&mut Reading>, settings: &Settings) {
        let Some(reading) = reading.filter(|reading| reading.measured().is_some()) else {
            self.failing = true;
            return;
        };
        let longest_silence = if self.failing { settings.tick() } else { settings.forecast.step.max(Span::seconds(2)) };
        // Nothing shows that the first samples are late, so a hold also lasts until they are from after its start.
        let end = now + settings.recovery.max(reading.age).secs();
        match self.heard.replace(now) {
            None => self.hold = Some((end, HoldReason::Starting)),
            Some(heard) if now - heard > 2 * longest_silence.secs() => {
                self.hold = Some((end, HoldReason::Recovering));
            }
            // An edit may have shortened the time.
            Some(_) => self.hold = self.hold.map(|(until, why)| (until.min(end), why)),
        }
        self.failing = false;
        // After an outage, a windowed query reads low until its window has filled again.
        if self.hold(now) == Some(HoldReason::Recovering) && reading.demand < LOSS * self.believed {
            reading.mark_unbounded(HoldReason::Recovering);
        }
        if self.is_late(reading.age, settings.tick()) {
            reading.mark_unbounded(HoldReason::Late);
        }
        if reading.why_open().is_none() {
            self.believed = reading.demand;
        }
    }

    /// Why scale-in is held, however sound the latest reading is.
    pub fn hold(&self, now: i64) -> Option<HoldReason> {
        self.hold.filter(|(until, _)| now < *until).map(|(_, why)| why)
    }

    /// A delay that stays becomes the usual one.
    fn is_late(&mut self, age: Span, tick: Span) -> bool {
        let age = age.secs() as f64;
        let is_late = self.readings > 0 && age > 2.0 * self.usual_age + tick.times(3).secs() as f64;
        self.readings = AGES_REMEMBERED.min(self.readings + 1);
        self.usual_age += (age - self.usual_age) / f64::from(if is_late { AGES_REMEMBERED } else { self.readings });
        is_late
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn late_readings(ages: impl Iterator<Item = i64>) -> usize {
        let mut freshness = FreshnessGuard::default();
        ages.filter(|age| freshness.is_late(Span::seconds(*age), Span::seconds(15))).count()
    }

    #[test]
    fn slow_scrapes_are_never_late_and_a_new_delay_is_until_it_has_become_usual() {
        assert_eq!(late_readings([30, 45, 60, 75].into_iter().cycle().take(500)), 0);
        let held = late_readings([15; 5].into_iter().chain([150; 500]));
        assert!((20..60).contains(&held), "{held}");
    }
}
