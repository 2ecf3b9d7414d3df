//! Random worlds. `SIMULATION_SEED` is the first, and `SIMULATION_HOURS` says how many follow.

mod broken;
mod enrolled;
mod kept;
mod loads;
mod panics;
mod pool_rules;
mod pool_scenario;
mod pools;
mod rival;
mod rules;
mod scenario;
mod size_rules;
mod weeks;
mod world;

use std::{ops::Range, sync::Mutex};

use pool_scenario::PoolScenario;
use scenario::{DURATION, Scenario};
use world::{Outcome, play};

const LINES_TOLD: usize = 25;

fn setting(name: &str, usual: u64) -> u64 {
    std::env::var(name).map_or(usual, |text| text.parse().unwrap())
}

/// A run of one world tells all of it.
fn story(scenario: &Scenario, outcome: &Outcome, lines: usize) -> String {
    let told = outcome.story[outcome.story.len().saturating_sub(lines)..].join("\n");
    let verdict =
        outcome.breach.as_ref().map_or("keeps the rules".to_owned(), |(rule, how)| format!("breaks {rule:?}: {how}"));
    format!("{verdict}\n{scenario}\n{told}")
}

fn on_every_core<T: Send>(seeds: Range<u64>, play: impl Fn(u64) -> T + Sync) -> Vec<T> {
    let seeds = Mutex::new(seeds);
    let outcomes = Mutex::new(Vec::new());
    let work = || {
        for outcome in std::iter::from_fn(|| seeds.lock().unwrap().next()).map(&play) {
            outcomes.lock().unwrap().push(outcome);
        }
    };
    std::thread::scope(|scope| (0..crate::forecast::cpus()).for_each(|_| _ = scope.spawn(work)));
    outcomes.into_inner().unwrap()
}

#[test]
fn every_pool_keeps_the_rules() {
    let first = setting("SIMULATION_SEED", 1);
    let hours = setting("SIMULATION_HOURS", 100);
    let worlds = (hours * 3_600).div_ceil(pool_scenario::DURATION as u64);
    let outcomes = on_every_core(first..first + worlds, |seed| {
        let scenario = PoolScenario::of(seed);
        kept::keep_if_asked("pools", &scenario, true);
        pools::play(&scenario, |_, _| ()).inspect_err(|(rule, story)| println!("Seed {seed} breaks {rule:?}: {story}"))
    });
    let [evictions, nodes] = [0, 1].map(|index| outcomes.iter().flatten().map(|counts| counts[index]).sum::<usize>());
    println!("{worlds} worlds with pools: {evictions} evictions, {nodes} nodes");
    let failed = outcomes.iter().filter(|outcome| outcome.is_err()).count();
    assert!(
        failed == 0,
        "{failed} of {worlds} worlds broke a rule; run one again with: make simulate-pools SEED=N HOURS=1"
    );
    assert!(hours < 100 || evictions > 0, "no node was ever drained");
}

#[test]
fn every_world_keeps_the_rules() {
    let first = setting("SIMULATION_SEED", 1);
    let hours = setting("SIMULATION_HOURS", 100);
    let worlds = (hours * 3_600).div_ceil(DURATION as u64);
    if loads::TRACES.is_empty() {
        println!("FORESAIL_DATA is unset, so all loads are generated and none is a real trace.");
    }
    let (mut failed, mut checks, mut felt) = (Vec::new(), [0; 7], [0.0; 4]);
    let play_and_tell = |seed| {
        let scenario = Scenario::of(seed);
        kept::keep_if_asked("workloads", &scenario, scenario.shape != loads::Shape::Trace);
        let outcome = play(&scenario);
        if outcome.breach.is_some() || worlds == 1 {
            let story = story(&scenario, &outcome, if worlds == 1 { usize::MAX } else { LINES_TOLD });
            println!("Seed {seed} {story}\nRun it again with: make simulate SEED={seed} HOURS=1\n");
        }
        (outcome.breach.map(|_| seed), outcome.checks, outcome.felt)
    };
    for (seed, made, figures) in on_every_core(first..first + worlds, play_and_tell) {
        failed.extend(seed);
        checks.iter_mut().zip(made).for_each(|(total, count)| *total += count);
        felt.iter_mut().zip(figures).for_each(|(total, figure)| *total += figure);
    }
    let [rises, falls, rests, stops, histories, shrinks, outages] = checks;
    println!(
        "{worlds} worlds: {rises} rises of the HPA, {falls} scale-ins, {rests} minutes at rest, {stops} with pods that do not help, {histories} saved histories, {shrinks} falls of a size, {outages} outages answered"
    );
    let [bill, unserved] = [felt[0] / felt[1], felt[2] / felt[3]];
    println!("Beside an HPA at 50%: {bill:.2} of its replicas, and {unserved:.2} of its unserved load");
    assert!(failed.is_empty(), "{} of {worlds} worlds broke a rule: {failed:?}", failed.len());
    assert!(hours < 100 || checks.iter().all(|count| *count > 0), "a rule was never put to the test");
}

#[test]
fn a_seed_replays_exactly() {
    let eventful = (1..).map(Scenario::of).filter(|scenario| scenario.mishaps.len() > 5 && scenario.retention > 0);
    for scenario in eventful.take(2) {
        let [first, second] = [(); 2].map(|()| play(&scenario));
        assert_eq!((first.story, first.digest), (second.story, second.digest));
    }
}
