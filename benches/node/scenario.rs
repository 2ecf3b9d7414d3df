//! The two loads, and the settings that every autoscaler gets for them.

use std::f64::consts::TAU;

use serde_json::{Value, json};

use crate::support::Web;

pub struct Scenario {
    pub description: String,
    pub web: Web,
    /// Requests in each second, for each autoscaler.
    pub rates: Vec<f64>,
    /// The first second that counts.
    pub scored_from: usize,
    /// Whether all must still have their first count at that second.
    pub level_start: bool,
    /// How many times faster than usual the cluster's timings run.
    pub speed_up: u32,
    /// For Foresail and the HPAs alike. Null leaves each its defaults.
    pub behavior: Value,
    /// Foresail's. Null leaves the defaults.
    pub forecast: Value,
}

/// Real time and every default. Three pods run at 60% until the load becomes four times as large.
pub fn step() -> Scenario {
    const BEFORE: usize = 75;
    const AFTER: usize = 150;
    let web = Web { replicas: 3, millicores: 30, startup_seconds: 0 };
    let calm = web.rate_that_fills(0.6 * f64::from(web.replicas));
    Scenario {
        description: format!("a fourfold step at second {BEFORE}, in real time"),
        web,
        rates: [vec![calm; BEFORE], vec![4.0 * calm; AFTER]].concat(),
        scored_from: BEFORE,
        level_start: true,
        speed_up: 1,
        behavior: Value::Null,
        forecast: Value::Null,
    }
}

/// A smooth wave that begins at its trough. Foresail starts with no history, and learns from what it measures.
pub fn wave() -> Scenario {
    const DAY: usize = 160;
    const LEARNING_DAYS: usize = 5;
    const SCORED_DAYS: usize = 2;
    /// In pods that are fully used.
    const PEAK: f64 = 10.0;
    const TROUGH: f64 = PEAK / 4.5;
    /// The most that the API allows, since it turns a period of 15 seconds into one.
    const SPEED_UP: u32 = 15;

    let web = Web { replicas: 4, millicores: 20, startup_seconds: 10 };
    let rate = |second: usize| {
        let height = (1.0 - (TAU * second as f64 / DAY as f64).cos()) / 2.0;
        web.rate_that_fills(TROUGH + (PEAK - TROUGH) * height)
    };
    let policy = |kind, value| json!({"type": kind, "value": value, "periodSeconds": 15 / SPEED_UP});
    Scenario {
        description: format!("days of {DAY} s, {LEARNING_DAYS} to learn from and then {SCORED_DAYS} that are scored"),
        web,
        rates: (0..(LEARNING_DAYS + SCORED_DAYS) * DAY).map(rate).collect(),
        scored_from: LEARNING_DAYS * DAY,
        level_start: false,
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
    }
}
