//! What a planner keeps across a restart, as plain values. Storage knows these, and none of the working types.

use std::collections::BTreeMap;

use super::{
    PlannerState, RetiredHistories,
    promise::Promise,
    startup::StartupTimer,
    track::{Track, TrackKind, further_key},
};
use crate::{
    forecast::{self, Cache, Predictor},
    series::{History, Span},
};

#[derive(Clone, Debug, Default)]
pub struct Snapshot {
    /// One for each metric, in order, and then one for each size.
    pub series: Vec<SavedHistory>,
    pub retired: RetiredHistories,
    pub totals: Totals,
}

#[derive(Clone, Debug)]
pub struct SavedHistory {
    pub key: String,
    pub covariates: Vec<String>,
    pub history: History,
    /// By the reach of the forecast: `SavedHistory::NEAR` or `SavedHistory::FURTHER`. Both learn from the one history.
    pub caches: BTreeMap<String, Cache>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Totals {
    /// How long the latest growths took, oldest first.
    pub startups: Vec<Span>,
    /// The promise's record.
    pub checks: u64,
    pub breaches: u64,
}

impl SavedHistory {
    // These names are stored.
    pub const NEAR: &str = "near";
    pub const FURTHER: &str = "further";

    /// Whether the bins and channels of the two mean the same.
    pub fn has_shape_of(&self, other: &Self) -> bool {
        self.key == other.key && self.covariates == other.covariates && self.history.step() == other.history.step()
    }

    fn track(&self, key: String, reach: &str, settings: &forecast::Settings) -> Track {
        let predictor =
            Predictor::restored(self.history.clone(), self.caches.get(reach), &TrackKind::of(&key).forecast(settings));
        Track::new(key, self.covariates.clone(), predictor)
    }
}

impl PlannerState {
    pub fn snapshot(&self) -> Snapshot {
        let near = self.all().filter(|track| track.kind != TrackKind::Further);
        let (checks, breaches) = self.promise.record();
        Snapshot {
            series: near.map(|track| self.series(track)).collect(),
            retired: self.retired.clone(),
            totals: Totals { startups: self.startup.taken(), checks, breaches },
        }
    }

    fn series(&self, near: &Track) -> SavedHistory {
        let further = self.tracks.iter().find(|track| track.key == further_key(&near.key));
        let cache = |(reach, track): (&str, Option<&Track>)| Some((reach.to_owned(), track?.predictor.cache()?));
        SavedHistory {
            caches: [(SavedHistory::NEAR, Some(near)), (SavedHistory::FURTHER, further)]
                .into_iter()
                .filter_map(cache)
                .collect(),
            ..near.series()
        }
    }

    /// Forecasts once for each bin that is newer than its cache, so it can take a moment.
    pub fn restored(snapshot: &Snapshot, settings: &forecast::Settings) -> Self {
        let mut tracks = Vec::new();
        for series in &snapshot.series {
            tracks.push(series.track(series.key.clone(), SavedHistory::NEAR, settings));
        }
        for series in snapshot.series.iter().filter(|series| series.caches.contains_key(SavedHistory::FURTHER)) {
            tracks.push(series.track(further_key(&series.key), SavedHistory::FURTHER, settings));
        }
        let (sizes, tracks) = tracks.into_iter().partition(|track| track.kind.is_request());
        let Totals { startups, checks, breaches } = &snapshot.totals;
        Self {
            tracks,
            sizes,
            retired: snapshot.retired.clone(),
            startup: StartupTimer::restored(startups),
            promise: Promise::restored(*checks, *breaches),
        }
    }
}
