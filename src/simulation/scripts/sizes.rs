//! Requests are sized in place, together with the count, and given back.

mod admission;
mod harm;
mod room;

use serde_json::{Value, json};

use crate::{
    api::quantity,
    simulation::{
        START,
        api::Response,
        app::Load,
        process::{Process, Values},
        stage::*,
    },
};

const CPU: &str = "requests: {containers: [{name: app, cpu: {}}]}";
const MEBIBYTE: f64 = (1 << 20) as f64;

/// Three pods that have carried `cores` for two days. `fields` are the scaler's, and `pod` changes the template.
fn shop(cores: f64, fields: &str, pod: &str) -> Stage {
    let stage = Stage::new();
    (stage.cluster().resolution, stage.cluster().retention) = (15, 2 * 86_400);
    let scaler = default_scaler("web", &format!("minReplicas: 3, forecast: {{model: last}}, {CPU}"));
    let workload = with(deployment("web", 3), &format!("spec: {{template: {{{pod}}}}}"));
    stage.apply(&[workload, load("web", 0, &[cores]), with(scaler, &format!("spec: {{{fields}}}"))]);
    pause(1.5);
    stage
}

fn app(resources: &str) -> String {
    format!("spec: {{containers: [{{name: app, {resources}}}]}}")
}

/// Of each pod, at this path below its containers.
fn asked(stage: &Stage, path: &str) -> Vec<f64> {
    let amount = |pod: &Value| quantity::parse(pod["spec"]["containers"].pointer(path)?.as_str()?);
    stage.list("pods").iter().filter_map(amount).collect()
}

fn cpu(stage: &Stage) -> Vec<f64> {
    asked(stage, "/0/resources/requests/cpu")
}

#[track_caller]
fn await_cpu(stage: &Stage, range: std::ops::Range<f64>) -> f64 {
    until("every pod's new size", || cpu(stage), |sizes| sizes.iter().all(|size| range.contains(size)))[0]
}

fn shrunk() -> (Stage, Process) {
    let stage = shop(0.6, "", "");
    let operator = stage.start();
    await_cpu(&stage, 0.25..0.3);
    (stage, operator)
}

#[test]
fn pods_at_their_minimum_count_are_made_smaller_in_place_and_that_shows_everywhere() {
    let (stage, operator) = shrunk();
    pause(3_600.0);
    let size = await_cpu(&stage, 0.25..0.3);
    let status = stage.status("web");
    assert_eq!(stage.get("deployments/web")["spec"], deployment("web", 3)["spec"]);
    assert_eq!(stage.list("pods")[2]["metadata"]["name"], "web-00003");
    assert!(stage.events("web", "Resized")[0].starts_with("app CPU 1 core -> 2"));
    assert!(status["decisions"].to_string().contains("over 3 pods at 80%"));
    let request = &status["requests"][0];
    assert_eq!(json!([request["template"], request["desired"], request["granted"]]), json!([1.0, size, size]));
    assert_eq!(operator.metric("foresail_request_granted"), size);
    assert_eq!(condition(&status, "RequestsSized")["status"], "True");
    let saved = operator.metric("foresail_core_hours") / operator.metric("foresail_hpa_core_hours");
    assert!((0.25..0.4).contains(&saved) && status["savings"]["hpaReplicas"] == 3, "{saved} {status}");
}

#[test]
fn without_the_right_or_a_cluster_that_can_resize_it_gives_advice_and_says_why() {
    let old_cluster = json!({"kind": "APIResourceList", "groupVersion": "v1", "resources": []});
    for reason in ["AdviceOnly", "ResizeNotAllowed", "ResizeUnsupported"] {
        let stage = shop(0.6, if reason == "AdviceOnly" { "mode: Observe" } else { "" }, "");
        let link = stage.link();
        let old_cluster = old_cluster.clone();
        link.intercept(move |it| {
            (it.path == "/api/v1" && reason == "ResizeUnsupported").then(|| Response::json(200, &old_cluster))
        });
        let _operator =
            stage.start_with(&link, Values { may_resize_pods: reason != "ResizeNotAllowed", ..Values::default() });
        assert!(stage.await_event("web", "WouldResize").contains("1 core -> 2"));
        stage.await_reason("web", "RequestsSized", reason);
        stays(|| (cpu(&stage), stage.list("resizerecords").len()), (vec![1.0; 3], 0), 60);
    }
}

