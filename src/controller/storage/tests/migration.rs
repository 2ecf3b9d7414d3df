//! Checkpoints and journals that were stored beside a copy in format 1.

use std::collections::BTreeMap;

use super::rig::*;
use crate::{
    api::ForecastStateSpec,
    controller::storage::{catalog::Occasion, encoding, format1, part::Part},
    policy::Settings,
};

/// After the last bin of every fixture whose clock was right.
const LATER: i64 = NOW + 20_000;

/// The checkpoint and `copy` have 100 bins, and the journal 120 more. Each other copy was written after them.
fn stored(name: &str) -> ForecastStateSpec {
    fixture::<BTreeMap<String, ForecastStateSpec>>("2-with-copies").remove(name).unwrap()
}

fn format_2() -> Objects {
    Objects::from([(Part::Checkpoint, stored("checkpoint")), (Part::Journal, stored("journal"))])
}

fn web(step: &str) -> Settings {
    let target = "scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: web}";
    settings(&format!("{target}, forecast: {{model: none, history: 2d, step: {step}}}"))
}

#[test]
fn format_2_opens_whole_with_each_kind_of_copy() {
    let cases = [
        ("copy", (60, 30_000_000, 220, 4_079_031_064), 220),
        ("copyAfterRollback", (60, 30_000_000, 250, 794_847_100), 250),
        ("copyWithAnotherStep", (120, 15_000_000, 125, 1_314_602_602), 235),
        ("copyFromAClockAhead", (60, 30_000_000, 220, 4_079_031_064), 225),
    ];
    for (copy, history, checks) in cases {
        let snapshot = migrate(&format_2(), &[&stored(copy)], LATER).snapshot.unwrap();
        assert_eq!((summary(&snapshot.series[0].history), snapshot.totals.checks), (history, checks), "{copy}");
    }
}

#[test]
fn the_first_save_is_a_checkpoint_that_holds_all_with_or_without_the_copy() {
    let cases = [
        ("copy", "1m", 220),
        ("copyAfterRollback", "1m", 250),
        ("copyWithAnotherStep", "2m", 125),
        ("copyFromAClockAhead", "1m", 220),
    ];
    for (copy, step, bins) in cases {
        let copy = stored(copy);
        let mut rig = Rig::migrated(web(step), format_2(), &[&copy], LATER);
        assert_eq!((rig.measured(), rig.save(Occasion::Shutdown).0), (bins, Part::Checkpoint));
        for left in [&[&copy][..], &[]] {
            assert_eq!(durable(&migrate(&rig.objects, left, LATER).snapshot.unwrap()), durable(&rig.snapshot()));
        }
    }
}

#[test]
fn the_copy_and_the_journal_hold_all_that_a_lost_checkpoint_did() {
    let mut objects = format_2();
    objects.remove(&Part::Checkpoint);
    let snapshot = migrate(&objects, &[&stored("copy")], LATER).snapshot.unwrap();
    assert_eq!(durable(&snapshot), durable(&recover(&format_2()).snapshot.unwrap()));
}

#[test]
fn format_1_is_refused_if_it_is_cut_short_or_its_checksum_is_wrong() {
    let copy = stored("copy");
    let plain = encoding::unpack(1, &copy).unwrap();
    assert!((0..plain.len()).all(|length| format1::decode(&encoding::pack(1, &plain[..length])).is_err()));
    assert!(format1::decode(&ForecastStateSpec { checksum: "0".to_owned(), ..copy }).is_err());
}

#[test]
fn fuzzed_copies_are_refused_or_open_as_something_that_runs() {
    let samples = ["copy", "copyWithAnotherStep"].map(|copy| encoding::unpack(1, &stored(copy)).unwrap());
    let objects = format_2();
    let settings = web("1m");
    crate::fuzz::run(&samples, 300, |_, bytes| {
        let copy = encoding::pack(1, bytes);
        if format1::decode(&copy).is_ok() {
            let mut rig = Rig::migrated(settings.clone(), objects.clone(), &[&copy], LATER);
            rig.run(2);
            rig.save(Occasion::Interval);
        }
    });
}
