//! Format 1, which is only read. It is postcard, which has no field names, so these types must never change.

#![allow(dead_code, reason = "the fields of the models only say how many bytes to pass over")]

use serde::Deserialize;
use serde_bytes::ByteBuf;

use super::encoding::{self, Unreadable};
use crate::{
    api::ForecastStateSpec,
    policy::{SavedHistory, Snapshot, Totals},
    series::{History, Span},
};

const FORMAT: i32 = 1;

#[derive(Deserialize)]
struct Memory {
    #[serde(deserialize_with = "encoding::few")]
    tracks: Vec<Track>,
    #[serde(deserialize_with = "encoding::many")]
    startup_seconds: Vec<i64>,
    checks: u64,
    breaches: u64,
}

#[derive(Deserialize)]
struct Track {
    key: String,
    #[serde(deserialize_with = "encoding::few")]
    covariates: Vec<String>,
    step_seconds: i64,
    first_bin: i64,
    #[serde(deserialize_with = "encoding::few")]
    channels: Vec<ByteBuf>,
    contest: Contest,
    horizon: u64,
    trained_until: Option<i64>,
}

/// Spelled out because nothing says how long it is, and more history follows it.
#[derive(Deserialize)]
struct Contest {
    #[serde(deserialize_with = "encoding::many")]
    entrants: Vec<Entrant>,
    #[serde(deserialize_with = "encoding::few")]
    seasons: Vec<u64>,
    bounds: Vec<f32>,
    stretch: f32,
    roughness: Fading,
    favourite_set_aside: bool,
    outlook: Option<Outlook>,
}

#[derive(Deserialize)]
struct Entrant {
    candidate: Candidate,
    fitted: Option<(String, ByteBuf)>,
    errors: [Fading; 8],
    path: Vec<f32>,
    offers: Vec<[f32; 24]>,
    bidders: [Bidder; 8],
}

#[derive(Deserialize)]
struct Bidder {
    weights: Vec<f32>,
    total: f32,
    scale: Fading,
    regret: [f32; 2],
}

#[derive(Deserialize)]
struct Outlook {
    path: Vec<f32>,
    bound: f32,
    leader: Candidate,
    standing: u32,
    error: f32,
    drifting: bool,
}

type Candidate = (String, u64);
type Fading = [f32; 2];

/// Its models are left behind, and rebuilt from the history.
pub fn decode(state: &ForecastStateSpec) -> Result<Snapshot, Unreadable> {
    let memory: Memory = postcard::from_bytes(&encoding::unpack(FORMAT, state)?).map_err(Unreadable::damaged)?;
    encoding::check_size(memory.tracks.iter().map(Track::size))?;
    let startups = memory.startup_seconds.into_iter().map(Span::seconds).collect();
    Ok(Snapshot {
        series: memory.tracks.into_iter().map(Track::into_series).collect::<Result<_, _>>()?,
        retired: Default::default(),
        totals: Totals { startups, checks: memory.checks, breaches: memory.breaches },
    })
}

impl Track {
    fn size(&self) -> usize {
        let texts = self.covariates.iter().chain([&self.key]).map(String::len);
        texts.chain(self.channels.iter().map(|planes| planes.len())).sum()
    }

    fn into_series(self) -> Result<SavedHistory, Unreadable> {
        let history = self.history()?;
        Ok(SavedHistory { key: self.key, covariates: self.covariates, history, caches: Default::default() })
    }

    fn history(&self) -> Result<History, Unreadable> {
        let step = encoding::checked_step(self.step_seconds, self.first_bin)?;
        let even = self.channels.windows(2).all(|pair| pair[0].len() == pair[1].len());
        if !even || self.channels.len() != self.covariates.len() + 1 {
            return Err(Unreadable::damaged("the channels of a history do not match"));
        }
        let mut channels = self.channels.iter().map(|planes| encoding::from_planes(planes).collect());
        Ok(History::from_channels(step, self.first_bin, channels.next().unwrap_or_default(), channels.collect()))
    }
}
