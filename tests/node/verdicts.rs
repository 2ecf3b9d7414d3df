//! The arithmetic of `make bench-node`.

use crate::verdict::{Score, Verdict};

fn score(name: &str, failed: usize, replica_seconds: f64) -> Score {
    Score { name: name.to_owned(), failed, replica_seconds }
}

#[test]
fn a_step_is_met_by_losing_no_more_than_the_hpa() {
    for (ours, theirs, met) in [(0, 0, true), (50, 100, true), (100, 100, true), (101, 100, false), (1, 0, false)] {
        let verdict = Verdict::on_losses(&score("Foresail", ours, 1.0), &score("HPA", theirs, 1.0));
        assert_eq!(verdict.met, met, "{}", verdict.text);
    }
}

#[test]
fn cost_is_compared_with_the_cheapest_hpa_that_loses_no_more_or_else_the_one_that_loses_least() {
    let hpas = [score("HPA 50%", 10, 2_000.0), score("HPA 60%", 100, 1_600.0), score("HPA 80%", 900, 1_000.0)];
    for (failed, expected, met) in [
        (0, "0.750 of the replica-seconds of HPA 50%, which lost least", true),
        (99, "0.750 of the replica-seconds of HPA 50%, the cheapest", true),
        (100, "0.938 of the replica-seconds of HPA 60%, the cheapest", false),
        (5_000, "1.500 of the replica-seconds of HPA 80%, the cheapest", false),
    ] {
        let verdict = Verdict::on_cost(&score("Foresail", failed, 1_500.0), &hpas);
        assert!(verdict.text.starts_with(expected), "{}", verdict.text);
        assert_eq!(verdict.met, met);
    }
}
