//! One thing at a time goes wrong with a workload.

use super::world::{Fate, Template, World, usual};
use crate::policy::{Certainty, Reading, Supply};

fn healthy(count: u32, load: f64) -> World {
    World::new(count, load, usual(), "")
}

fn limited() -> Template {
    Template { limit: Some(1.0), ..usual() }
}

/// The counts, each given once for as long as it stands.
fn steps(mut counts: Vec<u32>) -> Vec<u32> {
    counts.dedup();
    counts
}

fn is_near(value: f32, load: f32) -> bool {
    (value - load).abs() < 0.01 * load
}

#[test]
fn a_revision_that_stays_pending_changes_neither_capacity_nor_count() {
    let mut world = healthy(10, 7.6);
    (0..5).for_each(|_| {
        world.add(Template { revision: 1, fate: Fate::Pending, request: 500.0, ..world.workload.template })
    });
    world.quota = 8;
    assert_eq!(steps(world.run(20)), [10]);
    assert_eq!(world.reasons(), ["Unschedulable"]);
}

#[test]
fn a_revision_that_crashes_everywhere_is_not_made_up_for_and_no_scale_in_counts_on_it() {
    let mut world = healthy(10, 7.6);
    (0..5).for_each(|_| world.add(Template { revision: 1, fate: Fate::Crashing, ..world.workload.template }));
    (world.quota, world.lag) = (8, 0);
    assert_eq!(steps(world.run(20)), [10]);
    world.load = 3.9;
    assert_eq!(world.run(1), [5 + 2]);
}

#[test]
fn saturated_pods_double_until_the_load_shows_and_their_ceiling_is_not_learned() {
    let mut world = World::new(3, 2.3, limited(), "");
    world.run(4);
    world.load = 9.2;
    let counts = world.run(12);
    // An HPA at 50% needs two rounds, each of a start and two scrapes.
    assert!(counts[..6].iter().any(|count| *count >= 12), "{counts:?}");
    assert!(counts.iter().all(|count| *count <= 2 * 12) && counts.ends_with(&[12]), "{counts:?}");
    // The first sample after the step still holds three seconds of the old load.
    let history = world.history();
    assert!(history[5..].iter().all(|load| is_near(*load, 9.2)), "{history:?}");
}

#[test]
fn saturation_at_the_maximum_is_a_gap_in_the_history_and_a_broken_promise() {
    let mut world = World::new(3, 9.0, limited(), "maxReplicas: 3");
    world.run(10);
    assert_eq!(world.reading.as_ref().unwrap().certainty(), Certainty::LowerBound);
    assert!(world.history().iter().all(|load| load.is_nan()));
    assert_eq!(world.planner.promise_kept(), Some(0.0));
}

#[test]
fn a_burst_that_is_over_before_it_can_be_measured_is_learned_as_what_was_served() {
    let mut world = World::new(3, 9.0, limited(), "maxReplicas: 3");
    world.run(3);
    world.load = 1.0;
    world.run(3);
    assert_eq!(world.history()[..3], [3.0; 3]);
}

#[test]
fn the_load_that_shows_after_a_long_saturation_is_not_taken_for_all_of_it() {
    let mut world = World::new(3, 9.0, limited(), "");
    world.quota = 3;
    world.run(240);
    world.quota = usize::MAX;
    world.run(20);
    assert!(world.history()[..200].iter().all(|load| *load == 3.0) && is_near(world.history()[230], 9.0));
}

#[test]
fn a_ceiling_that_no_limit_declares_is_found_and_outgrown() {
    let mut world = World::new(4, 2.8, Template { ceiling: 1.0, ..usual() }, "");
    world.run(4);
    world.load = 30.0;
    let counts = world.run(24);
    assert!(counts[..14].iter().any(|count| *count >= 38) && counts.ends_with(&[38]), "{counts:?}");
}

#[test]
fn load_that_leaves_with_the_pods_it_crashed_is_still_provided_for() {
    for (survivors, least) in [(2, 17), (0, 22)] {
        let mut world = World::new(10, 8.5, limited(), "");
        assert_eq!(world.run(1), [11]);
        world.workload.pods.iter_mut().skip(survivors).for_each(|pod| pod.template.fate = Fate::Crashing);
        world.quota = 10;
        let counts = world.run(12);
        assert!(counts.iter().all(|count| (least..=33).contains(count)), "{counts:?}");
        assert_eq!(world.history().iter().filter(|load| !load.is_nan()).count(), 1);
        let reason = world.decision.unwrap().describe(world.planner.settings());
        assert!(reason.contains("after pods dropped out, so taken as 17 cores"), "{reason}");
    }
}

#[test]
fn a_sample_that_no_node_could_deliver_is_discarded() {
    let mut world = healthy(4, 3.0);
    world.run(3);
    world.pass(|samples| _ = samples.get_mut("web-00001").unwrap().amounts.insert("app".into(), 4e9));
    assert_eq!(steps(world.run(5)), [4]);
    assert!(world.history().iter().all(|load| load.is_nan() || is_near(*load, 3.0)) && world.alarms.is_empty());
}

