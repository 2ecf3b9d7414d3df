//! A planner under a noisy daily load, and its objects in a map.

use std::collections::BTreeMap;

use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::{
    api::{ForecastStateSpec, PredictiveScalerSpec, yaml},
    controller::storage::{
        catalog::{Catalog, Occasion, Save},
        format1,
        migration::{self, OldState},
        part::Part,
        recovery::Recovery,
    },
    forecast::Method,
    policy::{Planner, PlannerState, Reading, ReplicaStatus, Settings, Snapshot, Supply},
    series::{History, Span},
};

pub const NOW: i64 = 1_800_000_000;
pub const INTERVAL: Span = Span::minutes(10);
/// Quick to train.
pub const SMALL: &str = "startupTime: 3m, forecast: {model: peak, history: 1d}";

pub type Objects = BTreeMap<Part, ForecastStateSpec>;

pub fn settings(fields: &str) -> Settings {
    yaml::read::<PredictiveScalerSpec>(&format!("{{maxReplicas: 50, {fields}}}")).unwrap().validate().unwrap().settings
}

pub fn recover(objects: &Objects) -> Recovery {
    Recovery::of(|part| objects.get(&part))
}

/// With these objects in format 1 beside the others.
pub fn migrate(objects: &Objects, old: &[&ForecastStateSpec], now: i64) -> Recovery {
    let decode = |state: &&ForecastStateSpec| OldState {
        checksum: state.checksum.clone(),
        snapshot: format1::decode(state).unwrap(),
    };
    let mut recovery = recover(objects);
    migration::import(&mut recovery, old.iter().map(decode).collect(), now);
    recovery
}

/// What users have stored. Never regenerate one.
pub fn fixture<T: serde::de::DeserializeOwned>(format: &str) -> T {
    let path = format!("{}/tests/fixtures/state-format-{format}.json", env!("CARGO_MANIFEST_DIR"));
    serde_json::from_str(&std::fs::read_to_string(path).unwrap()).unwrap()
}

/// The step, the first bin, the length and the CRC-32 of the values.
pub fn summary(history: &History) -> (i64, i64, usize, u32) {
    let bytes: Vec<u8> = history.channels().iter().flatten().flat_map(|value| value.to_be_bytes()).collect();
    (history.step().secs(), history.first(), history.len(), crc32fast::hash(&bytes))
}

/// All that cannot be made again, in a form that compares gaps as equal.
pub fn durable(snapshot: &Snapshot) -> String {
    let series: Vec<_> = snapshot.series.iter().map(|one| (&one.key, &one.covariates, &one.history)).collect();
    format!("{series:?} {:?}", snapshot.totals)
}

pub struct Rig {
    pub planner: Planner,
    pub now: i64,
    pub objects: Objects,
    pub random: StdRng,
    catalog: Catalog,
}

impl Rig {
    /// With as much history as the settings keep.
    pub fn new(settings: Settings) -> Self {
        let mut rig = Self::open(settings.clone(), Objects::new(), NOW);
        rig.planner.record(NOW, rig.readings(6.0));
        let (step, keep) = (settings.forecast.step, settings.forecast.keep);
        let bins = NOW / step.secs() - keep as i64..NOW / step.secs();
        for metric in &settings.metrics {
            let mut channel = || bins.clone().map(|bin| rig.load(bin * step.secs()) as f32).collect::<Vec<f32>>();
            let load = channel();
            let covariates = metric.covariates.iter().map(|_| channel()).collect();
            rig.planner.backfill(&metric.key, &History::from_channels(step, bins.start, load, covariates));
        }
        rig
    }

    /// As an operator that starts.
    pub fn open(settings: Settings, objects: Objects, now: i64) -> Self {
        Self::migrated(settings, objects, &[], now)
    }

    pub fn migrated(settings: Settings, objects: Objects, old: &[&ForecastStateSpec], now: i64) -> Self {
        let Recovery { snapshot, catalog, unreadable } = migrate(&objects, old, now);
        assert!(unreadable.is_empty(), "{unreadable:?}");
        let mut planner = Planner::new(settings.clone(), PlannerState::default(), now);
        if let Some(snapshot) = snapshot {
            planner.restore(PlannerState::restored(&snapshot, &settings.forecast), now);
        }
        Self { planner, now, objects, random: StdRng::seed_from_u64(now.unsigned_abs()), catalog }
    }

    pub fn restarted(&self) -> Self {
        Self::open(self.planner.settings().clone(), self.objects.clone(), self.now)
    }

    fn load(&mut self, time: i64) -> f64 {
        let daily = 5.0 + 3.0 * (time as f64 / 86_400.0 * std::f64::consts::TAU).sin();
        daily * self.random.random_range(0.8..1.2)
    }

    fn readings(&self, load: f64) -> Vec<Option<Reading>> {
        self.planner.settings().metrics.iter().map(|_| Some(Reading::exact(load, Supply::equal(1.0)))).collect()
    }

    /// One pass a bin.
    pub fn run(&mut self, bins: usize) {
        for _ in 0..bins {
            let load = self.load(self.now);
            self.planner.record(self.now, self.readings(load));
            self.planner.decide(self.now, ReplicaStatus { current: 9, ready: Some(9), ..ReplicaStatus::default() });
            self.now += self.planner.settings().forecast.step.secs();
            self.planner.advance(self.now);
        }
    }

    pub fn train(&mut self) {
        while let Some(key) = self.planner.training_due().map(str::to_owned) {
            let trained = self.planner.training(&key).unwrap().run(&Method { epochs: Some(1), ..Method::default() });
            self.planner.adopt(&key, trained);
        }
    }

    /// What was written, with its size as JSON.
    pub fn save(&mut self, occasion: Occasion) -> (Part, usize) {
        let save = Save::new(self.planner.state().clone(), self.now);
        let part = self.catalog.part_due(&save, occasion, INTERVAL);
        let (state, catalog) = self.catalog.clone().encode(part, &save).unwrap();
        let size = serde_json::to_string(&state).unwrap().len();
        self.objects.insert(part, state);
        self.catalog = catalog;
        (part, size)
    }

    pub fn snapshot(&self) -> Snapshot {
        self.planner.state().snapshot()
    }

    pub fn stored(&self) -> Snapshot {
        recover(&self.objects).snapshot.unwrap()
    }

    pub fn bound(&self) -> Option<f32> {
        Some(self.planner.predictors().next()?.outlook()?.bound)
    }

    pub fn measured(&self) -> usize {
        self.planner.predictors().next().unwrap().measured()
    }
}