#[test]
fn through_a_day_the_count_answers_quick_changes_and_the_size_moves_a_few_times() {
    let stage = shop(0.0, "forecast: {model: auto, step: 5m}", "");
    stage.delete("configmaps/web");
    let wave = |minute: usize| 0.9 + 0.4 * (minute as f64 / 1_440.0 * std::f64::consts::TAU).sin();
    let minutes = (0..4 * 1_440).map(|minute| wave(minute) * if (700..710).contains(&minute) { 1.5 } else { 1.0 });
    stage.cluster().app("web").load = Load { start: START, spacing: 60, values: minutes.collect() };
    let _operator = stage.start();
    let (mut above, mut cores) = (0, 0.0);
    for minute in 0..1_440 {
        pause(60.0);
        let requested: f64 = cpu(&stage).iter().sum();
        above += usize::from(stage.cluster().app("web").load.at(START + 60 * minute + 30) > 0.8 * requested);
        cores += requested / 1_440.0;
    }
    let resizes = stage.events("web", "Resized");
    let rises = stage.events("web", "ScaledUp");
    assert!(above <= 14 && cores < 1.6, "{above} minutes above the threshold, with {cores} cores");
    assert!((2..=14).contains(&resizes.len()) && (1..6).contains(&rises.len()), "{resizes:#?} {rises:#?}");
}

#[test]
fn at_a_fixed_count_the_size_does_all_for_the_busiest_pod_and_a_sidecar_goes_by_its_own_use() {
    let both = "maxReplicas: 3, requests: {containers: [{name: app, cpu: {}}, {name: proxy, cpu: {}}]}";
    let containers =
        "[{name: app, resources: {requests: {cpu: '1'}}}, {name: proxy, resources: {requests: {cpu: '1'}}}]";
    let traits = "{test.foresail.dev/unevenness: '0.9', test.foresail.dev/sidecar: '0.04'}";
    let stage = shop(0.6, both, &format!("metadata: {{annotations: {traits}}}, spec: {{containers: {containers}}}"));
    let _operator = stage.start();
    for cores in [0.6, 6.0] {
        stage.play("web", cores);
        pause(1_200.0);
        let busiest = stage.cluster().app("web").usage(now()).filter_map(|(_, cores)| cores).fold(0.0, f64::max);
        assert!(busiest > 0.45 * cores);
        await_cpu(&stage, busiest / 0.8..2.0 * busiest);
        let proxies = asked(&stage, "/1/resources/requests/cpu");
        assert!(proxies.len() == 3 && proxies.iter().all(|size| (0.05..0.07).contains(size)), "{proxies:?}");
    }
}

#[test]
fn growth_that_a_node_defers_is_no_capacity() {
    for (most, replicas) in [(20, 9..11), (3, 3..4)] {
        let stage = shop(0.6, &format!("maxReplicas: {most}"), "");
        let operator = stage.start();
        await_cpu(&stage, 0.25..0.3);
        stage.cluster().app("web").workload.room = 0.0;
        stage.play("web", 2.0);
        assert!(stage.await_reason("web", "RequestsSized", "ResizeDeferred").contains("has no room now"));
        pause(600.0);
        let granted: f64 = stage.cluster().app("web").workload.pods.iter().map(|pod| pod.template.request).sum();
        assert!(operator.metric("foresail_resizes_ungranted") >= 3.0);
        assert!((most == 3 || granted >= 2.5) && cpu(&stage).len() < replicas.end, "{granted}");
        stage.cluster().app("web").workload.room = f64::INFINITY;
        stage.await_reason("web", "RequestsSized", "Sized");
        pause(1_800.0);
        assert!(cpu(&stage).len() <= 4, "{:?}", cpu(&stage));
    }
}

