//! Plain evidence is followed, with the default rate limits.

use serde_json::{Value, json};

use crate::simulation::{
    START,
    api::{Request, Response},
    app::{Lie, Load},
    process::Values,
    stage::*,
};

const QUICK: &str = "forecast: {step: 2s}, behavior: {scaleDown: {stabilizationWindowSeconds: 10}}";
const QUEUE: &str = r#"metrics: [{prometheus: {query: 'played_load{load="web"}', unitCapacity: 5}}]"#;

fn web(stage: &Stage) -> u64 {
    stage.replicas("deployments/web").as_u64().unwrap()
}

/// `traits` are annotations under `test.foresail.dev/`.
fn pods(replicas: u32, traits: &str) -> Value {
    let memory = "containers: [{name: app, resources: {requests: {cpu: '1', memory: 1Gi}}}]";
    let traits = format!("annotations: {{test.foresail.dev/{traits}}}");
    with(deployment("web", replicas), &format!("spec: {{template: {{metadata: {{{traits}}}, spec: {{{memory}}}}}}}"))
}

/// The count in each second.
fn follow(stage: &Stage, seconds: usize) -> Vec<u64> {
    (0..seconds).map(|_| (pause(1.0), web(stage)).1).collect()
}

fn signal(stage: &Stage) -> Value {
    condition(&stage.status("web"), "SignalSound")["reason"].clone()
}

#[test]
fn a_rise_that_the_rate_limit_splits_is_not_taken_for_idle_pods() {
    let stage = Stage::new();
    stage.apply(&[deployment("web", 3), load("web", 0, &[6.0]), default_scaler("web", QUICK)]);
    let _operator = stage.start();
    let mut counts = follow(&stage, 120);
    counts.dedup();
    assert_eq!((counts, signal(&stage)), (vec![3, 7, 8], Value::Null));
}

#[test]
fn a_steady_ramp_is_followed_to_its_end() {
    for growth in [1.003_f64, 1.01, 1.02, 1.05] {
        let stage = Stage::new();
        let fields = format!("{QUICK}, maxReplicas: 200");
        let scaler = with(default_scaler("web", &fields), "spec: {forecast: {model: none}}");
        stage.apply(&[deployment("web", 40), load("web", 0, &[32.3]), scaler]);
        let _operator = stage.start();
        for cores in (0..).map(|step| 32.3 * growth.powi(step)).take_while(|cores| *cores < 95.9).chain([95.9]) {
            stage.play("web", cores);
            pause(2.0);
            assert!(
                cores / (web(&stage) as f64) < 0.8 * growth.powi(3) + 0.01,
                "{growth}: {} for {cores}",
                web(&stage)
            );
            assert_eq!(signal(&stage), Value::Null);
        }
        assert_eq!(follow(&stage, 60).last(), Some(&120), "{growth}");
    }
}

#[test]
fn a_huge_backlog_gets_its_pods_as_soon_as_a_small_one() {
    let seconds_to_ten = |messages: f64| {
        let stage = Stage::new();
        stage.apply(&[
            deployment("web", 1),
            load("web", 0, &[0.0]),
            default_scaler("web", &format!("maxReplicas: 10, {QUEUE}")),
        ]);
        let _operator = stage.start();
        pause(600.0);
        stage.play("web", messages);
        follow(&stage, 600).iter().position(|count| *count == 10).unwrap()
    };
    let [small, huge, absurd] = [300.0, 2e4, 1e9].map(seconds_to_ten);
    assert!(small <= 45 && huge == small && absurd == small, "{small} {huge} {absurd}");
}

#[test]
fn pods_that_a_quota_holds_at_four_are_not_taken_to_be_at_a_ceiling() {
    for first in [1, 3, 4] {
        let stage = Stage::new();
        let scaler = with(default_scaler("web", QUICK), "spec: {forecast: {model: none}}");
        stage.apply(&[deployment("web", first), load("web", 0, &[0.5]), scaler]);
        stage.cluster().app("web").workload.quota = 4;
        let _operator = stage.start();
        pause(5.0);
        stage.play("web", 6.0);
        let counts = follow(&stage, 60);
        assert_eq!((counts.iter().max(), counts.last()), (Some(&8), Some(&8)), "{first}: {counts:?}");
    }
}

