use super::{cpu::Demand, *};
use crate::{
    api::{PredictiveScalerSpec, yaml},
    series::Unit,
};

const NOW: i64 = 1_000_000;
const CPU: &str = "containers: [{name: app, cpu: {}}]";

struct Case {
    demand: Demand,
    size: Size,
    context: SizeContext,
}

fn context(template: f64) -> SizeContext {
    SizeContext::within(SizeBounds::any(template))
}

impl Case {
    fn expect(&mut self, steady: f64, forecast: f64) {
        (self.demand.steady.0, self.demand.forecast) = (steady, Some((forecast, String::new())));
    }
}

/// For a size of 500m that has rested, of a template of one core, at a minimum of two pods.
fn next_cpu(most: u32, requests: &str, change: impl Fn(&mut Case)) -> Size {
    let target = "scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: web}, minReplicas: 2";
    let spec = format!("{{{target}, maxReplicas: {most}, requests: {{{requests}}}}}");
    let settings = yaml::read::<PredictiveScalerSpec>(&spec).unwrap().validate().unwrap().settings;
    let steady = (0.4, String::new());
    let forecast = Some((0.4, String::new()));
    let mut case = Case {
        demand: Demand { steady, forecast, present: 0.3, top: 0.3, highest: 9.0, history: Span::WEEK },
        size: Size { amount: 0.5, ..Size::under(None, &context(1.0), NOW) },
        context: context(1.0),
    };
    change(&mut case);
    cpu::next(case.size, &settings.sizes[0], &case.context, &case.demand, &settings, NOW)
}

#[test]
fn cpu_falls_only_with_a_day_of_history_after_a_rest_and_as_far_as_the_samples_allow() {
    let next = |change: &dyn Fn(&mut Case)| next_cpu(9, CPU, change).amount;
    assert_eq!(next(&|_| {}), 0.25);
    assert_eq!(next(&|case| case.demand.history = Span::minutes(600)), 0.5);
    assert_eq!(next(&|case| case.size.since = NOW - 600), 0.5);
    assert_eq!(next(&|case| case.demand.top = f64::INFINITY), 0.5);
    assert_eq!(next(&|case| case.demand.top = 0.64), 0.4);
    assert_eq!(next(&|case| (case.demand.present, case.size.since) = (1.2, NOW)), 0.75);
}

#[test]
fn cpu_grows_past_the_template_only_at_the_most_replicas_or_up_to_a_given_bound() {
    for (most, bounds, size) in
        [(9, "{}", 1.0), (4, "{}", 1.25), (2, "{}", 2.5), (9, "{max: 2}", 2.0), (2, "{max: 700m}", 0.7)]
    {
        let requests = format!("containers: [{{name: app, cpu: {bounds}}}]");
        assert_eq!(next_cpu(most, &requests, |case| case.expect(4.0, 4.0)).amount, size, "{most}, {bounds}");
    }
}

#[test]
fn a_pod_gives_up_only_the_room_that_replicas_or_a_move_can_bring_back_and_a_new_one_has_its_steady_size() {
    let evicting = format!("{CPU}, allowEviction: true");
    let table = [
        (20, CPU, true, 0.1),
        (4, CPU, true, 0.4),
        (2, CPU, true, 0.8),
        (2, &evicting, true, 0.1),
        (2, &evicting, false, 0.8),
    ];
    for (most, requests, can_move, amount) in table {
        let night = next_cpu(most, requests, |case| {
            case.expect(1.28, 0.16);
            (case.demand.present, case.demand.top, case.context.can_move) = (0.1, 0.1, can_move);
        });
        assert_eq!((night.amount, night.initial), (amount, 0.8), "{most}, {requests}, {can_move}");
    }
}

#[test]
fn a_new_pod_has_what_its_start_needs_up_to_the_template() {
    let initial = |startup: f64| next_cpu(2, CPU, |case| case.size.startup = startup).initial;
    assert_eq!([0.1, 0.7, 3.0].map(initial), [0.25, 0.7, 1.0]);
}

#[test]
fn beside_an_autoscaler_the_load_keeps_that_at_its_minimum_and_at_its_target() {
    let beside = |target, min| {
        next_cpu(9, CPU, |case| case.context.autoscaler = Some(Autoscaling { target, min, max: 20 })).amount
    };
    assert_eq!([beside(0.5, 2), beside(0.5, 4), beside(0.95, 2)], [0.4, 0.2, 0.25]);
}

#[test]
fn after_several_resizes_a_small_rise_is_made_a_large_one_and_a_small_fall_waits() {
    for (bound, recent_resizes, size) in [(0.7, 0.0, 0.438), (0.7, 4.0, 0.5), (0.9, 4.0, 0.61), (1.2, 4.0, 0.75)] {
        let change = |case: &mut Case| {
            case.expect(bound, bound);
            (case.size.recent_resizes, case.size.since) = (recent_resizes, NOW - 1_800);
        };
        assert_eq!(next_cpu(9, CPU, change).amount, size, "{bound}, {recent_resizes}");
    }
}

#[test]
fn the_default_minimum_raises_no_small_template() {
    let metric = Metric { name: String::new(), unit: Unit::Cores, key: String::new(), covariates: Vec::new() };
    let least = |min, template| {
        let rule =
            SizeRule { metric: metric.clone(), usage: SizedUsage::OwnCpu, min, max: None, allows_eviction: false };
        rule.bounded(0.001, &SizeBounds::any(template))
    };
    assert_eq!([least(None, 1.0), least(None, 0.01), least(Some(0.1), 0.01)], [0.025, 0.01, 0.1]);
}

#[test]
fn a_new_template_holds_for_a_rest() {
    let shrunk = Size { amount: 0.2, ..Size::under(None, &context(1.0), NOW) };
    assert_eq!(Size::under(Some(&shrunk), &context(1.0), NOW + 9), shrunk);
    let anew = Size::under(Some(&shrunk), &context(2.0), NOW + 9);
    assert_eq!((anew.amount, anew.since), (2.0, NOW + 9));
}

#[test]
fn each_harm_after_a_shrink_counts_once_and_doubles_the_wait_until_it_is_forgotten() {
    let mut size = Size { amount: 0.2, ..Size::under(None, &context(1.0), NOW) };
    let mut waits = Vec::new();
    for day in [0, 0, 2, 5, 99] {
        let at = NOW + day * Span::DAY.secs();
        let restart = Shortage { kind: ShortageKind::Restart, at, needed: 0.0, was_shrunk: true };
        let is_harm = size.answer(&[restart], Span::DAY, at).is_some();
        waits.push(if is_harm { size.setbacks.until.map(|until| (until - at) / Span::DAY.secs()) } else { None });
        assert_eq!(size.setbacks.narrow(SizeBounds::any(1.0), at).least, 1.0);
    }
    assert_eq!(waits, [Some(1), None, Some(2), Some(4), Some(1)]);
}
