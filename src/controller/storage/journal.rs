//! Finds what has changed since a checkpoint, without keeping a second copy of the history in memory.
//!
//! Not only the end of a history changes: gaps are filled late, and all of it moves when the clock is set.

use std::ops::Range;

use super::format2;
use crate::{
    policy::{SavedHistory, Snapshot},
    series::{Bin, History, Span},
};

/// Blocks are aligned to the epoch, so that they stay the same while old bins are dropped.
const BLOCK: Bin = 64;

/// What is remembered of a checkpoint.
#[derive(Clone)]
pub struct CheckpointDigest {
    pub saved_at: i64,
    pub bytes: usize,
    /// When each history on its shelf was put there.
    pub shelved: Vec<i64>,
    digests: Vec<Digest>,
}

#[derive(Clone)]
struct Digest {
    key: String,
    covariates: Vec<String>,
    step: Span,
    first_block: Bin,
    checksums: Vec<u32>,
    trainings: Vec<Option<Bin>>,
}

impl CheckpointDigest {
    pub fn new(snapshot: &Snapshot, saved_at: i64, bytes: usize) -> Self {
        Self {
            saved_at,
            bytes,
            shelved: snapshot.retired.times(),
            digests: snapshot.series.iter().map(Digest::of).collect(),
        }
    }

    pub fn changes(&self, series: &SavedHistory) -> format2::StoredHistory {
        let digest = self.digest(series);
        let mut runs: Vec<Range<usize>> = Vec::new();
        for (block, indices) in blocks(&series.history) {
            let saved = digest.and_then(|digest| digest.checksum(block));
            if saved == Some(checksum(&series.history, indices.clone())) {
                continue;
            }
            match runs.last_mut() {
                Some(run) if run.end == indices.start => run.end = indices.end,
                _ => runs.push(indices),
            }
        }
        format2::StoredHistory {
            caches_outdated: !self.has_models_of(series),
            ..format2::StoredHistory::of(series, runs)
        }
    }

    pub fn has_models_of(&self, series: &SavedHistory) -> bool {
        self.digest(series).is_some_and(|digest| digest.trainings == trainings(series))
    }

    fn digest(&self, series: &SavedHistory) -> Option<&Digest> {
        self.digests.iter().find(|digest| {
            digest.key == series.key && digest.covariates == series.covariates && digest.step == series.history.step()
        })
    }
}

impl Digest {
    fn of(series: &SavedHistory) -> Self {
        let history = &series.history;
        Self {
            key: series.key.clone(),
            covariates: series.covariates.clone(),
            step: history.step(),
            first_block: history.first().div_euclid(BLOCK),
            checksums: blocks(history).map(|(_, indices)| checksum(history, indices)).collect(),
            trainings: trainings(series),
        }
    }

    fn checksum(&self, block: Bin) -> Option<u32> {
        self.checksums.get(usize::try_from(block - self.first_block).ok()?).copied()
    }
}

fn trainings(series: &SavedHistory) -> Vec<Option<Bin>> {
    series.caches.values().map(|cache| cache.trained_until).collect()
}

/// The number of each block that the history touches, and its indices there.
fn blocks(history: &History) -> impl Iterator<Item = (Bin, Range<usize>)> {
    let index = |bin: Bin| (bin.clamp(history.first(), history.end()) - history.first()) as usize;
    let numbers = history.first().div_euclid(BLOCK)..=(history.end() - 1).div_euclid(BLOCK);
    numbers.map(move |block| (block, index(block * BLOCK)..index((block + 1) * BLOCK)))
}

fn checksum(history: &History, indices: Range<usize>) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&history.time(indices.start).to_be_bytes());
    for channel in history.channels() {
        hasher.update(bytemuck::cast_slice(&channel[indices.clone()]));
    }
    hasher.finalize()
}
