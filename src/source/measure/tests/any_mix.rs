//! Pods in any mix of states, under a load that never changes.

use proptest::{prelude::*, test_runner::RngSeed};

use super::world::{Fate, TICK, Template, World, usual};

fn fate() -> impl Strategy<Value = Fate> {
    prop_oneof![
        3 => Just(Fate::Healthy),
        1 => Just(Fate::Pending),
        1 => Just(Fate::Crashing),
        1 => (5_i64..200).prop_map(Fate::Flapping),
        1 => Just(Fate::Resizing),
        1 => Just(Fate::Terminating),
        1 => Just(Fate::Foreign),
    ]
}

/// Before some passes, a pod or the template meets a new fate.
fn mishaps() -> impl Strategy<Value = Vec<Vec<(prop::sample::Index, Fate)>>> {
    prop::collection::vec(prop::collection::vec((any::<prop::sample::Index>(), fate()), 0..3), 30)
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn the_count_never_falls_below_the_need_and_never_runs_away(
        need in 1_u32..16,
        spare in 0_u32..6,
        limit in prop::option::of(1.0..2.0),
        startup in 1_i64..70,
        lag in 0..TICK,
        warmup in prop::sample::select(vec!["0s", "2m"]),
        mishaps in mishaps(),
    ) {
        let load = 0.8 * f64::from(need) - 0.1;
        let template = Template { limit, startup, ..usual() };
        let mut world = World::new(need + spare, load, template, &format!("warmupTime: {warmup}"));
        world.lag = lag;
        let mut counts = world.run(1);
        for mishap in mishaps {
            for (index, fate) in mishap {
                match (index.index(world.workload.pods.len() + 1), fate) {
                    (_, Fate::Foreign | Fate::Pending) if index.index(2) == 0 => world.add(Template { fate, revision: 1, request: 50.0, ..template }),
                    (_, Fate::Foreign) => {}
                    (0, Fate::Terminating) => {}
                    (0, fate) => world.workload.template.fate = fate,
                    (_, Fate::Pending) => {}
                    (pod, fate) => {
                        let pod = &mut world.workload.pods[pod - 1].template;
                        // A pod does not come back from these without a new start.
                        if matches!(pod.fate, Fate::Healthy | Fate::Resizing | Fate::Flapping(_)) {
                            pod.fate = fate;
                        }
                    }
                }
            }
            counts.extend(world.run(1));
        }
        // Saturation may double the need, and broken pods may add half to that.
        let most = (3 * need + 2).max(need + spare);
        prop_assert!(counts.iter().all(|count| (need..=most).contains(count)), "{need} are needed: {counts:?}");
    }
}
