//! The fixtures are what users have stored. Never regenerate one.

use super::rig::*;
use crate::{
    controller::storage::{catalog::Occasion, encoding, format2::Record, part::Part},
    forecast::{Cache, ModelName},
    policy::{SavedHistory, Settings},
    series::Span,
};

fn format_1(settings: Settings) -> Rig {
    Rig::migrated(settings, Objects::new(), &[&fixture("1")], NOW)
}

/// The fixture of format 1 holds a fit of every model. A forest of classes has a form of its own.
fn every_model() -> Settings {
    let models = ModelName::all().chain("ame-wpc:11-classes".parse());
    let models: Vec<String> = models.filter(|model| model.require().is_ok()).map(String::from).collect();
    settings(&format!("startupTime: 1h, forecast: {{step: 1h, history: 12d, candidates: {models:?}}}"))
}

#[test]
fn format_1_opens_with_its_whole_history_and_is_saved_as_format_2() {
    let mut rig = format_1(every_model());
    rig.save(Occasion::Interval);
    assert_eq!(summary(&rig.stored().series[0].history), (3_600, 499_712, 288, 0x904c_29d9));
}

#[test]
fn the_models_of_format_1_are_rebuilt_from_its_history() {
    let mut rig = format_1(settings("startupTime: 1h, forecast: {step: 1h, history: 12d}"));
    rig.train();
    assert!(rig.bound().is_some());
}

/// A field that is added or removed shows in the size. A new order or meaning does not, and needs a new version too.
#[test]
fn a_cache_that_changes_has_a_new_version() {
    let mut rig = Rig::new(settings("startupTime: 3m, forecast: {history: 4h, seasons: [1h]}"));
    rig.train();
    let cache = &rig.snapshot().series[0].caches[SavedHistory::NEAR];
    assert_eq!(
        (cache.version, cache.bytes.len()),
        (4, 10_450),
        "raise Cache::VERSION, and then change both numbers here"
    );
}

#[test]
fn format_2_opens_whole() {
    let [checkpoint, journal] = fixture("2");
    let objects = Objects::from([(Part::Checkpoint, checkpoint), (Part::Journal, journal)]);
    let snapshot = recover(&objects).snapshot.unwrap();
    let series = &snapshot.series[0];
    assert_eq!((series.key.as_str(), series.covariates.len()), ("cpu  ", 1));
    assert_eq!(summary(&series.history), (60, 29_999_742, 360, 2_671_812_193));
    assert_eq!(snapshot.totals.startups, [Span::minutes(2)]);
    assert_eq!((snapshot.totals.checks, snapshot.totals.breaches), (100, 46));
}

#[test]
fn a_cache_that_cannot_be_used_is_rebuilt_from_the_history() {
    let mut rig = Rig::new(settings(SMALL));
    rig.train();
    rig.save(Occasion::Milestone);
    for (version, keep) in [(Cache::VERSION + 1, usize::MAX), (Cache::VERSION, 100)] {
        let mut record = Record::decode(&rig.objects[&Part::Checkpoint]).unwrap();
        let cache = record.series[0].caches.get_mut(SavedHistory::NEAR).unwrap();
        cache.version = version;
        cache.bytes.truncate(keep);
        let objects = Objects::from([(Part::Checkpoint, record.encode().unwrap())]);
        let mut opened = Rig::open(settings(SMALL), objects, NOW);
        assert_eq!((opened.measured(), opened.bound()), (1_440, None));
        opened.train();
        assert!(opened.bound().is_some());
    }
}

#[test]
fn a_field_that_a_later_release_adds_is_skipped() {
    let mut rig = Rig::new(settings(SMALL));
    rig.save(Occasion::Interval);
    let plain = encoding::unpack(2, &rig.objects[&Part::Checkpoint]).unwrap();
    let mut record: ciborium::Value = ciborium::from_reader(plain.as_slice()).unwrap();
    record.as_map_mut().unwrap().push(("novelty".into(), vec![1_u8, 2, 3].into()));
    let mut plain = Vec::new();
    ciborium::into_writer(&record, &mut plain).unwrap();
    let objects = Objects::from([(Part::Checkpoint, encoding::pack(2, &plain))]);
    assert_eq!(durable(&recover(&objects).snapshot.unwrap()), durable(&rig.snapshot()));
}
