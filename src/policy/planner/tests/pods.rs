//! Two weeks of a daily wave on noisy pods, sampled every 15 seconds.

use std::collections::VecDeque;

use super::*;
use crate::policy::{PodUsage, PodUse, RawSamples};

const SCRAPE: i64 = 15;
/// The scrapes from asking for a pod to its first sample.
const STARTUP: usize = 3;

struct Outcome {
    /// Over that of pods which are always at the threshold.
    bill: f64,
    /// The share of the load that no pod served.
    unserved: f64,
    ceiling: Option<f64>,
}

/// Each pod requests a core, and can use `ceiling` of it. `noise` is the share by which a sample may be off.
fn two_weeks(mean_cores: f64, noise: f64, ceiling: f64) -> Outcome {
    let spec = yaml::read::<PredictiveScalerSpec>("{maxReplicas: 2000, forecast: {model: none}}").unwrap();
    let mut planner = Planner::new(spec.validate().unwrap().settings, PlannerState::default(), 0);
    let mut random = StdRng::seed_from_u64(1);
    let mut counts = VecDeque::from([(3.0 * mean_cores) as u32; STARTUP + 1]);
    let mut paid = 0.0;
    let mut needed = 0.0;
    let mut offered = 0.0;
    let mut unserved = 0.0;
    for now in (0..14 * 86_400).step_by(SCRAPE as usize) {
        let wave = 1.0 - 0.6 * (now as f64 * TAU / 86_400.0).cos();
        let load = mean_cores * wave * (1.0 + noise * random.random_range(-1.0..1.0));
        let ready = *counts.iter().min().unwrap();
        let current = counts[STARTUP];
        let mean = (load / f64::from(ready)).min(ceiling * random.random_range(0.995..1.005));
        let steady =
            PodUse { mean, level: mean, fewest: ready, most: ready, is_throttled: false, sampled_at: now, revision: 0 };
        let raw = RawSamples { usage: steady.total(), sampled: ready, others: current - ready };
        let mut reading = Reading::exact(steady.total(), Supply::equal(1.0));
        reading.pods = Some(PodUsage { is_cpu: true, raw, steady: Some(steady) });
        planner.record(now, vec![Some(reading)]);
        let desired =
            planner.decide(now, ReplicaStatus { current, ready: Some(ready), ..ReplicaStatus::default() }).desired;
        planner.applied(now, current, desired);
        counts.pop_front();
        counts.push_back(desired);

        paid += f64::from(desired);
        needed += (mean_cores * wave * (1.0 + noise) / (0.8 * ceiling.min(1.0))).ceil();
        offered += load;
        unserved += load - steady.total();
    }
    let ceiling = planner.pod_reports().next().unwrap().seen.ceiling;
    Outcome { bill: paid / needed, unserved: unserved / offered, ceiling }
}

#[test]
fn sound_pods_get_no_ceiling_and_pay_under_a_tenth_for_the_trials() {
    for (cores, noise) in [(3.0, 0.1), (3.0, 0.01), (20.0, 0.03), (200.0, 0.005), (200.0, 0.03)] {
        let Outcome { bill, ceiling, .. } = two_weeks(cores, noise, f64::INFINITY);
        println!("{cores} cores, noise {noise}: a bill of {bill:.3}");
        assert!(bill < 1.1 && ceiling.is_none(), "{cores} {noise}: {bill} {ceiling:?}");
    }
}

#[test]
fn capped_pods_serve_all_but_two_thousandths_of_the_load() {
    for (cores, noise, ceiling) in [(3.0, 0.1, 0.6), (20.0, 0.03, 0.6), (20.0, 0.03, 0.75), (200.0, 0.005, 0.7)] {
        let Outcome { bill, unserved, .. } = two_weeks(cores, noise, ceiling);
        println!("{cores} cores, noise {noise}, ceiling {ceiling}: a bill of {bill:.3}, {unserved:.5} unserved");
        assert!(unserved < 2e-3 && bill < 1.05, "{cores} {noise} {ceiling}: {unserved} {bill}");
    }
}
