mod pods;
mod rises;
mod sizing;

use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::*;
use crate::{
    api::{PredictiveScalerSpec, yaml},
    forecast::{Method, Rationale},
    policy::Supply,
};

const STEP: i64 = 600;
const DAY: usize = 144;

/// A planner whose decisions are carried out at once, with units that each serve 0.8.
struct Bench {
    planner: Planner,
    bin: usize,
    current: u32,
}

fn settings(fields: &str) -> Settings {
    let at_once = "{stabilizationWindowSeconds: 0, policies: [{type: Pods, value: 1000, periodSeconds: 1}]}";
    let mut spec: serde_json::Value = yaml::read(&format!(
        "{{maxReplicas: 500, startupTime: 10m, behavior: {{scaleUp: {at_once}, scaleDown: {at_once}}}}}"
    ))
    .unwrap();
    spec.as_object_mut().unwrap().append(&mut yaml::read(&format!("{{{fields}}}")).unwrap());
    spec["forecast"]["step"] = "10m".into();
    serde_json::from_value::<PredictiveScalerSpec>(spec).unwrap().validate().unwrap().settings
}

fn reading(demand: f64) -> Option<Reading> {
    Some(Reading::exact(demand, Supply::equal(1.0)))
}

impl Bench {
    fn new(fields: &str) -> Self {
        Self { planner: Planner::new(settings(fields), PlannerState::default(), 0), bin: 0, current: 1 }
    }

    fn feed(&mut self, demand: f64) -> Decision {
        let start = self.bin as i64 * STEP;
        self.planner.record(start, vec![reading(demand)]);
        self.planner.advance(start + STEP);
        if let Some(training) = self.planner.training_due().and_then(|metric| self.planner.training(metric)) {
            let key = self.planner.settings.metrics[0].key.clone();
            self.planner.adopt(&key, training.run(&Method { epochs: Some(1), ..Method::default() }));
        }
        let decision = self.planner.decide(
            start + STEP,
            ReplicaStatus { current: self.current, ready: Some(self.current), ..ReplicaStatus::default() },
        );
        self.planner.applied(start + STEP, self.current, decision.desired);
        (self.bin, self.current) = (self.bin + 1, decision.desired);
        decision
    }

    /// The load of each bin, and the count after it.
    fn run(&mut self, bins: usize, mut load: impl FnMut(usize) -> f64) -> Vec<(f64, u32)> {
        (self.bin..self.bin + bins).map(&mut load).map(|demand| (demand, self.feed(demand).desired)).collect()
    }

    fn predictor(&self) -> &Predictor {
        self.planner.predictors().next().unwrap()
    }
}

/// With a start-up time of one bin.
fn breach(run: &[(f64, u32)]) -> f64 {
    run.windows(3).filter(|bins| bins[2].0 > 0.8 * f64::from(bins[0].1.min(bins[1].1))).count() as f64
        / (run.len() - 2) as f64
}

fn bill(run: &[(f64, u32)]) -> f64 {
    run.iter().map(|(_, count)| f64::from(*count)).sum::<f64>() / run.len() as f64
}

fn office_hours(bin: usize) -> f64 {
    if (54..108).contains(&(bin % DAY)) { 40.0 } else { 8.0 }
}

fn noisy(seed: u64, noise: f64) -> impl FnMut(usize) -> f64 {
    let mut random = StdRng::seed_from_u64(seed);
    move |bin| {
        60.0 + 30.0 * (bin as f64 * TAU / DAY as f64).sin()
            + noise * (0..4).map(|_| random.random_range(-1.0..1.0)).sum::<f64>()
    }
}

#[test]
fn with_no_forecast_it_reacts_and_scales_in_only_after_the_start_up_hold() {
    let mut bench = Bench::new("recoveryTime: 25m, forecast: {model: none}");
    assert_eq!(bench.feed(8.0).desired, 10);
    assert_eq!(bench.feed(1.0).limit, Some(Limit::Held(HoldReason::Starting)));
    assert_eq!(bench.feed(1.0).desired, 2);
}

#[test]
fn samples_from_before_the_start_do_not_end_the_hold_after_it() {
    let mut planner = Planner::new(settings("recoveryTime: 1m, forecast: {model: none}"), PlannerState::default(), 0);
    let counts = [0, 90, 130].map(|now| {
        let mut late = reading(1.0).unwrap();
        late.age = Span::minutes(2);
        planner.record(now, vec![Some(late)]);
        planner.decide(now, ReplicaStatus { current: 10, ready: Some(10), ..ReplicaStatus::default() }).desired
    });
    assert_eq!(counts, [10, 10, 2]);
}