#[test]
fn the_templates_sizes_come_back_however_the_scaler_stops_also_after_a_crash() {
    let ways: [&dyn Fn(&Stage); 5] = [
        &|stage| stage.delete("predictivescalers/web"),
        &|stage| stage.patch("predictivescalers/web", "spec: {mode: Observe}"),
        &|stage| stage.patch("predictivescalers/web", "spec: {requests: null}"),
        &|stage| stage.patch("predictivescalers/web", "spec: {requests: {containers: [{name: other, cpu: {}}]}}"),
        &|stage| stage.patch("leases/foresail", "metadata: {annotations: {foresail.dev/observe: incident}}"),
    ];
    for (stop, crashes) in ways.into_iter().flat_map(|way| [(way, false), (way, true)]) {
        let (stage, operator) = shrunk();
        let survivor = (!crashes).then_some(operator);
        stop(&stage);
        let _operator = survivor.unwrap_or_else(|| stage.start());
        becomes(|| (cpu(&stage), stage.list("resizerecords").len()), (vec![1.0; 3], 0));
        stays(|| cpu(&stage), [1.0; 3], 60);
    }
}

#[test]
fn a_restart_and_a_typo_change_no_size() {
    let (stage, operator) = shrunk();
    let sizes = cpu(&stage);
    drop(operator);
    let _operator = stage.start();
    for change in ["{min: 2, max: 1}", "{min: null, max: null}"] {
        stays(
            || (cpu(&stage), stage.status("web")["requests"][0]["template"].clone()),
            (sizes.clone(), json!(1.0)),
            400,
        );
        stage.patch(
            "predictivescalers/web",
            &format!("spec: {{requests: {{containers: [{{name: app, cpu: {change}}}]}}}}"),
        );
    }
    stays(|| cpu(&stage), sizes, 400);
}

#[test]
fn what_a_resize_would_restart_unpin_or_throttle_is_left_alone() {
    let guaranteed =
        |cpu| format!("resources: {{requests: {{cpu: {cpu}, memory: 1Gi}}, limits: {{cpu: {cpu}, memory: 1Gi}}}}");
    let restarts =
        "resources: {requests: {cpu: '1'}}, resizePolicy: [{resourceName: cpu, restartPolicy: RestartContainer}]";
    let moving = "requests: {containers: [{name: app, cpu: {moveLimit: true}}]}";
    let cases = [
        (restarts.to_owned(), "", "restart"),
        (guaranteed("'1'"), moving, "pinned"),
        (guaranteed("900m"), "", "moveLimit"),
    ];
    for (container, fields, why) in cases {
        let stage = shop(0.6, fields, &app(&container));
        let _operator = stage.start();
        assert!(stage.await_reason("web", "RequestsSized", "LeftAlone").contains(why));
        stays(|| cpu(&stage).iter().all(|size| *size >= 0.9), true, 600);
    }
    let stage = shop(0.6, moving, &app(&guaranteed("900m")));
    let _operator = stage.start();
    let size = await_cpu(&stage, 0.25..0.3);
    assert_eq!(asked(&stage, "/0/resources/limits/cpu"), [size; 3]);
    stage.delete("predictivescalers/web");
    becomes(|| [cpu(&stage), asked(&stage, "/0/resources/limits/cpu")], [[0.9; 3]; 2]);
}

#[test]
fn a_limit_range_holds() {
    for (rule, size) in [("min: {cpu: 400m}", 0.4), ("maxLimitRequestRatio: {cpu: '3'}", 0.667)] {
        let stage = shop(0.6, "", &app("resources: {requests: {cpu: '1'}, limits: {cpu: '2'}}"));
        let range = json!({"apiVersion": "v1", "kind": "LimitRange", "metadata": {"name": "range"}});
        stage.apply(&[with(range, &format!("spec: {{limits: [{{type: Container, {rule}}}]}}"))]);
        let _operator = stage.start();
        becomes(|| cpu(&stage), [size; 3]);
    }
}

