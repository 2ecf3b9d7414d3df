use super::{cpu::Demand, *};
use crate::{
    api::{PredictiveScalerSpec, yaml},
    series::Unit,
};

const NOW: i64 = 1_000_000;
const LEEWAY: Leeway = Leeway { template: 1.0, least: 0.0, most: f64::INFINITY, killed: None };

/// For a size of 500m that has rested, at a minimum of two pods.
fn next_cpu(fields: &str, change: impl Fn(&mut Demand, &mut Size)) -> f64 {
    let target = "scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: web}, minReplicas: 2";
    let spec: PredictiveScalerSpec = yaml::read(&format!("{{{target}, {fields}}}")).unwrap();
    let settings = spec.validate().unwrap().settings;
    let mut size = Size { amount: 0.5, ..Size::under(None, 1.0, NOW) };
    let mut demand =
        Demand { bound: 0.4, source: String::new(), present: 0.3, top: 0.3, highest: 9.0, history: Span::WEEK };
    change(&mut demand, &mut size);
    cpu::next(size, &settings.sizes[0], &LEEWAY, &demand, &settings, NOW).amount
}

#[test]
fn cpu_falls_only_with_a_day_of_history_after_a_rest_and_as_far_as_the_samples_allow() {
    let next = |change: &dyn Fn(&mut Demand, &mut Size)| {
        next_cpu("maxReplicas: 9, requests: {containers: [{name: app, cpu: {}}]}", change)
    };
    assert_eq!(next(&|_, _| {}), 0.25);
    assert_eq!(next(&|demand, _| demand.history = Span::minutes(600)), 0.5);
    assert_eq!(next(&|_, size| size.since = NOW - 600), 0.5);
    assert_eq!(next(&|demand, _| demand.top = f64::INFINITY), 0.5);
    assert_eq!(next(&|demand, _| demand.top = 0.64), 0.4);
    assert_eq!(next(&|demand, size| (demand.present, size.since) = (1.2, NOW)), 0.75);
}

#[test]
fn cpu_grows_past_the_template_only_at_the_most_replicas_or_up_to_a_given_bound() {
    let cases =
        [("9", "{}", 1.0), ("4", "{}", 1.25), ("2", "{}", 2.5), ("9", "{max: 2}", 2.0), ("2", "{max: 700m}", 0.7)];
    for (most, bounds, size) in cases {
        let fields = format!("maxReplicas: {most}, requests: {{containers: [{{name: app, cpu: {bounds}}}]}}");
        assert_eq!(next_cpu(&fields, |demand, _| demand.bound = 4.0), size, "{fields}");
    }
}

#[test]
fn after_several_resizes_a_small_change_is_left_to_the_count_or_made_a_large_one() {
    for (most, bound, recent_resizes, size) in
        [(9, 0.7, 0.0, 0.438), (9, 0.7, 4.0, 0.5), (9, 0.9, 4.0, 0.5), (2, 0.9, 4.0, 0.61), (9, 1.2, 4.0, 0.75)]
    {
        let fields = format!("maxReplicas: {most}, requests: {{containers: [{{name: app, cpu: {{}}}}]}}");
        let change = |demand: &mut Demand, size: &mut Size| {
            (demand.bound, size.recent_resizes, size.since) = (bound, recent_resizes, NOW - 1_800)
        };
        assert_eq!(next_cpu(&fields, change), size, "{most}, {bound}, {recent_resizes}");
    }
}

#[test]
fn the_default_minimum_raises_no_small_template() {
    let (metric, usage) = (
        Metric { name: String::new(), unit: Unit::Cores, key: String::new(), covariates: Vec::new() },
        SizedUsage::OwnCpu,
    );
    let least = |min, template| {
        SizeRule { metric: metric.clone(), usage, min, max: None }.bounded(0.001, &Leeway { template, ..LEEWAY })
    };
    assert_eq!([least(None, 1.0), least(None, 0.01), least(Some(0.1), 0.01)], [0.025, 0.01, 0.1]);
}

#[test]
fn a_new_template_holds_for_a_rest() {
    let shrunk = Size { amount: 0.2, ..Size::under(None, 1.0, NOW) };
    assert_eq!(Size::under(Some(&shrunk), 1.0, NOW + 9), shrunk);
    let anew = Size::under(Some(&shrunk), 2.0, NOW + 9);
    assert_eq!((anew.amount, anew.since), (2.0, NOW + 9));
}
