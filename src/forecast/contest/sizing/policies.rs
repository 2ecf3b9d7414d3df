//! The ways to choose a size that compete, and what each would have asked for.

use std::{collections::VecDeque, sync::LazyLock};

use serde::{Deserialize, Serialize};

use crate::forecast::contest::{ContestRules, push};

/// Multiples of the calibrated margin. Those under 1 suit a wide band, which is a margin too.
const MARGINS: [f32; 11] = [0.0, 0.3, 0.5, 0.65, 0.8, 0.9, 1.0, 1.1, 1.25, 1.5, 2.0];
/// The choice among these is how the price of a change takes effect.
const BANDS: [f32; 4] = [0.03, 0.06, 0.12, 0.24];
/// As of HPAs whose targets go from the threshold down to a quarter of it.
const HEADROOMS: [f32; 11] = [1.0, 1.05, 1.1, 1.2, 1.3, 1.5, 1.75, 2.0, 2.5, 3.0, 4.0];
/// As wide as the HPA's tolerance of 10% to either side.
const PLAIN_BAND: f32 = 0.2;
/// Where in the band a rise and a fall come to rest. A fall goes further, since it can be taken back at any time.
pub const AFTER_RISE: f32 = 0.5;
const AFTER_FALL: f32 = 0.25;

pub static POLICIES: LazyLock<Vec<SizingPolicy>> = LazyLock::new(|| {
    let forecasts = MARGINS.map(|margin| BANDS.map(|band| SizingPolicy { aim: Aim::Forecast { margin }, band }));
    let plain = HEADROOMS.map(|headroom| {
        [Aim::Last { headroom }, Aim::RecentPeak { headroom }].map(|aim| SizingPolicy { aim, band: PLAIN_BAND })
    });
    [forecasts.as_flattened(), plain.as_flattened()].concat()
});

#[derive(Clone, Copy, PartialEq)]
pub struct SizingPolicy {
    aim: Aim,
    /// The share by which the size may exceed its target before it is lowered.
    pub band: f32,
}

#[derive(Clone, Copy, PartialEq)]
enum Aim {
    Forecast { margin: f32 },
    // The plain ones are what an admin would have an HPA do, with a short or a long scale-in window.
    Last { headroom: f32 },
    RecentPeak { headroom: f32 },
}

/// All that policies go by.
pub struct Evidence {
    /// The last load, or a rise that repeats.
    pub least: f32,
    pub last: f32,
    pub recent_peak: f32,
    /// The peak of the point forecast, and what calibration adds to it.
    pub expected: f32,
    pub margin: f32,
    pub ceiling: f32,
}

impl SizingPolicy {
    /// For as long as there is too little record to choose by.
    pub const DEFAULT: Self = Self { aim: Aim::Forecast { margin: 1.0 }, band: BANDS[0] };

    pub fn target(self, evidence: &Evidence) -> f32 {
        let aim = match self.aim {
            Aim::Forecast { margin } => evidence.expected + margin * evidence.margin,
            Aim::Last { headroom } => headroom * evidence.last,
            Aim::RecentPeak { headroom } => headroom * evidence.recent_peak,
        };
        aim.min(evidence.ceiling).max(evidence.least)
    }

    pub fn is_plain(self) -> bool {
        !matches!(self.aim, Aim::Forecast { .. })
    }
}

/// The level to buy for. It stays while the whole units bought for it lie in the band above `target`.
pub fn follow(level: f32, target: f32, band: f32, rules: &ContestRules) -> f32 {
    let bought = rules.bought(level);
    if target > bought {
        target * (1.0 + AFTER_RISE * band)
    } else if bought > rules.bought(target * (1.0 + band)) {
        target * (1.0 + AFTER_FALL * band)
    } else {
        level
    }
}

/// Every policy's sizes of late, as the loads that they serve. A row has one for each policy, and the newest comes last.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Trials {
    /// The sizes that the policies wanted over the scale-in window.
    wanted: VecDeque<Vec<f32>>,
    /// The sizes that they paid for over the horizon, once that window has had its say.
    paid: VecDeque<Vec<f32>>,
}

/// For the bin that has just ended.
pub struct TrialSizes<'a> {
    pub before: &'a [f32],
    pub paid: &'a [f32],
    pub ready: Vec<f32>,
}

impl Trials {
    pub fn step(&mut self, evidence: &Evidence, rules: &ContestRules) {
        let mut wanted = self.wanted.back().cloned().unwrap_or_default();
        wanted.resize(POLICIES.len(), 0.0);
        for (size, policy) in wanted.iter_mut().zip(POLICIES.iter()) {
            *size = rules.bought(follow(*size, policy.target(evidence), policy.band, rules));
        }
        push(&mut self.wanted, wanted, rules.scale_in_window);
        let paid = columns(self.wanted.iter(), f32::max);
        push(&mut self.paid, paid, rules.horizon + 1);
    }

    /// `None` until a whole horizon has passed.
    pub fn sizes(&self, rules: &ContestRules) -> Option<TrialSizes<'_>> {
        let newest = self.paid.len().checked_sub(1).filter(|newest| *newest >= rules.horizon)?;
        // A unit is ready only if it was asked for all through its start-up.
        let ready = columns(self.paid.iter().skip(1), f32::min);
        Some(TrialSizes { before: &self.paid[newest - 1], paid: &self.paid[newest], ready })
    }
}

fn columns<'a>(mut rows: impl Iterator<Item = &'a Vec<f32>>, combine: impl Fn(f32, f32) -> f32) -> Vec<f32> {
    let mut combined = rows.next().cloned().unwrap_or_default();
    for row in rows {
        combined.iter_mut().zip(row).for_each(|(all, one)| *all = combine(*all, *one));
    }
    combined
}
