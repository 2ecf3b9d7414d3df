//! `foresail sample`: a made-up history, the same every time.

use std::f64::consts::TAU;

use jiff::Timestamp;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::text;

/// Monday, 6 January 2025.
const START: i64 = 1_736_121_600;
const STEP: i64 = 300;
const DAYS: i64 = 14;

pub fn csv() -> anyhow::Result<String> {
    let mut random = StdRng::seed_from_u64(1);
    let rows = (0..DAYS * 86_400).step_by(STEP as usize).map(|elapsed| {
        let time = Timestamp::from_second(START + elapsed).unwrap_or_default();
        vec![time.to_string(), format!("{:.2}", cores(elapsed) * random.random_range(0.96..1.04))]
    });
    text::csv::write(&["time", "cores"], rows)
}

/// A daily wave, office hours on weekdays, and a job every night.
fn cores(elapsed: i64) -> f64 {
    let weekday = elapsed / 86_400 % 7;
    let hour = (elapsed % 86_400) as f64 / 3_600.0;
    let wave = 10.0 - 5.0 * (TAU * (hour - 4.0) / 24.0).cos();
    let opening = ((hour - 8.0) * 3.0).clamp(0.0, 1.0) * (18.0 - hour).clamp(0.0, 1.0);
    let office = if weekday < 5 { 8.0 * opening } else { 0.0 };
    let job = if (2.0..2.5).contains(&hour) { 6.0 } else { 0.0 };
    wave + office + job
}
