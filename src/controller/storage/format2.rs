//! Format 2: CBOR with field names. A checkpoint and a journal are both a `Record`.
//!
//! A field may be added if it has a default, since a reader skips those that it does not know. None may be renamed
//! or given another meaning.

use std::{collections::BTreeMap, ops::Range};

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::encoding::{self, Unreadable};
use crate::{
    api::ForecastStateSpec,
    forecast, policy,
    series::{Bin, History, Span},
};

pub const FORMAT: i32 = 2;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Record {
    /// Counts checkpoints. A journal has that of the checkpoint which it continues.
    pub serial: u64,
    /// In Unix seconds.
    pub saved_at: i64,
    pub totals: Totals,
    #[serde(deserialize_with = "encoding::few")]
    pub series: Vec<StoredHistory>,
    #[serde(rename = "copy", skip_serializing_if = "Option::is_none")]
    pub imported: Option<Imported>,
    /// In a checkpoint: the histories that edits have displaced, each with the Unix second of that.
    #[serde(rename = "shelf", default, skip_serializing_if = "Vec::is_empty", deserialize_with = "encoding::few")]
    pub retired: Vec<(i64, StoredHistory)>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Totals {
    #[serde(deserialize_with = "encoding::many")]
    pub startup_seconds: Vec<i64>,
    pub checks: u64,
    pub breaches: u64,
}

/// The last object in format 1 that this state includes, for as long as that object exists.
#[derive(Clone, Serialize, Deserialize)]
pub struct Imported {
    pub checksum: String,
    pub totals: Totals,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct StoredHistory {
    pub key: String,
    #[serde(deserialize_with = "encoding::few")]
    pub covariates: Vec<String>,
    pub step_seconds: i64,
    /// In steps since the Unix epoch.
    pub first_bin: i64,
    pub bins: u32,
    /// In a journal, the bins outside these are the checkpoint's.
    #[serde(deserialize_with = "encoding::many")]
    pub runs: Vec<Run>,
    pub caches: BTreeMap<String, Cache>,
    /// In a journal: the checkpoint's models have been replaced since, or were about to be.
    pub caches_outdated: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Run {
    /// Bins after the series' first.
    pub offset: u32,
    /// The load and then each covariate: big-endian 32-bit floats in byte planes, with NaN for a gap.
    #[serde(deserialize_with = "encoding::few")]
    pub channels: Vec<ByteBuf>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Cache {
    pub version: u32,
    pub trained_until: Option<i64>,
    pub bytes: ByteBuf,
}

impl Record {
    pub fn encode(&self) -> Result<ForecastStateSpec, ciborium::ser::Error<std::io::Error>> {
        let mut plain = Vec::new();
        ciborium::into_writer(self, &mut plain)?;
        Ok(encoding::pack(FORMAT, &plain))
    }

    pub fn decode(state: &ForecastStateSpec) -> Result<Self, Unreadable> {
        let plain = encoding::unpack(FORMAT, state)?;
        let record: Self = ciborium::from_reader(plain.as_slice()).map_err(Unreadable::damaged)?;
        encoding::check_size(
            record.series.iter().chain(record.retired.iter().map(|(_, series)| series)).map(StoredHistory::size),
        )?;
        Ok(record)
    }
}

impl StoredHistory {
    /// Stores the values at these indices of the history, and no caches.
    pub fn of(series: &policy::SavedHistory, runs: impl IntoIterator<Item = Range<usize>>) -> Self {
        let history = &series.history;
        let run = |indices: Range<usize>| {
            let planes = |channel: &Vec<f32>| encoding::to_planes(&channel[indices.clone()]).into();
            Run { offset: indices.start as u32, channels: history.channels().iter().map(planes).collect() }
        };
        Self {
            key: series.key.clone(),
            covariates: series.covariates.clone(),
            step_seconds: history.step().secs(),
            first_bin: history.first(),
            bins: history.len() as u32,
            runs: runs.into_iter().map(run).collect(),
            caches: BTreeMap::new(),
            caches_outdated: false,
        }
    }

    pub fn whole(series: &policy::SavedHistory) -> Self {
        let stored = |cache: &forecast::Cache| Cache {
            version: cache.version,
            trained_until: cache.trained_until,
            bytes: cache.bytes.clone().into(),
        };
        let caches = series.caches.iter().map(|(reach, cache)| (reach.clone(), stored(cache))).collect();
        Self { caches, ..Self::of(series, Some(0..series.history.len())) }
    }

    /// A journal names more bins than it holds, so its own length is no bound on what it would allocate.
    fn size(&self) -> usize {
        let texts: usize = self.covariates.iter().chain([&self.key]).map(String::len).sum();
        texts + size_of::<f32>() * self.bins as usize * (self.covariates.len() + 1)
    }

    /// `earlier` holds the checkpoint's series, for a journal to be laid over.
    pub fn open(self, earlier: &[policy::SavedHistory]) -> Result<policy::SavedHistory, Unreadable> {
        let step = encoding::checked_step(self.step_seconds, self.first_bin)?;
        let earlier = earlier.iter().find(|earlier| {
            earlier.key == self.key && earlier.covariates == self.covariates && earlier.history.step() == step
        });
        let channel = |index| self.channel(index, earlier.map(|earlier| &earlier.history));
        let covariates = (1..=self.covariates.len()).map(channel).collect::<Result<_, _>>()?;
        let history = History::from_channels(step, self.first_bin, channel(0)?, covariates);

        let mut caches = earlier.map(|earlier| earlier.caches.clone()).unwrap_or_default();
        if self.caches_outdated {
            caches.values_mut().for_each(|cache| cache.trained_until = None);
        }
        for (reach, Cache { version, trained_until, bytes }) in self.caches {
            caches.insert(reach, forecast::Cache { version, trained_until, bytes: bytes.into_vec() });
        }
        Ok(policy::SavedHistory { key: self.key, covariates: self.covariates, history, caches })
    }

    fn channel(&self, index: usize, earlier: Option<&History>) -> Result<Vec<f32>, Unreadable> {
        let before = |bin: Bin| {
            let history = earlier?;
            history.channels().get(index)?.get(usize::try_from(bin - history.first()).ok()?).copied()
        };
        let bins = self.first_bin..self.first_bin + Bin::from(self.bins);
        let mut values: Vec<f32> = bins.map(|bin| before(bin).unwrap_or(f32::NAN)).collect();
        let misfit = || Unreadable::damaged("a run of values does not fit its history");
        for run in &self.runs {
            let planes = run.channels.get(index).ok_or_else(misfit)?;
            let start = run.offset as usize;
            let slots = values.get_mut(start..start + planes.len() / 4).ok_or_else(misfit)?;
            slots.iter_mut().zip(encoding::from_planes(planes)).for_each(|(slot, value)| *slot = value);
        }
        Ok(values)
    }
}

impl From<&policy::Totals> for Totals {
    fn from(totals: &policy::Totals) -> Self {
        let startup_seconds = totals.startups.iter().map(|taken| taken.secs()).collect();
        Self { startup_seconds, checks: totals.checks, breaches: totals.breaches }
    }
}

impl From<&Totals> for policy::Totals {
    fn from(totals: &Totals) -> Self {
        let startups = totals.startup_seconds.iter().copied().map(Span::seconds).collect();
        Self { startups, checks: totals.checks, breaches: totals.breaches }
    }
}
