//! A period in which the load is known not to be the usual one.

use std::ops::Range;

use crate::{
    forecast::usual,
    series::{History, Past},
};

/// The forecast's margin is carried over to later times up to this factor. A rough moment can swell it further.
pub const MAX_HEADROOM: f64 = 1.25;

#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    pub name: String,
    pub period: Range<i64>,
    /// The load is this many times the usual one.
    pub factor: Option<f64>,
    pub min: u32,
}

/// The history without any of the events, over or not.
pub fn usual_history(history: &History, events: &[Event]) -> History {
    history.without_periods(events.iter().map(|event| &event.period))
}

/// The usual load in the bin that holds `time`, which lies after the start of the past.
pub fn usual_load(past: Past<'_>, seasons: &[usize], time: i64) -> Option<f64> {
    let ahead = time.div_euclid(past.step().secs()) - past.end();
    usual::load(past, seasons, past.len().checked_add_signed(ahead as isize)?).map(f64::from)
}