#[test]
fn memory_that_each_pod_holds_is_not_forecast_and_is_named_where_it_keeps_the_count() {
    let stage = Stage::new();
    stage.cluster().retention = 1_200;
    let fields = format!("{QUICK}, metrics: [{{resource: {{name: cpu}}}}, {{resource: {{name: memory}}}}]");
    stage.apply(&[pods(8, "memory: '0.72'"), load("web", 0, &[3.0]), default_scaler("web", &fields)]);
    let eight_or_nine_pods = |request: &Request| {
        let [start, end] = ["start", "end"].map(|name| request.parameter(name)?.parse::<f64>().ok());
        let pods = |time: i64| if time % 200 < 100 { 9.0 } else { 8.0 };
        let times = (start? as i64..=end? as i64).step_by(2).filter(|time| *time > START - 1_200);
        let values: Value = times.map(|time| json!([time, (pods(time) * 0.72 * 2_f64.powi(30)).to_string()])).collect();
        let data = json!({"resultType": "matrix", "result": [{"metric": {}, "values": values}]});
        request.path.contains("container_memory").then(|| Response::json(200, &json!({"data": data})))
    };
    let link = stage.link();
    link.intercept(eight_or_nine_pods);
    let _operator = stage.start_with(&link, Values::brief_trainings());
    until("a forecast of memory", || stage.status("web")["metrics"][1]["forecast"].clone(), Value::is_object);
    stays(|| web(&stage), 8, 220);
    assert!(stage.await_reason("web", "SignalSound", "MemoryFollowsPods").contains("keeps the count at 8"));
}

#[test]
fn a_covariate_or_a_second_metric_that_hangs_delays_no_scale_out() {
    let hanging = r#"{prometheus: {query: 'played_load{load="hanging"}', unitCapacity: 1}}"#;
    // A forecast would run ahead of the steps.
    for fields in [
        format!("forecast: {{model: none, covariates: [{hanging}]}}"),
        format!("forecast: {{model: none}}, metrics: [{hanging}, {{resource: {{name: cpu}}}}]"),
    ] {
        let stage = Stage::new();
        let scaler = with(default_scaler("web", QUICK), &format!("spec: {{{fields}}}"));
        stage.apply(&[deployment("web", 4), deployment("hanging", 0), load("web", 0, &[3.0]), scaler]);
        stage.cluster().app("hanging").lie = Lie::Hanging;
        let _operator = stage.start();
        stage.await_reason("web", "MetricsAvailable", "PrometheusUnavailable");
        for (cores, pods) in [(3.9, 5), (4.7, 6), (5.5, 7)] {
            stage.play("web", cores);
            assert_eq!(follow(&stage, 5).last(), Some(&pods), "{fields}");
            stays(|| condition(&stage.status("web"), "MetricsAvailable")["status"].clone(), "False", 13);
        }
    }
}

#[test]
fn a_load_that_vanishes_as_it_never_has_is_let_go_slowly_and_one_that_often_does_at_once() {
    let after_a_quarter_hour = |daily_pause: bool| {
        let stage = Stage::new();
        (stage.cluster().resolution, stage.cluster().retention) = (15, 2 * 86_400);
        let minutes: Vec<f64> =
            (0..1_440).map(|minute| if daily_pause && (20..40).contains(&minute) { 0.0 } else { 56.5 }).collect();
        stage.apply(&[deployment("web", 71), default_scaler("web", "maxReplicas: 100, forecast: {model: last}")]);
        stage.cluster().app("web").load = Load { start: now(), spacing: 60, values: minutes.into() };
        let _operator = stage.start();
        pause(1_200.0);
        stage.apply(&[load("web", 0, &[0.0])]);
        let count = follow(&stage, 900)[899];
        (count, follow(&stage, 4 * 3_600).last().copied())
    };
    let [(unusual, at_last), (usual, _)] = [false, true].map(after_a_quarter_hour);
    assert!((50..71).contains(&unusual) && at_last == Some(1) && usual < 20, "{unusual}, {at_last:?} and {usual}");
}

