//! Weights and calibration as bytes. They only save time: without them, a replay of the history rebuilds both.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::Predictor;
use crate::{
    forecast::{MAX_HORIZON, Settings, contest::Contest},
    series::{Bin, History},
};

/// In bytes. Weights do not compress, so no larger cache fits a saved state.
const LARGEST: usize = 4 << 20;

#[derive(Clone, Debug, PartialEq)]
pub struct Cache {
    pub version: u32,
    /// The bin after the last one that a training studied. `None` asks for a replay.
    pub trained_until: Option<Bin>,
    pub bytes: Vec<u8>,
}

impl Cache {
    /// Postcard has no field names, so raise this with any change to a type inside `Contents`, or to what one means.
    pub const VERSION: u32 = 4;
}

#[derive(Serialize, Deserialize)]
struct Contents {
    contest: Contest,
    horizon: usize,
    /// The bin after the last one that the contest has seen.
    scored_until: Bin,
    unit: f32,
    left_out: Vec<Range<i64>>,
}

impl Contents {
    fn of(cache: &Cache) -> Option<Self> {
        if cache.version != Cache::VERSION || cache.bytes.len() > LARGEST {
            return None;
        }
        let (contents, rest) = postcard::take_from_bytes::<Self>(&cache.bytes).ok()?;
        let sound = rest.is_empty() && (1..=MAX_HORIZON).contains(&contents.horizon);
        sound.then_some(contents)
    }
}

impl Predictor {
    pub fn cache(&self) -> Option<Cache> {
        let contents = Contents {
            contest: self.contest.clone(),
            horizon: self.horizon,
            scored_until: self.history.end(),
            unit: self.unit,
            left_out: self.left_out.clone(),
        };
        let bytes = postcard::to_allocvec(&contents).ok()?;
        Some(Cache { version: Cache::VERSION, trained_until: self.trained_until, bytes })
    }

    /// The contest is run over the bins that came after the cache was made. A cache that does not fit is dropped.
    pub fn restored(history: History, cache: Option<&Cache>, settings: &Settings) -> Self {
        let mut predictor = Self::new(history, 1);
        let bins = predictor.history.first()..=predictor.history.end();
        let Some(cache) = cache else { return predictor };
        if predictor.history.step() != settings.step {
            return predictor;
        }
        let Some(contents) = Contents::of(cache).filter(|contents| bins.contains(&contents.scored_until)) else {
            return predictor;
        };
        predictor.contest = contents.contest;
        predictor.horizon = contents.horizon;
        predictor.unit = contents.unit;
        predictor.left_out = contents.left_out;
        predictor.trained_until = cache.trained_until.filter(|until| bins.contains(until));
        predictor.catch_up(contents.scored_until, settings);
        predictor
    }
}
