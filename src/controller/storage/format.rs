//! The stored form of a planner's memory: postcard, deflated and checksummed.
//!
//! Postcard has no field names, so any change to a type inside `Memory` needs a new `FORMAT`, and `decode` must go on
//! reading every earlier one.

use k8s_openapi::ByteString;

use crate::{api::ForecastStateSpec, fault::Fault, policy::Memory};

const FORMAT: i32 = 1;
/// In base64 this stays under etcd's limit of 1.5 MiB on a request.
const LARGEST: usize = 900_000;
const LARGEST_UNPACKED: usize = 32 << 20;

/// Fits that are too large to store are left out, the largest first. The next training brings them back.
pub fn encode(mut memory: Memory) -> Result<ForecastStateSpec, Fault> {
    for largest_fit in [LARGEST, 200_000, 50_000, 0] {
        memory.shed_fits_over(largest_fit);
        let plain =
            postcard::to_allocvec(&memory).map_err(|error| Fault::stalled("StateNotSaved", error.to_string()))?;
        let data = miniz_oxide::deflate::compress_to_vec(&plain, 4);
        if data.len() <= LARGEST {
            return Ok(ForecastStateSpec { format: FORMAT, checksum: checksum(&data), data: ByteString(data) });
        }
    }
    Err(Fault::waiting(
        "StateTooLarge",
        "the state does not fit in one object; use fewer metrics or candidates, or a shorter forecast.history",
    ))
}

pub fn decode(state: &ForecastStateSpec) -> Result<Memory, Fault> {
    if state.format > FORMAT {
        let message = format!(
            "the saved state has format {}, and this release reads up to {FORMAT}; upgrade Foresail, or delete the ForecastState to start afresh",
            state.format
        );
        return Err(Fault::waiting("StateTooNew", message));
    }
    if state.format != FORMAT || checksum(&state.data.0) != state.checksum {
        return Err(unreadable("its format or checksum is wrong"));
    }
    let plain =
        miniz_oxide::inflate::decompress_to_vec_with_limit(&state.data.0, LARGEST_UNPACKED).map_err(unreadable)?;
    postcard::from_bytes(&plain).map_err(unreadable)
}

pub fn unreadable(why: impl std::fmt::Display) -> Fault {
    Fault::waiting(
        "StateUnreadable",
        format!(
            "the saved state cannot be read ({why}) and is left as it is; restore the ForecastState, or delete it to start afresh"
        ),
    )
}

fn checksum(data: &[u8]) -> String {
    format!("{:08x}", crc32fast::hash(data))
}

#[cfg(test)]
mod tests;