#[test]
fn a_vertical_autoscaler_is_a_conflict_and_gets_the_templates_size_also_if_it_only_boosts_the_start() {
    let vertical = json!({"apiVersion": "autoscaling.k8s.io/v1", "kind": "VerticalPodAutoscaler", "metadata": {"name": "web"},
        "spec": {"targetRef": {"apiVersion": "apps/v1", "kind": "Deployment", "name": "web"}}});
    for fields in ["", "updatePolicy: {updateMode: 'Off'}, startupBoost: {cpu: {type: Factor, factor: 3}}"] {
        let (stage, _operator) = shrunk();
        stage.apply(&[with(vertical.clone(), &format!("spec: {{{fields}}}"))]);
        assert!(stage.await_reason("web", "RequestsSized", "Conflict").contains("VerticalPodAutoscaler web"));
        stage.await_reason("web", "Ready", "Conflict");
        becomes(
            || (cpu(&stage), stage.list("resizerecords").len(), stage.list("initialsizetables").len()),
            (vec![1.0; 3], 0, 0),
        );
    }
}

#[test]
fn beside_an_hpa_pods_are_sized_to_its_target_and_it_answers_a_surprise_unedited() {
    for kind in
        ["{apiVersion: apps/v1, kind: Deployment}", "{apiVersion: autoscaling/v2, kind: HorizontalPodAutoscaler}"]
    {
        let stage = shop(0.6, &format!("minReplicas: 1, scaleTargetRef: {kind}"), "");
        stage.apply(&[hpa("web", 50, 3, 20)]);
        let _operator = stage.start();
        let written = stage.get("horizontalpodautoscalers/web");
        await_cpu(&stage, 0.4..0.46);
        stays(
            || (cpu(&stage).len(), condition(&stage.status("web"), "Ready")["status"].clone()),
            (3, json!("True")),
            1_800,
        );
        stage.play("web", 1.1);
        until("the HPA's answer", || cpu(&stage).len(), |pods| *pods > 3);
        pause(1_800.0);
        assert!(matches!(cpu(&stage)[..], [0.67..1.01, _, _]), "{kind}: {:?}", cpu(&stage));
        assert_eq!(stage.get("horizontalpodautoscalers/web"), written);
    }
}

#[test]
fn a_flat_load_stays_on_the_fewest_pods() {
    let stage = shop(0.17, "forecast: {model: auto}", "");
    let _operator = stage.start();
    pause(4.0 * 3_600.0);
    println!("{:#?}", stage.events("web", "Resized"));
    await_cpu(&stage, 0.07..0.09);
    assert_eq!((stage.events("web", "ScaledUp"), stage.events("web", "Resized").len()), (Vec::new(), 1));
}

#[test]
fn an_init_container_that_requests_as_much_leaves_nothing_to_save() {
    let init = "initContainers: [{name: migrate, resources: {requests: {cpu: '1'}}}]";
    let stage = shop(0.6, "", &format!("spec: {{{init}}}"));
    let operator = stage.start();
    stays(|| cpu(&stage), [1.0; 3], 1_800);
    assert_eq!(operator.metric("foresail_core_hours"), operator.metric("foresail_hpa_core_hours"));
}

#[test]
fn an_orphan_that_is_adopted_again_is_not_taken_for_its_template() {
    let (stage, _operator) = shrunk();
    let owners = stage.get("pods/web-00001")["metadata"]["ownerReferences"].clone();
    for owners in [Value::Null, owners] {
        (1..=3).for_each(|id| {
            stage.merge(&format!("pods/web-0000{id}"), &json!({"metadata": {"ownerReferences": owners}}))
        });
        pause(120.0);
    }
    assert_eq!(stage.status("web")["requests"][0]["template"], 1.0);
    stage.delete("predictivescalers/web");
    becomes(|| cpu(&stage)[..3].to_vec(), [1.0; 3]);
}

