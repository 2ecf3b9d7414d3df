//! What both formats share: deflate under a checksum, and the bytes of a channel. What it writes may not change.

use std::fmt::Display;

use k8s_openapi::ByteString;
use serde::{Deserialize, Deserializer};

use crate::{
    api::ForecastStateSpec,
    bounded,
    fault::Fault,
    series::{Bin, Span},
};

/// In base64 this stays under etcd's limit of 1.5 MiB on a request.
pub const LARGEST: usize = 900_000;
pub const LARGEST_UNPACKED: usize = 32 << 20;
/// In bytes: twice what the most metrics, sizes and displaced histories take.
const LARGEST_HISTORIES: usize = 8 << 20;
/// In seconds, some thousands of years. Sums of such times cannot overflow.
const FURTHEST_TIME: i64 = 1 << 38;

/// Why an object cannot be read.
#[derive(Debug, thiserror::Error)]
pub enum Unreadable {
    #[error("it has format {0}")]
    TooNew(i32),
    #[error("{0}")]
    Damaged(String),
}

impl Unreadable {
    pub fn damaged(why: impl Display) -> Self {
        Self::Damaged(format!("{:.200}", why.to_string()))
    }

    pub fn fault(&self, object: &str) -> Fault {
        match self {
            Self::TooNew(format) => Fault::waiting(
                "StateTooNew",
                format!(
                    "the ForecastState {object} has format {format}, which this release does not read, so nothing is saved; upgrade Foresail, or delete that object to go on without it"
                ),
            ),
            Self::Damaged(why) => Fault::waiting(
                "StateUnreadable",
                format!(
                    "the ForecastState {object} cannot be read ({why}) and is left as it is, so nothing is saved; restore it, or delete it to go on without it"
                ),
            ),
        }
    }
}

pub fn pack(format: i32, plain: &[u8]) -> ForecastStateSpec {
    let data = miniz_oxide::deflate::compress_to_vec(plain, 4);
    ForecastStateSpec { format, checksum: checksum(&data), data: ByteString(data) }
}

pub fn unpack(format: i32, state: &ForecastStateSpec) -> Result<Vec<u8>, Unreadable> {
    if state.format > format {
        return Err(Unreadable::TooNew(state.format));
    }
    if state.format != format || checksum(&state.data.0) != state.checksum {
        return Err(Unreadable::damaged("its format or checksum is wrong"));
    }
    miniz_oxide::inflate::decompress_to_vec_with_limit(&state.data.0, LARGEST_UNPACKED).map_err(Unreadable::damaged)
}

/// Decodes a short list, such as that of the metrics.
pub fn few<'de, D: Deserializer<'de>, T: Deserialize<'de>>(input: D) -> Result<Vec<T>, D::Error> {
    bounded::list::<_, _, 32>(input)
}

/// Decodes any other list whose items can take a single byte.
pub fn many<'de, D: Deserializer<'de>, T: Deserialize<'de>>(input: D) -> Result<Vec<T>, D::Error> {
    bounded::list::<_, _, 2_048>(input)
}

/// Refuses histories that would take too much memory. The sizes are in bytes.
pub fn check_size(sizes: impl Iterator<Item = usize>) -> Result<(), Unreadable> {
    let fits = sizes.fold(0, usize::saturating_add) <= LARGEST_HISTORIES;
    if fits { Ok(()) } else { Err(Unreadable::damaged("its histories are impossibly long")) }
}

fn checksum(data: &[u8]) -> String {
    format!("{:08x}", crc32fast::hash(data))
}

/// The first byte of every value, then the second, and so on: neighbours share their high bytes, so this deflates well.
pub fn to_planes(values: &[f32]) -> Vec<u8> {
    (0..4).flat_map(|byte| values.iter().map(move |value| value.to_be_bytes()[byte])).collect()
}

/// An infinite value is taken for a gap.
pub fn from_planes(planes: &[u8]) -> impl Iterator<Item = f32> {
    let len = planes.len() / 4;
    let value = move |index: usize| f32::from_be_bytes([0, 1, 2, 3].map(|byte| planes[byte * len + index]));
    (0..len).map(value).map(|value| if value.is_infinite() { f32::NAN } else { value })
}

/// The step of a stored history, if that and its first bin are ones that can be calculated with.
pub fn checked_step(seconds: i64, first: Bin) -> Result<Span, Unreadable> {
    let start = first.saturating_mul(seconds);
    if (1..=Span::DAY.secs()).contains(&seconds) && (-FURTHEST_TIME..FURTHEST_TIME).contains(&start) {
        Ok(Span::seconds(seconds))
    } else {
        Err(Unreadable::damaged("a history has an impossible step or start"))
    }
}
