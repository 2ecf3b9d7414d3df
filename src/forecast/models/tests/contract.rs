//! The contract that every model keeps.

use jiff::tz::TimeZone;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::{
    forecast::{Choice, Fitted, Method, ModelName, Predictor, Recipe, Settings, TrainingSet, Unfit},
    series::{History, Past, Span},
};

const DAY: usize = 24;
const BINS: usize = 12 * DAY;
const HORIZON: usize = 3;

fn daily(bin: usize) -> f32 {
    50.0 + 20.0 * (bin as f32 * std::f32::consts::TAU / DAY as f32).sin() + (bin * 7 % 5) as f32
}

fn history(bins: usize, load: impl Fn(usize) -> f32) -> History {
    History::from_channels(
        Span::minutes(60),
        0,
        (0..bins).map(&load).collect(),
        [2.0, 0.5].map(|share| (0..bins).map(|bin| share * load(bin)).collect()).into(),
    )
}

fn brief() -> Method {
    Method { epochs: Some(1), ..Method::default() }
}

fn both_recipes() -> [Method; 2] {
    [brief(), Method { recipe: Recipe::Paper, window: Some(8), ..brief() }]
}

fn fit(model: &ModelName, history: &History, bins: usize, method: &Method) -> Result<Fitted, Unfit> {
    fit_for(HORIZON, model, history.past(&TimeZone::UTC).until(bins), method)
}

fn fit_for(horizon: usize, model: &ModelName, past: Past<'_>, method: &Method) -> Result<Fitted, Unfit> {
    let span = model.spans(horizon, &[DAY])[0];
    model.fit(TrainingSet { past, horizon, seasons: &[DAY], span, variants: &[], method }, None)
}

fn forecast(fitted: &Fitted, history: &History, bins: usize) -> Option<Vec<f32>> {
    Some(fitted.forecast(history.past(&TimeZone::UTC).until(bins))?.path)
}

fn fit_and_forecast(model: &ModelName, history: &History, method: &Method) -> Vec<f32> {
    let fitted = fit(model, history, BINS, method).unwrap_or_else(|why| panic!("{model}: {why}"));
    let path = forecast(&fitted, history, BINS).unwrap_or_else(|| panic!("{model} made no forecast"));
    assert!(path.len() == HORIZON && path.iter().all(|load| (0.0..1e3).contains(load)), "{model}: {path:?}");
    path
}

/// Every model, and every variant of each.
fn models() -> Vec<ModelName> {
    let variants = |model: &ModelName| {
        let variants = model.known_variants().concat();
        variants.iter().map(|variant| format!("{model}:{variant}").parse().unwrap()).collect::<Vec<_>>()
    };
    ModelName::all().flat_map(|model| variants(&model).into_iter().chain([model])).collect()
}

/// Each of those under each recipe.
fn cases() -> Vec<(ModelName, Method)> {
    models().into_iter().flat_map(|model| both_recipes().map(|method| (model.clone(), method))).collect()
}

#[test]
fn gaps_spoil_neither_training_nor_forecast() {
    let gappy = history(BINS, |bin| {
        if bin % 31 == 5 || (100..115).contains(&bin) || bin == BINS - 2 { f32::NAN } else { daily(bin) }
    });
    for (model, method) in cases() {
        assert!(fit_and_forecast(&model, &gappy, &method).iter().all(|load| (15.0..100.0).contains(load)), "{model}");
    }
}

#[test]
fn a_constant_load_or_none_is_forecast_to_go_on() {
    for ((model, method), level) in cases().iter().flat_map(|case| [(case, 40.0), (case, 0.0)]) {
        let path = fit_and_forecast(model, &history(BINS, |_| level), method);
        assert!(path.iter().all(|load| (load - level).abs() < 0.05), "{model}: {path:?}");
    }
}

#[test]
fn too_little_history_is_refused_or_gives_only_what_was_seen() {
    for ((model, method), bins) in cases().iter().flat_map(|case| [0, 1, 10].map(|bins| (case, bins))) {
        let short = history(bins, |_| 7.0);
        match fit(model, &short, bins, method) {
            Ok(fitted) => assert!(
                forecast(&fitted, &short, bins).is_none_or(|path| bins > 0 && path == [7.0; HORIZON]),
                "{model}"
            ),
            Err(why) => assert!(
                matches!(why, Unfit::TooLittleHistory { have, need } if have == bins && need > bins),
                "{model}: {why}"
            ),
        }
    }
}

#[test]
fn the_same_seed_gives_the_same_forecast_whatever_the_future_holds() {
    let futures = [1.0, 30.0].map(|times| history(BINS + DAY, |bin| daily(bin) * if bin < BINS { 1.0 } else { times }));
    for (model, method) in cases() {
        let [first, second] = futures.each_ref().map(|history| fit_and_forecast(&model, history, &method));
        assert_eq!(first, second, "{model}");
    }
    let with_seed = |seed| fit_and_forecast(&"esdnn:own".parse().unwrap(), &futures[0], &Method { seed, ..brief() });
    assert_ne!(with_seed(1), with_seed(2));
}

