//! What a track's history is for. Its key says so, since that is all that is stored.

use std::borrow::Cow;

use crate::{
    forecast,
    policy::sizes::{CPU_KEY, MEMORY_KEY, memory},
};

const FURTHER_KEY: &str = "further ";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TrackKind {
    Count,
    /// It looks a node's start-up further than the track of its metric's count.
    Further,
    CpuRequest,
    MemoryRequest,
}

impl TrackKind {
    pub fn of(key: &str) -> Self {
        let kinds = [(FURTHER_KEY, Self::Further), (CPU_KEY, Self::CpuRequest), (MEMORY_KEY, Self::MemoryRequest)];
        kinds.into_iter().find(|(prefix, _)| key.starts_with(prefix)).map_or(Self::Count, |(_, kind)| kind)
    }

    pub fn is_request(self) -> bool {
        matches!(self, Self::CpuRequest | Self::MemoryRequest)
    }

    /// The scaler's settings, as they apply to such a history.
    pub fn forecast(self, scaler: &forecast::Settings) -> Cow<'_, forecast::Settings> {
        match self {
            Self::Count | Self::Further | Self::CpuRequest => Cow::Borrowed(scaler),
            Self::MemoryRequest => Cow::Owned(memory::daily_peaks(scaler)),
        }
    }
}

/// The key of the track that looks further ahead at the metric with this one.
pub fn further_key(key: &str) -> String {
    format!("{FURTHER_KEY}{key}")
}
