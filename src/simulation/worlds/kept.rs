//! Worlds that once broke a rule. Each is a file, so no edit of the generators changes it.

use std::path::PathBuf;

use serde::{Serialize, de::DeserializeOwned};

use super::{LINES_TOLD, on_every_core, pool_scenario::PoolScenario, pools, scenario::Scenario, story, world::play};

fn folder(kind: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "tests/fixtures/worlds", kind].iter().collect()
}

/// Saves the scenario under the name in `SIMULATION_KEEP`.
pub fn keep_if_asked(kind: &str, scenario: &impl Serialize, is_made_up: bool) {
    let Some(name) = std::env::var("SIMULATION_KEEP").ok().filter(|name| !name.is_empty()) else { return };
    assert!(is_made_up, "this world plays a real trace, which is not ours to copy");
    std::fs::write(folder(kind).join(name + ".json"), serde_json::to_string(scenario).unwrap() + "\n").unwrap();
}

/// `breach` tells how a scenario broke a rule.
fn assert_all_pass<S: DeserializeOwned>(kind: &str, breach: impl Fn(&S) -> Option<String> + Sync) {
    let paths: Vec<PathBuf> = folder(kind).read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    let breaches = on_every_core(0..paths.len() as u64, |index| {
        let path = &paths[index as usize];
        let scenario = serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
        Some(format!("{} {}", path.file_stem()?.display(), breach(&scenario)?))
    });
    let breaches: Vec<String> = breaches.into_iter().flatten().collect();
    assert!(!paths.is_empty() && breaches.is_empty(), "{}", breaches.join("\n\n"));
}

#[test]
fn the_workloads_that_once_broke_a_rule_keep_them_all() {
    assert_all_pass("workloads", |scenario: &Scenario| {
        let outcome = play(scenario);
        outcome.breach.is_some().then(|| story(scenario, &outcome, LINES_TOLD))
    });
}

#[test]
fn the_pools_that_once_broke_a_rule_keep_them_all() {
    assert_all_pass("pools", |scenario: &PoolScenario| {
        pools::play(scenario, |_, _| ()).err().map(|(rule, story)| format!("breaks {rule:?}: {story}"))
    });
}