#[test]
fn a_shorter_recovery_time_shortens_the_hold_that_is_under_way() {
    let mut bench = Bench::new("recoveryTime: 1h, forecast: {model: none}");
    bench.feed(8.0);
    bench.planner.configure(settings("recoveryTime: 5m, forecast: {model: none}"), STEP);
    assert_eq!(bench.feed(1.0).desired, 2);
}

#[test]
fn what_is_not_a_load_is_a_gap_and_holds_the_count() {
    let mut bench = Bench::new("forecast: {model: none}");
    bench.feed(8.0);
    for garbage in [f64::NAN, f64::INFINITY, -1.0, 1e300] {
        let decision = bench.feed(garbage);
        assert_eq!((decision.desired, decision.limit), (10, Some(Limit::Held(HoldReason::Missing))));
    }
    assert_eq!(bench.predictor().measured(), 1);
}

#[test]
fn low_samples_after_an_outage_neither_scale_in_nor_enter_the_history() {
    let mut bench = Bench::new("recoveryTime: 45m, forecast: {model: none}");
    let run: Vec<u32> =
        [80.0, f64::NAN, f64::NAN, 5.0, 20.0, 79.0, 50.0, 79.0, 40.0].map(|demand| bench.feed(demand).desired).into();
    assert_eq!(run, [100, 100, 100, 100, 100, 100, 100, 99, 50]);
    assert_eq!(
        crate::series::stats::seen(bench.predictor().history().load()).collect::<Vec<_>>(),
        [80.0, 79.0, 79.0, 40.0]
    );
}

#[test]
fn one_wild_sample_is_not_learned_and_a_surge_that_lasts_or_returns_is() {
    let learned = |loads: &[f64]| {
        let mut bench = Bench::new("forecast: {model: none}, maxReplicas: 12");
        loads.iter().for_each(|load| _ = bench.feed(*load));
        crate::series::stats::seen(bench.predictor().history().load()).collect::<Vec<_>>()
    };
    assert_eq!(learned(&[4e9, 8.0, 4e9, 8.0, 4e9, 8.0]), [8.0; 3]);
    assert_eq!(learned(&[8.0, 99.0, 99.0]), [8.0, 99.0]);
    assert_eq!(learned(&[8.0, 99.0, 8.0, 99.0]), [8.0, 8.0, 99.0]);
}

#[test]
fn a_wild_sample_in_a_back_filled_history_becomes_a_gap_and_a_recurring_burst_stays() {
    let peak = |bursts: &[(usize, f32)]| {
        let mut bench = Bench { bin: 100, ..Bench::new("forecast: {model: none}") };
        bench.feed(8.0);
        let mut load = vec![8.0; 100];
        bursts.iter().for_each(|&(bin, burst)| load[bin] = burst);
        let key = bench.planner.settings.metrics[0].key.clone();
        bench.planner.backfill(&key, &History::from_channels(Span::seconds(STEP), 0, load, Vec::new()));
        crate::series::stats::peak(crate::series::stats::seen(bench.predictor().history().load())).unwrap()
    };
    assert_eq!([peak(&[(9, 99.0)]), peak(&[(9, 4e9), (50, 4e9)]), peak(&[(9, 99.0), (50, 99.0)])], [8.0, 8.0, 99.0]);
}

#[test]
fn an_old_reading_makes_the_forecast_reach_that_much_further() {
    let horizon = |age| {
        let mut planner = Planner::new(settings(""), PlannerState::default(), 0);
        let mut old = Reading::exact(8.0, Supply::equal(1.0));
        old.age = age;
        planner.record(0, vec![Some(old)]);
        planner.horizon(Span::default())
    };
    assert_eq!([0, 1].map(Span::minutes).map(horizon), [2, 3]);
}

#[test]
fn a_clock_that_is_set_costs_no_history_and_no_forecast() {
    for days in [-400, 400] {
        let mut bench = Bench { bin: 500 * DAY, ..Bench::new("forecast: {model: peak, history: 1d}") };
        bench.run(100, |_| 8.0);
        bench.planner.follow_clock(Span::days(days));
        bench.bin = (bench.bin as i64 + days * DAY as i64) as usize;
        bench.run(5, |_| 8.0);
        assert_eq!((bench.predictor().measured(), bench.predictor().outlook().is_some()), (105, true));
    }
}

