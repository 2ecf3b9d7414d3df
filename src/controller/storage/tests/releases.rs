//! Turns with a release of format 1, which knows only the copy.

use super::rig::*;
use crate::{
    controller::storage::{catalog::Occasion, format1, part::Part},
    series::Span,
};

const ROOMY: &str = "forecast: {model: none, history: 2d}";

/// Leads for some bins under this spec, and returns the objects and the time after it.
fn old_release(spec: &str, mut objects: Objects, now: i64, bins: usize) -> (Objects, i64) {
    let visible = objects.clone().into_iter().filter(|(part, _)| *part == Part::Copy).collect();
    let mut old = Rig::open(settings(spec), visible, now);
    old.run(bins);
    objects.insert(Part::Copy, format1::encode(&old.snapshot()).unwrap());
    (objects, old.now)
}

fn after_old_release(spec: &str, rig: &Rig, bins: usize) -> Rig {
    let (objects, now) = old_release(spec, rig.objects.clone(), rig.now, bins);
    Rig::open(settings(spec), objects, now)
}

fn upgraded() -> Rig {
    let (objects, now) = old_release(ROOMY, Objects::new(), NOW, 100);
    Rig::open(settings(ROOMY), objects, now)
}

fn copy(rig: &Rig) -> String {
    durable(&format1::decode(&rig.objects[&Part::Copy]).unwrap())
}

#[test]
fn during_an_upgrade_each_release_finds_all_that_the_other_saved() {
    let mut rig = upgraded();
    for occasion in [Occasion::Interval, Occasion::Shutdown, Occasion::Interval] {
        for _ in 0..3 {
            rig.run(10);
            rig.save(occasion);
            assert_eq!(copy(&rig), durable(&rig.snapshot()));
        }
        rig = after_old_release(ROOMY, &rig, 20);
    }
    assert_eq!((rig.measured(), rig.snapshot().totals.checks), (250, 250));
}

#[test]
fn an_hour_after_the_upgrade_the_copy_is_written_only_with_a_checkpoint() {
    let mut rig = upgraded();
    rig.save(Occasion::Interval);
    rig.run(60);
    for occasion in [Occasion::Interval, Occasion::Shutdown] {
        assert!(rig.restarted().save(occasion).into_keys().eq([Part::Journal]));
    }
}

#[test]
fn after_a_late_rollback_what_both_measured_is_joined_and_counted_once() {
    let mut rig = upgraded();
    rig.save(Occasion::Interval);
    rig.run(120);
    rig.save(Occasion::Shutdown);
    let mut rig = after_old_release(ROOMY, &rig, 30);
    for _ in 0..2 {
        assert_eq!((rig.measured(), rig.snapshot().totals.checks), (250, 250));
        rig.save(Occasion::Shutdown);
        rig = rig.restarted();
    }
}

#[test]
fn a_step_that_was_changed_during_a_rollback_is_followed() {
    let mut rig = upgraded();
    rig.save(Occasion::Interval);
    rig.run(120);
    rig.save(Occasion::Shutdown);
    let rig = after_old_release("forecast: {model: none, history: 2d, step: 2m}", &rig, 15);
    assert_eq!(rig.measured(), 125);
}

#[test]
fn a_copy_from_a_clock_that_ran_ahead_does_not_push_out_the_history() {
    let mut rig = upgraded();
    rig.save(Occasion::Interval);
    let (objects, _) = old_release(ROOMY, rig.objects.clone(), rig.now + Span::days(400).secs(), 5);
    assert_eq!(Rig::open(settings(ROOMY), objects, rig.now).measured(), 100);
}
