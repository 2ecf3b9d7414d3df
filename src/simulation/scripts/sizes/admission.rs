//! New pods are created at their size, and no pod is made smaller unless that works.

use serde_json::json;

use super::{await_cpu, cpu, shop, shrunk};
use crate::simulation::{START, api::Response, app::Load, process::Values, stage::*};

fn replace_a_pod(stage: &Stage) -> f64 {
    stage.cluster().app("web").workload.pods.pop();
    pause(2.0);
    *cpu(stage).last().unwrap()
}

#[test]
fn a_new_pod_has_its_steady_size_until_it_has_settled_also_while_no_operator_runs() {
    let stage = shop(0.0, "", "");
    stage.delete("configmaps/web");
    // Busy until midnight, when the operator starts.
    stage.cluster().app("web").load = Load { start: START, spacing: 43_200, values: [0.3, 1.199].into() };
    let operator = stage.start();
    pause(4.0 * 3_600.0);
    await_cpu(&stage, 0.12..0.2);
    assert_eq!(replace_a_pod(&stage), 0.5);
    stays(|| cpu(&stage)[2], 0.5, 240);
    await_cpu(&stage, 0.12..0.2);

    drop(operator);
    assert_eq!(replace_a_pod(&stage), 0.5);
    stage.delete("predictivescalers/web");
    let _operator = stage.start();
    becomes(|| (cpu(&stage), stage.list("initialsizetables").len()), (vec![1.0; 3], 0));
}

#[test]
fn a_new_pod_has_what_a_start_has_used_by_prometheus_or_by_the_operators_own_samples() {
    for has_prometheus in [true, false] {
        let slow_start = "metadata: {annotations: {test.foresail.dev/burn: '0.7', test.foresail.dev/startup: 60s}}";
        let stage = shop(0.15, "maxReplicas: 3, forecast: {history: 1h}", slow_start);
        let _operator = stage.start_with(&stage.link(), Values { has_prometheus, ..Values::default() });
        pause(1_800.0);
        await_cpu(&stage, 0.06..0.08);
        if !has_prometheus {
            replace_a_pod(&stage);
            pause(1_800.0);
        }
        assert_eq!(replace_a_pod(&stage), 0.7);
    }
}

#[test]
fn a_new_revision_is_given_no_less_than_it_has_shown() {
    let stage = shop(0.3, "maxReplicas: 3", "");
    let _operator = stage.start();
    await_cpu(&stage, 0.12..0.14);
    stage.patch("deployments/web", "spec: {template: {metadata: {annotations: {release: '2'}}}}");
    pause(300.0);
    // Too brief to count among the recent days.
    stage.play("web", 1.5);
    pause(300.0);
    stage.play("web", 0.3);
    pause(4.0 * 3_600.0);
    assert!(cpu(&stage).into_iter().chain([replace_a_pod(&stage)]).all(|size| size >= 0.625), "{:?}", cpu(&stage));
}

#[test]
fn where_new_pods_are_not_sized_nothing_shrinks_and_pods_still_grow() {
    let unsized_pod = json!({"kind": "Status", "code": 422, "message": "This one would request: app 1 1Gi"});
    let ways = [
        ("/apis/admissionregistration.k8s.io/v1", "Kubernetes 1.36"),
        ("/api/v1/namespaces/shop/pods?&dryRun", "did not get"),
    ];
    for (path, why) in ways {
        let (stage, operator) = shrunk();
        drop(operator);
        let link = stage.link();
        let unsized_pod = unsized_pod.clone();
        link.intercept(move |it| match it.method.as_str() {
            _ if !it.path.starts_with(path) => None,
            "GET" => Some(Response::refusal((404, "NotFound"))),
            _ => Some(Response::json(422, &unsized_pod)),
        });
        stage.patch("predictivescalers/web", "spec: {maxReplicas: 3}");
        let _operator = stage.start_with(&link, Values::default());
        assert!(stage.await_reason("web", "RequestsSized", "NewPodsNotSized").contains(why));
        becomes(|| cpu(&stage), [1.0; 3]);
        stays(|| cpu(&stage), [1.0; 3], 900);
        let advice = stage.status("web")["requests"][0].clone();
        assert!(advice["desired"].as_f64() < Some(0.3) && advice["applied"] == false, "{advice}");
        stage.play("web", 4.8);
        await_cpu(&stage, 2.0..2.6);
    }
}
