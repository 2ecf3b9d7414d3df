//! Random worlds. `SIMULATION_SEED` is the first, and `SIMULATION_HOURS` says how many follow.

mod loads;
mod rules;
mod scenario;
mod size_rules;
mod world;

use std::sync::{
    Mutex,
    atomic::{AtomicU64, Ordering},
};

use scenario::{DURATION, Scenario};
use world::{Outcome, play};

const LINES_TOLD: usize = 25;

fn setting(name: &str, usual: u64) -> u64 {
    std::env::var(name).map_or(usual, |text| text.parse().unwrap())
}

/// A run of one world tells all of it.
fn story(seed: u64, outcome: &Outcome, lines: usize) -> String {
    let told = outcome.story[outcome.story.len().saturating_sub(lines)..].join("\n");
    let verdict =
        outcome.breach.as_ref().map_or("keeps the rules".to_owned(), |(rule, how)| format!("breaks {rule:?}: {how}"));
    format!(
        "Seed {seed} {verdict}\n{}\n{told}\nRun it again with: make simulate SEED={seed} HOURS=1\n",
        Scenario::of(seed)
    )
}

#[test]
fn every_world_keeps_the_rules() {
    let (first, hours) = (setting("SIMULATION_SEED", 1), setting("SIMULATION_HOURS", 100));
    let worlds = (hours * 3_600).div_ceil(DURATION as u64);
    if loads::TRACES.is_empty() {
        println!("FORESAIL_DATA is unset, so all loads are generated and none is a real trace.");
    }
    let (next, totals) = (AtomicU64::new(first), Mutex::new((Vec::new(), [0; 6])));
    let work = || {
        for seed in
            std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed)).take_while(|it| *it < first + worlds)
        {
            let outcome = play(&Scenario::of(seed));
            if outcome.breach.is_some() || worlds == 1 {
                println!("{}", story(seed, &outcome, if worlds == 1 { usize::MAX } else { LINES_TOLD }));
            }
            let (failed, checks) = &mut *totals.lock().unwrap();
            failed.extend(outcome.breach.map(|_| seed));
            checks.iter_mut().zip(outcome.checks).for_each(|(total, count)| *total += count);
        }
    };
    std::thread::scope(|scope| (0..crate::forecast::cpus()).for_each(|_| _ = scope.spawn(work)));
    let (failed, checks) = totals.into_inner().unwrap();
    let [rises, falls, rests, stops, histories, shrinks] = checks;
    println!(
        "{worlds} worlds: {rises} rises of the HPA, {falls} scale-ins, {rests} minutes at rest, {stops} with pods that do not help, {histories} saved histories, {shrinks} falls of a size"
    );
    assert!(failed.is_empty(), "{} of {worlds} worlds broke a rule: {failed:?}", failed.len());
    assert!(hours < 100 || checks.iter().all(|count| *count > 0), "a rule was never put to the test");
}

#[test]
fn the_rare_worlds_that_each_guard_is_there_for_keep_the_rules() {
    let rare: [(&str, &[u64]); 8] = [
        ("a size that a single thread cannot use", &[770, 910]),
        ("a young forecast of idle pods", &[427, 535]),
        ("a watch of the scaler that stalls", &[2719, 2939]),
        ("edits of the step and the length that overlap", &[1443, 1769, 2538]),
        ("new pods that hide a rise", &[1032, 1434, 2243, 3205]),
        ("a load that begins on idle pods", &[1498]),
        ("a trial whose pods have yet to show their use", &[1022]),
        ("a ceiling that no limit declares", &[886, 1432]),
    ];
    for (case, seeds) in rare {
        for &seed in seeds {
            let outcome = play(&Scenario::of(seed));
            assert!(outcome.breach.is_none(), "{case}: {}", story(seed, &outcome, LINES_TOLD));
        }
    }
}

#[test]
fn a_seed_replays_exactly() {
    let eventful = (1..).map(Scenario::of).filter(|scenario| scenario.mishaps.len() > 5 && scenario.retention > 0);
    for scenario in eventful.take(2) {
        let [first, second] = [(); 2].map(|()| play(&scenario));
        assert_eq!((first.story, first.digest), (second.story, second.digest));
    }
}
