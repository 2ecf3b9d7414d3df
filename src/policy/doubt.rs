//! Whether a metric's samples can be believed.

use super::{Certainty, Doubt, Reading, Settings};
use crate::series::Span;

/// The usual age of a sample is a mean over about this many readings.
const AGES_REMEMBERED: u32 = 100;

#[derive(Clone, Default)]
pub struct Trust {
    /// The last sample that went into the history.
    believed: Option<f64>,
    /// The time of the last sample of any kind.
    heard: Option<i64>,
    /// Until when scale-in is held, and why.
    hold: Option<(i64, Doubt)>,
    failing: bool,
    punctuality: Punctuality,
}

#[derive(Clone, Default)]
struct Punctuality {
    usual_age: f64,
    readings: u32,
    is_late: bool,
}

impl Trust {
    /// Takes note of a reading, and says whether it belongs in the history.
    pub fn admit(&mut self, now: i64, reading: Option<&Reading>, settings: &Settings) -> bool {
        let Some(reading) = reading else {
            self.failing = true;
            return false;
        };
        let outage = self.heard.is_some_and(|heard| {
            let silence = now - heard;
            silence > 2 * settings.forecast.step.secs().max(2) || (self.failing && silence > 2 * settings.tick().secs())
        });
        if outage || self.heard.is_none() {
            self.hold =
                Some((now + settings.recovery.secs(), if outage { Doubt::Recovering } else { Doubt::Starting }));
        }
        (self.heard, self.failing) = (Some(now), false);
        self.punctuality.note(reading.age, settings.tick());

        // After an outage, a windowed query reads low until its window has filled again.
        let recovering = matches!(self.hold, Some((until, Doubt::Recovering)) if now < until);
        let suspect = recovering && self.believed.is_some_and(|before| reading.demand < 0.8 * before);
        let believed = !suspect && reading.certainty == Certainty::Exact;
        if believed {
            self.believed = Some(reading.demand);
        }
        believed
    }

    /// Why scale-in is held although the latest reading is sound.
    pub fn hold(&self, now: i64) -> Option<Doubt> {
        let timed = self.hold.filter(|(until, _)| now < *until).map(|(_, why)| why);
        timed.or(self.punctuality.is_late.then_some(Doubt::Late))
    }
}

impl Punctuality {
    /// An old sample may show a dip that is over. A delay that stays becomes the usual one, so the hold ends.
    fn note(&mut self, age: Span, tick: Span) {
        let age = age.secs() as f64;
        self.is_late = self.readings > 0 && age > 2.0 * self.usual_age + tick.times(3).secs() as f64;
        self.readings = AGES_REMEMBERED.min(self.readings + 1);
        let weight = if self.is_late { AGES_REMEMBERED } else { self.readings };
        self.usual_age += (age - self.usual_age) / f64::from(weight);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn late_readings(ages: impl Iterator<Item = i64>) -> usize {
        let mut punctuality = Punctuality::default();
        let is_late = |age: &i64| {
            punctuality.note(Span::seconds(*age), Span::seconds(15));
            punctuality.is_late
        };
        ages.filter(is_late).count()
    }

    #[test]
    fn slow_scrapes_are_never_late_and_a_new_delay_is_until_it_has_become_usual() {
        assert_eq!(late_readings([30, 45, 60, 75].into_iter().cycle().take(500)), 0);
        let held = late_readings([15; 5].into_iter().chain([150; 500]));
        assert!((20..60).contains(&held), "{held}");
    }
}
