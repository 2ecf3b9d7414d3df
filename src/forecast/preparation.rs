//! Forecasts that are about to be asked for, as a value that any thread can work out in one batch.

use std::ops::Range;

use super::{Compute, Fitted, contest::Contest};
use crate::series::Past;

pub struct Preparation {
    fits: Vec<Fitted>,
    lengths: Vec<usize>,
}

impl Preparation {
    pub(super) fn of(contest: &Contest, lengths: Range<usize>) -> Self {
        Self { fits: contest.fits().cloned().collect(), lengths: lengths.collect() }
    }

    /// `past` is a guess at the history.
    pub fn run(&self, past: Past<'_>, compute: &Compute) {
        self.fits.iter().for_each(|fit| fit.prepare(past, &self.lengths, compute));
    }
}
