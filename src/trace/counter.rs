//! Tells a counter, which is a load added up over time, from the load itself.

use super::{BadTrace, bad, quoted};
use crate::series::stats;

/// A counter falls only when its process restarts.
const RISES_TO_A_FALL: usize = 30;
const SUFFIXES: [&str; 3] = ["_total", "_count", "_sum"];

/// Refuses a counter that is also named as one. A load might just grow, so its shape alone earns a warning.
pub fn check(name: &str, load: &[f32]) -> Result<Option<String>, BadTrace> {
    let pairs = stats::seen(load).zip(stats::seen(load).skip(1));
    let rises = pairs.clone().filter(|(before, after)| after > before).count();
    let falls = pairs.filter(|(before, after)| after < before).count();
    if rises < RISES_TO_A_FALL * (falls + 1) {
        return Ok(None);
    }
    let advice = "export how fast it rises, with rate() in PromQL";
    if SUFFIXES.iter().any(|suffix| name.contains(suffix)) && !name.contains("rate(") {
        return bad(format!("{} is a counter, not a load; {advice}", quoted(name)));
    }
    Ok(Some(format!("{} hardly ever falls. If it is a counter, the result means nothing; {advice}.", quoted(name))))
}
