//! Lengths of time in whole seconds, written as Kubernetes and Prometheus users write them.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

const UNITS: [(char, i64); 5] = [('w', 604_800), ('d', 86_400), ('h', 3_600), ('m', 60), ('s', 1)];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Span(i64);

impl Span {
    pub const DAY: Self = Self::days(1);
    pub const WEEK: Self = Self::days(7);
    const LONGEST: Self = Self::days(36_500);

    pub const fn seconds(count: i64) -> Self {
        Self(count)
    }

    pub const fn minutes(count: i64) -> Self {
        Self(count * 60)
    }

    pub const fn days(count: i64) -> Self {
        Self(count * 86_400)
    }

    pub const fn secs(self) -> i64 {
        self.0
    }

    pub fn times(self, count: usize) -> Self {
        Self(self.0 * count as i64)
    }

    /// How many steps it takes to cover this span.
    pub fn steps(self, step: Self) -> usize {
        (self.0.max(0) as usize).div_ceil(step.0.max(1) as usize)
    }

    pub fn duration(self) -> std::time::Duration {
        std::time::Duration::from_secs(self.0.max(0).unsigned_abs())
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{0:?} is not a length of time; write whole numbers with units, such as 30s, 5m, 1h30m or 14d")]
pub struct BadSpan(String);

impl FromStr for Span {
    type Err = BadSpan;

    fn from_str(text: &str) -> Result<Self, BadSpan> {
        let part_seconds = |part: &str| {
            UNITS.iter().find_map(|&(unit, size)| Some(i64::from(part.strip_suffix(unit)?.parse::<u32>().ok()?) * size))
        };
        let mut parts = text.split_inclusive(|c: char| !c.is_ascii_digit());
        match parts.try_fold(0_i64, |total, part| total.checked_add(part_seconds(part)?)) {
            Some(total) if !text.is_empty() && total <= Self::LONGEST.0 => Ok(Self(total)),
            _ if text == "0" => Ok(Self(0)),
            _ => Err(BadSpan(text.to_owned())),
        }
    }
}

impl fmt::Display for Span {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0 <= 0 {
            return out.write_str("0s");
        }
        let mut left = self.0;
        // People say 14d, not 2w.
        for (unit, size) in &UNITS[1..] {
            if left >= *size {
                write!(out, "{}{unit}", left / size)?;
                left %= size;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_read_back_as_written() {
        for (text, seconds) in [("1s", 1), ("1h30m", 5_400), ("14d", 1_209_600), ("0s", 0)] {
            let span: Span = text.parse().unwrap();
            assert_eq!((span.secs(), span.to_string().as_str()), (seconds, text));
        }
    }

    #[test]
    fn anything_else_is_refused() {
        for text in ["", "5", "m", "1.5h", "-1s", "5ms", "5 m", "4000000000w", "5é"] {
            assert!(text.parse::<Span>().is_err(), "{text}");
        }
    }
}
