//! What is known to be stored, and from that, what a save has to write.

use std::fmt::Display;

use super::{
    encoding::LARGEST,
    format2::{Imported, Record, StoredHistory},
    journal::CheckpointDigest,
    part::Part,
};
use crate::{
    api::ForecastStateSpec,
    fault::Fault,
    policy::{self, PlannerState, Snapshot},
    series::Span,
};

/// In save intervals: a checkpoint is replaced after a training once it is this old, and at the latest at that age.
const CHECKPOINT_AGES: (usize, usize) = (18, 48);
/// A journal may have this many bytes, or this share of its checkpoint's. Beyond that, repeating it costs too much.
const LARGEST_JOURNAL: (usize, usize) = (4_096, 8);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Occasion {
    Interval,
    /// Something was learned that would be slow to learn again.
    Milestone,
    /// All scalers save at once, so each writes as little as it can.
    Shutdown,
}

/// The state at the moment of one save.
pub struct Save {
    memory: PlannerState,
    snapshot: Snapshot,
    now: i64,
}

#[derive(Clone, Default)]
pub struct Catalog {
    pub serial: u64,
    /// The checkpoint that a journal continues, if there is one.
    pub baseline: Option<CheckpointDigest>,
    pub imported: Option<Imported>,
}

impl Save {
    pub fn new(memory: PlannerState, now: i64) -> Self {
        Self { snapshot: memory.snapshot(), memory, now }
    }
}

impl Catalog {
    pub fn part_due(&self, save: &Save, occasion: Occasion, interval: Span) -> Part {
        if self.checkpoint_is_due(save, occasion, interval) { Part::Checkpoint } else { Part::Journal }
    }

    fn checkpoint_is_due(&self, save: &Save, occasion: Occasion, interval: Span) -> bool {
        // A journal has no shelf.
        let has_the_shelf = |baseline: &&CheckpointDigest| baseline.shelved == save.snapshot.retired.times();
        let Some(baseline) = self.baseline.as_ref().filter(has_the_shelf) else { return true };
        if occasion != Occasion::Interval {
            return occasion == Occasion::Milestone;
        }
        let trained = !save.snapshot.series.iter().all(|series| baseline.has_models_of(series));
        let intervals = if trained { CHECKPOINT_AGES.0 } else { CHECKPOINT_AGES.1 };
        let largest = LARGEST_JOURNAL.0.max(baseline.bytes / LARGEST_JOURNAL.1);
        let journal_is_small = self.journal(save).is_ok_and(|journal| journal.data.0.len() <= largest);
        !is_within(baseline.saved_at, interval.times(intervals), save.now) || !journal_is_small
    }

    /// The object to write, and the catalog once it is written.
    pub fn encode(mut self, part: Part, save: &Save) -> Result<(ForecastStateSpec, Self), Fault> {
        let state = match part {
            Part::Checkpoint => {
                self.serial = self.serial.saturating_add(1);
                let state = self.checkpoint(save)?;
                self.baseline = Some(CheckpointDigest::new(&save.snapshot, save.now, state.data.0.len()));
                state
            }
            Part::Journal => self.journal(save)?,
        };
        Ok((state, self))
    }

    /// Fits that are too large to store are left out, the largest first. The next training brings them back.
    fn checkpoint(&self, save: &Save) -> Result<ForecastStateSpec, Fault> {
        let retired =
            || save.snapshot.retired.0.iter().map(|(since, series)| (*since, StoredHistory::whole(series))).collect();
        let encode = |snapshot: &Snapshot| {
            self.record(save, snapshot.series.iter().map(StoredHistory::whole).collect(), retired())
        };
        let mut state = encode(&save.snapshot);
        for largest_fit in [LARGEST, 200_000, 50_000, 0] {
            if state.is_err() {
                let mut memory = save.memory.clone();
                memory.shed_fits_over(largest_fit);
                state = encode(&memory.snapshot());
            }
        }
        // The calibration or the shelf is too large. The history is what cannot be made again.
        let history = |series: &policy::SavedHistory| StoredHistory::of(series, Some(0..series.history.len()));
        state.or_else(|_| self.record(save, save.snapshot.series.iter().map(history).collect(), Vec::new()))
    }

    fn journal(&self, save: &Save) -> Result<ForecastStateSpec, Fault> {
        let baseline = self.baseline.as_ref().ok_or_else(|| not_saved("there is no checkpoint"))?;
        self.record(save, save.snapshot.series.iter().map(|series| baseline.changes(series)).collect(), Vec::new())
    }

    fn record(
        &self,
        save: &Save,
        series: Vec<StoredHistory>,
        retired: Vec<(i64, StoredHistory)>,
    ) -> Result<ForecastStateSpec, Fault> {
        let totals = (&save.snapshot.totals).into();
        let record = Record {
            serial: self.serial,
            saved_at: save.now,
            totals,
            series,
            imported: self.imported.clone(),
            retired,
        };
        let state = record.encode().map_err(not_saved)?;
        if state.data.0.len() > LARGEST {
            let message = "the history does not fit in one object; use fewer metrics, or a shorter forecast.history";
            return Err(Fault::waiting("StateTooLarge", message));
        }
        Ok(state)
    }
}

/// Whether `then` is within `span` of `now`, in either direction, since the clock may have been set.
fn is_within(then: i64, span: Span, now: i64) -> bool {
    now.abs_diff(then) < span.secs().unsigned_abs()
}

fn not_saved(why: impl Display) -> Fault {
    Fault::stalled("StateNotSaved", why.to_string())
}
