//! A memory request goes by the highest peak of two weeks. Too little memory kills, so no forecast is bet on.

use super::{Size, SizeBounds, SizeRule};
use crate::{
    forecast::{self, Choice},
    series::{History, Span, Unit, stats},
};

pub const MEBIBYTE: f64 = (1 << 20) as f64;
const DAYS_KEPT: usize = 15;
/// The first and the last of them may have been seen only in part, which leaves a week.
const DAYS_NEEDED: usize = 9;
pub const MARGIN: f64 = 1.15;
/// Two sizes that are this close are not worth a resize.
const SAME: f64 = 0.95;
/// The share of a size that is left after one day's fall.
const SLOWEST_FALL: f64 = 0.75;

pub fn daily_peaks(scaler: &forecast::Settings) -> forecast::Settings {
    forecast::Settings { choice: Choice::None, step: Span::DAY, keep: DAYS_KEPT, ..scaler.clone() }
}

pub fn steady_size(peak: f64, rule: &SizeRule, bounds: &SizeBounds) -> f64 {
    rule.bounded(MARGIN * peak, bounds)
}

/// `is_seen` says whether the pods' memory can be read now.
pub fn next(size: Size, rule: &SizeRule, bounds: SizeBounds, peaks: &History, is_seen: bool, now: i64) -> Size {
    let Some(peak) = stats::peak(stats::seen(peaks.load())).map(f64::from) else { return size };
    let bounds = &size.setbacks.narrow(bounds, now);
    let days = stats::seen(peaks.load()).count();
    let wanted = steady_size(peak, rule, bounds);
    let (amount, why_not) = match wanted {
        _ if SAME * wanted > size.amount || !rule.allows(size.amount, bounds) => (wanted, None),
        _ if wanted > SAME * size.amount => (size.amount, None),
        _ if days < DAYS_NEEDED => (size.amount, Some("memory falls only after a whole week of peaks")),
        _ if !is_seen => (size.amount, Some("the pods' memory cannot be read")),
        _ if now - size.since < Span::DAY.secs() => (size.amount, Some("memory falls once a day")),
        _ => (wanted.max(rule.bounded(SLOWEST_FALL * size.amount, bounds)), Some("memory falls by a quarter a day")),
    };
    let was_killed = size.setbacks.answered.is_some_and(|at| at >= peaks.time(0));
    let mut reason = format!(
        "the highest peak of {} is {}{}, and {:.0}% is added",
        Span::DAY.times(days),
        Unit::Bytes.show(peak),
        if was_killed { ", allowing for an OOM kill or an eviction" } else { "" },
        100.0 * (MARGIN - 1.0)
    );
    if let Some(why) = why_not
        && amount > wanted
    {
        reason += &format!("; {} would do, but {why}", Unit::Bytes.show(wanted));
    } else if wanted < MARGIN * peak {
        reason += ", which is more than the largest request allowed";
    }
    Size { initial: amount, is_capped: MARGIN * peak > bounds.most, ..size }.moved(amount, now, reason)
}
