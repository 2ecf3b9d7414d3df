//! The real kubelet shrinks and grows a server under real requests.

use serde_json::Value;

use crate::{
    support::{objects::*, *},
    turn,
};

const WEB: Web = Web { replicas: 1, millicores: 600, startup_seconds: 0 };
/// Longer than the test can last.
const TRAFFIC_SECONDS: usize = 900;

fn millicores(amount: &Value) -> u32 {
    let text = amount.as_str().unwrap();
    text.strip_suffix('m').map_or_else(|| 1_000 * text.parse::<u32>().unwrap(), |number| number.parse().unwrap())
}

#[test]
fn a_server_is_shrunk_and_grown_with_no_restart_and_no_failed_request_also_on_a_full_node() {
    let Some(_turn) = turn() else { return };
    let cluster = Cluster::with_real_node(15).with_crds();
    let stage = Stage::on(&cluster, "shop");
    let service = [WEB.deploy(&stage, "web")];
    let server = || stage.list("pods?labelSelector=app=web").remove(0);
    let granted = || millicores(&server()["status"]["containerStatuses"][0]["resources"]["requests"]["cpu"]);
    // Each stream takes about 50 millicores, and they add up.
    let stream = || Traffic::start(&cluster, &service, &[WEB.rate_that_fills(1.0 / 12.0); TRAFFIC_SECONDS]);
    let (uid, mut streams) = (server()["metadata"]["uid"].clone(), vec![stream()]);
    let sizing = "maxReplicas: 1, forecast: {step: 2s, history: 1m}, requests: {containers: [{name: app, cpu: {}}]}";
    stage.apply(&[scaler("web", sizing)]);
    let _operator = stage.install("requests: {enabled: true}").start();

    until("a smaller pod", granted, |size| (40..110).contains(size));
    streams.push(stream());
    until("a larger pod", granted, |size| (115..200).contains(size));

    let node = millicores(&cluster.list("/api/v1/nodes")[0]["status"]["allocatable"]["cpu"]);
    let rest = format!("{{name: app, image: 'web:test', resources: {{requests: {{cpu: {}m}}}}}}", node - 200);
    let pod = format!("containers: [{rest}], dnsPolicy: Default, automountServiceAccountToken: false");
    stage.apply(&[with_pods(deployment("neighbour", 1), &pod)]);
    cluster.await_rollout("shop", "neighbour");
    streams.extend([stream(), stream(), stream()]);
    stage.await_reason("web", "RequestsSized", "ResizeDeferred");
    assert!(granted() <= 200);
    stage.delete("deployments/neighbour");
    until("the growth that was deferred", granted, |size| *size > 200);

    stage.delete("predictivescalers/web");
    becomes(granted, WEB.millicores);
    let server = server();
    assert_eq!(
        (&server["metadata"]["uid"], &server["status"]["containerStatuses"][0]["restartCount"]),
        (&uid, &0.into())
    );
    let outcomes: Vec<Outcome> = streams.iter().flat_map(Traffic::outcomes).collect();
    let failed = outcomes.iter().filter(|outcome| !outcome.served).count();
    assert!(outcomes.len() > 1_000 && failed == 0, "{failed} of {} requests failed", outcomes.len());
}
