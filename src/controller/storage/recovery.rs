//! Puts a scaler's state together from whichever of its objects can be read.

use super::{catalog::Catalog, encoding::Unreadable, format2::Record, journal::CheckpointDigest, part::Part};
use crate::{
    api::ForecastStateSpec,
    policy::{Snapshot, Totals},
};

#[derive(Default)]
pub struct Recovery {
    /// `None` if there is nothing to read.
    pub snapshot: Option<Snapshot>,
    pub catalog: Catalog,
    pub unreadable: Vec<(Part, Unreadable)>,
}

impl Recovery {
    /// `stored` gives each object that there is.
    pub fn of<'a>(stored: impl Fn(Part) -> Option<&'a ForecastStateSpec>) -> Self {
        let mut recovery = Self::default();
        for part in Part::ALL {
            let read = match (part, stored(part)) {
                (Part::Checkpoint, Some(state)) => recovery.read_checkpoint(state),
                (Part::Journal, Some(state)) => recovery.read_journal(state),
                (_, None) => Ok(()),
            };
            recovery.unreadable.extend(read.err().map(|why| (part, why)));
        }
        recovery
    }

    fn read_checkpoint(&mut self, state: &ForecastStateSpec) -> Result<(), Unreadable> {
        let record = Record::decode(state)?;
        let saved_at = record.saved_at;
        let snapshot = self.lay_over(record)?;
        self.catalog.baseline = Some(CheckpointDigest::new(snapshot, saved_at, state.data.0.len()));
        Ok(())
    }

    fn read_journal(&mut self, state: &ForecastStateSpec) -> Result<(), Unreadable> {
        let record = Record::decode(state)?;
        if record.serial < self.catalog.serial {
            return Ok(());
        }
        // Its own checkpoint was deleted, or an older one was restored.
        if record.serial > self.catalog.serial {
            self.catalog.baseline = None;
        }
        self.lay_over(record).map(drop)
    }

    fn lay_over(&mut self, record: Record) -> Result<&Snapshot, Unreadable> {
        let earlier = self.snapshot.as_ref().map_or(&[][..], |snapshot| &snapshot.series);
        let series = record.series.into_iter().map(|series| series.open(earlier)).collect::<Result<_, _>>()?;
        let mut retired = self.snapshot.as_ref().map(|snapshot| snapshot.retired.clone()).unwrap_or_default();
        for (since, series) in record.retired {
            retired.put(since, series.open(&[])?);
        }
        self.catalog.serial = record.serial;
        self.catalog.imported = record.imported;
        Ok(self.snapshot.insert(Snapshot { series, retired, totals: Totals::from(&record.totals) }))
    }
}
