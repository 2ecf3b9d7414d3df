//! What saves cost, and what a crash after one loses.

use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::rig::*;
use crate::{
    controller::storage::{catalog::Occasion, encoding::LARGEST, part::Part},
    policy::Settings,
    series::{History, Span},
};

/// What the API server adds to an object, rounded up.
const METADATA: usize = 1_000;

#[test]
fn a_day_with_the_defaults_writes_under_2_mb_and_any_shutdown_under_4_kb() {
    let mut rig = Rig::new(settings("startupTime: 3m"));
    rig.train();
    rig.save(Occasion::Milestone);
    let (mut bytes, mut checkpoints) = (0, 0);
    for _ in 0..144 {
        rig.run(10);
        rig.train();
        let (_, last_save) = rig.save(Occasion::Shutdown);
        assert!(last_save + METADATA < 4_000, "{last_save}");
        let (part, size) = rig.save(Occasion::Interval);
        bytes += size + METADATA;
        checkpoints += usize::from(part == Part::Checkpoint);
    }
    assert!(bytes < 2_000_000 && checkpoints == 3, "{bytes} bytes and {checkpoints} checkpoints");
}

#[test]
fn after_a_crash_the_calibration_is_as_it_was_at_the_last_save() {
    let mut rig = Rig::new(Settings { node_startup: Some(Span::minutes(5)), ..settings(SMALL) });
    // Until the rig's first bin, which has two samples, no longer counts towards their spread.
    rig.run(300);
    rig.train();
    rig.save(Occasion::Milestone);
    rig.run(150);
    assert_eq!(rig.save(Occasion::Interval).0, Part::Journal);

    let mut restarted = rig.restarted();
    assert_eq!(restarted.planner.training_due(), None);
    rig.random = StdRng::seed_from_u64(rig.now.unsigned_abs());
    rig.run(1);
    restarted.run(1);
    let forecast = |rig: &Rig| {
        let outlook = rig.planner.predictors().next().unwrap().outlook().unwrap();
        (outlook.path.clone(), outlook.calibrated, rig.snapshot().series[0].caches.len())
    };
    assert_eq!(forecast(&restarted), forecast(&rig));
    assert_eq!(forecast(&rig).2, 2);
}

#[test]
fn models_that_missed_the_checkpoint_are_made_again_while_the_older_ones_serve() {
    let mut rig = Rig::new(settings("startupTime: 3m, forecast: {model: peak, history: 1d, retrainInterval: 1h}"));
    rig.train();
    rig.save(Occasion::Milestone);
    rig.run(60);
    rig.train();
    assert_eq!(rig.save(Occasion::Interval).0, Part::Journal);
    let restarted = rig.restarted();
    let key = restarted.planner.training_due().unwrap();
    assert!(restarted.planner.training(key).unwrap().is_replay() && restarted.bound().is_some());
}

#[test]
fn whatever_happens_to_the_history_every_save_holds_all_of_it() {
    let specs = [
        "forecast: {model: none, history: 12h}",
        "forecast: {model: none, history: 5h}",
        "forecast: {model: none, history: 12h, step: 2m}",
        "forecast: {model: none, history: 12h, covariates: [{prometheus: {query: up}}]}",
        "forecast: {model: none, history: 12h}, metrics: [{resource: {name: memory}}, {resource: {name: cpu}}]",
    ];
    for seed in 0..6 {
        let mut rig = Rig::new(settings(specs[0]));
        let mut random = StdRng::seed_from_u64(seed);
        for _ in 0..60 {
            let step = rig.planner.settings().forecast.step;
            match random.random_range(0..9) {
                0 => rig.now += step.times(random.random_range(1..200)).secs(),
                1 => {
                    let jump = step.secs() * 64 * random.random_range(-20..20);
                    rig.planner.follow_clock(Span::seconds(jump));
                    rig.now += jump;
                }
                2 => {
                    let key = rig.planner.settings().metrics[0].key.clone();
                    let first = rig.now / step.secs() - random.random_range(0..700);
                    rig.planner.backfill(&key, &History::from_channels(step, first, vec![4.0; 100], Vec::new()));
                }
                3 => rig.planner.configure(settings(specs[random.random_range(0..specs.len())]), rig.now),
                4 => rig = rig.restarted(),
                _ => {}
            }
            rig.run(random.random_range(0..30));
            rig.save([Occasion::Interval, Occasion::Shutdown][random.random_range(0..2)]);
            assert_eq!(durable(&rig.stored()), durable(&rig.snapshot()), "seed {seed}");
        }
    }
}

#[test]
fn a_large_change_goes_into_a_checkpoint_and_is_not_repeated_in_every_journal() {
    let mut rig = Rig::new(settings("forecast: {model: none, history: 7d}"));
    rig.save(Occasion::Interval);
    rig.planner.follow_clock(Span::minutes(-7));
    assert_eq!(rig.save(Occasion::Interval).0, Part::Checkpoint);
    assert!(matches!(rig.save(Occasion::Interval), (Part::Journal, ..500)));
}

#[test]
fn ninety_days_at_the_largest_settings_fit_in_one_object() {
    let query = |index| format!("{{prometheus: {{query: q{index}, unitCapacity: 1}}}}");
    let queries = |count| (0..count).map(query).collect::<Vec<_>>().join(", ");
    for (metrics, covariates) in [(1, 0), (4, 8)] {
        let metrics = queries(metrics);
        let covariates = queries(covariates);
        let largest = settings(&format!(
            "metrics: [{metrics}], forecast: {{step: 1s, history: 90d, covariates: [{covariates}]}}"
        ));
        let mut rig = Rig::new(Settings { node_startup: Some(Span::minutes(1)), ..largest });
        rig.save(Occasion::Interval);
        assert!((300_000..=LARGEST).contains(&rig.objects[&Part::Checkpoint].data.0.len()));
    }
}

#[test]
fn the_longest_names_stay_valid_and_apart() {
    let [first, second] = ["a", "b"].map(|end| Part::Checkpoint.name(&format!("{}{end}", "x.".repeat(126))));
    assert!(first != second && first.len() <= 253 && !first.contains(".."), "{first}");
}
