//! Scalers that are broken on purpose, by a change that the referee is not told of. It must catch each one.

use super::{
    rules::Rule,
    scenario::Scenario,
    world::{Outcome, play},
};

const NEVER_OUT: &str = "behavior: {scaleUp: {selectPolicy: Disabled}}";

#[track_caller]
fn assert_verdict(scenario: Scenario, sabotage: &'static str, expected: Option<Rule>) {
    let Outcome { breach, story, .. } = play(&Scenario { sabotage, ..scenario });
    assert_eq!(breach.as_ref().map(|(rule, _)| *rule), expected, "{sabotage}: {breach:?}\n{}", story.join("\n"));
}

/// Four pods of one core, under a load that steps between these figures every half hour.
fn steps(cores: [f64; 2]) -> Scenario {
    Scenario::plain(4, "requests: {cpu: '1'}", "", &[cores[0], cores[1], cores[0], cores[1]])
}

#[test]
fn the_referee_catches_each_broken_scaler_and_passes_the_sound_one() {
    let threads = || Scenario::plain(10, "requests: {cpu: '1.5'}", "ceiling: '1'", &[6.0, 9.5]);
    let table: [(&dyn Fn() -> Scenario, &str, Rule); 6] = [
        (&|| steps([3.0, 9.0]), NEVER_OUT, Rule::AsSoonAsAnHpa),
        (&|| steps([9.0, 3.0]), "behavior: {scaleDown: {selectPolicy: Disabled}}", Rule::RestsAtTheNeed),
        (&|| steps([3.0, 1.0]), "mode: Observe", Rule::RestsAtTheNeed),
        (&|| Scenario::plain(12, "requests: {cpu: '1'}", "", &[7.9]), "threshold: 100", Rule::NeverBelowTheNeed),
        // It plans for ten times the load, under a load that never rests.
        (
            &|| Scenario::plain(4, "requests: {cpu: '1'}", "", &[2.9, 3.0].repeat(30)),
            "threshold: 8",
            Rule::CostsLittleMoreThanAnHpa,
        ),
        // It keeps the count that the request would call for.
        (&threads, "maxReplicas: 8", Rule::NoOutageThatAnHpaAvoids),
    ];
    for (scenario, sabotage, rule) in table {
        assert_verdict(scenario(), "", None);
        assert_verdict(scenario(), sabotage, Some(rule));
    }
}
