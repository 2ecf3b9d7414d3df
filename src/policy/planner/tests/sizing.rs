//! How much of a forecast is bought, and when a change is worth making.

use super::*;

fn changes(run: &[(f64, u32)]) -> usize {
    run.windows(2).filter(|bins| bins[0].1 != bins[1].1).count()
}

/// Bursts of one bin that nothing announces, over a load of 4.
fn bursts(share: f64, height: f64) -> impl FnMut(usize) -> f64 {
    let mut random = StdRng::seed_from_u64(5);
    move |_| if random.random_bool(share) { height } else { random.random_range(3.5..4.0) }
}

const QUICK: &str = "forecast: {retrainInterval: 7d}";

#[test]
fn a_dearer_change_is_made_less_often_and_the_promise_still_holds() {
    let week = |cost: &str| {
        let mut bench = Bench::new(&format!("changeCost: {cost}, forecast: {{model: linear, retrainInterval: 2d}}"));
        let mut load = noisy(1, 2.0);
        bench.run(7 * DAY, &mut load);
        bench.run(7 * DAY, load)
    };
    let [eager, calm] = ["0s", "10m"].map(week);
    assert!(2 * changes(&calm) < changes(&eager), "{} and {}", changes(&calm), changes(&eager));
    assert!(bill(&eager) < bill(&calm) && bill(&calm) < 1.15 * bill(&eager), "{} and {}", bill(&calm), bill(&eager));
    assert!(breach(&calm) < 0.016 && breach(&eager) < 0.016, "{} and {}", breach(&calm), breach(&eager));
}

#[test]
fn a_model_that_joins_late_takes_over_from_one_that_gained_early() {
    let mut bench = Bench::new("startupTime: 80m, forecast: {seasons: [400m], retrainInterval: 100m}");
    let wave = |bin: usize| 6.0 - 4.0 * (TAU * bin as f64 / 40.0).cos();
    bench.run(160, wave);
    let run = bench.run(40, wave);
    // The peak needs 13.
    assert!(bill(&run) < 12.0, "{run:?}");
}

#[test]
fn frequent_bursts_get_a_floor_and_nothing_more() {
    let mut bench = Bench::new(QUICK);
    let mut load = bursts(0.05, 16.0);
    bench.run(4 * DAY, &mut load);
    let week = bench.run(7 * DAY, load);
    assert!(breach(&week) < 0.01 && bill(&week) < 1.1 * 20.0, "{} at {}", bill(&week), breach(&week));
    assert_eq!(bench.predictor().outlook().unwrap().rationale, Rationale::Outdone);
}

#[test]
fn a_burst_too_rare_to_matter_to_the_promise_is_not_bought_for() {
    let mut bench = Bench::new(QUICK);
    let mut load = bursts(0.003, 36.0);
    bench.run(7 * DAY, &mut load);
    let week = bench.run(7 * DAY, load);
    assert!(week.iter().any(|(load, _)| *load > 30.0));
    assert!(bill(&week) < 6.5 && breach(&week) < 0.01, "{} at {}", bill(&week), breach(&week));
}

#[test]
fn a_margin_learned_while_idle_does_not_multiply_a_busy_load() {
    let mut random = StdRng::seed_from_u64(2);
    let idle_or_busy = |bin: usize| match bin % 331 {
        0..300 => random.random_range(0.0..1.0_f64).powi(8),
        _ => random.random_range(36.0..40.0),
    };
    let run = Bench::new(QUICK).run(10 * DAY, idle_or_busy);
    assert!(run.iter().all(|(_, count)| *count <= 100), "{:?}", run.iter().map(|(_, count)| count).max());
}

#[test]
fn a_load_that_keeps_growing_is_followed_beyond_all_that_it_has_been() {
    let unhindered = "{scaleUp: {policies: [{type: Percent, value: 1000, periodSeconds: 1}]}}";
    let mut bench = Bench::new(&format!("maxReplicas: 1000000000, behavior: {unhindered}, forecast: {{model: last}}"));
    // It grows 1.56 times in a horizon.
    let run = bench.run(100, |bin| 1e-3 * 1.25_f64.powi(bin as i32));
    assert_eq!(breach(&run[80..]), 0.0);
}

#[test]
fn the_promise_holds_on_the_samples_when_they_stray_from_the_mean_of_their_bin() {
    let fields = "{maxReplicas: 500, startupTime: 1m, forecast: {model: mean, history: 2d}}";
    let settings = yaml::read::<PredictiveScalerSpec>(fields).unwrap().validate().unwrap().settings;
    let mut planner = Planner::new(settings, PlannerState::default(), 0);
    let mut random = StdRng::seed_from_u64(3);
    let (mut current, mut ready) = (1, [1; 4]);
    for now in (0..3 * 86_400).step_by(15) {
        if now == 86_400 {
            planner.restart_promise();
        }
        let noise: f64 = (0..6).map(|_| random.random_range(-1.0..1.0)).sum();
        planner.record(now, vec![reading(60.0 + 6.0 * noise)]);
        planner.advance(now + 15);
        if let Some(key) = planner.training_due().map(str::to_owned) {
            planner.adopt(&key, planner.training(&key).unwrap().run(&Method::default()));
        }
        current = planner
            .decide(now, ReplicaStatus { current, ready: ready.into_iter().min(), ..ReplicaStatus::default() })
            .desired;
        ready[now as usize / 15 % 4] = current;
    }
    let kept = planner.promise_kept().unwrap();
    assert!((0.986..0.996).contains(&kept), "{kept}");
}
