//! Capacity arrives before a repeating load does, and is given back after it.

use crate::simulation::stage::*;

#[test]
fn replicas_rise_before_the_load_and_would_not_without_a_forecast() {
    let stage = Stage::new();
    stage.cluster().retention = 1_800;
    let wave: Vec<f64> = (0..40).map(|second| if second < 30 { 1.0 } else { 6.0 }).collect();
    let scalers = [("neural", "esdnn"), ("contest", "auto"), ("reactive", "none")];
    for (name, model) in scalers {
        let fields = format!("startupTime: 8s, forecast: {{model: {model}, seasons: [40s]}}");
        stage.apply(&[deployment(name, 2), load(name, 0, &wave), scaler(name, &fields)]);
    }
    let _operator = stage.start();
    let model = |name| stage.status(name)["metrics"][0]["forecast"]["model"].clone();
    becomes(|| (model("neural"), model("contest").is_string()), ("esdnn".into(), true));

    let ready = |name| stage.ready(&format!("deployments/{name}"));
    let [_, before, after] = [18, 29, 18].map(|second| {
        becomes(|| now() % 40, second);
        scalers.map(|(name, _)| ready(name))
    });
    assert!(before[0] >= 8 && before[1] >= 8, "6 cores need 8 pods: {before:?}");
    assert_eq!(before[2], 2);
    // A network blurs the edge of the next rise, which is only just beyond its horizon.
    assert!(after[0] < 8 && after[1] <= 3 && after[2] <= 3, "{after:?}");
    let is_by_esdnn = |it: &String| it.contains("CPU forecast up to") && it.contains("(esdnn), 1 core each at 80%");
    assert!(stage.events("neural", "ScaledUp").iter().any(is_by_esdnn));
}

/// One of each kind. The models' contract tests cover the rest.
#[test]
#[cfg(feature = "burn")]
fn a_model_takes_charge_by_name_and_is_back_after_a_restart_without_training() {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use crate::simulation::process::Values;

    let stage = Stage::new();
    let mut random = StdRng::seed_from_u64(1);
    stage.cluster().retention = 1_800;
    let wave = |second: u32| 4.0 + 3.0 * (f64::from(second) * std::f64::consts::TAU / 20.0).sin();
    let cycles: Vec<f64> = (0..600).map(|second| wave(second) + random.random_range(-0.3..0.3)).collect();
    let scalers = ["attention-lstm:scroll", "ame-wpc:11-classes", "knn"].map(|model| (model.replace(':', "-"), model));
    for (name, model) in &scalers {
        let fields = format!("startupTime: 2s, forecast: {{model: '{model}', seasons: [20s], retrainInterval: 1h}}");
        stage.apply(&[deployment(name, 2), load(name, 0, &cycles), scaler(name, &fields)]);
    }
    let all_in_charge = |generation: u64| {
        for (name, model) in &scalers {
            until(
                model,
                || stage.status(name),
                |status| {
                    status["observedGeneration"] == generation && status["metrics"][0]["forecast"]["model"] == *model
                },
            );
        }
    };
    let operator = stage.start();
    all_in_charge(1);
    operator.stop();

    for (name, _) in &scalers {
        stage.patch(&format!("predictivescalers/{name}"), "spec: {maxReplicas: 30}");
    }
    let operator = stage.start_with(&stage.link(), Values { has_prometheus: false, ..Values::default() });
    all_in_charge(2);
    assert_eq!(operator.metric("foresail_training_seconds_count"), 0.0);
}

#[test]
fn while_its_history_hangs_a_scaler_says_so_and_learns_from_its_own_samples() {
    let stage = Stage::new();
    stage.apply(&[deployment("web", 1), load("web", 0, &[0.5, 0.6]), scaler("web", "forecast: {model: last}")]);
    let link = stage.link();
    link.intercept(|request| request.path.contains("query_range").then_some(crate::simulation::api::Response::Hang));
    let _operator = stage.start_with(&link, Default::default());
    stage.await_reason("web", "HeldBack", "WaitingForHistory");
    pause(80.0);
    assert_eq!(condition(&stage.status("web"), "Forecasting")["status"], "True");
}

#[test]
fn a_list_of_scaled_objects_that_fails_stops_no_scaler() {
    let stage = Stage::new();
    stage.apply(&[deployment("web", 1), load("web", 0, &[3.0]), scaler("web", "")]);
    let link = stage.link();
    let failure = || crate::simulation::api::Response::refusal((500, "InternalError"));
    link.intercept(move |request| request.path.contains("scaledobjects").then(failure));
    let _operator = stage.start_with(&link, Default::default());
    becomes(|| stage.replicas("deployments/web"), 4);
}
