//! Joins this release's state with what a release of format 1 has saved since the two parted.

use crate::{
    policy::{SavedHistory, Snapshot, Totals},
    series::{History, Span},
};

/// No scaler keeps more, so two histories that lie far apart are not joined by a longer gap.
const MOST_VALUES: usize = 160_000;

/// `shared` is what the totals were when the two parted.
pub fn merge(own: Snapshot, other: Snapshot, shared: &Totals, now: i64) -> Snapshot {
    let (mut series, mut others) = (Vec::new(), other.series);
    for own in own.series {
        match others.iter().position(|other| other.key == own.key) {
            Some(index) => series.push(join(own, others.remove(index), now)),
            None => series.push(own),
        }
    }
    series.extend(others);
    Snapshot { series, shelf: own.shelf, totals: add(own.totals, other.totals, shared) }
}

fn add(own: Totals, other: Totals, shared: &Totals) -> Totals {
    let startups = if other.startups == shared.startups { own.startups } else { other.startups };
    match (other.checks.checked_sub(shared.checks), other.breaches.checked_sub(shared.breaches)) {
        (Some(checks), Some(breaches)) => Totals {
            startups,
            checks: own.checks.saturating_add(checks),
            breaches: own.breaches.saturating_add(breaches),
        },
        // The other release began the record again, as for a new threshold.
        _ => Totals { startups, ..other },
    }
}

/// The one that ends later followed the later spec, so it gives the step, the covariates and the models.
fn join(own: SavedHistory, other: SavedHistory, now: i64) -> SavedHistory {
    // That release does not notice a clock that runs ahead, and such a history would push out the real one.
    if end(&other) > end(&own).max(now) + Span::DAY.secs() {
        return own;
    }
    let (later, earlier) = if end(&other) > end(&own) { (&other, &own) } else { (&own, &other) };
    // Where both have a value, this release measured it and the other may only have back-filled it.
    let mut history = reshaped(&own, later);
    history.fill_from(&reshaped(&other, later));

    let mut caches = if earlier.has_shape_of(later) { earlier.caches.clone() } else { Default::default() };
    caches.extend(later.caches.clone());
    SavedHistory { key: later.key.clone(), covariates: later.covariates.clone(), history, caches }
}

fn reshaped(series: &SavedHistory, like: &SavedHistory) -> History {
    let keep = (MOST_VALUES / like.history.channels().len()).max(like.history.len());
    let sources = like.covariates.iter().map(|key| series.covariates.iter().position(|known| known == key));
    let mut history = series.history.with_covariates(sources).resampled(like.history.step(), keep);
    history.extend_to(like.history.end(), keep);
    history
}

fn end(series: &SavedHistory) -> i64 {
    series.history.time(series.history.len())
}
