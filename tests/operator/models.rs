//! The papers' models in the operator.

use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::support::{objects::*, *};

/// One of each kind, since training all of them would starve the other tests. The models' contract tests cover the rest.
const MODELS: [&str; 3] = ["attention-lstm:scroll", "ame-wpc:11-classes", "knn"];

#[test]
fn a_model_takes_charge_by_name_and_is_back_after_a_restart_without_training() {
    let (stage, start) = (Stage::new("models"), now() - 1_800);
    let mut random = StdRng::seed_from_u64(1);
    let wave = |second: u32| 4.0 + 3.0 * (f64::from(second) * std::f64::consts::TAU / 20.0).sin();
    let cycles: Vec<f64> = (0..600).map(|second| wave(second) + random.random_range(-0.3..0.3)).collect();
    let scalers = MODELS.map(|model| (model.replace(':', "-"), model));
    let history = scalers.iter().fold(Recording::default(), |history, (name, _)| {
        history.deployment_cpu("models", name, start, &cycles.repeat(4))
    });
    let prometheus = Prometheus::with_history(stage.cluster, &history);
    for (name, model) in &scalers {
        let fields = format!("startupTime: 2s, forecast: {{model: '{model}', seasons: [20s], retrainInterval: 1h}}");
        stage.apply(&[deployment(name, 2), load(name, start, &cycles), scaler(name, &fields)]);
    }
    let in_charge = |name: &str, model: &str, generation: u64| {
        until(
            model,
            || stage.status(name),
            |status| status["observedGeneration"] == generation && status["metrics"][0]["forecast"]["model"] == model,
        );
    };

    let operator = stage.install(&format!("prometheus: {}", prometheus.values())).start();
    for (name, model) in &scalers {
        in_charge(name, model, 1);
    }
    operator.stop();

    for (name, _) in &scalers {
        stage.patch(&format!("predictivescalers/{name}"), "spec: {maxReplicas: 30}");
    }
    let operator = stage.install("").start();
    for (name, model) in &scalers {
        in_charge(name, model, 2);
    }
    assert_eq!(operator.metric("foresail_training_seconds_count"), 0.0);
}