#[test]
fn a_sample_that_a_node_could_deliver_but_nothing_bears_out_buys_what_an_hpa_would_and_is_not_learned() {
    let mut world = healthy(4, 3.0);
    world.run(3);
    assert_eq!(world.pass(|samples| _ = samples.get_mut("web-00001").unwrap().amounts.insert("app".into(), 90.0)), 8);
    assert_eq!(world.run(5).last(), Some(&4));
    assert!(world.history().iter().all(|load| load.is_nan() || is_near(*load, 3.0)), "{:?}", world.history());
}

#[test]
fn a_crash_loop_is_made_up_for_while_the_load_is_followed_and_learned() {
    let mut world = healthy(10, 7.6);
    world.workload.pods[0].template.fate = Fate::Crashing;
    assert_eq!(world.run(8).last(), Some(&11));
    assert!(
        world
            .decision
            .as_ref()
            .unwrap()
            .describe(world.planner.settings())
            .contains("allowing for 1 that cannot serve")
    );
    assert_eq!(world.reasons(), ["PodsCrashing"]);
    world.load = 3.0;
    assert!(steps(world.run(8)).ends_with(&[4]));
    assert!(world.history()[2..].iter().all(|load| !load.is_nan()));
}

#[test]
fn replacements_that_crash_too_do_not_buy_ever_more() {
    let mut world = healthy(10, 7.6);
    world.workload.template.fate = Fate::Crashing;
    world.workload.pods[..4].iter_mut().for_each(|pod| pod.template.fate = Fate::Crashing);
    assert_eq!(world.run(30).into_iter().max(), Some(15));
}

#[test]
fn an_old_pod_that_turns_ready_again_is_not_warming_up() {
    let mut world = World::new(10, 7.6, usual(), "warmupTime: 2m");
    world.workload.pods[..5].iter_mut().for_each(|pod| pod.template.fate = Fate::Flapping(60));
    assert_eq!(steps(world.run(12)), [10]);
    world.load = 15.1;
    let counts = world.run(30);
    assert!(counts.is_sorted() && counts[2..].iter().all(|count| *count == 19), "{counts:?}");
}

#[test]
fn the_burn_of_starting_pods_buys_nothing_and_leaves_no_gap() {
    for startup in 31..=45 {
        let mut world = World::new(4, 6.3, Template { startup, ..usual() }, "");
        assert_eq!(steps(world.run(12)), [8], "{startup}");
        assert!(world.history().iter().all(|load| is_near(*load, 6.3)), "{startup}: {:?}", world.history());
    }
}

#[test]
fn pods_that_stand_above_the_threshold_get_pods_as_under_an_hpa_and_the_level_is_reported() {
    for idle in [0.085, 0.12] {
        let mut world = World::new(2, 0.0, Template { request: 0.1, idle, ..usual() }, "maxReplicas: 30");
        assert_eq!(world.run(60).last(), Some(&30));
        assert!(is_near(world.pods().stuck_at.unwrap() as f32, idle as f32));
    }
}

#[test]
fn one_pod_of_three_that_is_always_at_its_limit_does_not_stop_the_learning() {
    let mut world = World::new(3, 0.6, limited(), "maxReplicas: 3");
    world.workload.pods[0].template.idle = 1.0;
    world.run(10);
    assert!(world.history()[3..].iter().all(|load| is_near(*load, 1.4)), "{:?}", world.history());
}

#[test]
fn pods_whose_limits_are_not_enforced_are_scaled_by_what_they_use() {
    let mut world = World::new(2, 1.5, limited(), "");
    world.run(2);
    let mut pass =
        || world.pass(|samples| samples.values_mut().for_each(|it| _ = it.amounts.insert("app".into(), 3.5)));
    assert_eq!(pass(), 6);
    assert_eq!(world.decision.unwrap().wanted, 9);
}

#[test]
fn a_steep_ramp_is_not_taken_for_a_ceiling() {
    for growth in [1.01, 1.02, 1.04, 1.08] {
        let mut world = healthy(5, 3.0);
        while world.load < 100.0 {
            world.load *= growth;
            let count = world.run(1)[0];
            assert!(f64::from(count) * 0.8 * growth.powi(5) * 1.1 > world.load, "{growth}: {count} for {}", world.load);
            assert!(world.pods().stuck_at.is_none(), "{growth}: at {count}");
        }
    }
}

