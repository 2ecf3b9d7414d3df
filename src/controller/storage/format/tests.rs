use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::*;
use crate::{
    api::{PredictiveScalerSpec, yaml},
    forecast::{Method, ModelName},
    policy::{Planner, Reading, Settings, Supply},
    series::History,
};

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/state-format-1.json");
const NOW: i64 = 1_800_000_000;

fn settings(fields: &str) -> Settings {
    yaml::read::<PredictiveScalerSpec>(&format!("{{maxReplicas: 50, {fields}}}")).unwrap().validate().unwrap().settings
}

/// With as much noisy history as the settings keep.
fn planner(settings: Settings) -> Planner {
    let (mut planner, mut random) = (Planner::new(settings.clone(), Memory::default(), NOW), StdRng::seed_from_u64(1));
    let (step, keep) = (settings.forecast.step, settings.forecast.keep);
    planner.record(NOW, settings.metrics.iter().map(|_| Some(Reading::exact(6.0, Supply::equal(1.0)))).collect());
    for metric in &settings.metrics {
        let daily =
            |bin: usize| 5.0 + 3.0 * ((bin as i64 * step.secs()) as f32 / 86_400.0 * std::f32::consts::TAU).sin();
        let mut channel = || (0..keep).map(|bin| daily(bin) * random.random_range(0.8..1.2)).collect::<Vec<f32>>();
        planner.backfill(
            &metric.key,
            &History::from_channels(
                step,
                NOW / step.secs() - keep as i64,
                channel(),
                metric.covariates.iter().map(|_| channel()).collect(),
            ),
        );
    }
    planner
}

fn trained(mut planner: Planner) -> Planner {
    let key = planner.settings().metrics[0].key.clone();
    planner.adopt(&key, planner.training(&key).unwrap().run(&Method { epochs: Some(1), ..Method::default() }));
    planner
}

/// Every model is in the contest, so that the fixture holds a fit of each. A forest of classes has a form of its own.
fn fixture_settings() -> Settings {
    let models: Vec<&str> = ModelName::all().map(|model| model.base()).chain(["ame-wpc:11-classes"]).collect();
    settings(&format!("startupTime: 1h, forecast: {{step: 1h, history: 12d, candidates: {models:?}}}"))
}

/// The leader, its bound and what was measured, after a few more hours.
fn carried_on(memory: Memory) -> (String, f32, usize) {
    let mut planner = Planner::new(fixture_settings(), memory, NOW);
    for hour in 0..3 {
        planner.record(NOW + 3_600 * hour, vec![Some(Reading::exact(6.0, Supply::equal(1.0)))]);
    }
    let predictor = planner.predictors().next().unwrap();
    (predictor.outlook().unwrap().leader.model.to_string(), predictor.outlook().unwrap().bound, predictor.measured())
}

#[test]
fn a_state_of_format_1_opens_whole() {
    let state: ForecastStateSpec = serde_json::from_str(&std::fs::read_to_string(FIXTURE).unwrap()).unwrap();
    let memory = decode(&state).unwrap();
    let unpacked = |state: &ForecastStateSpec| miniz_oxide::inflate::decompress_to_vec(&state.data.0).unwrap();
    assert!(unpacked(&encode(memory.clone()).unwrap()) == unpacked(&state), "something was lost on the way");
    let (_, bound, measured) = carried_on(memory);
    assert!((6.0..12.0).contains(&bound) && measured == 288, "{bound} {measured}");
}

#[test]
fn a_saved_planner_goes_on_as_it_would_have() {
    let planner = trained(planner(fixture_settings()));
    let state = encode(planner.memory().clone()).unwrap();
    assert_eq!(carried_on(decode(&state).unwrap()), carried_on(planner.memory().clone()));
}

#[test]
fn a_full_state_with_the_defaults_is_under_200_kib_even_in_base64() {
    let state = encode(trained(planner(settings("startupTime: 3m"))).memory().clone()).unwrap();
    assert!((50_000..200 * 1_024).contains(&serde_json::to_string(&state).unwrap().len()), "{}", state.data.0.len());
}

#[test]
fn ninety_days_at_the_largest_settings_fit_in_one_object() {
    let queries = |count| {
        (0..count)
            .map(|index| format!("{{prometheus: {{query: q{index}, unitCapacity: 1}}}}"))
            .collect::<Vec<_>>()
            .join(", ")
    };
    for (metrics, covariates) in [(1, 0), (4, 8)] {
        let largest = settings(&format!(
            "metrics: [{}], forecast: {{step: 1s, history: 90d, covariates: [{}]}}",
            queries(metrics),
            queries(covariates)
        ));
        assert!((300_000..=LARGEST).contains(&encode(planner(largest).memory().clone()).unwrap().data.0.len()));
    }
}

#[test]
fn damage_and_newer_formats_are_refused() {
    let state = encode(planner(settings("forecast: {history: 1h}")).memory().clone()).unwrap();
    let reason = |state: &ForecastStateSpec| decode(state).err().map(|fault| fault.reason);
    assert_eq!(reason(&ForecastStateSpec { format: FORMAT + 1, ..state.clone() }), Some("StateTooNew"));
    for length in 0..state.data.0.len() {
        let data = state.data.0[..length].to_vec();
        assert_eq!(
            reason(&ForecastStateSpec { data: ByteString(data.clone()), ..state.clone() }),
            Some("StateUnreadable")
        );
        assert_eq!(
            reason(&ForecastStateSpec { checksum: checksum(&data), data: ByteString(data), format: FORMAT }),
            Some("StateUnreadable")
        );
    }
}
