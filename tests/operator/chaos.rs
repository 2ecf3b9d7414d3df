//! Two operator replicas under moving load and seeded faults. `CHAOS_FAULTS` and `CHAOS_SEED` set the run, and
//! `CHAOS_CLUSTERS` shares it among several clusters, since it mostly waits.

mod audit;
mod faults;
mod rig;

use std::{collections::BTreeMap, sync::Mutex, time::Duration};

use audit::Tally;
use faults::{FAULTS, Fault};
use rand::seq::SliceRandom;
use rig::{Rig, SAVE_INTERVAL};

use crate::support::*;

const RESUMES_WITHIN: Duration = Duration::from_secs(30);

fn setting(name: &str, default: usize) -> usize {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

/// How long scaling took to resume after each fault.
fn endure(mut faults: Vec<Fault>, seed: u64) -> (Vec<(Fault, Duration)>, Tally) {
    // kwok can fail to start when many clusters do at once.
    static STARTING: Mutex<()> = Mutex::new(());
    let turn = STARTING.lock().unwrap();
    let cluster = Cluster::start("played", 1).with_crds();
    let mut rig = Rig::on(&cluster, seed);
    rig.time_recovery();
    drop(turn);
    faults.shuffle(&mut rig.random);
    let mut recoveries = Vec::new();
    for fault in faults {
        until("a fresh save", || now() - rig.saved_until(), |age| *age <= SAVE_INTERVAL);
        let (start, before) = rig.saved_history();
        rig.inflict(fault);
        let took = rig.time_recovery();
        println!("seed {seed}, {fault:?}: scaling resumed after {took:.1?}");
        assert!(took <= RESUMES_WITHIN);
        recoveries.push((fault, took));

        let (start_after, after) = rig.saved_history();
        let is_kept = before.iter().zip(&after).all(|(was, is)| was.is_null() || was == is);
        assert!(start_after == start && after.len() >= before.len() && is_kept, "{fault:?} lost saved history");
        rig.audit();
    }
    let tally = rig.audit();
    // No fault may have lost what the pods requested at first.
    cluster.kubectl(&["delete", "scalingpolicies", "--all"], "").unwrap();
    becomes(|| rig.sizes(), vec![1_000; 2]);
    (recoveries, tally)
}

#[test]
fn scaling_stays_safe_and_resumes_through_faults() {
    let faults: Vec<Fault> = FAULTS.into_iter().cycle().take(setting("CHAOS_FAULTS", FAULTS.len())).collect();
    let shares = faults.chunks(faults.len().div_ceil(setting("CHAOS_CLUSTERS", 1)));
    let runs: Vec<_> = std::thread::scope(|scope| {
        let start = |(seed, share): (u64, &[Fault])| {
            let share = share.to_vec();
            scope.spawn(move || endure(share, seed))
        };
        let runs: Vec<_> = (setting("CHAOS_SEED", 1) as u64..).zip(shares).map(start).collect();
        runs.into_iter().map(|run| run.join().unwrap()).collect()
    });
    let mut slowest = BTreeMap::<Fault, Duration>::new();
    for &(fault, took) in runs.iter().flat_map(|(recoveries, _)| recoveries) {
        slowest.entry(fault).and_modify(|worst| *worst = took.max(*worst)).or_insert(took);
    }
    let writes: usize = runs.iter().map(|(_, tally)| tally.writes).sum();
    let lowerings: usize = runs.iter().map(|(_, tally)| tally.lowerings).sum();
    let shrinks: usize = runs.iter().map(|(_, tally)| tally.shrinks).sum();
    assert!(lowerings > 0 && shrinks > 0);
    println!("{} faults, {writes} writes, {lowerings} lowerings, {shrinks} shrinks", faults.len());
    println!("The slowest recoveries: {slowest:.1?}");
}
