//! Objects that are missing, stale or damaged.

use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::rig::*;
use crate::{
    api::ForecastStateSpec,
    controller::storage::{catalog::Occasion, encoding, format1, format2::Record, part::Part},
    series::Span,
};

fn saved(fields: &str) -> Rig {
    let mut rig = Rig::new(settings(fields));
    rig.save(Occasion::Interval);
    rig.run(10);
    rig.save(Occasion::Interval);
    assert_eq!(rig.objects.len(), 2);
    rig
}

/// The reason for each part that cannot be read, with `part` replaced.
fn refusals(rig: &Rig, part: Part, state: ForecastStateSpec) -> Vec<(Part, &'static str)> {
    let mut objects = rig.objects.clone();
    objects.insert(part, state);
    recover(&objects).unreadable.iter().map(|(part, why)| (*part, why.fault("web").reason)).collect()
}

#[test]
fn damage_and_newer_formats_are_refused() {
    let rig = saved("forecast: {history: 1h}");
    for (&part, state) in &rig.objects {
        assert_eq!(refusals(&rig, part, ForecastStateSpec { format: 3, ..state.clone() }), [(part, "StateTooNew")]);
        let wrong_checksum = ForecastStateSpec { checksum: "0".to_owned(), ..state.clone() };
        assert_eq!(refusals(&rig, part, wrong_checksum), [(part, "StateUnreadable")]);
        let plain = encoding::unpack(state.format, state).unwrap();
        for length in 0..plain.len() {
            let cut = encoding::pack(state.format, &plain[..length]);
            assert_eq!(refusals(&rig, part, cut), [(part, "StateUnreadable")]);
        }
    }
}

#[test]
fn changed_bytes_under_a_right_checksum_are_refused_or_open_as_something_that_runs() {
    let rig = saved("forecast: {history: 30m}");
    let mut random = StdRng::seed_from_u64(1);
    let mut opened = 0;
    for (&part, state) in rig.objects.iter().cycle().take(900) {
        let mut plain = encoding::unpack(state.format, state).unwrap();
        let index = random.random_range(0..plain.len());
        plain[index] = random.random();
        let mut objects = rig.objects.clone();
        objects.insert(part, encoding::pack(state.format, &plain));
        if recover(&objects).unreadable.is_empty() {
            let mut damaged = Rig::open(rig.planner.settings().clone(), objects, rig.now);
            damaged.run(2);
            damaged.save(Occasion::Interval);
            opened += 1;
        }
    }
    assert!((100..800).contains(&opened), "{opened}");
}

#[test]
fn without_its_checkpoint_a_journal_gives_the_latest_bins_and_the_next_save_is_a_checkpoint() {
    let mut rig = saved(SMALL);
    rig.objects.remove(&Part::Checkpoint);
    let mut restarted = rig.restarted();
    let latest = |rig: &Rig| rig.snapshot().series[0].history.load().last_chunk::<10>().copied();
    assert_eq!((latest(&restarted), restarted.snapshot().totals), (latest(&rig), rig.snapshot().totals));
    restarted.run(5);
    assert_eq!(restarted.save(Occasion::Interval).0, Part::Checkpoint);
    assert_eq!(durable(&restarted.stored()), durable(&restarted.snapshot()));
}

#[test]
fn a_checkpoint_from_an_older_backup_is_joined_with_the_journal() {
    let mut rig = saved(SMALL);
    let backup = rig.objects[&Part::Checkpoint].clone();
    for occasion in [Occasion::Milestone, Occasion::Interval] {
        rig.run(100);
        rig.save(occasion);
    }
    rig.objects.insert(Part::Checkpoint, backup);
    let mut restarted = rig.restarted();
    // Only the lost checkpoint had the 110 bins in between.
    assert!((rig.measured() - 110..rig.measured()).contains(&restarted.measured()), "{}", restarted.measured());
    assert_eq!(restarted.save(Occasion::Interval).0, Part::Checkpoint);
}

#[test]
fn the_journal_of_an_earlier_checkpoint_is_ignored() {
    let mut rig = saved(SMALL);
    rig.planner.follow_clock(Span::days(-3));
    rig.now -= Span::days(3).secs();
    rig.save(Occasion::Milestone);
    assert_eq!(durable(&rig.stored()), durable(&rig.snapshot()));
}

#[test]
fn a_few_bytes_that_stand_for_millions_of_names_are_refused() {
    // One track with an empty key, and then the length of its list of covariates.
    let postcard = [&[1, 0, 0x80, 0x80, 0x80, 0x0f][..], &vec![0; 30 << 20]].concat();
    let cbor = [b"\xa1\x66series\x81\xa1\x6acovariates\x9f".as_slice(), &vec![0x60; 30 << 20]].concat();
    // Postcard has no words of its own for this, but the list has not been read to its end.
    let why = format1::decode(&encoding::pack(1, &postcard)).unwrap_err();
    assert!(why.to_string().contains("Serde Deserialization Error"), "{why}");
    let why = Record::decode(&encoding::pack(2, &cbor)).err().unwrap();
    assert!(why.to_string().contains("impossibly long"), "{why}");
}

#[test]
fn fuzzed_states_are_refused_or_open_as_something_that_runs() {
    let candidates = if cfg!(feature = "burn") { "[arima, knn, 'esdnn:own']" } else { "[arima, knn]" };
    let mut rig = saved(&format!("startupTime: 2m, forecast: {{history: 3h, candidates: {candidates}}}"));
    rig.train();
    rig.save(Occasion::Milestone);
    rig.run(3);
    rig.save(Occasion::Interval);
    let states: Vec<_> = rig.objects.iter().collect();
    let samples: Vec<_> = states.iter().map(|(_, state)| encoding::unpack(state.format, state).unwrap()).collect();
    crate::fuzz::run(&samples, 1_000, |index, bytes| {
        let mut objects = rig.objects.clone();
        let (part, state) = states[index];
        objects.insert(*part, encoding::pack(state.format, bytes));
        if recover(&objects).unreadable.is_empty() {
            Rig::open(rig.planner.settings().clone(), objects, rig.now).run(2);
        }
    });
}
