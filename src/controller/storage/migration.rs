//! Takes what a scaler has stored in format 1 into its state.
//!
//! That is all of its history, a copy of its checkpoint, or a copy that went on after a rollback.

use super::{format2::Imported, recovery::Recovery};
use crate::{
    policy::{SavedHistory, Snapshot, Totals},
    series::{History, Span},
};

/// No scaler keeps more, so two histories that lie far apart are not joined by a longer gap.
const MAX_VALUES: usize = 160_000;

pub struct OldState {
    pub checksum: String,
    pub snapshot: Snapshot,
}

/// Has the next save write a checkpoint, after which the old objects may be deleted in this order.
///
/// The checkpoint names the last of them, so a process that finds any of them again does not count it twice.
pub fn import(recovery: &mut Recovery, old: Vec<OldState>, now: i64) {
    let Recovery { snapshot, catalog, .. } = recovery;
    let known = catalog.imported.take();
    let last_included = known.as_ref().and_then(|known| old.iter().rposition(|it| it.checksum == known.checksum));
    let has_checkpoint = catalog.baseline.is_some();
    for (index, OldState { checksum, snapshot: other }) in old.into_iter().enumerate() {
        catalog.baseline = None;
        catalog.imported = Some(Imported { checksum, totals: (&other.totals).into() });
        let is_included = last_included.is_some_and(|last| index <= last);
        let shared = match &known {
            _ if is_included && has_checkpoint => continue,
            // The journal has its totals, but not its history.
            _ if is_included => other.totals.clone(),
            Some(known) if index == 0 => Totals::from(&known.totals),
            _ => Totals::default(),
        };
        *snapshot = Some(merge(snapshot.take().unwrap_or_default(), other, &shared, now));
    }
}

/// `shared` is what the totals were when the two parted.
fn merge(own: Snapshot, other: Snapshot, shared: &Totals, now: i64) -> Snapshot {
    let mut series = Vec::new();
    let mut others = other.series;
    for own in own.series {
        match others.iter().position(|other| other.key == own.key) {
            Some(index) => series.push(join(own, others.remove(index), now)),
            None => series.push(own),
        }
    }
    series.extend(others);
    Snapshot { series, retired: own.retired, totals: add(own.totals, other.totals, shared) }
}

fn add(own: Totals, other: Totals, shared: &Totals) -> Totals {
    let startups = if other.startups == shared.startups { own.startups } else { other.startups };
    match (other.checks.checked_sub(shared.checks), other.breaches.checked_sub(shared.breaches)) {
        (Some(checks), Some(breaches)) => Totals {
            startups,
            checks: own.checks.saturating_add(checks),
            breaches: own.breaches.saturating_add(breaches),
        },
        // The record was begun again, as for a new threshold.
        _ => Totals { startups, ..other },
    }
}

/// The one that ends later followed the later spec, so it gives the step and the covariates.
fn join(own: SavedHistory, other: SavedHistory, now: i64) -> SavedHistory {
    // A history that was saved under a clock that ran ahead would push out the real one.
    if end(&other) > end(&own).max(now) + Span::DAY.secs() {
        return own;
    }
    let later = if end(&other) > end(&own) { &other } else { &own };
    // Where both have a value, the one in format 1 may only have been back-filled.
    let mut history = reshaped(&own, later);
    history.fill_from(&reshaped(&other, later));

    let caches = if own.has_shape_of(later) { own.caches.clone() } else { Default::default() };
    SavedHistory { key: later.key.clone(), covariates: later.covariates.clone(), history, caches }
}

fn reshaped(series: &SavedHistory, like: &SavedHistory) -> History {
    let keep = (MAX_VALUES / like.history.channels().len()).max(like.history.len());
    let sources = like.covariates.iter().map(|key| series.covariates.iter().position(|known| known == key));
    let mut history = series.history.with_covariates(sources).resampled(like.history.step(), keep);
    history.extend_to(like.history.end(), keep);
    history
}

fn end(series: &SavedHistory) -> i64 {
    series.history.time(series.history.len())
}
