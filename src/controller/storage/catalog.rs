//! What is known to be stored, and from that, what a save has to write.

use std::fmt::Display;

use super::{
    encoding::LARGEST,
    format1,
    format2::{KnownCopy, Record, StoredHistory},
    journal::CheckpointDigest,
    part::Part,
};
use crate::{
    api::ForecastStateSpec,
    fault::Fault,
    policy::{self, Memory, Snapshot},
    series::Span,
};

/// In save intervals: a checkpoint is replaced after a training once it is this old, and at the latest at that age.
const CHECKPOINT_AGES: (usize, usize) = (18, 48);
/// A journal may have this many bytes, or this share of its checkpoint's. Beyond that, repeating it costs too much.
const LARGEST_JOURNAL: (usize, usize) = (4_096, 8);
/// A release of format 1 that has just written may soon lead again. So the copy is kept current for this many save
/// intervals, and at a shutdown within this time.
const OVERLAP: (usize, Span) = (6, Span::minutes(60));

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
    memory: Memory,
    snapshot: Snapshot,
    now: i64,
}

#[derive(Clone, Default)]
pub struct Catalog {
    pub serial: u64,
    /// `None` if there is no checkpoint for a journal to continue.
    pub baseline: Option<CheckpointDigest>,
    pub copy: Option<KnownCopy>,
}

impl Save {
    pub fn new(memory: Memory, now: i64) -> Self {
        Self { snapshot: memory.snapshot(), memory, now }
    }
}

impl Catalog {
    /// Has the next save write this part afresh.
    pub fn forget(&mut self, part: Part) {
        match part {
            Part::Checkpoint => self.baseline = None,
            Part::Journal => {}
            Part::Copy => self.copy = None,
        }
    }

    /// The copy comes first, because the others record its checksum.
    pub fn parts_due(&self, save: &Save, occasion: Occasion, interval: Span) -> Vec<Part> {
        if self.checkpoint_is_due(save, occasion, interval) {
            vec![Part::Copy, Part::Checkpoint]
        } else if self.copy_is_due(save, occasion, interval) {
            vec![Part::Copy, Part::Journal]
        } else {
            vec![Part::Journal]
        }
    }

    fn checkpoint_is_due(&self, save: &Save, occasion: Occasion, interval: Span) -> bool {
        // A journal has no shelf.
        let has_the_shelf = |baseline: &&CheckpointDigest| baseline.shelved == save.snapshot.shelf.times();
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

    fn copy_is_due(&self, save: &Save, occasion: Occasion, interval: Span) -> bool {
        let Some(copy) = &self.copy else { return true };
        let saves = interval.times(OVERLAP.0);
        let overlap = if occasion == Occasion::Shutdown { saves.max(OVERLAP.1) } else { saves };
        copy.merged_at.is_some_and(|merged_at| is_within(merged_at, overlap, save.now))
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
            Part::Copy => {
                let state = fitting(format1::encode(&save.snapshot))?;
                let merged_at = self.copy.and_then(|copy| copy.merged_at);
                let (checksum, totals) = (state.checksum.clone(), (&save.snapshot.totals).into());
                self.copy = Some(KnownCopy { checksum, totals, merged_at });
                state
            }
        };
        Ok((state, self))
    }

    /// Fits that are too large to store are left out, the largest first. The next training brings them back.
    fn checkpoint(&self, save: &Save) -> Result<ForecastStateSpec, Fault> {
        let shelf =
            || save.snapshot.shelf.0.iter().map(|(since, series)| (*since, StoredHistory::whole(series))).collect();
        let encode = |snapshot: &Snapshot| {
            self.record(save, snapshot.series.iter().map(StoredHistory::whole).collect(), shelf())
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
        shelf: Vec<(i64, StoredHistory)>,
    ) -> Result<ForecastStateSpec, Fault> {
        let totals = (&save.snapshot.totals).into();
        fitting(
            Record { serial: self.serial, saved_at: save.now, totals, series, copy: self.copy.clone(), shelf }.encode(),
        )
    }
}

/// In either direction, since the clock may have been set.
fn is_within(then: i64, span: Span, now: i64) -> bool {
    now.abs_diff(then) < span.secs().unsigned_abs()
}

fn fitting(encoded: Result<ForecastStateSpec, impl Display>) -> Result<ForecastStateSpec, Fault> {
    let state = encoded.map_err(not_saved)?;
    if state.data.0.len() > LARGEST {
        let message = "the history does not fit in one object; use fewer metrics, or a shorter forecast.history";
        return Err(Fault::waiting("StateTooLarge", message));
    }
    Ok(state)
}

fn not_saved(why: impl Display) -> Fault {
    Fault::stalled("StateNotSaved", why.to_string())
}
