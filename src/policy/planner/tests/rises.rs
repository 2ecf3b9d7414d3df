//! Rises that repeat, the first hours, and what is known ahead.

use super::*;
use crate::policy::{Event, ScaleUpLimits};

/// The highest utilisation in any of these bins, with a start-up time of one bin.
fn peak(run: &[(f64, u32)], bins: impl IntoIterator<Item = usize>) -> f64 {
    bins.into_iter().map(|bin| run[bin].0 / f64::from(run[bin - 1].1.min(run[bin - 2].1))).fold(0.0, f64::max)
}

fn event(bins: Range<usize>, factor: Option<f64>) -> Event {
    Event { name: "sale".to_owned(), period: bins.start as i64 * STEP..bins.end as i64 * STEP, factor, min: 0 }
}

#[test]
fn a_job_too_brief_to_matter_to_the_promise_is_bought_for_once_it_has_come_twice_at_any_size() {
    for (period, size) in [(DAY, 1.0), (DAY, 0.02), (7 * DAY, 1.0)] {
        let mut bench = Bench::new("");
        let mut load = noisy(1, 3.0);
        let run = bench.run(3 * period + DAY, |bin| size * (load(bin) + if bin % period == 100 { 150.0 } else { 0.0 }));
        let highest = peak(&run, [2 * period + 100, 3 * period + 100]);
        assert!(highest <= 0.85, "every {period} bins at {size}: {highest}");
    }
}

#[test]
fn a_burst_that_came_once_is_not_bought_for_the_next_day_or_week() {
    let mut bench = Bench::new("");
    let mut load = noisy(1, 3.0);
    let run = bench.run(11 * DAY, |bin| load(bin) + if bin == 3 * DAY + 100 { 150.0 } else { 0.0 });
    // It needed 230, and that hour usually has 54.
    for day in [4, 10] {
        assert!(run[day * DAY + 99].1 < 90, "day {day}: {}", run[day * DAY + 99].1);
    }
}

#[test]
fn a_new_workload_has_a_margin_from_its_first_samples() {
    let runs = (0..10).map(|seed| Bench::new("").run(36, noisy(seed, 3.0)));
    let breach = runs.map(|run| breach(&run[4..])).sum::<f64>() / 10.0;
    assert!(breach < 0.05, "{breach}");
}

#[test]
fn a_daily_rise_is_begun_as_early_as_a_slow_policy_needs() {
    let slow = "{policies: [{type: Pods, value: 5, periodSeconds: 600}]}";
    let mut bench = Bench::new(&format!("behavior: {{scaleUp: {slow}}}"));
    let run = bench.run(5 * DAY, office_hours);
    assert!(peak(&run, 4 * DAY + 50..4 * DAY + 60) <= 0.8 && run[4 * DAY + 36].1 <= 12, "{:?}", &run[4 * DAY..]);
}

#[test]
fn a_floor_that_cannot_be_reached_in_time_says_how_late_it_will_be() {
    let mut bench = Bench::new("forecast: {model: none}");
    bench.run(3, |_| 1.6);
    bench
        .planner
        .set_scale_up_limits(ScaleUpLimits { starts_in_turn: Some(Span::default()), ..ScaleUpLimits::default() });
    bench.planner.set_events(vec![Event { min: 8, ..event(6..9, None) }], 0);
    // Six pods take ten minutes each, and twenty are left.
    assert_eq!(bench.feed(1.6).late, Some(Span::seconds(40 * 60 + 6)));
}

#[test]
fn an_event_multiplies_the_usual_load_of_its_hours_and_is_not_learned() {
    let sales = [4, 5].map(|day| day * DAY + 50..day * DAY + 70);
    let run = |events: &[Event]| {
        let mut bench = Bench::new("");
        let feed = |bin: usize| {
            bench.planner.set_events(events.to_vec(), bin as i64 * STEP);
            let load = office_hours(bin) * if sales.iter().any(|sale| sale.contains(&bin)) { 3.0 } else { 1.0 };
            (load, bench.feed(load).desired)
        };
        ((0..7 * DAY).map(feed).collect::<Vec<_>>(), bench.predictor().measured())
    };
    let (announced, kept) = run(&sales.clone().map(|sale| event(sale, Some(3.0))));
    let (unannounced, _) = run(&[]);
    assert!(peak(&announced, sales[0].clone()) <= 0.8 && peak(&unannounced, sales[0].clone()) > 1.5);
    assert!(announced[4 * DAY + 50].1 < 75, "the night's load is tripled, and not the day's");
    let day_after = |run: &[(f64, u32)]| run[6 * DAY + 52].1;
    assert!(day_after(&announced) < 65 && day_after(&unannounced) >= 120, "{}", day_after(&unannounced));
    assert_eq!(kept, 7 * DAY, "deleting the event brings its bins back");
}