#[test]
fn the_scale_in_window_holds_when_a_forecast_with_a_long_step_leads() {
    let stage = Stage::new();
    (stage.cluster().resolution, stage.cluster().retention) = (15, 86_400);
    let fields = "forecast: {step: 5m, model: seasonal, seasons: [1h]}, changeCost: 0s";
    stage.apply(&[deployment("web", 2), default_scaler("web", fields)]);
    // The rise that the forecast buys for does not come.
    let bins = (0..12 * 48).map(|bin| if bin % 12 == 6 && bin > 24 { 12.0 } else { 1.5 });
    stage.cluster().app("web").load = Load { start: now(), spacing: 300, values: bins.collect() };
    let operator = stage.start();
    let is_forecast = || operator.metric("foresail_demand_bound") > 11.0;
    pause(1_000.0);
    becomes(is_forecast, true);
    pause(300.0);
    becomes(is_forecast, false);
    stays(|| web(&stage) >= 15, true, 280);
    becomes(|| web(&stage) < 15, true);
}

#[test]
fn idle_pods_above_the_threshold_are_named_also_after_a_restart_and_a_larger_request_lets_them_go() {
    let stage = Stage::new();
    stage.apply(&[pods(20, "idle: '0.85'"), default_scaler("web", &format!("{QUICK}, maxReplicas: 40"))]);
    for _ in 0..2 {
        let operator = stage.start_with(&stage.link(), Values::brief_trainings());
        assert_eq!((follow(&stage, 120).last(), signal(&stage)), (Some(&40), "CPUFollowsPods".into()));
        operator.stop();
    }
    let _operator = stage.start_with(&stage.link(), Values::brief_trainings());
    pause(30.0);
    stage.apply(&[with_resources(pods(40, "idle: '0.85'"), "requests: {cpu: '2'}")]);
    assert_eq!((follow(&stage, 900).last(), signal(&stage)), (Some(&4), Value::Null));
}

#[test]
fn idle_pods_under_the_threshold_do_not_feed_the_forecast() {
    for idle in [0.3, 0.55, 0.75] {
        let stage = Stage::new();
        let scaler = default_scaler("web", &format!("{QUICK}, maxReplicas: 200"));
        stage.apply(&[pods(40, &format!("idle: '{idle}'")), scaler]);
        let _operator = stage.start_with(&stage.link(), Values::brief_trainings());
        assert!(follow(&stage, 600).iter().all(|count| *count <= 42), "{idle}: {}", web(&stage));
    }
}

#[test]
fn an_outage_of_the_metrics_does_not_start_the_window_for_scale_out_again() {
    let stage = Stage::new();
    let patient = with(default_scaler("web", QUICK), "spec: {behavior: {scaleUp: {stabilizationWindowSeconds: 60}}}");
    stage.apply(&[deployment("web", 4), load("web", 0, &[3.0]), patient]);
    let _operator = stage.start();
    pause(10.0);
    stage.patch("configmaps/web", "data: {cpu: '[6]', fault: silent}");
    pause(90.0);
    stage.patch("configmaps/web", "data: {fault: null}");
    assert_eq!(follow(&stage, 4).last(), Some(&8));
}

#[test]
fn threads_that_are_saturated_from_the_first_sample_on_get_all_their_pods() {
    let stage = Stage::new();
    let scaler = with(default_scaler("web", QUICK), "spec: {maxReplicas: 99, forecast: {model: none}}");
    stage.apply(&[pods(2, "ceiling: '1'"), load("web", 0, &[39.9]), scaler]);
    let _operator = stage.start();
    assert_eq!(follow(&stage, 300).last(), Some(&50));
}