#[test]
fn a_machine_that_has_slept_leaves_a_gap_and_the_history_in_its_place() {
    let mut bench = Bench::new("forecast: {model: none}");
    bench.run(100, |_| 8.0);
    bench.planner.follow_clock(Span::minutes(8 * 60));
    bench.bin += 48;
    bench.run(5, |_| 8.0);
    let history = bench.predictor().history();
    assert_eq!((history.time(0), history.len(), bench.predictor().measured()), (0, 153, 105));
}

#[test]
fn two_samples_make_no_forecast() {
    let mut bench = Bench::new("");
    assert_eq!(bench.run(2, |_| 3.1), [(3.1, 4); 2]);
    assert!(bench.predictor().outlook().is_none());
}

#[test]
fn pods_that_were_above_the_threshold_until_they_were_resized_are_a_breach() {
    let mut planner = Planner::new(settings("forecast: {model: none}"), PlannerState::default(), 0);
    planner.record(0, vec![reading(2.03)]);
    planner.set_capacity(0, Some(crate::policy::PodSize { each: 3.0, declared: 3.0, is_autoscaled: false }));
    planner.decide(0, ReplicaStatus { current: 1, ready: Some(1), ..ReplicaStatus::default() });
    assert_eq!(planner.promise_kept(), Some(0.0));
}

#[test]
fn a_state_saved_under_a_clock_that_ran_ahead_does_not_block_new_samples() {
    let mut ahead = Bench { bin: 400 * DAY, ..Bench::new("forecast: {model: none}") };
    ahead.run(100, |_| 8.0);
    let mut bench = Bench::new("forecast: {model: none}");
    bench.planner.restore(ahead.planner.state.clone(), 0);
    bench.run(5, |_| 8.0);
    assert_eq!(bench.predictor().measured(), 105);
}

#[test]
fn a_daily_rise_is_met_early_and_a_short_dip_before_it_is_ridden_out() {
    let mut bench = Bench::new("forecast: {model: seasonal}");
    let with_dip = |bin: usize| if bin % DAY == 80 { 8.0 } else { office_hours(bin) };
    bench.run(6 * DAY, with_dip);
    let day = bench.run(DAY, with_dip);
    assert_eq!(breach(&day), 0.0);
    assert!(day[40].1 <= 11 && day[52].1 >= 50 && day[79].1 >= 50 && day[120].1 <= 11, "{day:?}");
}

#[test]
fn a_spike_or_a_gap_yesterday_does_not_spoil_today() {
    let day_after = |yesterday: f64| {
        let mut bench = Bench::new("forecast: {model: seasonal}");
        bench.run(
            7 * DAY,
            |bin| if (6 * DAY + 20..6 * DAY + 26).contains(&bin) { yesterday } else { office_hours(bin) },
        );
        bench.run(DAY, office_hours)
    };
    let usual = bill(&day_after(8.0));
    for day in [300.0, f64::NAN].map(day_after) {
        assert!(breach(&day) == 0.0 && bill(&day) < 1.1 * usual && day[20].1 < 15, "{day:?}");
    }
}

#[test]
fn ninety_nine_percent_means_just_under_one_percent_and_ninety_under_ten() {
    for (confidence, expected) in [(99, 0.005..0.012), (90, 0.06..0.1)] {
        let mut bench =
            Bench::new(&format!("confidence: {confidence}, forecast: {{model: linear, retrainInterval: 2d}}"));
        let mut load = noisy(1, 3.0);
        bench.run(6 * DAY, &mut load);
        let breach = breach(&bench.run(20 * DAY, load));
        assert!(expected.contains(&breach), "{confidence}: {breach}");
    }
}

#[test]
fn fifty_percent_follows_the_forecast_that_is_above_the_load_about_half_the_time() {
    let mut bench = Bench::new("confidence: 50, forecast: {history: 4d}");
    let mut load = noisy(3, 5.0);
    bench.run(4 * DAY, &mut load);
    let breach = breach(&bench.run(4 * DAY, load));
    assert!((0.3..0.55).contains(&breach), "{breach}");
}

