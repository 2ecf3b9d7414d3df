//! How hard a plan's breaches are, and when they fall. The promise alone counts them all alike.

use jiff::civil::Date;
use serde::Serialize;

use super::{Backtest, Scorer};
use crate::{policy::HPA_TOLERANCE, series::stats};

/// A daily peak that is no more than this above today's is the same.
const SAME_PEAK: f64 = 0.02;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Strain {
    /// The share of bins in which demand was above all that was ready.
    pub overload: f64,
    /// The highest utilisation of the median day.
    pub daily_peak: f64,
    /// The hour of the day with the most breaches, and its share of them.
    pub worst_hour: Option<i8>,
    pub worst_hour_share: f64,
}

impl Backtest<'_> {
    pub fn strain(&self, scorer: &Scorer, plan: &[u32]) -> Strain {
        let past = self.history.past(&self.settings.forecast.zone);
        let threshold = self.settings.threshold;
        // With nothing ready, the load is measured against half a replica, so that the figure stays finite.
        let utilisation = |bin: usize| scorer.need()[bin] * threshold / f64::from(scorer.ready(plan, bin)).max(0.5);
        let (mut peaks, mut by_hour) = (Vec::<(Date, f32)>::new(), [0_u32; 24]);
        for (bin, need) in scorer.scored() {
            let clock = past.clock(bin);
            let earlier = peaks.pop_if(|(date, _)| *date == clock.date()).map_or(0.0, |(_, peak)| peak);
            peaks.push((clock.date(), earlier.max(utilisation(bin) as f32)));
            by_hour[clock.hour() as usize] += u32::from(need > scorer.ready(plan, bin));
        }
        let worst =
            (0..24).zip(by_hour).rev().max_by_key(|(_, breaches)| *breaches).filter(|(_, breaches)| *breaches > 0);
        Strain {
            overload: scorer.share(|bin, need| need > scorer.ready(plan, bin) && utilisation(bin) > 1.0),
            daily_peak: stats::median(peaks.into_iter().map(|(_, peak)| peak)).map_or(0.0, f64::from),
            worst_hour: worst.map(|(hour, _)| hour),
            worst_hour_share: worst.map_or(0.0, |(_, most)| f64::from(most) / f64::from(by_hour.iter().sum::<u32>())),
        }
    }
}

impl Strain {
    /// Such as "the daily peak from 82% to 104%". A peak that an HPA at the threshold would tolerate is not worse.
    pub fn worse_peak(self, today: Self, threshold: f64) -> Option<String> {
        let is_worse = self.daily_peak > (today.daily_peak + SAME_PEAK).max(threshold * (1.0 + HPA_TOLERANCE));
        is_worse
            .then(|| format!("the daily peak from {:.0}% to {:.0}%", 100.0 * today.daily_peak, 100.0 * self.daily_peak))
    }

    /// Such as "09h: 64%".
    pub fn when(self) -> String {
        self.worst_hour.map_or("-".to_owned(), |hour| format!("{hour:02}h: {:.0}%", 100.0 * self.worst_hour_share))
    }
}
