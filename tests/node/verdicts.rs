//! The arithmetic of `make bench-node`.

use crate::verdict::{Ratios, Score, summary};

fn ratios(failed: f64, replica_seconds: f64) -> (f64, f64) {
    // The second is dearer than the third and fails more, so it is no rival.
    let hpas = [(0.0, 2_000.0), (300.0, 1_800.0), (100.0, 1_600.0), (900.0, 1_000.0)];
    let hpas = hpas.map(|(failed, replica_seconds)| Score { failed, replica_seconds });
    let Ratios { failures, cost } = Ratios::of(Score { failed, replica_seconds }, &hpas);
    (failures, cost)
}

#[test]
fn foresail_is_held_against_the_line_through_the_best_hpas() {
    assert_eq!(ratios(500.0, 1_300.0), (1.0, 1.0));
    assert_eq!(ratios(100.0, 1_800.0), (2.0, 1.125));
    assert_eq!(ratios(50.0, 1_300.0), (0.1, 1_300.0 / 1_800.0));
    assert_eq!(ratios(0.0, 1_600.0), (0.0, 0.8));
}

#[test]
fn beyond_the_ends_of_the_line_nothing_is_assumed_in_foresails_favour() {
    assert_eq!(ratios(0.0, 3_000.0), (1.0, 1.5));
    assert_eq!(ratios(1_800.0, 500.0), (2.0, 1.0));
}

#[test]
fn the_median_round_decides_and_the_range_is_given() {
    assert_eq!(summary(vec![1.3, 0.7, 0.9], "the failures"), "0.90 of the failures, from 0.70 to 1.30");
    assert!(summary(vec![1.3, 0.7, 0.9, 1.2], "the failures").starts_with("1.05"));
}
