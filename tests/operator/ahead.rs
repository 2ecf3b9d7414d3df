//! Capacity arrives before a repeating load does, and is given back after it.

use serde_json::Value;

use crate::{
    support::{objects::*, *},
    wave::Wave,
};

fn forecasting(model: &str) -> String {
    format!("startupTime: 8s, forecast: {{model: {model}, seasons: [40s]}}")
}

pub fn await_model(stage: &Stage, scaler: &str, model: &str) {
    until(
        model,
        || stage.status(scaler)["metrics"][0].clone(),
        |metric| metric["forecast"]["model"].as_str().is_some_and(|name| name.starts_with(model)),
    );
}

/// Runs a pool of `objects` under a wave from 2 to 8 cores, which need one node and three.
fn pool_under_a_wave(
    name: &str,
    strategy: &str,
    model: &str,
    objects: &[Value],
    look: impl Fn(&Stage) -> usize,
) -> [usize; 2] {
    let (stage, wave) = (Stage::new(name), Wave::new(2.0, 8.0));
    let prometheus =
        Prometheus::with_history(stage.cluster, &Recording::default().pool_cpu(name, wave.start, &wave.history()));
    stage.apply(objects);
    stage.apply(&[pool_load(name, wave.start, &wave.cores), pool_scaler(name, strategy, &forecasting(model))]);
    let _operator =
        stage.install(&format!("prometheus: {}, nodePools: {{namespaces: [{name}]}}", prometheus.values())).start();
    match model {
        "none" => _ = stage.await_reason("pool", "Ready", "Scaling"),
        _ => await_model(&stage, "pool", model),
    }
    wave.before_and_after(|| look(&stage))
}

#[test]
fn machines_are_ready_before_the_load_and_drained_after_it() {
    let [before, after] =
        pool_under_a_wave("ahead-scale", "Scale", "esdnn", &[machine_deployment(1)], |stage| stage.serving_nodes());
    assert!(before >= 3 && after < 3, "{before} before and {after} after");
}

#[test]
fn machines_come_late_without_a_forecast() {
    assert_eq!(
        pool_under_a_wave("late-scale", "Scale", "none", &[machine_deployment(1)], |stage| stage.serving_nodes()),
        [1, 1]
    );
}

#[test]
fn standby_hosts_are_called_back_before_the_load_and_parked_after_it() {
    let hosts = ["a", "b", "c", "d"].map(|name| node(&format!("ahead-standby-{name}"), "ahead-standby"));
    assert_eq!(
        pool_under_a_wave("ahead-standby", "Standby", "seasonal", &hosts, |stage| stage.serving_nodes()),
        [3, 1]
    );
}

#[test]
fn placeholders_make_another_autoscaler_add_nodes_before_the_load() {
    let (stage, wave) = (Stage::new("ahead-headroom"), Wave::new(3.0, 10.0));
    let history = Recording::default().pool_requests("ahead-headroom", wave.start, &wave.history(), &[("cpu", 1.0)]);
    let prometheus = Prometheus::with_history(stage.cluster, &history);
    // The recorded past is too exact to calibrate a margin for real pods, so the bare forecast is bought.
    let machines = with(machine_deployment(1), "metadata: {annotations: {test.foresail.dev/autoscaled: 'yes'}}");
    stage.apply(&[machines, pool_deployment("work", 3, "ahead-headroom")]);
    becomes(|| stage.ready("deployments/work"), 3);
    stage.apply(&[pool_scaler(
        "ahead-headroom",
        "Headroom",
        &format!("confidence: 50, {}", forecasting("seasonal-peak")),
    )]);
    let values = format!("prometheus: {}, nodePools: {{namespaces: [ahead-headroom]}}", prometheus.values());
    let _operator = stage.install(&values).start();
    await_model(&stage, "pool", "seasonal");
    let look = || (stage.serving_nodes(), stage.replicas("deployments/pool-headroom"));
    let [(nodes_before, _), (_, placeholders_after)] =
        wave.while_played_on(&stage, "work", || wave.before_and_after(look));
    assert_eq!((nodes_before, placeholders_after), (3, 0.into()));
}