#[test]
fn a_saved_model_forecasts_as_before() {
    let history = history(BINS + 5, daily);
    for (model, method) in cases() {
        let fitted = fit(&model, &history, BINS, &method).unwrap();
        let loaded: Fitted = postcard::from_bytes(&postcard::to_allocvec(&fitted).unwrap()).unwrap();
        assert_eq!(
            forecast(&loaded, &history, BINS + 5).unwrap(),
            forecast(&fitted, &history, BINS + 5).unwrap(),
            "{model}"
        );
    }
}

#[test]
fn arima_carries_a_clean_cycle_on() {
    let cycle = |bin: usize| 50.0 + 20.0 * (bin as f32 * 0.3).sin();
    let path = fit_and_forecast(&"arima".parse().unwrap(), &history(BINS, cycle), &brief());
    assert!(path.iter().zip(BINS..).all(|(load, bin)| (load - cycle(bin)).abs() < 0.1), "{path:?}");
}

#[test]
fn every_variant_changes_the_forecast() {
    let history = history(BINS, |bin| daily(bin) + (bin * bin % 37) as f32);
    let zone = TimeZone::UTC;
    let past = history.past(&zone);
    for (model, method) in cases().into_iter().filter(|(model, _)| model.to_string() != model.base()) {
        if model.base() == "esdnn" && method.recipe == Recipe::Paper {
            // By the paper's recipe every esDNN is trained on the load.
            continue;
        }
        // Far enough ahead to scroll.
        let forecast = |model| fit_for(14, &model, past, &method).unwrap().forecast(past).unwrap().path;
        assert_ne!(forecast(model.base().parse().unwrap()), forecast(model.clone()), "{model}");
    }
}

#[test]
fn every_model_gives_the_operator_a_bound_that_keeps_its_promise() {
    const UNSEEN: usize = 20 * DAY;
    let mut random = StdRng::seed_from_u64(1);
    let loads: Vec<f32> = (0..BINS + UNSEEN).map(|bin| daily(bin) + random.random_range(-4.0..4.0)).collect();
    for model in ModelName::all() {
        let settings = Settings {
            choice: Choice::Named(model.clone()),
            candidates: Vec::new(),
            step: Span::minutes(60),
            keep: loads.len(),
            seasons: vec![Span::DAY],
            zone: TimeZone::UTC,
            retrain: Span::days(30),
            confidence: 0.9,
            pacing: Default::default(),
        };
        let mut predictor = Predictor::new(History::from_channels(settings.step, 0, loads[..BINS].into(), vec![]), 1);
        predictor.adopt(predictor.training(&settings, 1).run(&brief()), &settings);
        assert_eq!(predictor.unfit(), [], "{model}");

        let (mut breaches, mut in_charge) = (0, 0);
        for (hour, &load) in (BINS as i64..).zip(&loads[BINS..]) {
            let outlook = predictor.outlook().unwrap();
            breaches += usize::from(load > outlook.bound);
            in_charge += usize::from(outlook.leader.model == model);
            predictor.record(3_600 * hour, &[load.into()], &settings);
            predictor.advance(3_600 * (hour + 1), &settings);
        }
        assert!((0.04..0.13).contains(&(breaches as f32 / UNSEEN as f32)), "{model}: {breaches} of {UNSEEN}");
        // A flat mean or peak lags this load so far that reacting is cheaper.
        assert!(in_charge > UNSEEN / 2 || ["mean", "peak", "floor"].contains(&model.base()), "{model}: {in_charge}");
    }
}

#[test]
#[cfg(feature = "wgpu")]
fn every_network_learns_on_the_gpu_what_it_learns_on_the_cpu() {
    use crate::forecast::{Compute, DeviceChoice};

    let history = history(BINS, daily);
    let gpu = Compute::open(DeviceChoice::Gpu).unwrap();
    for model in ["esdnn:own", "gru", "rnn", "lstm", "gru-ed", "attention-lstm", "bilstm", "mag-d"]
        .map(|name| name.parse().unwrap())
    {
        let fitted = fit(&model, &history, BINS, &Method { compute: gpu.clone(), ..brief() }).unwrap();
        let on_gpu = fitted.forecast_each(history.past(&TimeZone::UTC), &[BINS], &gpu).unwrap().remove(0).unwrap();
        let on_cpu = fit_and_forecast(&model, &history, &brief());
        assert!(
            on_gpu.iter().zip(&on_cpu).all(|(gpu, cpu)| (gpu - cpu).abs() < 0.05),
            "{model}: {on_gpu:?} against {on_cpu:?}"
        );
    }
}
