//! The ForecastStates of a scaler, and their names.

/// With the longest suffix, this is within the 253 characters of a name.
const LONGEST_STEM: usize = 230;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Part {
    /// The whole state.
    Checkpoint,
    /// What has changed since the checkpoint, but for the models.
    Journal,
}

impl Part {
    pub const ALL: [Self; 2] = [Self::Checkpoint, Self::Journal];

    pub fn name(self, scaler: &str) -> String {
        match self {
            Self::Checkpoint => format!("{}.v2-checkpoint", stem(scaler)),
            Self::Journal => format!("{}.v2-journal", stem(scaler)),
        }
    }
}

/// The log of decisions is no part of the state, so a fault in it stops no save.
pub fn decisions_name(scaler: &str) -> String {
    format!("{}.v2-decisions", stem(scaler))
}

/// Where a scaler may have a state in format 1, in the order in which `migration::import` takes them.
pub fn format1_names(scaler: &str) -> Vec<String> {
    // A copy had a suffix where the scaler's own name could be that of another scaler's object.
    let suffixes = [".v2-checkpoint", ".v2-journal", ".v2-decisions", ".v1-copy"];
    if suffixes.iter().any(|suffix| scaler.ends_with(suffix)) {
        vec![format!("{}.v1-copy", stem(scaler)), scaler.to_owned()]
    } else {
        vec![scaler.to_owned()]
    }
}

fn stem(scaler: &str) -> String {
    match scaler.get(..LONGEST_STEM) {
        Some(start) => format!("{start}{:08x}", crc32fast::hash(scaler.as_bytes())),
        None => scaler.to_owned(),
    }
}
