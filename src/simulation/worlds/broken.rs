//! Scalers that are broken on purpose, by a change that the referee is not told of. It must catch each one.

use super::{
    pool_rules::PoolRule,
    pool_scenario::PoolScenario,
    pools,
    rules::Rule,
    scenario::Scenario,
    world::{Outcome, play},
};
use crate::{api::Strategy, simulation::stage::*};

const NEVER_OUT: &str = "behavior: {scaleUp: {selectPolicy: Disabled}}";

#[track_caller]
fn assert_verdict(scenario: Scenario, sabotage: &str, expected: Option<Rule>) {
    let Outcome { breach, story, .. } = play(&Scenario { sabotage: sabotage.to_owned(), ..scenario });
    assert_eq!(breach.as_ref().map(|(rule, _)| *rule), expected, "{sabotage}: {breach:?}\n{}", story.join("\n"));
}

/// Four pods of one core, under a load that steps between these figures every half hour.
fn steps(cores: [f64; 2]) -> Scenario {
    Scenario::plain(4, "requests: {cpu: '1'}", "", &[cores[0], cores[1], cores[0], cores[1]])
}

#[test]
fn the_referee_catches_each_broken_scaler_of_a_workload_and_passes_the_sound_one() {
    let threads = || Scenario::plain(10, "requests: {cpu: '1.5'}", "ceiling: '1'", &[6.0, 9.5]);
    // The load never rests, and neither may the referee.
    let sized = || {
        let scenario = Scenario::plain(4, "requests: {cpu: '1'}", "", &[0.9, 1.0].repeat(60));
        let sizing = "minReplicas: 4, forecast: {history: 150m}, requests: {containers: [{name: app, cpu: {}}]}";
        Scenario { scaler: with(scenario.scaler, &format!("spec: {{{sizing}}}")), retention: 3 * 3_600, ..scenario }
    };
    let table: [(&dyn Fn() -> Scenario, &str, Rule); 7] = [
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
        (&sized, "threshold: 130", Rule::SizesCoverTheNeed),
    ];
    for (scenario, sabotage, rule) in table {
        assert_verdict(scenario(), "", None);
        assert_verdict(scenario(), sabotage, Some(rule));
    }
}

#[test]
fn the_referee_catches_each_broken_scaler_of_a_pool_and_passes_the_sound_one() {
    let edit = |change: &'static str| {
        move |stage: &Stage, now: i64| {
            if now == 5 {
                stage.patch("predictivescalers/pool", &format!("spec: {{{change}}}"));
            }
        }
    };
    // The other node has room for any one of the four pods.
    let drain_at_once = |stage: &Stage, now: i64| {
        if now == 60 {
            stage.patch("nodes/node-002", "spec: {unschedulable: true}");
            let cluster = &mut *stage.cluster();
            let pods = &mut cluster.site.as_mut().unwrap().pods;
            let names = pods.all.iter().filter(|(_, pod)| pod.is_on("node-002")).map(|(name, _)| name.clone());
            names.collect::<Vec<_>>().iter().for_each(|name| _ = pods.evict(name, &mut cluster.store));
        }
    };
    type Sabotage<'a> = &'a dyn Fn(&Stage, i64);
    let table: [(PoolScenario, Sabotage, PoolRule); 4] = [
        (
            PoolScenario::plain(Strategy::Scale, 10, 6),
            &edit("behavior: {scaleDown: {selectPolicy: Disabled}}"),
            PoolRule::GivesNodesBack,
        ),
        (PoolScenario::waves(Strategy::Headroom, 4, 20), &edit("mode: Observe"), PoolRule::IsReadyForRisesThatRepeat),
        (PoolScenario::plain(Strategy::Scale, 2, 6), &edit("threshold: 8"), PoolRule::BuysLittleMoreThanTheNeed),
        (PoolScenario::plain(Strategy::Scale, 2, 7), &drain_at_once, PoolRule::EvictsOnlyIntoRoom),
    ];
    for (scenario, sabotage, rule) in table {
        pools::play(&scenario, |_, _| ()).unwrap_or_else(|(broken, story)| panic!("{broken:?}: {story}"));
        assert_eq!(pools::play(&scenario, sabotage).map_err(|(rule, _)| rule), Err(rule));
    }
}
