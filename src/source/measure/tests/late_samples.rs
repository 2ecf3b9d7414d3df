//! A windowed query whose newest samples have not arrived.

use crate::{
    policy::{Reading, Supply},
    series::Span,
    source::measure::Lateness,
};

/// The readings of a minute, when a query about `time` that is asked at `now` gives `answer(now, time)`.
fn readings(answer: impl Fn(f64, f64) -> f64) -> Vec<Reading> {
    let mut lateness = Lateness::default();
    let read = |now: f64| {
        let then = lateness.checkpoint(now, answer(now, now), Span::seconds(20));
        lateness.read((now, answer(now, now)), (then, answer(now, then)), Supply::equal(1.0))
    };
    (0..30).map(|pass| f64::from(pass) * 2.003).map(read).collect()
}

#[test]
fn late_samples_are_waited_for_and_make_the_reading_older() {
    let readings = readings(|now, time| if now - time < 9.0 { 416.0 } else { 760.0 });
    assert!(readings.iter().all(|reading| reading.demand == 760.0));
    assert_eq!(readings[29].age, Span::seconds(20));
}

#[test]
fn a_real_fall_is_learned_at_once_and_allows_scale_in_a_window_later() {
    let readings = readings(|_, time| if time < 30.0 { 760.0 } else { 416.0 });
    let seen = [14, 15, 24, 25].map(|pass| (readings[pass].demand, readings[pass].top().0));
    assert_eq!(seen, [(760.0, 760.0), (416.0, 760.0), (416.0, 760.0), (416.0, 416.0)]);
}