#[test]
fn the_bound_adapts_to_a_new_level_and_to_more_noise() {
    let mut bench = Bench::new("forecast: {model: linear, retrainInterval: 1d}");
    bench.run(7 * DAY, noisy(1, 1.0));
    let mut changed = noisy(2, 4.0);
    let later = bench.run(5 * DAY, |bin| 1.4 * changed(bin));
    assert!(breach(&later[DAY / 2..]) < 0.025, "{}", breach(&later[DAY / 2..]));
}

#[test]
fn a_named_model_that_does_worse_than_reacting_is_set_aside_until_it_recovers() {
    let mut bench = Bench::new("confidence: 90, forecast: {model: mean, history: 4d}");
    let mut standing_after = |days, load: fn(usize) -> f64| {
        let standings = (0..days * DAY)
            .map(|_| (bench.feed(load(bench.bin)), bench.predictor().outlook().map(|outlook| outlook.rationale)).1);
        standings.last().flatten()
    };
    // A trailing mean suits jitter, and lags behind swells.
    let jitter = |bin| StdRng::seed_from_u64(bin as u64).random_range(30.0..70.0);
    assert_eq!(standing_after(3, jitter), Some(Rationale::Named));
    assert_eq!(standing_after(3, |bin| 50.0 + 45.0 * (bin as f64 / 5.0).sin()), Some(Rationale::Replacement));
    assert_eq!(standing_after(3, jitter), Some(Rationale::Named));
}

#[test]
fn a_new_query_starts_a_new_history_and_a_new_threshold_keeps_the_old() {
    let mut bench = Bench::new("forecast: {model: none}");
    bench.run(20, office_hours);
    bench.planner.configure(settings("threshold: 60, forecast: {model: peak}"), 20 * STEP);
    assert_eq!(bench.predictor().measured(), 20);
    bench.planner.configure(settings("metrics: [{prometheus: {query: up, unitCapacity: 1}}]"), 20 * STEP);
    assert_eq!(bench.predictor().measured(), 0);
}

#[test]
fn a_state_that_loads_late_is_joined_with_what_was_measured_meanwhile() {
    let mut earlier = Bench::new("forecast: {model: peak}");
    earlier.run(100, |_| 8.0);
    let mut later = Bench {
        planner: Planner::new(settings("forecast: {model: peak}"), PlannerState::default(), 103 * STEP),
        bin: 103,
        current: 10,
    };
    later.run(5, |_| 9.0);
    later.planner.restore(earlier.planner.state.clone(), 108 * STEP);
    assert_eq!((later.predictor().measured(), later.predictor().history().len()), (105, 108));
    assert!(later.predictor().outlook().is_some());
}

#[test]
fn whatever_the_samples_the_count_stays_in_bounds_and_never_falls_on_a_gap() {
    for seed in 0..8 {
        let mut bench = Bench::new("minReplicas: 3, maxReplicas: 40, forecast: {model: linear}");
        let mut random = StdRng::seed_from_u64(seed);
        for _ in 0..400 {
            let demand = [f64::NAN, 0.0, 1e-30, 1e29, random.random_range(0.0..50.0), 10.0][random.random_range(0..6)];
            let Decision { current, desired, reactive, .. } = bench.feed(demand);
            assert!(
                (3..=40).contains(&desired) && desired >= reactive.unwrap_or(current).min(40),
                "seed {seed}: {current} to {desired} on {demand}"
            );
        }
    }
}

#[test]
fn a_training_that_overruns_its_budget_falls_back_on_the_default_models_and_names_the_others() {
    let mut planner = Planner::new(settings("forecast: {candidates: [knn]}"), PlannerState::default(), 300 * STEP);
    let key = planner.settings.metrics[0].key.clone();
    let load = (0..300).map(|bin| 5.0 + (bin % 7) as f32).collect();
    planner.backfill(&key, &History::from_channels(Span::seconds(STEP), 0, load, Vec::new()));
    let budget = crate::forecast::TrainingBudget { until: Some(std::time::Instant::now()), ..Default::default() };
    let trained = planner.training(&key).unwrap().run(&Method { budget, ..Method::default() });
    let failures: Vec<_> = trained.failures().map(|(model, why)| format!("{model}: {why}")).collect();
    assert!(failures.len() == 1 && failures[0].starts_with("knn: training failed: it takes too long"), "{failures:?}");
    planner.adopt(&key, trained);
    assert!(planner.predictors().all(|predictor| predictor.outlook().is_some()));
}
