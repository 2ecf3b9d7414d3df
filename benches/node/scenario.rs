//! The loads, and the settings that every autoscaler gets for them.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use crate::{
    contender::{Contender, contenders},
    recorded,
    support::Web,
};

/// A web service whose load rises about fivefold each morning.
pub const TRACE: &str = "wsd2017_kpi102_1m.csv";
pub const SCRAPE_SECONDS: i64 = 15;

pub struct Scenario {
    pub description: String,
    pub contenders: Vec<Contender>,
    /// Each contender begins with the replicas at which it would rest.
    pub web: Web,
    /// Requests in each second, for each autoscaler.
    pub rates: Vec<f64>,
    /// The first second that counts.
    pub scored_from: usize,
    /// One round is played for each.
    pub phases: &'static [i64],
    /// How many times faster than usual the cluster's timings run.
    pub speed_up: u32,
    /// For Foresail and the HPAs alike. Null leaves each its defaults.
    pub behavior: Value,
    /// Foresail's. Null leaves the defaults.
    pub forecast: Value,
}

/// Real time and every default. The calm load leaves no HPA at the edge of its tolerance.
pub fn step() -> Scenario {
    const BEFORE: usize = 65;
    const AFTER: usize = 150;
    let web = Web { replicas: 0, millicores: 20, request: None, startup_seconds: 0 };
    let calm = web.rate_that_fills(1.7);
    Scenario {
        description: format!("a fourfold step at second {BEFORE}, in real time"),
        contenders: contenders(&[(40, 1), (50, 1), (60, 1), (70, 1), (80, 1)]),
        web,
        rates: [vec![calm; BEFORE], vec![4.0 * calm; AFTER]].concat(),
        scored_from: BEFORE,
        phases: &[0, 5, 10],
        speed_up: 1,
        behavior: Value::Null,
        forecast: Value::Null,
    }
}

/// The same step at one phase, for a thread that can use two thirds of its request. It takes longer for any autoscaler to catch up.
pub fn thread() -> Scenario {
    const LONGER: usize = 90;
    let mut scenario = step();
    scenario.web.request = Some(30);
    scenario.phases = &[0];
    scenario.rates.extend([scenario.rates[scenario.scored_from]; LONGER]);
    scenario
}

/// A recorded week that begins at its usual low. Foresail starts with no history, and learns from what it measures.
pub fn wave(trace: &Path) -> Result<Scenario> {
    const DAY: usize = 160;
    const LEARNING_DAYS: usize = 5;
    const SCORED_DAYS: usize = 2;
    /// In pods that are fully used.
    const PEAK: f64 = 10.0;
    /// The most that the API allows, since it turns a period of 15 seconds into one.
    const SPEED_UP: u32 = 15;

    // Each second plays one recorded minute and skips the rest, since their mean would have less noise.
    let loads: Vec<f64> = recorded::binned(trace, 60)?.into_iter().step_by(1_440 / DAY).collect();
    let week =
        loads.get(recorded::usual_low(&loads, DAY)..).and_then(|it| it.get(..(LEARNING_DAYS + SCORED_DAYS) * DAY));
    let week = week.context("the trace is shorter than eight days")?;
    let peak = week.iter().copied().fold(0.0, f64::max);
    ensure!(week[0] > 0.0, "the trace has no load at its usual low");

    let web = Web { replicas: 0, millicores: 20, request: None, startup_seconds: 10 };
    let policy = |kind, value| json!({"type": kind, "value": value, "periodSeconds": 15 / SPEED_UP});
    Ok(Scenario {
        description: format!("days of {DAY} s, {LEARNING_DAYS} to learn from and then {SCORED_DAYS} that are scored"),
        // With a minimum of 1 every target fails in the morning rise, so one of those is enough.
        contenders: contenders(&[(60, 1), (60, 6), (60, 9), (70, 8), (80, 10), (80, 12)]),
        web,
        rates: week.iter().map(|load| web.rate_that_fills(PEAK * load / peak)).collect(),
        scored_from: LEARNING_DAYS * DAY,
        phases: &[0],
        speed_up: SPEED_UP,
        behavior: json!({
            "scaleUp": {"stabilizationWindowSeconds": 0, "policies": [policy("Pods", 4), policy("Percent", 100)]},
            "scaleDown": {"stabilizationWindowSeconds": 300 / SPEED_UP, "policies": [policy("Percent", 100)]},
        }),
        forecast: json!({
            "step": format!("{}s", 60 / SPEED_UP),
            "seasons": [format!("{DAY}s")],
            "history": format!("{}s", 14 * DAY),
            "retrainInterval": format!("{}s", DAY / 4),
        }),
    })
}
