//! Whether a metric's samples can be believed.

use super::{Certainty, Doubt, Reading, Settings};

#[derive(Clone, Default)]
pub struct Trust {
    /// The last sample that went into the history.
    believed: Option<f64>,
    /// The time of the last sample of any kind.
    heard: Option<i64>,
    /// Until when scale-in is held, and why.
    hold: Option<(i64, Doubt)>,
    failing: bool,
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
        self.hold.filter(|(until, _)| now < *until).map(|(_, why)| why)
    }
}
