//! The three ForecastStates of a scaler.

/// With the longest suffix, this is within the 253 characters of a name.
const LONGEST_STEM: usize = 230;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Part {
    /// The whole state.
    Checkpoint,
    /// What has changed since the checkpoint, but for the models.
    Journal,
    /// The object that a release of format 1 reads and writes. Such a release saves nothing while it finds a newer
    /// format there, so this one stays in format 1.
    Copy,
}

impl Part {
    pub const ALL: [Self; 3] = [Self::Checkpoint, Self::Journal, Self::Copy];

    pub fn name(self, scaler: &str) -> String {
        match self {
            Self::Checkpoint => format!("{}.v2-checkpoint", stem(scaler)),
            Self::Journal => format!("{}.v2-journal", stem(scaler)),
            Self::Copy if is_taken(scaler) => format!("{}.v1-copy", stem(scaler)),
            Self::Copy => scaler.to_owned(),
        }
    }
}

/// The log of decisions is no part of the state, so a fault in it stops no save.
pub fn decisions_name(scaler: &str) -> String {
    format!("{}.v2-decisions", stem(scaler))
}

/// Whether a scaler's own name could be that of another scaler's object.
pub fn is_taken(scaler: &str) -> bool {
    [".v2-checkpoint", ".v2-journal", ".v2-decisions", ".v1-copy"].iter().any(|suffix| scaler.ends_with(suffix))
}

fn stem(scaler: &str) -> String {
    match scaler.get(..LONGEST_STEM) {
        Some(start) => format!("{start}{:08x}", crc32fast::hash(scaler.as_bytes())),
        None => scaler.to_owned(),
    }
}