#[test]
fn requests_that_were_put_back_between_two_passes_are_no_sign_of_another_controller() {
    let (stage, _operator) = shrunk();
    pause(60.0);
    stage.patch("pods/web-00001", &app("resources: {requests: {cpu: 1000m}}"));
    pause(60.0);
    assert!(cpu(&stage)[0] < 0.3 && condition(&stage.status("web"), "RequestsSized")["status"] == "True");
}

#[test]
fn a_resize_that_something_unknown_undoes_is_not_fought_over() {
    let (stage, _operator) = shrunk();
    pause(60.0);
    stage.patch("pods/web-00001", &app("resources: {requests: {cpu: 700m}}"));
    assert!(stage.await_reason("web", "RequestsSized", "ResizeReverted").contains("web-00001"));
    stays(|| cpu(&stage)[0], 0.7, 1_800);
}

#[test]
fn memory_falls_slowly_after_a_week_of_peaks_rises_at_once_after_a_kill_and_keeps_its_limit() {
    let memory = |stage: &Stage, kind: &str| asked(stage, &format!("/0/resources/{kind}/memory"))[0] / MEBIBYTE;
    let start = |days: i64| {
        let fields = "requests: {containers: [{name: app, memory: {max: 2Gi}}]}, forecast: {model: none, step: 1h}";
        let stage =
            shop(0.6, fields, &app("resources: {requests: {cpu: '1', memory: 400Mi}, limits: {memory: 500Mi}}"));
        stage.cluster().retention = days * 86_400;
        (stage.start(), stage)
    };
    {
        let (_operator, stage) = start(5);
        stays(|| memory(&stage, "requests"), 400.0, 600);
        assert!(stage.status("web")["requests"][0]["reason"].to_string().contains("a whole week"));
    }
    let (_operator, stage) = start(10);
    becomes(|| memory(&stage, "requests"), 300.0);
    pause(86_000.0);
    assert_eq!(memory(&stage, "requests"), 300.0);
    becomes(|| [memory(&stage, "requests"), memory(&stage, "limits")], [225.0, 500.0]);

    stage.cluster().app("web").workload.crash(1, 30, now());
    stage.cluster().app("web").workload.pods[0].state.killed_at = Some(now());
    // The pod's cgroup would not follow while its container waits.
    stays(|| memory(&stage, "limits"), 500.0, 25);
    pause(25.0);
    stays(|| [memory(&stage, "requests"), memory(&stage, "limits")], [719.0, 720.0], 600);
    stage.delete("predictivescalers/web");
    becomes(|| [memory(&stage, "requests"), memory(&stage, "limits")], [400.0, 720.0]);
}

#[test]
fn memory_that_was_only_advised_still_falls_slowly() {
    let fields = "mode: Observe, requests: {containers: [{name: app, memory: {}}]}, forecast: {model: none, step: 1h}";
    let stage = shop(0.6, fields, &app("resources: {requests: {cpu: '1', memory: 400Mi}}"));
    stage.cluster().retention = 10 * 86_400;
    let _operator = stage.start();
    pause(86_500.0);
    assert_eq!(stage.status("web")["requests"][0]["desired"], 225.0 * MEBIBYTE);
    stage.patch("predictivescalers/web", "spec: {mode: Active}");
    pause(60.0);
    assert_eq!(asked(&stage, "/0/resources/requests/memory"), [300.0 * MEBIBYTE; 3]);
}

#[test]
fn a_size_is_not_carried_over_to_another_workload() {
    let (stage, _operator) = shrunk();
    stage.cluster().retention = 0;
    stage.apply(&[deployment("api", 3), load("api", 0, &[0.3])]);
    stage.patch("predictivescalers/web", "spec: {scaleTargetRef: {name: api}}");
    becomes(|| cpu(&stage), [1.0; 6]);
    stays(|| cpu(&stage), [1.0; 6], 900);
}