#[test]
fn memory_that_follows_the_pod_count_is_left_to_the_hpas_rule_but_shared_memory_scales() {
    let memory = "metrics: [{resource: {name: memory}}]";
    let mut fixed = World::new(10, 0.0, Template { idle: 0.87, ..usual() }, memory);
    assert_eq!(steps(fixed.run(20)), [10]);
    assert!(fixed.pods().follows_count);

    let mut shared = World::new(10, 9.0, usual(), memory);
    for load in [13.0, 17.0, 21.0] {
        shared.run(4);
        shared.load = load;
    }
    assert_eq!(shared.run(4).last(), Some(&27));
}

#[test]
fn pods_that_a_quota_keeps_out_are_reported_and_not_asked_for_twice() {
    let mut world = healthy(4, 6.3);
    world.quota = 4;
    assert_eq!(steps(world.run(10)), [8]);
    assert_eq!(world.alarms.last().unwrap().message, "4 of 8 pods serve; 4 have not been created");
}

#[test]
fn replacing_every_pod_raises_no_alarm_and_moves_no_count() {
    for at_once in [false, true] {
        let mut world = World::new(2, 1.5, Template { startup: 20, ..usual() }, "");
        let mut counts = world.run(3);
        world.workload.template.revision = 1;
        if !at_once {
            counts.extend(world.run(2));
        }
        world.workload.pods.retain(|pod| pod.template.revision == 1);
        counts.extend(world.run(10));
        assert_eq!((steps(counts), world.reasons()), (vec![2], vec![]));
    }
}

#[test]
fn silent_pods_hold_the_count_and_are_reported_once_that_lasts() {
    let mut world = healthy(10, 7.6);
    world.run(2);
    let mut silence = |passes| {
        (0..passes).map(|_| world.pass(|samples| samples.retain(|name, _| name.as_str() > "web-00005"))).collect()
    };
    assert_eq!(steps(silence(6)), [10]);
    assert_eq!((world.reasons(), world.alarms.len()), (vec!["PartialSamples"], 3));
}

#[test]
fn a_scale_in_does_not_make_the_load_look_lower_still() {
    let mut world = healthy(20, 3.9);
    world.lag = 14;
    assert_eq!(steps(world.run(16)), [20, 8, 7, 6, 5]);
    assert!(world.history().iter().all(|load| is_near(*load, 3.9)), "{:?}", world.history());
}

#[test]
fn a_pod_that_serves_before_it_has_been_seen_does_not_make_the_load_look_lower() {
    let mut world = healthy(8, 6.0);
    world.run(2);
    let count = world.pass(|samples| {
        samples.insert("web-new".into(), samples["web-00001"].clone());
        samples.values_mut().for_each(|sample| _ = sample.amounts.insert("app".into(), 6.0 / 9.0));
    });
    assert_eq!(count, 8);
}

#[test]
fn a_pod_that_serves_before_it_has_been_seen_does_not_make_the_others_look_unrelieved() {
    let mut world = World::new(2, 4.5, Template { startup: 20, ..usual() }, "maxReplicas: 3");
    world.run(1);
    world.pass(|samples| {
        samples.insert("web-00003".into(), samples["web-00001"].clone());
        samples.values_mut().for_each(|sample| _ = sample.amounts.insert("app".into(), 1.5));
    });
    for _ in 0..6 {
        world.pass(|samples| samples.values_mut().for_each(|sample| _ = sample.amounts.insert("app".into(), 1.5)));
        assert_eq!(world.pods().seen.ceiling, None);
    }
}

#[test]
fn a_rise_that_would_next_reach_the_limits_is_met_a_sample_early_and_others_are_not() {
    let counts = |template, load, passes| {
        let mut world = World::new(10, 6.0, template, "minReplicas: 10");
        world.lag = 0;
        world.run(2);
        world.load = load;
        steps(world.run(passes))
    };
    assert_eq!(counts(limited(), 7.9, 8), [13, 11, 10]);
    assert_eq!([counts(limited(), 7.0, 3), counts(usual(), 7.9, 3)], [[10], [10]]);
}

#[test]
fn a_scale_in_stops_before_the_busiest_pod_would_reach_its_limit() {
    let mut world = World::new(36, 20.0, Template { unevenness: 0.3, ..limited() }, "");
    let counts = world.run(120);
    assert!(counts.is_sorted_by(|before, after| before >= after), "{:?}", steps(counts));
    assert!((26..=29).contains(&counts[119]), "{:?}", steps(counts));
    let usage = &world.workload.scrape(i64::MAX, 0).unwrap().usage;
    assert!(usage.iter().all(|(_, used)| *used < 0.95), "{usage:?}");
}

#[test]
fn a_rise_that_a_scale_in_hides_from_the_sample_is_bought_for_at_once() {
    let mut world = healthy(20, 1.9);
    // With this the hold after the start is over.
    world.planner.record(world.now, vec![Some(Reading::exact(1.9, Supply::equal(1.0)))]);
    (world.lag, world.load) = (13, 31.0);
    assert_eq!(world.run(2)[0], 4);
    let wanted = world.decision.unwrap().wanted;
    assert!((33..=39).contains(&wanted), "{wanted}");
}
